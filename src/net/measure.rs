//! What a user wants to know about a run.

use super::expr::{Expr, MarkingExpr};

/// One result of a run. Nodes are given by number.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Statistic {
    /// The average over time.
    Mean(MarkingExpr),
    /// The value at the end.
    Final(MarkingExpr),
    /// The time at which a condition first holds.
    First(MarkingExpr),
    /// 1 if a condition holds at some time, and else 0.
    Ever(MarkingExpr),
    /// The firings of a transition that have ended.
    Count(u32),
    /// The same per unit of time.
    Throughput(u32),
    /// The mean number of a transition's firings under way.
    Busy(u32),
    /// The mean time that a token spends in a place.
    Wait(u32),
}

/// Makes a statistic from what stands between its brackets.
#[derive(Clone, Copy)]
pub(crate) enum Constructor {
    Marking(fn(MarkingExpr) -> Statistic),
    Transition(fn(u32) -> Statistic),
    Place(fn(u32) -> Statistic),
}

/// What stands between the brackets of a statistic.
pub(crate) enum Operand<'a> {
    Marking(&'a MarkingExpr),
    Transition(u32),
    Place(u32),
}

impl Statistic {
    const ALL: &[(&str, Constructor)] = &[
        ("mean", Constructor::Marking(Self::Mean)),
        ("final", Constructor::Marking(Self::Final)),
        ("first", Constructor::Marking(Self::First)),
        ("ever", Constructor::Marking(Self::Ever)),
        ("count", Constructor::Transition(Self::Count)),
        ("throughput", Constructor::Transition(Self::Throughput)),
        ("busy", Constructor::Transition(Self::Busy)),
        ("wait", Constructor::Place(Self::Wait)),
    ];

    pub fn names<'a>() -> impl Iterator<Item = &'a str> {
        Self::ALL.iter().map(|&(name, _)| name)
    }

    pub fn constructor(name: &str) -> Option<Constructor> {
        Self::ALL.iter().find(|(known, _)| *known == name).map(|&(_, constructor)| constructor)
    }

    /// Its name and its operand, for the writers. Journals hold hashes of these names.
    pub fn written(&self) -> (&'static str, Operand<'_>) {
        match *self {
            Self::Mean(ref expr) => ("mean", Operand::Marking(expr)),
            Self::Final(ref expr) => ("final", Operand::Marking(expr)),
            Self::First(ref expr) => ("first", Operand::Marking(expr)),
            Self::Ever(ref expr) => ("ever", Operand::Marking(expr)),
            Self::Count(t) => ("count", Operand::Transition(t)),
            Self::Throughput(t) => ("throughput", Operand::Transition(t)),
            Self::Busy(t) => ("busy", Operand::Transition(t)),
            Self::Wait(place) => ("wait", Operand::Place(place)),
        }
    }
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
