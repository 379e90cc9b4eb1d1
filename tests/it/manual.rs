//! The commands and nets that the manual shows work as shown.

use std::path::Path;

use parapetri::Simulation;

use crate::first_use::{copy_nets, typed};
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

#[test]
fn every_net_runs() {
    let pages = pages();
    let nets: Vec<_> = pages
        .iter()
        .flat_map(|page| blocks(page))
        .filter(|block| ["ppn", "json", "proc"].contains(&block.0))
        .collect();
    assert!(nets.len() >= 3);
    for (_, text) in nets {
        assert!(Simulation::new(&net(text)).precision(0.1).run().unwrap().complete, "{text}");
    }
}

/// A net whose first line is a comment with a file's name is saved there for the commands after it.
#[test]
fn every_command_runs_and_prints_the_lines_shown_after_it() {
    let mut commands = 0;
    for page in pages() {
        let (mut output, folder) = (String::new(), tempfile::tempdir().unwrap());
        copy_nets(&folder.path().join("nets"));
        for (language, text) in blocks(&page) {
            let name = text.lines().next().and_then(|line| line.strip_prefix("// "));
            if let Some(name) = name.filter(|name| name.ends_with(&format!(".{language}"))) {
                std::fs::write(folder.path().join(name), text).unwrap();
            }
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
                let done = typed(line, folder.path());
                output = done.stdout + &done.stderr;
                commands += 1;
            }
        }
    }
    assert!(commands >= 6);
}

#[test]
fn the_pictures_of_nets_are_what_the_program_draws() {
    let drawn = typed("draw nets/central-server.ppn", Path::new(env!("CARGO_MANIFEST_DIR"))).stdout;
    assert!(drawn.lines().eq(include_str!("../../docs/figures/central-server.svg").lines()));
}
