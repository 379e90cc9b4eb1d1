//! The statements of a `.ppn` file, as written.

use std::str::FromStr;

use crate::net::draft::ArcKind;
use crate::net::error::Problem;
use crate::net::formula::{Definition, Definitions, Parser, Reference, Term, Token};
use crate::net::{DropPolicy, Memory, NetError};

const STATEMENTS: [&str; 9] =
    ["net", "firing", "stop", "param", "set", "let", "place", "transition", "measure"];
const CLAUSES: [&str; 14] = [
    "delay", "memory", "drop", "first", "stop", "servers", "priority", "weight", "guard", "risk",
    "in", "inhibit", "out", "branch",
];

/// A file's statements by kind, each kind in the order of the file.
#[derive(Default)]
pub(super) struct Source {
    pub name: Option<String>,
    pub firing: Option<(usize, String)>,
    pub params: Vec<(usize, String, Term)>,
    /// Each with its elements.
    pub sets: Vec<(Reference, Vec<Reference>)>,
    pub definitions: Definitions,
    pub places: Vec<(Reference, Option<Term>)>,
    pub transitions: Vec<(Reference, Vec<Clause>)>,
    pub stops: Vec<Term>,
    pub measures: Vec<(Reference, Term)>,
}

pub(super) enum Clause {
    Delay(Term),
    Servers(Term),
    InfiniteServers,
    Priority(Term),
    Weight(Term),
    Guard(Term),
    Risk(Term),
    Memory(Memory),
    Drop(DropPolicy),
    First(Term),
    StopAfter(Term),
    Arc(ArcKind, Arc),
}

/// `Place[indices] count 2 weight 0.5 if condition`
pub(super) struct Arc {
    pub place: Reference,
    pub count: Option<Box<Term>>,
    pub weight: Option<Box<Term>>,
    pub condition: Option<Box<Term>>,
}

pub(super) fn parse(text: &str) -> Result<Source, Problem> {
    let parser = &mut Parser::new(text, 0);
    let mut source = Source::default();
    parser.skip_blank();
    while parser.token() != Some(Token::End) {
        statement(parser, &mut source)?;
        parser.end_of_line()?;
    }
    Ok(source)
}

/// Takes one of the words that may start a line here.
fn keyword(parser: &mut Parser<'_>, known: &[&'static str]) -> Result<&'static str, Problem> {
    let found = parser.text();
    match known == CLAUSES
        && !known.contains(&found)
        && (found.is_empty() || STATEMENTS.contains(&found))
    {
        true => Err(parser.expected_one_of(known, "; is a `}` missing?")),
        false => parser.keyword(known),
    }
}

fn statement(parser: &mut Parser<'_>, source: &mut Source) -> Result<(), Problem> {
    let start = parser.at();
    let word = keyword(parser, &STATEMENTS)?;
    let at = parser.at();
    match word {
        "net" if source.name.is_none() => source.name = Some(parser.name("the net's name")?),
        "firing" if source.firing.is_none() => source.firing = Some((at, parser.name("a rule")?)),
        "stop" => {
            parser.expect("when")?;
            source.stops.push(parser.term()?);
        }
        "param" => {
            let name = parser.name("the parameter's name")?;
            parser.expect("=")?;
            source.params.push((at, name, parser.term()?));
        }
        "set" => {
            let set = Reference::plain(at, &parser.name("the set's name")?);
            parser.expect("=")?;
            let elements = parser.list(|parser| {
                let at = parser.at();
                Ok(Reference::plain(at, &parser.name("the name of an element")?))
            })?;
            source.sets.push((set, elements));
        }
        "let" => {
            let definition = definition(parser)?;
            let name = &definition.name;
            if Definition::is_reserved(name) || source.definitions.contains_key(name) {
                return Err(Problem::at(at, format!("there is already a function named `{name}`")));
            }
            source.definitions.insert(name.clone(), definition);
        }
        "place" => source.places.extend(parser.list(|parser| {
            let place = parser.reference("the place's name")?;
            Ok((place, parser.eat_joining("=").then(|| parser.term()).transpose()?))
        })?),
        "transition" => {
            let transition = parser.reference("the transition's name")?;
            let clauses = clauses(parser).map_err(|x| x.within("transition", &transition.name))?;
            source.transitions.push((transition, clauses));
        }
        "measure" => {
            let measure = parser.reference("the measure's name")?;
            parser.expect("=")?;
            source.measures.push((measure, parser.term()?));
        }
        _ => return Err(Problem::at(start, format!("`{word}` is given twice"))),
    }
    Ok(())
}

fn definition(parser: &mut Parser<'_>) -> Result<Definition, Problem> {
    let name = parser.name("the function's name")?;
    if parser.text() != "(" {
        return Err(
            parser.expected("`(` and the function's arguments; a plain number is a `param`")
        );
    }
    let parameters = parser.bracketed(")", |parser| match parser.text() {
        ")" => Ok(Vec::new()),
        _ => parser.list(|parser| parser.name("the name of an argument")),
    })?;
    parser.expect("=")?;
    Ok(Definition::new(name, parameters, parser.term()?))
}

fn clauses(parser: &mut Parser<'_>) -> Result<Vec<Clause>, Problem> {
    parser.skip_newlines();
    parser.expect("{")?;
    let mut clauses = Vec::new();
    let mut seen = Vec::new();
    while !parser.eat("}") {
        let at = parser.at();
        let word = keyword(parser, &CLAUSES)?;
        let kind = match word {
            "in" => Some(ArcKind::Input),
            "inhibit" => Some(ArcKind::Inhibitor),
            "out" => Some(ArcKind::Output),
            "branch" => Some(ArcKind::Branch),
            _ => None,
        };
        if let Some(kind) = kind {
            let arcs = parser.list(|parser| arc(parser, kind))?;
            clauses.extend(arcs.into_iter().map(|arc| Clause::Arc(kind, arc)));
        } else if seen.contains(&word) {
            return Err(Problem::at(at, format!("`{word}` is given twice")));
        } else {
            seen.push(word);
            clauses.push(match word {
                "servers" if parser.eat("infinite") => Clause::InfiniteServers,
                "servers" => Clause::Servers(parser.term()?),
                "delay" => Clause::Delay(parser.term()?),
                "priority" => Clause::Priority(parser.term()?),
                "weight" => Clause::Weight(parser.term()?),
                "guard" => Clause::Guard(parser.term()?),
                "first" => Clause::First(parser.term()?),
                "stop" => {
                    parser.expect("after")?;
                    Clause::StopAfter(parser.term()?)
                }
                "memory" => Clause::Memory(policy(parser, "a memory policy")?),
                "drop" => Clause::Drop(policy(parser, "`newest`, `oldest` or `random`")?),
                _ => Clause::Risk(parser.term()?),
            });
        }
        parser.end_of_line()?;
    }
    clauses.shrink_to_fit();
    Ok(clauses)
}

fn policy<T: FromStr<Err = NetError>>(parser: &mut Parser<'_>, what: &str) -> Result<T, Problem> {
    let at = parser.at();
    parser.name(what)?.parse().map_err(|error: NetError| Problem::at(at, error.cause()))
}

fn arc(parser: &mut Parser<'_>, kind: ArcKind) -> Result<Arc, Problem> {
    let what = match parser.token() {
        Some(Token::Number) => "the name of a place (several tokens are written `Place count 2`)",
        _ => "the name of a place",
    };
    let mut arc =
        Arc { place: parser.reference(what)?, count: None, weight: None, condition: None };
    loop {
        let (at, word) = (parser.at(), parser.text());
        let slot = match word {
            "count" => &mut arc.count,
            "weight" if matches!(kind, ArcKind::Input | ArcKind::Branch) => &mut arc.weight,
            "weight" => return Err(Problem::at(at, "only `in` and `branch` arcs have a weight")),
            "if" => &mut arc.condition,
            "*" => return Err(Problem::at(at, "several tokens are written `Place count 2`")),
            _ if parser.token() == Some(Token::Number) => {
                return Err(Problem::at(
                    at,
                    format!("write `count {word}` for tokens, or `weight {word}` for a share"),
                ));
            }
            _ => return Ok(arc),
        };
        parser.advance();
        if slot.replace(Box::new(parser.term()?)).is_some() {
            return Err(Problem::at(at, format!("`{word}` is given twice")));
        }
    }
}
