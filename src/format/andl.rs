//! ANDL, the text format of Snoopy, Marcie and Spike.

use hashbrown::HashSet;

use super::dialect::{Function, for_each_part, translate_calls, truncate_divisions};
use super::import::{Import, compare, unsupported};
use super::reader::{Reader, Refusal};
use crate::net::Delay;
use crate::net::draft::{ArcKind, Draft};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr};
use crate::net::formula::{Argument, Parser, Term, TermKind, Token};

const CLASSES: [&str; 12] =
    ["pn", "qpn", "xpn", "spn", "gspn", "xspn", "cpn", "hpn", "ghpn", "fspn", "fcpn", "fhpn"];
const SECTIONS: [&str; 4] = ["constants", "functions", "places", "transitions"];
const GROUPS: [&str; 6] =
    ["discrete", "continuous", "stochastic", "immediate", "deterministic", "scheduled"];
const FUNCTIONS: &[Function] = &[
    ("pow", 2, "_0 ^ _1"),
    ("sqr", 1, "_0 ^ 2"),
    ("ln", 1, "log(_0)"),
    ("log10", 1, "log(_0) / log(10)"),
];

/// Whether a text starts with a class of net and then a bracket.
pub(super) fn is_andl(text: &str) -> bool {
    let mut parser = Parser::new(text, 1);
    let class = parser.text();
    parser.advance();
    CLASSES.contains(&class.strip_prefix("col").unwrap_or(class))
        && matches!(parser.text(), "[" | "{")
}

/// `[place sign amount]`; a bare `[place]` has no sign.
struct Item<'a> {
    at: usize,
    place: String,
    sign: &'a str,
    amount: Option<Term>,
}

struct Transition<'a> {
    at: usize,
    name: String,
    group: &'a str,
    conditions: Vec<Item<'a>>,
    updates: Vec<Item<'a>>,
    function: Option<Term>,
}

#[derive(Default)]
struct Source<'a> {
    constants: Vec<(usize, String, Option<Term>)>,
    /// The constants that are no integers.
    reals: HashSet<String>,
    places: Vec<(usize, String, Term)>,
    transitions: Vec<Transition<'a>>,
}

fn items<'a>(parser: &mut Parser<'a>) -> Result<Vec<Item<'a>>, Problem> {
    let mut items = Vec::new();
    while parser.text() == "[" {
        items.push(parser.bracketed("]", |parser| {
            let (at, place, sign) = (parser.at(), parser.name("a place")?, parser.text());
            let signed =
                ["+", "-", "=", "==", ">=", "<", ">", "<="].iter().any(|sign| parser.eat(sign));
            Ok(Item {
                at,
                place,
                sign: if signed { sign } else { "" },
                amount: signed.then(|| parser.term()).transpose()?,
            })
        })?);
        parser.eat("&");
    }
    Ok(items)
}

fn parse<'a>(parser: &mut Parser<'a>) -> Result<Source<'a>, Problem> {
    let (mut source, mut section, mut group) = (Source::default(), "", "");
    parser.expect("{")?;
    while !parser.eat("}") {
        let (at, word) = (parser.at(), parser.text());
        let name = parser.name("a name or `}`")?;
        // Constants come in groups of any name.
        if (SECTIONS.contains(&word) || GROUPS.contains(&word) || section == "constants")
            && parser.eat(":")
        {
            (section, group) = if SECTIONS.contains(&word) { (word, "") } else { (section, word) };
            continue;
        }
        match (section, group) {
            (_, "continuous") => {
                return Err(unsupported(at, format!("`{name}` is continuous (fluid)")));
            }
            (_, "scheduled") => {
                return Err(unsupported(at, format!("`{name}` is a scheduled transition")));
            }
            ("functions", _) => {
                return Err(unsupported(at, format!("`{name}` is a function of the file's own")));
            }
            ("constants", _) if ["int", "double"].contains(&word) => {
                let (at, name) = (parser.at(), parser.name("the constant's name")?);
                source.reals.extend((word != "int").then(|| name.clone()));
                source.constants.push((
                    at,
                    name,
                    parser.eat("=").then(|| parser.term()).transpose()?,
                ));
            }
            ("places", _) => {
                parser.expect("=")?;
                source.places.push((at, name, parser.term()?));
            }
            ("transitions", _) => {
                parser.expect(":")?;
                let conditions = items(parser)?;
                parser.expect(":")?;
                let updates = items(parser)?;
                let function =
                    (parser.eat(":") && parser.text() != ";").then(|| parser.term()).transpose()?;
                source.transitions.push(Transition {
                    at,
                    name,
                    group,
                    conditions,
                    updates,
                    function,
                });
            }
            _ => {
                return Err(Problem::at(
                    at,
                    format!(
                        "expected `int`, `double`, or a section such as `places:`, found `{name}`"
                    ),
                ));
            }
        }
        parser.expect(";")?;
    }
    if parser.token() == Some(Token::End) {
        Ok(source)
    } else {
        Err(parser.expected("the end of the file"))
    }
}

pub(super) fn read(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    let parser = &mut Parser::new(text, 1);
    let (at, class) = (parser.at(), parser.text());
    if class.starts_with("col") {
        return Err(unsupported(at, format!("`{class}` is a coloured net")).into());
    }
    if matches!(class, "cpn" | "fcpn") {
        return Err(unsupported(at, format!("`{class}` is a continuous (fluid) net")).into());
    }
    parser.advance();
    let name = (parser.text() == "[").then(|| parser.skip_past(']')).transpose()?;
    let mut source = parse(parser)?;
    let mut import = Import::new(reader, name.map(str::trim));
    let is_integer = |name: &str| !source.reals.contains(name);
    let mut constants = source.constants.clone();
    for (_, name, term) in &mut constants {
        term.iter_mut()
            .try_for_each(|term| prepare(term, is_integer(name).then_some(&is_integer), &import))?;
    }
    import.params(constants)?;
    for (at, name, term) in &mut source.places {
        let tokens =
            prepare(term, Some(&is_integer), &import).and_then(|()| import.scope().number(term));
        import.place(*at, name, tokens.map_err(|problem| problem.within("place", name))?)?;
    }
    let timed = !matches!(class, "pn" | "qpn" | "xpn");
    import.settle(timed)?;
    for transition in &source.transitions {
        import.transition(transition.at, &transition.name, |import| {
            let inputs = add_arcs(transition, &is_integer, import)?;
            if timed { add_timing(transition, inputs, import) } else { Ok(()) }
        })?;
    }
    Ok(import.finish())
}

/// Makes a term one of ours. With `is_integer` it stands where an integer does.
fn prepare(
    term: &mut Term,
    is_integer: Option<&impl Fn(&str) -> bool>,
    import: &Import<'_>,
) -> Result<(), Problem> {
    /// A bare name of a place is its tokens.
    fn mark_places(term: &mut Term, import: &Import<'_>) -> Result<(), Problem> {
        if let TermKind::Name(name) = &term.kind
            && import.draft.model.place_names.find(&name.name).is_some()
        {
            term.kind = TermKind::Tokens(name.clone());
        }
        for_each_part(term, &mut |part| mark_places(part, import))
    }
    if let Some(is_integer) = is_integer {
        truncate_divisions(term, is_integer);
    }
    mark_places(term, import).and_then(|()| translate_calls(term, FUNCTIONS))
}

/// Returns the input arcs.
fn add_arcs(
    transition: &Transition<'_>,
    is_integer: &impl Fn(&str) -> bool,
    import: &mut Import<'_>,
) -> Result<Vec<(u32, MarkingExpr)>, Problem> {
    let mut inputs = Vec::new();
    let all = transition
        .conditions
        .iter()
        .map(|item| (item, false))
        .chain(transition.updates.iter().map(|item| (item, true)));
    for (item, is_update) in all {
        let place =
            import.scope().place_named(&item.place).map_err(|problem| problem.or_at(item.at))?;
        let mut amount = item.amount.clone();
        amount.iter_mut().try_for_each(|term| prepare(term, Some(is_integer), import))?;
        let amount = amount.map_or(Ok(Expr::Number(0.0)), |term| import.scope().marking(&term))?;
        let mut test = |op| import.parts.guard(compare(place, op, amount.clone()));
        match (item.sign, is_update) {
            ("", false) => {}
            (">=", false) => test(Binary::AtLeast),
            (">", false) => test(Binary::Greater),
            ("<=", false) => test(Binary::AtMost),
            ("=" | "==", false) => test(Binary::Equal),
            ("<", false) => import.arc(ArcKind::Inhibitor, place, amount)?,
            ("+", true) => import.arc(ArcKind::Output, place, amount)?,
            ("-", true) => {
                inputs.push((place, amount.clone()));
                import.arc(ArcKind::Input, place, amount)?;
            }
            ("=", true) => {
                import.parts.reset(place);
                import.arc(ArcKind::Output, place, amount)?;
            }
            _ => {
                return Err(Problem::at(
                    item.at,
                    "a condition is `[p >= n]`, `[p < n]` or `[p = n]`; an update is `[p + n]`, `[p - n]` or `[p = n]`",
                ));
            }
        }
    }
    Ok(inputs)
}

fn add_timing(
    transition: &Transition<'_>,
    inputs: Vec<(u32, MarkingExpr)>,
    import: &mut Import<'_>,
) -> Result<(), Problem> {
    let mut function = transition
        .function
        .clone()
        .unwrap_or(Term { at: transition.at, kind: TermKind::Number(1.0) });
    prepare(&mut function, None::<&fn(&str) -> bool>, import)?;
    let value = match &function.kind {
        TermKind::Call(name, arguments)
            if name == "MassAction"
                && let [Argument::Plain(constant)] = &arguments[..] =>
        {
            if inputs.iter().any(|(_, count)| count.constant() != Some(1.0)) {
                import.remark(&transition.name, "mass action counts the ways to pick the tokens of an arc: a binomial coefficient");
            }
            let ways =
                inputs.into_iter().map(|(place, count)| compare(place, Binary::Binomial, count));
            ways.fold(import.scope().marking(constant)?, |rate, ways| {
                Expr::binary(Binary::Multiply, rate, ways)
            })
        }
        _ => import.scope().marking(&function)?,
    };
    match transition.group {
        "immediate" => import
            .parts
            .weight(value)
            .map_err(Problem::new)
            .and_then(|()| import.delay(Delay::Constant(0.0))),
        "deterministic" => import.timing("constant", &["value"], vec![value]),
        _ => import.rate(&transition.name, value),
    }
}
