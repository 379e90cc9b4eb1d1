//! The stopping rules: coverage, warm-up, and the cases that must end properly.

use std::time::Duration;

use parapetri::{Net, Simulation, Stopped, Stopper};

use crate::support::{SURE, assert_covers, net, on_every_engine, value};

fn mm1(load: f64, waiting: u32) -> Net {
    net(&format!(
        "place Queue = {waiting}
         transition Arrive {{ delay exponential(rate = {load}); out Queue }}
         transition Serve {{ delay exponential(rate = 1); servers 1; in Queue }}
         measure wait = wait(Queue)"
    ))
}

/// The share of nominal 90% intervals that hold the wait at load 0.8, and the mean length of a run.
fn coverage(stopper: Stopper) -> (f64, f64) {
    const SEEDS: u64 = 2000;
    let simulation = Simulation::new(&mm1(0.8, 0)).confidence(0.9).precision(0.15).stopper(stopper);
    let (mut covered, mut firings) = (0, 0);
    for seed in 1..=SEEDS {
        let results = simulation.clone().seed(seed).run().unwrap();
        let (low, high) = results.measures[0].interval.unwrap();
        assert!(
            results.stopped == Stopped::Precision
                && (high - low) / 2.0 < 0.15 * value(&results, "wait")
        );
        covered += u64::from((low..high).contains(&4.0));
        firings += results.firings;
    }
    let figures = (covered as f64 / SEEDS as f64, firings as f64 / SEEDS as f64);
    println!("{stopper:?}: coverage and mean firings {figures:?}");
    figures
}

#[test]
#[ignore = "long"]
fn the_strict_stopper_is_honest_and_the_published_one_is_quicker() {
    let (strict, published) = (coverage(Stopper::Strict), coverage(Stopper::LawCarson));
    // The upper end is four standard errors above nominal: padded intervals are not honest either.
    assert!((0.88..0.927).contains(&strict.0), "{strict:?}");
    assert!((0.80..0.90).contains(&published.0) && 4.0 * published.1 < strict.1, "{published:?}");
}

#[test]
fn a_heavy_start_is_dropped_as_warm_up() {
    let simulation = Simulation::new(&mm1(0.9, 1000)).precision(0.04).confidence(SURE);
    let results = simulation.clone().run().unwrap();
    assert_covers(&results, "wait", 9.0);
    // The backlog drains at the rate 0.1.
    assert!((5000.0..results.time / 2.0).contains(&results.warm_up.unwrap()));
    assert_eq!(
        simulation.precision(0.5).stopper(Stopper::LawCarson).run().unwrap().warm_up,
        Some(0.0)
    );
}

#[test]
fn samples_that_are_all_equal_and_means_of_zero_end_properly() {
    let twins = net("place Left, Right, Never
        transition ToLeft { delay exponential(mean = 1); out Left }
        transition ToRight { delay exponential(mean = 1); out Right }
        transition FromLeft { delay exponential(mean = 0.5); servers 1; in Left }
        transition FromRight { delay exponential(mean = 0.5); servers 1; in Right }
        transition Stuck { in Never }");
    for stopper in [Stopper::Strict, Stopper::LawCarson] {
        let run = |formula| {
            let results = Simulation::new(&twins)
                .stopper(stopper)
                .confidence(SURE)
                .steady(formula)
                .run()
                .unwrap();
            assert_eq!(results.stopped, Stopped::Precision, "{formula}");
            results.measures[0].interval.unwrap()
        };
        assert_eq!(run("busy(ToLeft)"), (1.0, 1.0));
        assert_eq!(run("mean(#Never)"), (0.0, 0.0));
        // With no event in a time T, a Poisson rate is below -ln(alpha / 2) / T.
        let unseen =
            Simulation::new(&twins).stopper(stopper).steady("throughput(Stuck)").run().unwrap();
        let (low, high) = unseen.measures[0].interval.unwrap();
        assert!(low == 0.0 && (high * unseen.time + 0.025f64.ln()).abs() < 1e-9);
        for formula in [
            "mean(#Left - #Right)",
            "throughput(ToLeft) - throughput(ToRight)",
            "mean(if(#Left > #Right, 1, -(#Left < #Right)))",
        ] {
            let (low, high) = run(formula);
            assert!(low < 0.0 && 0.0 < high && high - low < 0.05, "{formula}: [{low}, {high}]");
        }
    }
}

#[test]
fn a_rare_slow_transition_is_waited_for() {
    let net = net("place Up = 1, Down
        transition Tick { delay exponential(mean = 1) }
        transition Fail { delay constant(90000); in Up; out Down }
        transition Mend { delay constant(10000); in Down; out Up }
        measure rate = throughput(Tick) * busy(Fail)");
    for (stopper, cycles) in [(Stopper::Strict, 50.0), (Stopper::Chains, 20.0)] {
        let results = Simulation::new(&net).stopper(stopper).precision(0.05).run().unwrap();
        assert!(results.time >= cycles * 9e4 && (value(&results, "rate") - 0.9).abs() < 0.01);
    }
}

#[test]
fn a_measure_that_waits_for_a_very_slow_transition_is_not_called_precise() {
    let net = net("place Up = 1
        transition Tick { delay exponential(mean = 1) }
        transition Fail { delay exponential(mean = 1e10); in Up }
        measure up = busy(Fail)");
    let results = Simulation::new(&net).budget(Duration::from_secs(1)).run().unwrap();
    assert!(
        !results.complete && results.notes.iter().any(|note| note.contains("`Fail`")),
        "{:?}",
        results.notes
    );
}

#[test]
fn an_unstable_queue_ends_at_its_budget_and_is_named() {
    for budget in [None, Some(Duration::from_secs(1))] {
        let simulation = budget.into_iter().fold(Simulation::new(&mm1(2.0, 0)), Simulation::budget);
        let results = simulation.run().unwrap();
        assert_eq!(
            (results.stopped, results.complete, results.measures[0].interval),
            (Stopped::Budget, false, None)
        );
        assert!(
            results.notes.iter().any(|note| note.contains("`Queue` grows without bound")),
            "{:?}",
            results.notes
        );
    }
}

#[test]
fn a_slow_net_says_how_far_it_got() {
    let results =
        Simulation::new(&mm1(0.5, 0)).precision(1e-7).budget(Duration::from_secs(2)).run().unwrap();
    assert_eq!(results.stopped, Stopped::Budget);
    assert!(
        results.measures[0].interval.is_some() && results.notes[1].starts_with("`wait`"),
        "{:?}",
        results.notes
    );
}

#[test]
fn a_net_that_dies_has_the_values_of_its_last_marking() {
    let net = net("place A = 1, B
        transition T { delay exponential(mean = 1); in A; branch A weight 5000, B count 3 }
        measure tokens = mean(#B)
        measure rate = throughput(T)
        measure firings = count(T)");
    let results = on_every_engine(Simulation::new(&net));
    assert_eq!((results.stopped, results.complete), (Stopped::Dead, true));
    assert_eq!(
        ["tokens", "rate", "firings"].map(|name| value(&results, name)),
        [3.0, 0.0, results.firings as f64 / results.replications as f64]
    );
}
