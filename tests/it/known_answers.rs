//! Values from queueing theory and exact solvers, and small cases that are easy to get wrong.

use std::collections::BTreeSet;

use parapetri::{Engine, Net, Simulation, Stopped, Stopper};

use crate::support::{
    CONFLICT_SETS, SURE, assert_covers, firings, net, on_every_engine, shipped, statistics, value,
};

fn steady(net: &Net) -> Simulation {
    Simulation::new(net).confidence(SURE)
}

#[test]
fn the_central_server_matches_mean_value_analysis() {
    for (jobs, disks, throughput, wait) in [
        (8.0, 2.0, 0.9564502, 4.092785),
        (1.0, 2.0, 0.4285714, 0.0),
        (8.0, 1.0, 0.8888889, 3.5),
        (8.0, 8.0, 0.9948585, 4.767443),
    ] {
        let results =
            steady(&shipped("central-server", &[("jobs", jobs), ("disks", disks)])).run().unwrap();
        assert_eq!(results.stopped, Stopped::Precision);
        assert_covers(&results, "cpu_throughput", throughput);
        match results.measure("cpu_wait").unwrap().interval.unwrap() {
            // The run cannot know that a wait is impossible rather than rare.
            (low, high) if wait == 0.0 => assert!(low == 0.0 && high < 1e-4),
            _ => assert_covers(&results, "cpu_wait", wait),
        }
    }
}

#[test]
fn the_multiprocessor_matches_its_markov_chain() {
    for (processors, rate) in [(8.0, 0.3802126), (1.0, 0.0625)] {
        let simulation = steady(&shipped("multiprocessor", &[("processors", processors)]));
        assert_covers(&simulation.run().unwrap(), "request_rate", rate);
        assert_covers(&on_every_engine(simulation.stopper(Stopper::Strict)), "request_rate", rate);
    }
}

#[test]
fn the_pipe_finishes_one_instruction_in_each_cycle() {
    let results = on_every_engine(steady(&shipped("pipe", &[])));
    assert_eq!((results.stopped, value(&results, "throughput")), (Stopped::Precision, 1.0));
}

#[test]
fn rings_and_meshes_have_the_product_form_throughput() {
    for (name, param, queues) in [
        ("ring", ("queues", 3.0), 3.0),
        ("ring", ("queues", 20.0), 20.0),
        ("mesh", ("side", 4.0), 16.0),
    ] {
        let results = steady(&shipped(name, &[param])).run().unwrap();
        assert_covers(&results, "throughput", 2.0 * queues / (3.0 * queues - 1.0));
    }
}

#[test]
fn the_open_nets_are_stable_and_pass_on_what_arrives() {
    for name in ["db-all-at-once", "db-one-at-a-time"] {
        let results = steady(&shipped(name, &[])).precision(0.04).run().unwrap();
        assert_eq!((results.stopped, results.notes.len()), (Stopped::Precision, 0));
        assert_covers(&results, "commit_rate", 0.5);
    }
    // One user, and a channel that is never the limit: a message of three frames every 50.
    let results = steady(&shipped("comm-channel", &[("users", 1.0), ("message_gap", 50.0)]))
        .steady("frame_rate")
        .run();
    assert_covers(&results.unwrap(), "frame_rate", 0.06);
}

#[test]
#[ignore = "long"]
fn two_philosophers_are_a_repair_shop_with_two_machines() {
    // None, one or two are hungry with chances 1 : 2 : 2, so the forks are in use 4/5 of the time.
    let results = on_every_engine(steady(&shipped("philosophers", &[("philosophers", 2.0)])));
    assert_covers(&results, "meal_rate", 0.4);
}

#[test]
fn the_lattice_has_the_published_size_and_slows_down_as_it_grows() {
    let small = shipped("lattice-boltzmann", &[]);
    assert_eq!((small.places().len(), small.transitions().len()), (324, 216));
    let interval = |net: &Net| {
        let results = steady(net).precision(0.005).run().unwrap();
        assert_eq!(results.stopped, Stopped::Precision, "it never deadlocks");
        results.measure("cycle_rate").unwrap().interval.unwrap()
    };
    assert!(interval(&shipped("lattice-boltzmann", &[("side", 5.0)])).1 < interval(&small).0);
}

/// The share of people who have recovered by day 300 in the differential equations of `seir.ppn`.
fn attack_rate_of_the_equations(people: f64) -> f64 {
    const STEPS_A_DAY: u32 = 1000;
    let step = 1.0 / f64::from(STEPS_A_DAY);
    let mut susceptible = [0.25, 0.55, 0.2].map(|share| people * share - 10.0);
    let (mut exposed, mut infectious, mut recovered) = ([0.0; 3], [10.0; 3], 0.0);
    for day in (0..300 * STEPS_A_DAY).map(|steps| steps / STEPS_A_DAY) {
        let beta = if day < 30 { 0.5 } else { 0.5 * (1.0 - 0.4) };
        let all_infectious: f64 = infectious.iter().sum();
        for group in 0..3 {
            let contacts = 1.5 * infectious[group] + 0.7 * (all_infectious - infectious[group]);
            let infections = step * beta * susceptible[group] * contacts / people;
            let (onsets, recoveries) =
                (step * exposed[group] / 3.0, step * infectious[group] / 5.0);
            susceptible[group] -= infections;
            exposed[group] += infections - onsets;
            infectious[group] += onsets - recoveries;
            recovered += recoveries;
        }
    }
    recovered / people
}

#[test]
fn a_large_epidemic_has_the_attack_rate_of_its_differential_equations() {
    let people = 1e5;
    let simulation = Simulation::new(&shipped("seir", &[("people", people)])).confidence(SURE);
    let results = simulation.until(300.0).replications(16).run().unwrap();
    assert_covers(&results, "attack", attack_rate_of_the_equations(people));
}

#[test]
fn a_line_of_one_machine_is_a_renewal_process() {
    // An attempt at a part succeeds if no breakdown comes within its uniform working time.
    let between_breakdowns: f64 = 40.0;
    let survives = |time: f64| (-time / between_breakdowns).exp();
    let success = between_breakdowns * (survives(0.7) - survives(1.3)) / 0.6;
    // The mean of weibull(shape = 2, scale = 4).
    let repair = 2.0 * std::f64::consts::PI.sqrt();
    let output = success / ((1.0 - success) * (between_breakdowns + repair));
    let results = steady(&shipped("line", &[("machines", 1.0)])).run().unwrap();
    assert_covers(&results, "output", output);
}

#[test]
fn a_habitat_of_one_patch_dies_out_as_a_birth_and_death_chain_does() {
    // The mean time from n animals to n - 1 follows from that from n + 1 to n.
    let (mut step_down, mut extinction) = (0.0, 0.0);
    for animals in (1..100).rev().map(f64::from) {
        let (births, deaths) = (0.5 * animals, 0.5 * animals * animals / 3.0);
        step_down = (1.0 + births * step_down) / deaths;
        extinction += if animals <= 3.0 { step_down } else { 0.0 };
    }
    let simulation = Simulation::new(&shipped("habitat", &[("side", 1.0), ("crowd", 3.0)]))
        .measure("extinction", "first(#N[0, 0] == 0)")
        .confidence(SURE);
    let results = simulation.until(1e4).replications(10_000).run().unwrap();
    assert_covers(&results, "extinction", extinction);
}

/// Reads the arcs off the log of messages: a transition sends Requests to its input places.
#[test]
fn thomas_s_nets_have_his_conflict_sets() {
    for (name, count) in CONFLICT_SETS {
        let path = format!("nets/{name}.ppn");
        let log = crate::command_line::run(&[
            &path,
            "--until",
            "2000",
            "--log",
            "messages",
            "--no-shortcuts",
        ])
        .stderr;
        let arcs: BTreeSet<_> = log
            .lines()
            .filter_map(|line| {
                line.split_once(": Request")?.0.rsplit("   ").next()?.split_once(" -> ")
            })
            .collect();
        let mut sets: Vec<BTreeSet<&str>> = Vec::new();
        for (transition, place) in arcs {
            let touched =
                sets.extract_if(.., |set| set.contains(transition) || set.contains(place));
            let joined = touched.flatten().chain([transition, place]).collect();
            sets.push(joined);
        }
        let mut sizes: Vec<usize> = sets.iter().map(BTreeSet::len).collect();
        sizes.sort_unstable();
        let net = shipped(name, &[]);
        assert_eq!(
            (sizes.len(), sizes.iter().sum()),
            (count, net.places().len() + net.transitions().len()),
            "{name}"
        );
        assert!(name != "db-all-at-once" || sizes == [2, 35]);
    }
}

#[test]
fn a_constant_server_at_half_load_has_a_quarter_waiting() {
    let queue = net("place Queue
        transition Arrive { delay exponential(rate = 0.5); out Queue }
        transition Serve { delay constant(1); servers 1; in Queue }
        measure waiting = mean(#Queue)
        measure in_system = mean(#Queue) + busy(Serve)");
    let results = on_every_engine(steady(&queue).precision(0.03));
    assert_covers(&results, "waiting", 0.25);
    assert_covers(&results, "in_system", 0.75);
}

#[test]
fn an_input_and_an_inhibitor_arc_from_one_place_both_apply() {
    for arcs in ["in P; inhibit P count 3", "inhibit P count 3; in P"] {
        for tokens in 0..6 {
            let net =
                net(&format!("place P = {tokens}\n transition T {{ delay constant(1); {arcs} }}"));
            let expected = if tokens < 3 { f64::from(tokens) } else { 0.0 };
            assert_eq!(firings(&on_every_engine(Simulation::new(&net).until(9.0)), "T"), expected);
        }
    }
}

#[test]
fn two_arcs_between_the_same_nodes_add_up() {
    let run = |inputs: &str, outputs: &str| {
        let net = net(&format!(
            "place B\n transition T {{ delay exponential(mean = 1); out {outputs} }}
             transition U {{ delay exponential(mean = 1); in {inputs} }}"
        ));
        statistics(&on_every_engine(Simulation::new(&net).until(200.0)))
    };
    assert_eq!(run("B, B, B", "B, B"), run("B count 3", "B count 2"));
    assert_ne!(run("B count 3", "B"), run("B count 3", "B count 2"));
}

#[test]
fn a_drained_place_ends_empty_and_the_net_dead() {
    let net = net("place P = 3\n transition Drain { delay constant(2); servers 1; in P }");
    let results = on_every_engine(Simulation::new(&net).until(10.0));
    assert_eq!((results.stopped, results.firings, results.time), (Stopped::Dead, 3, 10.0));
    assert_eq!(results.death.unwrap().time, 6.0);
    let place = results.place("P").unwrap();
    assert_eq!((place.final_tokens, place.mean, place.wait), (0.0, 0.6, Some(2.0)));
}

#[test]
fn unlimited_servers_hold_a_poisson_number() {
    let net = net("place Arrived, Done
        transition Arrive { delay exponential(rate = 10); out Arrived }
        transition Serve { delay exponential(rate = 1); in Arrived; out Done }
        measure mean = count(Arrive) - count(Serve)
        measure variance = (count(Arrive) - count(Serve) - 10) ^ 2");
    let simulation = Simulation::new(&net).until(15.0).confidence(SURE);
    let results = simulation.clone().replications(20_000).run().unwrap();
    assert_covers(&results, "mean", 10.0);
    assert_covers(&results, "variance", 10.0);
    on_every_engine(simulation.replications(200));
}

#[test]
fn a_token_circles_through_an_immediate_transition_on_64_threads() {
    let net = net("place A = 1, B
        transition Now { in A; out B }
        transition Later { delay exponential(mean = 1); in B; out A }
        measure rate = throughput(Later)");
    for shortcuts in [true, false] {
        let simulation = steady(&net)
            .stopper(Stopper::Strict)
            .precision(0.04)
            .engine(Engine::Tfp)
            .threads(64)
            .grain(1);
        assert_covers(&simulation.shortcuts(shortcuts).run().unwrap(), "rate", 1.0);
    }
}
