//! Elimination after Grassmann, Taksar and Heyman, within the band of the matrix.
//!
//! It never subtracts, so even the smallest probabilities come out to full relative accuracy.

use super::balance::Balance;
use super::status::SolverStatus;
use crate::markov::Abort;

/// The most multiplications, and the most numbers in the band.
const MOST_WORK: f64 = 2e8;
const MOST_ENTRIES: f64 = 4e7;
/// Weights that grow past this are scaled down.
const LARGE: f64 = 1e150;

/// `None` if the band is too wide.
pub(super) fn solve(
    balance: &Balance<'_>,
    effort: &SolverStatus<'_>,
) -> Result<Option<Vec<f64>>, Abort> {
    let (chain, size) = (&balance.chain, balance.chain.len());
    let edges =
        || (0..size).flat_map(|from| chain.row(from).map(move |(to, rate)| (from, to, rate)));
    let (back, ahead) = edges().fold((0, 0), |(back, ahead), (from, to, _)| {
        (from.saturating_sub(to).max(back), to.saturating_sub(from).max(ahead))
    });
    let width = back + ahead + 1;
    if size as f64 * back as f64 * ahead as f64 > MOST_WORK
        || size as f64 * width as f64 > MOST_ENTRIES
    {
        return Ok(None);
    }
    let at = |from: usize, to: usize| from * width + to + back - from;
    let mut band = vec![0.0; size * width];
    edges().for_each(|(from, to, rate)| band[at(from, to)] += rate);

    // Each state in turn is bypassed: what led to it leads on to where it led.
    let (mut exits, mut weights, mut outflows) =
        (balance.exits.clone(), balance.sources.clone(), vec![0.0; size]);
    for state in (0..size).rev() {
        effort.check_stop()?;
        let first = state.saturating_sub(back);
        let (above, own) = band.split_at_mut(at(state, first));
        let own = &own[..state - first];
        let outflow = (own.iter().sum::<f64>() + exits[state]).max(f64::MIN_POSITIVE);
        let add = |into: &mut [f64], share: f64| {
            into.iter_mut().zip(own).for_each(|(sum, rate)| *sum += share * rate)
        };
        for from in state.saturating_sub(ahead)..state {
            let share = above[at(from, state)] / outflow;
            if share > 0.0 {
                add(&mut above[at(from, first)..], share);
                exits[from] += share * exits[state];
            }
        }
        let share = weights[state] / outflow;
        add(&mut weights[first..], share);
        outflows[state] = outflow;
    }

    let mut negligible = 0;
    for state in 0..size {
        let inflow: f64 = (state.saturating_sub(ahead)..state)
            .map(|from| weights[from] * band[at(from, state)])
            .sum();
        weights[state] = if balance.is_closed && state == 0 {
            1.0
        } else {
            (weights[state] + inflow) / outflows[state]
        };
        if balance.is_closed && weights[state] > LARGE {
            weights[negligible..=state].iter_mut().for_each(|weight| *weight /= LARGE);
            negligible += weights[negligible..].iter().take_while(|&&weight| weight == 0.0).count();
        }
    }
    Ok(Some(weights))
}
