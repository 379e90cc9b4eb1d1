//! Writing a vector as a combination of others without negative factors.

use std::collections::BTreeMap;

use dashu_int::IBig;

use super::{Budget, BudgetSpent, Vector, is_negative};

/// A positive factor of one of the vectors.
#[derive(Debug, Clone)]
pub(crate) struct Share {
    pub vector: usize,
    pub numerator: IBig,
    pub denominator: IBig,
}

/// An equation over the factors, with its right side as the last variable.
struct Equation {
    terms: Vector,
    /// The variable that only this equation has. Its coefficient is positive.
    basic: u32,
}

fn pivot(
    equations: &mut [Equation],
    chosen: usize,
    variable: u32,
    budget: &mut Budget,
) -> Result<(), BudgetSpent> {
    budget.spend(equations.len())?;
    let mut terms = std::mem::take(&mut equations[chosen].terms);
    if terms.get(variable).is_some_and(is_negative) {
        terms.0.iter_mut().for_each(|entry| entry.1 = -&entry.1);
    }
    for other in equations.iter_mut().filter(|other| other.terms.get(variable).is_some()) {
        other.terms = other.terms.cancel(&terms, variable, budget)?;
    }
    equations[chosen] = Equation { terms, basic: variable };
    Ok(())
}

/// The factors with which `vectors` add up to `target`, if there are any. It pivots by the least
/// index, which cannot cycle.
pub(crate) fn combination(
    vectors: &[&Vector],
    target: &Vector,
    budget: &mut Budget,
) -> Result<Option<Vec<Share>>, BudgetSpent> {
    let side = vectors.len() as u32;
    let mut rows = BTreeMap::<u32, Vector>::new();
    for (vector, variable) in vectors.iter().chain([&target]).zip(0..) {
        budget.spend(1 + 2 * vector.0.len())?;
        vector
            .0
            .iter()
            .for_each(|(at, x)| rows.entry(*at).or_default().0.push((variable, x.clone())));
    }
    let mut equations =
        Vec::from_iter(rows.into_values().map(|terms| Equation { terms, basic: side }));
    equations.sort_by_key(|equation| equation.terms.0.len());
    for chosen in 0..equations.len() {
        match equations[chosen].terms.0.first() {
            Some(&(variable, _)) if variable == side => return Ok(None),
            Some(&(variable, _)) => pivot(&mut equations, chosen, variable, budget)?,
            None => {}
        }
    }
    loop {
        let violated =
            (0..equations.len()).filter(|&x| equations[x].terms.get(side).is_some_and(is_negative));
        let Some(chosen) = violated.min_by_key(|&x| equations[x].basic) else { break };
        match equations[chosen].terms.split(side).0.iter().find(|entry| is_negative(&entry.1)) {
            Some(&(variable, _)) => pivot(&mut equations, chosen, variable, budget)?,
            None => return Ok(None),
        }
    }
    let share = |Equation { terms, basic }: &Equation| {
        let (numerator, denominator) = (terms.get(side)?.clone(), terms.get(*basic)?.clone());
        Some(Share { vector: *basic as usize, numerator, denominator })
    };
    Ok(Some(equations.iter().filter_map(share).collect()))
}
