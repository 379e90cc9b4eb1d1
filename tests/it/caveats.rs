//! Figures that would mislead: traps in a net, the limits of the clock and of counts, and options
//! without effect.

use parapetri::{Check, Dialect, Firing, Reader, Simulation, Solver, WarningKind};

use crate::support::{SURE, assert_covers, net, on_every_engine, value};

/// The traps that `check` lists, which `run` must note too.
fn traps(reader: &Reader, text: &str) -> Vec<WarningKind> {
    let net = reader.parse(text).unwrap();
    let notes = Simulation::new(&net).until(0.0).run().unwrap().notes;
    let warnings = Check::new(&net).run().warnings.into_iter();
    warnings.filter(|warning| notes.contains(&warning.text)).map(|warning| warning.kind).collect()
}

#[test]
fn a_net_that_looks_written_for_race_is_warned_of_unless_it_names_a_rule() {
    let decay = "place A = 9 \n transition T { delay exponential(rate = #A); in A }";
    let rivals = "place Up = 1
        transition Fail { delay exponential(mean = 50); in Up }
        transition Retire { delay constant(9); in Up }";
    for text in [decay, rivals] {
        assert_eq!(traps(&Reader::new(), text), [WarningKind::UnstatedRule]);
        assert_eq!(traps(&Reader::new(), &format!("firing hold \n {text}")), []);
        assert_eq!(traps(&Reader::new().firing(Firing::Race), text), []);
    }
}

#[test]
fn a_time_out_that_turns_a_queue_round_is_warned_of() {
    let text = |patience: &str| {
        format!(
            "firing race \n place Queue = 5
             transition Serve {{ delay exponential(mean = 1); in Queue }}
             transition Leave {{ delay {patience}; servers infinite; in Queue }}"
        )
    };
    assert_eq!(traps(&Reader::new(), &text("constant(3)")), [WarningKind::LastComeFirstServed]);
    assert_eq!(traps(&Reader::new(), &text("exponential(mean = 3)")), []);
    let one_timer = text("constant(3); drop oldest").replace("servers infinite; ", "");
    assert_eq!(traps(&Reader::new(), &one_timer), [WarningKind::OneTimer]);
}

#[test]
fn no_shipped_net_has_a_trap() {
    let files = glob::glob(concat!(env!("CARGO_MANIFEST_DIR"), "/nets/*.ppn")).unwrap();
    let notes = files.map(|path| {
        let net = Reader::new().read(path.unwrap()).unwrap();
        Simulation::new(&net).until(0.0).run().unwrap().notes
    });
    let notes = Vec::from_iter(notes);
    let is_trap = |note: &String| note.contains("looks written") || note.contains("newest timer");
    assert!(notes.len() > 15 && !notes.iter().flatten().any(is_trap), "{notes:?}");
}

#[test]
fn a_wait_is_flagged_while_tokens_that_are_still_present_inflate_it() {
    let net = net("firing race \n place Hotel
        transition Come { delay exponential(rate = 3); out Hotel }
        transition Go { delay constant(4); servers infinite; in Hotel }
        measure stay = wait(Hotel)");
    let run = |until| Simulation::new(&net).until(until).replications(100).run().unwrap();
    assert!(run(9.0).notes[0].contains("inflate `stay`"));
    assert!(run(900.0).notes.is_empty() && (value(&run(900.0), "stay") - 4.0).abs() < 0.02);
}

#[test]
fn a_measure_that_chance_cannot_reach_is_exact() {
    let net = net("firing race \n place On = 1, Off
        transition Stop { delay constant(1); in On; out Off }
        transition Go { delay constant(3); in Off; out On }
        transition Noise { delay exponential(mean = 1) }
        measure on = mean(#On)");
    let results = Simulation::new(&net).until(400.0).replications(10).run().unwrap();
    assert_eq!(results.measures[0].interval, Some((0.25, 0.25)));
}

#[test]
fn infinite_servers_count_beyond_32_bits() {
    let net = net("firing race \n place Atoms = 3e10
        transition Decay { delay exponential(rate = 1e-8); servers infinite; in Atoms }
        measure decays = count(Decay)");
    let simulation = Simulation::new(&net).until(1.0).replications(40).confidence(SURE);
    assert_covers(&on_every_engine(simulation), "decays", 300.0);
}

#[test]
fn a_rate_of_0_switches_a_transition_off() {
    for rule in ["hold", "race"] {
        let net = net(&format!(
            "firing {rule} \n place A = 1
             transition Never {{ delay exponential(rate = 0); in A }}
             measure left = mean(#A)"
        ));
        assert_eq!(value(&on_every_engine(Simulation::new(&net).until(9.0)), "left"), 1.0);
        assert_eq!(Solver::new(&net).solve().unwrap().measure("left"), Some(1.0));
    }
}

#[test]
fn a_definition_takes_values_of_the_marking_and_of_the_run() {
    let net = net("let twice(x) = 2 * x
        let shifted(x, i) = twice(x + i) + sum(x in 1..2: x)
        let average(x) = mean(x)
        place P[i in 1..2] = 10 * i
        measure a = final(sum(i in 1..2: shifted(#P[i], 100)))
        measure b = twice(average(#P[1]))");
    let results = Simulation::new(&net).until(1.0).run().unwrap();
    assert_eq!(["a", "b"].map(|name| value(&results, name)), [223.0 + 243.0, 20.0]);
    let error = Reader::new().parse("let f(x) = x \n place A \n place B = f(#A)").unwrap_err();
    assert!(error.to_string().contains("cannot read the marking"));
}

#[test]
fn independent_immediate_transitions_are_solved_without_all_their_orders() {
    let net = net("firing race \n place Go = 1, A[i in 1..40], B[i in 1..40], C[i in 1..40]
        transition Fork { delay exponential(mean = 1); in Go; out A[i in 1..40] }
        transition First[i in 1..40] { in A[i]; out B[i] }
        transition Second[i in 1..40] { in B[i]; out C[i] }
        transition Join { delay exponential(mean = 3); in C[i in 1..40]; out Go }
        measure rate = throughput(Second[7])");
    let solution = Solver::new(&net).max_states(100).solve().unwrap();
    assert!(solution.states == 2 && (solution.measure("rate").unwrap() - 0.25).abs() < 1e-14);
}

#[test]
fn settings_that_a_file_has_no_use_for_are_noticed() {
    let reader = Reader::new().delay("constant(1)").dialect(Dialect::Prom);
    let notices = |text| reader.parse(text).unwrap().notices().to_vec();
    let both = notices("transition T { delay constant(2) }");
    assert!(both[0].contains("--delay") && both[1].contains("--dialect"));
    assert_eq!(notices("transition T { }"), both[1..]);
}
