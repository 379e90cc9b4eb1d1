//! What a logical process sees of the runtime: its inlets, its outlets and its horizon.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::channel::Channel;
use super::message::Message;
use super::router::{Abort, NO_BLOCKER, Router};
use crate::kernel::fault::{Cause, Fault};
use crate::kernel::stamp::Stamp;

/// The actions that a process may take ahead of its group's floor before it has to wait for it.
/// This bounds the messages under way, and with them the memory.
pub(super) const RUN_AHEAD: u8 = 64;

/// A logical process.
///
/// # Laws
/// - Whatever it sends because of a message, or of a stamp that it waited for, is later than that.
/// - When `run` returns, it sends nothing more unless a message comes on an inlet that it listens
///   to, or a stamp that it passed to [`Ports::wait_for`] becomes safe.
/// - `run` may be called at any time, also when there is nothing to do.
pub(crate) trait Process: Send + 'static {
    /// What the processes of one group have in common.
    type Context: Send + 'static;

    fn run(&mut self, ports: &mut Ports<'_>, context: &mut Self::Context);

    /// Brings its state into the cache: reads a word of each line, and returns any mix of them.
    fn touch(&self) -> u64 {
        0
    }

    /// Lookahead: promises on each outlet how early the next message can be.
    fn look_ahead(&mut self, ports: &mut Ports<'_>, context: &mut Self::Context);
}

/// Inlets and outlets are numbered from 0, each in the order in which they were connected.
/// A process starts out listening to all its inlets.
pub(crate) struct Ports<'a> {
    router: &'a mut Router,
    process: u32,
    inlets: Range<usize>,
    first_outlet: usize,
    /// The earliest stamp that the process has said it waits for.
    pub(super) wanted: Stamp,
    /// If it last asked for its next message in vain, an inlet that held its horizon back.
    pub(super) blocker: u8,
    last_blocker: u8,
    /// Whether it has stopped only to let its messages and promises out.
    pub(super) paused: bool,
}

impl<'a> Ports<'a> {
    #[inline(always)]
    pub(super) fn new(router: &'a mut Router, process: u32) -> Self {
        let record = router.records[process as usize];
        let inlets = record.first_inlet as usize..record.end_inlet as usize;
        Self {
            router,
            process,
            inlets,
            first_outlet: record.first_outlet as usize,
            wanted: Stamp::NEVER,
            blocker: NO_BLOCKER,
            last_blocker: record.blocker,
            paused: false,
        }
    }

    #[inline(always)]
    pub fn inlets(&self) -> usize {
        self.inlets.end - self.inlets.start
    }

    #[inline(always)]
    fn channel(&self, inlet: usize) -> &Channel {
        &self.router.channels[self.inlets.start + inlet]
    }

    /// Selective receive: leaves an inlet out of the horizon, and its messages where they are.
    #[inline(always)]
    pub fn ignore(&mut self, inlet: usize) {
        self.router.channels[self.inlets.start + inlet].set_listened(false);
    }

    #[inline(always)]
    pub fn listen(&mut self, inlet: usize) {
        let channel = &mut self.router.channels[self.inlets.start + inlet];
        channel.set_listened(true);
        if channel.is_remote() {
            self.router.remote_horizon = self.router.remote_horizon.min(channel.clock);
        }
    }

    /// Selective receive of one inlet: its next message, after which the inlet is ignored.
    /// If there is none yet, the inlet is listened to.
    #[inline(always)]
    pub fn receive_from(&mut self, inlet: usize) -> Option<(Stamp, Message)> {
        let channel = &mut self.router.channels[self.inlets.start + inlet];
        if !channel.has_message() {
            self.listen(inlet);
            return None;
        }
        channel.set_listened(false);
        Some(self.router.pop(self.inlets.start + inlet))
    }

    /// The next message of an inlet, if it has come and is stamped `latest` at most.
    #[inline(always)]
    pub fn receive_until(&mut self, inlet: usize, latest: Stamp) -> Option<(Stamp, Message)> {
        (self.channel(inlet).head <= latest).then(|| self.router.pop(self.inlets.start + inlet))
    }

    /// The earliest message on the inlets that are listened to. An ignored inlet may have earlier ones.
    #[inline(always)]
    fn first_message(&self) -> Stamp {
        let channels = self.router.channels[self.inlets.clone()].iter();
        channels
            .filter(|x| x.has_message() && x.is_listened())
            .fold(Stamp::NEVER, |first, x| first.min(x.head))
    }

    /// The message acceptance horizon: the earliest clock of an inlet that is listened to, and that inlet.
    #[inline(always)]
    fn horizon(&self) -> (Stamp, usize) {
        let channels = self.router.channels[self.inlets.clone()].iter().zip(0..);
        channels.fold((Stamp::NEVER, usize::MAX), |least, (channel, inlet)| {
            select_unpredictable(
                (channel.clock < least.0) & channel.is_listened(),
                (channel.clock, inlet),
                least,
            )
        })
    }

    /// The stamp of the earliest message, or `timer` if that is earlier, once every message with
    /// that stamp has come. Until then the process waits for it.
    #[inline(always)]
    pub fn next_complete(&mut self, timer: Stamp) -> Option<Stamp> {
        self.next(self.first_message().min(timer), |first, horizon| first < horizon)
    }

    /// The stamp of the earliest message once no earlier one can come.
    #[inline(always)]
    pub fn next_in_order(&mut self) -> Option<Stamp> {
        self.next(self.first_message(), |first, horizon| first <= horizon)
    }

    #[inline(always)]
    fn next(&mut self, first: Stamp, is_within: impl Fn(Stamp, Stamp) -> bool) -> Option<Stamp> {
        if first <= self.router.floor {
            return Some(first);
        }
        self.blocker = self.last_blocker;
        if first == Stamp::NEVER {
            return None;
        }
        // What held it back last time most likely still does.
        let blocks = |channel: &Channel| channel.is_listened() && !is_within(first, channel.clock);
        if self.blocker != NO_BLOCKER && blocks(self.channel(self.blocker.into())) {
            self.wait_for(first);
            return None;
        }
        let (horizon, inlet) = self.horizon();
        let admitted = self.admit(first, is_within(first, horizon));
        self.blocker =
            if admitted.is_none() { inlet.try_into().unwrap_or(NO_BLOCKER) } else { NO_BLOCKER };
        admitted
    }

    /// The latest stamp that may be acted on, and up to which every message has come.
    pub fn complete(&self) -> Stamp {
        self.horizon().0.previous().min(self.router.target).max(self.router.floor)
    }

    /// Asks to be run again as soon as the group has sent its mail and fetched what has come.
    pub fn pause(&mut self) {
        self.paused = true;
    }

    /// Reports firings that no message shows.
    pub fn add_work(&mut self, firings: u64) {
        self.router.work += firings;
        if let Some(monitor) = &mut self.router.monitor {
            monitor.fired(self.process, firings);
        }
    }

    /// Whether every message up to `stamp` has come. If not, the process waits for it.
    pub fn is_complete(&mut self, stamp: Stamp) -> bool {
        self.admit(stamp, stamp < self.horizon().0).is_some()
    }

    #[inline(always)]
    fn admit(&mut self, stamp: Stamp, within_horizon: bool) -> Option<Stamp> {
        if stamp <= self.router.floor || (within_horizon && stamp <= self.router.target) {
            return Some(stamp);
        }
        self.wait_for(stamp);
        None
    }

    /// Whether the process may start something new at `stamp`. If not, it waits for it.
    #[inline(always)]
    pub fn may_act(&mut self, stamp: Stamp, may_run_ahead: bool) -> bool {
        let credit = &mut self.router.records[self.process as usize].credit;
        let ahead = *credit > 0 && may_run_ahead;
        *credit = if stamp <= self.router.floor { RUN_AHEAD } else { credit.saturating_sub(1) };
        self.admit(stamp, ahead).is_some()
    }

    /// Asks to be run again when the floor has reached `stamp`.
    #[inline(always)]
    pub fn wait_for(&mut self, stamp: Stamp) {
        self.wanted = self.wanted.min(stamp);
    }

    /// The process will not act before this stamp, and has every message up to it.
    #[inline(always)]
    pub fn floor(&self) -> Stamp {
        self.router.floor
    }

    /// The stamp up to which the run is asked to go.
    pub fn target(&self) -> Stamp {
        self.router.target
    }

    /// The earliest stamp that the next message of an inlet can have.
    #[inline(always)]
    pub fn bound(&self, inlet: usize) -> Stamp {
        self.channel(inlet).bound()
    }

    /// The earliest stamp that the process can act on because of a message on one of `inlets`
    /// that it listens to.
    #[inline(always)]
    pub fn earliest(&self, inlets: Range<usize>) -> Stamp {
        let listened = inlets.map(|inlet| self.channel(inlet)).filter(|x| x.is_listened());
        listened.map(Channel::bound).min().unwrap_or(Stamp::NEVER).max(self.router.floor)
    }

    /// Whether many messages have piled up on an inlet since this was last asked.
    #[inline(always)]
    pub fn take_long_backlog(&mut self) -> bool {
        std::mem::take(&mut self.router.records[self.process as usize].has_long_backlog)
    }

    #[inline(always)]
    pub fn send(&mut self, outlet: usize, stamp: Stamp, message: Message) {
        self.router.send(self.process, self.first_outlet + outlet, stamp, message);
    }

    /// Promises that no later message on an outlet is stamped before `stamp`. Breaking a promise
    /// is always noticed, and aborts the run as a lost risk.
    #[inline(always)]
    pub fn promise(&mut self, outlet: usize, stamp: Stamp) {
        self.router.promise(self.first_outlet + outlet, stamp);
    }

    /// Aborts the run.
    #[cold]
    pub fn fail(&mut self, stamp: Stamp, cause: Cause) {
        self.router.abort(Abort::Fault(Fault { time: stamp.time().into(), cause }));
    }
}
