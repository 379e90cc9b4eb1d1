//! Each distribution as the service time of an M/G/1 queue, against the Pollaczek-Khinchine formula.

use parapetri::Simulation;
use statrs::distribution::{Continuous, ContinuousCDF, Normal};
use statrs::function::gamma::gamma;

use crate::support::{SURE, assert_covers, net, on_every_engine};

/// `first` and `second` are the moments of the delay.
fn check(delay: &str, first: f64, second: f64) {
    const LOAD: f64 = 0.6;
    let rate = LOAD / first;
    let queue = net(&format!(
        "place Queue
         transition Arrive {{ delay exponential(rate = {rate}); out Queue }}
         transition Serve {{ delay {delay}; servers 1; in Queue }}
         measure wait = wait(Queue)
         measure service = busy(Serve) / throughput(Serve)"
    ));
    let results = Simulation::new(&queue).confidence(SURE).precision(0.015).run().unwrap();
    assert_covers(&results, "wait", rate * second / (2.0 * (1.0 - LOAD)));
    let (low, high) = results.measure("service").unwrap().interval.unwrap();
    assert!(
        low - 1e-5 * first <= first && first <= high + 1e-5 * first,
        "{delay}: mean in [{low}, {high}]"
    );
    on_every_engine(Simulation::new(&queue).until(2000.0 * first));
}

macro_rules! cases {
    ($($name:ident: $delay:literal, $first:expr, $second:expr;)*) => {
        $(#[test] fn $name() { check($delay, $first, $second); })*
    };
}

cases! {
    constant: "constant(1.5)", 1.5, 2.25;
    exponential_by_mean: "exponential(mean = 4)", 4.0, 32.0;
    exponential_by_rate: "exponential(rate = 4)", 0.25, 0.125;
    uniform: "uniform(1, 4)", 2.5, 7.0;
    geometric: "geometric(0.25)", 4.0, 28.0;
    erlang: "erlang(k = 3, mean = 6)", 6.0, 48.0;
    gamma_below_one: "gamma(shape = 0.5, scale = 4)", 2.0, 12.0;
    gamma_above_one: "gamma(scale = 2, shape = 2.5)", 5.0, 35.0;
    weibull: "weibull(shape = 1.5, scale = 2)", 2.0 * gamma(1.0 + 1.0 / 1.5), 4.0 * gamma(1.0 + 2.0 / 1.5);
    lognormal: "lognormal(mu = 1, sigma = 0.5)", 1.125f64.exp(), 2.5f64.exp();
    triangular: "triangular(min = 1, mode = 2, max = 6)", 3.0, 9.0 + 21.0 / 18.0;
    pareto: "pareto(shape = 5, scale = 2)", 2.5, 20.0 / 3.0;
    discrete: "discrete(1: 0.2, 3: 0.8)", 2.6, 7.4;
    beta: "beta(alpha = 2, beta = 3, scale = 5)", 2.0, 5.0;
    noisy_weibull: "weibull(shape = 1, scale = 10, scale_sd = 2)", 10.0, 208.0;
    histogram: "histogram(1: 0, 2: 3, 4: 1)", 1.875, 0.75 * 7.0 / 3.0 + 0.25 * 28.0 / 3.0;
    mixture: "mixture(constant(1): 3, exponential(mean = 4): 1)", 1.75, 8.75;
    shifted: "shifted(exponential(mean = 1), by = 2)", 3.0, 10.0;
    shifted_back: "shifted(exponential(mean = 2), by = -1)", 2.0, 8.0;
    capped: "capped(exponential(mean = 1), at = 1)", 1.0 - (-1.0f64).exp(), 2.0 - 4.0 * (-1.0f64).exp();
    discrete_with_zero: "discrete(0: 1, 4: 1)", 2.0, 8.0;
}

#[test]
fn normal_is_drawn_again_while_negative() {
    let (mean, sd, standard) = (1.0, 2.0, Normal::standard());
    let first = mean + sd * standard.pdf(mean / sd) / standard.cdf(mean / sd);
    check("normal(mean = 1, sd = 2)", first, sd * sd + mean * first);
}

/// Its delay depends on the clock, so the formula applies in another way: with one server, jobs
/// leave at the ticks of an M/D/1 queue, and spend half a period less in the system.
#[test]
fn cyclic() {
    let queue = net("place Queue
        transition Arrive { delay exponential(rate = 0.3); out Queue }
        transition Serve { delay cyclic(period = 2, phase = 0.5); servers 1; in Queue }
        measure stay = (mean(#Queue) + busy(Serve)) / throughput(Serve)");
    let results = Simulation::new(&queue).confidence(SURE).precision(0.015).run().unwrap();
    assert_covers(&results, "stay", 0.3 * 4.0 / (2.0 * 0.4) + 1.0);
    let ticker = net(
        "place P\n transition T { delay cyclic(period = 2, phase = 0.5); out P }\n measure third = first(#P == 3)",
    );
    assert_eq!(on_every_engine(Simulation::new(&ticker).until(9.0)).measures[0].value, Some(4.5));
}
