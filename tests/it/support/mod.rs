//! What the tests share.

pub mod program;
pub mod random_net;
pub mod random_ring;
pub mod reference;
pub mod reference_race;

use std::path::Path;

use parapetri::{Engine, Net, Reader, Report, Results, Simulation};
use serde_json::Value;

/// Thomas's six nets, each with his number of conflict sets.
pub const CONFLICT_SETS: [(&str, usize); 6] = [
    ("pipe", 8),
    ("comm-channel", 3),
    ("multiprocessor", 6),
    ("db-one-at-a-time", 6),
    ("db-all-at-once", 2),
    ("central-server", 5),
];

pub fn net(text: &str) -> Net {
    Reader::new().parse(text).unwrap_or_else(|error| panic!("{error}"))
}

/// One of the nets that ship with the program.
pub fn shipped(name: &str, params: &[(&str, f64)]) -> Net {
    let reader =
        params.iter().fold(Reader::new(), |reader, &(name, value)| reader.set(name, value));
    reader.read(format!("{}/nets/{name}.ppn", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A parameter that makes a large shipped net small, for tests that go over all of them.
pub fn small_size(file: &Path) -> Option<(&'static str, f64)> {
    match file.file_stem()?.to_str()? {
        "habitat" | "contagion" => Some(("side", 6.0)),
        "seir" => Some(("people", 2000.0)),
        _ => None,
    }
}

pub fn json(results: &Results) -> Value {
    let mut text = Vec::new();
    Report::new(results).write_json(&mut text).unwrap();
    serde_json::from_slice(&text).unwrap()
}

/// The part of the results that must not depend on the engine or the threads.
pub fn statistics(results: &Results) -> Value {
    let all = json(results);
    let keys = [
        "stopped",
        "time",
        "replications",
        "firings",
        "warmup",
        "died",
        "measures",
        "curves",
        "places",
        "transitions",
    ];
    keys.iter().map(|&key| (key, all[key].clone())).collect()
}

/// Runs on `seq`, on `tfp` as one task and as two, on two `blocks`, and in `lockstep` if that takes the net, and checks that all agree.
pub fn on_every_engine(simulation: Simulation) -> Results {
    let results = simulation.clone().engine(Engine::Seq).run().unwrap();
    let nodes = results.net().places().len() + results.net().transitions().len();
    let half = nodes.div_ceil(2);
    for (engine, grain) in [(Engine::Tfp, nodes), (Engine::Tfp, half), (Engine::Blocks, half)] {
        let parallel = simulation.clone().engine(engine).threads(2).grain(grain).run().unwrap();
        assert_eq!(
            statistics(&parallel),
            statistics(&results),
            "{engine:?} with {grain} nodes a task"
        );
    }
    if let Some(lockstep) = in_lockstep(simulation) {
        assert_eq!(statistics(&lockstep), statistics(&results), "lockstep");
    }
    results
}

/// `None` for the one kind of net that the engine refuses.
pub fn in_lockstep(simulation: Simulation) -> Option<Results> {
    match simulation.engine(Engine::Lockstep).run() {
        Err(error) if error.to_string().contains("needs arcs of fixed count") => None,
        outcome => Some(outcome.unwrap()),
    }
}

pub fn value(results: &Results, measure: &str) -> f64 {
    results.measure(measure).and_then(|estimate| estimate.value).expect("the measure has a value")
}

pub fn firings(results: &Results, transition: &str) -> f64 {
    results.transition(transition).unwrap().firings
}

/// The level for tests of an estimate against the truth: about four standard errors.
pub const SURE: f64 = 0.9999;

/// Checks that the interval holds `truth`, and that it is narrow enough for that to mean something.
#[track_caller]
pub fn assert_covers(results: &Results, measure: &str, truth: f64) {
    let (low, high) = results.measure(measure).unwrap().interval.expect("an interval");
    assert!(low <= truth && truth <= high, "{measure}: {truth} is outside [{low}, {high}]");
    assert!(
        high - low <= 0.1 * truth.abs(),
        "{measure}: [{low}, {high}] is too wide to test {truth}"
    );
}

/// Checks a count against the binomial distribution, to four standard errors.
#[track_caller]
pub fn assert_share(count: f64, trials: f64, probability: f64) {
    let error = (trials * probability * (1.0 - probability)).sqrt();
    assert!(
        (count - trials * probability).abs() <= 4.0 * error,
        "{count} of {trials}, expected a share of {probability}"
    );
}

/// Checks that two nets with the same names make the same run.
#[track_caller]
pub fn assert_same_run(found: &Net, expected: &str) {
    let run = |net: &Net| statistics(&Simulation::new(net).until(300.0).run().unwrap());
    let (found, expected) = (run(found), run(&net(&format!("firing race\n{expected}"))));
    assert!(expected["firings"].as_u64().unwrap() > 0);
    assert_eq!(found, expected);
}

#[track_caller]
pub fn assert_notice(net: &Net, text: &str) {
    assert!(net.notices().iter().any(|notice| notice.contains(text)), "{:?}", net.notices());
}
