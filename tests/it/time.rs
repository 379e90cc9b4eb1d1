//! Ties, instants that never end, and runs of extreme length.

use parapetri::{Engine, RunError, Simulation, Stopped};

use crate::support::{SURE, assert_covers, assert_share, firings, net, on_every_engine, value};

#[test]
fn until_includes_what_happens_at_that_time() {
    let source = net("transition Tick { delay constant(0.1) }");
    for (until, count) in [(5.0, 50.0), (4.99999, 49.0), (0.3, 3.0), (0.0, 0.0), (1000.1, 10_001.0)]
    {
        assert_eq!(firings(&on_every_engine(Simulation::new(&source).until(until)), "Tick"), count);
    }
}

#[test]
fn decimal_delays_tie_exactly_also_after_a_random_start() {
    let net = net("place Go = 1, A, B, C, ViaTwo, Direct, Token = 1
        transition Start { delay exponential(mean = 0.05); in Go; out A, C }
        transition First { delay constant(0.1); in A; out B }
        transition Second { delay constant(0.2); in B; out ViaTwo }
        transition Both { delay constant(0.3); in C; out Direct }
        measure apart = ever(#ViaTwo != #Direct)
        measure arrived = final(#ViaTwo)");
    let results = on_every_engine(Simulation::new(&net).until(10.0).replications(500));
    assert_eq!((value(&results, "apart"), value(&results, "arrived")), (0.0, 1.0));
}

#[test]
fn a_constant_that_the_clock_cannot_hold_is_reported() {
    let notes = |last| {
        Simulation::new(&net(&format!("transition T[i in 1..{last}] {{ delay constant(1 / i) }}")))
            .until(1.0)
            .run()
            .unwrap()
            .notes
    };
    assert!(notes(12).is_empty() && notes(30)[0].contains("ties with it may be missed"));
}

#[test]
fn a_loop_in_zero_time_is_an_error_that_names_its_transitions() {
    let circle = "place A, B, Out, Spare = 1
        transition Feed { delay constant(2); in Spare; out A }
        transition There { in A; out B }
        transition Back { in B; out A, Out }
        transition Bystander { in Out }";
    let doubling = "place A = 1\n transition Twice { in A; out A count 2 }";
    let source = "place A\n transition Spring { out A }";
    for (text, names) in [
        (circle, "at time 2: a loop of firings takes no time and does not end: `There`, `Back`;"),
        (doubling, "`Twice`"),
        (source, "`Spring`"),
    ] {
        for engine in [Engine::Seq, Engine::Tfp] {
            let Err(RunError::Fault(cause)) =
                Simulation::new(&net(text)).until(5.0).engine(engine).run()
            else {
                panic!("{text}")
            };
            assert!(cause.contains(names), "{cause}");
        }
    }
}

#[test]
fn a_long_instant_that_ends_is_no_loop() {
    let net = net("place Heap = 300000, Free = 1, Again = 1, Done
        transition Drain { in Heap, Free; out Free }
        transition Retry { in Again; branch Again weight 1000, Done }");
    let simulation = Simulation::new(&net).until(1.0);
    for engine in [Engine::Seq, Engine::Tfp] {
        let results = simulation.clone().engine(engine).run().unwrap();
        assert_eq!(
            (firings(&results, "Drain"), results.place("Done").unwrap().final_tokens),
            (300_000.0, 1.0)
        );
    }
}

#[test]
fn counts_do_not_wrap() {
    let tokens = "place A = 100000000, B\n transition T { delay constant(1); in A; out A, B count 4000000000 }";
    let firings = "place A = 1e12\n transition T { delay exponential(mean = 1); in A }";
    for (text, cause) in [
        (tokens, "place `B` has more than"),
        (firings, "`T` has more than 100000000 firings under way"),
    ] {
        for engine in [Engine::Seq, Engine::Tfp] {
            let error = Simulation::new(&net(text)).until(100.0).engine(engine).run().unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}

#[test]
fn a_dead_net_keeps_its_marking_to_any_time() {
    let net = net(
        "place A = 1, B\n transition T { delay constant(0.5); in A; out B }\n measure b = mean(#B > 0)",
    );
    let results = on_every_engine(Simulation::new(&net).until(1e200));
    assert_eq!(
        (results.stopped, results.death.unwrap().time, value(&results, "b")),
        (Stopped::Dead, 0.5, 1.0)
    );
    assert_eq!(results.place("B").unwrap().mean, 1.0);
}

#[test]
fn the_unit_of_time_does_not_matter() {
    for unit in [1e-15, 1e-6, 1e7, 1e20] {
        let queue = net(&format!(
            "place Queue
             transition Arrive {{ delay exponential(mean = 2 * {unit:e}); out Queue }}
             transition Serve {{ delay constant({unit:e}); servers 1; in Queue }}
             measure wait = wait(Queue)"
        ));
        assert_covers(
            &Simulation::new(&queue).confidence(SURE).precision(0.03).run().unwrap(),
            "wait",
            0.5 * unit,
        );
    }
}

#[test]
#[ignore = "long"]
fn delays_far_apart_and_runs_far_shorter_than_a_delay_are_resolved() {
    let stiff = net("place Up = 1, Down
        transition Fail { delay exponential(mean = 1e7); in Up; out Down }
        transition Repair { delay exponential(mean = 1e-2); in Down; out Up }
        measure down = busy(Repair)");
    assert_covers(
        &on_every_engine(Simulation::new(&stiff).confidence(SURE).precision(0.03)),
        "down",
        1e-9,
    );
    let transient = on_every_engine(Simulation::new(&stiff).until(1e11));
    assert!((firings(&transient, "Fail") - 1e4).abs() < 400.0 && transient.notes.is_empty());

    let many = net("place A = 1e7\n transition T { delay exponential(mean = 1e4); in A }");
    assert_share(firings(&Simulation::new(&many).until(1.0).run().unwrap(), "T"), 1e7, 1e-4);
}

#[test]
fn a_rate_that_grows_with_the_marking_gets_a_finer_clock() {
    let net = net("place N = 1
        transition Step { delay constant(0.1 ^ #N); guard #N < 12; out N }
        measure last = first(#N == 12)");
    assert_eq!(value(&on_every_engine(Simulation::new(&net).until(1.0)), "last"), 0.11111111111);
}

#[test]
fn a_bad_value_at_run_time_names_the_transition() {
    let net =
        net("place A = 2\n transition Use { delay exponential(rate = #A - 1); servers 1; in A }");
    for engine in [Engine::Seq, Engine::Tfp] {
        let error = Simulation::new(&net).until(1e3).engine(engine).run().unwrap_err().to_string();
        assert!(
            error.contains("transition `Use`: the rate of exponential must be above 0, not 0"),
            "{error}"
        );
    }
}
