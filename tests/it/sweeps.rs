//! Sweeps over parameters, and resuming them.

use std::fs;
use std::time::Duration;

use parapetri::{Control, Reader, Simulation, Stopped, Sweep, SweepError};
use serde_json::Value;

use crate::command_line::{command, finished, run};
use crate::support::{SURE, shipped};

fn sweep(name: &str, simulation: impl Fn(Simulation) -> Simulation) -> Sweep {
    let path = format!("{}/nets/{name}.ppn", env!("CARGO_MANIFEST_DIR"));
    Sweep::new(simulation(Simulation::new(&shipped(name, &[]))), move |point| {
        point.iter().fold(Reader::new(), |reader, &(name, x)| reader.set(name, x)).read(&path)
    })
}

fn transient(simulation: Simulation) -> Simulation {
    simulation.until(30.0).replications(200).grid([10.0]).distribution("cpu_wait")
}

#[test]
fn each_point_has_the_results_that_it_has_alone_on_any_number_of_threads() {
    for threads in [1, 2, 7] {
        let sweep = sweep("central-server", |x| transient(x).threads(threads));
        let table = sweep.vary("jobs", [2.0, 5.0]).vary("disks", [1.0, 2.0, 3.0]).run().unwrap();
        assert_eq!((table.points.len(), &table.points[1].values[..]), (6, &[2.0, 2.0][..]));
        for point in &table.points {
            let net =
                shipped("central-server", &[("jobs", point.values[0]), ("disks", point.values[1])]);
            let alone = transient(Simulation::new(&net)).run().unwrap();
            assert_eq!((&point.measures, &point.grid), (&alone.measures, &alone.grid));
        }
    }
}

#[test]
fn a_steady_state_sweep_matches_mean_value_analysis() {
    let sweep = sweep("central-server", |x| x.steady("cpu_throughput").confidence(SURE));
    let table = sweep.vary("disks", [1.0, 2.0, 8.0]).run().unwrap();
    for (point, truth) in table.points.iter().zip([0.8888889, 0.9564502, 0.9948585]) {
        let (low, high) = point.measure("cpu_throughput").unwrap().interval.unwrap();
        assert!(point.complete && low < truth && truth < high, "{point:?}");
    }
}

/// With numbers of their own, these points would be in order by luck alone.
#[test]
fn common_random_numbers_show_differences_far_below_the_noise() {
    let rates = (0..12).map(|step| 0.035 + 1e-4 * f64::from(step));
    let table = sweep("repair", |x| x.until(100.0).replications(2000))
        .vary("failure_rate", rates)
        .run()
        .unwrap();
    assert!(table.points.is_sorted_by(|a, b| a.measures[0].value < b.measures[0].value));
}

#[test]
fn an_interrupted_sweep_keeps_its_points_and_goes_on_from_them() {
    let folder = tempfile::tempdir().unwrap();
    let (path, control) = (folder.path().join("journal"), Control::new());
    let stopper = control.clone();
    let simulation = transient(Simulation::new(&shipped("central-server", &[]))).threads(1);
    let cut = Sweep::new(simulation.control(&control), move |point| {
        if point[0].1 == 4.0 {
            stopper.interrupt();
        }
        Ok(shipped("central-server", point))
    });
    let jobs = || (1..=6).map(f64::from);
    let cut = cut.vary("jobs", jobs()).journal(&path).run().unwrap();
    assert_eq!((cut.points.len(), cut.cut_short), (3, Some(Stopped::Interrupted)));

    // As if a crash had cut the third point's line short.
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, &text[..text.len() - 9]).unwrap();
    let again = |seed| sweep("central-server", |x| transient(x).seed(seed)).vary("jobs", jobs());
    let whole = again(1).run().unwrap();
    for (seed, resumed) in [(1, 2), (2, 0), (1, 6)] {
        let table = again(seed).journal(&path).run().unwrap();
        assert_eq!((table.resumed, table.csv() == whole.csv()), (resumed, seed == 1));
    }
}

#[test]
fn a_file_that_is_no_journal_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes");
    let heading = "{\"format\":1,\"journal\":\"parapetri sweep\"}\n";
    for (text, cause) in
        [("my notes".into(), "not the journal"), (format!("{heading}{{oops\n"), "notes:2: ")]
    {
        fs::write(&path, &text).unwrap();
        let outcome =
            sweep("repair", |x| x.until(1.0)).vary("failure_rate", [1.0]).journal(&path).run();
        assert!(
            matches!(&outcome, Err(SweepError::Journal(x)) if x.contains(cause)),
            "{outcome:?}"
        );
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

#[test]
fn a_journal_may_have_been_saved_by_an_editor() {
    let journal = tempfile::NamedTempFile::new().unwrap();
    let run = || {
        sweep("repair", |x| x.until(1.0))
            .vary("failure_rate", [1.0, 2.0])
            .journal(journal.path())
            .run()
            .unwrap()
    };
    let (first, text) = (run(), fs::read_to_string(&journal).unwrap());
    for saved in [format!("\u{feff}{text}"), text.replace('\n', " \r\n")] {
        fs::write(&journal, saved).unwrap();
        let again = run();
        assert_eq!((again.resumed, &again.points), (2, &first.points));
    }
}

#[test]
fn a_budget_is_for_the_whole_sweep_and_a_slow_point_gives_way() {
    let sweep =
        sweep("repair", |x| x.until(1e6).replications(2).threads(1).budget(Duration::from_secs(2)));
    let table = sweep.vary("failure_rate", [1e-4, 1e4, 1e-4]).run().unwrap();
    assert_eq!((table.points.len(), table.cut_short), (2, Some(Stopped::Budget)));
    assert_eq!(table.missing, [[1e4]]);
    assert_eq!(table.all_notes()[0], "not finished: failure_rate=10000");
}

#[test]
fn a_wrong_point_is_a_row_of_its_own_and_the_others_go_on() {
    let done =
        run(&["nets/repair.ppn", "--until", "9", "--sweep", "failure_rate=1,-1,2", "--json"]);
    let rows = &serde_json::from_str::<Value>(&done.stdout).unwrap()["rows"];
    let stopped =
        Vec::from_iter(rows.as_array().unwrap().iter().map(|row| row["stopped"].as_str().unwrap()));
    assert_eq!(
        (done.status, &stopped[..]),
        (1, &["until", "until", "fault", "until", "until"][..])
    );
    assert!(done.stderr.contains("at failure_rate=-1: nets/repair.ppn:"), "{}", done.stderr);
    let wrong = run(&["nets/repair.ppn", "--until", "9", "--sweep", "rate=1,2"]);
    assert!(wrong.status == 2 && wrong.stderr.contains("no parameter `rate`"));
}

#[test]
fn a_killed_command_resumes_from_the_journal_beside_its_table() {
    let folder = tempfile::tempdir().unwrap();
    let [table, journal] = ["t.csv", "t.csv.journal"].map(|name| folder.path().join(name));
    let args = |rates| {
        command(&[
            "run",
            "nets/repair.ppn",
            "--until",
            "1e6",
            "--threads",
            "1",
            "--sweep",
            rates,
            "--csv",
            table.to_str().unwrap(),
        ])
    };
    let mut child = args("failure_rate=0.01,0.02,1e6").spawn().unwrap();
    while fs::read_to_string(&journal).unwrap_or_default().matches('\n').count() < 3 {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let done = finished(args("failure_rate=0.01..0.03:0.01").output().unwrap());
    assert!(
        done.status == 0 && done.stdout.contains("3 of 3 points, 2 of them from the journal"),
        "{}",
        done.stdout
    );
    let text = fs::read_to_string(&table).unwrap();
    assert!(
        text.starts_with("failure_rate,time,measure,value,")
            && text.contains("\n0.03,1000000,failures,")
    );
    assert!(text.lines().count() == 7 && !journal.exists());
}
