//! One net and one seed give one answer, and it is that of the reference interpreter.

use std::ops::Range;

use parapetri::{Conflict, Engine, Format, Results, Simulation};

use crate::support::random_net::RandomNet;
use crate::support::reference::{self, Outcome, TICKS_PER_UNIT};
use crate::support::{net, reference_race, shipped, statistics};

pub const UNTIL: f64 = 22.0;
/// Nets that loop in zero time, or whose tokens multiply, are left out beyond this many starts.
const STARTS: u64 = 600;

pub fn assert_matches(results: &Results, expected: &Outcome, context: &str) {
    let time = |ticks: u64| ticks as f64 / TICKS_PER_UNIT;
    for (number, (name, place)) in results.places().enumerate() {
        let (area, departures) = (time(expected.areas[number]), expected.departures[number]);
        assert_eq!(place.final_tokens, expected.tokens[number] as f64, "{name} of {context}");
        assert_eq!(place.mean, area / UNTIL, "{name} of {context}");
        assert_eq!(
            place.wait,
            (departures > 0).then(|| area / departures as f64),
            "{name} of {context}"
        );
    }
    for (number, (name, transition)) in results.transitions().enumerate() {
        assert_eq!(transition.firings, expected.ended[number] as f64, "{name} of {context}");
        assert_eq!(transition.busy, time(expected.busy[number]) / UNTIL, "{name} of {context}");
    }
    if let (Some(share), Some(first)) = (results.measure("share"), results.measure("first")) {
        assert_eq!(share.value, Some(time(expected.watched_area) / UNTIL), "{context}");
        assert_eq!(first.value, expected.first_failure.map(time), "{context}");
    }
    assert_eq!(results.death.map(|death| death.time), expected.death.map(time), "{context}");
}

/// Calls `check` with each random net that the reference gets through, and its outcome.
fn for_random_nets(
    seeds: Range<u64>,
    race: bool,
    check: impl FnMut(u64, Simulation, &Outcome, &str),
) {
    for_nets(seeds, |seed| RandomNet::new(seed, race), check);
}

pub fn for_nets(
    seeds: Range<u64>,
    make: impl Fn(u64) -> RandomNet,
    mut check: impl FnMut(u64, Simulation, &Outcome, &str),
) {
    let (mut lively, mut contested) = (0, 0);
    for seed in seeds.clone() {
        let random = make(seed);
        let Some(expected) = (if random.race { reference_race::run } else { reference::run })(
            &random, seed, UNTIL, STARTS,
        ) else {
            continue;
        };
        lively += u64::from(expected.ended.iter().sum::<u64>() >= 20);
        contested += u64::from(expected.conflicts > 0);
        let text = random.to_json();
        check(
            seed,
            Simulation::new(&net(&text)).until(UNTIL).seed(seed),
            &expected,
            &format!("net {seed}: {text}"),
        );
    }
    let count = seeds.count() as u64;
    assert!(
        3 * lively > count && 4 * contested > count,
        "of {count} nets, {lively} are lively and {contested} have conflicts"
    );
}

fn engines_agree(seeds: Range<u64>, race: bool) {
    for_random_nets(seeds, race, |seed, simulation, expected, context| {
        let sequential = simulation.clone().engine(Engine::Seq).run().unwrap();
        assert_matches(&sequential, expected, context);
        let risk = [0.0, 0.0, 0.02, 0.5][seed as usize % 4];
        // Starting 64 threads takes longer than all the other runs, so a third of the nets do.
        let many = if seed % 3 == 0 { 64 } else { 7 };
        for (threads, grain) in [(1, usize::MAX), (1, 3), (2, 2 + seed as usize % 7), (many, 1)] {
            for engine in [Engine::Tfp, Engine::Blocks] {
                let parallel = simulation.clone().engine(engine).threads(threads).grain(grain);
                let parallel = parallel.risk(risk).shortcuts(seed % 5 != 0).run().unwrap();
                assert_eq!(
                    statistics(&parallel),
                    statistics(&sequential),
                    "{engine:?}, {threads} threads, grain {grain}, {context}"
                );
            }
        }
    });
}

#[test]
fn some_random_nets_agree_on_every_engine_and_thread_count() {
    engines_agree(5000..5300, false);
    engines_agree(5000..5300, true);
}

#[test]
#[ignore = "long"]
fn random_hold_nets_agree_on_every_engine_and_thread_count() {
    engines_agree(0..5000, false);
}

#[test]
#[ignore = "long"]
fn random_race_nets_agree_on_every_engine_and_thread_count() {
    engines_agree(0..5000, true);
}

#[test]
#[ignore = "long"]
fn many_random_nets_agree_with_the_reference_on_one_thread() {
    let check = |seed: u64, simulation: Simulation, expected: &Outcome, context: &str| {
        for (engine, grain) in [
            (Engine::Seq, 1),
            (Engine::Tfp, usize::MAX),
            (Engine::Tfp, 4),
            (Engine::Blocks, 2 + seed as usize % 11),
        ] {
            assert_matches(
                &simulation.clone().engine(engine).threads(1).grain(grain).run().unwrap(),
                expected,
                context,
            );
        }
    };
    for_random_nets(5000..13_000, false, check);
    for_random_nets(5000..13_000, true, check);
}

#[test]
fn both_own_formats_and_pnml_keep_the_run_of_a_random_net() {
    for race in [false, true] {
        for_random_nets(40_000..40_600, race, |seed, simulation, expected, context| {
            let original = simulation.run().unwrap();
            for format in [Format::Ppn, Format::Json, Format::Pnml] {
                let copy = net(&format.write(original.net()).unwrap().text);
                assert_matches(
                    &Simulation::new(&copy).until(UNTIL).seed(seed).run().unwrap(),
                    expected,
                    context,
                );
            }
        });
    }
}

#[test]
fn the_other_policies_are_reproducible_and_differ_only_where_there_are_conflicts() {
    let mut with_one_active_transition = 0;
    for_random_nets(30_000..31_000, false, |_, simulation, expected, context| {
        // Another outcome of a conflict may lead into a loop, which would take long to tell.
        if context.contains("constant(0)")
            || context.contains("% 3")
            || context.contains("discrete(0")
        {
            return;
        }
        let simulation = simulation.until(if expected.conflicts == 0 { UNTIL } else { 3.0 });
        let trials = |threads, grain| {
            simulation.clone().conflict(Conflict::Trials).threads(threads).grain(grain).run()
        };
        let alone = trials(1, usize::MAX).unwrap();
        assert_eq!(statistics(&trials(7, 1).unwrap()), statistics(&alone), "{context}");
        let maximal = simulation.clone().conflict(Conflict::Maximal).run().unwrap();
        if expected.conflicts == 0
            && expected.ended.iter().zip(&expected.busy).filter(|x| *x.0 + *x.1 > 0).count() == 1
        {
            assert_matches(&alone, expected, context);
            assert_matches(&maximal, expected, context);
            with_one_active_transition += 1;
        }
    });
    assert!(
        with_one_active_transition >= 10,
        "only {with_one_active_transition} nets were compared"
    );
}

#[test]
#[ignore = "long"]
fn the_shipped_nets_agree_on_long_runs() {
    for (name, params, until) in [
        ("central-server", &[][..], 3000.0),
        ("multiprocessor", &[], 3000.0),
        ("pipe", &[], 50_000.0),
        ("torus", &[("side", 14.0)], 300.0),
        ("kanban", &[], 3000.0),
        ("fms", &[], 3000.0),
        ("polling", &[], 100.0),
        ("bridge", &[], 3000.0),
        ("line", &[], 3000.0),
        ("seir", &[("people", 1e4)], 100.0),
        ("habitat", &[("side", 12.0)], 10.0),
        ("contagion", &[("side", 12.0)], 30.0),
        ("comm-channel", &[], 3000.0),
        ("db-all-at-once", &[], 3000.0),
        ("db-one-at-a-time", &[], 3000.0),
        ("ring", &[("queues", 4000.0)], 50.0),
        ("mesh", &[("side", 45.0)], 20.0),
        ("philosophers", &[("philosophers", 1500.0)], 50.0),
        ("philosophers", &[("philosophers", 1500.0), ("steps", 1.0)], 50.0),
        ("lattice-boltzmann", &[("side", 5.0)], 500.0),
    ] {
        let simulation = Simulation::new(&shipped(name, params)).until(until).seed(9);
        let expected = statistics(&simulation.clone().engine(Engine::Seq).run().unwrap());
        let (parallel, blocks) =
            (simulation.clone().engine(Engine::Tfp), simulation.engine(Engine::Blocks));
        let nodes = expected["places"].as_object().unwrap().len();
        for variant in [
            parallel.clone().threads(1),
            parallel.clone().threads(2),
            parallel.threads(7).grain(nodes / 4),
            blocks.clone().threads(2),
            blocks.threads(7).grain(nodes / 2),
        ] {
            assert!(statistics(&variant.run().unwrap()) == expected, "{name}");
        }
    }
}
