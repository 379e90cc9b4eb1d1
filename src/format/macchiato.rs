//! Macchiato's `.mpn` files.

use hashbrown::HashSet;

use super::import::{Import, compare, number, unsupported};
use super::reader::{Reader, Refusal};
use super::text::{Line, lines};
use crate::net::draft::{ArcKind, Draft};
use crate::net::error::Problem;
use crate::net::expr::Binary::{Add, And, AtLeast, AtMost, Divide, Equal, Greater, Less, Multiply};
use crate::net::expr::{Expr, MarkingExpr, Unary};
use crate::net::math::gamma;
use crate::net::{Delay, Memory};

const KINDS: [&str; 8] =
    ["instant", "delay", "rate", "uniform", "weibull", "lognorm", "beta", "cyclic"];

fn is_transition(line: &Line<'_>) -> bool {
    line.words[0].split(':').nth(1).is_some_and(|kind| KINDS.contains(&kind))
}

pub(super) fn is_macchiato(text: &str) -> bool {
    // The format has no mark of its own, and no other has such a line near its start.
    lines(text, Some('#')).take(5000).any(|line| line.words == ["Places"] || is_transition(&line))
}

/// The tokens that transitions must leave a place with.
#[derive(Clone, Copy, Default)]
struct Bounds {
    min: Option<f64>,
    max: Option<f64>,
}

/// The words of a transition's line after its first.
#[derive(Default)]
struct Clauses {
    inputs: Vec<(u32, f64)>,
    inhibitors: Vec<(u32, f64)>,
    /// Place conditionals, which speed the transition up.
    factors: Vec<(u32, f64)>,
    outputs: Vec<(u32, f64)>,
    resets: Vec<u32>,
    vote: Option<f64>,
    max: Option<f64>,
}

pub(super) fn read(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    let all: Vec<Line<'_>> = lines(text, Some('#')).collect();
    // A fragment has no settings and no lines that start its sections.
    let (settings, nodes) = all
        .iter()
        .position(|line| line.words == ["Places"])
        .map_or((&all[..0], &all[..]), |at| (&all[..at], &all[at + 1..]));
    let (places, transitions) = match nodes.iter().position(|line| line.words == ["Transitions"]) {
        Some(at) => (&nodes[..at], &nodes[at + 1..]),
        None => nodes.split_at(nodes.iter().position(is_transition).unwrap_or(nodes.len())),
    };
    let setting = |key: &str| {
        settings
            .iter()
            .find(|line| line.words[0] == key)
            .and_then(|line| Some((line.at, *line.words.get(1)?)))
    };
    if let Some((at, mode)) = setting("runMode").filter(|(_, mode)| *mode != "schedule") {
        return Err(
            unsupported(at, format!("the run mode is `{mode}` rather than `schedule`")).into()
        );
    }
    let mut import = Import::new(reader, setting("name").map(|(_, name)| name));
    if let Some((_, time)) = setting("maxClock") {
        import.draft.notice(format!(
            "Macchiato's run limits are not applied; for its `maxClock`, give `--until {time}`"
        ));
    }
    let bounds: Vec<Bounds> =
        places.iter().map(|line| read_place(line, &mut import)).collect::<Result<_, _>>()?;
    import.settle(true)?;
    for line in transitions {
        let mut head = line.words[0].split(':');
        let (name, kind) = (head.next().unwrap_or_default(), head.next().unwrap_or_default());
        let clauses = read_clauses(line, &import)
            .map_err(|problem| problem.within("transition", name).or_at(line.at))?;
        // A conditional of weight 0 makes the transition instant while its place is marked.
        let marked = clauses
            .factors
            .iter()
            .filter(|arc| arc.1 == 0.0)
            .map(|arc| compare(arc.0, Greater, Expr::Number(0.0)));
        let hurried = Expr::join(crate::net::expr::Binary::Or, marked.collect())
            .filter(|_| kind != "instant");
        import.transition(line.at, name, |import| {
            add_arcs(&clauses, &bounds, import)?;
            hurried
                .iter()
                .for_each(|hurried| import.parts.guard(Expr::unary(Unary::Not, hurried.clone())));
            add_timing(
                kind,
                &head.map(|text| number(line.at, text)).collect::<Result<Vec<_>, _>>()?,
                &clauses.factors,
                import,
            )
        })?;
        if let Some(hurried) = hurried {
            let twin = format!("{name} (instant)");
            import.remark(
                &twin,
                "it is added for the firings that a conditional of weight 0 makes instant",
            );
            import.transition(line.at, &twin, |import| {
                import.parts.guard(hurried);
                add_arcs(&clauses, &bounds, import)
                    .and_then(|()| import.delay(Delay::Constant(0.0)))
            })?;
        }
    }
    Ok(import.finish())
}

fn read_place(line: &Line<'_>, import: &mut Import<'_>) -> Result<Bounds, Problem> {
    let (name, options) = (line.words[0], &line.words[1..]);
    let count = options.first().filter(|word| !word.contains(':'));
    let tokens = count
        .map_or(Ok(0.0), |word| number(line.at, word))
        .map_err(|problem| problem.within("place", name))?;
    let (place, mut bounds) = (import.place(line.at, name, tokens)?, Bounds::default());
    for option in &options[usize::from(count.is_some())..] {
        let value = |text: &str| (text != "_").then(|| number(line.at, text)).transpose();
        match option.split(':').collect::<Vec<_>>()[..] {
            ["MIN", min] => bounds.min = value(min)?,
            ["MAX", max] => bounds.max = value(max)?,
            ["GROUP", _] => {}
            ["LIMITS", low, high] => {
                for (op, limit) in [(Less, value(low)?), (Greater, value(high)?)] {
                    let left = limit.map(|limit| {
                        import.draft.stop_when(compare(place, op, Expr::Number(limit)))
                    });
                    left.transpose().map_err(|problem| problem.or_at(line.at))?;
                }
            }
            _ => {
                return Err(Problem::at(
                    line.at,
                    format!(
                        "place `{name}`: expected `MIN:n`, `MAX:n`, `LIMITS:low:high` or `GROUP:n`, found `{option}`"
                    ),
                ));
            }
        }
    }
    Ok(bounds)
}

fn read_clauses(line: &Line<'_>, import: &Import<'_>) -> Result<Clauses, Problem> {
    let (mut clauses, mut key) = (Clauses::default(), "");
    for &word in &line.words[1..] {
        let parts: Vec<&str> = word.split(':').collect();
        match key {
            _ if ["IN", "OUT", "VOTE", "RESET", "MAX", "GROUP"].contains(&word) => key = word,
            "VOTE" => clauses.vote = Some(number(line.at, word)?),
            "MAX" => clauses.max = Some(number(line.at, word)?),
            "GROUP" => {}
            "RESET" => {
                for name in parts {
                    let pattern =
                        glob::Pattern::new(name).ok().filter(|_| name.contains(['*', '?', '[']));
                    let places = (0..).zip(import.draft.model.place_names.iter());
                    let matched: Vec<u32> = pattern
                        .iter()
                        .flat_map(|x| places.clone().filter(|place| x.matches(place.1)))
                        .map(|x| x.0)
                        .collect();
                    clauses.resets.extend(if matched.is_empty() {
                        vec![import.scope().place_named(name)?]
                    } else {
                        matched
                    });
                }
            }
            "IN" | "OUT" => {
                let (arcs, weight) = match (&parts[1..], key) {
                    ([weight @ .., "inh"], "IN") => (&mut clauses.inhibitors, weight),
                    ([weight @ .., "pcn" | "pch"], "IN") => (&mut clauses.factors, weight),
                    (weight, "IN") => (&mut clauses.inputs, weight),
                    (weight, _) => (&mut clauses.outputs, weight),
                };
                let weight =
                    if weight.is_empty() { 1.0 } else { number(line.at, &weight.join(":"))? };
                arcs.push((import.scope().place_named(parts[0])?, weight));
            }
            _ => {
                return Err(Problem::new(format!(
                    "expected `IN`, `OUT`, `VOTE`, `RESET`, `MAX` or `GROUP`, found `{word}`"
                )));
            }
        }
    }
    clauses.resets.sort_unstable();
    clauses.resets.dedup();
    Ok(clauses)
}

fn add_arcs(clauses: &Clauses, bounds: &[Bounds], import: &mut Import<'_>) -> Result<(), Problem> {
    let has = |place: u32, count: f64| compare(place, AtLeast, Expr::Number(count));
    let times =
        |condition: MarkingExpr, count: f64| Expr::binary(Multiply, condition, Expr::Number(count));
    let voting = clauses.vote.is_some();
    let voters: HashSet<u32> = clauses.inputs.iter().filter(|_| voting).map(|arc| arc.0).collect();
    for &(place, count) in &clauses.inputs {
        if let Some(min) = bounds[place as usize].min.filter(|&min| min > 0.0) {
            let too_few = Expr::binary(
                And,
                has(place, count),
                compare(place, Less, Expr::Number(min + count)),
            );
            import.parts.guard(Expr::binary(Equal, too_few, Expr::Number(0.0)));
        }
        import.arc(
            ArcKind::Input,
            place,
            if voting { times(has(place, count), count) } else { Expr::Number(count) },
        )?;
    }
    if let Some(votes) = clauses.vote {
        let cast = Expr::join(
            Add,
            clauses.inputs.iter().map(|&(place, count)| has(place, count)).collect(),
        );
        import.parts.guard(Expr::binary(
            AtLeast,
            cast.unwrap_or(Expr::Number(0.0)),
            Expr::Number(votes),
        ));
    }
    for &(place, count) in &clauses.inhibitors {
        import.arc(ArcKind::Inhibitor, place, Expr::Number(count))?;
    }
    for &(place, count) in &clauses.outputs {
        if let Some(max) = bounds[place as usize].max {
            import.parts.guard(compare(place, AtMost, Expr::Number(max - count)));
        }
        // A vote gives nothing back to a voter that is short of tokens.
        let voter = voters.contains(&place);
        if clauses.resets.binary_search(&place).is_err() {
            import.arc(
                ArcKind::Output,
                place,
                if voter { times(has(place, count), count) } else { Expr::Number(count) },
            )?;
        }
    }
    for &place in &clauses.resets {
        import.parts.reset(place);
        import.arc(
            ArcKind::Output,
            place,
            Expr::Number(import.draft.model.tokens[place as usize] as f64),
        )?;
    }
    if [&clauses.inputs, &clauses.inhibitors, &clauses.factors, &clauses.outputs]
        .iter()
        .all(|arcs| arcs.is_empty())
    {
        // Macchiato passes over a transition without arcs.
        import.parts.guard(Expr::Number(0.0));
    }
    clauses.max.map_or(Ok(()), |max| import.parts.stops_after(max)).map_err(Problem::new)
}

fn add_timing(
    kind: &str,
    parameters: &[f64],
    factors: &[(u32, f64)],
    import: &mut Import<'_>,
) -> Result<(), Problem> {
    let terms = factors
        .iter()
        .filter(|arc| arc.1 != 0.0)
        .map(|&(place, weight)| compare(place, Multiply, Expr::Number(weight)));
    let factor = Expr::join(Add, [Expr::Number(1.0)].into_iter().chain(terms).collect())
        .expect("there is the 1");
    if factor.constant().is_none() && kind != "instant" {
        import.parts.memory(Memory::Redraw);
    }
    let (fixed, scaled) =
        (Expr::Number, |length: f64| Expr::binary(Divide, Expr::Number(length), factor.clone()));
    let (name, names, arguments): (_, &[&str], _) = match (kind, parameters) {
        ("instant", []) => return import.delay(Delay::Constant(0.0)),
        ("delay", &[length]) => ("constant", &["value"], vec![scaled(length)]),
        ("rate", &[rate]) => {
            ("exponential", &["rate"], vec![Expr::binary(Multiply, fixed(rate), factor.clone())])
        }
        ("uniform", &[most]) => ("uniform", &["min", "max"], vec![fixed(0.0), scaled(most)]),
        ("weibull", &[mean, shape] | &[mean, shape, _]) => {
            let (scale, noise) =
                (mean / gamma(1.0 + 1.0 / shape), parameters.get(2).copied().unwrap_or(0.0));
            (
                "weibull",
                &["shape", "scale", "scale_sd"],
                vec![fixed(shape), scaled(scale), scaled(noise)],
            )
        }
        ("lognorm", &[mu, sigma]) => {
            ("lognormal", &["mu", "sigma"], vec![scaled(mu), fixed(sigma)])
        }
        ("beta", &[alpha, beta] | &[alpha, beta, _]) => (
            "beta",
            &["alpha", "beta", "scale"],
            vec![fixed(alpha), fixed(beta), scaled(parameters.get(2).copied().unwrap_or(1.0))],
        ),
        ("cyclic", &[period, phase]) => {
            ("timetable", &["period", "phase"], vec![scaled(period), fixed(phase)])
        }
        _ => {
            return Err(Problem::new(
                "its timing must be `instant`, `delay:a`, `rate:r`, `uniform:u`, `weibull:mean:shape`, \
                 `lognorm:mu:sigma`, `beta:p:q` or `cyclic:period:phase`",
            ));
        }
    };
    import.timing(name, names, arguments)
}
