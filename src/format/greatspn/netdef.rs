//! GreatSPN's `.net` files, with the expressions and measures of the `.def` file beside them.

use std::cell::Cell;

use hashbrown::{HashMap, HashSet};

use super::expression::{Position, Symbols};
use crate::format::dialect::{at_whole, fill};
use crate::format::import::{Import, number, unsupported};
use crate::format::reader::{Reader, Refusal};
use crate::format::text::{Line, lines};
use crate::net::draft::{ArcKind, Draft};
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::Term;
use crate::net::geometry::{Point, point};

const UNBOUND: f64 = -7134.0;
const IN_DEF: f64 = -510.0;
const GENERAL: usize = 127;
/// From here on, the count of an arc is the number of a marking parameter.
const FIRST_PARAMETER: f64 = 20_000.0;

struct Cursor<'a> {
    lines: std::vec::IntoIter<Line<'a>>,
    end: usize,
}

impl<'a> Cursor<'a> {
    fn next(&mut self, what: &str, words: usize) -> Result<Line<'a>, Problem> {
        match self.lines.next() {
            Some(line) if line.words.len() >= words => Ok(line),
            Some(line) => Err(Problem::at(
                line.at,
                format!("expected {what}, which has {words} fields or more"),
            )),
            None => Err(Problem::at(self.end, format!("the file ends where {what} should be"))),
        }
    }

    fn several(
        &mut self,
        count: usize,
        what: &str,
        words: usize,
    ) -> Result<Vec<Line<'a>>, Problem> {
        (0..count).map(|_| self.next(what, words)).collect()
    }
}

fn value(line: &Line<'_>, word: usize) -> Result<f64, Problem> {
    number(line.at, line.words[word])
}

fn count(line: &Line<'_>, word: usize) -> Result<usize, Problem> {
    line.words[word].parse().map_err(|_| {
        Problem::at(line.at, format!("expected a count, found `{}`", line.words[word]))
    })
}

/// The `position`-th of some things, counted from 1.
fn nth<'t, T>(
    items: &'t [T],
    position: f64,
    line: &Line<'_>,
    what: &str,
) -> Result<&'t T, Problem> {
    let found = (position as usize).checked_sub(1).and_then(|index| items.get(index));
    found.ok_or_else(|| Problem::at(line.at, format!("there is no {what} number {position}")))
}

/// The coordinates from a word on, which are in inches.
fn position(line: &Line<'_>, word: usize) -> Option<Point> {
    let [x, y] = [word, word + 1].map(|word| line.words.get(word).copied());
    point(x, y).map(|point| point.map(|x| 60.0 * x))
}

/// What follows a node's coordinates, from `first` on, and its list of layers.
fn extras<'l, 'a>(line: &'l Line<'a>, first: usize) -> &'l [&'a str] {
    let layers = line.words.get(first..).unwrap_or_default();
    layers.iter().position(|word| *word == "0").map_or(&[], |last| &layers[last + 1..])
}

/// Names without their composition tags, made distinct. `taken` has each with its copies so far.
fn fresh_name(word: &str, taken: &mut HashMap<String, usize>, import: &mut Import<'_>) -> String {
    let stem = word.split('|').next().filter(|stem| !stem.is_empty()).unwrap_or(word);
    let mut name = stem.to_string();
    while taken.contains_key(&name) {
        let copies = taken.entry_ref(stem).or_default();
        *copies += 1;
        name = format!("{stem}_{copies}");
    }
    taken.insert(name.clone(), 1);
    if name != stem {
        import.remark(&name, "the name without the number is taken by an earlier node");
    }
    name
}

/// The expressions of a `.def` file by transition, and its measures.
#[derive(Default)]
struct Definitions<'a> {
    expressions: HashMap<usize, String>,
    measures: Vec<(&'a str, String)>,
}

fn definitions(text: &str) -> Definitions<'_> {
    let (mut found, mut past_expressions) = (Definitions::default(), false);
    for entry in text.trim_start().trim_start_matches('|').split("\n|") {
        let (head, body) = entry.split_once('\n').unwrap_or((entry, ""));
        match (head.trim().parse(), head.split_once(':')) {
            _ if head.trim().is_empty() => break,
            (Ok(256), _) if body.trim().is_empty() || body.trim_start().starts_with('%') => {
                past_expressions = true
            }
            (Ok(transition), _) if !past_expressions => {
                drop(found.expressions.insert(transition, body.trim().into()))
            }
            (_, Some((name, start))) => found.measures.extend(
                name.split_whitespace().next().map(|name| (name, format!("{start} {body}"))),
            ),
            _ => {}
        }
    }
    found
}

pub(in crate::format) fn read(
    text: &str,
    def: Option<&str>,
    reader: &Reader,
) -> Result<Draft, Refusal> {
    let mut all = lines(text, None).collect::<Vec<_>>().into_iter();
    all.next();
    all.find(|line| line.words[0].starts_with('|'));
    let cursor = &mut Cursor { lines: all, end: text.trim_end().len() };
    let sizes = cursor.next("the line of counts", 6)?;
    let marking_params = cursor.several(count(&sizes, 1)?, "a marking parameter", 2)?;
    let places = cursor.several(count(&sizes, 2)?, "a place", 6)?;
    let rate_params = cursor.several(count(&sizes, 3)?, "a rate parameter", 2)?;
    let groups = cursor.several(count(&sizes, 5)?, "a priority group", 4)?;

    let mut import = Import::new(reader, reader.net.as_deref());
    let param = |line: &Line<'_>| {
        let term = (value(line, 1)? != UNBOUND).then(|| value(line, 1)).transpose()?;
        Ok::<_, Problem>((
            line.at,
            line.words[0].to_string(),
            term.map(|x| Term::number(line.at, x)),
        ))
    };
    import
        .params(marking_params.iter().chain(&rate_params).map(param).collect::<Result<_, _>>()?)?;
    // A value below 0 is the number of a parameter.
    let resolve =
        |import: &Import<'_>, line: &Line<'_>, written: f64, params: &[Line<'_>]| match written
            >= 0.0
        {
            true => Ok(written),
            false => nth(params, -written, line, "parameter").map(|x| import.parameter(x.words[0])),
        };
    let mut taken = HashMap::new();
    for line in &places {
        let name = fresh_name(line.words[0], &mut taken, &mut import);
        if extras(line, 6).len() > 2 || value(line, 1)? < -10_000.0 {
            return Err(
                unsupported(line.at, format!("place `{name}` holds coloured tokens")).into()
            );
        }
        import.draft.model.geometry.node(position(line, 2));
        import.place(line.at, &name, resolve(&import, line, value(line, 1)?, &marking_params)?)?;
    }
    import.settle(true)?;

    let (definitions, mut taken) = (definitions(def.unwrap_or_default()), HashMap::new());
    let integers: HashSet<&str> = marking_params.iter().map(|param| param.words[0]).collect();
    let naturals = import.natural_parameters();
    let symbols = Symbols {
        is_integer: &|name| integers.contains(name),
        is_natural: &|name| naturals.contains(name),
        is_multiset: &|_| false,
        has_negated_sum: Cell::new(false),
    };
    let counts = Vec::from_iter(marking_params.iter().map(|line| import.parameter(line.words[0])));
    for number in 1..=count(&sizes, 4)? {
        let line = cursor.next("a transition", 5)?;
        let name = fresh_name(line.words[0], &mut taken, &mut import);
        import.draft.model.geometry.node(position(&line, 6));
        import.transition(line.at, &name, |import| {
            let (written, servers, kind) = (value(&line, 1)?, value(&line, 2)?, count(&line, 3)?);
            let loads =
                cursor.several((-servers - 1.0).max(0.0) as usize, "a load-dependent rate", 1)?;
            let inputs =
                read_arcs(cursor, import, ArcKind::Input, Some(count(&line, 4)?), &counts)?;
            read_arcs(cursor, import, ArcKind::Output, None, &counts)?;
            read_arcs(cursor, import, ArcKind::Inhibitor, None, &counts)?;
            if let Some(guard) = extras(&line, 12)
                .get(2..)
                .map(|words| words.join(" "))
                .filter(|guard| !guard.is_empty())
            {
                let guard = symbols.scalar(line.at, &guard, Position::Integer)?;
                let guard = import.scope().marking(&guard)?;
                import.parts.guard(guard);
            }
            let term: Term = match (written, definitions.expressions.get(&number)) {
                (IN_DEF, Some(text)) if kind == GENERAL => {
                    symbols.scalar(line.at, text, Position::Density)?
                }
                (IN_DEF, Some(text)) => symbols.scalar(line.at, text, Position::Real)?,
                (IN_DEF, None) => {
                    return Err(Problem::new(
                        "its expression should be in the .def file of the same name, but is not",
                    ));
                }
                _ => fill(
                    line.at,
                    &format!("{:?}", resolve(import, &line, written, &rate_params)?),
                    &[],
                ),
            };
            let timed = match kind {
                0 if servers < 0.0 => load_dependent(import, &name, &term, &loads, &inputs),
                0 => import.greatspn_exponential(&name, &term, (servers > 0.0).then_some(servers)),
                GENERAL if written != IN_DEF => {
                    import.greatspn_general(&name, &fill(line.at, "I(_0)", &[term]))
                }
                GENERAL => import.greatspn_general(&name, &term),
                group => import.greatspn_immediate(
                    &name,
                    &term,
                    value(nth(&groups, group as f64, &line, "priority group")?, 3)?,
                ),
            };
            timed.map_err(at_whole(line.at))
        })?;
    }
    if let Some(line) = cursor.lines.next() {
        return Err(Problem::at(
            line.at,
            "this is beyond the last transition that the line of counts announces",
        )
        .into());
    }
    for (name, formula) in &definitions.measures {
        import.greatspn_measure(name, symbols.measure(formula));
    }
    Ok(import.finish_greatspn(&symbols))
}

/// Returns each arc's place and count. Without `arcs`, their number is on a line of its own.
fn read_arcs(
    cursor: &mut Cursor<'_>,
    import: &mut Import<'_>,
    kind: ArcKind,
    arcs: Option<usize>,
    marking_params: &[f64],
) -> Result<Vec<(u32, f64)>, Problem> {
    let arcs = arcs.map_or_else(|| count(&cursor.next("a number of arcs", 1)?, 0), Ok)?;
    let places = import.draft.model.tokens.len();
    let read = |_| {
        let line = cursor.next("an arc", 3)?;
        if extras(&line, 3).len() > 2 {
            return Err(unsupported(line.at, "this arc has a colour function or an expression"));
        }
        let place = count(&line, 1)?.checked_sub(1).filter(|&place| place < places);
        let place = place.ok_or_else(|| {
            Problem::at(line.at, format!("there is no place number {}", line.words[1]))
        })? as u32;
        let bends = cursor.several(count(&line, 2)?, "a bend of an arc", 2)?;
        let model = &mut import.draft.model;
        let arc = (model.transitions.len() as u32, place, kind != ArcKind::Output);
        model.geometry.arc(arc, bends.iter().filter_map(|bend| position(bend, 0)).collect());
        // A minus sign only draws the arc broken.
        let written = value(&line, 0)?.abs();
        let parameter =
            (written >= FIRST_PARAMETER).then_some((written - FIRST_PARAMETER) as usize);
        let tokens = parameter.and_then(|x| marking_params.get(x).copied()).unwrap_or(written);
        import
            .arc(kind, place, Expr::Number(tokens))
            .map_err(at_whole(line.at))
            .map(|()| (place, tokens))
    };
    (0..arcs).map(read).collect()
}

/// A rate for each enabling degree; the last holds for all higher ones too.
fn load_dependent(
    import: &mut Import<'_>,
    name: &str,
    first: &Term,
    others: &[Line<'_>],
    inputs: &[(u32, f64)],
) -> Result<(), Problem> {
    use crate::net::expr::Binary::{Add, And, AtLeast, Multiply};
    let mut rate = import.scope().number(first)?;
    let mut steps = vec![Expr::Number(rate)];
    for (degree, line) in (2..).zip(others) {
        let enough = inputs.iter().map(|&(place, count)| {
            Expr::binary(AtLeast, Expr::Leaf(place), Expr::Number(count * f64::from(degree)))
        });
        let step = value(line, 0)? - std::mem::replace(&mut rate, value(line, 0)?);
        steps.extend(
            Expr::join(And, enough.collect())
                .map(|reached| Expr::binary(Multiply, reached, Expr::Number(step))),
        );
    }
    import.parts.has_total_rate = true;
    import.rate(name, Expr::join(Add, steps).expect("there is a first rate"))
}
