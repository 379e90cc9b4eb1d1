//! Choosing a transition by weight before its delay is drawn, as pm4py and ProM's preselection
//! policy do. Nothing else fires during that delay.
//!
//! Under the `race` rule this takes a place whose token says that no choice is made. Each timed
//! transition gets an immediate one that chooses it, and a place that says that it is chosen.

use super::outline::Outline;
use crate::format::import::Import;
use crate::format::xml::Element;
use crate::net::Delay;
use crate::net::draft::ArcKind;
use crate::net::error::Problem;
use crate::net::expr::{Expr, MarkingExpr};

const UNDECIDED: &str = "nothing chosen";

/// An immediate transition that is still to be added.
struct Choice {
    transition: String,
    chosen: u32,
    is_enabled: MarkingExpr,
    weight: f64,
    priority: f64,
}

pub(super) struct Preselection {
    undecided: u32,
    choices: Vec<Choice>,
}

/// Whether two transitions are never enabled together, as in a row with one token.
fn is_one_row(outline: &Outline<'_>, tokens: &[u64]) -> bool {
    let mut is_taken_from = vec![false; tokens.len()];
    let is_link = |arcs: &Vec<super::outline::Arc<'_>>| {
        let is_plain = arcs.iter().all(|arc| {
            arc.kind() == "normal" && arc.node.label("inscription").is_none_or(|count| count == "1")
        });
        let mut inputs = arcs.iter().filter(|arc| arc.is_input);
        match (inputs.next(), inputs.next()) {
            (Some(input), None) => {
                is_plain
                    && arcs.len() <= 2
                    && !std::mem::replace(&mut is_taken_from[input.place as usize], true)
            }
            _ => false,
        }
    };
    let marked = tokens.iter().filter(|&&tokens| tokens > 0);
    outline.transitions.len() <= 1 || (marked.eq([&1]) && outline.arcs.iter().all(is_link))
}

impl Preselection {
    /// `None` if the net has nothing to choose. Its places must have been added.
    pub fn new(outline: &Outline<'_>, import: &mut Import<'_>) -> Result<Option<Self>, Problem> {
        if is_one_row(outline, &import.draft.model.tokens) {
            return Ok(None);
        }
        import.draft.notice(format!(
            "as in the file's tool, an enabled transition is chosen by weight, and nothing else fires during its delay; \
             the nodes `{UNDECIDED}`, `choose T` and `T chosen` are added for that; with `--firing race` the delays race instead"
        ));
        Ok(Some(Self { undecided: import.draft.place(UNDECIDED, 1.0)?, choices: Vec::new() }))
    }

    /// Makes the transition under construction, which has all its arcs, wait for its turn.
    pub fn add(
        &mut self,
        name: &str,
        (weight, priority): (f64, f64),
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let timing = import.parts.timing.as_ref().or(import.draft.default_timing.as_ref());
        let turn = match timing.is_some_and(|timing| !timing.is_immediate()) {
            true => {
                let (chosen, is_enabled) =
                    (import.draft.place(&format!("{name} chosen"), 0.0)?, import.parts.enabling());
                self.choices.push(Choice {
                    transition: name.into(),
                    chosen,
                    is_enabled,
                    weight,
                    priority,
                });
                chosen
            }
            false => self.undecided,
        };
        import.arc(ArcKind::Input, turn, Expr::Number(1.0))?;
        import.arc(ArcKind::Output, self.undecided, Expr::Number(1.0))
    }

    pub fn finish(self, import: &mut Import<'_>) -> Result<(), Problem> {
        for Choice { transition, chosen, is_enabled, weight, priority } in self.choices {
            import.transition(0, &format!("choose {transition}"), |import| {
                import.parts.guard(is_enabled);
                import
                    .parts
                    .weight(Expr::Number(weight))
                    .and(import.parts.priority(priority))
                    .map_err(Problem::new)?;
                import.arc(ArcKind::Input, self.undecided, Expr::Number(1.0))?;
                import.arc(ArcKind::Output, chosen, Expr::Number(1.0))?;
                import.delay(Delay::Constant(0.0))
            })?;
        }
        Ok(())
    }
}
