//! Turning other tools' expressions into terms of our own language.

use crate::net::error::Problem;
use crate::net::formula::{Argument, Term, TermKind, parse};

/// A foreign function: its name, and what it is in our language with `_0`, `_1`, ... for its arguments.
pub(super) type Function = (&'static str, usize, &'static str);

/// `template` with `_0`, `_1`, ... replaced by `arguments`.
pub(super) fn fill(at: usize, template: &str, arguments: &[Term]) -> Term {
    fn replace(term: &mut Term, at: usize, arguments: &[Term]) -> Result<(), Problem> {
        term.at = at;
        let TermKind::Name(name) = &term.kind else {
            return term.for_each_part(&mut |part| replace(part, at, arguments));
        };
        if let Some(number) =
            name.name.strip_prefix('_').and_then(|digit| digit.parse::<usize>().ok())
        {
            *term = arguments[number].clone();
        }
        Ok(())
    }
    let term =
        parse(template).and_then(|mut term| replace(&mut term, at, arguments).map(|()| term));
    term.expect("templates are well formed")
}

/// If the term calls one of `functions`, what it means.
pub(super) fn translate_call(term: &Term, functions: &[Function]) -> Result<Option<Term>, Problem> {
    let TermKind::Call(name, given) = &term.kind else { return Ok(None) };
    let Some(&(_, wanted, template)) = functions.iter().find(|function| function.0 == name) else {
        return Ok(None);
    };
    let plain = given.iter().filter_map(|argument| match argument {
        Argument::Plain(term) => Some(term.clone()),
        _ => None,
    });
    match plain.collect::<Vec<_>>() {
        arguments if arguments.len() == wanted && given.len() == wanted => {
            Ok(Some(fill(term.at, template, &arguments)))
        }
        _ => Err(Problem::at(term.at, format!("`{name}` takes {wanted} arguments"))),
    }
}

/// Replaces every call of one of `functions`.
pub(super) fn translate_calls(term: &mut Term, functions: &[Function]) -> Result<(), Problem> {
    term.for_each_part(&mut |part| translate_calls(part, functions))?;
    if let Some(meaning) = translate_call(term, functions)? {
        *term = meaning;
    }
    Ok(())
}

/// Points a problem inside a translated text at that text as a whole.
pub(super) fn at_whole(at: usize) -> impl Fn(Problem) -> Problem {
    move |problem| Problem::at(at, problem.cause)
}
