//! The program away from the checkout: examples, help, completions, pipes and terminals.

use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use parapetri::{Reader, Simulation};

use crate::command_line::{Finished, call, command, finished, printed};
use crate::support::{net, small_size};

const COMMANDS: [&str; 9] =
    ["run", "speedup", "check", "solve", "reduce", "convert", "draw", "example", "completions"];

fn shipped_files() -> impl Iterator<Item = std::path::PathBuf> {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("nets")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
}

/// Runs a line as it would be typed in a folder, with quotes and `> FILE`.
pub fn typed(line: &str, folder: &Path) -> Finished {
    let (line, file) = line
        .split_once(" > ")
        .filter(|x| !x.1.contains('"'))
        .map_or((line, None), |x| (x.0, Some(x.1)));
    let parts = line.split('"').enumerate();
    let words =
        parts.flat_map(
            |(at, part)| if at % 2 == 1 { vec![part] } else { part.split_whitespace().collect() },
        );
    let done = finished(command(&Vec::from_iter(words)).current_dir(folder).output().unwrap());
    assert_eq!(done.status, 0, "{line}: {}", done.stderr);
    file.into_iter().for_each(|file| std::fs::write(folder.join(file), &done.stdout).unwrap());
    done
}

/// Copies the nets that ship into a folder.
pub fn copy_nets(to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    shipped_files()
        .for_each(|file| _ = std::fs::copy(&file, to.join(file.file_name().unwrap())).unwrap());
}

#[test]
fn every_shipped_net_is_an_example() {
    let (folder, list) = (tempfile::tempdir().unwrap(), call(&["example"]).stdout);
    assert_eq!(list.lines().count(), shipped_files().count());
    assert_eq!(printed(&["example"])["examples"].as_array().unwrap().len(), list.lines().count());
    for file in shipped_files() {
        let name = file.file_stem().unwrap().to_str().unwrap();
        assert!(list.lines().any(|line| line.starts_with(&format!("{name} "))));
        let text = typed(&format!("example {name} > n.ppn"), folder.path()).stdout;
        assert!(text.lines().eq(std::fs::read_to_string(&file).unwrap().lines()));
        let size = small_size(&file).map(|(name, value)| format!("--set {name}={value}"));
        typed(&format!("run n.ppn --until 1 {}", size.unwrap_or_default()), folder.path());
    }
}

#[test]
fn an_example_takes_other_values_and_keeps_its_parameters() {
    let text = call(&["example", "bridge", "--set", "inspection_gap=2.5"]).stdout;
    assert!(text.contains("\nparam inspection_gap = 2.5  // for an element"));
    let json = printed(&["example", "ring", "--set", "queues=3"]).to_string();
    assert_eq!(Reader::new().parse(&json).unwrap().places().len(), 3);
    for (args, status, cause) in [
        (&["example", "rng"][..], 2, "there are central-server,"),
        (&["example", "ring", "--set", "queue=3"], 2, "did you mean `queues`?"),
        (&["run", "kanban"], 1, "`parapetri example kanban > kanban.ppn`"),
    ] {
        let done = call(args);
        assert!(
            done.status == status && done.stdout.is_empty() && done.stderr.contains(cause),
            "{}",
            done.stderr
        );
    }
}

#[test]
fn every_example_of_the_help_runs() {
    let folder = tempfile::tempdir().unwrap();
    copy_nets(folder.path());
    for name in COMMANDS.into_iter().chain([""]) {
        let help = typed(&format!("{name} --help"), folder.path()).stdout;
        let lines =
            Vec::from_iter(help.lines().filter_map(|line| line.strip_prefix("  parapetri ")));
        assert!(!lines.is_empty(), "{name}");
        lines
            .iter()
            .for_each(|line| drop(typed(line.split(" > ~").next().unwrap(), folder.path())));
    }
}

#[test]
fn completions_know_commands_and_options() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = call(&["completions", shell]).stdout;
        assert!(
            COMMANDS
                .iter()
                .chain(&["replications", "auto-layout"])
                .all(|word| script.contains(word))
        );
    }
}

#[test]
fn a_net_may_come_through_a_pipe_even_for_a_sweep() {
    let through_pipe = |text: &str, args: &[&str]| {
        let mut child = command(&["run", "-"]).args(args).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        finished(child.wait_with_output().unwrap())
    };
    let args = ["--until", "9", "--sweep", "jobs=1..3", "--csv", "-"];
    let from_file = call(&[&["run", "nets/central-server.ppn"], &args[..]].concat()).stdout;
    assert_eq!(
        through_pipe(include_str!("../../nets/central-server.ppn"), &args).stdout,
        from_file
    );
    assert!(through_pipe("plac P", &[]).stderr.starts_with("error: standard input:1:1: "));
}

#[test]
fn a_closed_pipe_ends_every_command_quietly() {
    for line in [
        "--help",
        "example",
        "example ring",
        "completions zsh",
        "check nets/ring.ppn",
        "draw nets/mesh.ppn",
        "solve nets/kanban.ppn",
        "reduce nets/fft.proc",
        "run nets/ring.ppn --until 1 --json",
        "run nets/ring.ppn --until 1 --report -",
        "run nets/ring.ppn --until 9 --trace -",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let done =
            finished(command(&Vec::from_iter(line.split(' '))).stdout(writer).output().unwrap());
        assert_eq!((done.status, done.stderr.as_str()), (0, ""), "{line}");
    }
}

#[test]
fn without_a_terminal_there_is_no_colour_and_no_bar() {
    for args in [
        &["--help"][..],
        &["rnu"],
        &["run", "nets/ring.ppn", "--until", "1e9", "--budget", "0.8", "--summary"],
    ] {
        let done = call(args);
        assert!(!(done.stdout + &done.stderr).contains(['\u{1b}', '\r']), "{args:?}");
    }
}

/// `script` of util-linux gives the program a terminal.
#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs `script`"]
fn on_a_terminal_no_color_is_respected() {
    let is_styled = |no_color: &str| {
        let mut script = std::process::Command::new("script");
        script
            .args(["-qc", "\"$PROGRAM\" --help", "/dev/null"])
            .env("PROGRAM", env!("CARGO_BIN_EXE_parapetri"));
        let shown = script.env("TERM", "xterm").env("NO_COLOR", no_color).output().unwrap().stdout;
        assert!(shown.len() > 500);
        shown.contains(&0x1b)
    };
    assert_eq!([is_styled(""), is_styled("1")], [true, false]);
}

#[test]
fn a_flag_without_effect_is_pointed_out() {
    let notes = |args: &[&str]| {
        call(&[&["run", "nets/pipe.ppn", "--until", "5", "--no-shortcuts"], args].concat()).stderr
    };
    assert!(notes(&[]).contains("--no-shortcuts has no effect"));
    assert_eq!(notes(&["--engine", "tfp"]), "");
}

#[test]
fn the_slips_of_a_newcomer_get_a_hint() {
    for (clause, hint) in [
        ("guard #Q > 2 and #Q < 5", "`&&`"),
        ("servers inf", "`servers infinite`"),
        ("delay deterministic(1)", "`constant(...)`"),
        ("delay lognormal(mean = 1, sd = 2)", "of the logarithm"),
        ("branch Q 0.2", "`weight 0.2`"),
        ("}; place R capacity 5", "`inhibit Place count N`"),
        ("}; measure u = utilization(T); transition U {", "`busy`"),
    ] {
        let error =
            Reader::new().parse(&format!("place Q; transition T {{ {clause} }}")).unwrap_err();
        assert!(error.cause().contains(hint), "{error}");
    }
    let open = "place Q[i in 1..2]; measure w[i in 1..2] = wait(Q[i])
        transition Arrive { delay exponential(mean = 1); out Q[i in 1..2] }
        transition Serve[i in 1..2] { delay constant(0.5); in Q[i] }";
    let open = net(open);
    let notes = Simulation::new(&open).steady("w").run().unwrap().notes;
    assert!(notes.len() == 2 && notes[1].contains("`Serve[2]` starts on every token"), "{notes:?}");
}

#[test]
fn the_interval_of_a_rare_passage_stays_within_the_run() {
    let rare =
        net("firing race; place Up = 1; transition Fail { delay exponential(mean = 100); in Up }");
    let widest = (0..40).filter_map(|seed| {
        let simulation = Simulation::new(&rare).until(10.0).replications(20).seed(seed);
        simulation.measure("t", "first(#Up == 0)").run().unwrap().measures[0].interval
    });
    assert_eq!(
        widest.fold((5.0, 5.0), |x: (f64, f64), y| (x.0.min(y.0), x.1.max(y.1))),
        (0.0, 10.0)
    );
}
