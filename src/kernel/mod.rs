//! One thread's simulation of a net, and the parts of a run that every engine shares.
//!
//! Each transition is lowered once to short [programs](program), which say what its firing rule
//! ([`hold`] or [`race`]) means for it. A [machine] interprets or compiles them, and they change a
//! run's [state].

pub(crate) mod calendar;
pub(crate) mod conflict;
pub(crate) mod event_loop;
pub(crate) mod fault;
pub(crate) mod firing;
pub(crate) mod hold;
mod large_arrays;
pub(crate) mod ledger;
mod machine;
pub(crate) mod marking_table;
mod program;
pub(crate) mod race;
pub(crate) mod replications;
mod skipped;
pub(crate) mod stamp;
mod state;
pub(crate) mod subnet;
pub(crate) mod watch;
pub(crate) mod whole_net;
