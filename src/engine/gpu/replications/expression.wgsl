// The operations of expressions. A device need not keep a NaN, so a value is a number and a mark
// that is 0 unless it is undefined.

alias Value = vec2<f32>;

const HUGE = 1.0e37;

fn number(x: f32) -> Value { return Value(x, 0.0); }
fn holds(a: Value) -> bool { return a.x != 0.0 && a.y == 0.0; }
fn is_finite(a: Value) -> bool { return a.y == 0.0 && abs(a.x) < HUGE; }
fn marked(x: f32, a: Value, is_undefined: bool) -> Value { return Value(x, a.y + f32(is_undefined)); }

fn op_negate(a: Value) -> Value { return Value(0.0 - a.x, a.y); }
fn op_not(a: Value) -> Value { return Value(f32(a.x == 0.0), a.y); }
fn op_floor(a: Value) -> Value { return Value(floor(a.x), a.y); }
fn op_ceil(a: Value) -> Value { return Value(ceil(a.x), a.y); }
fn op_abs(a: Value) -> Value { return Value(abs(a.x), a.y); }
fn op_sqrt(a: Value) -> Value { return marked(near_whole(sqrt(abs(a.x))), a, a.x < 0.0); }
fn op_exp(a: Value) -> Value { return Value(exp(min(a.x, 86.0)), a.y); }
fn op_log(a: Value) -> Value { return marked(select(-HUGE, log(max(a.x, 1e-37)), a.x > 0.0), a, a.x < 0.0); }
fn op_sin(a: Value) -> Value { return Value(sin(a.x), a.y); }
fn op_cos(a: Value) -> Value { return Value(cos(a.x), a.y); }
fn op_tan(a: Value) -> Value { return Value(tan(a.x), a.y); }
fn op_asin(a: Value) -> Value { return marked(asin(clamp(a.x, -1.0, 1.0)), a, abs(a.x) > 1.0); }
fn op_acos(a: Value) -> Value { return marked(acos(clamp(a.x, -1.0, 1.0)), a, abs(a.x) > 1.0); }
fn op_atan(a: Value) -> Value { return Value(atan(a.x), a.y); }

fn op_add(a: Value, b: Value) -> Value { return a + b; }
fn op_multiply(a: Value, b: Value) -> Value { return Value(a.x * b.x, a.y + b.y); }
fn op_less(a: Value, b: Value) -> Value { return Value(f32(a.x < b.x), a.y + b.y); }
fn op_atmost(a: Value, b: Value) -> Value { return Value(f32(a.x <= b.x), a.y + b.y); }
fn op_equal(a: Value, b: Value) -> Value { return Value(f32(a.x == b.x), a.y + b.y); }
fn op_unequal(a: Value, b: Value) -> Value { return Value(f32(a.x != b.x), a.y + b.y); }
fn op_atleast(a: Value, b: Value) -> Value { return Value(f32(a.x >= b.x), a.y + b.y); }
fn op_greater(a: Value, b: Value) -> Value { return Value(f32(a.x > b.x), a.y + b.y); }
fn op_min(a: Value, b: Value) -> Value { return Value(min(a.x, b.x), a.y + b.y); }
fn op_max(a: Value, b: Value) -> Value { return Value(max(a.x, b.x), a.y + b.y); }

fn op_and(a: Value, b: Value) -> Value {
    return select(Value(1.0, a.y + b.y), Value(), all(a == Value()) || all(b == Value()));
}

fn op_or(a: Value, b: Value) -> Value {
    return select(Value(0.0, a.y + b.y), Value(1.0, 0.0), holds(a) || holds(b));
}

fn op_if(test: Value, yes: Value, no: Value) -> Value {
    return select(no, yes, test.x != 0.0) + Value(0.0, test.y);
}

// Roots and powers may be off in their last bits, which `floor` or `==` would show.
fn near_whole(x: f32) -> f32 {
    return select(x, round(x), abs(x - round(x)) < 2e-6 * min(abs(x), 1e4));
}

fn op_divide(a: Value, b: Value) -> Value {
    if b.x == 0.0 {
        return marked(sign(a.x) * HUGE, a + b, a.x == 0.0);
    }
    let quotient = a.x / b.x;
    return Value(select(quotient, round(quotient), round(quotient) * b.x == a.x), a.y + b.y);
}

fn op_remainder(a: Value, b: Value) -> Value {
    return marked(a.x - b.x * floor(op_divide(a, b).x), a + b, b.x == 0.0);
}

// By squaring, for an exponent below 64. It is exact where the products are.
fn whole_power(base: f32, exponent: u32) -> f32 {
    let x2 = min(base * base, 1e19);
    let x4 = min(x2 * x2, 1e19);
    let x8 = min(x4 * x4, 1e19);
    let x16 = min(x8 * x8, 1e19);
    let low = select(vec3(1.0), vec3(base, x2, x4), (vec3(exponent) & vec3(1u, 2u, 4u)) != vec3(0u));
    let high = select(vec3(1.0), vec3(x8, x16, x16 * x16), (vec3(exponent) & vec3(8u, 16u, 32u)) != vec3(0u));
    return low.x * low.y * low.z * high.x * high.y * high.z;
}

fn op_power(a: Value, b: Value) -> Value {
    let at_zero = select(select(HUGE, 0.0, b.x > 0.0), 1.0, b.x == 0.0);
    let bits = b.x * log2(abs(a.x));
    var size = select(near_whole(exp2(min(bits, 123.0))), at_zero, a.x == 0.0);
    if a.x != 0.0 && b.x >= 0.0 && b.x < 64.0 && fract(b.x) == 0.0 && abs(bits) < 60.0 {
        size = whole_power(abs(a.x), u32(b.x));
    }
    let is_odd = fract(b.x / 2.0) == 0.5;
    return marked(select(size, -size, a.x < 0.0 && is_odd), a + b, a.x < 0.0 && fract(b.x) != 0.0);
}

// An arc's count, which is a fault of transition `t` unless it is a whole number.
fn whole(a: Value, t: u32) -> u32 {
    if a.y != 0.0 || a.x < 0.0 || a.x > 2e9 || abs(a.x - round(a.x)) > 1e-5 {
        fail(BAD_VALUE, t);
    }
    return u32(round(a.x));
}

// A weight or a parameter, which is a fault of transition `t` unless it is finite and `is_fine`.
fn checked(a: Value, is_fine: bool, t: u32) -> f32 {
    if !is_fine || !is_finite(a) {
        fail(BAD_VALUE, t);
    }
    return a.x;
}
