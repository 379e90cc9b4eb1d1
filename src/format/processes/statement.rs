//! The processes of a file, as written.

use crate::net::error::Problem;
use crate::net::formula::{Parser, Term, Token};

const MAX_DEPTH: usize = 50;

#[derive(Default)]
pub(super) struct Source {
    pub name: Option<String>,
    pub params: Vec<(usize, String, Term)>,
    pub processes: Vec<Process>,
}

pub(super) struct Process {
    pub at: usize,
    pub name: String,
    /// What it does once, and what it then does for ever.
    pub setup: Vec<Statement>,
    pub body: Vec<Statement>,
}

pub(super) struct Statement {
    pub at: usize,
    pub kind: StatementKind,
}

/// A condition that only the process can judge, with the chance that it holds in a simulation.
pub(super) struct Test {
    pub name: String,
    pub chance: Option<Term>,
}

pub(super) enum StatementKind {
    Do {
        action: String,
        takes: Option<Term>,
    },
    Notify(String),
    /// The events are distinct and in order.
    Wait {
        events: Vec<String>,
        any: bool,
    },
    If(Test, [Vec<Statement>; 2]),
    While(Test, Vec<Statement>),
    For {
        counter: String,
        range: Box<[Term; 2]>,
        body: Vec<Statement>,
    },
}

impl Statement {
    /// Visits it and all within it.
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match &self.kind {
            StatementKind::If(_, arms) => arms.iter().flatten().for_each(|x| x.visit(visit)),
            StatementKind::While(_, body) | StatementKind::For { body, .. } => {
                body.iter().for_each(|x| x.visit(visit))
            }
            _ => {}
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Source, Problem> {
    let (parser, mut source) = (&mut Parser::new(text, 0), Source::default());
    parser.skip_blank();
    while parser.token() != Some(Token::End) {
        let (start, word) = (parser.at(), parser.keyword(&["net", "param", "process"])?);
        let (at, name) = (parser.at(), parser.name("a name")?);
        match word {
            "net" if source.name.is_some() => {
                return Err(Problem::at(start, "`net` is given twice"));
            }
            "net" => source.name = Some(name),
            "param" => {
                source.params.push((at, name, parser.expect("=").and_then(|()| parser.term())?))
            }
            _ => {
                let [setup, body] = process(parser).map_err(|x| x.within("process", &name))?;
                source.processes.push(Process { at, name, setup, body });
            }
        }
        parser.end_of_line()?;
    }
    Ok(source)
}

fn process(parser: &mut Parser<'_>) -> Result<[Vec<Statement>; 2], Problem> {
    parser.skip_newlines();
    parser.expect("{")?;
    let mut setup = Vec::new();
    while !parser.eat("forever") {
        if !matches!(parser.text(), "do" | "notify") {
            return Err(parser.expected("`forever`, or `do` or `notify` before it"));
        }
        setup.push(statement(parser, 0)?);
        parser.end_of_line()?;
    }
    let (at, body) = (parser.at(), block(parser, 0)?);
    if body.is_empty() {
        return Err(Problem::at(at, "its loop is empty"));
    }
    parser.skip_blank();
    if parser.eat("}") {
        Ok([setup, body])
    } else {
        Err(parser.expected("`}`, since nothing can follow `forever`"))
    }
}

fn block(parser: &mut Parser<'_>, depth: usize) -> Result<Vec<Statement>, Problem> {
    parser.skip_newlines();
    parser.expect("{")?;
    let mut statements = Vec::new();
    while !parser.eat("}") {
        statements.push(statement(parser, depth + 1)?);
        parser.end_of_line()?;
    }
    Ok(statements)
}

fn test(parser: &mut Parser<'_>) -> Result<Test, Problem> {
    let name = parser.name("the name of a condition")?;
    Ok(Test { name, chance: parser.eat("chance").then(|| parser.term()).transpose()? })
}

fn statement(parser: &mut Parser<'_>, depth: usize) -> Result<Statement, Problem> {
    let at = parser.at();
    if depth > MAX_DEPTH {
        return Err(Problem::at(at, format!("statements may be nested {MAX_DEPTH} deep at most")));
    }
    let kind = match parser.keyword(&["do", "wait", "notify", "if", "while", "for"])? {
        "do" => StatementKind::Do {
            action: parser.name("the name of an action")?,
            takes: parser.eat("takes").then(|| parser.term()).transpose()?,
        },
        "notify" => StatementKind::Notify(parser.name("the name of an event")?),
        "wait" => wait(parser)?,
        "while" => StatementKind::While(test(parser)?, block(parser, depth)?),
        "for" => {
            let counter = parser.name("the name of a counter")?;
            let first = parser.expect("in").and_then(|()| parser.term())?;
            let last = parser.expect("..").and_then(|()| parser.term())?;
            StatementKind::For {
                counter,
                range: Box::new([first, last]),
                body: block(parser, depth)?,
            }
        }
        _ => {
            let (test, then, mut ahead) = (test(parser)?, block(parser, depth)?, parser.clone());
            ahead.skip_newlines();
            let mut otherwise = Vec::new();
            if ahead.eat("else") {
                *parser = ahead;
                otherwise = if parser.text() == "if" {
                    vec![statement(parser, depth + 1)?]
                } else {
                    block(parser, depth)?
                };
            }
            StatementKind::If(test, [then, otherwise])
        }
    };
    Ok(Statement { at, kind })
}

fn wait(parser: &mut Parser<'_>) -> Result<StatementKind, Problem> {
    let (at, mut events) = (parser.at(), vec![parser.name("the name of an event")?]);
    let any = parser.text() == "or";
    while parser.eat_joining(if any { "or" } else { "and" }) {
        events.push(parser.name("the name of an event")?);
    }
    if matches!(parser.text(), "or" | "and") {
        return Err(Problem::at(
            parser.at(),
            "one `wait` is for all its events (`and`) or for any (`or`), not both",
        ));
    }
    events.sort();
    match events.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(twice) => Err(Problem::at(at, format!("`{}` is given twice", twice[0]))),
        None => Ok(StatementKind::Wait { events, any }),
    }
}
