//! Errors name the option, the measure or the nodes that are to blame.

use parapetri::{Engine, Error, FaultKind, OptionName, RunError, Simulation, Solver, Speedup};

use crate::support::net;

const QUEUE: &str =
    "place Queue = 1 \n transition Serve { delay constant(1); in Queue; out Queue }";

#[test]
fn a_wrong_option_is_named_and_has_the_same_text_as_a_run_error() {
    let steady = || Simulation::new(&net(QUEUE));
    let transient = || steady().until(1.0);
    for (simulation, option, measure) in [
        (steady().until(-1.0), OptionName::Until, None),
        (steady().replications(5), OptionName::Replications, None),
        (steady().steady("count(Serve)"), OptionName::Steady, Some("count(Serve)")),
        (transient().confidence(95.0), OptionName::Confidence, None),
        (transient().grid([2.0]), OptionName::Grid, None),
        (transient().risk(2.0), OptionName::Risk, None),
        (transient().measure("m", "mean(#Nowhere)"), OptionName::Measure, Some("m")),
        (transient().replications(9).distribution("x"), OptionName::Distribution, Some("x")),
        (transient().engine(Engine::Blocks).gpu(true), OptionName::Gpu, None),
    ] {
        let Err(Error::Options(error)) = simulation.try_run() else { panic!("{option:?}") };
        assert_eq!((error.option(), error.measure()), (option, measure));
        assert_eq!(simulation.run().unwrap_err(), RunError::Options(error.to_string()));
    }
    let speedup = Speedup::new(transient()).repeats(0).try_run();
    assert!(matches!(speedup, Err(Error::Options(x)) if x.option() == OptionName::Repeats));
    let solver = Solver::new(&net(QUEUE)).max_states(0);
    assert_eq!(solver.check_options().unwrap_err().option(), OptionName::MaxStates);
}

#[test]
fn a_measure_that_is_named_like_an_option_is_not_spelt_as_one() {
    let simulation = Simulation::new(&net(QUEUE)).measure("until", "count(Serve)").steady("until");
    let Err(Error::Options(error)) = simulation.try_run() else { panic!() };
    let text = error.describe(|option| format!("--{}", option.name()));
    assert!(text.starts_with("`until` has no") && text.contains("use --until for"), "{text}");
}

#[test]
fn a_fault_has_its_time_and_its_nodes() {
    let looping = "place A = 1, B, C \n transition Wait { delay constant(2); in A; out B }
        transition There { in B; out C } \n transition Back { in C; out B }";
    let negative = "place A = 1, B \n transition Wait { delay constant(2); in A; out B }
        transition Bad { delay constant(#A - 1); in B }";
    for (text, kind, transitions) in [
        (looping, FaultKind::TimelessLoop, &["There", "Back"][..]),
        (negative, FaultKind::BadValue, &["Bad"]),
    ] {
        for engine in [Engine::Seq, Engine::Blocks] {
            let simulation = Simulation::new(&net(text)).until(5.0).engine(engine);
            let Err(Error::Fault(fault)) = simulation.try_run() else { panic!("{text}") };
            assert_eq!((fault.kind, fault.time), (kind, Some(2.0)));
            assert_eq!(fault.transitions, transitions);
        }
    }
}
