//! Independent replications and their intervals.

use parapetri::{Engine, Simulation, Stopped};

use crate::support::random_net::RandomNet;
use crate::support::{
    SURE, assert_covers, assert_share, net, on_every_engine, shipped, statistics,
};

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

/// One block is the general kernel, which the reference interpreter vouches for.
fn assert_table_changes_nothing(simulation: Simulation, context: &str) -> u64 {
    let [tabled, general] =
        [Engine::Seq, Engine::Blocks].map(|x| simulation.clone().threads(1).engine(x).run());
    match (tabled, general) {
        (Ok(tabled), Ok(general)) => {
            assert_eq!(general.tabled, 0);
            assert!(statistics(&tabled) == statistics(&general), "{context}");
            tabled.tabled
        }
        (tabled, general) => {
            assert_eq!(tabled.unwrap_err(), general.unwrap_err(), "{context}");
            0
        }
    }
}

#[test]
fn batches_and_the_table_of_markings_give_random_nets_the_runs_of_the_general_kernel() {
    const NETS: u64 = 1200;
    for race in [false, true] {
        let tabled = (0..NETS).map(|seed| {
            let text =
                RandomNet::new(seed, race).tamed(|t| (t as u64 + seed) % 4 < seed % 3).to_json();
            let text = text.replace("exponential(mean = 2.5)", "weibull(shape = 2, scale = 2.5)");
            let simulation =
                Simulation::new(&net(&text)).until(2.5).grid([0.0, 1.1]).replications(25);
            assert_table_changes_nothing(simulation.seed(seed), &format!("net {seed}: {text}"))
        });
        let tabled: u64 = tabled.sum();
        assert!(if race { tabled > NETS * 25 / 3 } else { tabled == 0 }, "{tabled} from a table");
    }
}

/// These have enough replications for crowds of them to go side by side.
#[test]
#[ignore = "long"]
fn so_it_does_with_many_replications_in_lanes() {
    for seed in 2000..2120 {
        let text = RandomNet::new(seed, seed % 2 == 0).tamed(|t| t as u64 == seed % 9).to_json();
        let simulation = Simulation::new(&net(&text)).until(0.4).grid([0.1]).replications(5500);
        assert_table_changes_nothing(simulation, &format!("net {seed}: {text}"));
    }
}

#[test]
fn the_table_serves_the_small_nets_that_ship() {
    for name in ["repair", "bridge", "fms", "polling"] {
        let simulation = Simulation::new(&shipped(name, &[])).until(20.0).replications(6000);
        assert!(assert_table_changes_nothing(simulation, name) > 3000, "{name}");
    }
    for name in ["central-server", "multiprocessor", "db-one-at-a-time", "line", "kanban"] {
        let simulation = Simulation::new(&shipped(name, &[])).until(20.0).grid([7.0]);
        assert_table_changes_nothing(simulation.replications(6000), name);
    }
    let stopping = net("firing race \n place P \n stop when #P == 4
        transition T { delay exponential(mean = 1); out P }
        transition U { delay uniform(0, 2); memory age; inhibit P count 2; out P }");
    assert_eq!(
        assert_table_changes_nothing(
            Simulation::new(&stopping).until(3.0).replications(500),
            "stop"
        ),
        499
    );
}

#[test]
fn a_fault_that_only_some_replications_reach_is_not_lost_in_the_table() {
    let rare = net("firing race \n place P
        transition T { delay exponential(rate = 1 + sqrt(7 - #P)); out P }");
    let run = |count| Simulation::new(&rare).until(1.0).replications(count).run();
    assert!(run(2).is_ok());
    assert!(run(100_000).unwrap_err().to_string().contains("the rate of exponential cannot be"));
}

#[test]
fn unlimited_servers_have_a_poisson_number_in_service() {
    let queue = net("place Jobs
        transition Arrive { delay exponential(rate = 10); out Jobs }
        transition Serve { delay exponential(rate = 1); in Jobs }
        measure serving = count(Arrive) - count(Serve)");
    let simulation = Simulation::new(&queue).until(15.0).replications(20_000).confidence(SURE);
    let results = simulation.distribution("serving").run().unwrap();
    assert_covers(&results, "serving", 10.0);
    // The variance of a Poisson sample's variance is (mean + 2 mean^2) / n.
    let serving = &results.measures[0];
    assert!((serving.deviation.unwrap().powi(2) - 10.0).abs() < 4.0 * (210.0f64 / 20_000.0).sqrt());
    let distribution = serving.distribution.as_ref().unwrap();
    assert!(distribution.exact);
    for bin in distribution.histogram.iter().filter(|bin| (4.0..18.0).contains(&bin.low)) {
        let chance = (1..=bin.low as u32).fold((-10.0f64).exp(), |p, k| p * 10.0 / f64::from(k));
        assert_share(bin.count as f64, 20_000.0, chance);
    }
}

#[test]
fn quantiles_of_a_first_passage_count_the_censored_runs_as_late() {
    let simulation = asset().replications(50_000).confidence(SURE).quantiles([0.01, 0.5, 0.6, 0.7]);
    let results = simulation.distribution("first(#Down > 0)").run().unwrap();
    let distribution = results.measures[0].distribution.as_ref().unwrap();
    for quantile in &distribution.quantiles[..3] {
        let ((low, high), truth) =
            (quantile.interval.unwrap(), -10.0 * (1.0 - quantile.level).ln());
        assert!(low < truth && truth < high && high < 1.5 * low, "{quantile:?}");
    }
    // Only 63% fail by time 10.
    assert_eq!(distribution.quantiles[3].value, None);
    let counted: u64 = distribution.histogram.iter().map(|bin| bin.count).sum();
    assert_eq!(counted + results.measures[0].censored, 50_000);
}

#[test]
fn distributions_do_not_depend_on_the_threads() {
    let simulation = asset().replications(60_000).distribution("mean(#Down)");
    let [one, many] = [1, 7].map(|threads| simulation.clone().threads(threads).run().unwrap());
    assert!(!one.measures[0].distribution.as_ref().unwrap().exact);
    assert_eq!(statistics(&one), statistics(&many));
}

/// Three of the 300 replications fail on average. Student's interval covers about 80% of the time here.
#[test]
fn intervals_for_rare_amounts_cover_as_often_as_they_say_or_more() {
    let downtime = 1.0 - (1.0 - (-0.01f64).exp()) / 0.01;
    let simulation = asset().until(0.1).threads(1).replications(300);
    let simulation = simulation.measure("down", "mean(#Down)").measure("up", "busy(Fail)");
    let covered = (0..1000).filter(|&seed| {
        let results = simulation.clone().seed(seed).run().unwrap();
        let [down, up] = [0, 1].map(|measure| results.measures[measure].interval.unwrap());
        assert!(down.0 >= 0.0 && down.1 < 0.05, "{down:?}");
        (down.0..down.1).contains(&downtime) && (up.0..up.1).contains(&(1.0 - downtime))
    });
    assert!(covered.count() >= 950);
}
