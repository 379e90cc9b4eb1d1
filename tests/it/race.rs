//! The `race` rule: timers, memory, immediate transitions, and published benchmarks.

use parapetri::{Engine, Net, RunError, Simulation, Stopped};

use crate::support::{
    SURE, assert_covers, assert_share, firings, net, on_every_engine, shipped, value,
};

const RUNS: f64 = 20_000.0;

fn race(text: &str) -> Net {
    net(&format!("firing race\n{text}"))
}

/// In how many of many replications a transition fires.
fn wins(text: &str, transition: &str) -> f64 {
    let simulation = Simulation::new(&race(text)).until(100.0);
    on_every_engine(simulation.clone().replications(100));
    firings(&simulation.replications(RUNS as u64).run().unwrap(), transition) * RUNS
}

fn first(text: &str, condition: &str) -> f64 {
    value(
        &on_every_engine(
            Simulation::new(&race(text)).until(100.0).measure("m", format!("first({condition})")),
        ),
        "m",
    )
}

#[test]
fn a_constant_beats_an_exponential_of_the_same_mean_once_in_e() {
    let text = "place P = 1\n transition Fixed { delay constant(6); in P }\n transition Random { delay exponential(mean = 6); in P }";
    assert_share(wins(text, "Fixed"), RUNS, (-1.0f64).exp());
}

#[test]
fn an_inhibited_timer_starts_again_unless_it_ages() {
    for (clause, time) in [
        ("", 14.0),
        ("memory age", 13.0),
        ("first 0.5", 0.5),
        ("first 2; memory age", 5.0),
        ("memory resample", 14.0),
    ] {
        let text = format!(
            "place P = 1, Go = 1, Block, Done
             transition Work {{ delay constant(10); in P; inhibit Block; out Done; {clause} }}
             transition On {{ delay constant(1); in Go; out Block }}
             transition Off {{ delay constant(3); in Block }}"
        );
        assert_eq!(first(&text, "#Done > 0"), time, "{clause}");
    }
}

#[test]
fn a_timer_survives_other_firings_unless_it_resamples_or_redraws() {
    for (clause, time) in [("", 10.0), ("memory resample", 9.0), ("memory redraw", 5.0)] {
        let text = format!(
            "place P = 1, Go = 1, Fast, Done
             transition Work {{ delay constant(10 / (1 + #Fast)); in P; out Done; {clause} }}
             transition Help {{ delay constant(4); in Go; out Fast }}"
        );
        assert_eq!(first(&text, "#Done > 0"), time, "{clause}");
    }
}

#[test]
fn the_newest_timer_is_dropped_when_the_degree_falls() {
    let text = "place P = 1, Second = 1, Thief = 1, Done
        transition Work { delay constant(10); servers infinite; in P; out Done }
        transition Add { delay constant(3); in Second; out P }
        transition Steal { delay constant(5); in Thief, P }";
    assert_eq!(first(text, "#Done > 0"), 10.0);
}

#[test]
fn timers_are_judged_on_the_new_marking_alone() {
    // Borrow takes the token and gives it back in one step, so Work's timer never sees it gone.
    let text = "place P = 1, Done
        transition Work { delay constant(10); in P; out Done }
        transition Borrow { delay constant(3); in P; out P }";
    assert_eq!(first(text, "#Done > 0"), 10.0);
}

#[test]
#[ignore = "long"]
fn a_rate_follows_the_marking_at_once() {
    let source = race(
        "place A = 1, NotA
        transition Off { delay constant(1); in A; out NotA }
        transition On { delay constant(1); in NotA; out A }
        transition Source { delay exponential(rate = 2 * #A) }
        measure rate = throughput(Source)
        measure running = busy(Source)",
    );
    let results = on_every_engine(Simulation::new(&source).confidence(SURE).steady("rate"));
    assert_covers(&results, "rate", 1.0);
    assert!((value(&results, "running") - 0.5).abs() < 1e-3);
}

#[test]
fn servers_give_the_erlang_delay_and_the_poisson_number() {
    let queue = |servers: &str, service: &str| {
        let net = race(&format!(
            "place Jobs
             transition Arrive {{ delay exponential(rate = 1); out Jobs }}
             transition Serve {{ delay {service}; servers {servers}; in Jobs }}"
        ));
        on_every_engine(
            Simulation::new(&net).confidence(SURE).precision(0.03).steady("mean(#Jobs)"),
        )
    };
    assert_covers(&queue("2", "exponential(mean = 1)"), "mean(#Jobs)", 4.0 / 3.0);
    assert_covers(&queue("1", "constant(0.5)"), "mean(#Jobs)", 0.75);
    assert_covers(&queue("infinite", "uniform(1, 7)"), "mean(#Jobs)", 4.0);
    assert_covers(&queue("infinite", "exponential(mean = 4)"), "mean(#Jobs)", 4.0);
}

#[test]
fn immediate_transitions_go_before_timed_ones_that_are_due() {
    let text = "place Go = 1, Signal, Prize = 1
        transition Start { delay constant(1); priority 1; in Go; out Signal }
        transition Timed { delay constant(1); priority 0; in Prize }
        transition Immediate { priority -5; in Signal, Prize }";
    assert_eq!(wins(text, "Immediate"), RUNS);
}

#[test]
fn weights_are_not_multiplied_by_the_degree() {
    for delay in ["constant(0)", "constant(1)"] {
        let text = format!(
            "place Many = 50, Lock
             transition A {{ delay {delay}; servers infinite; in Many; inhibit Lock; out Lock }}
             transition B {{ delay {delay}; weight 3; inhibit Lock; out Lock }}"
        );
        assert_share(wins(&text, "A"), RUNS, 0.25);
    }
}

#[test]
fn confusion_is_settled_one_firing_at_a_time() {
    // Late can compete for Q only if Early goes first, which it does with 1/3; it then wins with 3/5.
    let text = "place P = 1, Q = 1, R
        transition Early { in P; out R }
        transition Rival { weight 2; in Q }
        transition Late { weight 3; in R, Q }";
    assert_share(wins(text, "Late"), RUNS, 1.0 / 3.0 * 3.0 / 5.0);
}

/// Roy's figure 1d.
#[test]
fn of_two_transitions_that_inhibit_each_other_only_one_fires() {
    let text = "place A = 1, B = 1, GotA, GotB
        transition Left { delay constant(1); in A; inhibit GotB; out GotA }
        transition Right { delay constant(1); weight 3; in B; inhibit GotA; out GotB }";
    assert_share(wins(text, "Left"), RUNS, 0.25);
    assert_eq!((wins(text, "Left") + wins(text, "Right")).round(), RUNS);
}

#[test]
fn counts_are_read_before_the_firing_under_both_rules() {
    for rule in ["hold", "race"] {
        let net = net(&format!(
            "firing {rule}\n place A = 5, B = 2, Once = 1
             transition Swap {{ delay constant(1); in Once, A count #A, B count #B; out A count #B, B count 10 * #A }}"
        ));
        let results = on_every_engine(Simulation::new(&net).until(2.0));
        assert_eq!(["A", "B"].map(|place| results.place(place).unwrap().final_tokens), [2.0, 50.0]);
        assert_eq!(results.place("A").unwrap().mean, if rule == "race" { 3.5 } else { 1.0 });
    }
}

#[test]
fn first_and_ever_see_every_marking() {
    let text = "place A = 1, B, C\n transition One { delay constant(2); in A; out B }\n transition Two { in B; out C }";
    assert_eq!(first(text, "#B > 0"), 2.0);
}

#[test]
fn a_run_can_end_itself() {
    for (clause, statement) in [("stop after 3", ""), ("", "stop when #P >= 3")] {
        let net = race(&format!(
            "place P\n transition T {{ delay constant(2); out P; {clause} }}\n transition U {{ delay constant(7) }}\n {statement}"
        ));
        let results = on_every_engine(Simulation::new(&net).until(12.0));
        assert_eq!(
            (results.stopped, results.firings, results.death.unwrap().time),
            (Stopped::Dead, 3, 6.0)
        );
        assert_eq!(results.transition("U").unwrap().busy, 0.5);
    }
}

#[test]
fn a_loop_of_immediate_transitions_is_named() {
    let net =
        race("place A = 1, B\n transition There { in A; out B }\n transition Back { in B; out A }");
    for engine in [Engine::Seq, Engine::Tfp] {
        let Err(RunError::Fault(cause)) = Simulation::new(&net).until(1.0).engine(engine).run()
        else {
            panic!()
        };
        assert!(cause.contains("`There`, `Back`"), "{cause}");
    }
}

#[test]
fn blocks_exchange_deposits_and_take_risks() {
    let simulation =
        Simulation::new(&shipped("torus", &[("side", 4.0)])).until(500.0).engine(Engine::Tfp);
    let results = simulation.clone().run().unwrap();
    assert_eq!(
        (results.net().places().len(), results.net().transitions().len()),
        (16 * 12, 16 * 9)
    );
    let counts = results.protocol.unwrap();
    assert!(counts.processes >= 16 && counts.deposit > 1000 && counts.request == 0, "{counts:?}");
    let ring = parapetri::Reader::new()
        .firing(parapetri::Firing::Race)
        .set("queues", 20.0)
        .read("nets/ring.ppn")
        .unwrap();
    on_every_engine(Simulation::new(&ring).until(200.0).risk(0.5));
    assert!(
        Simulation::new(&ring)
            .until(200.0)
            .risk(0.5)
            .engine(Engine::Tfp)
            .run()
            .unwrap()
            .protocol
            .unwrap()
            .retries
            > 0
    );
}

#[test]
fn an_asset_fails_three_and_a_half_times_in_a_century() {
    let results = Simulation::new(&shipped("repair", &[]))
        .until(100.0)
        .replications(200_000)
        .confidence(SURE)
        .run();
    assert_covers(&results.unwrap(), "failures", 3.5);
}

#[test]
fn a_bridge_that_is_inspected_more_often_is_poor_less_often() {
    let poor = |gap| {
        let simulation = Simulation::new(&shipped("bridge", &[("inspection_gap", gap)]))
            .until(100.0)
            .replications(20_000);
        simulation.run().unwrap().measure("time_in_poor_condition").unwrap().interval.unwrap()
    };
    assert!(poor(3.0).1 < poor(30.0).0);
}

/// The values are those of the Quantitative Verification Benchmark Set.
#[test]
fn the_benchmarks_have_their_published_values() {
    for (name, param, measure, truth) in [
        ("kanban", ("cards", 1.0), "throughput", 0.0925846346),
        ("kanban", ("cards", 5.0), "throughput", 0.3071247593),
        ("fms", ("parts", 1.0), "productivity", 13.85312834),
        ("fms", ("parts", 2.0), "productivity", 29.1546988),
        ("polling", ("stations", 3.0), "waiting", 0.1308020366),
        ("polling", ("stations", 7.0), "waiting", 0.1451167346),
    ] {
        let precision = if name == "polling" { 0.03 } else { 0.01 };
        assert_covers(
            &Simulation::new(&shipped(name, &[param]))
                .confidence(SURE)
                .precision(precision)
                .run()
                .unwrap(),
            measure,
            truth,
        );
    }
}

#[test]
fn the_firing_that_ends_a_run_starts_no_timers() {
    for (condition, clause) in [("stop when #B > 1", ""), ("", "stop after 1")] {
        let text = format!(
            "firing race \n place A = 1, B \n {condition}
             transition T {{ delay constant(1); in A; out B count 1e8; {clause} }}
             transition U {{ delay uniform(1, 2); servers infinite; in B }}"
        );
        let results = Simulation::new(&net(&text)).until(10.0).run().unwrap();
        assert_eq!((results.firings, results.death.map(|death| death.time)), (1, Some(1.0)));
    }
}

/// Its branch gives back to its input place, so it is judged once before its own prompt.
#[test]
fn a_spent_timer_does_not_bid_again() {
    let text = "firing race \n place P = 5, W = 1
        transition T { delay exponential(mean = 1); servers 2; weight #W; in P count 2; branch P }";
    let results = Simulation::new(&net(text)).until(1000.0).run().unwrap();
    let times = Vec::from_iter(results.trace(1).unwrap().map(|event| event.unwrap().time));
    assert!(times.len() == 4 && times.is_sorted_by(|a, b| a < b), "{times:?}");
}
