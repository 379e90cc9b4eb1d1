//! The firing rules as steps from state to state, with their chances and rates.

mod firing_rule;
mod hold;
mod race;
mod token_game;

use crate::net::expr::MarkingExpr;
use crate::net::model::Model;
use crate::net::{Firing, Memory};
pub(crate) use firing_rule::{FiringRule, Flows, Progress, Steps};
use token_game::Arcs;
pub(crate) use token_game::reader;

/// The net's own rule, under which nothing happens any more once `target` holds.
pub(crate) fn rule_of<'a>(
    model: &'a Model,
    target: Option<&'a MarkingExpr>,
) -> Box<dyn FiringRule + 'a> {
    let net = Arcs { model, target };
    match model.firing {
        Firing::Hold => Box::new(hold::Hold::new(net)),
        Firing::Race => Box::new(race::Race::new(net)),
    }
}

/// Why a net has no Markov chain, if it has none.
pub(crate) fn refusal(model: &Model) -> Option<String> {
    if model.stop.as_ref().is_some_and(MarkingExpr::reads_clock) {
        return Some("the condition of `stop` reads the clock".into());
    }
    model.transition_numbers().find_map(|t| {
        let (timing, terms) = (model.timing(t), model.transition(t).race());
        let cause = match terms {
            _ if model.expressions(t).any(MarkingExpr::reads_clock) => "reads the clock",
            _ if !timing.is_exponential() && !timing.is_immediate() => {
                "is neither exponential nor immediate"
            }
            _ if terms.first.is_some() => "has a `first` delay, which is not exponential",
            _ if terms.stops_after.is_some() => "stops the run after a number of firings",
            _ if terms.memory == Memory::Redraw && timing.fixed().is_none() => {
                "has `redraw` memory, which depends on the past"
            }
            _ => return None,
        };
        Some(format!("transition `{}` {cause}", model.transition_names.get(t)))
    })
}
