//! Which points of a sweep are finished, waiting or put off.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::journal::Journal;
use super::points::Points;
use super::results::SweepPoint;
use crate::api::{Control, Stopped};
use crate::execution::task_queue::TaskSource;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct PointTask {
    pub number: usize,
    /// The points that come after it.
    pub waiting: usize,
}

#[derive(Serialize, Deserialize)]
pub(super) enum PointOutcome {
    /// It has a `key` if it belongs in the journal.
    Finished {
        point: Box<SweepPoint>,
        key: Option<u64>,
    },
    InJournal {
        key: u64,
        has_other_stopper: bool,
    },
    /// It would have taken too much of the budget. This share of its work was `done`.
    PutOff {
        done: f64,
    },
    CutShort(Stopped),
}

pub(super) struct SweepProgress<'a> {
    points: &'a Points,
    control: &'a Control,
    journal: Option<Journal>,
    /// The last is next.
    waiting: Vec<usize>,
    /// Each with the share of its work that was done.
    put_off: Vec<(usize, f64)>,
    pub finished: BTreeMap<usize, SweepPoint>,
    /// How many of those came from the journal, and whether any is from another stopper.
    pub resumed: usize,
    pub has_other_stopper: bool,
    pub cut_short: Option<Stopped>,
    /// After this, the journal is no longer written.
    pub journal_error: Option<String>,
}

impl<'a> SweepProgress<'a> {
    pub fn new(points: &'a Points, control: &'a Control, journal: Option<Journal>) -> Self {
        Self {
            points,
            control,
            journal,
            waiting: (0..points.count()).rev().collect(),
            put_off: Vec::new(),
            finished: BTreeMap::new(),
            resumed: 0,
            has_other_stopper: false,
            cut_short: None,
            journal_error: None,
        }
    }

    /// Lets the points that were put off wait again, those that came furthest first. Returns whether
    /// there is any to run.
    pub fn retry_put_off(&mut self) -> bool {
        self.put_off.sort_by(|a, b| a.1.total_cmp(&b.1).then(b.0.cmp(&a.0)));
        self.waiting = self.put_off.drain(..).map(|(number, _)| number).collect();
        !self.waiting.is_empty() && self.cut_short.is_none()
    }

    fn finish(&mut self, number: usize, point: SweepPoint) {
        let firings = point.firings;
        self.finished.insert(number, point);
        let done = self.finished.len() as f64 / self.points.count() as f64;
        self.control.report(|x| (x.done, x.firings) = (done, x.firings + firings));
    }
}

impl TaskSource for SweepProgress<'_> {
    type Task = PointTask;
    type Outcome = PointOutcome;

    fn claim(&mut self) -> Option<PointTask> {
        self.waiting.pop().map(|number| PointTask { number, waiting: self.waiting.len() })
    }

    fn complete(&mut self, PointTask { number, .. }: PointTask, outcome: PointOutcome) {
        match outcome {
            PointOutcome::CutShort(reason) => _ = self.cut_short.get_or_insert(reason),
            PointOutcome::PutOff { done } => self.put_off.push((number, done)),
            PointOutcome::InJournal { key, has_other_stopper } => {
                // Only rank 0 has the journal.
                let Some(journal) = &self.journal else { return };
                let values = self.points.values(number);
                self.finish(number, SweepPoint { values, ..journal.points[&key].clone() });
                self.has_other_stopper |= has_other_stopper;
                self.resumed += 1;
            }
            PointOutcome::Finished { point, key } => {
                if let (Some(key), Some(journal), None) =
                    (key, &mut self.journal, &self.journal_error)
                {
                    self.journal_error = journal.add(key, &point).err();
                }
                self.finish(number, *point);
            }
        }
    }

    fn is_over(&self) -> bool {
        self.cut_short.is_some()
    }
}
