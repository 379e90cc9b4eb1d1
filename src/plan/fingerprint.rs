//! Telling whether two nets are the same, on another machine or another day.

use std::fmt::Debug;

use super::stream::Salt;
use crate::net::model::Model;

/// A hash of all that a run of the net depends on, and of what `more` prints as.
pub(crate) fn fingerprint(model: &Model, more: &impl Debug) -> u64 {
    let text = |value: &dyn Debug| Salt::of(&format!("{value:?}"));
    let rare = (model.firing, &model.timings, &model.varying, &model.stop, &model.measures);
    let names = model.place_names.iter().chain(model.transition_names.iter());
    let mut hash = names.map(Salt::of).fold(text(&(rare, model.measures_all, more)), Salt::and);
    hash = model.tokens.iter().copied().fold(hash, Salt::with);
    for (t, x) in (0..).zip(&model.transitions) {
        let weight = x.weight.constant().map_or_else(|| text(&x.weight).bits(), f64::to_bits);
        let words = [x.timing.into(), x.servers.into(), x.priority as u64, weight];
        hash = words.into_iter().fold(hash, Salt::with);
        if x.guard.is_some() || x.race.is_some() {
            hash = hash.and(text(&(&x.guard, &x.race)));
        }
        for row in [&model.inputs[t], &model.branches[t]] {
            let words =
                row.iter().flat_map(|x| [x.place.into(), x.count.into(), x.weight.to_bits()]);
            hash = words.fold(hash.with(row.len() as u64), Salt::with);
        }
        for row in [&model.inhibitors[t], &model.outputs[t]] {
            let words = row.iter().flat_map(|x| [x.place, x.count].map(u64::from));
            hash = words.fold(hash.with(row.len() as u64), Salt::with);
        }
    }
    hash.bits()
}
