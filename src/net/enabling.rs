//! What a transition reads from a marking. An error is the cause, without the transition's name.

use super::Delay;
use super::delay::{not_negative, whole};
use super::expr::holds;
use super::limits::MAX_COUNT;
use super::model::{ArcKind, Model, VaryingCount};
use super::timing::Timing;

/// The values of a transition's varying counts, in their order.
pub(crate) type Counts = smallvec::SmallVec<[u32; 4]>;

/// Whether a varying count deposits in a firing that takes the branch at `branch` of its row.
pub(crate) fn deposits(varying: &VaryingCount, branch: u32) -> bool {
    varying.kind == ArcKind::Output
        || (varying.kind == ArcKind::Branch && varying.position == branch)
}

impl Model {
    /// The varying counts of a transition, or `None` if its guard fails or it lacks tokens for them.
    #[inline]
    pub fn admit(
        &self,
        number: u32,
        tokens: &impl Fn(&u32) -> f64,
    ) -> Result<Option<Counts>, String> {
        match self.transition(number).guard.as_ref().map_or(1.0, |guard| guard.eval(tokens)) {
            value if value.is_nan() => return Err("its guard is not a number".into()),
            value if !holds(value) => return Ok(None),
            _ => {}
        }
        let mut counts = Counts::new();
        for varying in &self.varying[number] {
            let count = whole("an arc's count", varying.count.eval(tokens), 0.0, MAX_COUNT)?;
            if varying.kind == ArcKind::Input && count > tokens(&varying.place) {
                return Ok(None);
            }
            counts.push(count as u32);
        }
        Ok(Some(counts))
    }

    /// A transition's own factor of the conflict weight.
    #[inline]
    pub fn own_weight(&self, number: u32, tokens: &impl Fn(&u32) -> f64) -> Result<f64, String> {
        self.own_weight_at(number, f64::NAN, tokens)
    }

    /// The same where it may read `time`.
    #[inline]
    pub fn own_weight_at(
        &self,
        number: u32,
        time: f64,
        tokens: &impl Fn(&u32) -> f64,
    ) -> Result<f64, String> {
        let weight = self.transition(number).weight.eval_at(time, tokens);
        not_negative("the weight", weight).map(|()| weight)
    }

    /// In a `race` net, the mean of one timer of an exponential transition; infinite while its rate is 0.
    #[inline]
    pub fn timer_mean(&self, number: u32, tokens: &impl Fn(&u32) -> f64) -> Result<f64, String> {
        let (what, value) = match self.timing(number) {
            Timing::Varying { form, arguments } => (form.parameters[0], arguments[0].eval(tokens)),
            &Timing::Fixed(Delay::Exponential { mean }) => return Ok(mean),
            Timing::Fixed(_) => unreachable!("the transition is exponential"),
        };
        match if what == "rate" { 1.0 / (value + 0.0) } else { value } {
            mean if mean > 0.0 => Ok(mean),
            _ => Err(format!("the {what} of exponential cannot be {value}")),
        }
    }
}
