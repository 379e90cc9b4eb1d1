//! The machine that does each operation on the spot.

use std::num::Wrapping;

use super::code::Code;
use super::{Comparison, ExactFunction, Likelihood, Machine, Program, Service};
use crate::kernel::firing::divide;
use crate::kernel::state::State;
use crate::kernel::state::layout::{Operand, VARIANT};
use crate::kernel::state::words::{Word, Words};

type Int = Wrapping<u64>;

pub(super) struct Interpreter<'a, P: Program> {
    words: &'a [Word],
    operands: &'a [u32],
    state: &'a State<P::RuleData>,
    code: &'a Code<P>,
}

impl<'a, P: Program> Interpreter<'a, P> {
    #[inline(always)]
    pub fn new(state: &'a State<P::RuleData>, code: &'a Code<P>) -> Self {
        Self { words: &state.words, operands: &state.layout.operands, state, code }
    }
}

/// Methods that are all inlined, so that a program becomes plain Rust.
macro_rules! inlined {
    ($(fn $name:ident $parameters:tt $(-> $result:ty)? $body:block)*) => {
        $(#[inline(always)] fn $name $parameters $(-> $result)? $body)*
    };
}

impl<P: Program> Machine for Interpreter<'_, P> {
    type RuleData = P::RuleData;
    type Int = Int;
    type Real = f64;
    type Bool = bool;
    type Address = u32;
    type Row = u32;

    #[inline(never)]
    fn run(&self, row: u32, argument: Int) -> Int {
        self.code.shape(self.address(row, VARIANT)).program.run(self, row, argument)
    }

    inlined! {
        fn int(&self, value: u64) -> Int { Wrapping(value) }
        fn real(&self, value: f64) -> f64 { value }
        fn truth(&self, value: bool) -> bool { value }
        fn known(&self, value: Int) -> Option<u64> { Some(value.0) }

        fn expects_calendar(&self) -> bool { false }

        fn operand(&self, row: u32, at: Operand) -> Int { Wrapping(self.address(row, at).into()) }
        fn wide(&self, row: u32, at: Operand) -> Int {
            self.operand(row, at + 1) << 32 | self.operand(row, at)
        }
        fn number(&self, row: u32, at: Operand) -> f64 { f64::from_bits(self.wide(row, at).0) }
        fn address(&self, row: u32, at: Operand) -> u32 { self.operands[(row + at) as usize] }
        fn row(&self, row: u32, at: Operand) -> u32 { self.address(row, at) }
        fn row_among(&self, row: u32, first: Operand, count: u32, index: Int) -> u32 {
            self.row(row, first + (index.0 as u32).min(count - 1))
        }
        fn name(&self, row: u32) -> Int { Wrapping(row.into()) }

        fn fixed(&self, address: u32) -> u32 { address }
        fn element(&self, first: u32, count: u32, index: Int) -> u32 {
            first + (index.0 as u32 & (count - 1))
        }
        fn load(&self, address: u32) -> Int { Wrapping(self.words.read(address)) }
        fn store(&self, address: u32, value: Int) { self.words.write(address, value.0) }
        fn load_real(&self, address: u32) -> f64 { f64::from_bits(self.words.read(address)) }
        fn store_real(&self, address: u32, value: f64) { self.words.write(address, value.to_bits()) }
        fn add_product(&self, address: u32, factor: Int, time: Int) {
            self.words.add_product(address, factor.0 as i64, time.0)
        }
        fn look_up(&self, table: &'static [f64; 257], index: Int) -> [f64; 2] {
            let index = usize::from(index.0 as u8);
            [table[index], table[index + 1]]
        }

        fn equal(&self, a: Int, b: Int) -> bool { a == b }
        fn below(&self, a: Int, b: Int) -> bool { a < b }
        fn least(&self, a: Int, b: Int) -> Int { a.min(b) }
        fn greatest_signed(&self, a: Int, b: Int) -> Int {
            Wrapping((a.0 as i64).max(b.0 as i64) as u64)
        }
        fn divide(&self, a: Int, divisor: Int) -> Int {
            if divisor.0 <= 1 { a } else { Wrapping(divide(a.0, divisor.0 as u32)) }
        }
        fn trailing_zeros(&self, a: Int) -> Int { Wrapping(a.0.trailing_zeros().into()) }
        fn bit(&self, position: Int) -> Int { Wrapping(1u64) << position.0 as usize }
        fn select(&self, test: bool, yes: Int, no: Int) -> Int { if test { yes } else { no } }
        fn one_if(&self, test: bool) -> Int { Wrapping(test.into()) }

        fn signed_to_real(&self, a: Int) -> f64 { a.0 as i64 as f64 }
        fn unsigned_to_real(&self, a: Int) -> f64 { a.0 as f64 }
        fn truncate(&self, a: f64) -> Int { Wrapping(a as i64 as u64) }
        fn real_to_bits(&self, a: f64) -> Int { Wrapping(a.to_bits()) }
        fn bits_to_real(&self, a: Int) -> f64 { f64::from_bits(a.0) }
        fn compare(&self, how: Comparison, a: f64, b: f64) -> bool {
            match how {
                Comparison::Less => a < b,
                Comparison::AtMost => a <= b,
                Comparison::Equal => a == b,
                Comparison::Unequal => a != b,
            }
        }
        fn select_real(&self, test: bool, yes: f64, no: f64) -> f64 { if test { yes } else { no } }
        fn apply(&self, function: ExactFunction, a: f64) -> f64 {
            match function {
                ExactFunction::Floor => a.floor(),
                ExactFunction::Ceil => a.ceil(),
                ExactFunction::Abs => a.abs(),
                ExactFunction::Sqrt => a.sqrt(),
            }
        }

        fn branch(&self, test: bool, _: Likelihood, yes: impl FnOnce(), no: impl FnOnce()) {
            if test { yes() } else { no() }
        }
        fn branch_int(
            &self, test: bool, _: Likelihood, yes: impl FnOnce() -> Int, no: impl FnOnce() -> Int
        ) -> Int {
            if test { yes() } else { no() }
        }
        fn branch_real(
            &self, test: bool, _: Likelihood, yes: impl FnOnce() -> f64, no: impl FnOnce() -> f64
        ) -> f64 {
            if test { yes() } else { no() }
        }
        fn repeat(&self, count: Int, body: impl Fn()) { (0..count.0).for_each(|_| body()) }
        fn serve(&self, service: Service<P::RuleData>, arguments: [Int; 3]) -> Int {
            let [a, b, c] = arguments;
            Wrapping(service(self.state, a.0, b.0, c.0))
        }
    }
}
