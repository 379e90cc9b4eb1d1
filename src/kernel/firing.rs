//! What a transition reads from the marking: its guard, counts, weight and delay.

use super::fault::Cause;
use crate::net::delay::{not_negative, whole};
use crate::net::draft::MAX_COUNT;
use crate::net::expr::holds;
use crate::net::model::{ArcKind, VaryingCount};
use crate::net::timing::Timing;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::sampler::Sampler;

/// The fewest ticks in a usual delay for which rounding does not show in the results.
pub(crate) const MIN_TICKS: f64 = 1e4;

/// The values that a transition keeps for a round.
#[derive(Debug, Clone)]
pub(crate) struct Terms {
    /// Its own factor of the conflict weight.
    pub weight: f64,
    /// Its delay, if that reads the marking.
    pub sampler: Option<Sampler>,
    pub counts: Counts,
}

/// The values of a transition's varying counts, in their order.
pub(crate) type Counts = smallvec::SmallVec<[u32; 4]>;

/// The branches and counts of the firings under way whose counts vary.
#[derive(Debug, Default)]
pub(crate) struct Loads {
    slots: Vec<(u32, Counts)>,
    free: Vec<u32>,
}

impl Loads {
    pub fn clear(&mut self) {
        self.slots.clear();
        self.free.clear();
    }

    pub fn store(&mut self, branch: u32, counts: &Counts) -> u32 {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Default::default());
            self.slots.len() as u32 - 1
        });
        self.slots[slot as usize] = (branch, counts.clone());
        slot
    }

    pub fn get(&self, slot: u32) -> &(u32, Counts) {
        &self.slots[slot as usize]
    }

    pub fn take(&mut self, slot: u32) -> (u32, Counts) {
        self.free.push(slot);
        std::mem::take(&mut self.slots[slot as usize])
    }
}

/// Whether a varying count deposits in a firing that takes the branch at `branch` of its row.
pub(crate) fn deposits(varying: &VaryingCount, branch: u32) -> bool {
    varying.kind == ArcKind::Output
        || (varying.kind == ArcKind::Branch && varying.position == branch)
}

/// The varying counts of a transition, or `None` if its guard fails or it lacks tokens for them.
pub(crate) fn admit(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<Option<Counts>, Cause> {
    let bad = |cause: String| Cause::BadValue(number, cause);
    match plan.model.transition(number).guard.as_ref().map_or(1.0, |guard| guard.eval(tokens)) {
        value if value.is_nan() => return Err(bad("its guard is not a number".into())),
        value if !holds(value) => return Ok(None),
        _ => {}
    }
    let mut counts = Counts::new();
    for varying in &plan.model.varying[number] {
        let count =
            whole("an arc's count", varying.count.eval(tokens), 0.0, MAX_COUNT).map_err(bad)?;
        if varying.kind == ArcKind::Input && count > tokens(&varying.place) {
            return Ok(None);
        }
        counts.push(count as u32);
    }
    Ok(Some(counts))
}

/// A transition's own factor of the conflict weight.
pub(crate) fn own_weight(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<f64, Cause> {
    let weight = plan.model.transition(number).weight.eval(tokens);
    not_negative("the weight", weight)
        .map(|()| weight)
        .map_err(|cause| Cause::BadValue(number, cause))
}

/// The sampler of a delay that reads the marking.
pub(crate) fn sampler_given(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<Sampler, Cause> {
    let delay = plan.model.timing(number).given(tokens).map_err(|cause| {
        Cause::BadValue(number, cause + "; a `guard` can keep it from starting then")
    })?;
    match delay.usual() {
        Some((length, _)) if length * plan.clock.scale() < MIN_TICKS => {
            Err(Cause::ClockTooCoarse(number, length))
        }
        _ => Ok(Sampler::new(&delay, plan.clock)),
    }
}

/// In a `race` net, the mean ticks of one timer of an exponential transition; infinite while its
/// rate is 0.
pub(crate) fn timer_mean(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<f64, Cause> {
    let (what, value) = match (plan.model.timing(number), plan.sampler(number)) {
        (Timing::Varying { form, arguments }, _) => (form.parameters[0], arguments[0].eval(tokens)),
        (_, Some(&Sampler::Exponential { mean })) => return Ok(mean),
        _ => unreachable!("the transition is exponential"),
    };
    match if what == "rate" { 1.0 / (value + 0.0) } else { value } {
        mean if mean > 0.0 => Ok(mean * plan.clock.scale()),
        _ => Err(Cause::BadValue(number, format!("the {what} of exponential cannot be {value}"))),
    }
}

/// A start, as a traced kernel notes it. Under `race` it is the whole firing.
#[derive(Debug, Clone)]
pub(crate) struct Start {
    pub time: Tick,
    pub round: u32,
    pub transition: u32,
    /// How many firings are alike in all of this.
    pub firings: u32,
    pub delay: Tick,
    /// The position of its branch.
    pub branch: u32,
    pub counts: Counts,
}

impl Terms {
    /// The terms of a transition that has its tokens and a server, or `None` if its guard fails.
    pub fn read(
        plan: &Plan,
        number: u32,
        tokens: &impl Fn(&u32) -> f64,
    ) -> Result<Option<Self>, Cause> {
        let Some(counts) = admit(plan, number, tokens)? else { return Ok(None) };
        let weight = own_weight(plan, number, tokens)?;
        let sampler = plan
            .sampler(number)
            .is_none()
            .then(|| sampler_given(plan, number, tokens))
            .transpose()?;
        Ok(Some(Self { weight, sampler, counts }))
    }
}

/// The firings that `tokens` allow along an arc. It is out of line so that a caller's test for a
/// count of 1 is not compiled into a division.
#[inline(never)]
pub(crate) fn divide(tokens: u64, count: u32) -> u64 {
    tokens / u64::from(count)
}
