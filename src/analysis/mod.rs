//! What follows from a net's structure alone.

pub(crate) mod concurrency;
pub(crate) mod graph;
pub(crate) mod loops;
pub(crate) mod partition;
