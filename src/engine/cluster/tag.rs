//! The tags of MPI messages.

/// What a message is for. Those of one tag from one rank come in order.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Tag {
    Heartbeat,
    Gather,
    /// Between logical processes, in an odd epoch or an even one. A deadlock recovery ends an epoch.
    Mail(bool),
    /// From a blocked rank to rank 0, and rank 0's word that all are blocked.
    Report,
    Verdict,
    /// From a worker to the rank that deals out tasks, and back to the worker of this number.
    Ask,
    Deal(u16),
    /// From that rank to all others: there are no more tasks.
    Over,
}

impl Tag {
    pub(super) fn number(self) -> u16 {
        match self {
            Self::Heartbeat => 0,
            Self::Gather => 1,
            Self::Mail(is_odd) => 2 + u16::from(is_odd),
            Self::Report => 4,
            Self::Verdict => 5,
            Self::Ask => 6,
            Self::Over => 7,
            Self::Deal(worker) => 8 + worker,
        }
    }
}
