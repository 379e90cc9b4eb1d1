//! Checking that the options are in range and fit together.

use std::time::Duration;

use crate::api::option_error::OptionName::{
    Cluster, Confidence, Distribution, Gpu, Grain, Grid, MessageWork, Precision, Quantiles,
    Replications, Risk, Steady, Threads, Until, Values, Warmup, Window,
};
use crate::api::option_error::{option_error, require};
use crate::api::{Engine, OptionError, OptionName, Simulation};
use crate::net::Firing;
use crate::net::draft::checked_risk;
use crate::plan::Conflict;

const LATEST_TIME: f64 = 1e300;

pub(super) fn check_options(options: &Simulation) -> Result<(), OptionError> {
    check_kind_of_run(options)?;
    check_readings(options)?;
    check_ranges(options)?;
    check_engine(options)
}

pub(crate) fn check_until(time: f64) -> Result<(), OptionError> {
    require!(
        (0.0..=LATEST_TIME).contains(&time) || time == f64::INFINITY,
        Until => Until, format!(" must be a time from 0 to 1e300, or inf, not {time}")
    );
    Ok(())
}

/// The options that belong either to transient runs or to the steady state.
fn check_kind_of_run(options: &Simulation) -> Result<(), OptionError> {
    let Simulation { until, replications, ref grid, .. } = *options;
    if let Some(time) = until {
        check_until(time)?;
        require!(
            options.steady.is_empty(),
            Steady => Until, " and ", Steady, " ask for different kinds of run; give one"
        );
    }
    require!(
        until.is_some() || replications.is_none(),
        Replications => Replications, " needs ", Until, ": the time at which each ends"
    );
    require!(until.is_some() || grid.is_empty(), Grid => "a grid of times needs ", Until);
    require!(
        until != Some(f64::INFINITY) || grid.iter().all(|time| time.is_finite()),
        Grid => "equal steps need a finite ", Until, "; name the times of the grid"
    );
    let end = until.unwrap_or(0.0).min(LATEST_TIME);
    if let Some(time) = grid.iter().find(|time| !(0.0..=end).contains(time)) {
        return Err(option_error!(
            Grid => "the times of the grid must lie from 0 to ", Until, format!(", and {time} does not")
        ));
    }
    require!(
        options.distributions.is_empty() || options.most_replications() > 1,
        Distribution => "a ", Distribution, " is over replications, so it needs ", Until, ", and ",
        Replications, " or ", Precision
    );
    Ok(())
}

/// The options that say which part of each transient run is read, and what is kept of it.
fn check_readings(options: &Simulation) -> Result<(), OptionError> {
    let Simulation { until, warmup, window, values, .. } = *options;
    if warmup != 0.0 {
        require!(
            until.is_some_and(f64::is_finite),
            Warmup => Warmup, " needs a finite ", Until, "; a steady-state run finds its own"
        );
        require!(
            warmup > 0.0 && Some(warmup) < until,
            Warmup => Warmup, " must be a time from 0 to before ", Until, format!(", not {warmup}")
        );
    }
    require!(!window || !options.grid.is_empty(), Window => Window, " needs a grid of times");
    require!(!values || until.is_some(), Values => Values, " are those of replications, so they need ", Until);
    for (is_given, option) in [(warmup != 0.0, Warmup), (window, Window), (values, Values)] {
        require!(
            !is_given || !options.replicates_on_device(),
            option => "replications on the ", Gpu, " do not have ", option
        );
    }
    Ok(())
}

fn check_ranges(options: &Simulation) -> Result<(), OptionError> {
    let Simulation { replications, precision, confidence, .. } = *options;
    for level in &options.quantiles {
        require!(
            (0.0..=1.0).contains(level),
            Quantiles => Quantiles, format!(" are shares from 0 to 1, such as 0.95, and cannot be {level}")
        );
    }
    require!(
        !options.gpu || options.cluster.is_none(),
        Gpu => Gpu, " and ", Cluster, " cannot be used together"
    );
    require!(replications != Some(0), Replications => Replications, " must be 1 or more");
    if let Some(precision) = precision {
        require!(
            precision > 0.0 && precision <= 1.0,
            Precision => Precision,
            format!(" is a share of the estimate, such as 0.01, and cannot be {precision}")
        );
    }
    require!(
        confidence > 0.0 && confidence < 1.0,
        Confidence => Confidence,
        format!(" must lie between 0 and 1, such as 0.95, and cannot be {confidence}")
    );
    require!(options.threads != Some(0), Threads => Threads, " must be 1 or more");
    require!(options.grain != Some(0), Grain => Grain, " must be 1 or more");
    require!(options.halo != Some(0), OptionName::Halo => OptionName::Halo, " must be 1 or more");
    require!(
        options.message_work <= Duration::from_millis(10),
        MessageWork => "the work for a message may be 10 milliseconds at most"
    );
    checked_risk(options.risk).map(drop).map_err(|cause| option_error!(Risk => cause))
}

/// The net, the conflict policy, the engine and the device must suit each other.
fn check_engine(options: &Simulation) -> Result<(), OptionError> {
    let Simulation { engine, conflict, gpu, until, .. } = *options;
    let model = &options.net.model;
    require!(
        conflict == Conflict::Weighted || model.firing == Firing::Hold,
        OptionName::Conflict => "a `race` net has only the `weighted` policy"
    );
    require!(
        conflict != Conflict::Maximal || model.varying.items().is_empty(),
        OptionName::Conflict => "the `maximal` policy needs arcs of fixed count"
    );
    require!(
        conflict != Conflict::Trials || matches!(engine, Engine::Auto | Engine::Tfp),
        OptionName::Engine => "the `trials` policy needs the `tfp` engine"
    );
    require!(
        conflict != Conflict::Maximal || matches!(engine, Engine::Auto | Engine::Seq),
        OptionName::Engine => "the `maximal` policy needs the `seq` engine"
    );
    let has_device = match engine {
        Engine::Auto | Engine::Lockstep => true,
        _ => engine == Engine::Seq && until.is_some(),
    };
    require!(
        !gpu || (has_device && conflict == Conflict::Weighted),
        Gpu => Gpu, " runs the `lockstep` engine, or `seq` up to a time, with the `weighted` policy"
    );
    require!(!gpu || until != Some(f64::INFINITY), Gpu => Gpu, " needs a finite ", Until);
    Ok(())
}
