//! What runs the kernel's programs.
//!
//! A [`Program`] says what it does once, in terms of a [`Machine`]. The [interpreter] is a machine
//! that does each operation on the spot. The [compiler] has one that writes the operations down as
//! machine code instead. Both therefore give the same run, to the bit.
//!
//! Transitions of the same structure share a program. Each has a *row* of operands for it:
//! addresses, numbers, and the rows of other programs.

pub(super) mod code;
#[cfg_attr(
    all(any(unix, windows), any(target_arch = "x86_64", target_arch = "aarch64")),
    path = "compiler/mod.rs"
)]
#[cfg_attr(
    not(all(any(unix, windows), any(target_arch = "x86_64", target_arch = "aarch64"))),
    path = "no_compiler.rs"
)]
mod compiler;
pub(super) mod executor;
mod interpreter;
pub(super) mod prefetch;

use std::hash::Hash;
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Not, Shl, Shr, Sub};

use super::state::State;
use super::state::layout::Operand;
use super::state::words::NOW;

/// A function that does for a program what is too rare or too long to be spelled out in it.
pub(super) type Service<R> = extern "C" fn(&State<R>, u64, u64, u64) -> u64;

pub(crate) trait Program: Eq + Hash {
    /// The firing rule's own data in the [`State`].
    type RuleData;

    /// # Laws
    /// - It acts through the machine alone, and its closures do too: a compiler calls each of them
    ///   once, whichever way a run would go.
    /// - A value that is made in a closure leaves it only as its result.
    fn run<M: Machine<RuleData = Self::RuleData>>(
        &self,
        m: &M,
        row: M::Row,
        argument: M::Int,
    ) -> M::Int;

    /// The position of the branch that a run would take, for fetching its words in time.
    fn foresee_branch<M: Machine<RuleData = Self::RuleData>>(
        &self,
        m: &M,
        row: M::Row,
        argument: M::Int,
    ) -> M::Int;
}

/// How often a condition holds. The compiler moves what is seldom run out of the way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Likelihood {
    /// In fewer than one run of twenty.
    Rare,
    Seldom,
    Even,
    /// It fails rarely.
    Usual,
}

/// Each fails if either side is not a number, except that such sides are unequal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    Less,
    AtMost,
    Equal,
    Unequal,
}

/// Functions whose results IEEE 754 fixes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum ExactFunction {
    Floor,
    Ceil,
    Abs,
    Sqrt,
}

pub(crate) trait Machine {
    type RuleData;
    /// 64 bits, whose arithmetic wraps.
    type Int: Copy
        + Add<Output = Self::Int>
        + Sub<Output = Self::Int>
        + Mul<Output = Self::Int>
        + BitAnd<Output = Self::Int>
        + BitOr<Output = Self::Int>
        + BitXor<Output = Self::Int>
        + Shl<usize, Output = Self::Int>
        + Shr<usize, Output = Self::Int>;
    type Real: Copy
        + Add<Output = Self::Real>
        + Sub<Output = Self::Real>
        + Mul<Output = Self::Real>
        + Div<Output = Self::Real>;
    type Bool: Copy
        + BitAnd<Output = Self::Bool>
        + BitOr<Output = Self::Bool>
        + Not<Output = Self::Bool>;
    /// Of a word of the state.
    type Address: Copy + Add<u32, Output = Self::Address>;
    type Row: Copy;

    fn int(&self, value: u64) -> Self::Int;
    fn real(&self, value: f64) -> Self::Real;
    fn truth(&self, value: bool) -> Self::Bool;
    /// The value, if it is at hand. It may only be used to leave out work that has no effect.
    fn known(&self, value: Self::Int) -> Option<u64>;

    /// Whether the slots are likely to be out of use. Services must cope if they are not.
    fn expects_calendar(&self) -> bool;

    fn operand(&self, row: Self::Row, operand: Operand) -> Self::Int;
    /// An operand of 64 bits.
    fn wide(&self, row: Self::Row, operand: Operand) -> Self::Int;
    /// The same, as a float.
    fn number(&self, row: Self::Row, operand: Operand) -> Self::Real;
    fn address(&self, row: Self::Row, operand: Operand) -> Self::Address;
    fn row(&self, row: Self::Row, operand: Operand) -> Self::Row;
    /// The row at `index` of the `count` operands from `first` on.
    fn row_among(&self, row: Self::Row, first: Operand, count: u32, index: Self::Int) -> Self::Row;
    /// A row as a number, to store or to pass to a service.
    fn name(&self, row: Self::Row) -> Self::Int;

    /// An address that is the same in every row.
    fn fixed(&self, address: u32) -> Self::Address;
    /// The word at `index` of the `count` from `first` on. The count is a power of two.
    fn element(&self, first: Self::Address, count: u32, index: Self::Int) -> Self::Address;
    fn load(&self, address: Self::Address) -> Self::Int;
    fn store(&self, address: Self::Address, value: Self::Int);
    fn load_real(&self, address: Self::Address) -> Self::Real;
    fn store_real(&self, address: Self::Address, value: Self::Real);
    /// Adds the product of two signed numbers to the number in two words.
    fn add_product(&self, address: Self::Address, factor: Self::Int, time: Self::Int);
    /// The entry of a table at the lowest byte of `index`, and the one after it.
    fn look_up(&self, table: &'static [f64; 257], index: Self::Int) -> [Self::Real; 2];

    fn equal(&self, a: Self::Int, b: Self::Int) -> Self::Bool;
    fn below(&self, a: Self::Int, b: Self::Int) -> Self::Bool;
    fn least(&self, a: Self::Int, b: Self::Int) -> Self::Int;
    fn greatest_signed(&self, a: Self::Int, b: Self::Int) -> Self::Int;
    /// A divisor of 0 counts as 1.
    fn divide(&self, a: Self::Int, divisor: Self::Int) -> Self::Int;
    fn trailing_zeros(&self, a: Self::Int) -> Self::Int;
    /// The word that has only this bit set.
    fn bit(&self, position: Self::Int) -> Self::Int;
    fn select(&self, test: Self::Bool, yes: Self::Int, no: Self::Int) -> Self::Int;
    fn one_if(&self, test: Self::Bool) -> Self::Int;

    fn signed_to_real(&self, a: Self::Int) -> Self::Real;
    fn unsigned_to_real(&self, a: Self::Int) -> Self::Real;
    /// As `as i64` does.
    fn truncate(&self, a: Self::Real) -> Self::Int;
    fn real_to_bits(&self, a: Self::Real) -> Self::Int;
    fn bits_to_real(&self, a: Self::Int) -> Self::Real;
    fn compare(&self, how: Comparison, a: Self::Real, b: Self::Real) -> Self::Bool;
    fn select_real(&self, test: Self::Bool, yes: Self::Real, no: Self::Real) -> Self::Real;
    fn apply(&self, function: ExactFunction, a: Self::Real) -> Self::Real;

    fn branch(&self, test: Self::Bool, odds: Likelihood, yes: impl FnOnce(), no: impl FnOnce());
    fn branch_int(
        &self,
        test: Self::Bool,
        odds: Likelihood,
        yes: impl FnOnce() -> Self::Int,
        no: impl FnOnce() -> Self::Int,
    ) -> Self::Int;
    fn branch_real(
        &self,
        test: Self::Bool,
        odds: Likelihood,
        yes: impl FnOnce() -> Self::Real,
        no: impl FnOnce() -> Self::Real,
    ) -> Self::Real;
    /// The count is 1 or more.
    fn repeat(&self, count: Self::Int, body: impl Fn());
    /// Calls a service.
    fn serve(&self, service: Service<Self::RuleData>, arguments: [Self::Int; 3]) -> Self::Int;
    /// Runs the program of another row.
    fn run(&self, row: Self::Row, argument: Self::Int) -> Self::Int;

    #[inline(always)]
    fn now(&self) -> Self::Int {
        self.load(self.fixed(NOW))
    }

    #[inline(always)]
    fn add(&self, address: Self::Address, more: Self::Int) {
        self.store(address, self.load(address) + more);
    }

    /// Adds `count` events at the present time to the [flow](crate::kernel::ledger::Flow) at an
    /// address.
    #[inline(always)]
    fn book(&self, flow: Self::Address, count: Self::Int) {
        self.add(flow, count);
        self.add_product(flow + 1, count, self.now());
    }

    #[inline(always)]
    fn is(&self, a: Self::Int, value: u64) -> Self::Bool {
        self.equal(a, self.int(value))
    }

    #[inline(always)]
    fn is_nan(&self, a: Self::Real) -> Self::Bool {
        self.compare(Comparison::Unequal, a, a)
    }

    #[inline(always)]
    fn when(&self, test: Self::Bool, then: impl FnOnce()) {
        self.branch(test, Likelihood::Even, then, || ());
    }

    #[inline(always)]
    fn rarely(&self, test: Self::Bool, then: impl FnOnce()) {
        self.branch(test, Likelihood::Rare, then, || ());
    }

    /// Calls a service with a row and one more value.
    #[inline(always)]
    fn ask(&self, service: Service<Self::RuleData>, row: Self::Row, value: Self::Int) -> Self::Int {
        self.serve(service, [self.name(row), value, self.int(0)])
    }

    /// Calls a service with a row alone.
    #[inline(always)]
    fn tell(&self, service: Service<Self::RuleData>, row: Self::Row) {
        self.ask(service, row, self.int(0));
    }
}
