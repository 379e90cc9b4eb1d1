//! Concurrent processes and the cycle that is extracted from them do the same actions.

use std::collections::{BTreeMap, HashMap};

use parapetri::{Reader, Reduction, Simulation};

use crate::support::program::{World, execute};
use crate::support::random_net::Dice;
use crate::support::reference::absorb;
use crate::support::{SURE, assert_covers, net, on_every_engine};

const FFT: &str = include_str!("../../nets/fft.proc");

/// What each process has done, its counters, and how often it has made each test.
#[derive(Default)]
struct Machine {
    actions: BTreeMap<String, Vec<String>>,
    numbers: HashMap<String, i64>,
}

impl Machine {
    /// The n-th outcome of a test is the same whenever it is made.
    fn test(&mut self, name: &str) -> bool {
        let count = self.numbers.entry(name.into()).or_default();
        *count += 1;
        name.bytes().fold(*count as u64, |hash, byte| absorb(hash, byte.into())) % 2 == 0
    }
}

impl World for Machine {
    fn run(&mut self, line: &str) {
        match line.split(' ').collect::<Vec<_>>()[..] {
            [counter, "=", value] => {
                _ = self.numbers.insert(counter.into(), value.parse().unwrap())
            }
            [counter, "+=", "1"] => *self.numbers.get_mut(counter).unwrap() += 1,
            _ => self
                .actions
                .entry(line.split('.').next().unwrap().into())
                .or_default()
                .push(line.into()),
        }
    }

    fn holds(&mut self, cases: &[String]) -> bool {
        match cases.join("|").split(' ').collect::<Vec<_>>()[..] {
            [counter, "<", last] => self.numbers[counter] < last.parse().unwrap(),
            [counter, ">=", last] => self.numbers[counter] >= last.parse().unwrap(),
            ["not", test] => !self.test(test),
            [test] => self.test(test),
            _ => panic!("{cases:?}"),
        }
    }
}

/// Runs the text itself, line by line, with a random process at each step. It knows one statement to a line.
fn interpret(text: &str, steps: usize) -> Machine {
    let lines = Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split_whitespace())));
    let (mut partner, mut open) = (vec![(0, 0); lines.len()], Vec::new());
    for (at, line) in lines.iter().enumerate() {
        if line.first() == Some(&"}") {
            let opener: usize = open.pop().unwrap();
            (partner[opener].1, partner[at].0) = (at, opener);
        }
        open.extend((line.last() == Some(&"{")).then_some(at));
    }
    let starts = lines.iter().enumerate().filter(|x| x.1.first() == Some(&"process"));
    let mut processes = Vec::from_iter(starts.map(|(at, line)| (line[1], at + 1)));
    let names = Vec::from_iter(processes.iter().map(|process| process.0));
    let (mut machine, mut mail, mut dice) =
        (Machine::default(), HashMap::<(&str, &str), u32>::new(), Dice::new(7));
    for _ in 0..steps {
        let (name, at) = &mut processes[dice.below(names.len())];
        let range =
            |range: &str| Vec::from_iter(range.split("..").map(|end| end.parse::<i64>().unwrap()));
        let (opener, end) = partner[*at];
        match lines[*at][..] {
            ["do", action, ..] => machine.run(&format!("{name}.{action}")),
            ["notify", event] => {
                names.iter().for_each(|name| *mail.entry((name, event)).or_default() += 1)
            }
            ["wait", ref words @ ..] => {
                let has = |event: &&str| mail.get(&(*name, *event)) > Some(&0);
                let there = Vec::from_iter(words.iter().copied().step_by(2).filter(has));
                let needed = if words.contains(&"and") { words.len().div_ceil(2) } else { 1 };
                let Some(taken) = there.get(..needed) else { continue };
                taken.iter().for_each(|event| *mail.get_mut(&(*name, *event)).unwrap() -= 1);
            }
            ["if" | "while", test, "{"] if !machine.test(&format!("{name}.{test}")) => *at = end,
            ["for", counter, "in", ends, "{"] => {
                _ = machine.numbers.insert(format!("{name}.{counter}"), range(ends)[0])
            }
            ["}", "else", "{"] => *at = end,
            ["}"] => match lines[opener][..] {
                ["while" | "forever", ..] => *at = opener - 1,
                ["for", counter, "in", ends, "{"] => {
                    let count = machine.numbers.get_mut(&format!("{name}.{counter}")).unwrap();
                    *count += 1;
                    *at = if *count <= range(ends)[1] { opener } else { *at };
                }
                _ => {}
            },
            _ => {}
        }
        *at += 1;
    }
    machine
}

/// Returns the fewest actions that were compared for a process.
#[track_caller]
fn assert_same_actions(text: &str) -> usize {
    let reduction = Reduction::of(&net(text));
    let program = reduction.program.unwrap_or_else(|| panic!("{:?}\n{text}", reduction.stuck));
    assert!(program.playable, "{:?}\n{text}", reduction.notes);
    let (mut cycle, processes) = (Machine::default(), interpret(text, 60_000));
    execute(&program, &mut cycle, 10_000);
    assert!(cycle.actions.keys().eq(processes.actions.keys()), "{text}\n{program}");
    let compared = cycle.actions.values().zip(processes.actions.values()).map(|(a, b)| {
        let length = a.len().min(b.len());
        assert_eq!(a[..length], b[..length], "{text}\n{program}");
        length
    });
    compared.min().unwrap()
}

#[test]
fn the_source_the_fft_and_the_sink_do_the_same_in_one_cycle() {
    assert!(assert_same_actions(&FFT.replace("samples - 1", "15")) > 500);
    let units = Reduction::of(&net(FFT)).units;
    let waits = Vec::from_iter(units.iter().map(|unit| unit.waits.as_deref().unwrap_or("")));
    assert_eq!(waits, ["", "requested", "", "supplied", "taken", "", "offered"]);
    assert_eq!(
        (units[3].actions.join(" "), &units[3].next),
        ("read transform write".into(), &vec![3, 4])
    );
}

/// Processes that call others, each in its own way, within any statements.
struct Author {
    dice: Dice,
    names: usize,
    processes: Vec<String>,
}

impl Author {
    fn block(&mut self, depth: usize) -> String {
        (0..1 + self.dice.below(3)).map(|_| self.statement(depth)).collect()
    }

    fn statement(&mut self, depth: usize) -> String {
        self.names += 1;
        let (id, kind) = (self.names, if depth == 0 { 0 } else { self.dice.below(9) });
        let [a, b] =
            [0, 1].map(|part| if kind > 4 * part { self.block(depth - 1) } else { String::new() });
        let mut serve = |name: &str, setup: &str, body: String| {
            self.processes.push(format!(
                "process {name}{id} {{\ndo init\n{setup}forever {{\ndo turn\n{body}}}\n}}\n"
            ));
        };
        match kind {
            0 => format!("do a{id}\n"),
            1 => format!("if c{id} {{\n{a}}}\n"),
            2 => format!("while c{id} {{\n{a}}}\n"),
            3 => format!("for i{id} in 1..{} {{\n{a}}}\n", 1 + id % 3),
            4 => {
                serve(
                    "Ahead",
                    &format!("notify made{id}\n"),
                    format!("wait used{id}\n{a}notify made{id}\n"),
                );
                format!("wait made{id}\ndo a{id}\nnotify used{id}\n")
            }
            5 => format!("if c{id} {{\n{a}}} else {{\n{b}}}\n"),
            6 => {
                serve("Beside", "", format!("wait go{id}\n{a}notify done{id}\n"));
                format!("notify go{id}\n{b}wait done{id}\n")
            }
            7 => {
                serve("Left", "", format!("wait go{id}\n{a}notify left{id}\n"));
                serve("Right", "", format!("wait go{id}\n{b}notify right{id}\n"));
                format!("notify go{id}\nwait left{id} and right{id}\n")
            }
            _ => {
                serve("Left", "", format!("wait left{id}\n{a}notify x{id}\n"));
                serve("Right", "", format!("wait right{id}\n{b}notify y{id}\n"));
                format!(
                    "if c{id} {{\nnotify left{id}\n}} else {{\nnotify right{id}\n}}\nwait x{id} or y{id}\n"
                )
            }
        }
    }
}

#[test]
fn so_do_random_systems_of_processes() {
    let compared = (0..300).map(|seed| {
        let mut author = Author { dice: Dice::new(seed), names: 0, processes: Vec::new() };
        let main = author.block(1 + seed as usize % 3);
        assert_same_actions(&format!(
            "{}process Main {{\nforever {{\ndo turn\n{main}}}\n}}\n",
            author.processes.concat()
        ))
    });
    assert!(compared.filter(|&actions| actions >= 10).count() > 250);
}

#[test]
fn the_net_is_simulated_like_any_other() {
    // Nothing overlaps, and each of the two loops has 16 rounds of 1.5 on average.
    let simulation = Simulation::new(&net(FFT)).measure("frames", "throughput(FFT_transform)");
    assert_covers(&simulation.clone().confidence(SURE).run().unwrap(), "frames", 1.0 / 68.0);
    on_every_engine(simulation.until(500.0));
}

#[test]
fn mistakes_are_named_with_their_lines() {
    for (body, cause) in [
        (
            "forever {\n notify ready\n wait redy\n }",
            "line 4, column 2: no process notifies `redy`; did you mean `ready`?",
        ),
        ("forever { notify a; wait a and b or c }", "not both"),
        ("wait a", "expected `forever`"),
        ("do a takes constant(1)\n forever { do b }", "takes no time"),
        ("forever { do a }\n do b", "nothing can follow `forever`"),
        ("forever { }", "its loop is empty"),
        ("forever { if c chance 2 { } }", "from 0 to 1"),
        ("forever { for i in 1..2 { for i in 1..2.5 { } } }", "already counts with `i`"),
        (&format!("forever {{ {}", "if c {".repeat(10_000)), "50 deep at most"),
    ] {
        let error =
            Reader::new().parse(&format!("process P {{\n{body}\n}}")).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
