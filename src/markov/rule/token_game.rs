//! What both firing rules share: enabling, moving tokens, and the probabilities in a conflict.

use super::firing_rule::{Flows, Step, Steps};
use crate::kernel::conflict::class;
use crate::net::enabling::{Counts, deposits};
use crate::net::expr::{MarkingExpr, holds};
use crate::net::model::{ArcKind, Model};
use crate::plan::probe::Total;

#[derive(Clone, Copy)]
pub(super) struct Arcs<'a> {
    pub model: &'a Model,
    /// Nothing fires any more once this holds.
    pub target: Option<&'a MarkingExpr>,
}

/// A marking in the form that expressions read.
pub(crate) fn reader(marking: &[u64]) -> impl Fn(&u32) -> f64 {
    |&place| marking[place as usize] as f64
}

impl Arcs<'_> {
    pub fn blame(self, t: u32, cause: &str) -> String {
        format!("transition `{}`: {cause}", self.model.transition_names.get(t))
    }

    pub fn is_stopped(self, marking: &[u64]) -> bool {
        self.model
            .stop
            .iter()
            .chain(self.target)
            .any(|condition| holds(condition.eval(&reader(marking))))
    }

    /// The firings that `tokens` allow, up to `most`, on the terms that it reads from `read`; `None` for 0.
    #[inline]
    pub fn degree(
        self,
        t: u32,
        most: u64,
        tokens: &[u64],
        read: &[u64],
    ) -> Result<Option<(u64, Counts)>, String> {
        let (model, mut degree) = (self.model, most);
        let allows = |place: u32, count: u32| match count {
            1 => tokens[place as usize],
            _ => tokens[place as usize].checked_div(count.into()).unwrap_or(u64::MAX),
        };
        model.inputs[t].iter().for_each(|arc| degree = degree.min(allows(arc.place, arc.count)));
        if degree == 0
            || model.inhibitors[t].iter().any(|arc| read[arc.place as usize] >= arc.count.into())
        {
            return Ok(None);
        }
        let Some(counts) = model.admit(t, &reader(read)).map_err(|x| self.blame(t, &x))? else {
            return Ok(None);
        };
        if !counts.is_empty() {
            self.inputs(t, &counts)
                .for_each(|(place, count)| degree = degree.min(allows(place, count)));
        }
        Ok((degree > 0).then_some((degree, counts)))
    }

    pub fn inputs(self, t: u32, counts: &[u32]) -> impl Iterator<Item = (u32, u32)> {
        let varying =
            self.model.varying[t].iter().zip(counts).filter(|x| x.0.kind == ArcKind::Input);
        let fixed = self.model.inputs[t].iter().map(|arc| (arc.place, arc.count));
        fixed.chain(varying.map(|(arc, &count)| (arc.place, count))).filter(|arc| arc.1 > 0)
    }

    pub fn withdraw(
        self,
        t: u32,
        counts: &[u32],
        firings: u64,
        tokens: &mut [u64],
        flows: &mut Flows,
    ) {
        self.inputs(t, counts).for_each(|(place, count)| {
            tokens[place as usize] -= firings * u64::from(count);
            flows.push((Total::Departures(place), firings as f64 * f64::from(count)));
        });
    }

    pub fn deposit(
        self,
        (t, branch): (u32, u32),
        counts: &[u32],
        firings: u64,
        tokens: &mut [u64],
        flows: &mut Flows,
    ) -> Result<(), String> {
        let model = self.model;
        flows.push((Total::Ends(t), firings as f64));
        let varying = model.varying[t].iter().zip(counts).filter(|x| deposits(x.0, branch));
        let taken = model.branches[t].get(branch as usize).map(|arc| (arc.place, arc.count));
        let fixed = model.outputs[t].iter().map(|arc| (arc.place, arc.count)).chain(taken);
        fixed.chain(varying.map(|(arc, &count)| (arc.place, count))).try_for_each(
            |(place, count)| {
                let sum = firings
                    .checked_mul(count.into())
                    .and_then(|more| more.checked_add(tokens[place as usize]));
                let overflow = || {
                    format!(
                        "place `{}` has more than {} tokens",
                        model.place_names.get(place),
                        u64::MAX
                    )
                };
                sum.map(|sum| tokens[place as usize] = sum).ok_or_else(overflow)
            },
        )
    }

    /// Lists a step for each branch of a transition, and shares `chance` among them.
    #[inline]
    pub fn branch_out(self, t: u32, subject: u32, chance: f64, steps: &mut Steps) {
        let branches = &self.model.branches[t];
        let total: f64 = branches.iter().map(|arc| arc.weight).sum();
        steps.extend(branches.is_empty().then_some((Step { subject, branch: 0 }, chance)));
        steps.extend(
            branches
                .iter()
                .zip(0..)
                .map(|(arc, branch)| (Step { subject, branch }, chance * arc.weight / total)),
        );
    }

    /// Of some rivals, those of the highest priority, each with its chance to go first.
    pub fn chances(
        self,
        rivals: impl Iterator<Item = u32>,
        read: &[u64],
    ) -> Result<Vec<(u32, f64)>, String> {
        let (mut best, mut leaders) = (i64::MAX, Vec::new());
        for t in rivals {
            let own = self.model.own_weight(t, &reader(read)).map_err(|x| self.blame(t, &x))?;
            let weight = (own * self.model.input_weight(t)).min(f64::MAX);
            let class = class(self.model.transition(t).priority, weight);
            if class < best {
                (best, leaders) = (class, Vec::new());
            }
            leaders
                .extend((class == best).then_some((t, if weight == 0.0 { 1.0 } else { weight })));
        }
        // Scaled first, so that the sum cannot overflow.
        let largest = leaders.iter().map(|leader| leader.1).fold(0.0, f64::max);
        let total: f64 = leaders.iter().map(|leader| leader.1 / largest).sum();
        leaders.iter_mut().for_each(|leader| leader.1 = leader.1 / largest / total);
        Ok(leaders)
    }
}
