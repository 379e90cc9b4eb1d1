//! The key that version 0.1.0 wrote into journals, which are still read.
//!
//! It hashes the `Debug` text that the types of that version had. That text is spelt out here, and
//! must never change. Only numbers, strings and other types of `std` are left to `Debug`.

use std::fmt::{Debug, Formatter, Result, from_fn};

use crate::api::{Simulation, Stopper};
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::measure::{Measure, Statistic};
use crate::net::model::{ArcKind, Model, RaceTerms, VaryingCount};
use crate::net::timing::Timing;
use crate::net::{Delay, Firing, Memory};
use crate::plan::Conflict;
use crate::plan::stream::Salt;

impl Simulation {
    /// What [`Self::fingerprint`] was in version 0.1.0.
    pub(in crate::study) fn legacy_fingerprint(&self) -> u64 {
        let model = &*self.net.model;
        let whole = salt((rare_parts(model), model.measures_all, options(self)));
        let names = model.place_names.iter().chain(model.transition_names.iter());
        let hash = names.map(Salt::of).fold(whole, Salt::and);
        let hash = model.tokens.iter().copied().fold(hash, Salt::with);
        model.transition_numbers().fold(hash, |hash, t| with_transition(hash, model, t)).bits()
    }
}

fn with_transition(mut hash: Salt, model: &Model, t: u32) -> Salt {
    let x = model.transition(t);
    let weight = x.weight.constant().map_or_else(|| salt(marking(&x.weight)).bits(), f64::to_bits);
    let words = [x.timing.into(), x.servers.into(), x.priority as u64, weight];
    hash = words.into_iter().fold(hash, Salt::with);
    if x.guard.is_some() || x.race.is_some() {
        hash = hash.and(salt((x.guard.as_deref().map(marking), x.race.as_deref().map(race_terms))));
    }
    for row in [&model.inputs[t], &model.branches[t]] {
        let words = row.iter().flat_map(|x| [x.place.into(), x.count.into(), x.weight.to_bits()]);
        hash = words.fold(hash.with(row.len() as u64), Salt::with);
    }
    for row in [&model.inhibitors[t], &model.outputs[t]] {
        let words = row.iter().flat_map(|x| [x.place, x.count].map(u64::from));
        hash = words.fold(hash.with(row.len() as u64), Salt::with);
    }
    hash
}

fn salt(value: impl Debug) -> Salt {
    Salt::of(&format!("{value:?}"))
}

/// A name without quotes.
fn bare(name: &'static str) -> impl Debug {
    from_fn(move |f| f.write_str(name))
}

fn list(items: impl Iterator<Item: Debug> + Clone) -> impl Debug {
    from_fn(move |f| f.debug_list().entries(items.clone()).finish())
}

/// `name { label: value, ... }`
fn record(f: &mut Formatter, name: &str, fields: &[(&str, &dyn Debug)]) -> Result {
    let mut record = f.debug_struct(name);
    for (label, value) in fields {
        record.field(label, value);
    }
    record.finish()
}

fn options(x: &Simulation) -> impl Debug {
    let stopper = bare(match x.stopper {
        // Each is the default of its time.
        Stopper::Chains | Stopper::Strict => "Strict",
        Stopper::LawCarson => "LawCarson",
    });
    let conflict = bare(match x.conflict {
        Conflict::Weighted => "Weighted",
        Conflict::Trials => "Trials",
        Conflict::Maximal => "Maximal",
    });
    let numbers =
        (x.until, x.replications, x.precision, x.confidence, stopper, x.seed, conflict, x.gpu);
    (numbers, &x.steady, &x.measures, &x.grid, &x.distributions, &x.quantiles)
}

fn rare_parts(model: &Model) -> impl Debug {
    let firing = bare(match model.firing {
        Firing::Hold => "Hold",
        Firing::Race => "Race",
    });
    let varying = from_fn(|f| {
        let ends = (0..model.varying.len() as u32).map(|row| model.varying.range(row).end);
        let items = list(model.varying.items().iter().map(varying_count));
        record(f, "Rows", &[("starts", &list([0].into_iter().chain(ends))), ("items", &items)])
    });
    let (timings, measures) =
        (model.timings.iter().map(timing), model.measures.iter().map(measure));
    (firing, list(timings), varying, model.stop.as_ref().map(marking), list(measures))
}

fn race_terms(x: &RaceTerms) -> impl Debug {
    let memory = bare(match x.memory {
        Memory::Enabling => "Enabling",
        Memory::Age => "Age",
        Memory::Resample => "Resample",
        Memory::Redraw => "Redraw",
    });
    from_fn(move |f| {
        let (first, stops_after) = (&x.first, &x.stops_after);
        record(
            f,
            "RaceTerms",
            &[("memory", &memory), ("first", first), ("stops_after", stops_after)],
        )
    })
}

fn varying_count(x: &VaryingCount) -> impl Debug {
    let kind = match x.kind {
        ArcKind::Input => "Input",
        ArcKind::Inhibitor => "Inhibitor",
        ArcKind::Output => "Output",
        ArcKind::Branch => "Branch",
    };
    from_fn(move |f| {
        write!(f, "VaryingCount {{ kind: {kind}, place: {}, ", x.place)?;
        write!(f, "position: {}, count: {:?} }}", x.position, marking(&x.count))
    })
}

fn timing(x: &Timing) -> impl Debug {
    from_fn(move |f| match x {
        Timing::Fixed(fixed) => write!(f, "Fixed({:?})", delay(fixed)),
        Timing::Varying { form, arguments } => {
            write!(f, "Varying {{ form: Form {{ name: {:?}, ", form.name)?;
            write!(f, "parameters: {:?}, positional: {} }}, ", form.parameters, form.positional)?;
            write!(f, "arguments: {:?} }}", list(arguments.iter().map(marking)))
        }
    })
}

fn delay(x: &Delay) -> impl Debug {
    from_fn(move |f| write_delay(f, x))
}

fn write_delay(f: &mut Formatter, x: &Delay) -> Result {
    match x {
        Delay::Constant(value) => write!(f, "Constant({value:?})"),
        Delay::Exponential { mean } => record(f, "Exponential", &[("mean", mean)]),
        Delay::Uniform { min, max } => record(f, "Uniform", &[("min", min), ("max", max)]),
        Delay::Geometric { p } => record(f, "Geometric", &[("p", p)]),
        Delay::Erlang { k, mean } => record(f, "Erlang", &[("k", k), ("mean", mean)]),
        Delay::Gamma { shape, scale } => record(f, "Gamma", &[("shape", shape), ("scale", scale)]),
        Delay::Weibull { shape, scale } => {
            record(f, "Weibull", &[("shape", shape), ("scale", scale)])
        }
        Delay::LogNormal { mu, sigma } => record(f, "LogNormal", &[("mu", mu), ("sigma", sigma)]),
        Delay::Normal { mean, sd } => record(f, "Normal", &[("mean", mean), ("sd", sd)]),
        Delay::Triangular { min, mode, max } => {
            record(f, "Triangular", &[("min", min), ("mode", mode), ("max", max)])
        }
        Delay::Pareto { shape, scale } => {
            record(f, "Pareto", &[("shape", shape), ("scale", scale)])
        }
        Delay::Cyclic { period, phase } => {
            record(f, "Cyclic", &[("period", period), ("phase", phase)])
        }
        Delay::Timetable { period, phase } => {
            record(f, "Timetable", &[("period", period), ("phase", phase)])
        }
        Delay::Beta { alpha, beta, scale } => {
            record(f, "Beta", &[("alpha", alpha), ("beta", beta), ("scale", scale)])
        }
        Delay::NoisyWeibull { shape, scale, scale_sd } => {
            record(f, "NoisyWeibull", &[("shape", shape), ("scale", scale), ("scale_sd", scale_sd)])
        }
        Delay::Discrete(outcomes) => write!(f, "Discrete({outcomes:?})"),
        Delay::Histogram(bins) => write!(f, "Histogram({bins:?})"),
        Delay::Mixture(parts) => {
            write!(f, "Mixture({:?})", list(parts.iter().map(|(x, weight)| (delay(x), weight))))
        }
        Delay::Shifted { delay: x, by } => {
            record(f, "Shifted", &[("delay", &delay(x)), ("by", by)])
        }
        Delay::Capped { delay: x, at } => record(f, "Capped", &[("delay", &delay(x)), ("at", at)]),
        #[allow(unreachable_patterns, reason = "what is added later is in no old journal")]
        newer => write!(f, "{newer:?}"),
    }
}

fn measure(x: &Measure) -> impl Debug {
    from_fn(move |f| {
        record(f, "Measure", &[("name", &x.name), ("formula", &expr(&x.formula, write_statistic))])
    })
}

fn write_statistic(f: &mut Formatter, statistic: &Statistic) -> Result {
    match statistic {
        Statistic::Mean(x) => write!(f, "Mean({:?})", marking(x)),
        Statistic::Final(x) => write!(f, "Final({:?})", marking(x)),
        Statistic::First(x) => write!(f, "First({:?})", marking(x)),
        Statistic::Ever(x) => write!(f, "Ever({:?})", marking(x)),
        Statistic::Count(transition) => write!(f, "Count({transition})"),
        Statistic::Throughput(transition) => write!(f, "Throughput({transition})"),
        Statistic::Busy(transition) => write!(f, "Busy({transition})"),
        Statistic::Wait(place) => write!(f, "Wait({place})"),
        _ => unreachable!("that version had no other statistic"),
        #[allow(unreachable_patterns, reason = "what is added later is in no old journal")]
        newer => write!(f, "{newer:?}"),
    }
}

type WriteLeaf<L> = fn(&mut Formatter, &L) -> Result;

fn marking(x: &MarkingExpr) -> impl Debug {
    expr(x, |f, place| write!(f, "{place}"))
}

fn expr<L>(x: &Expr<L>, leaf: WriteLeaf<L>) -> impl Debug {
    from_fn(move |f| write_expr(f, x, leaf))
}

fn write_expr<L>(f: &mut Formatter, x: &Expr<L>, leaf: WriteLeaf<L>) -> Result {
    let part = |x| expr(x, leaf);
    match x {
        Expr::Number(value) => write!(f, "Number({value:?})"),
        Expr::Leaf(x) => write!(f, "Leaf({:?})", from_fn(|f| leaf(f, x))),
        Expr::Unary(op, x) => write!(f, "Unary({}, {:?})", unary(*op), part(x)),
        Expr::Binary(op, x) => write!(f, "Binary({}, {:?})", binary(*op), x.each_ref().map(part)),
        Expr::If(x) => write!(f, "If({:?})", x.each_ref().map(part)),
        _ => unreachable!("that version could not read the clock"),
    }
}

fn unary(op: Unary) -> &'static str {
    match op {
        Unary::Negate => "Negate",
        Unary::Not => "Not",
        Unary::Floor => "Floor",
        Unary::Ceil => "Ceil",
        Unary::Abs => "Abs",
        Unary::Sqrt => "Sqrt",
        Unary::Exp => "Exp",
        Unary::Log => "Log",
        Unary::Sin => "Sin",
        Unary::Cos => "Cos",
        Unary::Tan => "Tan",
        Unary::Asin => "Asin",
        Unary::Acos => "Acos",
        Unary::Atan => "Atan",
        Unary::Factorial => "Factorial",
    }
}

fn binary(op: Binary) -> &'static str {
    match op {
        Binary::Add => "Add",
        Binary::Multiply => "Multiply",
        Binary::Divide => "Divide",
        Binary::Remainder => "Remainder",
        Binary::Power => "Power",
        Binary::Less => "Less",
        Binary::AtMost => "AtMost",
        Binary::Equal => "Equal",
        Binary::Unequal => "Unequal",
        Binary::AtLeast => "AtLeast",
        Binary::Greater => "Greater",
        Binary::And => "And",
        Binary::Or => "Or",
        Binary::Min => "Min",
        Binary::Max => "Max",
        Binary::Binomial => "Binomial",
    }
}
