//! Measures that leave out a warm-up, and curves over windows.

use parapetri::{Report, Simulation};

use crate::support::{SURE, assert_covers, net, on_every_engine, value};

/// One token arrives at each of the times 1, 2, ..., and each stays for 2.5.
const STEADY_DRIP: &str = "firing race \n place Here
    transition Come { delay constant(1); out Here }
    transition Go { delay constant(2.5); servers infinite; in Here }
    measure came = count(Come); measure rate = throughput(Go); measure here = mean(#Here)
    measure stay = wait(Here); measure last = final(#Here)";

#[test]
fn a_warm_up_is_left_out_of_every_kind_of_total() {
    let results = on_every_engine(Simulation::new(&net(STEADY_DRIP)).until(20.0).warmup(10.0));
    let values = ["came", "rate", "here", "stay", "last"].map(|name| value(&results, name));
    assert_eq!((values, results.warm_up), ([10.0, 1.0, 2.5, 2.5, 3.0], Some(10.0)));
}

#[test]
fn each_window_covers_the_time_since_the_point_before() {
    let simulation = Simulation::new(&net(STEADY_DRIP)).until(6.0).grid([0.5, 2.0, 3.0, 6.0]);
    let results = on_every_engine(simulation.warmup(1.0).window(true));
    let curve = |at: usize| Vec::from_iter(results.grid.iter().map(|x| x.measures[at].value));
    assert!(results.grid.iter().map(|x| (x.start, x.time)).eq([
        (1.0, 2.0),
        (2.0, 3.0),
        (3.0, 6.0)
    ]));
    assert_eq!(curve(0), [1.0, 1.0, 3.0].map(Some));
    assert_eq!(curve(2), [1.0, 2.0, 2.5].map(Some));
    assert_eq!(curve(3), [None, None, Some(2.5)]);
    // The last window and the whole run both end at 6, and each has its row.
    let csv = Report::new(&results).csv().text;
    assert!(
        csv.contains("\n6,came,3,,,,0,1,until,3\n") && csv.contains("\n6,came,5,,,,0,1,until,1\n"),
        "{csv}"
    );
}

/// Of parts that fail at rate 1, a share of e^-a - e^-b does so between the times a and b.
#[test]
fn windows_of_replications_follow_the_formula_on_every_engine() {
    let parts = net("firing race \n place Up = 5
        transition Fail { delay exponential(rate = 1); servers infinite; in Up }
        measure failures = count(Fail) / 5; measure up = mean(#Up) / 5; measure any = ever(#Up < 5)");
    let simulation = Simulation::new(&parts).until(2.0).confidence(SURE).warmup(0.5);
    let simulation = simulation.grid([1.0, 2.0]).window(true);
    on_every_engine(simulation.clone().replications(150));
    let results = simulation.replications(40_000).run().unwrap();
    let share = |from: f64, to: f64| libm::exp(-from) - libm::exp(-to);
    assert_covers(&results, "failures", share(0.5, 2.0));
    assert_covers(&results, "up", share(0.5, 2.0) / 1.5);
    for point in &results.grid {
        let (low, high) = point.measures[0].interval.unwrap();
        assert!((low..high).contains(&share(point.start, point.time)) && high - low < 0.01);
    }
    assert!(results.notes.iter().any(|note| note.contains("in `any`, `first` and `ever` look")));
}

#[test]
fn a_warm_up_or_a_window_that_makes_no_sense_is_refused() {
    let steady = Simulation::new(&net(STEADY_DRIP));
    let transient = steady.clone().until(5.0);
    for (simulation, cause) in [
        (steady.warmup(1.0), "finds its own"),
        (transient.clone().warmup(5.0), "not 5"),
        (transient.clone().warmup(-1.0), "not -1"),
        (transient.clone().warmup(f64::NAN), "not NaN"),
        (transient.window(true), "needs a"),
    ] {
        let error = simulation.run().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
