//! Differences between the points of a sweep, the best point, and each replication's values.

use parapetri::{Reader, Report, Simulation, Solver, Sweep, SweepResults};

use crate::command_line::{call, printed};
use crate::support::{SURE, net};

/// M/M/1/K, and a Poisson stream that the parameter `mu` does not touch.
const QUEUE: &str = "firing race \n param mu = 1 \n param room = 4 \n place Queue
    transition Arrive { delay exponential(rate = 0.8); inhibit Queue count room; out Queue }
    transition Serve { delay exponential(rate = mu); in Queue }
    transition Other { delay exponential(rate = 1) }
    measure length = mean(#Queue)
    measure others = throughput(Other)";

fn mean_length(mu: f64, room: i32) -> f64 {
    let weight = |n: i32| (0..n).map(|_| 0.8 / mu).product::<f64>();
    (0..=room).map(|n| f64::from(n) * weight(n)).sum::<f64>() / (0..=room).map(weight).sum::<f64>()
}

fn at(
    text: &'static str,
) -> impl Fn(&[(&str, f64)]) -> Result<parapetri::Net, parapetri::NetError> {
    move |point| {
        point.iter().fold(Reader::new(), |x, &(name, value)| x.set(name, value)).parse(text)
    }
}

fn sweep(configure: impl Fn(Simulation) -> Simulation) -> Sweep {
    Sweep::new(configure(Simulation::new(&net(QUEUE))), at(QUEUE))
}

fn interval(table: &SweepResults, point: usize, measure: &str) -> (f64, f64) {
    table.points[point].measure(measure).unwrap().difference.unwrap().interval.unwrap()
}

#[test]
fn a_transient_difference_holds_the_exact_one_and_is_far_narrower_than_the_values() {
    let exact = |mu: f64| {
        let solver = Solver::new(&at(QUEUE)(&[("mu", mu)]).unwrap());
        solver.until(50.0).solve().unwrap().measure("length").unwrap()
    };
    let sweep = sweep(|x| x.until(50.0).replications(2000).confidence(SURE));
    let table = sweep.vary("mu", [1.0, 1.01]).baseline("mu", 1.0).run().unwrap();
    let ((low, high), truth) = (interval(&table, 1, "length"), exact(1.01) - exact(1.0));
    assert!(low < truth && truth < high && high < 0.0, "{truth} in [{low}, {high}]");
    let (own_low, own_high) = table.points[1].measures[0].interval.unwrap();
    assert!(high - low < (own_high - own_low) / 3.0);
    assert_eq!(interval(&table, 0, "length"), (0.0, 0.0));
    // No pair differs, but a rare one might.
    let (low, high) = interval(&table, 1, "others");
    let (own_low, own_high) = table.points[1].measures[1].interval.unwrap();
    assert!(low < 0.0 && low == -high && high < own_high - own_low, "[{low}, {high}]");
}

#[test]
fn a_steady_state_difference_holds_that_of_the_formula() {
    let sweep = sweep(|x| x.steady("length").confidence(SURE)).vary("room", [3.0, 5.0]);
    let table = sweep.vary("mu", [1.0, 1.1]).baseline("mu", 1.0).run().unwrap();
    for (point, room) in [(1, 3), (3, 5)] {
        let (low, high) = interval(&table, point, "length");
        let truth = mean_length(1.1, room) - mean_length(1.0, room);
        assert!(low < truth && truth < high && high - low < -0.4 * truth, "{truth}: {low}, {high}");
    }
}

#[test]
fn without_chains_to_pair_the_widths_are_added_and_a_note_says_so() {
    let sweep = sweep(|x| x.steady("length").precision(0.05).stopper(parapetri::Stopper::Strict));
    let table = sweep.vary("mu", [1.0, 2.0]).baseline("mu", 1.0).run().unwrap();
    let width = |(low, high): (f64, f64)| high - low;
    let own: f64 = table.points.iter().map(|x| width(x.measures[0].interval.unwrap())).sum();
    assert!((width(interval(&table, 1, "length")) - own).abs() < 1e-12);
    assert!(table.notes[0].contains("paired"), "{:?}", table.notes);
}

/// The chance that a part fails within a time differs in about three replications of 300.
#[test]
fn intervals_of_a_rare_difference_cover_as_they_say() {
    const PART: &str = "firing race \n param rate = 1 \n place Up = 1
        transition Fail { delay exponential(rate = rate); in Up }
        measure failed = ever(#Up == 0)";
    let truth = libm::exp(-0.1) - libm::exp(-0.111);
    let covers = |&seed: &u64| {
        let simulation = Simulation::new(&net(PART)).until(0.1).replications(300).threads(1);
        let sweep = Sweep::new(simulation.seed(seed), at(PART)).vary("rate", [1.0, 1.11]);
        let (low, high) = interval(&sweep.baseline("rate", 1.0).run().unwrap(), 1, "failed");
        assert!(high - low < 0.08);
        (low..=high).contains(&truth)
    };
    // 95% of 400, less four standard errors.
    assert!((0..400).filter(covers).count() >= 363);
}

/// A speed that is 0.1% greater moves every event a little, and seldom adds one to a count.
#[test]
fn a_small_smooth_difference_does_not_hide_rare_jumps() {
    let profit = "10 * throughput(Serve) - 0.5 * mean(#Queue)";
    let solver = Solver::new(&net(QUEUE)).until(20.0).measure("profit", profit);
    let compare = |sweep: Sweep| sweep.vary("mu", [1.0, 1.001]).baseline("mu", 1.0).run().unwrap();
    let (truth, _) = interval(&compare(Sweep::of_solver(solver, at(QUEUE))), 1, "profit");
    let covers = |&seed: &u64| {
        let sweep = sweep(|x| {
            x.until(20.0).replications(100).measure("profit", profit).seed(seed).threads(1)
        });
        let (low, high) = interval(&compare(sweep), 1, "profit");
        assert!(high - low < 0.1);
        (low..=high).contains(&truth)
    };
    // 95% of 100, less four standard errors.
    assert!((0..100).filter(covers).count() >= 86);
}

#[test]
fn no_point_is_called_worse_on_an_unseen_cost_or_on_censored_runs() {
    const RISKY: &str = "firing race \n param risk = 0 \n place Up = 1, Lost, Safe
        transition End { delay exponential(rate = 1); in Up; branch Lost weight risk, Safe }
        measure cost = 1e6 * final(#Lost) + 10 * count(End) - 1e5 * risk
        measure end = first(#Up == 0) + 1e5 * risk";
    let simulation = Simulation::new(&Reader::new().set("risk", 1e-5).parse(RISKY).unwrap());
    for measure in ["cost", "end"] {
        let sweep = Sweep::new(simulation.clone().until(2.0).replications(100), at(RISKY));
        let table = sweep.vary("risk", [1e-9, 1e-5]).minimise(measure).run().unwrap();
        assert!(table.points[1].notes.iter().any(|note| note.contains("a large term of `cost`")));
        assert_eq!(table.ranking.unwrap().rivals.len(), 1, "{measure}");
    }
}

#[test]
fn comparing_changes_no_value_and_depends_on_no_thread_or_journal() {
    let folder = tempfile::tempdir().unwrap();
    let plain = |threads| {
        sweep(|x| x.until(20.0).replications(3000).grid([5.0]).threads(threads))
            .vary("mu", [1.0, 2.0])
    };
    let compared = |threads| plain(threads).baseline("mu", 2.0);
    let expected = compared(1).run().unwrap();
    assert!(expected.points[0].grid[0].measures[0].difference.unwrap().value > 0.0);
    assert_eq!(compared(7).run().unwrap().points, expected.points);

    let journal = folder.path().join("journal");
    let before = plain(2).journal(&journal).run().unwrap();
    assert_eq!(before.points[0].measures[0].interval, expected.points[0].measures[0].interval);
    for resumed in [0, 2] {
        let table = compared(2).journal(&journal).run().unwrap();
        assert_eq!((table.resumed, &table.points), (resumed, &expected.points));
    }
}

#[test]
fn the_best_point_has_as_rivals_only_those_that_cannot_be_told_from_it() {
    let sweep = || sweep(|x| x.until(30.0).replications(200)).vary("mu", [1.0, 3.0, 3.0 + 1e-12]);
    let least = sweep().minimise("length").run().unwrap().ranking.unwrap();
    assert_eq!((least.best + least.rivals[0], least.rivals.len()), (3, 1));
    let greatest = sweep().maximise("length").run().unwrap();
    assert!(
        greatest.to_string().contains("is at mu=1. At 95% for all comparisons together, every")
    );
    assert_eq!(sweep().maximise("others").run().unwrap().ranking.unwrap().rivals.len(), 2);
}

/// Each point counts another Poisson stream of the same rate, so any claim that one is worse is wrong.
#[test]
fn among_many_equal_points_one_is_seldom_called_worse() {
    const EQUAL: &str = "param k = 1 \n transition T[i in 1..8] { delay exponential(rate = 1) }
        measure n = count(T[k])";
    let errs = |&seed: &u64| {
        let simulation = Simulation::new(&net(EQUAL)).until(20.0).replications(30).threads(1);
        let sweep = Sweep::new(simulation.seed(seed), at(EQUAL)).vary("k", (1..=8).map(f64::from));
        sweep.maximise("n").run().unwrap().ranking.unwrap().rivals.len() < 7
    };
    // 5% of 150, plus four standard errors. Without the allowance it would be half of them.
    assert!((0..150).filter(errs).count() <= 18);
}

#[test]
fn a_solver_sweeps_too() {
    let sweep =
        Sweep::of_solver(Solver::new(&net(QUEUE)), at(QUEUE)).vary("room", [2.0, 6.0, -1.0]);
    let table = sweep.baseline("room", 2.0).maximise("length").run().unwrap();
    let found = table.points[1].measure("length").unwrap();
    assert!((found.value.unwrap() - mean_length(1.0, 6)).abs() < 1e-12);
    let truth = mean_length(1.0, 6) - mean_length(1.0, 2);
    assert!((found.difference.unwrap().value - truth).abs() < 1e-12);
    assert!(table.points[2].stopped.is_err());
    assert_eq!(table.ranking.map(|x| (x.best, x.rivals, x.compared)), Some((1, Vec::new(), 2)));
}

#[test]
fn the_command_line_gives_differences_as_columns_and_refuses_a_baseline_outside_the_sweep() {
    let words =
        |more: &[&'static str]| [&["nets/kanban.ppn", "--sweep", "cards=1,2"], more].concat();
    let options = ["--until", "50", "--replications", "50", "--baseline", "cards=1"];
    let found = printed(&[&["run"], &words(&options)[..]].concat());
    let rows = found["rows"].as_array().unwrap();
    let of = |cards: u32| rows.iter().find(|x| x["cards"] == cards && x["measure"] == "throughput");
    let number = |cards: u32, key: &str| of(cards).unwrap()[key].as_f64().unwrap();
    assert_eq!(number(2, "difference"), number(2, "value") - number(1, "value"));
    assert!(
        0.0 < number(2, "difference_low")
            && number(2, "difference_low") < number(2, "difference_high")
    );
    for (more, cause) in [
        (["--baseline", "cards=3"], "--baseline: 3 is not among the values of `cards`"),
        (["--baseline", "card=1"], "did you mean `cards`"),
        (["--minimize", "thruput"], "--minimise: there is no measure `thruput`"),
    ] {
        for command in ["run", "solve"] {
            let done = call(&[&[command], &words(&more)[..]].concat());
            assert!(done.status == 2 && done.stderr.contains(cause), "{}", done.stderr);
        }
    }
}

#[test]
fn each_replication_s_value_is_that_of_a_run_which_ends_with_it() {
    let run = |count: u64, threads| {
        let simulation = Simulation::new(&net(QUEUE)).measure("full", "first(#Queue == 4)");
        simulation.until(8.0).replications(count).threads(threads).values(true).run().unwrap()
    };
    let all = run(700, 5);
    assert_eq!(all.measures, run(700, 1).measures);
    let total = |count: u64| count as f64 * run(count, 1).measures[0].value.unwrap();
    assert!((all.measures[0].values[499].unwrap() - (total(500) - total(499))).abs() < 1e-9);
    let full = &all.measures[2];
    assert!(full.censored > 0);
    assert_eq!(full.values.iter().filter(|value| value.is_none()).count() as u64, full.censored);
    let text = Report::new(&all).values_csv().text;
    assert!(text.starts_with("replication,measure,value\n1,length,"));
    assert_eq!(text.lines().count(), 1 + 3 * 700);
}
