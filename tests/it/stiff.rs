//! Nets whose delays are too far apart, or whose runs are too long, for a clock of 63 bits.

use parapetri::{Compilation, Engine, Net, Results, Simulation, Stopper};

use crate::support::{SURE, assert_covers, firings, net, statistics, value};

fn repairable(rule: &str, wear: &str, repair: &str) -> Net {
    net(&format!(
        "firing {rule} \n place Up = 1, Down
        transition Fail {{ delay {wear}; in Up; out Down }}
        transition Mend {{ delay {repair}; in Down; out Up }}
        measure down = mean(#Down) \n measure is_down = mean(#Down > 0)"
    ))
}

/// The share of time under repair is the mean repair over the mean cycle.
#[test]
fn delays_15_and_24_orders_apart_give_the_right_steady_state() {
    for (rule, wear, repair, truth) in [
        ("race", "exponential(rate = 1e-9)", "exponential(rate = 1e6)", 1e-15),
        ("race", "uniform(0, 2e12)", "erlang(k = 2, mean = 1e-12)", 1e-24),
        ("hold", "erlang(k = 3, mean = 1e9)", "constant(2e-6)", 2e-15),
    ] {
        let net = repairable(rule, wear, repair);
        let (measure, formula) = match rule {
            "race" => ("is_down", "mean(#Up)"),
            _ => ("other", "busy(Mend)"),
        };
        for stopper in [Stopper::Chains, Stopper::Strict] {
            let simulation = Simulation::new(&net).measure("other", formula).steady(measure);
            let results = simulation.stopper(stopper).confidence(SURE).run().unwrap();
            assert!(results.complete, "{:?}", results.notes);
            assert_covers(&results, measure, truth);
        }
    }
}

#[test]
fn replications_of_a_stiff_net_are_right_on_any_number_of_threads() {
    let net = repairable("race", "exponential(rate = 1e-9)", "exponential(rate = 1e6)");
    let simulation = Simulation::new(&net).until(1e12).replications(200).confidence(SURE);
    let results = simulation.clone().threads(1).run().unwrap();
    assert!(results.complete, "{:?}", results.notes);
    assert_covers(&results, "down", 1e-15);
    assert_covers(&results, "is_down", 1e-15);
    assert_eq!(statistics(&simulation.threads(3).run().unwrap()), statistics(&results));
}

#[test]
fn an_engine_without_the_long_clock_gives_no_interval_and_names_the_one_with_it() {
    let net = repairable("hold", "exponential(mean = 1e8)", "exponential(mean = 1e-7)");
    for simulation in [Simulation::new(&net), Simulation::new(&net).until(1e11).replications(20)] {
        let results = simulation.measure("x", "busy(Mend)").engine(Engine::Tfp).run().unwrap();
        assert!(!results.complete && results.measure("x").unwrap().interval.is_none());
        let names_it = |note: &String| note.contains("distort") && note.contains("`seq`");
        assert!(results.notes.iter().any(names_it), "{:?}", results.notes);
    }
    let net = repairable("race", "exponential(mean = 1e8)", "exponential(mean = 1e-7)");
    let error = Simulation::new(&net).until(1e11).engine(Engine::Tfp).run().unwrap_err();
    assert!(error.to_string().contains("`seq`"), "{error}");
}

/// Every kind of timer, more of them than the kernel's slots hold, and no ties.
const RACE: &str = "firing race \n place A = 40, B, C, Open = 1, Shut
    transition Think { delay weibull(shape = 2, scale = 30); servers infinite; memory age; in A; inhibit Shut; out B }
    transition Work { delay exponential(rate = 0.2 * #B + #Open); in B; out C }
    transition Quit { delay lognormal(mu = 1, sigma = 0.5); servers 3; in B; out A }
    transition Pool { delay exponential(mean = 6); servers infinite; memory age; in C; inhibit Shut; out A }
    transition Redo { delay uniform(0, 9 + #B); memory redraw; in C; out A }
    transition Close { delay cyclic(period = 7, phase = 2); in Open; out Shut }
    transition Reopen { delay gamma(shape = 2, scale = 0.6); in Shut; out Open }";
const HOLD: &str = "firing hold \n place A = 40, B, C, D
    transition Think { delay weibull(shape = 2, scale = 30); in A; branch B, C }
    transition Work { delay exponential(rate = 0.3 + 0.1 * #C); servers 2; in B; out D }
    transition Wait { delay discrete(1: 0.5, 9: 0.5); servers 1; in C; out D }
    transition Back { delay constant(2.5); in D; out A }";

/// A part of its own with one very short delay changes the clock, but no draw of the rest.
#[test]
fn a_run_on_the_long_clock_is_the_run_on_the_usual_one() {
    for text in [RACE, HOLD] {
        let run = |short: f64, adapt: fn(Simulation) -> Simulation| -> Results {
            let net = net(&format!(
                "{text} \n place Once = 1 \n transition Blink {{ delay uniform(0, {short}); in Once }}
                measure long = mean(#B > 1) \n measure soon = first(#C == 5) \n measure b = wait(B)"
            ));
            adapt(Simulation::new(&net).until(3000.0)).run().unwrap()
        };
        let usual = run(0.01, |x| x);
        // The other delays then sometimes fit into 63 bits, or never.
        for short in [2e-13, 1e-20] {
            let long = run(short, |x| x);
            assert!(long.reason.as_ref().unwrap().contains("long clock"));
            let mut pairs = Vec::from_iter(
                ["long", "soon", "b"].map(|name| (value(&long, name), value(&usual, name))),
            );
            for name in usual.net().transitions().filter(|&name| name != "Blink") {
                assert!(firings(&usual, name) > 20.0, "{name}");
                assert_eq!(firings(&long, name), firings(&usual, name), "{name} at {short}");
                let [found, expected] = [&long, &usual].map(|x| x.transition(name).unwrap().busy);
                pairs.push((found, expected));
            }
            for (found, expected) in pairs {
                assert!(
                    (found - expected).abs() <= 1e-5 * expected,
                    "{found} {expected} at {short}"
                );
            }
            let stopping = run(short, |x| x.grid([0.0, 1.0, 77.7, 1234.0]));
            let interpreted = run(short, |x| x.compilation(Compilation::Never));
            for other in [stopping, interpreted] {
                for key in ["measures", "places", "transitions"] {
                    assert_eq!(statistics(&other)[key], statistics(&long)[key]);
                }
            }
            let times = |results: &Results| -> Vec<f64> {
                let events = results.trace(1).unwrap().map(Result::unwrap);
                events.filter(|event| event.transition != "Blink").map(|x| x.time).collect()
            };
            let (found, expected) = (times(&long), times(&usual));
            assert_eq!(found.len(), expected.len());
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }
}

#[test]
fn long_decimal_constants_still_tie_and_a_death_has_its_time() {
    let net = net("place A = 1, B, C, D = 1, E, Once = 1
        transition One { delay constant(0.1e12); in A; out B }
        transition Two { delay constant(0.2e12); in B; out C }
        transition Three { delay constant(0.3e12); in D; out E }
        transition Blink { delay constant(1e-9); in Once }
        measure apart = ever(#C != #E) \n measure both = final(#C + #E) \n measure blink = busy(Blink)");
    let results = Simulation::new(&net).until(0.3e12).run().unwrap();
    assert_eq!((value(&results, "apart"), value(&results, "both")), (0.0, 2.0));
    assert!((value(&results, "blink") * 0.3e21 - 1.0).abs() < 1e-12);
    assert_eq!(results.death.unwrap().time, 0.3e12);
}

/// The mean time to the third failure, at which the run must end before the repair does.
#[test]
fn a_first_passage_ends_a_stiff_run_in_its_own_instant() {
    let net = net("firing race \n place Up = 1, Down, Failures
        transition Fail { delay exponential(mean = 1e12); in Up; out Down, Failures }
        transition Mend { delay constant(1e-6); in Down; out Up }
        measure third = first(#Failures == 3) \n measure repairs = count(Mend)");
    let simulation = Simulation::new(&net).until(f64::INFINITY).replications(4000);
    let results = simulation.confidence(SURE).run().unwrap();
    assert!(results.complete, "{:?}", results.notes);
    assert_covers(&results, "third", 3e12);
    assert_eq!(value(&results, "repairs"), 2.0);
}
