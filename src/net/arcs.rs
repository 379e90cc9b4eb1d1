//! The kinds of arc.

use super::expr::MarkingExpr;

/// `count` tokens of a place.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Arc {
    pub place: u32,
    pub count: u32,
}

/// An input arc with its conflict weight, or a branch arc with its share.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct WeightedArc {
    pub place: u32,
    pub count: u32,
    pub weight: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ArcKind {
    Input,
    Inhibitor,
    Output,
    Branch,
}

/// The count of an arc that reads the marking. In its own row that arc has the count 0.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct VaryingCount {
    /// Never an inhibitor: that becomes part of the guard.
    pub kind: ArcKind,
    pub place: u32,
    /// The arc's position in its row.
    pub position: u32,
    pub count: MarkingExpr,
}
