//! What `run` and `solve` do alike for a sweep.

use std::io::Write;

use parapetri::{Net, NetError, Reader, Stopped, SweepError, SweepResults};

use super::input::Source;
use super::output::{print, say};
use super::status::{DONE, FAULT, Failure, INTERRUPTED, NOT_REACHED, WRONG_CALL};

/// A sweep with more notes than this leaves the rest to its JSON.
const MOST_NOTES: usize = 20;

/// Reads the net again with the parameters of a point.
pub fn net_at(source: Source, reader: Reader) -> impl Fn(&[(&str, f64)]) -> Result<Net, NetError> {
    move |point| {
        source.read(&point.iter().fold(reader.clone(), |x, &(name, value)| x.set(name, value)))
    }
}

pub fn failure(error: SweepError) -> Failure {
    match error {
        SweepError::Options(cause) => Failure(WRONG_CALL, cause),
        error => Failure(FAULT, error.to_string()),
    }
}

/// If something else is printed in its place, the best point still gets a note.
pub fn print_table(table: &SweepResults, is_json: bool, is_replaced: bool) -> Result<(), Failure> {
    if is_replaced {
        table.verdict().into_iter().for_each(|verdict| say("note", &verdict));
        return Ok(());
    }
    print(|out| if is_json { table.write_json(out) } else { write!(out, "{table}") })
}

pub fn say_notes(table: &SweepResults) {
    let notes = table.all_notes();
    notes.iter().take(MOST_NOTES).for_each(|note| say("note", note));
    if notes.len() > MOST_NOTES {
        say("note", &format!("JSON has {} more notes", notes.len() - MOST_NOTES));
    }
}

fn faults(table: &SweepResults) -> usize {
    table.points.iter().filter(|point| point.stopped.is_err()).count()
}

pub fn say_faults(table: &SweepResults) {
    if let faults @ 1.. = faults(table) {
        say("error", &format!("{faults} of {} points have no results", table.planned));
    }
}

pub fn status(table: &SweepResults) -> u8 {
    match table.cut_short {
        Some(Stopped::Interrupted) => INTERRUPTED,
        _ if faults(table) > 0 => FAULT,
        None if table.points.iter().all(|point| point.complete) => DONE,
        _ => NOT_REACHED,
    }
}
