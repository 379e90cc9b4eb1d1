//! Nets that read the clock: `time`, schedules, peaks, and the steady state over whole periods.

use std::f64::consts::PI;

use parapetri::{Compilation, Engine, Format, Reader, Results, Simulation, Solver};

use crate::support::{SURE, assert_covers, firings, net, on_every_engine, statistics, value};

const RULES: [&str; 2] = ["race", "hold"];

fn source(rule: &str, delay: &str) -> Simulation {
    let text = format!(
        "firing {rule} \n place Out \n transition Come {{ delay exponential({delay}); out Out }}
        measure count = count(Come); measure square = count(Come) ^ 2; measure rate = throughput(Come)"
    );
    Simulation::new(&net(&text)).confidence(SURE)
}

fn has_note(results: &Results, text: &str) -> bool {
    results.notes.iter().any(|note| note.contains(text))
}

/// The count is Poisson with the integral of the rate as its mean.
#[test]
fn a_poisson_process_follows_its_rate() {
    let rates = [
        ("rate = time", 50.0),
        ("rate = 1 - time / 10", 5.0),
        ("rate = 2 + 2 * cos(3.14159265358979 * time / 4)", 20.0 + 8.0 / PI),
        ("rate = 0.01 + 2000 * (time % 5 > 4.999)", 4.1),
        ("rate = 0.5 * time ^ -0.5", 10f64.sqrt()),
        ("mean = 1 + time", 11f64.ln()),
        ("rate = schedule(0: 0.001, 6: 5, 7: 0)", 5.006),
        ("rate = schedule(1: 3, 2: 0, period = 4) * 0.5", 4.5),
        ("rate = schedule(0: 0, 8: 1) * time / 3", 6.0),
    ];
    for rule in RULES {
        for (delay, mean) in rates {
            let results = source(rule, delay).until(10.0).replications(10_000).run().unwrap();
            assert_covers(&results, "count", mean);
            assert_covers(&results, "square", mean + mean * mean);
        }
    }
}

/// Each of ten parts has the hazard t, and so survives until 1 with the chance e^-1/2.
#[test]
fn a_rate_follows_both_the_clock_and_the_marking() {
    let cases = [
        ("race", "rate = time * #Up); servers 1"),
        ("race", "rate = time); servers infinite"),
        ("race", "rate = max(time * #Up, 0)); servers 1"),
        ("hold", "rate = time); servers infinite"),
        ("hold", "rate = max(time * #One, 0) / #One); servers infinite"),
    ];
    for (rule, clauses) in cases {
        let text = format!(
            "firing {rule} \n place Up = 10, Down, One = 1
            transition Fail {{ delay exponential({clauses}; in Up; out Down }}
            measure up = 10 - final(#Down)"
        );
        let simulation = Simulation::new(&net(&text)).until(1.0).confidence(SURE);
        assert_covers(&simulation.replications(4000).run().unwrap(), "up", 6.065_306_597);
    }
}

#[test]
fn a_schedule_in_a_guard_opens_and_closes_on_the_dot() {
    for (rule, made) in [("race", 6.0), ("hold", 8.0)] {
        // Under `race`, the timer that is due when the shift ends is dropped.
        let text = format!(
            "firing {rule} \n place Made
            transition Work {{ delay constant(0.1); guard schedule(0.3: 1, 0.7: 0, period = 1); out Made }}
            measure first = first(#Made); measure open = mean(schedule(0.3: 1, 0.7: 0, period = 1))
            measure late = mean(time > 1.5); measure last = final(schedule(0: 1, 2: 0)); measure end = final(time)"
        );
        let results = on_every_engine(Simulation::new(&net(&text)).until(2.0));
        let values = ["first", "open", "late", "last", "end"].map(|name| value(&results, name));
        assert_eq!(values, [0.4, 0.4, 0.25, 0.0, 2.0]);
        assert_eq!((firings(&results, "Work"), results.firings as f64), (made, made));
        assert_eq!((results.places().len(), results.transitions().len()), (1, 1));
        let events = results.trace(1).unwrap().map(|event| event.unwrap().transition);
        assert!(events.into_iter().all(|name| name == "Work"));
    }
}

#[test]
fn schedules_that_change_together_do_so_at_once() {
    let text = "firing race \n place Glitch
        transition Slip { guard schedule(0: 0, 6: 1) != schedule(0: 0, 6: 1, period = 9); inhibit Glitch; out Glitch }
        measure first = first(#Glitch)";
    assert_eq!(value(&on_every_engine(Simulation::new(&net(text)).until(20.0)), "first"), 9.0);
}

#[test]
fn other_delays_and_weights_read_the_time_when_they_are_drawn() {
    for rule in RULES {
        let text = format!(
            "firing {rule} \n place Ready, Early, Late
            transition Double {{ delay constant(1 + time); out Ready }}
            transition A {{ weight time < 5; in Ready; out Early }}
            transition B {{ weight time >= 5; in Ready; out Late }}
            transition Slow {{ delay uniform(1 + time, 1 + time) }}
            measure late = first(#Late == 2)"
        );
        let results = Simulation::new(&net(&text)).until(31.0).run().unwrap();
        assert_eq!(["Slow", "A", "B"].map(|name| firings(&results, name)), [5.0, 2.0, 3.0]);
        assert_eq!(value(&results, "late"), 15.0);
    }
}

fn shop(rule: &str, arrivals: &str) -> Simulation {
    let text = format!(
        "firing {rule} \n place Q[i in 1..4]
        transition Come {{ delay exponential(rate = {arrivals}); out Q[1] }}
        transition Burst {{ delay constant(2); out Q[2] count schedule(0: 0, 4: 2, period = 6) }}
        transition Serve[i in 1..4] {{
            delay uniform(0.1, schedule(0: 0.3, 2.5: 0.6, period = 4)); servers 2
            guard schedule(0: 1, i: 0, i + 0.5: 1, period = 6); in Q[i]; out Q[i + 1] if i < 4
        }}
        measure full = mean(#Q > schedule(0: 2, 30: 4))"
    );
    Simulation::new(&net(&text)).until(100.0)
}

#[test]
fn every_engine_that_takes_a_net_gives_one_run() {
    on_every_engine(shop("hold", "1"));
    on_every_engine(shop("race", "schedule(0: 1, 1: 0, period = 3)").replications(20));
    on_every_engine(shop("race", "(1 + sin(time)) / (1 + #Q[1])"));
    for rule in RULES {
        let simulation = shop(rule, "1 + sin(time * (1 + #Q[1]))").replications(30);
        let one = statistics(
            &simulation.clone().threads(1).compilation(Compilation::Never).run().unwrap(),
        );
        assert_eq!(statistics(&simulation.clone().threads(3).run().unwrap()), one);
        assert_eq!(
            statistics(&simulation.engine(Engine::Blocks).threads(2).grain(2).run().unwrap()),
            one
        );
    }
    let simulation = source("hold", "rate = 1 + time").until(1.0);
    for engine in [Engine::Tfp, Engine::Lockstep] {
        let error = simulation.clone().engine(engine).run().unwrap_err().to_string();
        assert!(error.contains(engine.name()) && error.contains("`Come`"), "{error}");
    }
}

#[test]
fn a_run_does_not_depend_on_where_it_ends() {
    for rule in RULES {
        let at = |until: f64| {
            let run =
                source(rule, "rate = 1 + sin(time)").until(until).grid([20.0]).replications(9);
            run.run().unwrap().grid
        };
        assert_eq!(at(20.0), at(300.0));
    }
}

#[test]
fn a_rate_below_zero_is_an_error_only_if_the_run_gets_there() {
    for rule in RULES {
        let run =
            |until: f64| source(rule, "rate = 1 - time / 10").until(until).replications(50).run();
        assert!(run(10.0).is_ok());
        let error = run(20.0).unwrap_err().to_string();
        assert!(error.contains("`Come`: its rate would be -"), "{error}");
    }
}

/// With the hazard 2t / 100^2 the life is Weibull, with the mean 100 Γ(1.5).
#[test]
fn a_first_passage_follows_the_clock_without_an_end() {
    let text = "firing race \n place Up = 1
        transition Fail { delay exponential(rate = 2 * time / 1e4); in Up }
        measure life = first(#Up == 0); measure stay = sojourn(Up)";
    let simulation = Simulation::new(&net(text)).until(f64::INFINITY).confidence(SURE);
    let results = simulation.replications(4000).run().unwrap();
    ["life", "stay"].iter().for_each(|name| assert_covers(&results, name, 50.0 * PI.sqrt()));
}

/// The short delay and the length of the run take more than 63 bits.
#[test]
fn a_stiff_net_follows_the_clock_too() {
    for rule in RULES {
        let text = format!(
            "firing {rule} \n place Down
            transition Fail {{ delay exponential(rate = 1e-23 * time * schedule(0: 2, 5e11: 4)); out Down }}
            transition Mend {{ delay exponential(mean = 1e-6); in Down }}
            measure failures = count(Fail); measure stay = sojourn(Down); measure most = peak(#Down)"
        );
        let simulation = Simulation::new(&net(&text)).until(1e12).confidence(SURE);
        let results = simulation.replications(600).run().unwrap();
        assert_covers(&results, "failures", 17.5);
        assert_covers(&results, "stay", 1e-6);
        assert_eq!(value(&results, "most"), f64::from(rule == "race"));
    }
}

#[test]
fn a_peak_is_a_value_that_lasted() {
    // The queue is 1, 2, 3 from the times 1, 2, 3; 4 for no time at 4; and then 1, 2, 3 from 5, 6, 7.
    let text = "firing race \n place Q
        transition Come { delay constant(1); out Q }
        transition Clear { in Q count 4 }
        measure top = peak(#Q); measure when = peak_time(#Q); measure low = -peak(-#Q)";
    let values = |all: &[parapetri::Estimate]| Vec::from_iter(all.iter().map(|x| x.value.unwrap()));
    let simulation = Simulation::new(&net(text));
    assert_eq!(values(&simulation.clone().until(3.0).run().unwrap().measures), [2.0, 2.0, 0.0]);
    assert_eq!(values(&simulation.clone().until(9.0).run().unwrap().measures), [3.0, 3.0, 0.0]);
    let windows = simulation.until(9.0).warmup(5.5).grid([6.5, 8.0, 9.0]).window(true);
    let results = windows.replications(2).run().unwrap();
    assert_eq!(values(&results.measures), [3.0, 7.0, 0.0]);
    let curve = Vec::from_iter(results.grid.iter().map(|point| values(&point.measures)));
    assert_eq!(curve, [[2.0, 6.0, 1.0], [3.0, 7.0, 2.0], [0.0, 8.0, 0.0]]);
}

#[test]
fn the_steady_state_is_over_whole_periods() {
    let rates = [
        ("rate = schedule(0: 0.05, 12000: 1, period = 24000)", 24000.0, 0.525),
        ("rate = 1 + sin(2 * 3.14159265358979 * time / 24)", 24.0, 1.0),
    ];
    for rule in RULES {
        for (delay, period, rate) in rates {
            let results = source(rule, delay).run().unwrap();
            assert_covers(&results, "rate", rate);
            assert!(results.complete && has_note(&results, &format!("repeats every {period}")));
            let periods = (results.time - results.warm_up.unwrap()) / period;
            assert!((periods - periods.round()).abs() < 1e-3, "{periods}");
        }
    }
}

#[test]
fn the_steady_state_waits_for_the_last_change_or_is_refused() {
    let results = source("race", "rate = schedule(0: 1, 2e5: 3)").run().unwrap();
    assert_covers(&results, "rate", 3.0);
    assert!(results.warm_up > Some(2e5) && has_note(&results, "only if it has a `period`"));
    let error = source("race", "rate = 1 + time").run().unwrap_err().to_string();
    assert!(error.contains("no steady state: `Come` reads `time`"), "{error}");
    let solver =
        Solver::new(&net("firing race \n transition T { delay exponential(rate = time) }"));
    assert!(solver.solve().unwrap_err().to_string().contains("`T` reads the clock"));
}

#[test]
fn a_file_keeps_its_own_meaning_of_the_new_names() {
    let text = "param time = 3; param peak = 2 \n let schedule(x) = x + 1; let share(x) = 2 * x
        place P = time + peak + schedule(1) + share(1) \n measure p = final(#P + time)";
    assert_eq!(value(&Simulation::new(&net(text)).until(5.0).run().unwrap(), "p"), 12.0);
}

#[test]
fn a_net_keeps_its_clock_through_every_format() {
    let text = "firing race \n place Q \n stop when time > 40
        let day(t) = 1 + sin(t / 3)
        transition Come { delay exponential(rate = day(time)); out Q }
        transition Go { delay constant(0.3); guard schedule(2: 1, 5.5: 0, period = 7); in Q }
        measure top = peak(#Q) + peak_time(#Q)";
    let run = |net: &_| statistics(&Simulation::new(net).until(50.0).run().unwrap());
    for format in [Format::Ppn, Format::Json, Format::Pnml] {
        assert_eq!(run(&net(&format.write(&net(text)).unwrap().text)), run(&net(text)));
    }
    assert!(Format::Pnpro.write(&net(&text.replace("stop when time > 40", ""))).is_err());
}

#[test]
fn misuse_is_explained() {
    let cases = [
        ("transition T { guard time > 3 }", "cannot read `time`; write a `schedule`"),
        ("transition T { out Q count time }", "cannot read `time`"),
        ("transition T { servers schedule(0: 1, 2: 3) }", "fixed before the run"),
        ("transition T { guard schedule(1: 1, 2: 0) }", "must start at time 0"),
        ("transition T { guard schedule(0: 1, 3: 0, 2: 1) }", "must rise, and 2 follows 3"),
        ("transition T { guard schedule(0: 1, 24: 0, period = 24) }", "not below the period"),
        ("transition T { guard schedule(0: 1, 2: 0, period = 0) }", "must be above 0"),
        ("transition T { guard schedule(0, 1) }", "write `schedule(TIME: VALUE"),
        ("measure m = mean(#Q * time)", "can only be compared with a number"),
        ("measure m = time", "put it in `mean(...)` or `final(...)`"),
    ];
    for (line, cause) in cases {
        let error = Reader::new().parse(&format!("place Q\n{line}")).unwrap_err().to_string();
        assert!(error.contains(cause) && error.starts_with("line 2"), "{error}");
    }
    let odd = source(
        "race",
        "rate = schedule(0: 1, 1: 2, period = 2.0000001) + schedule(0: 1, 1: 2, period = 7)",
    );
    assert!(
        odd.until(5.0).run().unwrap_err().to_string().contains("periods that divide one another")
    );
}
