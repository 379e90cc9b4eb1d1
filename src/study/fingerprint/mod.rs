//! Telling whether two simulations are the same, on another machine or another day.
//!
//! Journals keep these hashes, and `docs/reference/journal.md` defines them. Every label in this folder is
//! therefore part of a file format, and must stay as it is when the code around it is renamed.
//!
//! A new option or clause gets a new label through [`Record::optional`], and is left out where it
//! changes nothing, so that the keys of existing journals stay valid. Where it is not left out,
//! the key of [`legacy`] knows nothing of it and must not be accepted.

mod digest;
mod legacy;
mod net;
#[cfg(test)]
mod tests;

use crate::api::{Simulation, Stopper};
use crate::net::DropPolicy;
use crate::plan::Conflict;
use digest::{Record, list, real, reals, text};

impl Simulation {
    /// A hash of the net and of the options that the results depend on.
    pub(super) fn fingerprint(&self) -> u64 {
        // Without `..`, so that a new option does not compile until it is sorted in here.
        let Self {
            net,
            until,
            replications,
            steady,
            precision,
            confidence,
            stopper,
            measures,
            grid,
            warmup,
            window,
            values,
            paired,
            distributions,
            quantiles,
            gpu,
            seed,
            conflict,
            illustrated: _,
            cluster: _,
            engine: _,
            threads: _,
            risk: _,
            grain: _,
            halo: _,
            shortcuts: _,
            message_work: _,
            compilation: _,
            budget: _,
            time_share: _,
            control: _,
        } = self;
        let stopper = match stopper {
            Stopper::Chains if until.is_none() => "chains",
            // A transient run has no stopper, and keeps the key that it had with this default.
            Stopper::Chains | Stopper::Strict => "strict",
            Stopper::LawCarson => "law-carson",
        };
        let conflict = match conflict {
            Conflict::Weighted => "weighted",
            Conflict::Trials => "trials",
            Conflict::Maximal => "maximal",
        };
        let measures = measures.iter().map(|(name, formula)| list([text(name), text(formula)]));
        let params = self.params_in_formulas().map(|(name, value)| list([text(name), real(value)]));
        Record::default()
            .field("net", net::digest(&net.model))
            .optional("until", until.map(real))
            .optional("replications", *replications)
            .optional("precision", precision.map(real))
            .field("confidence", real(*confidence))
            .field("stopper", text(stopper))
            .field("seed", *seed)
            .field("conflict", text(conflict))
            .flag("gpu", *gpu)
            .items("steady", steady.iter().map(|measure| text(measure)))
            .items("measures", measures)
            .items("grid", reals(grid))
            .items("distributions", distributions.iter().map(|measure| text(measure)))
            .items("quantiles", reals(quantiles))
            .items("params", params)
            .optional("warmup", (*warmup != 0.0).then(|| real(*warmup)))
            .flag("window", *window)
            .flag("values", *values)
            .flag("paired", *paired)
            .finish()
    }

    /// Whether it has only what the key of [`legacy`] knows.
    pub(super) fn fits_legacy_fingerprint(&self) -> bool {
        let model = &self.net.model;
        self.warmup == 0.0
            && !(self.window || self.values || self.paired || model.reads_clock())
            && model.transitions.iter().all(|x| x.race().drop == DropPolicy::Newest)
            && !model.measures.iter().any(|x| x.reads_clock() || x.needs_observer())
    }

    /// The net's parameters whose names occur in formulas that are given as options. Those are
    /// still text, whereas the net's own expressions have the values in them.
    pub(super) fn params_in_formulas(&self) -> impl Iterator<Item = (&str, f64)> {
        let added = self.measures.iter().map(|(_, formula)| formula);
        let formulas = added.chain(&self.steady).chain(&self.distributions);
        let model = &self.net.model;
        let params = model.param_names.iter().zip(model.params.iter().copied());
        params.filter(move |(name, _)| formulas.clone().any(|formula| formula.contains(name)))
    }
}
