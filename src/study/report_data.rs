//! Curves and histograms for the report of a transient simulation that has not asked for any.

use crate::api::results::{MOST_MEASURES, ReportData};
use crate::api::{Error, Results, Simulation, Stopped};
use crate::execution::measures::measures_with;
use crate::format::syntax;
use crate::net::measure::Statistic;

const STEPS: u32 = 50;
/// Stopping each replication at every step costs much, so of more than these only the first are.
const MOST_REPLICATIONS: u64 = 20_000;
/// Every measure is read at each step.
const MOST_MEASURES_FOR_CURVES: usize = 200;

/// The same runs, with a grid and distributions where none were asked for.
fn with_more(options: &Simulation, until: f64) -> Simulation {
    let (mut more, net) = (options.clone(), &options.net);
    let own = measures_with(&net.model, &options.measures).unwrap_or_default();
    // A report has the distribution of the tokens for those.
    let names = own.iter().filter(|x| !x.has(|x| matches!(x, Statistic::Sojourn(_))));
    let (count, names) = (own.len(), names.map(|x| x.name.as_str()).take(MOST_MEASURES));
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
fn set_aside(results: &mut Results, options: &Simulation, more: &Simulation) -> ReportData {
    let mut report_data =
        ReportData { replications: results.replications, ..ReportData::default() };
    if options.grid.is_empty() {
        report_data.curves = std::mem::take(&mut results.grid);
    }
    if options.distributions.is_empty() {
        for measure in results.measures.iter_mut().filter(|x| x.distribution.is_some()) {
            report_data.distributions.push(measure.clone());
            measure.distribution = None;
        }
    }
    let added = more.measures.len() - options.measures.len();
    results.measures.truncate(results.measures.len() - added);
    report_data
}

/// Runs a simulation with `simulate`, and adds that data to its results.
pub(super) fn with_curves(
    options: &Simulation,
    until: f64,
    simulate: fn(&Simulation) -> Result<Results, Error>,
) -> Result<Results, Error> {
    let mut more = with_more(options, until);
    let is_small = options.most_replications() <= MOST_REPLICATIONS;
    let mut results = simulate(if is_small { &more } else { options })?;
    let has_more = more.grid != options.grid || more.distributions != options.distributions;
    let extra = if is_small {
        set_aside(&mut results, options, &more)
    } else if has_more && !matches!(results.stopped, Stopped::Interrupted | Stopped::Budget) {
        let made = results.replications;
        more.replications = Some((made / 4).max(made.min(100)).min(MOST_REPLICATIONS));
        (more.precision, more.values) = (None, false);
        set_aside(&mut simulate(&more)?, options, &more)
    } else {
        return Ok(results);
    };
    let ReportData { history, sojourns, .. } = results.report_data;
    results.report_data = ReportData { history, sojourns, ..extra };
    Ok(results)
}
