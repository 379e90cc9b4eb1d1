//! What a user wants to know about a run.

use super::expr::{Binary, Expr, MarkingExpr};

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
    /// The greatest value that has lasted for some time.
    Peak(MarkingExpr),
    /// When it was first reached.
    PeakTime(MarkingExpr),
    Sojourn(Sojourn),
}

/// A figure of the times that single tokens spend in a set of places.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sojourn {
    /// In ascending order.
    pub places: Box<[u32]>,
    pub figure: SojournFigure,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum SojournFigure {
    Mean,
    /// At this level.
    Quantile(f64),
    /// Of the tokens whose time compares so with a length.
    Share(Binary, f64),
}

/// Makes a statistic from what stands between its brackets.
#[derive(Clone, Copy)]
pub(crate) enum Constructor {
    /// From an expression that is followed through the run.
    Followed(fn(MarkingExpr) -> Statistic),
    AtEnd(fn(MarkingExpr) -> Statistic),
    Transition(fn(u32) -> Statistic),
    Place(fn(u32) -> Statistic),
    Sojourn,
    Quantile,
    Share,
}

/// What stands between the brackets of a statistic.
pub(crate) enum Operand<'a> {
    Marking(&'a MarkingExpr),
    Transition(u32),
    Place(u32),
    Sojourn(&'a Sojourn),
}

impl Statistic {
    const ALL: &[(&str, Constructor)] = &[
        ("mean", Constructor::Followed(Self::Mean)),
        ("final", Constructor::AtEnd(Self::Final)),
        ("first", Constructor::Followed(Self::First)),
        ("ever", Constructor::Followed(Self::Ever)),
        ("count", Constructor::Transition(Self::Count)),
        ("throughput", Constructor::Transition(Self::Throughput)),
        ("busy", Constructor::Transition(Self::Busy)),
        ("wait", Constructor::Place(Self::Wait)),
        ("peak", Constructor::Followed(Self::Peak)),
        ("peak_time", Constructor::Followed(Self::PeakTime)),
        ("sojourn", Constructor::Sojourn),
        ("quantile", Constructor::Quantile),
        ("share", Constructor::Share),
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
            Self::Peak(ref expr) => ("peak", Operand::Marking(expr)),
            Self::PeakTime(ref expr) => ("peak_time", Operand::Marking(expr)),
            Self::Sojourn(ref sojourn) => ("sojourn", Operand::Sojourn(sojourn)),
        }
    }

    /// Its expression of the marking, if it has one.
    pub fn expr(&self) -> Option<&MarkingExpr> {
        if let Operand::Marking(expr) = self.written().1 { Some(expr) } else { None }
    }

    pub fn expr_mut(&mut self) -> Option<&mut MarkingExpr> {
        use Statistic::*;
        match self {
            Mean(x) | Final(x) | First(x) | Ever(x) | Peak(x) | PeakTime(x) => Some(x),
            Count(_) | Throughput(_) | Busy(_) | Wait(_) | Sojourn(_) => None,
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
        !self.has(|x| !matches!(x, Mean(_) | Throughput(_) | Busy(_) | Wait(_) | Sojourn(_)))
    }

    /// Whether one of its statistics passes a test.
    pub fn has(&self, test: impl Fn(&Statistic) -> bool) -> bool {
        self.formula.contains(&|part| matches!(part, Expr::Leaf(statistic) if test(statistic)))
    }

    pub fn reads_clock(&self) -> bool {
        self.has(|statistic| statistic.expr().is_some_and(Expr::reads_clock))
    }

    /// Whether it needs what no account has: a peak, or the way of single tokens.
    pub fn needs_observer(&self) -> bool {
        use Statistic::*;
        self.has(|statistic| matches!(statistic, Peak(_) | PeakTime(_) | Sojourn(_)))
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
