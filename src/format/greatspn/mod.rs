//! GreatSPN: projects (`.PNPRO`) and the older pair of `.net` and `.def`. Both mean the same.

mod density;
mod expression;
pub(super) mod netdef;
pub(super) mod project;

use super::import::Import;
use crate::net::Delay;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};
use crate::net::formula::{Term, TermKind};

impl Import<'_> {
    /// `servers` is `None` for infinite ones. The input arcs must have been added.
    fn greatspn_exponential(
        &mut self,
        name: &str,
        rate: &Term,
        servers: Option<f64>,
    ) -> Result<(), Problem> {
        let value = self.scope().marking(rate)?;
        let whole_rate = !matches!(rate.kind, TermKind::Number(_) | TermKind::Name(_));
        if whole_rate && servers != Some(1.0) && value.constant().is_some() {
            self.remark(name, "as in GreatSPN's solvers, a rate that is an expression is the whole rate, whatever the servers");
        }
        // A rate below 0 disables.
        self.rate(name, Expr::binary(Binary::Max, value, Expr::Number(0.0)))?;
        match servers {
            _ if whole_rate => self.parts.servers(Some(1.0)).map_err(Problem::new),
            None => self.infinite_servers(name),
            servers => self.parts.servers(servers).map_err(Problem::new),
        }
    }

    fn greatspn_immediate(
        &mut self,
        name: &str,
        weight: &Term,
        priority: f64,
    ) -> Result<(), Problem> {
        let weight = self.scope().marking(weight)?;
        match weight.constant() {
            Some(0.0) => self
                .remark(name, "weight 0 is read as firing only when no other of its priority can"),
            Some(_) => {}
            None => {
                self.parts.guard(Expr::binary(Binary::Greater, weight.clone(), Expr::Number(0.0)))
            }
        }
        self.parts.weight(weight).and(self.parts.priority(priority)).map_err(Problem::new)?;
        self.delay(Delay::Constant(0.0))
    }

    /// A measure that cannot be read does not change the net, so it is left out with a notice.
    fn greatspn_measure(&mut self, name: &str, formula: &str) {
        let formula = expression::measure(formula).and_then(|term| self.scope().measure(&term));
        let known = self.draft.has_measure(name);
        match formula
            .and_then(|formula| if known { Ok(()) } else { self.draft.measure(name, formula) })
        {
            Ok(()) => {}
            Err(problem) => {
                self.draft.notice(format!("the measure `{name}` is left out: {}", problem.cause))
            }
        }
    }
}
