//! The delay of a general transition, which GreatSPN gives as a density in `x`.

use super::expression::DENSITY_VARIABLE;
use crate::format::dialect::{Function, fill, translate_call, translate_calls};
use crate::format::import::Import;
use crate::net::Delay;
use crate::net::error::Problem;
use crate::net::expr::Binary;
use crate::net::formula::{Argument, Term, TermKind};
use crate::net::timing::Timing;

const NAMED: &[Function] = &[
    ("I", 1, "constant(_0)"),
    ("Uniform", 2, "uniform(_0, _1)"),
    ("Triangular", 2, "triangular(min = _0, mode = (_0 + _1) / 2, max = _1)"),
    ("Erlang", 2, "erlang(k = _1, mean = _1 / _0)"),
    ("Pareto", 2, "pareto(scale = _0, shape = _1)"),
    ("TruncatedExp", 2, "capped(exponential(rate = _0), at = _1)"),
];
const INTERVAL: &[Function] = &[("R", 2, r#"_0 <= "x'" && "x'" <= _1"#)];
/// Any other density is tabulated, in bins that grow by this factor, between these ends.
const GROWTH: f64 = 1.01;
const RANGE: (f64, f64) = (1e-12, 1e12);
/// Bins at either end are dropped while they hold less than this share together.
const NEGLIGIBLE: f64 = 1e-10;

/// Whether a term is a function of `x`. It also collects the ends of its intervals.
fn has_x(term: &mut Term, ends: &mut Vec<Term>) -> bool {
    let mut found = match &term.kind {
        TermKind::Name(name) => name.name == DENSITY_VARIABLE,
        TermKind::Call(name, arguments) if name == "R" => {
            ends.extend(arguments.iter().filter_map(|x| {
                if let Argument::Plain(end) = x { Some(end.clone()) } else { None }
            }));
            true
        }
        _ => false,
    };
    let mut visit = |part: &mut Term| {
        found |= has_x(part, ends);
        Ok(())
    };
    term.for_each_part(&mut visit).expect("the visit does not fail");
    found
}

/// A product as its factor that is a named distribution or an interval, and the rest.
fn factor_out(term: &Term) -> Result<Option<(Term, Term)>, Problem> {
    const FLAT: &[Function] = &[("R", 2, "uniform(_0, _1)")];
    if let Some(named) = translate_call(term, NAMED)? {
        return Ok(Some((named, fill(term.at, "1", &[]))));
    }
    if let Some(flat) = translate_call(term, FLAT)? {
        return Ok(translate_call(term, &[("R", 2, "_1 - _0")])?.map(|width| (flat, width)));
    }
    let TermKind::Binary(op @ (Binary::Multiply | Binary::Divide), parts) = &term.kind else {
        return Ok(None);
    };
    let (template, sides) = if *op == Binary::Multiply { ("_0 * _1", 2) } else { ("_0 / _1", 1) };
    for side in 0..sides {
        let mut other = parts[1 - side].clone();
        if !has_x(&mut other, &mut Vec::new())
            && let Some((named, factor)) = factor_out(&parts[side])?
        {
            return Ok(Some((named, fill(term.at, template, &[factor, other]))));
        }
    }
    Ok(None)
}

impl Import<'_> {
    pub(super) fn greatspn_general(&mut self, name: &str, density: &Term) -> Result<(), Problem> {
        if let Some(named) = translate_call(density, NAMED)? {
            self.parts.timing = Some(self.scope().timing(&named)?);
            return Ok(());
        }
        let terms = match &density.kind {
            TermKind::Chain(Binary::Add, terms) => terms.clone(),
            _ => vec![density.clone()],
        };
        let (mut parts, mut others) = (Vec::new(), Vec::new());
        for term in terms {
            let Some((named, factor)) = factor_out(&term)? else {
                others.push(term);
                continue;
            };
            let Timing::Fixed(delay) = self.scope().timing(&named)? else {
                return Err(Problem::new("a part of a density cannot read the marking"));
            };
            parts.push((delay, self.scope().number(&factor)?));
        }
        let (mut rest, mut ends) = (
            Term { at: density.at, kind: TermKind::Chain(Binary::Add, others.clone()) },
            Vec::new(),
        );
        if parts.is_empty() && !has_x(&mut rest, &mut Vec::new()) {
            self.remark(name, "a general transition with a plain number, or with no delay, is read as deterministic");
            let length = self.scope().marking(density)?;
            return self.timing("constant", &["value"], vec![length]);
        }
        if !others.is_empty() {
            has_x(&mut rest, &mut ends);
            translate_calls(&mut rest, INTERVAL)?;
            // Tabulating takes milliseconds, and the bindings of a transition mostly share a density.
            let key = format!("{rest:?}");
            if self.last_density.as_ref().is_none_or(|(known, _)| *known != key) {
                self.last_density = Some((key, self.tabulate(&rest, &ends)?));
            }
            parts.extend(self.last_density.iter().map(|(_, tabulated)| tabulated.clone()));
        }
        if (parts.iter().map(|part| part.1).sum::<f64>() - 1.0).abs() > 1e-3 {
            self.remark(name, "the density does not integrate to 1, and is scaled so that it does");
        }
        self.delay(Delay::Mixture(parts))
    }

    /// A histogram of a density, and its integral.
    fn tabulate(&self, density: &Term, ends: &[Term]) -> Result<(Delay, f64), Problem> {
        let mut edges: Vec<f64> =
            ends.iter().map(|end| self.scope().number(end)).collect::<Result<_, _>>()?;
        edges.retain(|&edge| edge > 0.0 && edge < RANGE.1);
        edges.extend(
            std::iter::successors(Some(RANGE.0), |edge| Some(edge * GROWTH))
                .take_while(|&edge| edge < RANGE.1),
        );
        edges.push(0.0);
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let mut bins = vec![(0.0, 0.0)];
        for bin in edges.windows(2) {
            // Gauss's two-point rule, which never samples a jump at an edge.
            let (middle, half) = (bin[0].midpoint(bin[1]), (bin[1] - bin[0]) / 2.0);
            let at = |side: f64| {
                self.scope().number_with(
                    density,
                    DENSITY_VARIABLE,
                    middle + side * half / 3f64.sqrt(),
                )
            };
            // Far out, a power times an exponential comes to infinity times 0.
            bins.push((
                bin[1],
                Some(half * (at(-1.0)? + at(1.0)?)).filter(|mass| !mass.is_nan()).unwrap_or(0.0),
            ));
        }
        let total: f64 = bins.iter().map(|bin| bin.1).sum();
        let tail: f64 = bins[bins.len() - 100..].iter().map(|bin| bin.1).sum();
        if !total.is_normal()
            || tail > 1e-6 * total
            || bins.iter().any(|bin| bin.1 < -1e-6 * total.abs())
        {
            return Err(Problem::new(
                "its delay is no density: it is negative somewhere, or has no finite integral above 0",
            ));
        }
        let matters = |sum: &mut f64, bin: &(f64, f64)| {
            *sum += bin.1;
            Some(*sum > NEGLIGIBLE * total)
        };
        let first = bins.iter().scan(0.0, matters).position(|yes| yes).unwrap_or(1) - 1;
        let last =
            bins.len() - bins.iter().rev().scan(0.0, matters).position(|yes| yes).unwrap_or(0);
        bins[first].1 = 0.0;
        Ok((
            Delay::Histogram(
                bins[first..last].iter().map(|&(edge, mass)| (edge, mass.max(0.0))).collect(),
            ),
            total,
        ))
    }
}
