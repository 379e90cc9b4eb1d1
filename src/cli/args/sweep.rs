//! The options of a sweep, which `run` and `solve` share.

use clap::Args;
use parapetri::{Reader, Sweep};

use crate::cli::values::{List, setting, variation};

/// The points at which a sweep looks for a sound net before it begins.
const MOST_TRIES: usize = 50;

#[derive(Debug, Args)]
pub struct SweepArgs {
    /// Run for each of these values of a parameter; repeat the option to run all combinations
    #[arg(long, value_name = "NAME=LIST", value_parser = variation, help_heading = "Sweeps")]
    sweep: Vec<(String, List)>,

    /// Also give each point's difference from the point that has this value; can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, requires = "sweep", help_heading = "Sweeps")]
    baseline: Vec<(String, f64)>,

    /// Say which point has the greatest value of this measure, and which cannot be told from it
    #[arg(
        long,
        alias = "maximize",
        value_name = "MEASURE",
        requires = "sweep",
        help_heading = "Sweeps"
    )]
    maximise: Option<String>,

    /// The same for the least value
    #[arg(
        long,
        alias = "minimize",
        value_name = "MEASURE",
        requires = "sweep",
        conflicts_with = "maximise",
        help_heading = "Sweeps"
    )]
    minimise: Option<String>,
}

impl SweepArgs {
    pub fn is_given(&self) -> bool {
        !self.sweep.is_empty()
    }

    /// Readers for the first point, and for some others in case its net is wrong. Steps along all
    /// parameters at once soon leave a bad value of any one behind.
    pub fn early_readers(&self, reader: Reader) -> (Reader, impl Iterator<Item = Reader>) {
        let reader_at = move |step: usize| {
            let point = self.sweep.iter().map(|(name, all)| (name, all.0[step % all.0.len()]));
            point.fold(reader.clone(), |reader, (name, value)| reader.set(name, value))
        };
        let longest = self.sweep.iter().map(|(_, values)| values.0.len()).max().unwrap_or(0);
        (reader_at(0), (1..longest).step_by(1 + longest / MOST_TRIES).map(reader_at))
    }

    pub fn apply(&self, sweep: Sweep) -> Sweep {
        let sweep = self.sweep.iter().fold(sweep, |x, (name, all)| x.vary(name, all.0.clone()));
        let sweep = self.baseline.iter().fold(sweep, |x, (name, value)| x.baseline(name, *value));
        self.minimise
            .iter()
            .fold(self.maximise.iter().fold(sweep, Sweep::maximise), Sweep::minimise)
    }
}
