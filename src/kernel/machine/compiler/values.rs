//! Values of a function that is being written. Arithmetic on them writes instructions, unless the
//! result is known already.

use std::cell::RefCell;
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Not, Shl, Shr, Sub};

use cranelift_codegen::ir::{InstBuilder, Value, types};
use cranelift_frontend::FunctionBuilder;

pub(super) type Builder<'f> = RefCell<FunctionBuilder<'f>>;

#[derive(Debug, Clone, Copy)]
pub(super) enum Origin<T> {
    Known(T),
    Computed(Value),
}

use Origin::{Computed, Known};

#[derive(Clone, Copy)]
pub(super) struct Staged<'a, 'f, T> {
    pub builder: &'a Builder<'f>,
    pub origin: Origin<T>,
}

pub(super) trait Constant: Copy {
    fn write(self, builder: &mut FunctionBuilder<'_>) -> Value;
}

impl Constant for u64 {
    fn write(self, builder: &mut FunctionBuilder<'_>) -> Value {
        builder.ins().iconst(types::I64, self as i64)
    }
}

impl Constant for f64 {
    fn write(self, builder: &mut FunctionBuilder<'_>) -> Value {
        builder.ins().f64const(self)
    }
}

impl Constant for bool {
    fn write(self, builder: &mut FunctionBuilder<'_>) -> Value {
        builder.ins().iconst(types::I8, i64::from(self))
    }
}

impl<'a, 'f, T: Constant> Staged<'a, 'f, T> {
    pub fn value(self) -> Value {
        match self.origin {
            Known(constant) => constant.write(&mut self.builder.borrow_mut()),
            Computed(value) => value,
        }
    }

    /// The result of an instruction on this value.
    pub fn map<U>(self, write: fn(&mut FunctionBuilder<'f>, Value) -> Value) -> Staged<'a, 'f, U> {
        let value = self.value();
        let origin = Computed(write(&mut self.builder.borrow_mut(), value));
        Staged { builder: self.builder, origin }
    }

    /// The result of an operation on this value and another, by `fold` if both are known.
    pub fn with<U>(
        self,
        other: Self,
        fold: fn(T, T) -> U,
        write: fn(&mut FunctionBuilder<'f>, Value, Value) -> Value,
    ) -> Staged<'a, 'f, U> {
        let origin = match (self.origin, other.origin) {
            (Known(a), Known(b)) => Known(fold(a, b)),
            _ => {
                let (a, b) = (self.value(), other.value());
                Computed(write(&mut self.builder.borrow_mut(), a, b))
            }
        };
        Staged { builder: self.builder, origin }
    }
}

macro_rules! operators {
    ($($type:ty: $trait:ident $method:ident $instruction:ident $fold:expr;)*) => {$(
        impl $trait for Staged<'_, '_, $type> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.with(other, $fold, |builder, a, b| builder.ins().$instruction(a, b))
            }
        }
    )*};
}

operators! {
    u64: Add add iadd u64::wrapping_add;
    u64: Sub sub isub u64::wrapping_sub;
    u64: Mul mul imul u64::wrapping_mul;
    u64: BitAnd bitand band u64::bitand;
    u64: BitOr bitor bor u64::bitor;
    u64: BitXor bitxor bxor u64::bitxor;
    f64: Add add fadd f64::add;
    f64: Sub sub fsub f64::sub;
    f64: Mul mul fmul f64::mul;
    f64: Div div fdiv f64::div;
}

impl Shl<usize> for Staged<'_, '_, u64> {
    type Output = Self;

    fn shl(self, bits: usize) -> Self {
        let bits = Self { origin: Known(bits as u64), ..self };
        self.with(bits, u64::shl, |builder, a, b| builder.ins().ishl(a, b))
    }
}

impl Shr<usize> for Staged<'_, '_, u64> {
    type Output = Self;

    fn shr(self, bits: usize) -> Self {
        let bits = Self { origin: Known(bits as u64), ..self };
        self.with(bits, u64::shr, |builder, a, b| builder.ins().ushr(a, b))
    }
}

impl BitAnd for Staged<'_, '_, bool> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        match (self.origin, other.origin) {
            (Known(false), _) | (_, Known(true)) => self,
            (Known(true), _) | (_, Known(false)) => other,
            _ => self.with(other, bool::bitand, |builder, a, b| builder.ins().band(a, b)),
        }
    }
}

impl BitOr for Staged<'_, '_, bool> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        match (self.origin, other.origin) {
            (Known(true), _) | (_, Known(false)) => self,
            (Known(false), _) | (_, Known(true)) => other,
            _ => self.with(other, bool::bitor, |builder, a, b| builder.ins().bor(a, b)),
        }
    }
}

impl Not for Staged<'_, '_, bool> {
    type Output = Self;

    fn not(self) -> Self {
        use cranelift_codegen::ir::InstructionData::{FloatCompare, IntCompare};
        use cranelift_codegen::ir::condcodes::CondCode;
        let value = match self.origin {
            Known(truth) => return Self { origin: Known(!truth), ..self },
            Computed(value) => value,
        };
        let mut builder = self.builder.borrow_mut();
        let graph = &builder.func.dfg;
        // The opposite comparison can be fused with a branch.
        let opposite = match graph.value_def(value).inst().map(|inst| graph.insts[inst]) {
            Some(IntCompare { cond, args: [a, b], .. }) => {
                builder.ins().icmp(cond.complement(), a, b)
            }
            Some(FloatCompare { cond, args: [a, b], .. }) if cfg!(target_arch = "x86_64") => {
                builder.ins().fcmp(cond.complement(), a, b)
            }
            _ => {
                let one = true.write(&mut builder);
                builder.ins().bxor(value, one)
            }
        };
        Self { origin: Computed(opposite), ..self }
    }
}
