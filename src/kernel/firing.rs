//! What a transition reads from the marking: its guard, counts, weight and delay.

use super::fault::Cause;
use crate::net::Delay;
use crate::net::enabling::Counts;
use crate::plan::Plan;
use crate::plan::clock::LongTick;
use crate::plan::sampler::Sampler;

/// The fewest ticks in a typical delay for which rounding does not show in the results.
pub(crate) const MIN_TICKS: f64 = 1e4;

/// The values that a transition keeps for a round.
#[derive(Debug, Clone)]
pub(crate) struct RoundValues {
    /// Its own factor of the conflict weight.
    pub weight: f64,
    /// Its delay, if that reads the marking.
    pub sampler: Option<Sampler>,
    pub counts: Counts,
}

/// The branches and counts of the firings under way whose counts vary.
#[derive(Debug, Clone, Default)]
pub(crate) struct FiringCounts {
    slots: Vec<(u32, Counts)>,
    free: Vec<u32>,
}

impl FiringCounts {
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

/// See [`Model::admit`](crate::net::model::Model::admit).
pub(crate) fn admit(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<Option<Counts>, Cause> {
    plan.model.admit(number, tokens).map_err(|cause| Cause::BadValue(number, cause))
}

pub(crate) fn own_weight(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<f64, Cause> {
    plan.model.own_weight(number, tokens).map_err(|cause| Cause::BadValue(number, cause))
}

/// A transition's `own` weight times that of its input arcs.
#[inline]
pub(crate) fn whole_weight(plan: &Plan, number: u32, own: f64) -> f64 {
    (own * plan.model.input_weight(number)).min(f64::MAX)
}

/// The sampler of a delay that reads the marking.
pub(crate) fn sampler_given(
    plan: &Plan,
    number: u32,
    tokens: &impl Fn(&u32) -> f64,
) -> Result<Sampler, Cause> {
    checked_sampler(plan, number, plan.model.timing(number).given(tokens))
}

/// The same, from the distribution that the marking gives or the reason why it gives none.
pub(crate) fn checked_sampler(
    plan: &Plan,
    number: u32,
    delay: Result<Delay, String>,
) -> Result<Sampler, Cause> {
    let delay = delay.map_err(|cause| {
        Cause::BadValue(number, cause + "; a `guard` can keep it from starting then")
    })?;
    match delay.typical() {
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
    if let Some(&Sampler::Exponential { mean }) = plan.sampler(number) {
        return Ok(mean);
    }
    let mean = plan.model.timer_mean(number, tokens);
    mean.map(|mean| mean * plan.clock.scale()).map_err(|cause| Cause::BadValue(number, cause))
}

/// A start, as a traced kernel notes it. Under `race` it is the whole firing.
#[derive(Debug, Clone)]
pub(crate) struct Start {
    pub time: LongTick,
    pub round: u32,
    pub transition: u32,
    /// How many firings are alike in all of this.
    pub firings: u32,
    pub delay: LongTick,
    /// The position of its branch.
    pub branch: u32,
    pub counts: Counts,
}

impl RoundValues {
    /// Reads them for a transition that has its tokens and a server. `None` if its guard fails.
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
