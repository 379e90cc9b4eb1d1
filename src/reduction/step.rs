//! The record of which rule removed which node.

/// The three rules of a [`Reduction`](crate::Reduction). None changes whether a free-choice net is well-formed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    /// A place goes with the one transition that must follow. Those before it take on the label.
    Abstraction,
    /// A place goes whose changes are a sum of those of other places.
    DependentPlace,
    /// A transition goes whose effect is a sum of those of others. Its label becomes a choice or a loop.
    DependentTransition,
}

/// One use of a rule.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct ReductionStep {
    /// The rule.
    pub rule: Rule,
    /// The place that it removed.
    pub place: Option<String>,
    /// The transition that it removed.
    pub transition: Option<String>,
    /// The nodes that took the label on, or on which the removed node depends.
    pub others: Vec<String>,
}
