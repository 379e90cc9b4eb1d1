//! WGSL for the values of a net: numbers, expressions and delays. No name of the net gets into it.

use std::fmt::Write;

use crate::net::Delay;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::timing::Timing;
use crate::plan::Plan;
use crate::plan::clock::short;
use crate::plan::sampler::Sampler;

const MOST_OUTCOMES: usize = 64;
/// The operations of all expressions together. A driver takes long over more.
const MOST_OPERATIONS: usize = 20_000;
/// The most turns of a loop in delay.wgsl.
const TURNS_OF_A_DRAW: u32 = 65;

/// Writes the functions of a shader for one net.
pub(super) struct ShaderWriter<'a> {
    pub plan: &'a Plan,
    /// The functions so far.
    pub text: String,
    operations: usize,
    /// The most turns of loops that one step makes.
    pub turns: u32,
}

pub(super) fn wide(value: u64) -> String {
    format!("Wide({}u, {}u)", value as u32, value >> 32)
}

pub(super) fn float(value: f64) -> String {
    format!("{:e}f", value.clamp(-1e37, 1e37) as f32)
}

/// The tokens of a place as they are now.
pub(super) fn tokens(place: u32) -> String {
    format!("s.accounts[{place}].level")
}

/// The value of the first of `steps` whose last word is not below `word`.
pub(super) fn look_up(word: &str, steps: impl DoubleEndedIterator<Item = (u64, String)>) -> String {
    let choose = |(_, later): (u64, String), (last, own): (u64, String)| {
        (last, format!("select({own}, {later}, less({}, {word}))", wide(last)))
    };
    steps.rev().reduce(choose).map(|step| step.1).unwrap_or_default()
}

impl<'a> ShaderWriter<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, text: String::new(), operations: 0, turns: 1 }
    }

    /// Writes a function for an expression, and returns the call, which is a `Value`.
    pub fn expression<L>(
        &mut self,
        expr: &Expr<L>,
        leaf: &impl Fn(&L) -> String,
    ) -> Result<String, String> {
        let mut body = String::new();
        let result = self.operation(expr, leaf, &mut body)?;
        if body.is_empty() {
            return Ok(result);
        }
        let name = format!("expression_{}()", self.operations);
        let _ = writeln!(self.text, "fn {name} -> Value {{\n{body}return {result};\n}}");
        Ok(name)
    }

    /// The same for one of the marking, which `tokens` gives.
    pub fn marking(
        &mut self,
        expr: &MarkingExpr,
        tokens: fn(u32) -> String,
    ) -> Result<String, String> {
        self.expression(expr, &|&place| format!("number(f32({}))", tokens(place)))
    }

    fn operation<L>(
        &mut self,
        expr: &Expr<L>,
        leaf: &impl Fn(&L) -> String,
        body: &mut String,
    ) -> Result<String, String> {
        let (name, operands): (String, &[Expr<L>]) = match expr {
            Expr::Number(x) if x.is_nan() => return Ok("Value(0.0, 1.0)".into()),
            Expr::Number(x) if *x != 0.0 && x.abs() < 1e-30 => {
                return Err(format!("has the number {x:e}, which is too small for 32 bits"));
            }
            Expr::Number(x) => return Ok(format!("number({})", float(*x))),
            Expr::Leaf(x) => return Ok(leaf(x)),
            Expr::Unary(Unary::Factorial, _) => return Err("uses `factorial`".into()),
            Expr::Binary(Binary::Binomial, x) => {
                let [Expr::Leaf(tokens), Expr::Number(count @ (1.0 | 2.0 | 3.0))] = &**x else {
                    return Err("uses `binomial` of anything but a place and 1, 2 or 3".into());
                };
                // The factors of a mass-action rate. With too few tokens, one of them is 0.
                let tokens = format!("{}.x", leaf(tokens));
                let factor = |i: u32| format!("max({tokens} - {i}.0, 0.0) / {}.0", i + 1);
                let factors = Vec::from_iter((0..*count as u32).map(factor));
                return Ok(format!("number({})", factors.join(" * ")));
            }
            Expr::Unary(op, x) => (format!("{op:?}"), std::slice::from_ref(x)),
            Expr::Binary(op, x) => (format!("{op:?}"), &x[..]),
            Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => {
                return Err("reads the clock".into());
            }
            Expr::If(x) => ("if".into(), &x[..]),
        };
        let operands: Result<Vec<_>, _> =
            operands.iter().map(|x| self.operation(x, leaf, body)).collect();
        let call = format!("op_{}({})", name.to_lowercase(), operands?.join(", "));
        self.operations += 1;
        if self.operations > MOST_OPERATIONS {
            return Err(format!("takes the expressions beyond {MOST_OPERATIONS} operations"));
        }
        let _ = writeln!(body, "let v{} = {call};", self.operations);
        Ok(format!("v{}", self.operations))
    }

    /// The next word of a transition's stream of delays.
    pub fn word(&self, t: u32) -> String {
        format!("next_word({t}u, {})", wide(self.plan.salts[t as usize].bits()))
    }

    /// Writes a function that draws a transition's delay up to so many times a step, and returns the call.
    pub fn delay(
        &mut self,
        t: u32,
        draws: u32,
        tokens: fn(u32) -> String,
    ) -> Result<String, String> {
        let (body, has_loop) = match self.plan.model.timing(t) {
            Timing::Fixed(delay) => self.fixed_delay(t, delay)?,
            Timing::Varying { form, arguments } => {
                let rules: &[&str] = match (form.name, form.parameters) {
                    ("constant", _) => &["a0.x >= 0.0"],
                    ("exponential", _) => &["a0.x > 0.0"],
                    ("uniform", _) => &["a0.x >= 0.0", "a1.x >= a0.x"],
                    ("weibull" | "gamma" | "pareto", [_, _]) => &["a0.x > 0.0", "a1.x > 0.0"],
                    ("lognormal", _) => &["true", "a1.x >= 0.0"],
                    ("triangular", _) => &["a0.x >= 0.0", "a1.x >= a0.x", "a2.x >= a1.x"],
                    (name, _) => {
                        return Err(format!("has a `{name}` delay that reads the marking"));
                    }
                };
                let (mut body, mut values) = (String::new(), Vec::new());
                for (at, (argument, rule)) in arguments.iter().zip(rules).enumerate() {
                    let _ = writeln!(body, "let a{at} = {};", self.marking(argument, tokens)?);
                    let inverse = if form.parameters == ["rate"] { "1.0 / " } else { "" };
                    values.push(format!("{inverse}checked(a{at}, {rule}, {t}u)"));
                }
                let call = format!("{body}return draw_{}(word, {});", form.name, values.join(", "));
                (call, matches!(form.name, "constant" | "gamma"))
            }
        };
        self.turns += draws * u32::from(has_loop) * TURNS_OF_A_DRAW;
        let _ = writeln!(
            self.text,
            "fn delay_{t}() -> Wide {{\nlet word = {};\n{body}\n}}",
            self.word(t)
        );
        Ok(format!("delay_{t}()"))
    }

    /// The statement that returns the delay, and whether it has a loop.
    fn fixed_delay(&self, t: u32, delay: &Delay) -> Result<(String, bool), String> {
        let draw = |name: &str, parameters: &[f64]| {
            format!(
                "draw_{name}(word, {})",
                Vec::from_iter(parameters.iter().map(|&x| float(x))).join(", ")
            )
        };
        let sampler = self.plan.sampler(t).expect("the delay is fixed");
        let value = match (delay, sampler) {
            (&Delay::Exponential { mean }, _) => draw("exponential", &[mean]),
            (&Delay::Uniform { min, max }, _) => draw("uniform", &[min, max]),
            (&Delay::Weibull { shape, scale }, _) => draw("weibull", &[shape, scale]),
            (&Delay::LogNormal { mu, sigma }, _) => draw("lognormal", &[mu, sigma]),
            (&Delay::Pareto { shape, scale }, _) => draw("pareto", &[shape, scale]),
            (&Delay::Triangular { min, mode, max }, _) => draw("triangular", &[min, mode, max]),
            (&Delay::Normal { mean: mean @ 0.0.., sd }, _) => draw("normal", &[mean, sd]),
            (&Delay::Gamma { shape: shape @ ..=1e3, scale }, _) => draw("gamma", &[shape, scale]),
            (&Delay::Erlang { k: k @ ..=1000, mean }, _) => {
                draw("gamma", &[k.into(), mean / f64::from(k)])
            }
            (_, &Sampler::Geometric { mean: mean @ ..=1e7, unit }) => {
                format!("draw_geometric(word, {}, {})", float(mean), wide(short(unit)))
            }
            (_, &Sampler::Cyclic { period, phase }) => {
                format!("draw_cyclic({}, {})", wide(short(period)), wide(short(phase)))
            }
            (Delay::Constant(_) | Delay::Discrete(_), _) => {
                let steps =
                    sampler.steps(MOST_OUTCOMES).filter(|steps| steps.len() <= MOST_OUTCOMES);
                let steps = steps
                    .ok_or(format!("has a `discrete` delay of more than {MOST_OUTCOMES} values"))?;
                look_up("word", steps.into_iter().map(|(last, length)| (last, wide(length))))
            }
            _ => return Err(format!("has {}", unsupported(delay))),
        };
        let has_loop = matches!(
            sampler,
            Sampler::Normal { .. } | Sampler::Gamma { .. } | Sampler::Cyclic { .. }
        );
        Ok((format!("return {value};"), has_loop))
    }
}

/// Names a fixed delay that the device cannot draw.
fn unsupported(delay: &Delay) -> &'static str {
    match delay {
        Delay::Normal { .. } => "a `normal` delay with a negative mean",
        Delay::Gamma { .. } | Delay::Erlang { .. } => {
            "a `gamma` or `erlang` delay of a shape above 1000"
        }
        Delay::Geometric { .. } => "a `geometric` delay with p below 1e-7",
        Delay::Timetable { .. } => "a `timetable` delay",
        Delay::Beta { .. } => "a `beta` delay",
        Delay::NoisyWeibull { .. } => "a `weibull` delay with `scale_sd`",
        Delay::Histogram(_) => "a `histogram` delay",
        Delay::Mixture(_) | Delay::Shifted { .. } | Delay::Capped { .. } => {
            "a delay that is a `mixture`, `shifted` or `capped`"
        }
        _ => "a delay of this distribution",
    }
}
