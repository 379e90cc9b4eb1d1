//! Expected totals over the states of a Markov chain.

use crate::markov::Abort;
use crate::markov::rule::reader;
use crate::markov::space::Space;
use crate::net::model::Model;
use crate::plan::probe::{Probe, Probes, Total};

/// The expected totals over some time, and the expected values at its end.
#[derive(Clone)]
pub(super) struct Sums<'a> {
    pub probes: &'a Probes,
    /// The totals of each kind in a row, and then the tokens and the `final` probes at the end.
    pub all: Vec<f64>,
    pub places: usize,
    pub transitions: usize,
}

impl<'a> Sums<'a> {
    pub(super) fn new(model: &Model, probes: &'a Probes) -> Self {
        let (places, transitions) = (model.tokens.len(), model.transitions.len());
        Self {
            probes,
            all: vec![
                0.0;
                3 * places + 2 * transitions + probes.watches.len() + probes.probes.len()
            ],
            places,
            transitions,
        }
    }

    pub(super) fn index(&self, total: Total) -> usize {
        match total {
            Total::Area(place) => place as usize,
            Total::Departures(place) => self.places + place as usize,
            Total::Ends(t) => 2 * self.places + t as usize,
            Total::Busy(t) => 2 * self.places + self.transitions + t as usize,
            Total::Watched(watch) => 2 * (self.places + self.transitions) + watch as usize,
        }
    }

    pub(super) fn last_tokens(&self, place: usize) -> usize {
        self.all.len() - self.probes.probes.len() - self.places + place
    }

    pub(super) fn last_probe(&self, probe: usize) -> usize {
        self.all.len() - self.probes.probes.len() + probe
    }

    pub(super) fn total(&self, total: Total) -> f64 {
        self.all[self.index(total)]
    }

    pub(super) fn sum(&self, terms: &[(f64, Total)]) -> f64 {
        terms.iter().map(|&(factor, total)| factor * self.total(total)).sum()
    }

    pub(super) fn wait(&self, place: u32) -> f64 {
        self.total(Total::Area(place)) / self.total(Total::Departures(place))
    }

    pub(super) fn add(&mut self, total: Total, amount: f64) {
        let index = self.index(total);
        self.all[index] += amount;
    }

    /// Adds a state in which `time` is spent, and in which the run ends with a `chance`.
    pub(super) fn add_state(
        &mut self,
        space: &mut Space<'_>,
        state: usize,
        time: f64,
        chance: f64,
    ) -> Result<(), Abort> {
        if time == 0.0 && chance == 0.0 {
            return Ok(());
        }
        let (marking, last) = (&space.marking(state as u32)[..self.places], self.last_tokens(0));
        for (place, &tokens) in marking.iter().enumerate() {
            self.all[place] += time * tokens as f64;
            self.all[last + place] += chance * tokens as f64;
        }
        for (watch, number) in self.probes.watches.iter().zip(0..) {
            self.add(Total::Watched(number), time * watch.expr.eval(&reader(marking)));
        }
        for (number, probe) in self.probes.probes.iter().enumerate() {
            if let (Probe::Final(expr), index) = (probe, self.last_probe(number)) {
                self.all[index] += chance * expr.eval(&reader(marking));
            }
        }
        space.activity(state as u32, |total, rate| self.add(total, time * rate))
    }
}
