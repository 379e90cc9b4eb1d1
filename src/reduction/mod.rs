//! Reducing a free-choice net to the atomic net, whose label is one cycle of the whole system.

mod dependence;
mod label;
mod net;
mod program;
mod rules;
mod step;
mod units;

use crate::analysis::algebra::BudgetSpent;
use crate::analysis::class::Class;
use crate::analysis::skeleton::Skeleton;
use crate::net::Net;
pub use program::{Condition, Program, Statement};
use rules::Reducer;
pub use step::{ReductionStep, Rule};
pub use units::Unit;

/// A transition that no rule could remove.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Remnant {
    /// The name of the transition that its label starts from.
    pub name: String,
    /// The places that it takes from.
    pub inputs: Vec<String>,
    /// The places that it gives to.
    pub outputs: Vec<String>,
}

/// A net reduced as far as the rules go. It prints as the steps and the cycle.
///
/// A branch arc counts as a transition of its own, and timing is ignored.
///
/// ```
/// use parapetri::{Reader, Reduction};
///
/// let text = "place Ready = 1, Done
///     transition Work { in Ready; out Done }
///     transition Rest { in Done; out Ready }";
/// let reduction = Reduction::of(&Reader::new().parse(text)?);
/// assert!(reduction.atomic);
/// assert_eq!(reduction.program.unwrap().to_string(), "forever {\n  Work\n  Rest\n}\n");
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reduction {
    /// The places that are left.
    pub places: usize,
    /// The transitions that are left.
    pub transitions: Vec<Remnant>,
    /// Whether one place and one transition are left, in a loop: whether the net is free choice and well-formed.
    pub atomic: bool,
    /// The steps in their order.
    pub steps: Vec<ReductionStep>,
    /// The label of the atomic net, unless it is too long to write out.
    pub program: Option<Program>,
    /// Why no rule applies any more, if the net is not atomic.
    pub stuck: Option<String>,
    /// The atomic units, if the net was made from processes.
    pub units: Vec<Unit>,
    /// What a user should know before trusting the cycle.
    pub notes: Vec<String>,
    pub(crate) net: Net,
}

impl Reduction {
    /// Applies the rules until none is left, or until a limit of work is reached.
    pub fn of(net: &Net) -> Self {
        let skeleton = Skeleton::of(&net.model);
        let (mut reducer, mut notes) = (Reducer::new(&skeleton), Vec::new());
        let (outcome, last) = (reducer.reduce(), reducer.net.atomic_transition());
        let stuck = last.is_none().then(|| match (outcome, Class::of(&skeleton)) {
            (_, Class { well_formed: Some(false), reason, .. }) => {
                format!("the net is not well-formed: {reason}")
            }
            (_, Class { free_choice: false, reason, .. }) => reason,
            (Err(BudgetSpent), _) => {
                "the search for dependent nodes reached its limit of work".into()
            }
            (Ok(()), Class { reason, .. }) => format!("no rule applies; {reason}"),
        });
        let program = last.and_then(|last| {
            let program =
                reducer.labels.program(&skeleton, last, reducer.is_live && reducer.doubt.is_none());
            notes.extend(
                program
                    .is_none()
                    .then(|| "the cycle is too long or too deeply nested to write out".into()),
            );
            notes.extend(match reducer.is_live {
                true => reducer.doubt.take(),
                false => Some(
                    "the initial marking is not live: the net deadlocks, and the cycle cannot be played".into(),
                ),
            });
            program
        });
        let units = net
            .model
            .code
            .as_ref()
            .map_or(Ok(Vec::new()), |code| units::units(code, &mut skeleton.budget()));
        notes.extend(units.is_err().then(|| "the atomic units overlap too much to list".into()));
        let graph = &reducer.net;
        let names =
            |nodes: &mut dyn Iterator<Item = u32>| nodes.map(|node| graph.name(node)).collect();
        let remnant = |t| Remnant {
            name: graph.name(t),
            inputs: names(&mut graph.pre(t)),
            outputs: names(&mut graph.post(t)),
        };
        Self {
            places: graph.places().count(),
            transitions: graph.transitions().map(remnant).collect(),
            atomic: last.is_some(),
            steps: reducer.steps,
            program,
            stuck,
            units: units.unwrap_or_default(),
            notes,
            net: net.clone(),
        }
    }
}
