//! The commands and nets that the manual shows work as shown.

use std::path::Path;

use parapetri::Simulation;

use crate::command_line::{command, finished};
use crate::support::net;

fn pages() -> Vec<String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages
        .chain([root.join("README.md")])
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect()
}

/// Each fenced block with its language.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect()
}

fn words(line: &str) -> Vec<&str> {
    let parts = line.split('"').enumerate();
    parts
        .flat_map(
            |(at, part)| if at % 2 == 1 { vec![part] } else { part.split_whitespace().collect() },
        )
        .collect()
}

#[test]
fn every_net_runs() {
    let pages = pages();
    let nets: Vec<_> = pages
        .iter()
        .flat_map(|page| blocks(page))
        .filter(|block| ["ppn", "json"].contains(&block.0))
        .collect();
    assert!(nets.len() >= 3);
    for (_, text) in nets {
        assert!(Simulation::new(&net(text)).precision(0.1).run().unwrap().complete, "{text}");
    }
}

#[test]
fn every_command_runs_and_prints_the_lines_shown_after_it() {
    let mut commands = 0;
    for page in pages() {
        let mut output = String::new();
        for (language, text) in blocks(&page) {
            if language == "text" && !output.is_empty() {
                text.lines().for_each(|line| {
                    assert!(output.contains(line), "`{line}` is not in\n{output}")
                });
            }
            output.clear();
            let prefixes = ["parapetri ", "cargo run --release -- "];
            for line in text
                .lines()
                .filter_map(|line| prefixes.iter().find_map(|prefix| line.strip_prefix(prefix)))
            {
                let done = finished(command(&words(line)).output().unwrap());
                assert_eq!(done.status, 0, "{line}: {}", done.stderr);
                output = done.stdout + &done.stderr;
                commands += 1;
            }
        }
    }
    assert!(commands >= 6);
}
