//! What a user wants to know about a run.

use super::expr::{Expr, MarkingExpr};

/// One figure of a run. Nodes are given by number.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Statistic {
    Mean(MarkingExpr),
    Final(MarkingExpr),
    First(MarkingExpr),
    Ever(MarkingExpr),
    Count(u32),
    Throughput(u32),
    Busy(u32),
    Wait(u32),
}

/// Arithmetic over statistics, with a name.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Measure {
    pub name: String,
    pub formula: Expr<Statistic>,
}

impl Measure {
    /// Whether the measure is made of long-run averages only.
    pub fn has_steady_state(&self) -> bool {
        use Statistic::*;
        let mut averages = true;
        self.formula.for_each_leaf(&mut |statistic| {
            averages &= matches!(statistic, Mean(_) | Throughput(_) | Busy(_) | Wait(_));
        });
        averages
    }

    /// Whether each run gives 0 or 1, so that the mean over runs is a probability.
    pub fn is_event(&self) -> bool {
        self.formula.is_condition(&|statistic| match statistic {
            Statistic::Ever(_) => true,
            Statistic::Final(expr) => expr.is_condition(&|_| false),
            _ => false,
        })
    }
}
