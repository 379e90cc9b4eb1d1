//! Gauss-Seidel sweeps, sped up by BiCGSTAB.
//!
//! The unknown is the flow into each state from those after it. A sweep maps it to itself at the
//! solution and keeps its sum, and the change that a sweep makes is exactly the residual. What
//! leaves an open class comes back at its sources, so a rare exit does not slow the iteration.

use super::balance::Balance;
use super::status::SolverStatus;
use crate::markov::Abort;

const TOLERANCE: f64 = 1e-13;
/// BiCGSTAB starts afresh after this many steps, and gives up after so many starts without gain.
const STEPS: usize = 300;
const IDLE_STARTS: u32 = 12;
const MOST_SWEEPS: u64 = 100_000;
/// Plain sweeps at the end visit about this many edges, unless each state balances to this share sooner.
const POLISH: (usize, f64) = (200_000_000, 1e-9);

struct GaussSeidel<'a, 'b, 'c> {
    balance: &'a Balance<'a>,
    /// The mean time of a stay in each state.
    stays: Vec<f64>,
    supply: f64,
    /// The weights of the last sweep, and the flow that it let out of the class.
    weights: Vec<f64>,
    left: f64,
    effort: &'b mut SolverStatus<'c>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn size(vector: &[f64]) -> f64 {
    vector.iter().map(|x| x.abs()).sum()
}

fn add(into: &mut [f64], factor: f64, vector: &[f64]) {
    into.iter_mut().zip(vector).for_each(|(sum, x)| *sum += factor * x);
}

impl GaussSeidel<'_, '_, '_> {
    /// The change that a sweep makes to `inflow`.
    fn change(&mut self, inflow: &[f64], change: &mut [f64]) -> Result<(), Abort> {
        self.effort.check_stop()?;
        self.effort.sweeps += 1;
        change.copy_from_slice(inflow);
        for (state, (weight, stay)) in self.weights.iter_mut().zip(&self.stays).enumerate() {
            let own = std::mem::take(&mut change[state]) * stay;
            self.balance.chain.row(state).for_each(|(target, rate)| change[target] += own * rate);
            *weight = own;
        }
        if !self.balance.is_closed {
            self.left = dot(&self.weights, &self.balance.exits);
            add(change, self.left / self.supply, &self.balance.sources);
        }
        add(change, -1.0, inflow);
        Ok(())
    }

    /// Plain sweeps, damped so that they cannot oscillate. They keep every entry positive.
    fn relax(&mut self, inflow: &mut [f64], change: &mut [f64], most: usize) -> Result<(), Abort> {
        for _ in 0..most {
            self.change(inflow, change)?;
            let flows = self.weights.iter().zip(&self.stays).map(|(weight, stay)| weight / stay);
            if size(change) <= TOLERANCE
                && flows.zip(&*change).all(|(flow, change)| change.abs() <= POLISH.1 * flow)
            {
                return Ok(());
            }
            add(inflow, 0.95, change);
        }
        self.change(inflow, change)
    }

    /// Moves `inflow` towards the solution; `residual` is the change that a sweep would make.
    fn accelerate(&mut self, inflow: &mut [f64], residual: &mut [f64]) -> Result<(), Abort> {
        let (shadow, mut direction) = (residual.to_vec(), residual.to_vec());
        let (mut moved, mut turned) = (vec![0.0; inflow.len()], vec![0.0; inflow.len()]);
        let mut rho = dot(&shadow, residual);
        for _ in 0..STEPS {
            self.change(&direction, &mut moved)?;
            let alpha = -rho / dot(&shadow, &moved);
            if !alpha.is_normal() {
                break;
            }
            add(inflow, alpha, &direction);
            add(residual, alpha, &moved);
            self.change(residual, &mut turned)?;
            let omega = -dot(&turned, residual) / dot(&turned, &turned);
            if !omega.is_normal() {
                break;
            }
            add(inflow, omega, residual);
            add(residual, omega, &turned);
            if size(residual) < TOLERANCE / 2.0 {
                break;
            }
            let before = std::mem::replace(&mut rho, dot(&shadow, residual));
            let beta = rho / before * alpha / omega;
            let news = residual.iter().zip(&moved);
            direction
                .iter_mut()
                .zip(news)
                .for_each(|(x, (residual, moved))| *x = residual + beta * (*x + omega * moved));
        }
        Ok(())
    }
}

pub(super) fn solve(
    balance: &Balance<'_>,
    effort: &mut SolverStatus<'_>,
) -> Result<Vec<f64>, Abort> {
    let (states, last_sweep) = (balance.chain.len(), effort.sweeps + MOST_SWEEPS);
    let stays = (0..states).map(|x| 1.0 / (balance.chain.outflow(x) + balance.exits[x])).collect();
    let supply = balance.sources.iter().sum();
    let mut sweeper =
        GaussSeidel { balance, stays, supply, weights: vec![0.0; states], left: 0.0, effort };
    let (mut inflow, mut change) = (vec![1.0 / states as f64; states], vec![0.0; states]);
    let (mut best, mut idle_starts) = ((f64::INFINITY, Vec::new()), 0);
    loop {
        sweeper.relax(&mut inflow, &mut change, 4 << idle_starts.min(8))?;
        let residual = size(&change);
        idle_starts += u32::from(residual.is_nan() || residual > 0.5 * best.0);
        if residual < best.0 || best.1.is_empty() {
            best = (residual, inflow.clone());
        }
        if residual <= TOLERANCE || idle_starts > IDLE_STARTS || sweeper.effort.sweeps > last_sweep
        {
            break;
        }
        sweeper.accelerate(&mut inflow, &mut change)?;
        // Only its direction matters, so an iterate that has turned over is as good.
        let total = size(&inflow);
        match total.is_normal() {
            true => inflow.iter_mut().for_each(|x| *x = x.abs() / total),
            false => inflow.clone_from(&best.1),
        }
    }
    // The residual does not see rare states, which plain sweeps set right.
    sweeper.relax(&mut best.1, &mut change, (POLISH.0 / balance.chain.edges()).clamp(8, 2000))?;
    let scale = if balance.is_closed { 1.0 } else { sweeper.supply / sweeper.left };
    Ok(sweeper.weights.into_iter().map(|weight| weight * scale).collect())
}
