//! One thread's simulation of a net, and the parts of a run that every engine shares.

pub(crate) mod automaton;
pub(crate) mod calendar;
pub(crate) mod conflict;
pub(crate) mod fault;
pub(crate) mod firing;
pub(crate) mod hold;
pub(crate) mod ledger;
pub(crate) mod race;
pub(crate) mod stamp;
pub(crate) mod subnet;
pub(crate) mod watch;
