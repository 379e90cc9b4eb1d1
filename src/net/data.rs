//! The files of measured data that a net names, as its expressions see them.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::schedule::Schedule;

/// Each distinct value with how often it occurs. `samples` are in ascending order.
pub(crate) fn tally(samples: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    samples.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f64))
}

/// A column of numbers in a file.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ColumnName<'a> {
    pub file: &'a str,
    pub heading: &'a str,
}

/// Two columns of one file that make a schedule.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ScheduleColumns<'a> {
    pub times: ColumnName<'a>,
    pub values: &'a str,
    /// The factor of the times.
    pub scale: f64,
    pub period: Option<f64>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Row<'a> {
    /// Counted from 1 below the header, without empty rows.
    Numbered(f64),
    /// The one that has this text in a cell.
    Named(&'a str),
}

/// An error names the file, the row and the cause.
pub(crate) trait DataSource: Debug + Send + Sync + RefUnwindSafe {
    /// Each different value in ascending order, with how often it occurs. None is negative.
    fn durations(&self, column: ColumnName<'_>) -> Result<Vec<(f64, f64)>, String>;

    fn cell(&self, column: ColumnName<'_>, row: Row<'_>) -> Result<f64, String>;

    fn rows(&self, column: ColumnName<'_>) -> Result<usize, String>;

    fn schedule(&self, columns: ScheduleColumns<'_>) -> Result<Arc<Schedule>, String>;
}
