//! Independent replications and their intervals.

use parapetri::{Simulation, Stopped};

use crate::support::{SURE, assert_covers, assert_share, net, on_every_engine, statistics};

fn asset() -> Simulation {
    Simulation::new(&net("place Up = 1, Down
        transition Fail { delay exponential(rate = 0.1); in Up; out Down }"))
    .until(10.0)
}

#[test]
fn a_single_run_has_no_interval() {
    let results = asset().measure("down", "mean(#Down)").run().unwrap();
    assert_eq!((results.replications, results.measures[0].interval), (1, None));
}

#[test]
fn transient_means_match_the_exponential_law() {
    let failed = 1.0 - (-1.0f64).exp();
    let simulation =
        asset().replications(50_000).confidence(SURE).measure("failed", "ever(#Down > 0)");
    let simulation =
        simulation.measure("down", "mean(#Down)").measure("cost", "100 + 500 * count(Fail)");
    let results = simulation.measure("when", "first(#Down > 0)").run().unwrap();
    assert_covers(&results, "failed", failed);
    assert_covers(&results, "down", 1.0 - failed);
    assert_covers(&results, "cost", 100.0 + 500.0 * failed);
    // Runs without a failure are counted, and the others give the mean of a truncated exponential.
    assert_covers(&results, "when", 10.0 - 10.0 * (1.0 - failed) / failed);
    assert_share(results.measure("when").unwrap().censored as f64, 50_000.0, 1.0 - failed);
    assert_eq!(results.death.unwrap().replications, results.firings);
    assert_eq!(results.transition("Fail").unwrap().firings, results.firings as f64 / 50_000.0);
}

#[test]
fn intervals_cover_as_often_as_they_say() {
    let covered = (0..1000).filter(|&seed| {
        let simulation = asset()
            .seed(seed)
            .threads(1)
            .replications(200)
            .confidence(0.9)
            .measure("down", "mean(#Down)");
        let (low, high) = simulation.run().unwrap().measures[0].interval.unwrap();
        (low..high).contains(&(-1.0f64).exp())
    });
    assert_share(covered.count() as f64, 1000.0, 0.9);
}

#[test]
fn an_event_that_was_never_seen_is_not_impossible() {
    let simulation = asset().until(1e-9).replications(10_000).measure("ever", "ever(#Down > 0)");
    let results =
        simulation.measure("count", "count(Fail)").measure("final", "final(#Down)").run().unwrap();
    for estimate in &results.measures {
        let (low, high) = estimate.interval.unwrap();
        assert!(
            estimate.value == Some(0.0) && low == 0.0 && (2.9e-4..4e-4).contains(&high),
            "{estimate:?}"
        );
    }
}

#[test]
fn events_stay_probabilities_under_arithmetic() {
    let simulation =
        asset().until(1e-9).replications(1000).measure("survives", "1 - ever(#Down > 0)");
    let results = simulation.measure("both", "ever(#Down > 0) * ever(#Up == 0)").run().unwrap();
    let reach = 1.0 - 0.025f64.powf(1e-3);
    let [survives, both] = [0, 1].map(|measure| results.measures[measure].interval.unwrap());
    assert!(
        (survives.0 - (1.0 - reach)).abs() < 1e-12
            && survives.1 == 1.0
            && both.0 == 0.0
            && (both.1 - reach).abs() < 1e-12
    );
}

#[test]
fn results_and_the_stopping_point_do_not_depend_on_the_threads() {
    let simulation = asset().measure("down", "mean(#Down)").precision(0.02);
    let results = on_every_engine(simulation.clone().threads(1));
    let (value, (low, high)) =
        (results.measures[0].value.unwrap(), results.measures[0].interval.unwrap());
    assert_eq!(results.stopped, Stopped::Precision);
    assert!((0.017..0.02).contains(&((high - low) / 2.0 / value)));
    for threads in [2, 7, 64] {
        assert_eq!(
            statistics(&simulation.clone().threads(threads).run().unwrap()),
            statistics(&results)
        );
    }
}

#[test]
fn too_few_replications_for_the_precision_are_reported() {
    let results =
        asset().measure("down", "mean(#Down)").precision(0.001).replications(150).run().unwrap();
    assert_eq!((results.replications, results.complete), (150, false));
    assert!(results.notes[0].contains("precision is not reached for `down`"));
}
