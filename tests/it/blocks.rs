//! The `blocks` engine cuts a net well, and `auto` picks it where it wins.

use parapetri::{Control, Engine, Net, ProtocolCounts, Results, Simulation, Stopped};

use crate::support::{net, shipped, statistics};

fn same_as_seq(simulation: Simulation) -> Results {
    let expected = statistics(&simulation.clone().engine(Engine::Seq).run().unwrap());
    let results = simulation.run().unwrap();
    assert!(statistics(&results) == expected);
    results
}

/// Runs on this many blocks.
fn cut(net: &Net, blocks: usize, until: f64) -> (ProtocolCounts, u64) {
    let grain = (net.places().len() + net.transitions().len()).div_ceil(blocks);
    let simulation =
        Simulation::new(net).until(until).engine(Engine::Blocks).threads(2).grain(grain);
    let results = same_as_seq(simulation);
    (results.protocol.unwrap(), results.firings)
}

/// A torus of queues in which neighbours are declared far apart: 7 * 1543 is 1 modulo 3600.
fn scattered_mesh(firing: &str, delay: &str) -> Net {
    net(&format!(
        "firing {firing}
         let cell(i) = i * 7 % 3600
         let near(i, dx, dy) = ((cell(i) + dx) % 60 + (floor(cell(i) / 60) + dy) % 60 * 60) * 1543 % 3600
         place Q[i in 0..3599] = 2
         transition T[i in 0..3599] {{
           delay {delay}; servers 1; in Q[i]
           branch Q[near(i, 1, 0)], Q[near(i, -1, 0)], Q[near(i, 0, 1)], Q[near(i, 0, -1)]
         }}
         measure crowded = mean(#Q[0] + #Q[1800] > 4)"
    ))
}

#[test]
fn borders_are_short_whatever_the_order_of_the_file() {
    for firing in ["hold", "race"] {
        for delay in ["exponential(mean = 1)", "geometric(0.5)"] {
            let (counts, firings) = cut(&scattered_mesh(firing, delay), 2, 40.0);
            assert_eq!(
                (counts.blocks, counts.processes, counts.messages()),
                (2, 2, counts.deposit)
            );
            // Two straight cuts leave 240 of the 14,400 arcs crossing; a random split, half of them.
            let share = counts.deposit as f64 / firings as f64;
            assert!((0.015..0.025).contains(&share), "{firing}, {delay}: {share}");
        }
    }
}

/// Only every hundredth stage has a delay that can be foreseen, and it fires once for two of the others.
#[test]
fn a_ring_is_cut_where_the_lookahead_is_good() {
    let ring = net("let good(i) = i % 100 == 37
        place Q[i in 0..3999] = 2
        transition T[i in 0..3999] {
          delay if(good(i), constant(1), exponential(mean = 1))
          in Q[i] count 1 + good(i)
          out Q[(i + 1) % 4000] count 1 + good(i)
        }");
    let simulation = Simulation::new(&ring).until(300.0).engine(Engine::Blocks).grain(2000);
    let results = same_as_seq(simulation);
    let each = results.firings as f64 / 4000.0;
    let crossings = results.protocol.unwrap().deposit as f64 / each;
    assert!(crossings < 2.3, "four cuts at good stages carry 2 stages' firings, not {crossings}");
}

/// Without lookahead, about every firing on a border would need a recovery.
#[test]
fn exponential_delays_get_their_lookahead_from_drawing_ahead() {
    for firing in ["hold", "race"] {
        let (counts, firings) = cut(&scattered_mesh(firing, "exponential(mean = 1)"), 2, 40.0);
        assert!(100 * counts.recoveries < firings, "{firing}: {counts:?} for {firings} firings");
    }
}

#[test]
fn a_steady_state_run_and_replications_are_the_same_on_blocks() {
    for name in ["multiprocessor", "central-server", "kanban", "pipe"] {
        let simulation =
            Simulation::new(&shipped(name, &[])).engine(Engine::Blocks).threads(2).grain(12);
        same_as_seq(simulation.clone().until(30.0).replications(20));
        same_as_seq(simulation.precision(0.2).stopper(parapetri::Stopper::LawCarson));
    }
    let mesh =
        Simulation::new(&shipped("mesh", &[("side", 12.0)])).engine(Engine::Blocks).grain(100);
    let results =
        same_as_seq(mesh.steady(r#"mean(#Queue[3,3] > 1) + wait(Queue[5,5])"#).precision(0.3));
    assert_eq!(results.protocol.unwrap().blocks, 3);
}

#[test]
fn a_counter_that_all_blocks_fill_costs_no_messages_but_cannot_overflow_unseen() {
    let clocks = |count: &str| {
        net(&format!(
            "place P[i in 1..8] = 1e7, Done
             transition T[i in 1..8] {{ delay constant(1); in P[i]; out P[i], Done count {count} }}"
        ))
    };
    let quiet = net("place Done\n transition T[i in 1..8] { delay constant(1); out Done }");
    assert_eq!(cut(&quiet, 4, 100.0).0.deposit, 0);
    let flood = Simulation::new(&clocks("4e9")).until(100.0).engine(Engine::Blocks).grain(5);
    assert!(flood.run().unwrap_err().to_string().contains("`Done` has more than"));
}

#[test]
fn an_interrupted_run_has_the_figures_of_the_time_that_it_names() {
    let (ring, control) = (shipped("ring", &[("queues", 20_000.0)]), Control::new());
    let simulation = Simulation::new(&ring).engine(Engine::Blocks).threads(2);
    let endless = simulation.clone().until(1e9).control(&control);
    let worker = std::thread::spawn(move || endless.run().unwrap());
    while control.progress().firings < 100_000 {
        std::thread::yield_now();
    }
    control.interrupt();
    let stopped = worker.join().unwrap();
    assert_eq!(stopped.stopped, Stopped::Interrupted);
    let whole = simulation.engine(Engine::Seq).until(stopped.time).run().unwrap();
    assert!(stopped.firings > 0);
    assert!(statistics(&stopped)["places"] == statistics(&whole)["places"]);
}

#[test]
fn auto_says_what_it_picked_and_why() {
    let ring = shipped("ring", &[("queues", 20_000.0)]);
    let unlimited = net("place Q[i in 0..19999] = 9
        transition T[i in 0..19999] { delay exponential(mean = 9); in Q[i]; out Q[(i + 1) % 20000] }");
    let table = shipped("philosophers", &[("philosophers", 20_000.0)]);
    let table = Simulation::new(&table)
        .measure("all", "ever(sum(p in 0..19999: #Thinking[p]) * #Fork[0] < 0)");
    for (simulation, engine, reason) in [
        (Simulation::new(&shipped("pipe", &[])).until(100.0), Engine::Seq, "too small"),
        (Simulation::new(&ring).until(0.5), Engine::Seq, "too short"),
        (Simulation::new(&ring).until(2.0).replications(9), Engine::Seq, "replications"),
        (Simulation::new(&ring).until(45.0), Engine::Blocks, "fit the cache"),
        (Simulation::new(&unlimited).until(400.0), Engine::Seq, "no lookahead"),
        (table.until(101.0), Engine::Seq, "one conflict set has 100%"),
    ] {
        let results = same_as_seq(simulation.threads(1));
        assert_eq!(results.engine, engine, "{:?}", results.reason);
        assert!(results.reason.as_ref().unwrap().contains(reason), "{:?}", results.reason);
    }
    assert_eq!(Simulation::new(&ring).until(0.1).engine(Engine::Seq).run().unwrap().reason, None);
}

/// Nothing is enabled at first but one slow transition, so the run looks short.
#[test]
fn auto_changes_to_blocks_when_a_run_turns_out_long() {
    let ring = net("place Start = 1, Q[i in 0..19999]
        transition Fill { delay constant(1); in Start; out Q[i in 0..19999] count 2 }
        transition T[i in 0..19999] {
          delay exponential(mean = 1); servers 1; in Q[i]; out Q[(i + 1) % 20000]
        }");
    let results = same_as_seq(Simulation::new(&ring).until(600.0).threads(1));
    assert!(!results.reason.unwrap().contains("too short"));
}
