//! Runs without an end in time, and means over the runs in which something happened.

use parapetri::{Net, Simulation, Solver};

use crate::support::{SURE, assert_covers, net, on_every_engine, value};

/// Both are down after (3 * 0.05 + 1) / (2 * 0.05^2) = 230 on average.
fn pair() -> Net {
    net("firing race \n place Up = 2, Down
        transition Fail { delay exponential(rate = 0.05); servers infinite; in Up; out Down }
        transition Mend { delay exponential(rate = 1); in Down; out Up }
        measure mttf = first(#Down == 2)
        measure down = final(#Down)
        measure surplus = count(Fail) - count(Mend)")
}

#[test]
fn each_replication_ends_at_its_passage() {
    let simulation = Simulation::new(&pair()).until(f64::INFINITY).confidence(SURE);
    let results = simulation.clone().replications(20_000).run().unwrap();
    assert_covers(&results, "mttf", 230.0);
    assert_eq!(["down", "surplus"].map(|name| value(&results, name)), [2.0, 2.0]);
    assert!(
        (results.time / value(&results, "mttf") - 1.0).abs() < 1e-12 && results.notes.is_empty()
    );
    on_every_engine(simulation.replications(30));
    let exact = Solver::new(&pair()).until(f64::INFINITY).solve().unwrap();
    assert!((exact.measure("mttf").unwrap() - 230.0).abs() < 1e-9);
}

#[test]
fn without_a_passage_a_run_ends_when_the_net_is_dead() {
    let net = net("place A = 3, B
        transition T { delay constant(2); servers 1; in A; out B }
        measure moved = final(#B)");
    let results = on_every_engine(Simulation::new(&net).until(f64::INFINITY));
    assert_eq!((results.time, value(&results, "moved"), results.complete), (6.0, 3.0, true));
}

#[test]
fn a_fault_after_the_passage_is_no_part_of_the_run() {
    let net = net("place A = 1, B, C
        transition Reach { delay constant(1000); in A; out B }
        transition Pass { delay constant(1); in B; out C }
        transition Spin { in C; out C }
        measure when = first(#B > 0)");
    let results = Simulation::new(&net).until(f64::INFINITY).run().unwrap();
    assert_eq!(value(&results, "when"), 1000.0);
}

#[test]
fn a_mean_over_censored_runs_says_what_it_is() {
    let simulated = Simulation::new(&pair()).until(50.0).replications(100).run().unwrap().notes;
    let solved = Solver::new(&pair()).until(50.0).solve().unwrap().notes;
    for notes in [simulated, solved] {
        assert!(notes[0].contains("`mttf`") && notes[0].contains("--until inf"), "{notes:?}");
    }
}

#[test]
fn a_passage_with_an_infinite_mean_gets_no_interval() {
    let net = net("place Up = 1, Down
        transition Fail { delay pareto(shape = 0.95, scale = 1); in Up; out Down }
        measure mttf = first(#Down > 0)");
    let results = Simulation::new(&net).until(f64::INFINITY).replications(200).run().unwrap();
    assert!(!results.complete && results.measures[0].interval.is_none());
}
