//! The commands, nets and links that the manual shows work as shown.

use std::path::{Path, PathBuf};

use parapetri::Simulation;

use crate::first_use::{copy_nets, typed};
use crate::support::net;

const FENCE: &str = "```";

/// A Markdown file.
struct Page {
    path: PathBuf,
    text: String,
}

/// A fenced block of a page.
struct Block<'a> {
    language: &'a str,
    text: &'a str,
}

impl Page {
    fn read(path: PathBuf) -> Self {
        Self { text: std::fs::read_to_string(&path).unwrap(), path }
    }

    fn blocks(&self) -> Vec<Block<'_>> {
        let fenced = self.text.split(FENCE).skip(1).step_by(2);
        fenced
            .map(|block| block.split_once('\n').unwrap())
            .map(|(language, text)| Block { language, text })
            .collect()
    }

    /// Whether a command on this page simulates the file.
    fn runs(&self, file: &str) -> bool {
        let blocks = self.blocks();
        let commands = Vec::from_iter(blocks.iter().flat_map(Block::commands));
        commands.iter().any(|command| command.split(' ').take(2).eq(["run", file]))
    }

    /// The text outside the fenced blocks.
    fn prose(&self) -> String {
        self.text.split(FENCE).step_by(2).collect()
    }

    /// The targets of links and pictures, except those on the web.
    fn relative_links(&self) -> Vec<String> {
        let (prose, mut links) = (self.prose(), Vec::new());
        for (opening, closing) in [("](", ')'), ("src=\"", '"')] {
            for rest in prose.split(opening).skip(1) {
                links.push(rest.split_once(closing).unwrap().0.to_owned());
            }
        }
        links.retain(|link| !link.contains("://"));
        links
    }

    /// The anchors that GitHub gives to the headings.
    fn anchors(&self) -> Vec<String> {
        let prose = self.prose();
        let headings = prose.lines().filter(|line| line.starts_with('#'));
        headings.map(anchor_of).collect()
    }
}

impl<'a> Block<'a> {
    /// The file that a reader saves the block as, if its first line is a comment that names one.
    fn file_name(&self) -> Option<&'a str> {
        let line = self.text.lines().next()?;
        if self.language == "xml" {
            return line.strip_prefix("<!-- ")?.strip_suffix(" -->");
        }
        let comment = line.strip_prefix(if self.language == "csv" { "# " } else { "// " });
        comment.filter(|name| name.ends_with(&format!(".{}", self.language)))
    }

    /// The arguments of each line that calls the program.
    fn commands(&self) -> Vec<&'a str> {
        let prefixes = ["parapetri ", "cargo run --release -- "];
        self.text
            .lines()
            .filter_map(|line| prefixes.iter().find_map(|prefix| line.strip_prefix(prefix)))
            .collect()
    }
}

fn anchor_of(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    title.chars().filter(|&c| c.is_alphanumeric() || c == '-' || c == '_').collect()
}

/// The README, and the pages in docs/ and its folders.
fn pages() -> Vec<Page> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = vec![Page::read(root.join("README.md"))];
    let mut folders = vec![root.join("docs")];
    while let Some(folder) = folders.pop() {
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|ending| ending == "md") {
                pages.push(Page::read(path));
            }
        }
    }
    pages
}

/// A net without a steady state, such as an epidemic, must be run by a command on its page.
#[test]
fn every_net_is_run_on_its_page_or_reaches_a_steady_state() {
    let mut nets = 0;
    for page in pages() {
        for block in page.blocks() {
            if !["ppn", "json", "proc"].contains(&block.language) {
                continue;
            }
            nets += 1;
            if !block.file_name().is_some_and(|file| page.runs(file)) {
                let results = Simulation::new(&net(block.text)).precision(0.1).run().unwrap();
                assert!(results.complete, "{}:\n{}", page.path.display(), block.text);
            }
        }
    }
    assert!(nets >= 15, "only {nets} nets were found");
}

/// A block that names its file is saved there for the commands after it.
#[test]
fn every_command_runs_and_prints_the_lines_shown_after_it() {
    let mut commands = 0;
    for page in pages() {
        let (mut output, folder) = (String::new(), tempfile::tempdir().unwrap());
        let path = page.path.display();
        copy_nets(&folder.path().join("nets"));
        for block in page.blocks() {
            if let Some(name) = block.file_name() {
                std::fs::write(folder.path().join(name), block.text).unwrap();
            }
            if block.language == "text" && !output.is_empty() {
                for line in block.text.lines() {
                    assert!(output.contains(line), "{path}: `{line}` is not in\n{output}");
                }
            }
            output.clear();
            for command in block.commands() {
                let done = typed(command, folder.path());
                output = done.stdout + &done.stderr;
                commands += 1;
            }
        }
    }
    assert!(commands >= 50, "only {commands} commands were found");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let (mut links, mut broken) = (0, Vec::new());
    for page in pages() {
        for link in page.relative_links() {
            let (file, anchor) = link.split_once('#').unwrap_or((link.as_str(), ""));
            let target = match file {
                "" => page.path.clone(),
                _ => page.path.parent().unwrap().join(file),
            };
            let is_found = target.exists()
                && (anchor.is_empty() || Page::read(target).anchors().contains(&anchor.to_owned()));
            if !is_found {
                broken.push(format!("{}: {link}", page.path.display()));
            }
            links += 1;
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
    assert!(links >= 100, "only {links} links were found");
}

#[test]
fn the_pictures_of_nets_are_what_the_program_draws() {
    let drawn = typed("draw nets/central-server.ppn", Path::new(env!("CARGO_MANIFEST_DIR"))).stdout;
    assert!(drawn.lines().eq(include_str!("../../docs/figures/central-server.svg").lines()));
}
