//! The probabilities at a time, by uniformisation.

use statrs::distribution::{Discrete, Poisson};

use super::Abort;
use super::chain::{Chain, SolverStatus};

/// The most edges that all steps together may visit.
const MOST_WORK: f64 = 1e11;

/// The probability of each state at `until`, and the mean time that is spent in it up to then.
pub(crate) fn transient(
    chain: &Chain,
    mut mass: Vec<f64>,
    until: f64,
    effort: &mut SolverStatus<'_>,
) -> Result<[Vec<f64>; 2], Abort> {
    let outflows = Vec::from_iter((0..chain.len()).map(|state| chain.outflow(state)));
    let pace = outflows.iter().copied().fold(0.0, f64::max);
    let steps = pace * until + 9.0 * (pace * until).sqrt() + 30.0;
    if steps * (chain.edges() + chain.len() + 1000) as f64 > MOST_WORK {
        return Err(Abort::TooLarge(format!(
            "it would take {steps:.0e} steps to get to time {until}"
        )));
    }
    let Ok(jumps) = Poisson::new(pace * until) else {
        let times = mass.iter().map(|mass| mass * until).collect();
        return Ok([mass, times]);
    };
    let chances = Vec::from_iter((0..steps as u64).map(|count| jumps.pmf(count)));
    let total: f64 = chances.iter().sum();
    // The chance of more jumps than each count, summed from the small end.
    let mut tails = vec![0.0; chances.len()];
    (1..chances.len()).rev().for_each(|count| tails[count - 1] = tails[count] + chances[count]);
    let [mut at_end, mut times, mut next] = [(); 3].map(|()| vec![0.0; chain.len()]);
    for (chance, tail) in chances.into_iter().zip(tails) {
        effort.check_stop()?;
        effort.sweeps += 1;
        let (chance, time) = (chance / total, tail / total / pace);
        for (state, mass) in
            mass.iter_mut().map(std::mem::take).enumerate().filter(|x| x.1 > 1e-290)
        {
            at_end[state] += chance * mass;
            times[state] += time * mass;
            let share = mass / pace;
            next[state] += share * (pace - outflows[state]);
            chain.row(state).for_each(|(target, rate)| next[target] += share * rate);
        }
        std::mem::swap(&mut mass, &mut next);
    }
    effort.residual = effort.residual.max((1.0 - at_end.iter().sum::<f64>()).abs());
    Ok([at_end, times])
}
