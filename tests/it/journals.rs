//! Journals that an earlier version wrote.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::command_line::{command, finished};

fn data() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/journal")
}

/// What `run` prints as JSON for the arguments in `line`.
fn sweep(line: &str, journal: &Path) -> Value {
    let mut command = command(&["run", "--json", "--journal", journal.to_str().unwrap()]);
    let done = finished(command.args(line.split(' ')).current_dir(data()).output().unwrap());
    assert_eq!(done.status, 0, "{line}: {}", done.stderr);
    serde_json::from_str(&done.stdout).unwrap()
}

#[test]
fn a_journal_of_version_0_1_0_resumes_and_has_the_figures_of_a_new_run() {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| folder.path().join(name));
    fs::copy(data().join("0.1.0.journal"), &old).unwrap();
    let commands = fs::read_to_string(data().join("commands.txt")).unwrap();
    for line in commands.lines().filter(|line| !line.starts_with('#')) {
        let line = format!("{line} --sweep n=2,3");
        // That version had another default.
        let stopper = if line.contains("--stopper") { "" } else { " --stopper strict" };
        let (resumed, made) = (sweep(&line, &old), sweep(&format!("{line}{stopper}"), &new));
        assert_eq!((&resumed["resumed"], &made["resumed"]), (&2.into(), &0.into()), "{line}");
        let values = |table: &Value| {
            Vec::from_iter(table["rows"].as_array().unwrap().iter().map(|row| row["value"].clone()))
        };
        assert_eq!(values(&resumed), values(&made), "{line}");
    }
    assert_eq!(fs::read(old).unwrap(), fs::read(data().join("0.1.0.journal")).unwrap());
}

#[test]
fn a_journal_may_have_points_of_both_versions() {
    let journal = tempfile::NamedTempFile::new().unwrap();
    fs::copy(data().join("0.1.0.journal"), &journal).unwrap();
    for resumed in [2, 3] {
        assert_eq!(
            sweep("loop.proc --precision 0.1 --sweep n=1..3", journal.path())["resumed"],
            resumed
        );
    }
}

/// Version 0.1.0 wrote this journal, with one key for both points.
#[test]
fn points_that_differ_only_in_a_formula_of_the_options_are_told_apart() {
    let journal = tempfile::NamedTempFile::new().unwrap();
    fs::copy(data().join("price-0.1.0.journal"), &journal).unwrap();
    let line = "conflict.ppn --until 5 --measure cost=price*count(Short) --sweep price=2,3";
    for resumed in [1, 2] {
        let table = sweep(line, journal.path());
        let [cheap, dear] = [0, 1].map(|row| table["rows"][row]["value"].as_f64().unwrap());
        assert_eq!((&table["resumed"], cheap / 2.0), (&resumed.into(), dear / 3.0));
    }
}
