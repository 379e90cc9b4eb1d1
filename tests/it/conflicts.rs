//! Who gets the token: weights, priorities and the three policies.

use parapetri::{Conflict, Engine, Results, RunError, Simulation};

use crate::support::{assert_share, firings, net, on_every_engine, shipped};

const ROUNDS: f64 = 40_000.0;
const POLICIES: [Conflict; 3] = [Conflict::Weighted, Conflict::Trials, Conflict::Maximal];

/// Each firing takes one step and gives its tokens back, so every step is the same conflict anew.
fn contest(places: &str, transitions: &[(&str, &str)], conflict: Conflict) -> Results {
    let mut text = format!("place {places}\n");
    for (name, (inputs, more)) in ["A", "B", "C"].iter().zip(transitions) {
        let outputs: Vec<_> =
            inputs.split(',').map(|arc| arc.split(" weight").next().unwrap()).collect();
        text += &format!(
            "transition {name} {{ delay constant(1); in {inputs}; out {}; {more} }}\n",
            outputs.join(",")
        );
    }
    let simulation = Simulation::new(&net(&text)).until(ROUNDS).conflict(conflict);
    if conflict == Conflict::Weighted {
        on_every_engine(simulation)
    } else {
        simulation.run().unwrap()
    }
}

#[test]
fn at_one_place_every_policy_follows_the_weights() {
    for policy in POLICIES {
        let results = contest(
            "P = 1",
            &[("P weight 3", ""), ("P weight 0.5", "weight 2"), ("P", "weight 4")],
            policy,
        );
        assert_eq!(results.firings as f64, ROUNDS);
        assert_share(firings(&results, "A"), ROUNDS, 3.0 / 8.0);
        assert_share(firings(&results, "B"), ROUNDS, 1.0 / 8.0);
    }
}

#[test]
fn priority_beats_weight_and_weight_zero_goes_last() {
    for policy in POLICIES {
        let results =
            contest("P = 1", &[("P", "weight 1e9"), ("P", "priority 1; weight 0")], policy);
        assert_eq!(firings(&results, "B"), ROUNDS);
        let results = contest(
            "P = 2",
            &[("P", "weight 0"), ("P", "weight 1e-9; servers 1"), ("P weight 0", "")],
            policy,
        );
        assert_eq!(firings(&results, "B"), ROUNDS);
        assert_share(firings(&results, "A"), ROUNDS, 0.5);
    }
}

#[test]
fn the_policies_are_different_models_where_places_are_shared() {
    // B wins alone, or A and C together.
    let line = [("P", ""), ("P, Q", ""), ("Q", "")];
    for (policy, share) in POLICIES.into_iter().zip([1.0 / 3.0, 1.0 / 4.0, 1.0 / 2.0]) {
        let results = contest("P = 1, Q = 1", &line, policy);
        assert_share(firings(&results, "B"), ROUNDS, share);
        assert_eq!(firings(&results, "A"), ROUNDS - firings(&results, "B"));
        assert_eq!(firings(&results, "C"), firings(&results, "A"));
    }
}

#[test]
fn several_tokens_are_drawn_one_by_one_or_as_a_set() {
    // With three tokens, A needing two: the maximal sets are {A, B} and {B, B, B}.
    for (policy, share) in [(Conflict::Weighted, 3.0 / 4.0), (Conflict::Maximal, 1.0 / 2.0)] {
        let results = contest("P = 3", &[("P count 2", ""), ("P", "")], policy);
        assert_share(firings(&results, "A"), ROUNDS, share);
        assert_eq!(2.0 * firings(&results, "A") + firings(&results, "B"), 3.0 * ROUNDS);
    }
}

#[test]
fn branches_are_taken_in_proportion_to_weight() {
    let net = net("place Good, Bad, Other
        transition T { delay constant(1); out Other; branch Good weight 7, Bad count 2 weight 2, Bad count 0, Other weight 0 }");
    let results = on_every_engine(Simulation::new(&net).until(ROUNDS));
    let tokens = |place| results.place(place).unwrap().final_tokens;
    assert_share(tokens("Good"), ROUNDS, 0.7);
    assert_share(tokens("Bad") / 2.0, ROUNDS, 0.2);
    assert_eq!(tokens("Other"), ROUNDS);
}

#[test]
fn inhibitors_keep_their_value_for_the_round() {
    // Both see the other's place full in round 0, though one start would empty it.
    let net = net("place P = 1, Q = 1, Done
        transition Take { delay constant(1); in P }
        transition Blocked { in Q; inhibit P; out Done }
        measure seen = ever(#P == 0 && #Q == 1)
        measure done = first(#Done == 1)");
    let results = on_every_engine(Simulation::new(&net).until(5.0));
    assert_eq!((results.measures[0].value, results.measures[1].value), (Some(1.0), Some(0.0)));
}

#[test]
fn a_policy_that_cannot_finish_says_so() {
    let many = shipped("philosophers", &[("philosophers", 200.0), ("steps", 1.0)]);
    let error = Simulation::new(&many).until(5.0).conflict(Conflict::Maximal).run().unwrap_err();
    assert!(error.to_string().contains("too many maximal sets"), "{error}");

    let stubborn = net("place P = 1, Q = 1
        transition A { in P weight 0, Q }
        transition B { in P, Q weight 0 }");
    let error = Simulation::new(&stubborn).until(1.0).conflict(Conflict::Trials).run().unwrap_err();
    assert!(error.to_string().contains("do not agree"), "{error}");
    assert_eq!(on_every_engine(Simulation::new(&stubborn).until(1.0)).firings, 1);
}

#[test]
fn an_engine_refuses_a_policy_that_it_does_not_have() {
    for (engine, policy) in [(Engine::Seq, Conflict::Trials), (Engine::Tfp, Conflict::Maximal)] {
        let refused = Simulation::new(&shipped("pipe", &[])).engine(engine).conflict(policy).run();
        assert!(matches!(refused, Err(RunError::Options(_))));
    }
}

/// `Early` waits while `High` fires. That enables `Late`, which has the same weight.
#[test]
fn a_bid_that_has_waited_for_a_higher_priority_gains_nothing_by_it() {
    let net = net("firing race
        place Go, Token, Ready
        transition Tick { delay constant(1); out Go, Token }
        transition High { priority 1; in Go; out Ready }
        transition Early { in Token }
        transition Late { in Token, Ready }
        transition Clear { priority -1; in Ready }
        transition Other { delay constant(1); first 0.5; out Token, Ready }");
    let results = Simulation::new(&net).until(10_000.0).run().unwrap();
    assert_share(firings(&results, "Late"), 20_000.0, 0.5);
}
