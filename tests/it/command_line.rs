//! The program as a user calls it: output, exit status, signals and memory.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

pub struct Finished {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_parapetri"));
    command
        .args(args)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

pub fn finished(output: std::process::Output) -> Finished {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Finished {
        status: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

pub fn run(args: &[&str]) -> Finished {
    finished(command(&["run"]).args(args).output().unwrap())
}

pub fn call(args: &[&str]) -> Finished {
    finished(command(args).output().unwrap())
}

/// What a command prints with `--json`.
pub fn printed(args: &[&str]) -> Value {
    let Finished { status, stdout, stderr } = call(&[args, &["--json"]].concat());
    assert_eq!(status, 0, "{args:?}: {stderr}");
    serde_json::from_str(&stdout).unwrap()
}

fn keys(object: &Value) -> Vec<&str> {
    object.as_object().unwrap().keys().map(String::as_str).collect()
}

#[test]
fn the_main_job_prints_an_estimate_with_its_interval() {
    for args in [
        &["nets/central-server.ppn"][..],
        &["nets/multiprocessor.ppn", "--engine", "tfp", "--threads", "2"],
    ] {
        let Finished { status, stdout, stderr } = run(args);
        assert_eq!((status, stderr.as_str()), (0, ""));
        assert!(
            stdout.contains("95% interval") && stdout.contains("Reached the precision"),
            "{stdout}"
        );
    }
}

#[test]
fn json_has_the_documented_shape() {
    let output = run(&[
        "nets/pipe.ppn",
        "--set",
        "stages=1",
        "--until",
        "4",
        "--engine",
        "tfp",
        "--threads",
        "3",
        "--seed",
        "7",
        "--json",
    ]);
    let mut found: Value = serde_json::from_str(&output.stdout).unwrap();
    let [seconds, protocol] =
        ["seconds", "protocol"].map(|key| found.as_object_mut().unwrap().remove(key).unwrap());
    assert_eq!(keys(&seconds), ["load", "simulate"]);
    let counts = [
        "activate",
        "blocks",
        "confirm",
        "deposit",
        "grant",
        "halo",
        "marking",
        "processes",
        "recomputed",
        "recoveries",
        "redone_windows",
        "request",
        "retries",
        "steals",
        "tasks",
        "windows",
    ];
    assert_eq!(keys(&protocol), counts);
    let expected = json!({
        "format": 1, "engine": "tfp", "threads": 3, "seed": 7, "stopped": "until", "time": 4.0,
        "replications": 1, "firings": 7, "confidence": 0.95, "notes": [],
        "measures": {"throughput": {"value": 0.75, "low": null, "high": null}},
        "places": {"Ready": {"mean": 0.0, "final": 0, "wait": 0.0}, "Latch[1]": {"mean": 0.0, "final": 0, "wait": 0.0}},
        "transitions": {
            "Issue": {"firings": 4, "throughput": 1.0, "busy": 1.0},
            "Stage[1]": {"firings": 3, "throughput": 0.75, "busy": 0.75}
        }
    });
    assert_eq!(found, expected);
    let summary: Value = serde_json::from_str(
        &run(&["nets/pipe.ppn", "--until", "4", "--json", "--summary"]).stdout,
    )
    .unwrap();
    assert!(
        summary.get("places").is_none()
            && summary.get("transitions").is_none()
            && summary["firings"] == 10
    );
}

#[test]
fn a_large_net_prints_a_short_table() {
    let output = run(&["nets/ring.ppn", "--set", "queues=100000", "--until", "1"]);
    assert!(
        output.stdout.lines().count() < 40 && output.stdout.contains("of 100,000"),
        "{}",
        output.stdout
    );
}

#[test]
fn each_kind_of_failure_has_its_status_and_says_why() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    };
    let (typo, endless) = (
        file("typo.ppn", "place Queue\ntransition T { in Queu }"),
        file("loop.ppn", "transition T {}"),
    );
    let ring = "nets/ring.ppn";
    for (args, status, cause) in [
        (
            &[&typo, "--until", "1"][..],
            1,
            "typo.ppn:2:19: transition `T`: there is no place `Queu`",
        ),
        (&[&endless, "--until", "1"], 1, "loop.ppn: at time 0: a loop"),
        (&["no-such.ppn"], 1, "no-such.ppn: cannot read it"),
        (&[&endless], 2, "name one with --steady, or give a time with --until"),
        (&[ring, "--set", "queue=3"], 2, "did you mean `queues`?"),
        (&[ring, "--steady", "thruput"], 2, "did you mean `throughput`?"),
        (&[ring, "--steady", "count(Serve[0])"], 2, "has no steady state"),
        (&[ring, "--measure", "m=mean(#Queue[0] == )"], 2, "measure `m`: expected a number"),
        (&[ring, "--replications", "5"], 2, "--replications needs --until"),
        (&[ring, "--until", "-1"], 2, "--until must be a time"),
        (&[ring, "--until", "NaN"], 2, "--until must be a time"),
        (&[ring, "--confidence", "95"], 2, "such as 0.95"),
        (&[ring, "--threads", "0"], 2, "--threads must be 1 or more"),
        (&[ring, "--risk", "1"], 2, "below 1"),
        (&[ring, "--engine", "fast"], 2, "possible values"),
        (&[ring, "--precision", "1e-6", "--budget", "0.3"], 3, "the budget ran out"),
        (&[ring, "--until", "1e9", "--budget", "0.3", "--engine", "tfp"], 3, "the budget ran out"),
    ] {
        let output = run(args);
        assert_eq!(output.status, status, "{args:?}: {}", output.stderr);
        assert!(output.stderr.contains(cause), "{args:?}: {}", output.stderr);
        assert_eq!(output.stdout.is_empty(), status != 3);
    }
}

#[test]
fn the_log_shows_the_handshake_in_order() {
    let log = run(&[
        "nets/pipe.ppn",
        "--set",
        "stages=1",
        "--until",
        "0",
        "--log",
        "messages",
        "--no-shortcuts",
    ])
    .stderr;
    let messages: Vec<&str> = log
        .lines()
        .filter(|line| line.starts_with("time"))
        .filter_map(|line| line.rsplit("   ").next())
        .collect();
    let expected = [
        "(Ready) -> |Issue|: Activate(1)",
        "|Issue| -> (Ready): Request(1)",
        "(Ready) -> |Issue|: Grant(1)",
        "|Issue| -> (Ready): Confirm(1)",
        "|Issue| -> (Ready): Deposit(1)",
        "|Issue| -> (Latch[1]): Deposit(1)",
    ];
    assert_eq!(messages, expected);
}

#[cfg(target_os = "linux")]
mod on_linux {
    use std::io::{BufRead, BufReader};
    use std::process::Child;
    use std::time::Duration;

    use super::*;

    /// Starts a run, and returns once it is under way.
    fn start(args: &[&str]) -> Child {
        let mut child = command(&["run", "--json", "--log", "phases"]).args(args).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(log.any(|line| line.unwrap().contains("planned the run")));
        std::thread::spawn(move || log.count());
        child
    }

    fn interrupt(child: Child) -> Value {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -INT {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
        let output = finished(child.wait_with_output().unwrap());
        assert_eq!(output.status, 130);
        serde_json::from_str(&output.stdout).unwrap()
    }

    #[test]
    fn ctrl_c_prints_a_true_prefix_of_the_run() {
        for engine in ["seq", "tfp"] {
            let args =
                ["nets/multiprocessor.ppn", "--engine", engine, "--threads", "2", "--grain", "10"];
            let child = start(&[&args[..], &["--until", "1e18"]].concat());
            std::thread::sleep(Duration::from_millis(500));
            let partial = interrupt(child);
            assert!(
                partial["stopped"] == "interrupted" && partial["firings"].as_u64().unwrap() > 0
            );
            let whole: Value = serde_json::from_str(
                &run(&[args[0], "--json", "--until", &partial["time"].to_string()]).stdout,
            )
            .unwrap();
            assert_eq!(partial["transitions"], whole["transitions"]);
        }
    }

    #[test]
    fn ctrl_c_keeps_the_intervals_so_far() {
        for job in [&["--precision", "1e-6"][..], &["--until", "10", "--replications", "1e12"]] {
            let child = start(&[&["nets/central-server.ppn"], job].concat());
            std::thread::sleep(Duration::from_millis(500));
            let measure = &interrupt(child)["measures"]["cpu_wait"];
            assert!(measure["low"].as_f64().unwrap() < measure["high"].as_f64().unwrap());
        }
    }

    fn peak_megabytes(child: &Child) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }

    /// A source that could run ahead for ever, a queue that grows, and one that is never served.
    #[test]
    fn memory_does_not_grow_with_the_run() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("flood.ppn").display().to_string();
        let text = "place Queue, Stuck, Never, Out
            transition Arrive { delay exponential(mean = 0.5); out Queue, Stuck }
            transition Serve { delay exponential(mean = 1); servers 1; in Queue; out Out }
            transition Slow { delay constant(1e9); out Queue }
            transition Blocked { in Never, Stuck }
            measure long = mean(#Out % 2)";
        std::fs::write(&path, text).unwrap();
        for engine in [
            &["--engine", "seq"][..],
            &["--engine", "tfp"],
            &["--engine", "tfp", "--grain", "1", "--threads", "2"],
        ] {
            let child = start(&[&[&path, "--until", "1e10"], engine].concat());
            std::thread::sleep(Duration::from_secs(2));
            let peak = peak_megabytes(&child);
            let firings = interrupt(child)["firings"].as_u64().unwrap();
            assert!(
                peak < 30.0 && firings > 100_000,
                "{engine:?}: {peak} MB after {firings} firings"
            );
        }
    }

    #[test]
    fn a_ring_of_a_million_queues_fits_in_a_gigabyte() {
        let mut child =
            start(&["nets/ring.ppn", "--set", "queues=1e6", "--until", "2", "--engine", "seq"]);
        // The process cannot end before its output has been read.
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        assert_eq!(output.next().unwrap().unwrap(), "{");
        let peak = peak_megabytes(&child);
        drop(output);
        assert!(child.wait().unwrap().success(), "a closed pipe is no error");
        assert!(peak < 1000.0, "{peak} MB");
    }
}
