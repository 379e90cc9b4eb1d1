//! Turning other tools' expressions into terms of our own language.

use crate::net::error::Problem;
use crate::net::expr::Binary;
use crate::net::formula::{Argument, Term, TermKind, parse};

/// A foreign function: its name, and what it is in our language with `_0`, `_1`, ... for its arguments.
pub(super) type Function = (&'static str, usize, &'static str);

/// Calls `visit` on each direct part of a term.
pub(super) fn for_each_part(
    term: &mut Term,
    visit: &mut impl FnMut(&mut Term) -> Result<(), Problem>,
) -> Result<(), Problem> {
    match &mut term.kind {
        TermKind::Unary(_, part) => visit(part),
        TermKind::Binary(_, parts) => parts.iter_mut().try_for_each(visit),
        TermKind::Chain(_, parts) => parts.iter_mut().try_for_each(visit),
        TermKind::Call(_, arguments) => {
            arguments.iter_mut().try_for_each(|argument| match argument {
                Argument::Plain(part) | Argument::Named(_, part) => visit(part),
                Argument::Pair(first, second) => visit(first).and_then(|()| visit(second)),
            })
        }
        _ => Ok(()),
    }
}

/// `template` with `_0`, `_1`, ... replaced by `arguments`.
pub(super) fn fill(at: usize, template: &str, arguments: &[Term]) -> Term {
    fn replace(term: &mut Term, at: usize, arguments: &[Term]) -> Result<(), Problem> {
        term.at = at;
        let TermKind::Name(name) = &term.kind else {
            return for_each_part(term, &mut |part| replace(part, at, arguments));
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
    for_each_part(term, &mut |part| translate_calls(part, functions))?;
    if let Some(meaning) = translate_call(term, functions)? {
        *term = meaning;
    }
    Ok(())
}

/// Makes each division of two integers round down, and returns whether the term is an integer.
/// The arguments of `floor` and `ceil` are real, and are left as they are.
pub(super) fn truncate_divisions(term: &mut Term, is_integer: &impl Fn(&str) -> bool) -> bool {
    let mut integer = match &term.kind {
        TermKind::Number(number) => number.fract() == 0.0,
        TermKind::Name(name) => is_integer(&name.name),
        TermKind::Call(name, _)
            if ["floor", "ceil", "round"].contains(&name.to_lowercase().as_str()) =>
        {
            return true;
        }
        TermKind::Call(name, _) => {
            !["fract", "sqrt", "exp"].contains(&name.to_lowercase().as_str())
        }
        _ => true,
    };
    let mut visit = |part: &mut Term| {
        integer &= truncate_divisions(part, is_integer);
        Ok(())
    };
    for_each_part(term, &mut visit).expect("the visit does not fail");
    if integer && matches!(term.kind, TermKind::Binary(Binary::Divide, _)) {
        *term = fill(term.at, "floor(_0)", std::slice::from_ref(term));
    }
    integer
}

/// Points a problem inside a translated text at that text as a whole.
pub(super) fn at_whole(at: usize) -> impl Fn(Problem) -> Problem {
    move |problem| Problem::at(at, problem.cause)
}
