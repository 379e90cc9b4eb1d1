//! Getting runs onto engines, threads and ranks.

pub(crate) mod division;
pub(crate) mod engine_choice;
pub(crate) mod job;
pub(crate) mod launcher;
pub(crate) mod measures;
mod pace_monitor;
pub(crate) mod task_queue;
pub(crate) mod validation;
