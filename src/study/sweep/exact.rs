//! Solving the points of a sweep, one after another.

use std::time::Instant;

use super::points::Points;
use super::results::{SweepPoint, SweepResults};
use crate::api::{Estimate, Stopped};
use crate::study::solve::{Solution, SolveError, Solver};

fn point(values: Vec<f64>, until: Option<f64>, solution: Solution) -> SweepPoint {
    let exact = |(name, value): (String, Option<f64>)| Estimate {
        interval: value.map(|value| (value, value)),
        ..Estimate::new(name, value)
    };
    SweepPoint {
        stopped: Ok(if until.is_some() { Stopped::Until } else { Stopped::Precision }),
        complete: solution.converged,
        time: until.unwrap_or(f64::INFINITY),
        measures: solution.measures.into_iter().map(exact).collect(),
        notes: solution.notes,
        ..SweepPoint::failed(values, String::new())
    }
}

pub(super) fn solve(solver: &Solver, points: &Points) -> SweepResults {
    let (start, mut results) = (Instant::now(), SweepResults::new(points));
    for values in (0..points.count()).map(|number| points.values(number)) {
        let solution = match points.net(&values) {
            _ if solver.control.reason().is_some() => Err(SolveError::Stopped),
            Ok(net) => solver.for_net(net).solve(),
            Err(error) => Err(SolveError::Fault(error.to_string())),
        };
        match solution {
            Ok(solution) => results.points.push(point(values, solver.until, solution)),
            Err(SolveError::Stopped) => {
                results.cut_short = Some(Stopped::Interrupted);
                results.missing.push(values);
            }
            Err(error) => results.points.push(SweepPoint::failed(values, error.to_string())),
        }
    }
    SweepResults { is_exact: true, elapsed: start.elapsed(), ..results }
}
