//! `speedup`: what it measures, what it predicts, and how it writes them. No test reads a time.

use std::time::Duration;

use parapetri::{Curve, Engine, Net, Simulation, Speedup};
use serde_json::Value;

use crate::command_line::{command, finished};
use crate::support::{net, shipped};

fn curve(simulation: Simulation) -> Curve {
    Speedup::new(simulation.threads(2)).repeats(1).predict(64).run().unwrap()
}

fn predicted(curve: &Curve, processors: usize) -> f64 {
    let points = &curve.prediction.as_ref().unwrap().points;
    points.iter().find(|point| point.processors == processors).unwrap().speedup
}

/// Separate circles of two stages, each with one token.
fn circles(count: usize, firing: &str) -> Net {
    net(&format!(
        "firing {firing}
         place P[i in 1..{count}, k in 0..1] = k
         transition T[i in 1..{count}, k in 0..1] {{ delay constant(1); in P[i, k]; out P[i, 1 - k] }}"
    ))
}

#[test]
fn the_ceiling_is_the_number_of_tokens_that_move_by_themselves() {
    for firing in ["hold", "race"] {
        for (engine, count) in [(Engine::Tfp, 1), (Engine::Tfp, 12), (Engine::Blocks, 12)] {
            let simulation = Simulation::new(&circles(count, firing)).until(2000.0).engine(engine);
            let curve = curve(simulation.grain(4));
            let (ceiling, count) = (curve.prediction.as_ref().unwrap().ceiling, count as f64);
            assert!((ceiling / count - 1.0).abs() < 0.01, "{firing} {engine:?}: {ceiling}");
            assert_eq!(predicted(&curve, 1), 1.0);
            assert!((predicted(&curve, 4) / count.min(4.0) - 1.0).abs() < 0.05, "{curve}");
            assert!((predicted(&curve, 64) / count - 1.0).abs() < 0.05, "{curve}");
        }
    }
}

/// Of the five messages of a firing, a transition sends three: the Request, the Confirm and the Deposit.
#[test]
fn messages_are_counted_for_each_firing_and_a_pipe_is_limited_by_its_handshakes() {
    let pipe = Simulation::new(&shipped("pipe", &[])).until(300.0).engine(Engine::Tfp);
    let curve = curve(pipe.shortcuts(false).grain(1).message_work(Duration::from_micros(5)));
    assert!(curve.measured.iter().map(|point| point.threads).eq([1, 2]));
    assert!(curve.measured.iter().all(|point| (point.messages - 5.0).abs() < 0.1), "{curve}");
    let ceiling = curve.prediction.as_ref().unwrap().ceiling;
    assert!(5.0 < ceiling && ceiling <= 8.0 * 5.0 / 3.0, "{ceiling}");
    assert!(curve.to_string().contains("with 5µs of added work a message"));
}

#[test]
fn the_command_writes_a_table_json_csv_and_a_plot() {
    let folder = tempfile::tempdir().unwrap();
    let [csv, svg, ppn] =
        ["s.csv", "s.svg", "n.ppn"].map(|name| folder.path().join(name).display().to_string());
    let ring =
        std::fs::read_to_string(format!("{}/nets/ring.ppn", env!("CARGO_MANIFEST_DIR"))).unwrap();
    std::fs::write(&ppn, ring.replace("net ring", "net \"a<b>&c\"")).unwrap();
    let speedup = |more: &[&str]| {
        let words = ["speedup", &ppn, "--until", "30", "--threads", "3", "--predict", "2000"];
        finished(command(&[&words, more].concat()).output().unwrap())
    };

    let table = speedup(&["--csv", &csv, "--svg", &svg]);
    assert_eq!(table.status, 0, "{}", table.stderr);
    assert!(table.stdout.contains("on blocks") && table.stdout.contains("is a prediction"));
    let csv = std::fs::read_to_string(csv).unwrap();
    let count = |kind: &str| csv.lines().filter(|line| line.starts_with(kind)).count();
    assert_eq!([count("measured,"), count("predicted,"), count("ceiling,")], [3, 16 + 6 + 1, 1]);
    assert!(csv.lines().all(|line| line.split(',').count() == 11));
    let svg = std::fs::read_to_string(svg).unwrap();
    let plot = roxmltree::Document::parse(&svg).unwrap();
    assert!(
        plot.descendants().any(|x| x.text().is_some_and(|text| text.trim() == "a<b>&c on blocks"))
    );
    assert_eq!(plot.descendants().filter(|x| x.has_tag_name("circle")).count(), 3 + 1);

    let json: Value = serde_json::from_str(&speedup(&["--json"]).stdout).unwrap();
    let (one, two) = (&json["measured"][0], &json["measured"][1]);
    let number = |value: &Value| value.as_f64().unwrap();
    assert_eq!(number(&two["speedup"]), number(&one["seconds"]) / number(&two["seconds"]));
    assert_eq!(number(&two["over_seq"]), number(&json["seq_seconds"]) / number(&two["seconds"]));
    assert_eq!(number(&two["efficiency"]), number(&two["speedup"]) / 2.0);
    assert_eq!(
        (&json["identical"], number(&json["message_work_seconds"])),
        (&Value::Bool(true), 0.0)
    );

    for (words, status, cause) in [
        (&["--repeats", "0"][..], 2, "--repeats must be 1 or more"),
        (&["--svg", &ppn], 2, "never overwritten"),
        (&["--json", "--csv", "-"], 2, "only one"),
        (&["--csv", "no/such/folder.csv"], 1, "folder does not exist"),
        (&["--until", "1e9", "--budget", "0.05"], 3, ""),
    ] {
        let done = speedup(words);
        assert!(done.status == status && done.stderr.contains(cause), "{words:?}: {}", done.stderr);
    }
}

#[test]
fn a_dead_net_and_one_without_an_end_get_a_curve_too() {
    let dead = curve(Simulation::new(&net(
        "place P = 3\n transition T { delay constant(1); servers 1; in P }",
    )));
    assert_eq!((dead.firings, dead.engine), (3, Engine::Tfp));
    let idle = curve(Simulation::new(&net("place P")));
    assert_eq!((idle.firings, idle.prediction.is_none()), (0, true));
    assert!(idle.svg().text.contains("<svg"));
}
