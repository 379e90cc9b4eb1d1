//! A transition's delay, which may depend on the marking.

use super::delay::{Delay, not_negative};
use super::delay_form::Form;
use super::expr::MarkingExpr;

/// A transition's delay: a distribution, or one whose parameters read the marking.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Timing {
    Fixed(Delay),
    Varying { form: Form, arguments: Vec<MarkingExpr> },
}

impl Timing {
    /// Checked at once if no argument reads the marking.
    pub fn new(form: Form, arguments: Vec<MarkingExpr>) -> Result<Self, String> {
        match arguments.iter().map(MarkingExpr::constant).collect::<Option<Vec<f64>>>() {
            Some(values) if values == [0.0] && form.is_rate() => {
                Ok(Self::Varying { form, arguments })
            }
            Some(values) if form == Form::MASS_ACTION => {
                not_negative("the rate of mass_action", values[0])?;
                Ok(Self::Varying { form, arguments })
            }
            Some(values) => form.with(&values).map(Self::Fixed),
            None => Ok(Self::Varying { form, arguments }),
        }
    }

    /// The distribution in a marking, at time 0.
    pub fn given(&self, tokens: &impl Fn(&u32) -> f64) -> Result<Delay, String> {
        self.given_at(0.0, tokens)
    }

    pub fn given_at(&self, time: f64, tokens: &impl Fn(&u32) -> f64) -> Result<Delay, String> {
        match self {
            Self::Fixed(delay) => Ok(delay.clone()),
            Self::Varying { form, arguments } => {
                let values: smallvec::SmallVec<[f64; 4]> =
                    arguments.iter().map(|argument| argument.eval_at(time, tokens)).collect();
                form.with(&values)
            }
        }
    }

    pub fn fixed(&self) -> Option<&Delay> {
        match self {
            Self::Fixed(delay) => Some(delay),
            Self::Varying { .. } => None,
        }
    }

    /// Whether it is exponential with the constant rate 0, which switches its transition off.
    pub fn is_off(&self) -> bool {
        matches!(self, Self::Varying { form, arguments } if form.is_rate() && arguments[0].constant() == Some(0.0))
    }

    pub fn is_immediate(&self) -> bool {
        *self == Self::Fixed(Delay::Constant(0.0))
    }

    pub fn is_exponential(&self) -> bool {
        match self {
            Self::Fixed(delay) => matches!(delay, Delay::Exponential { .. }),
            Self::Varying { form, .. } => form.name == "exponential",
        }
    }

    pub fn is_timetable(&self) -> bool {
        match self {
            Self::Fixed(delay) => matches!(delay, Delay::Timetable { .. }),
            Self::Varying { form, .. } => form.name == "timetable",
        }
    }

    pub fn can_be_zero(&self) -> bool {
        match self {
            Self::Fixed(delay) => delay.can_be_zero(),
            Self::Varying { form, .. } => form.can_be_zero(),
        }
    }

    /// The expressions of the marking that the delay depends on.
    pub fn arguments(&self) -> &[MarkingExpr] {
        match self {
            Self::Fixed(_) => &[],
            Self::Varying { arguments, .. } => arguments,
        }
    }

    pub fn arguments_mut(&mut self) -> &mut [MarkingExpr] {
        match self {
            Self::Fixed(_) => &mut [],
            Self::Varying { arguments, .. } => arguments,
        }
    }
}
