//! The ways in which a run leaves the table before its end.

/// Whether to go on is asked after this many firings.
pub(super) const FIRINGS_PER_STEP: u64 = 1 << 17;

/// The table cannot express what comes next.
#[derive(Debug)]
pub(super) struct Unsupported;

/// Why the table has not made a replication.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableExit {
    /// The kernel has to make it.
    Unfit,
    /// It was told not to go on.
    Stopped,
}

impl From<Unsupported> for TableExit {
    fn from(_: Unsupported) -> Self {
        Self::Unfit
    }
}
