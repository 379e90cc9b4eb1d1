//! `check`: conflict sets, classes, invariants, warnings and the partition.

use parapetri::{Check, Invariants, Structure, WarningKind};
use serde_json::json;

use crate::command_line::{call, printed};
use crate::support::random_net::{Dice, RandomNet};
use crate::support::{CONFLICT_SETS, net, reference, reference_race, shipped};

fn check(text: &str) -> Structure {
    Check::new(&net(text)).run()
}

fn texts(invariants: &Invariants) -> Vec<String> {
    assert!(invariants.complete);
    invariants.found.iter().map(ToString::to_string).collect()
}

fn warned(text: &str, kind: WarningKind) -> Vec<String> {
    check(text).warnings.iter().filter(|x| x.kind == kind).map(|x| x.nodes.join(" ")).collect()
}

#[test]
fn the_six_nets_have_the_conflict_sets_of_thomas() {
    for (name, sets) in CONFLICT_SETS {
        assert_eq!(
            printed(&["check", &format!("nets/{name}.ppn")])["conflict_sets"],
            sets,
            "{name}"
        );
    }
    assert_eq!(Check::new(&shipped("db-all-at-once", &[])).run().conflict_sets, [35, 2]);
}

#[test]
fn json_has_the_classes_the_invariants_and_the_bounds() {
    let found = printed(&["check", "nets/central-server.ppn", "--set", "disks=1"]);
    let expected = json!({
        "places": 6, "transitions": 4, "free_choice": true, "state_machine": false, "well_formed": true,
        "needless_places": ["CpuFree", "DiskFree[1]"], "warnings": [],
        "t_invariants": [
            {"weights": {"Cpu": 1, "Fork(MergeQueue)": 1, "Merge": 1}},
            {"weights": {"Cpu": 1, "Fork(DiskQueue[1])": 1, "Disk[1]": 1, "Merge": 1}},
        ],
        "bounds": {"CpuQueue": 8, "CpuFree": 1, "ForkQueue": 8, "MergeQueue": 8, "DiskQueue[1]": 8, "DiskFree[1]": 1},
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(found[key], *value, "{key}"));
    let found = printed(&["check", "nets/multiprocessor.ppn"]);
    assert_eq!((&found["free_choice"], &found["well_formed"]), (&json!(false), &json!(null)));
    assert!(found["reason"].as_str().unwrap().contains("both take from `BusFree`"));
    assert_eq!(call(&["check", "nets/missing.ppn"]).status, 1);
}

#[test]
fn large_rings_and_meshes_have_their_classes() {
    let ring = Check::new(&shipped("ring", &[("queues", 30_000.0)])).threads(4).run();
    assert_eq!((ring.state_machine, ring.marked_graph, ring.well_formed), (true, true, Some(true)));
    assert!(ring.notes.is_empty() && ring.bounds.iter().all(|&bound| bound == Some(60_000)));
    assert!(ring.split.gains && ring.split.blocks.iter().all(|size| size.abs_diff(15_000) < 1500));

    let mesh = Check::new(&shipped("mesh", &[("side", 12.0)])).run();
    assert_eq!(
        (mesh.state_machine, mesh.marked_graph, mesh.well_formed),
        (true, false, Some(true))
    );
    assert!(mesh.place_invariants.complete && !mesh.transition_invariants.complete);
    assert!(mesh.notes[0].contains("T-invariants reached its limit"));

    let split = Check::new(&shipped("philosophers", &[("philosophers", 2000.0)])).run().split;
    assert!(split.gains && split.reason.contains("halos"));
    assert!(split.held_by.unwrap().contains("share `Fork[0]`, `Fork[1]`"));
}

#[test]
fn weights_beyond_any_machine_word_are_exact() {
    let halving = check(
        "place P[i in 0..200] = i == 0 \n transition T[i in 1..200] { in P[i - 1]; out P[i] count 2 }",
    );
    let invariant = &halving.place_invariants.found[0];
    let power = "1606938044258990275541962092341162602522202993782792835301376";
    assert_eq!((invariant.terms[0].1.as_str(), invariant.tokens.as_deref()), (power, Some(power)));
    assert_eq!((halving.bounds[63], halving.bounds[64]), (Some(1 << 63), None));
    let water = check(
        "place H2 = 4, O2 = 3, H2O \n transition Burn { in H2 count 2, O2; out H2O count 2 }",
    );
    assert_eq!(texts(&water.place_invariants), ["H2 + H2O = 4", "2 O2 + H2O = 6"]);
}

/// Against a search of all small weights.
#[test]
fn random_nets_have_exactly_their_minimal_invariants() {
    let mut seen = 0;
    for seed in 0..400 {
        let dice = &mut Dice::new(seed);
        let effects: Vec<[i64; 5]> =
            (0..1 + dice.below(3)).map(|_| [0; 5].map(|_| dice.pick(&[-1, 0, 1]))).collect();
        let mut builder = parapetri::Net::builder();
        (0..5).for_each(|place| _ = builder.place(place.to_string(), 1));
        for (number, effect) in effects.iter().enumerate() {
            let transition = builder.transition(format!("T{number}"));
            for (place, &change) in effect.iter().enumerate().filter(|x| *x.1 != 0) {
                if change < 0 {
                    transition.input(place.to_string(), 1)
                } else {
                    transition.output(place.to_string(), 1)
                };
            }
        }
        // No minor of such a matrix is above 4.
        let mut all = Vec::from_iter(
            (1..5i64.pow(5)).map(|x| [0, 1, 2, 3, 4].map(|place| x / 5i64.pow(place) % 5)),
        );
        all.retain(|weights| {
            effects
                .iter()
                .all(|effect| effect.iter().zip(weights).map(|(a, b)| a * b).sum::<i64>() == 0)
        });
        let is_within = |a: &[i64; 5], b: &[i64; 5]| (0..5).all(|x| a[x] == 0 || b[x] > 0);
        let mut minimal = all.clone();
        minimal.retain(|own| {
            !all.iter()
                .any(|other| is_within(other, own) && (!is_within(own, other) || other < own))
        });
        let found = Check::new(&builder.build().unwrap()).run().place_invariants.found;
        let mut found = Vec::from_iter(found.iter().map(|invariant| {
            ["0", "1", "2", "3", "4"].map(|place| {
                invariant.terms.iter().find(|x| x.0 == place).map_or(0, |x| x.1.parse().unwrap())
            })
        }));
        found.sort();
        minimal.sort();
        assert_eq!(found, minimal, "{effects:?}");
        seen += found.len();
    }
    assert!(seen > 600);
}

#[test]
#[ignore = "long"]
fn no_run_of_a_random_net_contradicts_a_bound_or_a_warning() {
    let (mut idle, mut bounded) = (0, 0);
    for seed in 0..3000 {
        let random = RandomNet::new(seed, seed % 2 == 0);
        let (structure, text) = (check(&random.to_json()), random.to_json());
        let Some(outcome) = (if random.race { reference_race::run } else { reference::run })(
            &random, seed, 20.0, 300,
        ) else {
            continue;
        };
        for (bound, tokens) in structure
            .bounds
            .iter()
            .zip(&outcome.tokens)
            .filter_map(|(bound, tokens)| Some(((*bound)?, *tokens)))
        {
            assert!(tokens <= bound, "{text}");
            bounded += 1;
        }
        for warning in structure.warnings.iter().filter(|x| x.kind == WarningKind::NeverFires) {
            assert_eq!(
                outcome.ended[warning.nodes[0][1..].parse::<usize>().unwrap()],
                0,
                "{}: {text}",
                warning.text
            );
            idle += 1;
        }
    }
    assert!(idle > 500 && bounded > 500, "{idle} {bounded}");
}

#[test]
fn each_way_never_to_fire_is_found() {
    let text = "place A = 1, B, Empty, After, Full = 1
        transition There { delay constant(1); in A; out B }
        transition Back { delay constant(1); in B; out A }
        transition Starved { in Empty; out After }
        transition Behind { in After }
        transition Both { in A, B; out A, B }
        transition Blocked { in A; inhibit Full; out A }
        transition Torn { in A; inhibit A; out A }
        transition Off { guard 1 > 2 }";
    assert_eq!(
        warned(text, WarningKind::NeverFires),
        ["Starved", "Behind", "Both", "Blocked", "Torn", "Off"]
    );
    assert!(warned(text, WarningKind::TimelessLoop).is_empty());
}

#[test]
fn filling_places_and_timeless_loops_are_found() {
    let text = "place A = 1, B, Log, Read, Queue
        transition There { in A; out B, Log, Read, Queue }
        transition Back { in B, Read; out A, Read }
        transition Serve { delay constant(1); in Queue }
        transition Gush { }";
    assert_eq!(warned(text, WarningKind::OnlyFills), ["Log", "Read"]);
    let mut loops = warned(text, WarningKind::TimelessLoop);
    loops.sort();
    assert_eq!(loops, ["Gush", "There Back"]);
}

#[test]
fn confusion_is_found_unless_priorities_or_invariants_rule_it_out() {
    let asymmetric = |clause: &str, tokens: &str| {
        format!(
        "firing race \n place Start = 1, P, Q, R
         transition Go {{ delay exponential(mean = 1); in Start; {tokens} }}
         transition A {{ in P }} \n transition B {{ in P, R }} \n transition Other {{ in Q; out R; {clause} }}"
    )
    };
    assert_eq!(warned(&asymmetric("", "out P, Q"), WarningKind::Confusion), ["A B Other"]);
    assert!(warned(&asymmetric("priority 1", "out P, Q"), WarningKind::Confusion).is_empty());
    let symmetric = "place P = 1, Q = 1 \n transition A { in P } \n transition B { in P, Q } \n transition C { in Q }";
    assert_eq!(warned(symmetric, WarningKind::Confusion), ["A B C"]);
    let exclusive =
        "place P = 1, Q, R \n transition A { in P; out Q } \n transition B { in P, R; out Q }
        transition Other { in Q; out P, R }";
    assert!(warned(exclusive, WarningKind::Confusion).is_empty());
}
