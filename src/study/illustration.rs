//! What a page shows beyond the results: how the intervals closed in, curves and histograms.

use super::results::{Estimate, GridPoint, Results, Stopped};
use super::simulation::{RunError, Simulation};
use crate::format::syntax;

/// The first so many measures are illustrated.
pub(crate) const MOST_MEASURES: usize = 8;
const STEPS: u32 = 50;
/// Stopping each replication at every step costs much, so of more than these only the first are.
const MOST_REPLICATIONS: u64 = 20_000;
/// Every measure is read at each step.
const MOST_MEASURES_FOR_CURVES: usize = 200;

#[derive(Debug, Clone, Default)]
pub(crate) struct Illustration {
    /// The estimates on the way, by simulated time in the steady state and else by replications.
    pub history: Vec<(f64, Vec<Estimate>)>,
    /// Unless the results have a grid of their own. In the steady state, the means of batches.
    pub curves: Vec<GridPoint>,
    /// Measures with their distribution, unless the results have some of their own.
    pub distributions: Vec<Estimate>,
    /// Those that the curves and distributions are from.
    pub replications: u64,
}

/// The same runs, with a grid and distributions where none were asked for.
fn with_more(options: &Simulation, until: f64) -> Simulation {
    let (mut more, net) = (options.clone(), &options.net);
    let own = net.measures().chain(options.measures.iter().map(|measure| measure.0.as_str()));
    let (count, names) = (options.measures.len() + net.measures().len(), own.take(MOST_MEASURES));
    if options.distributions.is_empty() && options.most_replications() > 1 {
        more.distributions = names.map(String::from).collect();
    }
    if count == 0
        && options.grid.is_empty()
        && options.distributions.is_empty()
        && options.precision.is_none()
    {
        let tokens =
            |place| (format!("tokens in {place}"), format!("final(#{})", syntax::name(place)));
        more.measures = net.places().take(MOST_MEASURES).map(tokens).collect();
    }
    let followed = count.max(more.measures.len()).max(options.distributions.len());
    if options.grid.is_empty()
        && until.is_finite()
        && (1..=MOST_MEASURES_FOR_CURVES).contains(&followed)
    {
        more.grid = (1..=STEPS).map(|step| until * (f64::from(step) / f64::from(STEPS))).collect();
    }
    more
}

/// Takes out of the results what `options` did not ask for.
fn set_aside(results: &mut Results, options: &Simulation, more: &Simulation) -> Illustration {
    let mut illustration =
        Illustration { replications: results.replications, ..Illustration::default() };
    if options.grid.is_empty() {
        illustration.curves = std::mem::take(&mut results.grid);
    }
    if options.distributions.is_empty() {
        for measure in results.measures.iter_mut().filter(|x| x.distribution.is_some()) {
            illustration.distributions.push(measure.clone());
            measure.distribution = None;
        }
    }
    let added = more.measures.len() - options.measures.len();
    results.measures.truncate(results.measures.len() - added);
    illustration
}

pub(super) fn run(options: &Simulation) -> Result<Results, RunError> {
    let Some(until) = options.until.filter(|_| options.illustrated) else {
        return super::run(options);
    };
    let mut more = with_more(options, until);
    let is_small = options.most_replications() <= MOST_REPLICATIONS;
    let mut results = super::run(if is_small { &more } else { options })?;
    let has_more = more.grid != options.grid || more.distributions != options.distributions;
    let extra = if is_small {
        set_aside(&mut results, options, &more)
    } else if has_more && !matches!(results.stopped, Stopped::Interrupted | Stopped::Budget) {
        let made = results.replications;
        more.replications = Some((made / 4).max(made.min(100)).min(MOST_REPLICATIONS));
        more.precision = None;
        set_aside(&mut super::run(&more)?, options, &more)
    } else {
        return Ok(results);
    };
    results.illustration = Illustration { history: results.illustration.history, ..extra };
    Ok(results)
}
