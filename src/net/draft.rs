//! A net under construction. Every reader and the public builder check their input here.

use super::delay::{Delay, Timing, not_negative, whole};
use super::error::Problem;
use super::expr::{Expr, MarkingExpr};
use super::measure::{Measure, Statistic};
use super::model::{Arc, Model, Transition, UNLIMITED, WeightedArc};
use super::names::Names;

/// The most places, and the most transitions, in one net.
pub(crate) const MAX_NODES: usize = 100_000_000;
const MAX_ARCS: usize = 1_000_000_000;
/// Whole numbers above this one cannot all be told apart in a file.
const MAX_INITIAL_TOKENS: f64 = (1u64 << 53) as f64;
const MAX_COUNT: f64 = 4e9;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ArcKind {
    Input,
    Inhibitor,
    Output,
    Branch,
}

/// The parts of one transition. Each setter checks its value.
#[derive(Debug, Clone, Default)]
pub(crate) struct TransitionDraft {
    pub timing: Option<Timing>,
    pub guard: Option<MarkingExpr>,
    servers: Option<u32>,
    priority: i32,
    weight: Option<MarkingExpr>,
    risk: Option<f64>,
    arcs: [Vec<WeightedArc>; 4],
}

impl TransitionDraft {
    pub fn arc(
        &mut self,
        kind: ArcKind,
        place: u32,
        count: f64,
        weight: f64,
    ) -> Result<(), String> {
        // A branch that deposits nothing loses the token.
        let least = if kind == ArcKind::Branch { 0.0 } else { 1.0 };
        let count = whole("an arc's count", count, least, MAX_COUNT)? as u32;
        not_negative("an arc's weight", weight)?;
        self.arcs[kind as usize].push(WeightedArc { place, count, weight });
        Ok(())
    }

    /// `None` lifts the limit.
    pub fn servers(&mut self, servers: Option<f64>) -> Result<(), String> {
        self.servers = Some(match servers {
            Some(servers) => whole("the number of servers", servers, 1.0, MAX_COUNT)? as u32,
            None => UNLIMITED,
        });
        Ok(())
    }

    pub fn priority(&mut self, priority: f64) -> Result<(), String> {
        self.priority = whole("the priority", priority, -2e9, 2e9)? as i32;
        Ok(())
    }

    pub fn weight(&mut self, weight: MarkingExpr) -> Result<(), String> {
        not_negative("the weight", weight.constant().unwrap_or(1.0))?;
        self.weight = Some(weight);
        Ok(())
    }

    pub fn risk(&mut self, risk: f64) -> Result<(), String> {
        self.risk = Some(checked_risk(risk)?);
        Ok(())
    }
}

pub(crate) fn checked_risk(risk: f64) -> Result<f64, String> {
    match risk {
        0.0..1.0 => Ok(risk),
        _ => Err(format!("the risk must be at least 0 and below 1, not {risk}")),
    }
}

/// Makes one arc of all that lead to the same place.
fn merge(arcs: &mut Vec<WeightedArc>, kind: ArcKind) -> Result<(), String> {
    arcs.sort_by_key(|arc| arc.place);
    let mut too_many = false;
    arcs.dedup_by(|next, kept| {
        if next.place == kept.place && kind == ArcKind::Inhibitor {
            kept.count = kept.count.min(next.count);
        } else if next.place == kept.place {
            kept.count = kept.count.saturating_add(next.count);
            kept.weight *= next.weight;
            too_many |= f64::from(kept.count) > MAX_COUNT;
        }
        next.place == kept.place
    });
    match too_many {
        true => Err(format!("its arcs to one place count more than {MAX_COUNT} tokens together")),
        false => Ok(()),
    }
}

fn add_name(names: &mut Names, kind: &str, name: &str) -> Result<u32, Problem> {
    if name.trim().is_empty() {
        return Err(Problem::new(format!("a {kind} needs a name")));
    }
    if names.len() == MAX_NODES {
        return Err(Problem::new(format!("a net may have at most {MAX_NODES} {kind}s")));
    }
    names.add(name).ok_or_else(|| Problem::new(format!("there is already a {kind} named `{name}`")))
}

/// Collects a net in the order parameters, places, transitions, measures.
#[derive(Debug, Default)]
pub(crate) struct Draft {
    pub model: Model,
    /// The delay of transitions that state none.
    pub default_timing: Option<Timing>,
    measure_names: Names,
    arcs: usize,
}

impl Draft {
    pub fn param(&mut self, name: &str, value: f64) -> Result<(), Problem> {
        add_name(&mut self.model.param_names, "parameter", name)?;
        self.model.params.push(value);
        Ok(())
    }

    pub fn place(&mut self, name: &str, tokens: f64) -> Result<u32, Problem> {
        let tokens = whole("the number of initial tokens", tokens, 0.0, MAX_INITIAL_TOKENS)
            .map_err(|cause| Problem::new(cause).within("place", name))?;
        let place = add_name(&mut self.model.place_names, "place", name)?;
        self.model.tokens.push(tokens as u64);
        Ok(place)
    }

    /// Adds a transition, and leaves `parts` empty for the next one.
    pub fn transition(&mut self, name: &str, parts: &mut TransitionDraft) -> Result<(), Problem> {
        add_name(&mut self.model.transition_names, "transition", name)?;
        self.add_parts(parts).map_err(|cause| Problem::new(cause).within("transition", name))?;
        parts.arcs.iter_mut().for_each(Vec::clear);
        *parts = TransitionDraft { arcs: std::mem::take(&mut parts.arcs), ..Default::default() };
        Ok(())
    }

    fn add_parts(&mut self, parts: &mut TransitionDraft) -> Result<(), String> {
        self.arcs += parts.arcs.iter().map(Vec::len).sum::<usize>();
        if self.arcs > MAX_ARCS {
            return Err(format!("a net may have at most {MAX_ARCS} arcs"));
        }
        let [inputs, inhibitors, outputs, branches] = &mut parts.arcs;
        let weight = parts.weight.take().unwrap_or(Expr::Number(1.0));
        let factors = inputs.iter().map(|arc| arc.weight).chain(weight.constant());
        if factors.clone().all(|factor| factor > 0.0) && !factors.product::<f64>().is_normal() {
            return Err("the product of its weights is too large or too small to compute".into());
        }
        merge(inputs, ArcKind::Input)?;
        merge(inhibitors, ArcKind::Inhibitor)?;
        merge(outputs, ArcKind::Output)?;
        let shares: f64 = branches.iter().map(|arc| arc.weight).sum();
        if !branches.is_empty() && !shares.is_normal() {
            return Err(format!("the weights of its branches add up to {shares}"));
        }
        branches.retain(|arc| arc.weight > 0.0);

        let servers = parts.servers.unwrap_or(if inputs.is_empty() { 1 } else { UNLIMITED });
        if servers == UNLIMITED && inputs.is_empty() {
            return Err("with no input arc and infinite servers it would start without end".into());
        }
        let guard = parts.guard.take();
        if guard.as_ref().and_then(Expr::constant).is_some_and(f64::is_nan) {
            return Err("its guard is not a number".into());
        }
        let timing = parts.timing.take().or_else(|| self.default_timing.clone());
        let timing = timing.unwrap_or(Timing::Fixed(Delay::Constant(0.0)));

        let model = &mut self.model;
        let recent = model.timings.len().saturating_sub(4)..model.timings.len();
        let shared = recent.rev().find(|&known| model.timings[known] == timing);
        let timing = shared.unwrap_or_else(|| {
            model.timings.push(timing);
            model.timings.len() - 1
        });
        model.transitions.push(Transition {
            timing: timing as u32,
            servers,
            priority: parts.priority,
            weight,
            guard: guard.filter(|guard| guard.constant().is_none_or(|x| x == 0.0)).map(Box::new),
            risk: parts.risk,
        });
        let plain = |arc: &WeightedArc| Arc { place: arc.place, count: arc.count };
        model.inputs.push(inputs.iter().copied());
        model.inhibitors.push(inhibitors.iter().map(plain));
        model.outputs.push(outputs.iter().map(plain));
        model.branches.push(branches.iter().copied());
        Ok(())
    }

    pub fn measure(&mut self, name: &str, formula: Expr<Statistic>) -> Result<(), Problem> {
        add_name(&mut self.measure_names, "measure", name)?;
        self.model.measures.push(Measure { name: name.into(), formula });
        Ok(())
    }

    pub fn finish(self) -> Result<Model, Problem> {
        let model = self.model;
        if model.tokens.is_empty() && model.transitions.is_empty() {
            return Err(Problem::new("the net has no places and no transitions"));
        }
        // A parameter in use has been refused already, with the name of the node that uses it.
        let bad = model.param_names.iter().zip(&model.params).find(|(_, value)| !value.is_finite());
        match bad {
            Some((name, value)) => Err(Problem::new(format!("parameter `{name}` is {value}"))),
            None => Ok(model),
        }
    }
}
