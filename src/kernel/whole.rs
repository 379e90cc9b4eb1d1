//! A kernel over the whole net, whose nodes keep their numbers.

use super::event_loop::Kernel;
use super::fault::Fault;
use super::firing::Start;
use super::ledger::{Flow, Ledger, Tally};
use super::state::words::{FIRINGS, Words};
use super::watch::WatchReading;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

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

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::Reader;
    use crate::kernel::fault::LoopAlarm;
    use crate::kernel::hold::Hold;
    use crate::kernel::race::Race;
    use crate::plan::blocks::Share;
    use crate::plan::clock::Span;
    use crate::plan::stream::Salt;
    use crate::plan::{Conflict, Plan};

    type Make<K> = fn(&Arc<Plan>, &Share, Streams, LoopAlarm) -> K;

    /// `Tick` is a renewal process. The rest has conflicts, and more events than the slots hold.
    const NET: &str = "place Jobs = 100, Done, Cpu = 3
        transition Tick { delay exponential(mean = 1) }
        transition Think { delay weibull(shape = 2, scale = 9); servers infinite; in Jobs; branch Jobs, Done }
        transition Fast { delay exponential(rate = #Done); in Done, Cpu; out Jobs, Cpu }
        transition Slow { delay uniform(0, 1); in Done, Cpu; out Jobs, Cpu }";

    fn saved_runs_go_on_alike_or_with_fresh_streams<K: Kernel>(rule: &str, make: Make<K>) {
        let model = Reader::new().parse(&format!("firing {rule}\n{NET}")).unwrap().model;
        let plan = Arc::new(Plan::new(model, &[], Conflict::Weighted, Span::default()));
        let (old, fresh) = (Streams::new(1, 0), Streams::new(2, 7));
        let mut run = Whole::new(make(&plan, &Share::whole(&plan), old, LoopAlarm::new(&plan)));
        let [middle, end] = [50.0, 5000.0].map(|time| plan.clock.delay(time));
        let finish = |mut run: Whole<K>| {
            run.advance(end, u64::MAX / 2).unwrap();
            [0, 1, 2, 3].map(|t| (run.tally(t), run.busy(t)))
        };
        let unbroken = finish(run.clone());
        run.advance(middle, u64::MAX / 2).unwrap();
        let mut other = run.clone();
        other.kernel.state_mut().reseed(fresh);
        assert_eq!(finish(run.clone()), unbroken);

        // The delay that is under way stays, and each later one is that of the fresh streams.
        let (kept, mut expected, mut time) = (run.tally(0).ends.count, Flow::NONE, 0);
        for n in 0.. {
            let draw = if n <= kept { old } else { fresh }.delay(Salt::of("Tick"), n);
            time += plan.sampler(0).unwrap().sample(draw, 0);
            if time > end {
                break;
            }
            expected.add(1, time);
        }
        let found = finish(other);
        assert_eq!(found[0].0.ends, expected);
        assert!(found.iter().zip(&unbroken).all(|(a, b)| a != b));
    }

    #[test]
    fn a_run_can_be_saved_restored_and_given_fresh_streams() {
        saved_runs_go_on_alike_or_with_fresh_streams("hold", Hold::new);
        saved_runs_go_on_alike_or_with_fresh_streams("race", Race::new);
    }
}
