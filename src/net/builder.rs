//! Building a net from a program.

use super::delay::Delay;
use super::draft::{ArcKind, Draft, TransitionDraft};
use super::error::{NetError, Problem};
use super::expr::Expr;
use super::formula::{Scope, parse};
use super::timing::Timing;
use super::{DropPolicy, Firing, Memory, Net};

/// Collects the parts of a [`Net`], in any order. [`build`](Self::build) checks them.
///
/// ```
/// use parapetri::{Delay, Net};
///
/// let mut net = Net::builder();
/// net.place("Queue", 0).place("Good", 0).place("Bad", 0);
/// net.transition("Arrive").delay(Delay::Constant(2.0)).inhibitor("Queue", 50).output("Queue", 1);
/// net.transition("Test").input("Queue", 1).branch("Good", 1, 9.0).branch("Bad", 1, 1.0);
/// net.measure("yield", "final(#Good) / count(Test)");
/// assert_eq!(net.build()?.places().len(), 3);
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct NetBuilder {
    name: Option<String>,
    firing: Firing,
    params: Vec<(String, f64)>,
    places: Vec<(String, u64)>,
    transitions: Vec<TransitionBuilder>,
    measures: Vec<(String, String)>,
}

/// The parts of one transition of a [`NetBuilder`].
#[derive(Debug, Clone)]
pub struct TransitionBuilder {
    name: String,
    parts: Vec<Part>,
}

#[derive(Debug, Clone)]
enum Part {
    Delay(Delay),
    DelayFormula(String),
    Servers(Option<u32>),
    Priority(i32),
    Weight(f64),
    WeightFormula(String),
    Guard(String),
    Risk(f64),
    Memory(Memory),
    Drop(DropPolicy),
    First(f64),
    Arc(ArcKind, String, u32, f64),
    ArcFormula(ArcKind, String, String),
}

impl NetBuilder {
    /// Names the net.
    pub fn name(&mut self, name: impl Into<String>) -> &mut Self {
        self.name = Some(name.into());
        self
    }

    /// Sets the firing rule; the default is [`Firing::Hold`].
    pub fn firing(&mut self, rule: Firing) -> &mut Self {
        self.firing = rule;
        self
    }

    /// Adds a number that formulas can use by name.
    pub fn param(&mut self, name: impl Into<String>, value: f64) -> &mut Self {
        self.params.push((name.into(), value));
        self
    }

    /// Adds a place that starts with `tokens`.
    pub fn place(&mut self, name: impl Into<String>, tokens: u64) -> &mut Self {
        self.places.push((name.into(), tokens));
        self
    }

    /// Adds a transition. It is immediate until it is given a delay.
    pub fn transition(&mut self, name: impl Into<String>) -> &mut TransitionBuilder {
        let last = self.transitions.len();
        self.transitions.push(TransitionBuilder { name: name.into(), parts: Vec::new() });
        &mut self.transitions[last]
    }

    /// Adds a measure, such as `"wait(Queue)"` or `"mean(#Queue > 0)"`.
    pub fn measure(&mut self, name: impl Into<String>, formula: impl Into<String>) -> &mut Self {
        self.measures.push((name.into(), formula.into()));
        self
    }

    /// Checks the parts and makes the net.
    ///
    /// # Errors
    /// The first fault found, with the name of the node or measure that has it.
    pub fn build(&self) -> Result<Net, NetError> {
        self.assemble().map_err(|problem| NetError::new(problem.cause))
    }

    fn assemble(&self) -> Result<Net, Problem> {
        let mut draft = Draft::default();
        draft.model.name.clone_from(&self.name);
        draft.model.firing = self.firing;
        for (name, value) in &self.params {
            draft.param(name, *value)?;
        }
        for (name, tokens) in &self.places {
            // Rounding up, so that a number too large to hold exactly is refused.
            let nearest = *tokens as f64;
            draft.place(
                name,
                if (nearest as u64) < *tokens { nearest.next_up() } else { nearest },
            )?;
        }
        let mut parts = TransitionDraft::default();
        for TransitionBuilder { name, parts: given } in &self.transitions {
            let scope = &mut Scope::new(&draft.model);
            for part in given {
                part.apply(scope, &mut parts)
                    .map_err(|problem| problem.within("transition", name))?;
            }
            draft.transition(name, &mut parts)?;
        }
        for (name, formula) in &self.measures {
            let formula = parse(formula).and_then(|term| Scope::new(&draft.model).measure(&term));
            draft.measure(name, formula.map_err(|problem| problem.within("measure", name))?)?;
        }
        draft.finish().map(Net::from_model)
    }
}

impl Part {
    fn apply(&self, scope: &mut Scope<'_>, parts: &mut TransitionDraft) -> Result<(), Problem> {
        let checked = match self {
            Self::Delay(delay) => {
                delay.clone().checked().map(|delay| parts.timing = Some(Timing::Fixed(delay)))
            }
            Self::DelayFormula(text) => {
                parts.timing = Some(scope.timing(&parse(text)?)?);
                Ok(())
            }
            Self::Servers(servers) => parts.servers(servers.map(f64::from)),
            Self::Priority(priority) => parts.priority(f64::from(*priority)),
            Self::Weight(weight) => parts.weight(Expr::Number(*weight)),
            Self::WeightFormula(text) => parts.weight(scope.marking(&parse(text)?)?),
            Self::Guard(text) => {
                parts.guard(scope.marking(&parse(text)?)?);
                Ok(())
            }
            Self::Risk(risk) => parts.risk(*risk),
            Self::Memory(memory) => {
                parts.memory(*memory);
                Ok(())
            }
            Self::Drop(policy) => {
                parts.drop(*policy);
                Ok(())
            }
            Self::First(first) => parts.first(*first),
            Self::ArcFormula(kind, place, count) => {
                parts.arc(*kind, scope.place_named(place)?, scope.marking(&parse(count)?)?, 1.0)
            }
            Self::Arc(kind, place, count, weight) => parts.arc(
                *kind,
                scope.place_named(place)?,
                Expr::Number(f64::from(*count)),
                *weight,
            ),
        };
        checked.map_err(Problem::new)
    }
}

impl TransitionBuilder {
    fn with(&mut self, part: Part) -> &mut Self {
        self.parts.push(part);
        self
    }

    /// Sets how long a firing takes.
    pub fn delay(&mut self, delay: Delay) -> &mut Self {
        self.with(Part::Delay(delay))
    }

    /// Sets a delay written as in a net file. It may read parameters and the marking:
    /// `"exponential(rate = 2 * #Workers)"`.
    pub fn delay_formula(&mut self, formula: impl Into<String>) -> &mut Self {
        self.with(Part::DelayFormula(formula.into()))
    }

    /// Limits how many firings may be under way at once.
    pub fn servers(&mut self, servers: u32) -> &mut Self {
        self.with(Part::Servers(Some(servers)))
    }

    /// Lets any number of firings be under way at once.
    pub fn infinite_servers(&mut self) -> &mut Self {
        self.with(Part::Servers(None))
    }

    /// Sets the priority. The higher one goes first in a conflict; the default is 0.
    pub fn priority(&mut self, priority: i32) -> &mut Self {
        self.with(Part::Priority(priority))
    }

    /// Sets the weight in a conflict among equal priorities; the default is 1.
    pub fn weight(&mut self, weight: f64) -> &mut Self {
        self.with(Part::Weight(weight))
    }

    /// Sets a weight that may read parameters and the marking.
    pub fn weight_formula(&mut self, formula: impl Into<String>) -> &mut Self {
        self.with(Part::WeightFormula(formula.into()))
    }

    /// Sets a condition on the marking that must hold for a firing to start.
    pub fn guard(&mut self, condition: impl Into<String>) -> &mut Self {
        self.with(Part::Guard(condition.into()))
    }

    /// Sets the risk that the protocol engine takes with this transition's lookahead.
    pub fn risk(&mut self, risk: f64) -> &mut Self {
        self.with(Part::Risk(risk))
    }

    /// In a `race` net, sets what becomes of a timer that has not run out.
    pub fn memory(&mut self, memory: Memory) -> &mut Self {
        self.with(Part::Memory(memory))
    }

    /// In a `race` net, sets which timer it loses when its enabling degree falls.
    pub fn drop_policy(&mut self, policy: DropPolicy) -> &mut Self {
        self.with(Part::Drop(policy))
    }

    /// In a `race` net, sets the remaining time of a timer that is running at time 0.
    pub fn first(&mut self, remaining: f64) -> &mut Self {
        self.with(Part::First(remaining))
    }

    /// An [`input`](Self::input) whose count may read the marking: `"#Queue"` empties the place.
    pub fn input_formula(
        &mut self,
        place: impl Into<String>,
        count: impl Into<String>,
    ) -> &mut Self {
        self.with(Part::ArcFormula(ArcKind::Input, place.into(), count.into()))
    }

    /// An [`output`](Self::output) whose count may read the marking.
    pub fn output_formula(
        &mut self,
        place: impl Into<String>,
        count: impl Into<String>,
    ) -> &mut Self {
        self.with(Part::ArcFormula(ArcKind::Output, place.into(), count.into()))
    }

    /// Each firing needs and takes `count` tokens of `place`.
    pub fn input(&mut self, place: impl Into<String>, count: u32) -> &mut Self {
        self.weighted_input(place, count, 1.0)
    }

    /// An [`input`](Self::input) whose `weight` multiplies the transition's in a conflict.
    pub fn weighted_input(
        &mut self,
        place: impl Into<String>,
        count: u32,
        weight: f64,
    ) -> &mut Self {
        self.with(Part::Arc(ArcKind::Input, place.into(), count, weight))
    }

    /// No firing starts while `place` has `count` tokens or more.
    pub fn inhibitor(&mut self, place: impl Into<String>, count: u32) -> &mut Self {
        self.with(Part::Arc(ArcKind::Inhibitor, place.into(), count, 1.0))
    }

    /// Each firing deposits `count` tokens in `place`.
    pub fn output(&mut self, place: impl Into<String>, count: u32) -> &mut Self {
        self.with(Part::Arc(ArcKind::Output, place.into(), count, 1.0))
    }

    /// Each firing picks one of its branches, in proportion to `weight`, and deposits its `count`.
    pub fn branch(&mut self, place: impl Into<String>, count: u32, weight: f64) -> &mut Self {
        self.with(Part::Arc(ArcKind::Branch, place.into(), count, weight))
    }
}
