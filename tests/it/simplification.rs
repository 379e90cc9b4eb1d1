//! Places that a simulation does not check change no figure.

use parapetri::{Check, Engine, Simulation};

use crate::agreement::{assert_matches, for_nets};
use crate::support::random_net::{Arc, Delay, Dice, RandomNet};
use crate::support::{in_lockstep, net, on_every_engine, shipped};

/// Adds pools, copies of places and complements of places, of which some hold transitions back.
fn with_more_places(seed: u64) -> RandomNet {
    let (mut net, dice) = (RandomNet::new(seed, seed.is_multiple_of(2)), &mut Dice::new(!seed));
    for _ in 0..1 + dice.below(3) {
        let (place, other, kind) = (net.tokens.len(), dice.below(net.tokens.len()), dice.below(4));
        net.tokens.push(if kind == 2 {
            net.tokens[other] + dice.below(2) as u64
        } else {
            dice.pick(&[1, 2, 3, 9])
        });
        let users = [0, 1].map(|_| dice.below(net.transitions.len()));
        let copies = |arcs: &[Arc]| {
            Vec::from_iter(arcs.iter().filter(|arc| arc.place == other).map(|&arc| Arc {
                place,
                weight: 1.0,
                ..arc
            }))
        };
        for (number, transition) in net.transitions.iter_mut().enumerate() {
            let pool =
                vec![Arc { place, count: 1 + dice.below(2) as u64, counted_by: None, weight: 1.0 }];
            let (inputs, outputs) = match kind {
                2 => (copies(&transition.inputs), copies(&transition.outputs)),
                3 => (copies(&transition.outputs), copies(&transition.inputs)),
                _ if users[..=kind].contains(&number) => (pool.clone(), pool),
                _ => continue,
            };
            transition.inputs.extend(inputs);
            transition.outputs.extend(outputs);
        }
    }
    net
}

#[test]
#[ignore = "long"]
fn random_nets_with_needless_places_have_the_runs_of_the_reference() {
    let mut simplified = 0;
    for_nets(0..5000, with_more_places, |seed, simulation, expected, context| {
        let results = simulation.clone().engine(Engine::Seq).run().unwrap();
        assert_matches(&results, expected, context);
        if !Check::new(results.net()).run().needless_places.is_empty() {
            simplified += 1;
            let other = if seed % 3 == 0 {
                in_lockstep(simulation)
            } else {
                simulation.engine(Engine::Blocks).threads(2).grain(4).run().ok()
            };
            other.iter().for_each(|results| assert_matches(results, expected, context));
        }
    });
    assert!(simplified > 1000, "{simplified}");
}

/// Each of the first transitions gets an immediate stage after it, which nothing else touches.
fn with_stages(seed: u64) -> RandomNet {
    let mut net = RandomNet::new(seed, false);
    for number in (0..net.transitions.len().min(4)).chain([0]) {
        let own = vec![Arc { place: net.tokens.len(), count: 1, counted_by: None, weight: 1.0 }];
        let mut stage = net.transitions[number].clone();
        (net.transitions[number].outputs, net.transitions[number].branches) =
            (own.clone(), Vec::new());
        (stage.inputs, stage.inhibitors, stage.delay) = (own, Vec::new(), Delay::Constant(0.0));
        (stage.servers, stage.guard, stage.weighed_by) = (None, None, None);
        net.tokens.push(seed % 3);
        net.transitions.push(stage);
    }
    net
}

#[test]
fn immediate_stages_keep_the_runs_of_the_reference() {
    for_nets(0..5000, with_stages, |seed, simulation, expected, context| {
        let engine = if seed % 4 == 0 { Engine::Blocks } else { Engine::Seq };
        assert_matches(
            &simulation.engine(engine).threads(2).grain(6).run().unwrap(),
            expected,
            context,
        );
    });
}

#[test]
fn the_free_places_of_the_central_server_keep_their_figures() {
    let results = on_every_engine(Simulation::new(&shipped("central-server", &[])).until(500.0));
    let (free, cpu) = (results.place("CpuFree").unwrap(), results.transition("Cpu").unwrap());
    assert!((free.mean + cpu.busy - 1.0).abs() < 1e-12 && free.wait.is_some());
}

#[test]
fn the_protocol_asks_every_place_as_written() {
    let requests = |clauses: &str| {
        let text =
            format!("place Job = 1, Free = 1 \n transition T {{ delay constant(1); {clauses} }}");
        let results =
            Simulation::new(&net(&text)).engine(Engine::Tfp).shortcuts(false).until(100.0).run();
        results.unwrap().protocol.unwrap().request
    };
    assert!(
        requests("in Job, Free; out Job, Free") >= requests("servers 1; in Job; out Job") + 100
    );
}
