//! Every kind of measure, on a run that can be followed by hand.

use parapetri::{Simulation, Stopper};

use crate::support::{net, on_every_engine, shipped, statistics, value};

/// Jobs arrive at 2, 4, 6, 8 and 10, and take 3 each. They start at 2, 5 and 8, so the queue has
/// one job during [4, 5), [6, 8) and [8, 10), and two at 10.
const LINE: &str = "place Queue, Done, Passing
    transition Arrive { delay constant(2); out Queue }
    transition Serve { delay constant(3); servers 1; in Queue; out Passing }
    transition Leave { in Passing; out Done }";

#[test]
fn each_measure_has_its_value_from_the_hand_trace() {
    for (formula, expected) in [
        ("mean(#Queue)", Some(0.5)),
        ("mean(2 * #Queue - #Done + 1)", Some(1.3)),
        ("mean(#Queue > 0)", Some(0.5)),
        ("mean(#Queue * #Done)", Some(0.6)),
        ("mean(max(#Queue, #Done))", Some(0.8)),
        ("mean(#Passing > 0)", Some(0.0)),
        ("final(#Queue + 10 * #Done)", Some(22.0)),
        ("first(#Queue == 2)", Some(8.0)),
        ("first(#Queue == 0)", Some(0.0)),
        ("first(#Done == 3)", None),
        ("ever(#Passing > 0)", Some(1.0)),
        ("ever(#Queue > 2)", Some(0.0)),
        ("count(Serve)", Some(2.0)),
        ("throughput(Arrive)", Some(0.5)),
        ("busy(Serve)", Some(0.8)),
        ("wait(Queue)", Some(5.0 / 3.0)),
        ("wait(Done)", None),
        ("500 * count(Serve) + 20 * count(Arrive)", Some(1100.0)),
        ("if(ever(#Done > 1), sqrt(count(Serve) + 7), 0) / 2", Some(1.5)),
        (
            "-2 ^ 2 + 7 % 4 - -7 % 4 + floor(2.5) + ceil(2.5) + abs(-1) + log(exp(2)) + min(3, 1, 2)",
            Some(7.0),
        ),
    ] {
        let results =
            on_every_engine(Simulation::new(&net(LINE)).until(10.0).measure("m", formula));
        let found = results.measures[0].value;
        assert!(
            found.zip(expected).map_or(found == expected, |(a, b)| (a - b).abs() < 1e-12),
            "{formula}: {found:?}"
        );
    }
}

#[test]
fn a_condition_on_a_large_family_follows_every_member() {
    let ring = shipped("ring", &[("queues", 300.0)]);
    let simulation = Simulation::new(&ring)
        .until(30.0)
        .measure("linear", "mean(sum(q in 0..queues - 1: #Queue[q]))")
        .measure("whole", "mean(abs(sum(q in 0..queues - 1: #Queue[q])))")
        .measure("any", "mean(any(q in 0..queues - 1: #Queue[q] > 9))")
        .measure("longest", "mean(max(q in 0..queues - 1: #Queue[q]) > 9)");
    let results = on_every_engine(simulation);
    assert!((value(&results, "linear") - value(&results, "whole")).abs() < 1e-9);
    assert_eq!(value(&results, "any"), value(&results, "longest"));
    assert!((0.05..0.99).contains(&value(&results, "any")));
}

#[test]
fn looking_at_a_run_does_not_change_it() {
    let net = shipped("multiprocessor", &[]);
    // A steady-state run reads the accounts at thousands of times, and a transient one at its end.
    let observed = on_every_engine(Simulation::new(&net).stopper(Stopper::Strict).precision(0.05));
    let unobserved = on_every_engine(Simulation::new(&net).until(observed.time));
    let watched = on_every_engine(
        Simulation::new(&net).until(observed.time).measure("m", "mean(#MemoryQueue[1] > #BusFree)"),
    );
    for part in ["firings", "places", "transitions"] {
        assert_eq!(statistics(&observed)[part], statistics(&unobserved)[part]);
        assert_eq!(statistics(&watched)[part], statistics(&unobserved)[part]);
    }
}

#[test]
fn other_transitions_do_not_disturb_a_transition_s_draws() {
    let run = |before: &str| {
        let net = net(&format!(
            "place P\n {before}\n transition A {{ delay exponential(mean = 1); out P }}"
        ));
        Simulation::new(&net).until(1000.0).run().unwrap().place("P")
    };
    assert_eq!(run(""), run("transition B { delay exponential(mean = 0.2) }"));
    assert_eq!(run(""), run("transition B { delay constant(70.25) }"));
}
