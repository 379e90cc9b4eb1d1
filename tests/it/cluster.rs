//! Three ranks on this host give the results of one process, and a rank that fails ends the job.
//!
//! These need Open MPI, which `scripts/install-packages.sh mpi` installs.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::command_line::{Finished, finished, run};
use crate::support::random_net::RandomNet;
use crate::support::random_ring::random_ring;

const PROGRAM: &str = env!("CARGO_BIN_EXE_parapetri");

/// The ways in which ranks talk.
const SHARED_MEMORY: &str = "--mca btl self,vader";
const LOOPBACK_TCP: &str = "--mca btl self,tcp --mca btl_tcp_if_include lo";

fn mpirun(words: &[&str]) -> Command {
    mpirun_over(SHARED_MEMORY, words)
}

fn mpirun_over(transport: &str, words: &[&str]) -> Command {
    let mut command = Command::new("mpirun");
    let local = "--host localhost:3 --oversubscribe --timeout 120 --mca pml ob1 --mca oob_tcp_if_include lo";
    command.args(local.split(' ')).args(transport.split(' '));
    if fs::metadata("/proc/self").is_ok_and(|own| own.uid() == 0) {
        command.arg("--allow-run-as-root");
    }
    command.args(words).current_dir(env!("CARGO_MANIFEST_DIR"));
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn on_three_ranks(args: &[&str]) -> Finished {
    on_three_ranks_over(SHARED_MEMORY, args)
}

fn on_three_ranks_over(transport: &str, args: &[&str]) -> Finished {
    let words = [&["-np", "3", PROGRAM, "run", "--mpi"], args].concat();
    finished(mpirun_over(transport, &words).output().unwrap())
}

/// Returns what the ranks printed.
#[track_caller]
fn assert_same_as_one_process(job: &str, how: &str) -> Value {
    assert_same_over(SHARED_MEMORY, job, how)
}

#[track_caller]
fn assert_same_over(transport: &str, job: &str, how: &str) -> Value {
    let words = |text: &str| Vec::from_iter(text.split_whitespace().map(String::from));
    let parse = |done: Finished| {
        serde_json::from_str::<Value>(&done.stdout)
            .unwrap_or_else(|_| panic!("{job} {how}: {}{}", done.stdout, done.stderr))
    };
    let [alone, spread] =
        [format!("{job} --json --engine seq"), format!("{job} --json {how}")].map(|x| words(&x));
    let alone = parse(run(&Vec::from_iter(alone.iter().map(String::as_str))));
    let spread =
        parse(on_three_ranks_over(transport, &Vec::from_iter(spread.iter().map(String::as_str))));
    for key in [
        "stopped",
        "time",
        "replications",
        "firings",
        "died",
        "warmup",
        "measures",
        "curves",
        "places",
        "transitions",
        "rows",
    ] {
        assert!(alone[key] == spread[key], "{key} of {job} {how}");
    }
    spread
}

#[test]
fn replications_give_the_same_figures_and_stop_at_the_same_point() {
    let bridge = "nets/bridge.ppn --until 40 --replications 9000 --grid 3 --distribution cost";
    assert_eq!(assert_same_as_one_process(bridge, "--threads 2")["ranks"], 3);
    assert_same_as_one_process("nets/repair.ppn --until 100 --precision 0.002", "");
    assert_same_as_one_process(
        "nets/ring.ppn --set queues=60 --until 9 --replications 7",
        "--engine blocks --grain 30",
    );
}

#[test]
fn sweeps_give_the_same_table_and_resume() {
    let folder = tempfile::tempdir().unwrap();
    let journal = format!("--journal {}", folder.path().join("journal").display());
    let job = "nets/central-server.ppn --until 20 --replications 50 --sweep jobs=";
    assert_same_as_one_process(&format!("{job}1,2"), &journal);
    assert_eq!(assert_same_as_one_process(&format!("{job}1..9"), &journal)["resumed"], 2);
}

#[test]
fn chains_share_the_ranks_and_stop_at_the_same_point() {
    let spread = assert_same_as_one_process("nets/central-server.ppn --precision 0.05", "");
    assert_eq!((&spread["replications"], &spread["stopped"]), (&16.into(), &"precision".into()));
}

#[test]
fn figures_of_several_megabytes_come_whole() {
    assert_same_as_one_process("nets/ring.ppn --set queues=5e4 --until 0.1 --replications 3", "");
}

#[test]
fn one_run_spreads_its_blocks_over_the_ranks() {
    for (job, how) in [
        ("nets/ring.ppn --set queues=3000 --until 30 --grid 2", ""),
        (
            "nets/mesh.ppn --set side=12 --until 40 --firing race",
            "--engine blocks --grain 50 --threads 2",
        ),
        (
            "nets/philosophers.ppn --set philosophers=30 --until 30",
            "--engine tfp --grain 40 --risk 0.3",
        ),
        (
            "nets/ring.ppn --set queues=8 --precision 0.5 --stopper law-carson",
            "--engine blocks --grain 8",
        ),
    ] {
        let protocol = &assert_same_as_one_process(job, how)["protocol"];
        assert!(
            protocol["tasks"].as_u64() > Some(1) && protocol["deposit"].as_u64() > Some(0),
            "{job}"
        );
    }
}

#[test]
fn blocks_with_halos_agree_through_shared_memory_and_over_tcp() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ring.ppn");
    for (first_seed, transport) in [(0, SHARED_MEMORY), (4, LOOPBACK_TCP)] {
        let table = "nets/philosophers.ppn --set philosophers=1500 --until 60 --grid 2";
        let protocol = &assert_same_over(transport, table, "--engine blocks")["protocol"];
        assert!(protocol["blocks"].as_u64() >= Some(3) && protocol["windows"].as_u64() > Some(2));
        for seed in first_seed..first_seed + 4 {
            fs::write(&path, random_ring(seed, seed % 2 == 0)).unwrap();
            let job = format!("{} --until 20", path.display());
            let how = "--engine blocks --grain 150 --halo 1 --threads 2";
            assert!(
                assert_same_over(transport, &job, how)["protocol"]["windows"].as_u64() > Some(0)
            );
        }
    }
}

#[test]
fn ranks_go_on_alike_when_they_give_up_their_halos() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("chain.ppn");
    fs::write(&path, crate::halos::CHAIN).unwrap();
    let job = format!("{} --until 20 --grid 2 --measure m=count(Start)", path.display());
    assert_eq!(assert_same_as_one_process(&job, "--engine blocks")["protocol"]["blocks"], 1);
}

#[test]
fn replications_and_chains_pool_their_sojourns_over_the_ranks() {
    let job = "experiments/nets/stations.ppn --measure q=quantile(sojourn(First),0.9)";
    assert_same_as_one_process(&format!("{job} --until 200 --replications 300"), "");
    assert_same_as_one_process(&format!("{job} --precision 0.1"), "");
}

#[test]
fn random_nets_agree_over_the_ranks() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("net.json");
    for seed in 0..16 {
        fs::write(&path, RandomNet::new(seed, seed % 2 == 0).tamed(|_| true).to_json()).unwrap();
        let how = ["--engine blocks --grain 3", "--engine tfp --grain 2 --threads 2"]
            [seed as usize / 2 % 2];
        assert_same_as_one_process(&format!("{} --until 6 --replications 2", path.display()), how);
    }
}

#[test]
fn a_budget_ends_all_ranks_with_what_there_is() {
    for job in [
        &["nets/repair.ppn", "--replications", "9"][..],
        &["nets/ring.ppn", "--set", "queues=3000"],
    ] {
        let done =
            on_three_ranks(&[job, &["--until", "1e10", "--budget", "0.5", "--summary"]].concat());
        assert!(
            done.status == 3 && done.stdout.contains("Stopped short"),
            "{}{}",
            done.stdout,
            done.stderr
        );
    }
}

#[test]
fn a_rank_with_another_job_or_without_its_file_ends_all_with_a_message() {
    for (odd, cause) in [
        (&["nets/repair.ppn", "--seed", "2"][..], "rank 2 has another net or other options"),
        (&["nets/missing.ppn"], "rank 2: nets/missing.ppn"),
    ] {
        let rank =
            |count| ["-np", count, PROGRAM, "run", "--mpi", "--until", "9", "--replications", "99"];
        let words = [&rank("2")[..], &["nets/repair.ppn", ":"], &rank("1"), odd].concat();
        let done = finished(mpirun(&words).output().unwrap());
        assert!(
            done.status != 0 && done.stdout.is_empty() && done.stderr.contains(cause),
            "{}",
            done.stderr
        );
    }
}

#[test]
fn a_rank_that_dies_or_freezes_ends_the_job_without_a_result() {
    for (signal, cause) in [("-KILL", "exited on signal 9"), ("-STOP", "rank 1 has not answered")] {
        let folder = tempfile::tempdir().unwrap();
        let script = format!(
            "cd {0}; echo $$ > pid$OMPI_COMM_WORLD_RANK; exec {PROGRAM} run {1}/nets/repair.ppn --until 100 \
             --replications 1e15 --mpi --mpi-timeout 3 --log phases 2>> log",
            folder.path().display(),
            env!("CARGO_MANIFEST_DIR")
        );
        let mut job = mpirun(&["-np", "3", "sh", "-c", &script]).spawn().unwrap();
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap_or_default();
        while read("log").matches("planned the run").count() < 3 {
            assert!(job.try_wait().unwrap().is_none(), "{}", read("log"));
            std::thread::sleep(Duration::from_millis(20));
        }
        let kill = format!("kill {signal} {}", read("pid1"));
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        let done = finished(job.wait_with_output().unwrap());
        let said = format!("{}{}{}", done.stdout, done.stderr, read("log"));
        assert!(done.status != 0 && said.contains(cause) && !said.contains("failures"), "{said}");
    }
}
