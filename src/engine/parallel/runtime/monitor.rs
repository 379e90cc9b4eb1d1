//! Instruments on a group's messages: a log, added work, and a record of which caused which.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::message::Message;
use crate::kernel::stamp::Stamp;
use crate::plan::clock::Clock;

/// What the log needs in order to name the ends of each outlet.
#[derive(Debug, Clone)]
pub(crate) struct Log {
    pub routes: Vec<String>,
    pub clock: Clock,
    /// Whether stamps have rounds and trials.
    pub rounds: bool,
}

/// The sending of one message, with the work that led up to it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RecordedStep {
    pub stamp: Stamp,
    pub sender: u32,
    /// Among the outlets of the whole group.
    pub outlet: u32,
    /// The receiver's first step after it took the message.
    pub effect: Option<u32>,
    /// The firings of a block since its last step, or 0.
    pub firings: u32,
    pub is_deposit: bool,
}

/// What a process has done since its last step.
#[derive(Debug, Clone, Default)]
struct Pending {
    /// The steps whose messages it has taken.
    causes: Vec<u32>,
    firings: u32,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Monitor {
    pub log: Option<Log>,
    /// How long the sender of each message is kept busy.
    pub work: Duration,
    /// The steps are recorded up to this number. The group must be the only one, with no fan-ins.
    pub most_steps: usize,
    pub steps: Vec<RecordedStep>,
    /// By channel, the steps whose messages wait there.
    unread: HashMap<u32, VecDeque<u32>>,
    /// By process.
    pending: HashMap<u32, Pending>,
}

impl Monitor {
    /// `None` if there is nothing for it to do.
    pub fn new(log: Option<Log>, work: Duration, most_steps: usize) -> Option<Self> {
        (log.is_some() || !work.is_zero() || most_steps > 0).then(|| Self {
            log,
            work,
            most_steps,
            ..Self::default()
        })
    }

    fn is_recording(&self) -> bool {
        self.steps.len() < self.most_steps
    }

    #[cold]
    pub(super) fn sent(
        &mut self,
        sender: u32,
        outlet: usize,
        channel: u32,
        stamp: Stamp,
        message: Message,
    ) {
        if let Some(Log { routes, clock, rounds }) = &self.log {
            let (time, route) = (clock.time(stamp.time()), &routes[outlet]);
            let (round, trial) = (stamp.round(), stamp.trial());
            match rounds {
                true => tracing::trace!(
                    "time {time:<12} round {round} trial {trial}   {route}: {message}"
                ),
                false => tracing::trace!("time {time:<12}   {route}: {message}"),
            }
        }
        if !self.work.is_zero() {
            let start = Instant::now();
            while start.elapsed() < self.work {}
        }
        if self.is_recording() {
            let number = self.steps.len() as u32;
            let Pending { causes, firings } = self.pending.entry(sender).or_default();
            causes.drain(..).for_each(|cause| self.steps[cause as usize].effect = Some(number));
            self.unread.entry(channel).or_default().push_back(number);
            self.steps.push(RecordedStep {
                stamp,
                sender,
                outlet: outlet as u32,
                effect: None,
                firings: std::mem::take(firings),
                is_deposit: matches!(message, Message::Deposit { .. } | Message::Transfer { .. }),
            });
        }
    }

    #[cold]
    pub(super) fn received(&mut self, receiver: u32, channel: usize) {
        if self.is_recording() {
            let cause = self.unread.get_mut(&(channel as u32)).and_then(VecDeque::pop_front);
            self.pending.entry(receiver).or_default().causes.extend(cause);
        }
    }

    #[cold]
    pub(super) fn fired(&mut self, block: u32, firings: u64) {
        if self.is_recording() {
            let since = &mut self.pending.entry(block).or_default().firings;
            *since = since.saturating_add(firings.try_into().unwrap_or(u32::MAX));
        }
    }
}
