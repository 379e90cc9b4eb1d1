//! What the expressions of coloured nets have beyond numbers. Only the unfolder evaluates these.

/// Each variant lists the parts that its term has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ColourOp {
    /// No parts: one colour, for a format that does not refer to colours by their names.
    Constant { class: u32, position: u32 },
    /// A colour: the one that is this many positions after it.
    Step(i8),
    /// Perhaps a class: a component of the tuple that a filter tests, counted from 0 among all
    /// components or among those of the class.
    Component(usize),
    /// A colour: its position in its class, from 1.
    Position,
    /// A colour and a set: whether the set has it.
    IsIn,
    /// No parts: each colour that can stand here, once.
    All,
    /// A colour: each colour of its static subclass.
    SubclassOf,
    /// Sets: each colour that is in one of them, once.
    Union,
    /// Multisets: their Cartesian product.
    Tuple,
    /// Multisets.
    Sum,
    /// Two multisets. No count goes below 0.
    Difference,
    /// A number and a multiset.
    Scale,
    /// A condition and a multiset: empty if the condition is false.
    Condition,
    /// A multiset and a condition: the tuples that pass it.
    Filter,
    /// A multiset: the number of its tokens.
    Size,
}
