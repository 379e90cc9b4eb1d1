//! Replications on a graphics device agree with the CPU and with formulas, statistically.
//!
//! A missing adapter fails these. `scripts/install-packages.sh gpu` installs one in software.

use parapetri::{Engine, Estimate, Results, Simulation};

use crate::command_line::run;
use crate::support::random_net::RandomNet;
use crate::support::{SURE, assert_covers, assert_share, net, shipped, value};

/// The software driver takes seconds to compile the shader of each net.
const NETS: u64 = 6;

/// The difference of two independent estimates in its standard errors, if they vary.
fn distance(device: &Estimate, cpu: &Estimate, replications: f64) -> Option<f64> {
    let variance = |x: &Estimate| Some(x.deviation?.powi(2) / (replications - x.censored as f64));
    let (error, gap) =
        ((variance(device)? + variance(cpu)?).sqrt(), (device.value? - cpu.value?).abs());
    // The device has seven digits.
    Some((gap - 1e-6 * cpu.value?.abs()).max(0.0) / error).filter(|x| !x.is_nan())
}

/// Runs it on both with different seeds, and returns the distances of all measures.
fn compare(simulation: Simulation, context: &str) -> (Results, Results, Vec<f64>) {
    let device =
        simulation.clone().seed(1).gpu(true).run().unwrap_or_else(|x| panic!("{x}: {context}"));
    let cpu = simulation.seed(2).run().unwrap();
    let all = |x: &Results| {
        Vec::from_iter(x.grid.iter().flat_map(|x| &x.measures).chain(&x.measures).cloned())
    };
    let (count, mut distances) = (cpu.replications as f64, Vec::new());
    for (own, other) in all(&device).iter().zip(&all(&cpu)) {
        let censored = (own.censored + other.censored) as f64;
        let slack = 4.5 * (censored * (1.0 - censored / count / 2.0)).sqrt();
        assert!(
            own.censored.abs_diff(other.censored) as f64 <= slack,
            "{own:?} {other:?} {context}"
        );
        let distance = distance(own, other, count).filter(|_| censored < 2.0 * count - 100.0);
        assert!(distance.is_none_or(|x| x < 4.5), "{own:?} {other:?} {context}");
        distances.extend(distance);
    }
    (device, cpu, distances)
}

/// Many random nets hardly vary, so it takes the first in which five figures do.
fn compare_random_nets(first_seed: u64, keeps: bool) {
    let lively = (first_seed..).filter_map(|seed| {
        let mut random = RandomNet::new(seed, seed % 2 == 0).tamed(|_| keeps);
        random.transitions.truncate(8);
        for transition in &mut random.transitions {
            transition.ages &= transition.servers == Some(1) || !keeps;
            transition
                .inputs
                .iter_mut()
                .chain(&mut transition.outputs)
                .chain(&mut transition.branches)
                .for_each(|arc| arc.counted_by.take_if(|_| !random.race).map_or((), drop));
        }
        let text = random.to_json();
        let mut simulation = Simulation::new(&net(&text)).until(3.0).replications(1000);
        for place in 0..random.tokens.len() {
            simulation = simulation.measure(format!("P{place}"), format!("mean(#P{place})"));
        }
        for t in 0..random.transitions.len() {
            simulation = simulation.measure(format!("T{t}"), format!("count(T{t}) + busy(T{t})"));
        }
        let measures = simulation.run().unwrap().measures;
        let varying = measures.iter().filter(|x| x.deviation > Some(0.0)).count();
        (varying >= 5).then(|| compare(simulation, &format!("net {seed}: {text}")).2)
    });
    let distances = Vec::from_iter(lively.take(NETS as usize).flatten());
    // Those of one net go together, so there is room beyond the 5% that are due.
    let far = distances.iter().filter(|&&x| x > 1.96).count();
    assert!(
        distances.len() as u64 > 4 * NETS && 8 * far < distances.len(),
        "{far} of {}",
        distances.len()
    );
}

#[test]
fn random_markovian_nets_agree_with_the_cpu_within_their_standard_errors() {
    compare_random_nets(0, false);
}

#[test]
fn so_do_random_nets_with_ties_and_other_delays() {
    compare_random_nets(1000, true);
}

#[test]
fn the_bridge_agrees_in_its_curves_its_nodes_and_its_distribution() {
    let simulation = Simulation::new(&shipped("bridge", &[])).until(60.0).replications(5000);
    let (device, cpu, _) =
        compare(simulation.grid([6.0, 30.0]).distribution("inspections"), "bridge");
    // The first inspection is at 6 exactly, though its delay reads the marking.
    assert_eq!(device.grid[0].measures[0].value, Some(1.0));
    let histogram = |x: &Results| x.measures[0].distribution.clone().unwrap().histogram;
    assert!(histogram(&cpu).len() > 4);
    for bin in histogram(&cpu) {
        let own = histogram(&device).iter().find(|x| x.low == bin.low).map_or(0, |x| x.count);
        assert!(
            own.abs_diff(bin.count) as f64 <= 4.0 * ((own + bin.count) as f64).sqrt(),
            "{own} in {bin:?}"
        );
    }
    let (waiting, inspect) =
        (device.place("Waiting").unwrap(), device.transition("Inspect").unwrap());
    assert!(
        (inspect.firings - value(&device, "inspections")).abs() < 1e-4
            && waiting.mean == inspect.busy
    );
    assert!(
        (waiting.wait.unwrap() / cpu.place("Waiting").unwrap().wait.unwrap() - 1.0).abs() < 0.01
    );
    assert_eq!(
        device.firings as f64,
        (5000.0 * device.transitions().map(|x| x.1.firings).sum::<f64>()).round()
    );
}

#[test]
fn each_distribution_has_the_law_that_it_has_on_the_cpu() {
    let delays = [
        "uniform(1, 4)",
        "weibull(shape = 0.7, scale = 2)",
        "lognormal(mu = 0.2, sigma = 0.8)",
        "normal(mean = 1, sd = 2)",
        "erlang(k = 3, mean = 2)",
        "gamma(shape = 0.4, scale = 3)",
        "triangular(min = 0, mode = 1, max = 5)",
        "pareto(shape = 4, scale = 1)",
        "geometric(0.3)",
        "discrete(1: 1, 3: 2)",
        "cyclic(period = 7, phase = 2.5)",
        "uniform(#Go[0] * 0, 3)",
    ];
    let mut text = String::new();
    for (at, delay) in delays.iter().enumerate() {
        text += &format!(
            "place Go[{at}] = 1, Done[{at}] \n transition T[{at}] {{ delay {delay}; in Go[{at}]; out Done[{at}] }}
             measure mean{at} = first(#Done[{at}] > 0) \n measure early{at} = first(#Done[{at}] > 0) < 1.2\n"
        );
    }
    compare(Simulation::new(&net(&text)).until(1e4).replications(40_000), "distributions");
}

#[test]
fn expressions_have_the_values_that_they_have_on_the_cpu() {
    let mut simulation = Simulation::new(&net("place A = 6, B = 3, Z")).until(1.0).replications(2);
    for formula in [
        "floor(#A / #B) + (0 - #A - 1) % #B",
        "#B ^ #B == 27",
        "(0 - #B) ^ #B",
        "sqrt(#A + #B) + log(#B) + exp(#Z)",
        "#Z / #Z",
        "#A / #Z > 1",
        "#Z / #Z > 1 || #A > 1",
        "#Z / #Z > 1 && #A > 1",
        "if(#Z, sqrt(#Z - 1), min(#A, 2))",
        "!#Z",
    ] {
        simulation = simulation.measure(formula, format!("final({formula})"));
    }
    let [cpu, device] =
        [false, true].map(|gpu| simulation.clone().gpu(gpu).run().unwrap().measures);
    for (cpu, device) in cpu.iter().zip(device) {
        let gap = cpu.value.zip(device.value).map(|(a, b)| (a - b).abs());
        assert!(gap.map_or(cpu.value == device.value, |gap| gap < 1e-5), "{cpu:?} {device:?}");
    }
}

/// That is 210,000 steps, beyond the 65,535 turns after which the software driver ends a loop.
#[test]
fn three_million_years_come_out_whole() {
    let simulation =
        Simulation::new(&shipped("repair", &[])).until(3e6).replications(64).confidence(SURE);
    let results = simulation.measure("working", "mean(#Working == 1)").gpu(true).run().unwrap();
    assert_covers(&results, "failures", 105_000.0);
    assert!((value(&results, "working") - 1.0).abs() < 1e-6);
}

/// A clock of 32-bit floats would stand still here, or lose the short delay.
#[test]
fn short_delays_keep_their_length_late_in_a_run() {
    let late = net("place Early = 1, Late
        transition Wait { delay constant(1e7); in Early; out Late }
        transition Tick { delay constant(0.001); in Late; out Late }
        measure ticks = count(Tick)");
    let results =
        Simulation::new(&late).until(1e7 + 5.0).engine(Engine::Seq).gpu(true).run().unwrap();
    assert_eq!(value(&results, "ticks"), 5000.0);
}

#[test]
fn a_rare_choice_keeps_its_odds_and_a_precision_is_reached() {
    let rare = net("firing race \n place Up = 1, Down
        transition Fail { delay exponential(rate = 1e-3); in Up; out Down }
        transition Retire { delay exponential(rate = 1); in Up }
        measure failed = ever(#Down > 0)");
    let results = Simulation::new(&rare).until(50.0).precision(0.2).gpu(true).run().unwrap();
    let count = results.replications as f64;
    assert!(results.complete && results.death.unwrap().replications == results.replications);
    assert_share(value(&results, "failed") * count, count, 1e-3 / 1.001);
}

#[test]
fn what_the_device_cannot_do_is_refused_by_name() {
    let one = |clauses: &str| format!("place P = 1, Q\n transition T {{ in P; {clauses} }}");
    let race = |clauses| format!("firing race\n{}", one(clauses));
    for (text, cause) in [
        (one("delay beta(alpha = 1, beta = 2)"), "`T` has a `beta` delay"),
        (one("delay normal(mean = #P, sd = 1)"), "`T` has a `normal` delay that reads the marking"),
        (one("delay constant(1); out Q count #P"), "`T` has an arc whose count reads the marking"),
        (race("delay constant(1); memory resample"), "`T` has `resample` memory"),
        (
            race("delay constant(1); memory age; servers 2"),
            "`T` has `age` memory and more than one server",
        ),
        ("place P[i in 1..301]".into(), "300 nodes"),
        (race("out P"), "a loop may take no time"),
        (
            race("delay constant(#Q - 1)"),
            "`T`: its guard, weight, delay or a count has no valid value",
        ),
        (one("delay constant(1); out P, Q count 1e9"), "`Q` has more than 2 billion tokens"),
        (
            "place P = 300\n transition T { delay uniform(1, 2); in P }".into(),
            "more than 256 timers",
        ),
    ] {
        let error =
            Simulation::new(&net(&text)).until(10.0).replications(2).gpu(true).run().unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn the_output_says_that_the_agreement_is_statistical() {
    let args = ["nets/repair.ppn", "--until", "100", "--replications", "100", "--gpu"];
    assert!(run(&args).stdout.contains("statistically, not to the bit"));
    assert!(run(&[&args[..], &["--json"]].concat()).stdout.contains("\"exact\": false"));
}

#[test]
fn whole_powers_are_exact() {
    let net = net("firing race \n place A = 250
        transition T { delay constant(1); in A }
        measure same = mean(#A ^ 2 == #A * #A && #A ^ 3 == #A * #A * #A)");
    let results = Simulation::new(&net).until(250.0).replications(4).gpu(true).run().unwrap();
    assert!((value(&results, "same") - 1.0).abs() < 1e-5);
}

#[test]
fn a_state_beyond_private_memory_starts_afresh_in_each_batch() {
    let net = net("firing race \n place A = 1, Idle[i in 1..270] = 1
        transition T { delay exponential(mean = 1); in A }
        measure left = final(#A + #Idle[270])");
    let simulation = Simulation::new(&net).until(1.0).replications(20_000).confidence(SURE);
    assert_covers(&simulation.gpu(true).run().unwrap(), "left", 1.0 + (-1f64).exp());
}

#[test]
fn submissions_that_end_early_do_not_make_later_ones_longer() {
    let net = net("firing race \n place Off = 1, On
        transition Wake { delay constant(50); in Off; out On }
        transition Work { delay exponential(mean = 1); guard #On > 0 }
        measure work = count(Work)");
    let simulation = Simulation::new(&net).until(1050.0).replications(1024).gpu(true);
    let results = simulation.grid((1..=20).map(f64::from)).run().unwrap();
    // Each time of the grid takes two, and so does reading the end. From 64 steps, which double each
    // time, it takes five more to pass a thousand.
    assert!(results.device.unwrap().submissions >= 2 * 20 + 2 + 5);
}
