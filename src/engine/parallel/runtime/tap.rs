//! What can be attached to a group's messages: a log, added work, and a record of what caused what.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::message::Message;
use crate::kernel::stamp::Stamp;
use crate::plan::clock::Clock;

/// What the log needs in order to name the ends of each outlet.
#[derive(Debug)]
pub(crate) struct Log {
    pub routes: Vec<String>,
    pub clock: Clock,
    /// Whether stamps have rounds and trials.
    pub rounds: bool,
}

/// The sending of one message, with the work that led up to it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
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

#[derive(Debug, Default)]
pub(crate) struct Tap {
    pub log: Option<Log>,
    /// How long the sender of each message is kept busy.
    pub work: Duration,
    /// The steps are recorded up to this number. The group must be the only one, with no funnels.
    pub room: usize,
    pub steps: Vec<Step>,
    /// By channel, the steps whose messages wait there.
    unread: HashMap<u32, VecDeque<u32>>,
    /// By process, the steps whose messages it has taken since its own last, and its firings.
    pending: HashMap<u32, (Vec<u32>, u32)>,
}

impl Tap {
    pub fn new(log: Option<Log>, work: Duration, room: usize) -> Option<Self> {
        (log.is_some() || !work.is_zero() || room > 0).then(|| Self {
            log,
            work,
            room,
            ..Self::default()
        })
    }

    fn is_recording(&self) -> bool {
        self.steps.len() < self.room
    }

    #[cold]
    pub(super) fn sent(
        &mut self,
        sender: u32,
        (outlet, channel): (usize, u32),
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
            let (causes, firings) = self.pending.entry(sender).or_default();
            causes.drain(..).for_each(|cause| self.steps[cause as usize].effect = Some(number));
            self.unread.entry(channel).or_default().push_back(number);
            self.steps.push(Step {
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
            self.pending.entry(receiver).or_default().0.extend(cause);
        }
    }

    #[cold]
    pub(super) fn fired(&mut self, block: u32, firings: u64) {
        if self.is_recording() {
            let since = &mut self.pending.entry(block).or_default().1;
            *since = since.saturating_add(firings.try_into().unwrap_or(u32::MAX));
        }
    }
}
