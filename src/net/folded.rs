//! A coloured net as its file shows it. No run depends on this.

use std::ops::Range;

use super::arcs::ArcKind;

/// The nodes and arcs before they were unfolded.
#[derive(Debug, Clone, Default)]
pub(crate) struct FoldedNet {
    pub places: Vec<FoldedNode>,
    pub transitions: Vec<FoldedNode>,
    pub arcs: Vec<FoldedArc>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct FoldedNode {
    pub name: String,
    /// The numbers of its places or transitions in the model. There is at least one.
    pub members: Range<u32>,
    /// The colour class of each index.
    pub classes: Vec<String>,
    /// Of a transition: the variable of each index, and the guard as the file has it.
    pub variables: Vec<String>,
    pub guard: String,
}

/// Its ends are positions among the folded places and transitions.
#[derive(Debug, Clone)]
pub(crate) struct FoldedArc {
    pub place: u32,
    pub transition: u32,
    pub kind: ArcKind,
    pub label: String,
}
