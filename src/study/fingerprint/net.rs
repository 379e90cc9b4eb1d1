//! The hash of all that the figures of a net depend on.

use super::digest::{Record, list, real, reals, term, text};
use crate::net::delay_form::WrittenDelay;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::measure::{Operand, Sojourn, SojournFigure, Statistic};
use crate::net::model::{Arc, ArcKind, Model, RaceTerms, Transition, VaryingCount, WeightedArc};
use crate::net::timing::Timing;
use crate::net::{Delay, DropPolicy, Memory};

pub fn digest(model: &Model) -> u64 {
    // Each transition has its delay's hash, so it does not matter which of them share an entry.
    let timings = Vec::from_iter(model.timings.iter().map(timing));
    let places = model.place_names.iter().zip(&model.tokens);
    let transitions = (0..).zip(model.transition_names.iter());
    let measures =
        model.measures.iter().map(|x| list([text(&x.name), expr(&x.formula, statistic)]));
    Record::default()
        .field("firing", text(model.firing.name()))
        .items("places", places.map(|(name, &tokens)| list([text(name), tokens])))
        .items("transitions", transitions.map(|(t, name)| transition(model, t, name, &timings)))
        .optional("stop", model.stop.as_ref().map(marking))
        .items("measures", measures)
        .flag("measures all", model.measures_all)
        .finish()
}

fn transition(model: &Model, t: u32, name: &str, timings: &[u64]) -> u64 {
    let Transition { timing, servers, priority, weight, guard, risk: _, race: _ } =
        model.transition(t);
    let RaceTerms { memory, drop, first, stops_after } = model.transition(t).race();
    let plain = |arc: &Arc| list([arc.place.into(), arc.count.into()]);
    let weighted = |arc: &WeightedArc| list([arc.place.into(), arc.count.into(), real(arc.weight)]);
    Record::default()
        .field("name", text(name))
        .field("delay", timings[*timing as usize])
        .field("servers", (*servers).into())
        .field("priority", i64::from(*priority).cast_unsigned())
        .field("weight", marking(weight))
        .optional("guard", guard.as_deref().map(marking))
        .optional("memory", (memory != Memory::Enabling).then(|| text(memory.name())))
        .optional("drop", (drop != DropPolicy::Newest).then(|| text(drop.name())))
        .optional("first", first.map(real))
        .optional("stop after", stops_after)
        .items("in", model.inputs[t].iter().map(weighted))
        .items("inhibit", model.inhibitors[t].iter().map(plain))
        .items("out", model.outputs[t].iter().map(plain))
        .items("branch", model.branches[t].iter().map(weighted))
        .items("counts", model.varying[t].iter().map(varying_count))
        .finish()
}

fn varying_count(VaryingCount { kind, place, position, count }: &VaryingCount) -> u64 {
    let clause = match kind {
        ArcKind::Input => "in",
        ArcKind::Inhibitor => "inhibit",
        ArcKind::Output => "out",
        ArcKind::Branch => "branch",
    };
    term(clause, [(*place).into(), (*position).into(), marking(count)])
}

fn timing(timing: &Timing) -> u64 {
    match timing {
        Timing::Fixed(fixed) => delay(fixed),
        Timing::Varying { form, arguments } => {
            let parameters = list(form.parameters.iter().map(|name| text(name)));
            term("varying", [text(form.name), parameters, list(arguments.iter().map(marking))])
        }
    }
}

fn delay(distribution: &Delay) -> u64 {
    match distribution.written() {
        WrittenDelay::Simple(form, values) => term(form.name, reals(&values)),
        WrittenDelay::Table(form, rows) => {
            term(form.name, rows.iter().flat_map(|&(value, weight)| [real(value), real(weight)]))
        }
        WrittenDelay::Mixture(parts) => {
            term("mixture", parts.iter().flat_map(|(part, weight)| [delay(part), real(*weight)]))
        }
        WrittenDelay::Modified { name, delay: part, value, .. } => {
            term(name, [delay(part), real(value)])
        }
    }
}

fn statistic(statistic: &Statistic) -> u64 {
    match statistic.written() {
        (name, Operand::Marking(x)) => term(name, [marking(x)]),
        (name, Operand::Transition(node) | Operand::Place(node)) => term(name, [node.into()]),
        (name, Operand::Sojourn(Sojourn { places, figure })) => {
            let times = term(name, places.iter().map(|&place| place.into()));
            match *figure {
                SojournFigure::Mean => times,
                SojournFigure::Quantile(level) => term("quantile", [times, real(level)]),
                SojournFigure::Share(op, length) => {
                    term("share", [term(binary(op), [times, real(length)])])
                }
            }
        }
    }
}

fn marking(x: &MarkingExpr) -> u64 {
    expr(x, |&place| term("#", [place.into()]))
}

fn expr<L>(x: &Expr<L>, leaf: fn(&L) -> u64) -> u64 {
    match x {
        Expr::Number(value) => term("number", [real(*value)]),
        Expr::Leaf(x) => leaf(x),
        Expr::Unary(op, x) => term(unary(*op), [expr(x, leaf)]),
        Expr::Binary(op, operands) => term(binary(*op), operands.iter().map(|x| expr(x, leaf))),
        Expr::If(operands) => term("if", operands.iter().map(|x| expr(x, leaf))),
        Expr::Time => term("time", []),
        Expr::Schedule(schedule) => {
            let steps =
                schedule.steps().iter().flat_map(|&(time, value)| [real(time), real(value)]);
            term("schedule", [list(steps), list(schedule.period().map(real))])
        }
        Expr::Lookup(..) => unreachable!("only a plan has these, and plans have no key"),
    }
}

fn unary(op: Unary) -> &'static str {
    match op {
        Unary::Negate => "-",
        Unary::Not => "!",
        Unary::Floor => "floor",
        Unary::Ceil => "ceil",
        Unary::Abs => "abs",
        Unary::Sqrt => "sqrt",
        Unary::Exp => "exp",
        Unary::Log => "log",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Tan => "tan",
        Unary::Asin => "asin",
        Unary::Acos => "acos",
        Unary::Atan => "atan",
        Unary::Factorial => "factorial",
    }
}

fn binary(op: Binary) -> &'static str {
    match op {
        Binary::Add => "+",
        Binary::Multiply => "*",
        Binary::Divide => "/",
        Binary::Remainder => "%",
        Binary::Power => "^",
        Binary::Less => "<",
        Binary::AtMost => "<=",
        Binary::Equal => "==",
        Binary::Unequal => "!=",
        Binary::AtLeast => ">=",
        Binary::Greater => ">",
        Binary::And => "&&",
        Binary::Or => "||",
        Binary::Min => "min",
        Binary::Max => "max",
        Binary::Binomial => "binomial",
    }
}
