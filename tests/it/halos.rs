//! Blocks with halos cut through conflict sets, and still give the sequential run.

use std::ops::Range;

use parapetri::{Control, Engine, Net, ProtocolCounts, Simulation, Speedup, Stopped};

use crate::support::random_ring::random_ring;
use crate::support::{net, shipped, statistics};

/// Runs on about this many blocks, and checks the figures against those of `seq`.
fn on_blocks(simulation: Simulation, net: &Net, blocks: usize) -> ProtocolCounts {
    let grain = (net.places().len() + net.transitions().len()).div_ceil(blocks);
    let expected = simulation.clone().engine(Engine::Seq).run().unwrap();
    let results = simulation.engine(Engine::Blocks).threads(2).grain(grain).run().unwrap();
    assert!(statistics(&results) == statistics(&expected));
    results.protocol.unwrap()
}

fn random_rings_agree(seeds: Range<u64>, race: bool) {
    let (mut kept, mut redone, mut lively) = (0, 0, 0);
    for seed in seeds.clone() {
        let text = random_ring(seed, race);
        let ring = net(&text);
        let simulation = Simulation::new(&ring).until(25.0).seed(seed);
        let simulation = if seed % 4 == 0 {
            simulation.replications(2).grid([5.0, 12.5, 25.0])
        } else {
            simulation
        };
        let expected = simulation.clone().engine(Engine::Seq).run().unwrap();
        let blocks = [2, 2, 3, 4, 5, 8, 3, 64][seed as usize % 8];
        let grain = (ring.places().len() + ring.transitions().len()).div_ceil(blocks);
        let parallel = simulation.engine(Engine::Blocks).threads(blocks).grain(grain);
        let results = parallel.halo(1 + seed as u32 % 5).run().unwrap();
        assert_eq!(statistics(&results), statistics(&expected), "net {seed}:\n{text}");
        let counts = results.protocol.unwrap();
        kept += u64::from(counts.blocks > 1);
        redone += u64::from(counts.redone_windows > 0);
        lively += u64::from(expected.firings > 500);
    }
    let count = seeds.count() as u64;
    assert!(
        kept == count && 3 * redone > count && 2 * lively > count,
        "of {count} nets, {kept} stayed cut, {redone} redid a window and {lively} were lively"
    );
}

#[test]
fn some_random_rings_agree_with_seq() {
    random_rings_agree(9000..9032, false);
    random_rings_agree(9000..9032, true);
}

#[test]
#[ignore = "long"]
fn random_hold_rings_agree_with_seq_on_2_to_64_threads() {
    random_rings_agree(0..2000, false);
}

#[test]
#[ignore = "long"]
fn random_race_rings_agree_with_seq_on_2_to_64_threads() {
    random_rings_agree(0..2000, true);
}

#[test]
fn a_halo_that_is_too_thin_costs_windows_but_not_the_answer() {
    let habitat = shipped("habitat", &[("side", 24.0)]);
    let run = |depth| on_blocks(Simulation::new(&habitat).until(5.0).halo(depth), &habitat, 2);
    let (thin, all) = (run(1), run(24));
    assert!(thin.redone_windows > 10 && thin.blocks == 2, "{thin:?}");
    assert!(all.redone_windows == 0 && all.recomputed > 0, "{all:?}");
}

#[test]
fn a_net_that_is_one_conflict_set_is_cut_with_little_waste() {
    for steps in [0.0, 1.0] {
        let table = shipped("philosophers", &[("philosophers", 2000.0), ("steps", steps)]);
        let counts = on_blocks(Simulation::new(&table).until(200.0), &table, 2);
        assert_eq!((counts.blocks, counts.messages()), (2, 0));
        // The run has about 230,000 firings, or more in steps.
        assert!(counts.recomputed < 70_000 && counts.windows < 100, "{counts:?}");
    }
}

/// Each cell passes the token on at once.
pub const CHAIN: &str = "firing race
    place P[i in 0..1499] = i == 0
    transition Start { delay exponential(mean = 1); in P[0]; out P[1] }
    transition Pass[i in 1..1499] { in P[i]; out P[(i + 1) % 1500] }";

#[test]
fn a_cascade_that_outruns_every_halo_leaves_one_block_and_a_note() {
    let chain = net(CHAIN);
    let counts = on_blocks(Simulation::new(&chain).until(20.0), &chain, 2);
    assert!(counts.blocks == 1 && counts.redone_windows > 0, "{counts:?}");
    let blocks = Simulation::new(&chain).until(20.0).engine(Engine::Blocks).threads(2).grain(1500);
    assert!(blocks.run().unwrap().notes.iter().any(|note| note.contains("went on as a single")));
}

#[test]
fn a_place_that_all_take_from_leaves_one_block_and_says_why() {
    let pool = net("place Pool = 5, P[i in 1..1500] = 1, Q[i in 1..1500]
        transition T[i in 1..1500] { delay exponential(mean = 1); in P[i], Pool; out Q[i] }
        transition U[i in 1..1500] { delay exponential(mean = 1); in Q[i]; out P[i], Pool }");
    let blocks = Simulation::new(&pool).until(9.0).engine(Engine::Blocks).threads(2).grain(3000);
    let results = blocks.run().unwrap();
    assert_eq!(results.protocol.unwrap().blocks, 1);
    assert!(results.reason.unwrap().contains("would cover most of the net"));
}

/// A rate reads the two neighbours, so the odd cells are one conflict set and the even ones another.
#[test]
fn two_conflict_sets_that_interlock_are_cut_across() {
    for cells in [400, 3000] {
        let ring = net(&format!(
            "firing race
             param n = {cells}
             place Well[i in 0..n - 1] = i % 3 > 0, Ill[i in 0..n - 1] = i % 3 == 0
             transition Catch[i in 0..n - 1] {{
               delay exponential(rate = #Ill[(i + 1) % n] + #Ill[(i - 1) % n]); in Well[i]; out Ill[i]
             }}
             transition Recover[i in 0..n - 1] {{ delay exponential(rate = 0.3); in Ill[i]; out Well[i] }}"
        ));
        let counts = on_blocks(Simulation::new(&ring).until(20.0), &ring, 2);
        assert!(counts.blocks == 2 && counts.halo > 0, "{counts:?}");
    }
}

#[test]
fn a_fault_of_the_net_is_the_same_as_on_seq() {
    let ring = net("firing race
        place P[i in 0..59] = 3
        transition T[i in 0..59] {
          delay exponential(rate = 7.5 - #P[(i + 1) % 60] - #P[i]); in P[i]; out P[(i + 2) % 60]
        }");
    let simulation = Simulation::new(&ring).until(1000.0);
    let expected = simulation.clone().engine(Engine::Seq).run().unwrap_err();
    let found = simulation.engine(Engine::Blocks).threads(2).grain(40).halo(3).run().unwrap_err();
    assert_eq!(found.to_string(), expected.to_string());
}

#[test]
fn a_steady_state_is_the_same_with_halos() {
    let contagion = shipped("contagion", &[("side", 12.0)]);
    let simulation = Simulation::new(&contagion).precision(0.2).halo(3);
    let counts = on_blocks(simulation.stopper(parapetri::Stopper::LawCarson), &contagion, 2);
    assert!(counts.windows > 10);
}

#[test]
fn an_interrupted_run_has_the_figures_of_the_time_that_it_names() {
    let (table, control) = (shipped("philosophers", &[("philosophers", 2000.0)]), Control::new());
    let simulation = Simulation::new(&table).engine(Engine::Blocks).threads(2).grain(5000);
    let endless = simulation.clone().until(1e9).control(&control);
    let worker = std::thread::spawn(move || endless.run().unwrap());
    while control.progress().firings < 100_000 {
        std::thread::yield_now();
    }
    control.interrupt();
    let stopped = worker.join().unwrap();
    assert_eq!(stopped.stopped, Stopped::Interrupted);
    let whole = simulation.engine(Engine::Seq).until(stopped.time).run().unwrap();
    assert!(statistics(&stopped)["places"] == statistics(&whole)["places"]);
}

/// In a ring, the halo's share grows with the number of blocks until they reach their least size.
#[test]
fn the_prediction_for_halos_stays_below_the_processors_and_levels_off() {
    let table = shipped("philosophers", &[("philosophers", 2000.0)]);
    let simulation = Simulation::new(&table).until(5.0).threads(1);
    let curve = Speedup::new(simulation).repeats(1).predict(32).run().unwrap();
    assert_eq!(curve.engine, Engine::Blocks);
    let points = curve.prediction.unwrap().points;
    let at = |processors| points.iter().find(|x| x.processors == processors).unwrap().speedup;
    assert!(
        at(1) == 1.0 && (1.7..2.0).contains(&at(2)) && (5.0..8.0).contains(&at(8)),
        "{points:?}"
    );
    assert_eq!(at(32), at(10));
}
