//! The messages of the Transition Firing Protocol.

use std::fmt;
use std::ops::AddAssign;

use crate::kernel::stamp::Stamp;

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Message {
    /// Place to transition: as far as this place goes, you are enabled.
    Activate { tokens: u64 },
    /// Transition to place: all my places have activated me.
    Request {
        /// The starts that the Activates allow. Those may be stale, so more may be possible.
        wanted: u16,
        /// The tokens for one start.
        needs: u32,
        /// The starts that are possible at most.
        most: u32,
        /// The starts made earlier in this round.
        started: u32,
        /// The weight in a conflict. Infinity goes before every priority.
        weight: f64,
    },
    /// Place to transition: you may start this often.
    Grant { firings: u32 },
    /// A Grant that nobody had to ask for, from a place that has no choice.
    Forward { tokens: u64 },
    /// Transition to place: I have started this often.
    Confirm { firings: u32 },
    /// Transition to place: firings have ended.
    Deposit { tokens: u64 },
    /// A Deposit to a place of a block. Those of one firing have the same `firing`. They come in
    /// any order, so only promises move their channel's clock.
    Transfer { place: u32, firing: u32, tokens: u64 },
    /// Place to a guard or an observer: these are my tokens from this round on.
    Marking { tokens: u64 },
}

impl Message {
    /// The earliest stamp that the next message on the same channel can have, after this one
    /// and with the channel's `clock`.
    #[inline(always)]
    pub(super) fn next_possible(&self, stamp: Stamp, clock: Stamp) -> Stamp {
        match self {
            Self::Transfer { .. } => clock,
            Self::Deposit { .. } | Self::Forward { .. } => stamp,
            _ => stamp.plus(1),
        }
    }
}

#[cold]
pub(crate) fn unexpected(message: Message) -> ! {
    unreachable!("the protocol does not allow {message} here")
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Activate { tokens } => write!(f, "Activate({tokens})"),
            Self::Request { wanted, .. } => write!(f, "Request({wanted})"),
            Self::Grant { firings } => write!(f, "Grant({firings})"),
            Self::Forward { tokens } => write!(f, "Grant({tokens}), unasked"),
            Self::Confirm { firings } => write!(f, "Confirm({firings})"),
            Self::Deposit { tokens } | Self::Transfer { tokens, .. } => {
                write!(f, "Deposit({tokens})")
            }
            Self::Marking { tokens } => write!(f, "Marking({tokens})"),
        }
    }
}

/// The work that a parallel engine did. Unlike the statistics, it depends on the threads.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct ProtocolCounts {
    /// Activate messages.
    pub activate: u64,
    /// Request messages.
    pub request: u64,
    /// Grant messages, those that were not asked for included.
    pub grant: u64,
    /// Confirm messages.
    pub confirm: u64,
    /// Deposit messages.
    pub deposit: u64,
    /// Messages that tell a guard or an observer the tokens of a place.
    pub marking: u64,
    /// Times that all processes of a task, or of the run, were blocked and the earliest was released.
    pub recoveries: u64,
    /// Times that a risk was lost and the run was redone.
    pub retries: u64,
    /// The logical processes.
    pub processes: u64,
    /// Those of them that are blocks. The others are single places, transitions and observers.
    pub blocks: u64,
    /// The tasks into which the processes were grouped. No more threads than this can work at once.
    pub tasks: u64,
    /// Times that a thread took a task from another.
    pub steals: u64,
    /// The depth of the halos at the end, in steps from transition to transition; 0 without halos.
    #[serde(default)]
    pub halo: u64,
    /// The windows of time that blocks with halos have played.
    #[serde(default)]
    pub windows: u64,
    /// Those of them that went wrong and were redone.
    #[serde(default)]
    pub redone_windows: u64,
    /// The firings beyond those of the run itself: in halos, and in windows that went wrong.
    #[serde(default)]
    pub recomputed: u64,
}

impl ProtocolCounts {
    #[inline(always)]
    pub(crate) fn count(&mut self, message: &Message) {
        *match message {
            Message::Activate { .. } => &mut self.activate,
            Message::Request { .. } => &mut self.request,
            Message::Grant { .. } | Message::Forward { .. } => &mut self.grant,
            Message::Confirm { .. } => &mut self.confirm,
            Message::Deposit { .. } | Message::Transfer { .. } => &mut self.deposit,
            Message::Marking { .. } => &mut self.marking,
        } += 1;
    }

    pub(crate) fn and(mut self, other: Self) -> Self {
        self += other;
        self
    }

    /// The messages of all kinds.
    pub fn messages(&self) -> u64 {
        self.activate + self.request + self.grant + self.confirm + self.deposit + self.marking
    }
}

impl AddAssign for ProtocolCounts {
    fn add_assign(&mut self, other: Self) {
        self.activate += other.activate;
        self.request += other.request;
        self.grant += other.grant;
        self.confirm += other.confirm;
        self.deposit += other.deposit;
        self.marking += other.marking;
        self.recoveries += other.recoveries;
        self.retries += other.retries;
        self.steals += other.steals;
        self.processes += other.processes;
        self.windows += other.windows;
        self.redone_windows += other.redone_windows;
        self.recomputed += other.recomputed;
        self.halo = self.halo.max(other.halo);
        self.tasks = self.tasks.max(other.tasks);
    }
}
