//! A net and a seed give the figures that they gave in release 0.1.0, to the bit, on any machine.
//!
//! `scripts/record_runs.py` fills in `recorded/runs.txt` from a released program. A run that differs
//! from its row is a broken promise, and no reason to record the row again.

use std::path::Path;

use parapetri::{Compilation, Reader, Results, Simulation};

const TABLE: &str = include_str!("recorded/runs.txt");

/// The cells of each row, without the comments and the heading.
fn rows() -> impl Iterator<Item = [&'static str; 9]> {
    let lines = TABLE.lines().filter(|line| !line.starts_with('#')).skip(1);
    lines.map(|line| Vec::from_iter(line.split_whitespace()).try_into().expect(line))
}

/// FNV-1a over the little-endian bytes of the figures. One that JSON shows as `null` is all ones.
fn digest(figures: impl Iterator<Item = Option<f64>>) -> String {
    let words = figures.map(|x| x.filter(|x| x.is_finite()).map_or(u64::MAX, f64::to_bits));
    let hash = words.flat_map(u64::to_le_bytes).fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    format!("{hash:016x}")
}

/// The last three cells of a row. Intervals are left out: they follow from the rest.
fn outcome(results: &Results) -> [String; 3] {
    let measures =
        results.measures.iter().flat_map(|x| [x.value, x.deviation, Some(x.censored as f64)]);
    let places = results.places().flat_map(|(_, x)| [Some(x.mean), Some(x.final_tokens), x.wait]);
    let transitions =
        results.transitions().flat_map(|(_, x)| [x.firings, x.throughput, x.busy].map(Some));
    [results.firings.to_string(), digest(measures), digest(places.chain(transitions))]
}

fn reader(rule: &str, parameters: &str) -> Reader {
    let settings = parameters.split(',').filter_map(|setting| setting.split_once('='));
    let reader = Reader::new().firing(rule.parse().unwrap());
    settings.fold(reader, |reader, (name, value)| reader.set(name, value.parse().unwrap()))
}

/// Makes every run of the table with `configure` applied to it, and reports all that differ.
#[track_caller]
fn assert_runs_as_recorded(configure: impl Fn(Simulation) -> Simulation) {
    let mut differences = Vec::new();
    for row in rows() {
        let [file, rule, parameters, seed, until, replications, recorded @ ..] = row;
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
        let simulation = Simulation::new(&reader(rule, parameters).read(path).unwrap())
            .seed(seed.parse().unwrap())
            .until(until.parse().unwrap())
            .replications(replications.parse().unwrap());
        let found = configure(simulation).run().map(|results| outcome(&results));
        if !found.as_ref().is_ok_and(|found| *found == recorded) {
            differences.push(format!("{}\n  now gives {found:?}", row.join(" ")));
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn every_run_has_its_recorded_figures() {
    assert_runs_as_recorded(|simulation| simulation);
}

#[test]
fn so_it_has_when_it_is_interpreted_throughout() {
    assert_runs_as_recorded(|simulation| simulation.compilation(Compilation::Never));
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[test]
fn and_when_it_is_compiled_from_the_start() {
    assert_runs_as_recorded(|simulation| simulation.compilation(Compilation::Always));
}

#[test]
fn every_shipped_net_has_a_recorded_run() {
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("nets").read_dir().unwrap() {
        let file = format!("nets/{}", entry.unwrap().file_name().display());
        assert!(rows().any(|row| row[0] == file), "{file}");
    }
}
