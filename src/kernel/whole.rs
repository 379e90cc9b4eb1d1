//! A kernel over the whole net, whose nodes keep their numbers.

use super::fault::Fault;
use super::firing::Start;
use super::ledger::{Flow, Ledger, Tally};
use super::state::State;
use super::state::words::{FIRINGS, Words};
use super::watch::WatchReading;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

/// The kernel of a firing rule. A clone is a saved run: it copies the state, and shares the
/// programs and their machine code.
pub(crate) trait Kernel: Clone {
    type Rule;

    fn state(&self) -> &State<Self::Rule>;

    /// Goes back to time 0, with other random numbers.
    fn restart(&mut self, streams: Streams);

    /// Runs up to and including `until`, or to the end of the instant in which the `quota`-th
    /// firing falls if that is sooner. Returns the time up to which the run is complete.
    fn advance(&mut self, until: Tick, quota: u64) -> Result<Tick, Fault>;

    /// Whether anything can still happen, and the time of the last event.
    fn life(&self) -> (bool, Tick);
}

#[derive(Clone)]
pub(crate) struct Whole<K> {
    kernel: K,
    /// The time up to which the run is complete.
    reached: Option<Tick>,
}

impl<K: Kernel> Whole<K> {
    pub fn new(kernel: K) -> Self {
        Self { kernel, reached: None }
    }

    pub fn restart(&mut self, streams: Streams) {
        self.kernel.restart(streams);
        self.reached = None;
    }

    /// See [`Kernel::advance`].
    pub fn advance(&mut self, until: Tick, quota: u64) -> Result<(), Fault> {
        self.reached = Some(self.kernel.advance(until, quota)?);
        Ok(())
    }

    /// The starts since the last call, if the plan is traced.
    pub fn take_log(&mut self) -> Vec<Start> {
        std::mem::take(&mut self.kernel.state().lists.borrow_mut().log)
    }
}

impl<K: Kernel> Ledger for Whole<K> {
    fn now(&self) -> Tick {
        self.reached.unwrap_or(0)
    }

    fn tally(&self, transition: u32) -> Tally {
        self.kernel.state().accounts().tally(transition)
    }

    fn busy(&self, transition: u32) -> Tally {
        self.kernel.state().accounts().busy(transition)
    }

    fn arc(&self, account: u32) -> Flow {
        self.arc_of(self.kernel.state().plan().model.owner(account as usize), account)
    }

    fn arc_of(&self, transition: u32, account: u32) -> Flow {
        self.kernel.state().accounts().arc(transition, account as usize)
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.kernel.state().accounts().watch(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.kernel.state().words.read(FIRINGS)
    }

    fn death(&self) -> Option<Tick> {
        let (is_alive, last_event) = self.kernel.life();
        (self.reached.is_some() && !is_alive).then_some(last_event)
    }
}
