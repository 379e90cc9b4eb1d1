//! The engines that a user can ask for.

/// A way to run a net. All give the same results.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// The fastest for the net and the job, on as many threads as help.
    #[default]
    Auto,
    /// The sequential kernel. Threads are used for replications only.
    Seq,
    /// The Transition Firing Protocol: a logical process for each place and each transition.
    Tfp,
    /// The sequential kernel on each of several blocks of the net, which exchange Deposits or
    /// recompute a halo of their neighbours.
    Blocks,
    /// Passes over arrays of all nodes at each step of one clock, for nets in which many
    /// transitions fire at once.
    Lockstep,
}

impl Engine {
    /// The word for it on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Seq => "seq",
            Self::Tfp => "tfp",
            Self::Blocks => "blocks",
            Self::Lockstep => "lockstep",
        }
    }
}
