//! The default stopper: what it settles, and what it refuses to.

use std::time::Duration;

use parapetri::{Engine, Net, Results, Simulation, Speedup, Stopped, Stopper};

use crate::support::{SURE, assert_covers, net, on_every_engine, shipped, statistics};

/// At half load, if the service time has the mean 1.
fn queue(service: &str) -> Net {
    net(&format!(
        "firing race \n place Jobs
         transition Arrive {{ delay exponential(rate = 0.5); out Jobs }}
         transition Serve {{ delay {service}; in Jobs }}
         measure jobs = mean(#Jobs)"
    ))
}

/// By Pollaczek and Khinchine, from the mean square of the service time.
fn jobs(square: f64) -> f64 {
    0.5 + square / 4.0
}

fn assert_refused(results: &Results, words: &str) {
    let says = results.notes.iter().any(|note| note.contains(words));
    assert!(!results.complete && says, "{:?}", results.notes);
}

#[test]
fn chains_give_one_answer_on_every_engine_and_any_number_of_threads() {
    let simulation = Simulation::new(&shipped("central-server", &[])).confidence(SURE);
    let results = on_every_engine(simulation.clone().precision(0.05));
    assert_eq!((results.replications, results.stopped), (16, Stopped::Precision));
    assert_covers(&results, "cpu_wait", 4.092785);
    for threads in [1, 3, 40] {
        let other = simulation.clone().precision(0.05).threads(threads).run().unwrap();
        assert_eq!(statistics(&other), statistics(&results), "{threads}");
    }
}

#[test]
#[ignore = "long"]
fn intervals_cover_a_skewed_measure_as_often_as_they_say() {
    const SEEDS: u64 = 150;
    let net = queue("lognormal(mu = -0.5, sigma = 1)");
    let simulation = Simulation::new(&net).precision(0.1).threads(1);
    let covers = |&seed: &u64| {
        let results = simulation.clone().seed(seed).run().unwrap();
        let (low, high) = results.measures[0].interval.unwrap();
        results.complete && (low..high).contains(&jobs(1f64.exp()))
    };
    // Three standard errors below 95%.
    assert!((1..=SEEDS).filter(covers).count() >= 135);
}

#[test]
fn a_heavy_tail_is_allowed_for_or_refused() {
    let run = |service| Simulation::new(&queue(service)).precision(0.1).run().unwrap();
    let moderate = run("pareto(shape = 3, scale = 2 / 3)");
    assert!(moderate.complete);
    assert_covers(&moderate, "jobs", jobs(4.0 / 3.0));
    assert_refused(&run("pareto(shape = 2.2, scale = 1.2 / 2.2)"), "`Serve` has a heavy tail");
    let infinite = run("pareto(shape = 1.9, scale = 0.9 / 1.9)");
    assert_refused(&infinite, "may be infinite");
    assert_eq!(infinite.measures[0].interval, None);
    // The share of time in which the server works needs only the mean.
    let simulation = Simulation::new(&queue("pareto(shape = 2.2, scale = 1.2 / 2.2)"));
    let busy = simulation.steady("busy(Serve)").confidence(SURE).precision(0.05).run().unwrap();
    assert!(busy.complete && busy.measure("jobs").unwrap().interval.is_none());
    assert_covers(&busy, "busy(Serve)", 0.5);
}

#[test]
fn a_long_delay_that_has_not_come_yet_is_waited_for() {
    let net = net("firing race \n place Jobs, Idle = 1, Short, Long
        transition Arrive { delay exponential(rate = 0.5); out Jobs }
        transition Usual { in Jobs, Idle; out Short }
        transition Odd { weight 1e-9; in Jobs, Idle; out Long }
        transition Quick { delay exponential(mean = 1); in Short; out Idle }
        transition Slow { delay constant(1e5); in Long; out Idle }
        measure jobs = mean(#Jobs)");
    let simulation = Simulation::new(&net).precision(0.1).budget(Duration::from_secs(1));
    assert_refused(&simulation.run().unwrap(), "`Slow` has a long delay");
}

#[test]
fn a_long_run_that_depends_on_early_luck_is_refused_even_if_the_luck_is_rare() {
    let unit = |fails: &str| {
        net(&format!(
            "firing race \n place New = 1, Lemon, Up, Down
             transition Sound {{ weight 99; in New; out Up }}
             transition Flawed {{ in New; out Lemon, Up }}
             {fails}
             measure up = mean(#Up)"
        ))
    };
    let cycling = unit(
        "transition Fail { delay exponential(rate = if(#Lemon, 4, 0.1)); in Up; out Down }
         transition Mend { delay exponential(rate = 1); in Down; out Up }",
    );
    let dying = unit("transition Fail { delay exponential(rate = 1); in Up, Lemon }");
    for net in [cycling, dying] {
        assert_refused(&Simulation::new(&net).run().unwrap(), "a random event at the start");
    }
}

#[test]
fn an_event_that_was_never_seen_has_room_in_the_interval() {
    let net = net("firing race \n place Up = 2, Down
        transition Fail { delay exponential(rate = 1e-4); servers infinite; in Up; out Down }
        transition Mend { delay exponential(rate = 1e4); in Down; out Up }
        measure both = mean(#Down == 2)
        measure one = 1 - mean(#Down == 2)");
    let results = Simulation::new(&net).run().unwrap();
    let (low, high) = results.measures[0].interval.unwrap();
    assert!(low == 0.0 && (2e-16..1e-4).contains(&high) && results.notes[0].contains("stayed 0"));
    assert!(results.measures.iter().all(|x| x.interval.is_some_and(|(low, high)| low < high)));
}

#[test]
#[ignore = "long"]
fn a_tight_precision_takes_little_more_than_one_long_run_does() {
    let simulation = Simulation::new(&shipped("multiprocessor", &[])).precision(0.0007);
    let firings = |stopper| -> u64 {
        let run = |seed| simulation.clone().stopper(stopper).seed(seed).run().unwrap().firings;
        (1..=4).map(run).sum()
    };
    assert!((firings(Stopper::Chains) as f64) < 1.4 * firings(Stopper::Strict) as f64);
}

#[test]
fn the_speedup_of_a_small_net_is_that_of_its_chains_or_of_its_processes() {
    let simulation = Simulation::new(&shipped("central-server", &[])).threads(2);
    let curve = Speedup::new(simulation.clone().precision(0.05)).repeats(1).run().unwrap();
    let points = curve.prediction.unwrap().points;
    assert_eq!((curve.engine, curve.chains), (Engine::Seq, 16));
    assert_eq!([1, 2, 7].map(|at| points[at].speedup), [2.0, 16.0 / 6.0, 8.0]);
    let spread =
        Speedup::new(simulation.engine(Engine::Tfp).until(2000.0)).repeats(1).run().unwrap();
    assert!(
        spread.prediction.unwrap().points[1].speedup > 1.2 && spread.measured[0].recoveries > 0.0
    );
}

#[test]
fn a_stock_that_still_drains_is_no_steady_state() {
    let net = net("firing race \n place Up = 1, Down, Spares = 1e5
        transition Fail { delay exponential(mean = 1); in Up; out Down }
        transition Mend { delay exponential(mean = 1); in Down, Spares; out Up }
        measure up = mean(#Up)");
    let results = Simulation::new(&net).run().unwrap();
    assert_eq!((results.stopped, results.measures[0].value), (Stopped::Dead, Some(0.0)));
}
