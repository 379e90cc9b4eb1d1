//! Confidence intervals and stopping rules. Nothing here knows of nets; it sees numbers only.

pub(crate) mod batches;
pub(crate) mod chains;
pub(crate) mod interval;
pub(crate) mod moments;
pub(crate) mod sketch;
pub(crate) mod stopper;
pub(crate) mod summary;
