//! What the operands of a program can be, over all rows of a variant.
//!
//! One that is the same in all becomes a constant, and one that keeps a fixed distance from an
//! earlier one becomes an offset. Only the rest are loaded. Each is read here in every case, which
//! also shows that it lies within the operands.

use std::cell::RefCell;

use cranelift_codegen::ir::Value;

use crate::kernel::state::layout::{Layout, Operand};

/// A constant, plus a value that differs from row to row if there is one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Index {
    pub varying: Option<Value>,
    pub offset: i64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    pub index: Index,
    /// The position among [`Operands::rows`] of the rows that it can be.
    cases: usize,
}

/// The values that a row or an operand can have: for each case of the row at `parent`, the `count`
/// operands from `first` on. Without a parent they are the rows of the variant.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cases {
    parent: Option<usize>,
    first: Operand,
    count: u32,
    /// How many there are for each row of the variant.
    each: u32,
    /// Those of one family have the same cases in the same order.
    family: usize,
}

/// The operands that lead from a row of the variant to a value.
struct Path<'a> {
    operands: &'a [u32],
    steps: Vec<Cases>,
}

impl Path<'_> {
    #[inline(always)]
    fn value(&self, mut row: u32, mut case: u32) -> u32 {
        for step in &self.steps {
            let mut operand = step.first;
            if step.count > 1 {
                (operand, case) = (operand + case % step.count, case / step.count);
            }
            row = self.operands[row as usize + operand as usize];
        }
        row
    }
}

struct Loaded {
    cases: Cases,
    value: Value,
    highest: u32,
}

pub(super) struct Operands<'a> {
    layout: &'a Layout,
    variant: &'a [u32],
    rows: RefCell<Vec<Cases>>,
    /// Those that have been loaded on every path to the present block.
    loaded: RefCell<Vec<Loaded>>,
}

impl<'a> Operands<'a> {
    /// `variant` has the rows of one.
    pub fn new(layout: &'a Layout, variant: &'a [u32]) -> Self {
        Self { layout, variant, rows: RefCell::default(), loaded: RefCell::default() }
    }

    /// The row that the function is called for.
    pub fn first_row(&self, parameter: Value) -> Row {
        self.row(Cases { parent: None, first: 0, count: 1, each: 1, family: 0 }, || parameter)
    }

    pub fn row(&self, cases: Cases, load: impl FnOnce() -> Value) -> Row {
        let (index, _) = self.index(cases, load);
        let mut rows = self.rows.borrow_mut();
        rows.push(cases);
        Row { index, cases: rows.len() - 1 }
    }

    pub fn cases(&self, row: Row, operand: Operand) -> Cases {
        Cases { parent: Some(row.cases), first: operand, count: 1, ..self.rows.borrow()[row.cases] }
    }

    /// Any one of the `count` operands from `first` on.
    pub fn among(&self, row: Row, first: Operand, count: u32) -> Cases {
        let one = self.cases(row, first);
        Cases { count, each: one.each * count, family: self.rows.borrow().len(), ..one }
    }

    fn path(&self, cases: Cases) -> Path<'a> {
        let rows = self.rows.borrow();
        let mut steps =
            Vec::from_iter(std::iter::successors(Some(cases), |x| x.parent.map(|at| rows[at])));
        steps.pop();
        steps.reverse();
        Path { operands: &self.layout.operands, steps }
    }

    /// Whether something holds in every case, which is given by a row of the variant and a number.
    fn in_all_cases(&self, cases: Cases, mut holds: impl FnMut(u32, u32) -> bool) -> bool {
        self.variant.iter().all(|&row| (0..cases.each).all(|case| holds(row, case)))
    }

    pub fn first(&self, cases: Cases) -> u32 {
        self.path(cases).value(self.variant[0], 0)
    }

    pub fn all(&self, cases: Cases, mut holds: impl FnMut(u32) -> bool) -> bool {
        let path = self.path(cases);
        self.in_all_cases(cases, |row, case| holds(path.value(row, case)))
    }

    /// The cheapest way to a value with these cases, and the highest of them.
    pub fn index(&self, cases: Cases, load: impl FnOnce() -> Value) -> (Index, u32) {
        let (path, first) = (self.path(cases), self.first(cases));
        if self.all(cases, |value| value == first) {
            return (Index { varying: None, offset: first.into() }, first);
        }
        for loaded in self.loaded.borrow().iter().filter(|x| x.cases.family == cases.family) {
            let other = self.path(loaded.cases);
            let distance =
                |row, case| i64::from(path.value(row, case)) - i64::from(other.value(row, case));
            let offset = distance(self.variant[0], 0);
            if self.in_all_cases(cases, |row, case| distance(row, case) == offset) {
                let highest = (i64::from(loaded.highest) + offset) as u32;
                return (Index { varying: Some(loaded.value), offset }, highest);
            }
        }
        let mut highest = 0;
        self.all(cases, |value| {
            highest = highest.max(value);
            true
        });
        let value = load();
        self.loaded.borrow_mut().push(Loaded { cases, value, highest });
        (Index { varying: Some(value), offset: 0 }, highest)
    }

    /// An operand of 64 bits, if it is the same in every case.
    pub fn wide_constant(&self, row: Row, operand: Operand) -> Option<u64> {
        let cases = self.rows.borrow()[row.cases];
        let (first, mut is_constant) = (self.layout.wide(self.first(cases), operand), true);
        self.all(cases, |row| {
            is_constant &= self.layout.wide(row, operand) == first;
            true
        });
        is_constant.then_some(first)
    }

    /// How many are loaded, to go back to at the end of a branch.
    pub fn loaded(&self) -> usize {
        self.loaded.borrow().len()
    }

    pub fn forget_since(&self, loaded: usize) {
        self.loaded.borrow_mut().truncate(loaded);
    }
}
