//! The rank theorem, reduction and a search of the states agree, and the cycle can be played.

use std::collections::HashMap;

use parapetri::{Check, Net, Reduction};
use serde_json::json;

use crate::command_line::{call, printed};
use crate::support::program::{World, execute};
use crate::support::random_net::Dice;
use crate::support::{net, shipped};

/// Each place and each transition is in a cluster, and a transition takes from all places of its own.
#[derive(Debug, Clone)]
struct FreeChoice {
    places: Vec<usize>,
    transitions: Vec<(usize, Vec<usize>)>,
}

impl FreeChoice {
    fn inputs(&self, t: usize) -> impl Iterator<Item = usize> {
        (0..self.places.len()).filter(move |&place| self.places[place] == self.transitions[t].0)
    }

    fn net(&self, tokens: &[u32]) -> Net {
        let mut builder = Net::builder();
        tokens
            .iter()
            .enumerate()
            .for_each(|(place, &tokens)| _ = builder.place(format!("P{place}"), tokens.into()));
        for (t, (_, outputs)) in self.transitions.iter().enumerate() {
            let transition = builder.transition(format!("T{t}"));
            self.inputs(t).for_each(|place| _ = transition.input(format!("P{place}"), 1));
            outputs.iter().for_each(|place| _ = transition.output(format!("P{place}"), 1));
        }
        builder.build().unwrap()
    }

    /// Puts a place and a transition behind some arcs, or adds a place or a transition with random arcs.
    fn changed(&self, dice: &mut Dice) -> Self {
        let (mut net, places, transitions) =
            (self.clone(), self.places.len(), self.transitions.len());
        let cluster = dice.pick(&self.places);
        let mut some = |bound| {
            let mut some = Vec::from_iter((0..dice.pick(&[1, 1, 2])).map(|_| dice.below(bound)));
            some.dedup();
            some
        };
        let (outputs, feeders) = (some(places), some(transitions));
        match dice.below(7) {
            0 => {
                let moved = Vec::from_iter(
                    self.transitions[feeders[0]].1.iter().copied().take(1 + dice.below(2)),
                );
                for (t, (_, outputs)) in net.transitions.iter_mut().enumerate() {
                    if moved.iter().all(|place| outputs.contains(place))
                        && (t == feeders[0] || dice.one_in(2))
                    {
                        outputs.retain(|place| !moved.contains(place));
                        outputs.push(places);
                    }
                }
                net.places.push(places);
                net.transitions.push((places, moved));
            }
            1..=3 => net.transitions.push((cluster, outputs)),
            _ => {
                net.places.push(cluster);
                feeders.into_iter().for_each(|t| net.transitions[t].1.push(places));
            }
        }
        net
    }

    fn fire(&self, t: usize, marking: &[u32]) -> Option<Vec<u32>> {
        let mut next = marking.to_vec();
        self.inputs(t)
            .try_for_each(|place| next[place].checked_sub(1).map(|left| next[place] = left))?;
        self.transitions[t].1.iter().for_each(|&place| next[place] += 1);
        Some(next)
    }

    /// By a search of all markings; `None` if they are too many.
    fn is_live_and_bounded(&self, initial: &[u32]) -> Option<bool> {
        let (mut markings, mut numbers) =
            (vec![(initial.to_vec(), None)], HashMap::from([(initial.to_vec(), 0)]));
        let mut edges = Vec::new();
        for from in 0..4000 {
            let Some((marking, _)) = markings.get(from).cloned() else {
                // From each marking, the transitions that can still fire.
                let mut futures = vec![0u64; from];
                while edges.iter().rev().fold(
                    false,
                    |changed, &(from, t, to): &(usize, usize, usize)| {
                        let future = futures[from] | futures[to] | 1 << t;
                        std::mem::replace(&mut futures[from], future) != future || changed
                    },
                ) {}
                return Some(
                    futures
                        .iter()
                        .all(|future| future.count_ones() as usize == self.transitions.len()),
                );
            };
            for (t, next) in
                (0..self.transitions.len()).filter_map(|t| Some((t, self.fire(t, &marking)?)))
            {
                let mut path =
                    std::iter::successors(Some(from), |&x| markings[x].1).map(|x| &markings[x].0);
                if path.any(|earlier| {
                    *earlier != next && earlier.iter().zip(&next).all(|(a, b)| a <= b)
                }) {
                    return Some(false);
                }
                let to = *numbers.entry(next.clone()).or_insert(markings.len());
                markings.extend((to == markings.len()).then_some((next, Some(from))));
                edges.push((from, t, to));
            }
        }
        None
    }
}

/// Fires what a program says, and lets each cluster pick at random.
struct Game<'a> {
    net: &'a FreeChoice,
    marking: Vec<u32>,
    picks: HashMap<usize, usize>,
    fired: Vec<bool>,
    dice: Dice,
}

impl World for Game<'_> {
    fn run(&mut self, line: &str) {
        let t: usize = line[1..].parse().unwrap();
        let pick = self.picks.remove(&self.net.transitions[t].0);
        assert!(pick.is_none_or(|pick| pick == t), "{line} was not picked in {:?}", self.net);
        self.marking = self
            .net
            .fire(t, &self.marking)
            .unwrap_or_else(|| panic!("{line} is not enabled in {:?}", self.net));
        self.fired[t] = true;
    }

    fn holds(&mut self, cases: &[String]) -> bool {
        let all = &self.net.transitions;
        let cluster = all[cases[0][1..].parse::<usize>().unwrap()].0;
        let rivals = Vec::from_iter((0..all.len()).filter(|&t| all[t].0 == cluster));
        cases.contains(&format!(
            "T{}",
            self.picks.entry(cluster).or_insert_with(|| self.dice.pick(&rivals))
        ))
    }
}

#[test]
#[ignore = "long"]
fn on_random_free_choice_nets_all_three_methods_agree() {
    let (mut verdicts, mut played, mut live, mut with_flags) = ([0; 2], 0, 0, 0);
    for seed in 0..700 {
        let (dice, mut random) =
            (&mut Dice::new(seed), FreeChoice { places: vec![0], transitions: vec![(0, vec![0])] });
        while random.places.len() + random.transitions.len() < 8 + seed as usize % 16 {
            // With a token in each place, a well-formed net is live.
            let next = random.changed(dice);
            let (full, sparse) = (
                vec![1; next.places.len()],
                Vec::from_iter(next.places.iter().map(|_| dice.pick(&[0, 0, 1, 1, 2]))),
            );
            let (structure, reduction) =
                (Check::new(&next.net(&sparse)).run(), Reduction::of(&next.net(&sparse)));
            assert_eq!(
                structure.well_formed,
                Some(reduction.atomic),
                "{next:?}: {}",
                structure.reason
            );
            if let Some(found) = next.is_live_and_bounded(&full) {
                assert_eq!(found, reduction.atomic, "{next:?}");
                verdicts[usize::from(found)] += 1;
            }
            let Some(program) = reduction.program else { continue };
            let is_live = next.is_live_and_bounded(&sparse);
            assert!(
                is_live.is_none_or(|is_live| is_live
                    != reduction.notes.iter().any(|note| note.contains("not live")))
            );
            live += u32::from(is_live == Some(true));
            if program.playable {
                let fired = vec![false; next.transitions.len()];
                let mut game = Game {
                    net: &next,
                    marking: sparse,
                    picks: HashMap::new(),
                    fired,
                    dice: Dice::new(seed),
                };
                execute(&program, &mut game, 6000);
                assert!(!game.fired.contains(&false), "{next:?}\n{program}");
                played += u32::from(is_live == Some(true));
                with_flags += u32::from(program.to_string().contains("flag"));
            }
            random = next;
        }
    }
    println!("{verdicts:?}; {played} of {live} played, {with_flags} with flags");
    assert!(
        verdicts.iter().all(|&count| count > 1500) && 100 * played > 97 * live && with_flags > 20
    );
}

#[test]
fn a_choice_and_a_loop_read_as_such() {
    let text = "place S = 1, Choice, Left, Right, Join, Test
        transition A { in S; out Choice }
        transition B { in Choice; out Join }
        transition C { in Choice; out Left, Right }
        transition Meet { in Left, Right; out Join }
        transition D { in Join; out Test }
        transition Again { in Test; out Join }
        transition Done { in Test; out S }";
    let expected = "forever {\n  A\n  if B {\n    B\n  } else {\n    C\n    Meet\n  }\n  loop {\n    D\n    break unless Again\n    Again\n  }\n  Done\n}\n";
    assert_eq!(Reduction::of(&net(text)).program.unwrap().to_string(), expected);
}

#[test]
fn a_long_ring_ends_as_its_transitions_in_order() {
    let program = Reduction::of(&shipped("ring", &[("queues", 50_000.0)])).program.unwrap();
    assert!(program.playable && program.prologue.is_empty() && program.cycle.len() == 50_000);
}

#[test]
fn the_command_says_where_and_why_it_is_stuck() {
    let found = printed(&["reduce", "nets/central-server.ppn"]);
    assert_eq!(
        [&found["places"], &found["transitions"], &found["atomic"]],
        [&json!(1), &json!(1), &json!(true)]
    );
    for (name, cause) in [
        ("multiprocessor", "both take from `BusFree`"),
        ("pipe", "not strongly connected"),
        ("polling", "an inhibitor arc"),
    ] {
        let path = format!("nets/{name}.ppn");
        assert_eq!(printed(&["reduce", &path])["atomic"], false);
        let text = call(&["reduce", &path]).stdout;
        assert!(text.contains("Stuck at") && text.contains(cause), "{text}");
    }
}
