//! A trace has every firing of its replication.

use std::collections::HashMap;

use parapetri::{EventKind, Simulation};

use crate::agreement::for_nets;
use crate::command_line::run;
use crate::support::random_net::RandomNet;
use crate::support::reference::ticks;
use crate::support::shipped;

#[test]
fn the_trace_of_a_random_net_adds_up_to_the_reference_run() {
    for race in [false, true] {
        for_nets(
            70_000..71_500,
            |seed| RandomNet::new(seed, race),
            |seed, simulation, expected, context| {
                let (results, mut tokens) =
                    (simulation.run().unwrap(), RandomNet::new(seed, race).tokens);
                let (mut areas, mut ended, mut now) =
                    (vec![0; tokens.len()], vec![0; expected.ended.len()], 0);
                let mut pass = |to: u64, tokens: &[u64]| {
                    let length = to - std::mem::replace(&mut now, to);
                    areas
                        .iter_mut()
                        .zip(tokens)
                        .for_each(|(area, tokens)| *area += tokens * length);
                };
                let number = |name: &str| name[1..].parse::<usize>().unwrap();
                for event in results.trace(1).unwrap().map(Result::unwrap) {
                    pass(ticks(event.time), &tokens);
                    event.marking.iter().for_each(|&(place, count)| tokens[number(place)] = count);
                    ended[number(event.transition)] += u64::from(event.kind != EventKind::Start);
                }
                pass(ticks(results.time), &tokens);
                assert_eq!(
                    (&tokens, &areas, &ended),
                    (&expected.tokens, &expected.areas, &expected.ended),
                    "{context}"
                );
            },
        );
    }
}

#[test]
fn the_traces_of_all_replications_have_the_firings_of_the_study() {
    let results =
        Simulation::new(&shipped("bridge", &[])).until(100.0).replications(40).run().unwrap();
    let mut counts = HashMap::new();
    for event in (1..=40).flat_map(|replication| results.trace(replication).unwrap()) {
        *counts.entry(event.unwrap().transition).or_insert(0.0) += 1.0;
    }
    for (name, figures) in results.transitions() {
        assert_eq!(counts.get(name).unwrap_or(&0.0) / 40.0, figures.firings, "{name}");
    }
    assert!(results.trace(0).is_err() && results.trace(41).is_err());
}

#[test]
fn the_command_writes_starts_and_ends_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let [net, trace] =
        ["n.ppn", "t.csv"].map(|name| folder.path().join(name).display().to_string());
    let text = "place A = 2, B, C
        transition Slow { delay constant(1.5); servers 1; in A; out B }
        transition Now { in B; out C count 3 }";
    std::fs::write(&net, text).unwrap();
    assert_eq!(run(&[&net, "--until", "2", "--trace", &trace]).status, 0);
    let lines = ["time,event,transition,marking", "0,start,Slow,A=1", "1.5,end,Slow,B=1"];
    let found = std::fs::read_to_string(&trace).unwrap();
    let found = Vec::from_iter(found.lines());
    assert_eq!((&found[..3], &found[5..]), (&lines[..], &["1.5,end,Now,C=3"][..]));
    assert!(found.contains(&"1.5,start,Slow,A=0") && found.contains(&"1.5,start,Now,B=0"));
}
