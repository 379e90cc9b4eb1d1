//! What follows from a net's structure alone.

pub(crate) mod algebra;
pub(crate) mod class;
pub(crate) mod components;
pub(crate) mod concurrency;
pub(crate) mod graph;
pub(crate) mod influence;
pub(crate) mod invariants;
pub(crate) mod loops;
pub(crate) mod partition;
pub(crate) mod periodicity;
pub(crate) mod simplify;
pub(crate) mod skeleton;
pub(crate) mod traps;
pub(crate) mod warnings;
