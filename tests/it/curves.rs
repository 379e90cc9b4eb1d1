//! Measures on a grid of times.

use parapetri::{Report, Simulation};

use crate::command_line::run;
use crate::support::{SURE, json, net, on_every_engine, shipped, statistics};

#[test]
fn a_band_covers_the_availability_of_a_repairable_unit() {
    let unit = net("firing race \n place Up = 1, Down
        transition Fail { delay exponential(rate = 1); in Up; out Down }
        transition Mend { delay exponential(rate = 3); in Down; out Up }
        measure up = final(#Up > 0)
        measure failed = ever(#Down > 0)");
    let simulation = Simulation::new(&unit).until(2.0).replications(40_000).confidence(SURE);
    let results = simulation.grid((0..=20).map(|x| f64::from(x) / 10.0)).run().unwrap();
    assert_eq!(results.grid.len(), 21);
    for point in &results.grid {
        let truths = [0.75 + 0.25 * (-4.0 * point.time).exp(), 1.0 - (-point.time).exp()];
        for (estimate, truth) in point.measures.iter().zip(truths) {
            let (low, high) = estimate.interval.unwrap();
            assert!(
                low <= truth && truth <= high && high - low < 0.02,
                "{}: {estimate:?}",
                point.time
            );
        }
    }
}

#[test]
fn each_time_has_the_measures_of_runs_that_end_there() {
    let simulation = Simulation::new(&shipped("bridge", &[])).replications(200);
    let results = on_every_engine(simulation.clone().until(60.0).grid([60.0, 6.0, 25.5, 6.0]));
    assert!(results.grid.iter().map(|point| point.time).eq([6.0, 25.5, 60.0]));
    for point in &results.grid {
        assert_eq!(point.measures, simulation.clone().until(point.time).run().unwrap().measures);
    }
}

#[test]
fn one_seed_observed_at_ten_and_at_a_thousand_times_is_the_same_run() {
    let simulation = Simulation::new(&shipped("central-server", &[])).until(500.0);
    let unobserved = statistics(&simulation.run().unwrap());
    for times in [10, 1000] {
        let grid = (1..=times).map(|at| 500.0 * f64::from(at) / f64::from(times));
        let mut observed = statistics(&on_every_engine(simulation.clone().grid(grid)));
        assert_eq!(
            observed["curves"]["cpu_wait"]["time"].as_array().unwrap().len(),
            times as usize
        );
        observed["curves"].take();
        assert_eq!(observed, unobserved);
    }
}

#[test]
fn csv_and_json_have_the_same_curve_and_names_stay_text() {
    let simulation = Simulation::new(&shipped("repair", &[])).until(100.0).replications(50);
    let results =
        simulation.measure("=a,\"b\"", "count(Repair)").grid([50.0, 100.0]).run().unwrap();
    let text = Report::new(&results).csv().text;
    let rows = Vec::from_iter(
        csv::Reader::from_reader(text.as_bytes()).into_records().map(Result::unwrap),
    );
    assert!(text.starts_with("time,measure,value,low,high,sd,censored,replications,stopped\n"));
    assert_eq!((rows.len(), &rows[2][1]), (6, "'=a,\"b\""));
    let curve = &json(&results)["curves"]["failures"];
    for (at, row) in [&rows[0], &rows[3]].into_iter().enumerate() {
        for (column, key) in [(0, "time"), (2, "value"), (3, "low"), (4, "high"), (5, "sd")] {
            assert_eq!(row[column].parse().ok(), curve[key][at].as_f64(), "{key}");
        }
    }
}

#[test]
fn wrong_calls_are_refused_before_the_run() {
    for (args, cause) in [
        (&["--grid", "5"][..], "--until"),
        (&["--until", "9", "--at", "3,10"], "10 does not"),
        (&["--until", "9", "--at", "3..1"], "never get to"),
        (&["--until", "9", "--distribution", "failures"], "over replications"),
        (&["--until", "9", "--replications", "9", "--distribution", "failure"], "`failures`"),
        (
            &[
                "--until",
                "9",
                "--replications",
                "9",
                "--distribution",
                "failures",
                "--quantiles",
                "50",
            ],
            "cannot be 50",
        ),
        (&["--until", "9", "--json", "--csv", "-"], "only one"),
        (&["--until", "9", "--trace", "-", "--trace-replication", "2"], "no replication 2"),
        (&["--set", "failure_rate=1,2"], "--sweep"),
    ] {
        let done = run(&[&["nets/repair.ppn"], args].concat());
        assert!(
            done.status == 2 && done.stdout.is_empty() && done.stderr.contains(cause),
            "{}",
            done.stderr
        );
    }
}
