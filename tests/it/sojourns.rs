//! The times of single tokens, and which timer a transition drops.

use parapetri::{Compilation, Engine, Format, Reader, Results, Simulation, Solver, Stopper};

use crate::support::{SURE, assert_covers, assert_share, net, on_every_engine, statistics, value};

const RULES: [&str; 2] = ["race", "hold"];

fn with_measures(text: &str, measures: &[(&str, f64)]) -> Simulation {
    let all = Simulation::new(&net(text)).confidence(SURE);
    measures.iter().fold(all, |all, (formula, _)| all.measure(*formula, *formula))
}

/// In the steady state, and in replications after a warm-up.
#[track_caller]
fn assert_long_run(text: &str, truths: &[(&str, f64)]) {
    let simulation = with_measures(text, truths);
    let steady = simulation.clone().precision(0.04).run().unwrap();
    assert!(steady.complete, "{:?}", steady.notes);
    let transient = simulation.until(4100.0).warmup(100.0).replications(200).run().unwrap();
    for (formula, truth) in truths {
        assert_covers(&steady, formula, *truth);
        assert_covers(&transient, formula, *truth);
    }
}

#[track_caller]
fn assert_exactly(text: &str, until: f64, truths: &[(&str, f64)]) -> Results {
    let results = with_measures(text, truths).until(until).run().unwrap();
    for &(formula, truth) in truths {
        assert_eq!(value(&results, formula), truth, "{formula}");
    }
    results
}

fn station(rule: &str, arrivals: f64, service: &str, servers: &str) -> String {
    format!(
        "firing {rule} \n place Q
        transition Come {{ delay exponential(rate = {arrivals}); out Q }}
        transition Go {{ delay {service}; servers {servers}; in Q }}"
    )
}

/// The response time is exponential with the rate 1 - 0.5.
#[test]
fn a_single_server_queue_has_exponential_response_times() {
    let truths = [
        ("sojourn(Q)", 2.0),
        ("quantile(sojourn(Q), 0.5)", 2.0 * 2f64.ln()),
        ("quantile(sojourn(Q), 0.95)", 2.0 * 20f64.ln()),
        ("share(sojourn(Q) > 3)", 0.223_130_160_148),
        ("share(sojourn(Q) <= 3)", 0.776_869_839_852),
        ("quantile(sojourn(Q), 0.9) - sojourn(Q) * throughput(Go)", 2.0 * 10f64.ln() - 1.0),
    ];
    for rule in RULES {
        assert_long_run(&station(rule, 0.5, "exponential(rate = 1)", "1"), &truths);
    }
}

/// The two stays are independent and exponential, so the sum exceeds t with chance 2e^(-t/2) - e^-t.
#[test]
fn a_tandem_adds_two_exponential_stays() {
    let quantile = |level: f64| -2.0 * (1.0 - level.sqrt()).ln();
    for rule in RULES {
        let text = format!(
            "firing {rule} \n place Q[i in 1..2]
            transition Come {{ delay exponential(rate = 0.5); out Q[1] }}
            transition On {{ delay exponential(rate = 1); servers 1; in Q[1]; out Q[2] }}
            transition Go {{ delay exponential(rate = 1.5); servers 1; in Q[2] }}"
        );
        let truths = [
            ("quantile(sojourn(Q), 0.5)", quantile(0.5)),
            ("quantile(sojourn(Q[i in 1..2]), 0.95)", quantile(0.95)),
            ("sojourn(Q[2])", 1.0),
        ];
        assert_long_run(&text, &truths);
    }
}

/// Without overtaking the mean would be right, and the spread far too small.
#[test]
fn at_an_infinite_server_the_sojourn_is_the_delay() {
    let delays = [
        ("exponential(mean = 40)", 40.0 * 10f64.ln()),
        ("weibull(shape = 2, scale = 40)", 40.0 * 10f64.ln().sqrt()),
        ("uniform(0, 3)", 2.7),
    ];
    for rule in RULES {
        for (delay, quantile) in delays {
            let text = station(rule, 1.0, delay, "infinite");
            let truths = [("quantile(sojourn(Q), 0.9)", quantile)];
            let results = with_measures(&text, &truths).until(5e3).warmup(500.0).replications(20);
            assert_covers(&results.run().unwrap(), truths[0].0, quantile);
        }
    }
}

/// A share of 0.45 waits, for an exponential time of rate 0.8, and then has a service of rate 1.
#[test]
fn tokens_overtake_each_other_at_two_servers() {
    let beyond =
        0.55 * 0.049_787_068_368 + 0.45 * (0.090_717_953_289 - 0.8 * 0.049_787_068_368) / 0.2;
    for rule in RULES {
        let text = station(rule, 1.2, "exponential(rate = 1)", "2");
        assert_long_run(&text, &[("share(sojourn(Q) > 3)", beyond)]);
    }
}

const PATIENCE: &str = "firing race \n place Wait, Idle = 1, Busy
    transition Come { delay exponential(rate = 1); out Wait }
    transition Start { in Wait, Idle; out Busy }
    transition Done { delay exponential(rate = 1); in Busy; out Idle }
    transition GiveUp { delay constant(2); servers infinite; drop oldest; in Wait }";

/// The work in the system has the density 1/4 from 0 to 2. So a quarter waits not at all, a quarter
/// gives up, and the waits of the others are uniform.
#[test]
fn dropping_the_oldest_timer_gives_first_come_first_served() {
    let truths = [
        ("throughput(GiveUp)", 0.25),
        ("wait(Wait)", 1.0),
        ("share(sojourn(Wait) >= 2)", 0.25),
        ("share(sojourn(Wait) > 0)", 0.75),
        ("quantile(sojourn(Wait), 0.6)", 1.4),
        ("quantile(sojourn(Wait), 0.9)", 2.0),
    ];
    assert_long_run(PATIENCE, &truths);
    let results = with_measures(PATIENCE, &truths).until(1e3).replications(20).run().unwrap();
    assert_eq!(value(&results, truths[5].0), 2.0);
    assert!(results.notes.is_empty(), "{:?}", results.notes);
}

#[test]
fn each_policy_drops_its_timer_on_every_engine() {
    let text = |policy: &str| {
        format!(
            "firing race \n place Source = 3, Q, Once = 1, Late
            transition Come {{ delay constant(1); in Source; out Q }}
            transition Take {{ delay constant(1.5); guard #Source == 0; in Q count 2, Once }}
            transition Expire {{ delay constant(10); servers infinite; drop {policy}; in Q; out Late }}
            measure at = first(#Late); measure second = first(#Late) == 12"
        )
    };
    let run = |policy: &str| Simulation::new(&net(&text(policy))).until(20.0);
    assert_eq!(value(&on_every_engine(run("newest")), "at"), 11.0);
    assert_eq!(value(&on_every_engine(run("oldest")), "at"), 13.0);
    on_every_engine(run("random").replications(50));
    let results = run("random").replications(3000).run().unwrap();
    assert_share(3000.0 * value(&results, "second"), 3000.0, 1.0 / 3.0);
    let (low, high) = run("random").replications(3000).confidence(SURE).run().unwrap().measures[0]
        .interval
        .unwrap();
    assert!(low < 12.0 && 12.0 < high);
}

#[test]
fn forks_copy_the_oldest_entry_and_joins_keep_it() {
    for rule in RULES {
        // Tokens enter at 1 and 2. They join at 2 + 1, fork at 5, and the three leave at 6, 7 and 8.
        let text = format!(
            "firing {rule} \n place Source = 2, A, B, C
            transition Come {{ delay constant(1); servers 1; in Source; out A }}
            transition Join {{ delay constant(1); in A count 2; out B }}
            transition Fork {{ delay constant(2); in B; out C count 3 }}
            transition Go {{ delay constant(1); servers 1; in C }}"
        );
        let truths = [
            ("sojourn(A, B, C)", 6.0),
            ("quantile(sojourn(A, B, C), 0.3)", 5.0),
            ("quantile(sojourn(A, B, C), 0.7)", 7.0),
            ("share(sojourn(A, B, C) >= 6)", 2.0 / 3.0),
            ("share(sojourn(A, B, C) < 6)", 1.0 / 3.0),
            ("sojourn(A)", 1.5),
            ("sojourn(A, B)", 4.0),
            ("sojourn(Source)", 1.5),
        ];
        assert_exactly(&text, 10.0, &truths);
    }
}

#[test]
fn varying_counts_and_branches_move_followed_tokens() {
    let text = "firing race \n place Bin, Van
        transition Fill { delay constant(1); out Bin }
        transition Load { delay cyclic(period = 4, phase = 0.5); in Bin count #Bin; branch Van count #Bin }
        transition Drive { delay constant(1); in Van count 4 }";
    assert_exactly(text, 10.0, &[("sojourn(Bin)", 2.0), ("sojourn(Bin, Van)", 3.0)]);
}

#[test]
fn a_window_has_the_tokens_that_left_in_it() {
    // The n-th token stays from n to 2n + 1.
    let text = "firing race \n place Q
        transition Come { delay constant(1); out Q }
        transition Go { delay constant(2); in Q }
        measure mean = sojourn(Q); measure most = quantile(sojourn(Q), 0.99); measure least = quantile(sojourn(Q), 0.01)";
    let simulation = Simulation::new(&net(text)).until(13.0).warmup(3.0).grid([9.0, 13.0]);
    let last_point = |window: bool| {
        let results = simulation.clone().window(window).replications(3).run().unwrap();
        assert_eq!(
            Vec::from_iter(results.measures.iter().map(|x| x.value.unwrap())),
            [5.0, 7.0, 3.0]
        );
        assert!(results.notes[0].contains("still present at the end"));
        Vec::from_iter(results.grid[1].measures.iter().map(|x| x.value.unwrap()))
    };
    assert_eq!((last_point(false), last_point(true)), (vec![5.0, 7.0, 3.0], vec![6.5, 7.0, 6.0]));
}

/// Whole-number delays tie all the time, and the tied tokens have different entries.
fn with_ties(rule: &str) -> String {
    format!(
        "firing {rule} \n place A, B, C, Pool = 3
        transition Come {{ delay geometric(0.5); out A count 2 }}
        transition Spread {{ delay geometric(0.04); servers infinite; in A; branch B, A weight 0.1 }}
        transition Rival {{ delay constant(40); servers 3; in A; out B }}
        transition Serve {{ delay discrete(0: 1, 1: 2, 3: 1); servers 3; in B, Pool; out C, Pool }}
        transition Go {{ delay geometric(0.6); servers 2; in C }}"
    )
}

#[test]
fn following_changes_no_run_and_gives_one_answer() {
    let measures =
        [("sojourn(A, B, C)", 0.0), ("quantile(sojourn(A, B, C), 0.9)", 0.0), ("peak(#B)", 0.0)];
    for text in RULES.map(with_ties) {
        let plain = with_measures(&text, &[]).until(200.0).replications(150).run().unwrap();
        let simulation = with_measures(&text, &measures).until(200.0).replications(150);
        let one = simulation.clone().threads(1).compilation(Compilation::Never).run().unwrap();
        for key in ["firings", "places", "transitions"] {
            assert_eq!(statistics(&one)[key], statistics(&plain)[key]);
        }
        assert_eq!(statistics(&simulation.threads(5).run().unwrap()), statistics(&one));
        let steady = |threads| {
            with_measures(&text, &measures[..2]).threads(threads).precision(0.1).run().unwrap()
        };
        assert_eq!(statistics(&steady(1)), statistics(&steady(3)));
    }
}

/// All sojourns lie in one bin of the histogram.
#[test]
fn a_narrow_distribution_gets_an_honest_interval() {
    let text = station("race", 0.01, "uniform(100, 101)", "infinite");
    let truths = [("quantile(sojourn(Q), 0.3)", 100.3), ("quantile(sojourn(Q), 0.99)", 100.99)];
    let simulation = with_measures(&text, &truths);
    for run in [
        simulation.clone().until(1e4).replications(50),
        simulation.clone(),
        simulation.stopper(Stopper::Strict),
    ] {
        let results = run.run().unwrap();
        truths.iter().for_each(|(formula, truth)| assert_covers(&results, formula, *truth));
        assert!(results.complete);
    }
}

#[test]
fn too_few_tokens_give_no_confident_tail() {
    let text = station("race", 0.5, "exponential(rate = 1)", "1");
    let measures = [("quantile(sojourn(Q), 0.999)", 0.0), ("share(sojourn(Q) > 40)", 0.0)];
    let results = with_measures(&text, &measures).until(100.0).replications(10).run().unwrap();
    assert_eq!(results.measures[0].interval, None);
    assert!(results.notes.iter().any(|note| note.contains("too few tokens")));
    assert!(results.measures[1].interval.is_some_and(|(low, high)| low == 0.0 && high > 0.1));
}

#[test]
fn other_engines_refuse_by_name() {
    let simulation = with_measures(PATIENCE, &[("sojourn(Wait)", 0.0)]).until(10.0);
    for engine in [Engine::Tfp, Engine::Blocks, Engine::Lockstep] {
        let error = simulation.clone().engine(engine).run().unwrap_err().to_string();
        assert!(error.contains(engine.name()) && error.contains("`sojourn(Wait)`"), "{error}");
    }
    assert_eq!(simulation.run().unwrap().engine, Engine::Seq);
    let part = net(
        "firing race \n place Up = 1 \n transition Fail { delay exponential(rate = 1); in Up }",
    );
    let solution = Solver::new(&part).measure("life", "sojourn(Up)").solve().unwrap();
    assert!(solution.measure("life").is_none() && solution.notes[0].contains("simulate it"));
}

#[test]
fn a_net_keeps_its_tokens_and_timers_through_every_format() {
    let text = format!(
        "{PATIENCE} \n measure a = quantile(sojourn(Wait, Busy), 0.9); measure b = share(sojourn(Wait) < 1)"
    );
    let run =
        |net: &_| statistics(&Simulation::new(net).until(200.0).replications(3).run().unwrap());
    for format in [Format::Ppn, Format::Json, Format::Pnml] {
        assert_eq!(run(&net(&format.write(&net(&text)).unwrap().text)), run(&net(&text)));
    }
}

#[test]
fn misuse_is_explained() {
    let cases = [
        ("measure m = quantile(mean(#Q), 0.5)", "write `quantile(sojourn("),
        ("measure m = quantile(sojourn(Q), 99)", "such as 0.99, and cannot be 99"),
        ("measure m = quantile(sojourn(R), 0.9)", "there is no place `R`"),
        ("measure m = share(#Q > 2)", "a share of the time is `mean(CONDITION)`"),
        ("measure m = sojourn(#Q)", "just the names of places"),
        ("measure m = sojourn()", "needs a place"),
        ("transition T { in Q; drop oldest }", "belong to `race` nets"),
        ("transition T { in Q; drop first }", "`newest`, `oldest`"),
    ];
    for (line, cause) in cases {
        let error = Reader::new().parse(&format!("place Q\n{line}")).unwrap_err().to_string();
        assert!(error.contains(cause) && error.starts_with("line 2"), "{error}");
    }
    let crowd = net("place Q = 1e12 \n transition Go { delay constant(1); servers 1; in Q }");
    let error = Simulation::new(&crowd).measure("m", "sojourn(Q)").until(5.0).run().unwrap_err();
    assert!(error.to_string().contains("`Q` has more"), "{error}");
}
