use std::collections::HashMap;
use std::time::Duration;

use crate::{Conflict, Engine, Reader, Simulation, Stopper};

const NET: &str = "firing race
    param price = 1
    place A = 2, B
    stop when #B > 9
    transition T { delay exponential(mean = 2); in A; out B }
    transition U { delay uniform(1, #A); guard #A < 2; weight 3; in B count #B; branch A, B weight 2 }
    measure m = mean(#A)";

fn simulation(text: &str) -> Simulation {
    Simulation::new(&Reader::new().parse(text).unwrap_or_else(|error| panic!("{text}: {error}")))
}

fn assert_distinct(simulations: impl IntoIterator<Item = (String, Simulation)>) {
    let mut seen = HashMap::from([(simulation(NET).fingerprint(), "nothing".to_string())]);
    for (change, simulation) in simulations {
        assert_eq!(seen.insert(simulation.fingerprint(), change.clone()), None, "{change}");
    }
}

fn assert_distinct_edits<'a>(edits: impl IntoIterator<Item = (&'a str, String)>) {
    assert_distinct(edits.into_iter().map(|(from, to)| {
        assert!(NET.contains(from), "{from}");
        (format!("{from} to {to}"), simulation(&NET.replace(from, &to)))
    }));
}

/// The value was worked out from the definition, by another program.
#[test]
fn the_key_is_as_the_manual_defines_it() {
    let text = "place A = 2; transition T { delay constant(1.5); in A }; measure m = mean(#A)";
    assert_eq!(simulation(text).until(10.0).fingerprint(), 0xe0c93060f9cdf529);
}

/// A change to a label that these nets use shows here.
#[test]
fn the_keys_of_nets_with_every_clause_stay_as_they_are() {
    let hold = simulation(include_str!("../../../tests/data/journal/hold.ppn"));
    let hold = hold.until(9.0).replications(5).grid([1.0]).distribution("ends").gpu(true);
    let race = simulation(include_str!("../../../tests/data/journal/race.ppn"));
    let race = race.steady("up").precision(0.1).measure("x", "n * mean(#Up)");
    let keys = [hold.conflict(Conflict::Trials), race.stopper(Stopper::LawCarson)];
    assert_eq!(keys.map(|x| x.fingerprint()), [0xd27269296ee83c2c, 0x9fdefc46591368af]);
}

#[test]
fn each_option_that_changes_results_changes_the_key() {
    let base = || simulation(NET);
    let changed = [
        base().until(1.0),
        base().until(2.0),
        base().replications(1),
        base().precision(1.0),
        base().confidence(0.9),
        base().stopper(Stopper::LawCarson),
        base().seed(2),
        base().conflict(Conflict::Trials),
        base().conflict(Conflict::Maximal),
        base().gpu(true),
        base().steady("m"),
        base().distribution("m"),
        base().measure("x", "mean(#B)"),
        base().measure("y", "mean(#B)"),
        base().measure("x", "price * mean(#B)"),
        simulation(&NET.replace("price = 1", "price = 2")).measure("x", "price * mean(#B)"),
        base().grid([0.5]),
        base().quantiles([0.5]),
        base().quantiles([]),
    ];
    assert_distinct((0..).map(|number| format!("option {number}")).zip(changed));
}

#[test]
fn what_changes_no_result_leaves_the_key_alone() {
    let text = format!("net other\n{}", NET.replace("price = 1", "price = 2"));
    let other = simulation(&text.replace("in A;", "in A; memory enabling; risk 0.1;"));
    let other = other.engine(Engine::Tfp).threads(3).risk(0.1).grain(1).shortcuts(false);
    let other = other.illustrated(true).budget(Duration::from_secs(1));
    assert_eq!(other.fingerprint(), simulation(NET).fingerprint());
}

#[test]
fn each_part_of_the_net_changes_the_key() {
    let edits = [
        ("A = 2", "A = 3"),
        ("A = 2, B", "A = 2, B, C"),
        ("B", "C"),
        ("transition T", "transition S"),
        ("#B > 9", "#B > 8"),
        ("stop when #B > 9", ""),
        ("in A;", "in A count 2;"),
        ("in A;", "in A weight 2;"),
        ("in A;", "in B;"),
        ("in A;", "inhibit A;"),
        ("out B", "out B count 2"),
        ("out B", "out A"),
        ("out B", "branch B"),
        ("out B", "inhibit B"),
        ("out B", "out B; servers 2"),
        ("out B", "out B; priority 2"),
        ("out B", "out B; priority -2"),
        ("out B", "out B; memory age"),
        ("out B", "out B; memory resample"),
        ("out B", "out B; first 2"),
        ("out B", "out B; stop after 2"),
        ("uniform(1, #A)", "uniform(1, #B)"),
        ("guard #A < 2;", ""),
        ("weight 3", "weight 4"),
        ("weight 3", "weight #A"),
        ("count #B", "count #A"),
        ("in B count", "out B count"),
        ("B weight 2", "B weight 3"),
        ("measure m", "measure n"),
    ];
    assert_distinct_edits(edits.map(|(from, to)| (from, to.into())));
    let [hold, race] = ["hold", "race"].map(|rule| simulation(&format!("firing {rule}; place A")));
    assert_ne!(hold.fingerprint(), race.fingerprint());
}

#[test]
fn each_distribution_and_each_of_its_parameters_changes_the_key() {
    let delays = [
        "constant(1)",
        "exponential(mean = 1)",
        "exponential(mean = #A)",
        "exponential(rate = #A)",
        "uniform(1, 3)",
        "geometric(1 / 4)",
        "erlang(k = 1, mean = 3)",
        "gamma(shape = 1, scale = 3)",
        "weibull(shape = 1, scale = 3)",
        "weibull(shape = 1, scale = 3, scale_sd = 5)",
        "lognormal(mu = 1, sigma = 3)",
        "normal(mean = 1, sd = 3)",
        "triangular(min = 1, mode = 3, max = 5)",
        "pareto(shape = 1, scale = 3)",
        "cyclic(period = 1, phase = 3)",
        "timetable(period = 1, phase = 3)",
        "beta(alpha = 1, beta = 3, scale = 5)",
        "discrete(1: 3, 5: 7)",
        "histogram(1: 0, 3: 5)",
        "mixture(uniform(1, 3): 5, constant(7): 9)",
        "shifted(uniform(1, 3), by = 5)",
        "capped(uniform(1, 3), at = 5)",
    ];
    let variants = delays.into_iter().flat_map(|delay| {
        let digits = ["1", "3", "5", "7"].into_iter().filter(|&digit| delay.contains(digit));
        let raised = |digit: &str| delay.replace(digit, &format!("({digit} + 1)"));
        Vec::from_iter(digits.map(raised).chain([delay.into()]))
    });
    // One of them is the net's own delay.
    let variants = variants.filter(|delay| delay != "exponential(mean = (1 + 1))");
    assert_distinct_edits(variants.map(|delay| ("exponential(mean = 2)", delay)));
}

#[test]
fn each_operation_and_statistic_changes_the_key() {
    let unary = "- ! floor ceil abs sqrt exp log sin cos tan asin acos atan factorial";
    let infix = "+ - * / % ^ < <= == != >= > && ||";
    let exprs = (unary.split(' ').map(|op| format!("{op}(#A)")))
        .chain(infix.split(' ').map(|op| format!("#A {op} #B")))
        .chain(["min", "max", "binomial"].map(|op| format!("{op}(#A, #B)")))
        .chain(["#B ^ #A", "if(#A, 1, 2)", "if(#A, 2, 1)"].map(String::from));
    let statistics = "mean(#B) final(#A>0) first(#A>0) ever(#A>0) count(T) count(U) throughput(T) busy(T) wait(A)";
    let formulas =
        exprs.map(|x| format!("mean({x})")).chain(statistics.split(' ').map(String::from));
    assert_distinct_edits(formulas.map(|formula| ("mean(#A)", formula)));
}
