// Delays from the words of a stream. They are drawn in 32-bit floats, and then counted in ticks
// of 64 bits, so that the clock loses nothing however long the run.

// A draw that is rejected this often is too rare to matter.
const TRIES = 40u;

fn next_word(t: u32, salt: Wide) -> Wide {
    let n = s.timers[t].drawn;
    s.timers[t].drawn = add(n, Wide(1u, 0u));
    return random_word(s.key, salt, n);
}

// Uniform, above 0 and up to 1.
fn chance(word: Wide) -> f32 {
    return (float(word) + 0.5) * 5.421010862427522e-20;
}

// A device's logarithm is coarse near 1, where the shortest delays come from.
fn unit_exponential(word: Wide) -> f32 {
    let z = chance(word) / (2.0 - chance(word));
    let y = z * z;
    let series = 2.0 + y * (2.0 / 3.0 + y * (0.4 + y * (2.0 / 7.0 + y * (2.0 / 9.0 + y * (2.0 / 11.0)))));
    return select(-log(chance(~word)), z * series, word.y < 0x80000000u);
}

fn unit_normal(word: Wide) -> f32 {
    let angle = (f32(word.x) / 4294967296.0 - 0.5) * 6.283185307179586;
    return sqrt(2.0 * unit_exponential(Wide(0x80000000u, word.y))) * cos(angle);
}

// The nearest tick, and one at least.
fn ticks(length: f32) -> Wide {
    let count = max(round(min(length, 9.0e18 / TICKS) * TICKS), 1.0);
    let high = floor(count / 4294967296.0);
    return Wide(u32(count - high * 4294967296.0), u32(high));
}

// A length that is a decimal of six digits but for rounding is that decimal, so that it can tie.
fn draw_constant(word: Wide, length: f32) -> Wide {
    let count = float(ticks(length));
    var unit = Wide(1u, 0u);
    for (var digit = 0u; digit < 13u && count >= 1e6 * float(unit); digit++) {
        unit = multiply(unit, Wide(10u, 0u));
    }
    let decimal = multiply(unit, Wide(u32(round(count / float(unit))), 0u));
    let nearest = select(ticks(length), decimal, abs(float(decimal) - count) < 4e-7 * count);
    return select(nearest, Wide(), length == 0.0);
}

fn draw_exponential(word: Wide, mean: f32) -> Wide {
    return ticks(mean * unit_exponential(word));
}

fn draw_uniform(word: Wide, low: f32, high: f32) -> Wide {
    return select(ticks(low + (high - low) * chance(word)), Wide(), high == 0.0);
}

fn draw_weibull(word: Wide, shape: f32, scale: f32) -> Wide {
    return ticks(scale * exp(min(log(unit_exponential(word)) / shape, 60.0)));
}

fn draw_lognormal(word: Wide, mu: f32, sigma: f32) -> Wide {
    return ticks(exp(min(mu + sigma * unit_normal(word), 80.0)));
}

fn draw_pareto(word: Wide, shape: f32, scale: f32) -> Wide {
    return ticks(scale * exp(min(unit_exponential(word) / shape, 60.0)));
}

fn draw_triangular(word: Wide, low: f32, mode: f32, high: f32) -> Wide {
    let width = high - low;
    let rising = low + sqrt(chance(word) * width * (mode - low));
    let falling = high - sqrt(chance(~word) * width * (high - mode));
    return select(ticks(select(falling, rising, chance(word) * width < mode - low)), Wide(), high == 0.0);
}

// The mean is not negative, so half of the tries succeed.
fn draw_normal(word: Wide, mean: f32, sd: f32) -> Wide {
    var length = -1.0;
    for (var n = 0u; n < TRIES && length < 0.0; n++) {
        length = mean + sd * unit_normal(absorb(word, Wide(n, 0u)));
    }
    return ticks(length);
}

// After Marsaglia and Tsang.
fn draw_gamma(word: Wide, shape: f32, scale: f32) -> Wide {
    let d = shape + f32(shape < 1.0) - 1.0 / 3.0;
    var cube = 1.0;
    var is_taken = false;
    for (var n = 0u; n < TRIES && !is_taken; n++) {
        let x = unit_normal(absorb(word, Wide(n, 0u)));
        let root = 1.0 + x / sqrt(9.0 * d);
        cube = root * root * root;
        let bound = 0.5 * x * x + d * (1.0 - cube + log(max(cube, 1e-30)));
        is_taken = root > 0.0 && -unit_exponential(absorb(word, Wide(n, 1u))) < bound;
    }
    return ticks(scale * d * cube * select(1.0, exp(-unit_exponential(word) / shape), shape < 1.0));
}

// An exponential of this mean, rounded up to whole units.
fn draw_geometric(word: Wide, mean: f32, unit: Wide) -> Wide {
    return multiply(unit, Wide(u32(mean * unit_exponential(word)) + 1u, 0u));
}

fn draw_cyclic(period: Wide, phase: Wide) -> Wide {
    let time = add(s.now, minus(period, phase));
    var rest = Wide();
    for (var bit = 64u; bit > 0u; bit--) {
        rest = left(rest, 1u) | (right(time, bit - 1u) & Wide(1u, 0u));
        rest = select(minus(rest, period), rest, less(rest, period));
    }
    return minus(period, rest);
}
