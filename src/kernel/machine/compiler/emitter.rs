//! The machine that writes a program's operations down as one function for all rows of a variant.
//! It checks every address, for all those rows, before any code runs.

use std::cell::{Cell, RefCell};
use std::ops::Add;
use std::sync::atomic::AtomicPtr;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{
    AbiParam, BlockArg, InstBuilder, MemFlagsData, SigRef, Signature, StackSlot, StackSlotData,
    StackSlotKind, Type, Value,
};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;

use super::operands::{Index, Operands, Row};
use super::values::Origin::{Computed, Known};
use super::values::{Builder, Constant, Origin, Staged};
use crate::kernel::machine::code::{Code, CompileTask};
use crate::kernel::machine::{Comparison, ExactFunction, Likelihood, Machine, Program, Service};
use crate::kernel::state::layout::{Layout, Operand, VARIANT};

/// The program of another row is called rather than written out if that row is longer than this,
/// if the function has this many instructions already, or if it is nested this deep.
const LONGEST_INLINED_ROW: u32 = 120;
const MOST_INSTRUCTIONS: usize = 5000;
const DEEPEST_NESTING: u32 = 8;

const STATE: MemFlagsData = MemFlagsData::trusted();
const CONSTANT: MemFlagsData = MemFlagsData::new().with_notrap().with_readonly().with_can_move();

/// Entries and services alike take four words and return one.
pub(super) fn signature(convention: CallConv) -> Signature {
    let word = AbiParam::new(I64);
    Signature { params: vec![word; 4], returns: vec![word], call_conv: convention }
}

/// The *detour* is a function that calls a service and keeps all registers, so that a rare call
/// costs the usual path nothing. It takes the service's arguments, the service, and where to put
/// its result.
fn detour_signature() -> Signature {
    Signature {
        params: vec![AbiParam::new(I64); 6],
        returns: Vec::new(),
        call_conv: CallConv::PreserveAll,
    }
}

/// Writes that function.
pub(super) fn emit_detour(builder: &mut FunctionBuilder<'_>) {
    let service = std::mem::replace(&mut builder.func.signature, detour_signature());
    let (block, service) = (builder.create_block(), builder.import_signature(service));
    builder.append_block_params_for_function_params(block);
    builder.switch_to_block(block);
    let parameters = builder.block_params(block).to_vec();
    let call = builder.ins().call_indirect(service, parameters[4], &parameters[..4]);
    let result = builder.inst_results(call)[0];
    builder.ins().store(STATE, result, parameters[5], 0);
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Address {
    index: Index,
    /// The highest that it is in any row.
    highest: u64,
}

impl Add<u32> for Address {
    type Output = Self;

    fn add(self, words: u32) -> Self {
        let index = Index { offset: self.index.offset + i64::from(words), ..self.index };
        Self { index, highest: self.highest + u64::from(words) }
    }
}

struct Emitter<'a, 'f, P> {
    builder: &'a Builder<'f>,
    code: &'a Code<P>,
    layout: &'a Layout,
    entries: &'a [AtomicPtr<()>],
    expects_calendar: bool,
    signature: SigRef,
    detour_signature: SigRef,
    detour_address: usize,
    /// Only calls need the executor, so it waits on the stack rather than in a register. The
    /// result of a detour comes after it.
    executor: StackSlot,
    words: Value,
    operands: Operands<'a>,
    nesting: Cell<u32>,
    /// Whether the present block is seldom run.
    is_cold: Cell<bool>,
    /// Whether it is run so rarely that its calls may be slow.
    is_rare: Cell<bool>,
}

/// Writes the function for these rows, which have one variant.
pub(super) fn emit<'f, P: Program>(
    mut builder: FunctionBuilder<'f>,
    CompileTask { code, layout, entries, rows, expects_calendar }: CompileTask<'_, P>,
    detour_address: usize,
) -> FunctionBuilder<'f> {
    let block = builder.create_block();
    builder.append_block_params_for_function_params(block);
    builder.switch_to_block(block);
    let [pointer, words, row, argument] = [0, 1, 2, 3].map(|at| builder.block_params(block)[at]);
    let executor =
        builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 16, 3));
    builder.ins().stack_store(I64, pointer, executor, 0);
    let signature = builder.import_signature(builder.func.signature.clone());
    let detour_signature = builder.import_signature(detour_signature());
    let builder = RefCell::new(builder);
    let (nesting, is_cold, is_rare) = Default::default();
    let emitter = Emitter {
        builder: &builder,
        code,
        layout,
        entries,
        operands: Operands::new(layout, rows),
        expects_calendar,
        signature,
        detour_signature,
        detour_address,
        executor,
        words,
        nesting,
        is_cold,
        is_rare,
    };
    let row = emitter.operands.first_row(row);
    let program = &code.shape(layout.operand(rows[0], VARIANT)).program;
    let result = program.run(&emitter, row, emitter.staged(Computed(argument))).value();
    let mut builder = builder.into_inner();
    builder.ins().return_(&[result]);
    builder.seal_all_blocks();
    builder
}

impl<'a, 'f, P: Program> Emitter<'a, 'f, P> {
    fn staged<T>(&self, origin: Origin<T>) -> Staged<'a, 'f, T> {
        Staged { builder: self.builder, origin }
    }

    fn write<T>(&self, write: impl FnOnce(&mut FunctionBuilder<'f>) -> Value) -> Staged<'a, 'f, T> {
        self.staged(Computed(write(&mut self.builder.borrow_mut())))
    }

    fn index_value(&self, index: Index) -> Staged<'a, 'f, u64> {
        let offset = self.int(index.offset as u64);
        index.varying.map_or(offset, |varying| self.staged(Computed(varying)) + offset)
    }

    /// A pointer and a displacement for an element of `1 << shift` bytes.
    fn pointer(&self, array: Origin<u64>, index: Index, shift: usize) -> (Value, i32) {
        let (mut pointer, bytes) = (self.staged(array), index.offset << shift);
        if let Some(varying) = index.varying {
            pointer = pointer + (self.staged::<u64>(Computed(varying)) << shift);
        }
        match i32::try_from(bytes) {
            Ok(bytes) => (pointer.value(), bytes),
            Err(_) => ((pointer + self.int(bytes as u64)).value(), 0),
        }
    }

    fn word(&self, address: Address) -> (Value, i32) {
        assert!(address.highest < self.layout.size.into(), "a program reaches beyond the state");
        self.pointer(Computed(self.words), address.index, 3)
    }

    fn operand_pointer(&self, row: Index, operand: Operand) -> (Value, i32) {
        let index = Index { offset: row.offset + i64::from(operand), ..row };
        self.pointer(Known(self.layout.operands.as_ptr() as u64), index, 2)
    }

    fn load_operand(&self, row: Index, operand: Operand) -> Value {
        let (pointer, bytes) = self.operand_pointer(row, operand);
        self.builder.borrow_mut().ins().uload32(CONSTANT, pointer, bytes)
    }

    fn wide_origin(&self, row: Row, operand: Operand, kind: Type) -> Origin<u64> {
        if let Some(constant) = self.operands.wide_constant(row, operand) {
            return Known(constant);
        }
        let (pointer, bytes) = self.operand_pointer(row.index, operand);
        Computed(self.builder.borrow_mut().ins().load(kind, CONSTANT, pointer, bytes))
    }

    fn load_word<T>(&self, kind: Type, address: Address) -> Staged<'a, 'f, T> {
        let (pointer, bytes) = self.word(address);
        self.write(|builder| builder.ins().load(kind, STATE, pointer, bytes))
    }

    fn store_word(&self, address: Address, value: Value) {
        let (pointer, bytes) = self.word(address);
        self.builder.borrow_mut().ins().store(STATE, value, pointer, bytes);
    }

    fn call(&self, function: Value, [a, b, c]: [Value; 3]) -> Staged<'a, 'f, u64> {
        self.write(|builder| {
            let executor = builder.ins().stack_load(I64, I64, self.executor, 0);
            if self.is_rare.get() {
                let detour = (self.detour_address as u64).write(builder);
                let result = builder.ins().stack_addr(I64, self.executor, 8);
                builder.ins().call_indirect(
                    self.detour_signature,
                    detour,
                    &[executor, a, b, c, function, result],
                );
                return builder.ins().stack_load(I64, I64, self.executor, 8);
            }
            let call = builder.ins().call_indirect(self.signature, function, &[executor, a, b, c]);
            builder.inst_results(call)[0]
        })
    }

    /// Writes both ways of a branch. Each has a result of this type, if there is one.
    fn fork(
        &self,
        test: Value,
        odds: Likelihood,
        kind: Option<Type>,
        ways: [&mut dyn FnMut() -> Option<Value>; 2],
    ) -> Option<Value> {
        let mut builder = self.builder.borrow_mut();
        let [yes, no, join] = [(); 3].map(|()| builder.create_block());
        let result = kind.map(|kind| builder.append_block_param(join, kind));
        builder.ins().brif(test, yes, &[], no, &[]);
        drop(builder);
        let (was_cold, loaded) = (self.is_cold.get(), self.operands.loaded());
        let was_rare = self.is_rare.get();
        let blocks = [
            (yes, odds == Likelihood::Rare, odds == Likelihood::Seldom),
            (no, odds == Likelihood::Usual, false),
        ];
        for ((block, is_rare, is_seldom), way) in blocks.into_iter().zip(ways) {
            self.enter(block, was_cold || is_rare || is_seldom);
            self.is_rare.set(was_rare || is_rare);
            let arguments = Vec::from_iter(way().map(BlockArg::Value));
            self.builder.borrow_mut().ins().jump(join, &arguments);
            self.operands.forget_since(loaded);
        }
        self.enter(join, was_cold);
        self.is_rare.set(was_rare);
        result
    }

    fn enter(&self, block: cranelift_codegen::ir::Block, is_cold: bool) {
        let mut builder = self.builder.borrow_mut();
        builder.switch_to_block(block);
        self.is_cold.set(is_cold);
        if is_cold {
            builder.set_cold_block(block);
        }
    }

    fn branch_to_value<T: Constant>(
        &self,
        test: Staged<'a, 'f, bool>,
        odds: Likelihood,
        kind: Type,
        yes: impl FnOnce() -> Staged<'a, 'f, T>,
        no: impl FnOnce() -> Staged<'a, 'f, T>,
    ) -> Staged<'a, 'f, T> {
        let test = match test.origin {
            Known(truth) => return if truth { yes() } else { no() },
            Computed(test) => test,
        };
        let (mut yes, mut no) = (Some(yes), Some(no));
        let ways: [&mut dyn FnMut() -> Option<Value>; 2] =
            [&mut || Some(yes.take()?().value()), &mut || Some(no.take()?().value())];
        self.staged(Computed(self.fork(test, odds, Some(kind), ways).expect("it has a type")))
    }

    fn choose<T: Constant>(
        &self,
        test: Staged<'a, 'f, bool>,
        yes: Staged<'a, 'f, T>,
        no: Staged<'a, 'f, T>,
    ) -> Staged<'a, 'f, T> {
        match test.origin {
            Known(true) => yes,
            Known(false) => no,
            Computed(test) => {
                let (yes, no) = (yes.value(), no.value());
                self.write(|builder| builder.ins().select(test, yes, no))
            }
        }
    }
}

impl<'a, 'f, P: Program> Machine for Emitter<'a, 'f, P> {
    type RuleData = P::RuleData;
    type Int = Staged<'a, 'f, u64>;
    type Real = Staged<'a, 'f, f64>;
    type Bool = Staged<'a, 'f, bool>;
    type Address = Address;
    type Row = Row;

    fn int(&self, value: u64) -> Self::Int {
        self.staged(Known(value))
    }

    fn real(&self, value: f64) -> Self::Real {
        self.staged(Known(value))
    }

    fn truth(&self, value: bool) -> Self::Bool {
        self.staged(Known(value))
    }

    fn known(&self, value: Self::Int) -> Option<u64> {
        if let Known(value) = value.origin { Some(value) } else { None }
    }

    fn expects_calendar(&self) -> bool {
        self.expects_calendar
    }

    fn operand(&self, row: Row, operand: Operand) -> Self::Int {
        self.index_value(self.address(row, operand).index)
    }

    fn wide(&self, row: Row, operand: Operand) -> Self::Int {
        self.staged(self.wide_origin(row, operand, I64))
    }

    fn number(&self, row: Row, operand: Operand) -> Self::Real {
        self.staged(match self.wide_origin(row, operand, F64) {
            Known(bits) => Known(f64::from_bits(bits)),
            Computed(value) => Computed(value),
        })
    }

    fn address(&self, row: Row, operand: Operand) -> Address {
        let (index, highest) = self
            .operands
            .index(self.operands.cases(row, operand), || self.load_operand(row.index, operand));
        Address { index, highest: highest.into() }
    }

    fn row(&self, row: Row, operand: Operand) -> Row {
        self.operands
            .row(self.operands.cases(row, operand), || self.load_operand(row.index, operand))
    }

    fn row_among(&self, row: Row, first: Operand, count: u32, index: Self::Int) -> Row {
        self.operands.row(self.operands.among(row, first, count), || {
            let index = self.least(index, self.int((count - 1).into()));
            let varying = Some((self.index_value(row.index) + index).value());
            self.load_operand(Index { varying, offset: 0 }, first)
        })
    }

    fn name(&self, row: Row) -> Self::Int {
        self.index_value(row.index)
    }

    fn fixed(&self, address: u32) -> Address {
        Address { index: Index { varying: None, offset: 0 }, highest: 0 } + address
    }

    fn element(&self, first: Address, count: u32, index: Self::Int) -> Address {
        let index = index & self.int((count - 1).into());
        let varying = first.index.varying.map_or(index, |x| self.staged(Computed(x)) + index);
        let index = Index { varying: Some(varying.value()), ..first.index };
        Address { index, highest: first.highest + u64::from(count - 1) }
    }

    fn load(&self, address: Address) -> Self::Int {
        self.load_word(I64, address)
    }

    fn store(&self, address: Address, value: Self::Int) {
        self.store_word(address, value.value());
    }

    fn load_real(&self, address: Address) -> Self::Real {
        self.load_word(F64, address)
    }

    fn store_real(&self, address: Address, value: Self::Real) {
        self.store_word(address, value.value());
    }

    fn add_product(&self, address: Address, factor: Self::Int, time: Self::Int) {
        let (low, high) = match factor.origin {
            Known(1) => (time, self.int(0)),
            _ => {
                let fold =
                    |a: u64, b: u64| ((i128::from(a as i64) * i128::from(b as i64)) >> 64) as u64;
                (factor * time, factor.with(time, fold, |builder, a, b| builder.ins().smulhi(a, b)))
            }
        };
        let halves = [self.load(address), self.load(address + 1), low, high].map(Staged::value);
        let mut builder = self.builder.borrow_mut();
        let [old, more] = [0, 2].map(|at| builder.ins().iconcat(halves[at], halves[at + 1]));
        let sum = builder.ins().iadd(old, more);
        let (low, high) = builder.ins().isplit(sum);
        drop(builder);
        self.store_word(address, low);
        self.store_word(address + 1, high);
    }

    fn look_up(&self, table: &'static [f64; 257], index: Self::Int) -> [Self::Real; 2] {
        let index = Index { varying: Some((index & self.int(255)).value()), offset: 0 };
        let (pointer, _) = self.pointer(Known(table.as_ptr() as u64), index, 3);
        [0, 8].map(|bytes| self.write(|builder| builder.ins().load(F64, CONSTANT, pointer, bytes)))
    }

    fn equal(&self, a: Self::Int, b: Self::Int) -> Self::Bool {
        a.with(b, |a, b| a == b, |builder, a, b| builder.ins().icmp(IntCC::Equal, a, b))
    }

    fn below(&self, a: Self::Int, b: Self::Int) -> Self::Bool {
        a.with(b, |a, b| a < b, |builder, a, b| builder.ins().icmp(IntCC::UnsignedLessThan, a, b))
    }

    fn least(&self, a: Self::Int, b: Self::Int) -> Self::Int {
        a.with(b, u64::min, |builder, a, b| builder.ins().umin(a, b))
    }

    fn greatest_signed(&self, a: Self::Int, b: Self::Int) -> Self::Int {
        a.with(b, |a, b| (a as i64).max(b as i64) as u64, |builder, a, b| builder.ins().smax(a, b))
    }

    fn divide(&self, a: Self::Int, divisor: Self::Int) -> Self::Int {
        let divisor = divisor.with(self.int(1), u64::max, |builder, a, b| builder.ins().umax(a, b));
        match divisor.origin {
            Known(1) => a,
            _ => a.with(divisor, |a, b| a / b, |builder, a, b| builder.ins().udiv(a, b)),
        }
    }

    fn trailing_zeros(&self, a: Self::Int) -> Self::Int {
        a.map(|builder, a| builder.ins().ctz(a))
    }

    fn bit(&self, position: Self::Int) -> Self::Int {
        let fold = |one: u64, position: u64| one.wrapping_shl(position as u32);
        self.int(1).with(position, fold, |builder, one, position| builder.ins().ishl(one, position))
    }

    fn select(&self, test: Self::Bool, yes: Self::Int, no: Self::Int) -> Self::Int {
        self.choose(test, yes, no)
    }

    fn one_if(&self, test: Self::Bool) -> Self::Int {
        match test.origin {
            Known(truth) => self.int(truth.into()),
            Computed(_) => test.map(|builder, test| builder.ins().uextend(I64, test)),
        }
    }

    fn signed_to_real(&self, a: Self::Int) -> Self::Real {
        a.map(|builder, a| builder.ins().fcvt_from_sint(F64, a))
    }

    fn unsigned_to_real(&self, a: Self::Int) -> Self::Real {
        a.map(|builder, a| builder.ins().fcvt_from_uint(F64, a))
    }

    fn truncate(&self, a: Self::Real) -> Self::Int {
        a.map(|builder, a| builder.ins().fcvt_to_sint_sat(I64, a))
    }

    fn real_to_bits(&self, a: Self::Real) -> Self::Int {
        a.map(|builder, a| builder.ins().bitcast(I64, MemFlagsData::new(), a))
    }

    fn bits_to_real(&self, a: Self::Int) -> Self::Real {
        a.map(|builder, a| builder.ins().bitcast(F64, MemFlagsData::new(), a))
    }

    fn compare(&self, how: Comparison, a: Self::Real, b: Self::Real) -> Self::Bool {
        let condition = match how {
            Comparison::Less => FloatCC::LessThan,
            Comparison::AtMost => FloatCC::LessThanOrEqual,
            Comparison::Equal => FloatCC::Equal,
            Comparison::Unequal => FloatCC::NotEqual,
        };
        let (a, b) = (a.value(), b.value());
        self.write(|builder| builder.ins().fcmp(condition, a, b))
    }

    fn select_real(&self, test: Self::Bool, yes: Self::Real, no: Self::Real) -> Self::Real {
        self.choose(test, yes, no)
    }

    fn apply(&self, function: ExactFunction, a: Self::Real) -> Self::Real {
        a.map(match function {
            ExactFunction::Floor => |builder, a| builder.ins().floor(a),
            ExactFunction::Ceil => |builder, a| builder.ins().ceil(a),
            ExactFunction::Abs => |builder, a| builder.ins().fabs(a),
            ExactFunction::Sqrt => |builder, a| builder.ins().sqrt(a),
        })
    }

    fn branch(&self, test: Self::Bool, odds: Likelihood, yes: impl FnOnce(), no: impl FnOnce()) {
        let test = match test.origin {
            Known(truth) => return if truth { yes() } else { no() },
            Computed(test) => test,
        };
        let (mut yes, mut no) = (Some(yes), Some(no));
        let mut yes = || yes.take().map(|yes| yes()).and(None);
        self.fork(test, odds, None, [&mut yes, &mut || no.take().map(|no| no()).and(None)]);
    }

    fn branch_int(
        &self,
        test: Self::Bool,
        odds: Likelihood,
        yes: impl FnOnce() -> Self::Int,
        no: impl FnOnce() -> Self::Int,
    ) -> Self::Int {
        self.branch_to_value(test, odds, I64, yes, no)
    }

    fn branch_real(
        &self,
        test: Self::Bool,
        odds: Likelihood,
        yes: impl FnOnce() -> Self::Real,
        no: impl FnOnce() -> Self::Real,
    ) -> Self::Real {
        self.branch_to_value(test, odds, F64, yes, no)
    }

    fn repeat(&self, count: Self::Int, body: impl Fn()) {
        if let Known(1) = count.origin {
            return body();
        }
        let count = count.value();
        let mut builder = self.builder.borrow_mut();
        let [again, after] = [(); 2].map(|()| builder.create_block());
        let left = builder.append_block_param(again, I64);
        builder.ins().jump(again, &[count.into()]);
        drop(builder);
        self.enter(again, self.is_cold.get());
        body();
        let left = (self.staged(Computed(left)) - self.int(1)).value();
        self.builder.borrow_mut().ins().brif(left, again, &[left.into()], after, &[]);
        self.enter(after, self.is_cold.get());
    }

    fn serve(&self, service: Service<P::RuleData>, arguments: [Self::Int; 3]) -> Self::Int {
        self.call(self.int(service as usize as u64).value(), arguments.map(Staged::value))
    }

    fn run(&self, row: Row, argument: Self::Int) -> Self::Int {
        let (variants, nesting) = (self.operands.cases(row, VARIANT), self.nesting.get());
        let shape = self.code.shape(self.operands.first(variants));
        if self.operands.all(variants, |variant| std::ptr::eq(self.code.shape(variant), shape))
            && shape.length <= LONGEST_INLINED_ROW
            && nesting < DEEPEST_NESTING
            && self.builder.borrow().func.dfg.num_insts() < MOST_INSTRUCTIONS
        {
            self.nesting.set(nesting + 1);
            let result = shape.program.run(self, row, argument);
            self.nesting.set(nesting);
            return result;
        }
        let (variant, _) = self.operands.index(variants, || self.load_operand(row.index, VARIANT));
        let (pointer, bytes) = self.pointer(Known(self.entries.as_ptr() as u64), variant, 3);
        let entry = self.builder.borrow_mut().ins().load(I64, STATE, pointer, bytes);
        self.call(entry, [self.words, self.name(row).value(), argument.value()])
    }
}
