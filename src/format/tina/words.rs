//! The words of a line, where a name in braces may hold anything.

use crate::format::import::number;
use crate::net::error::Problem;

/// A line that is no comment, with the byte at which it starts.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines.map(move |line| (line.as_ptr().addr() - text.as_ptr().addr(), line))
}

/// Takes a name from the start of a text. A plain one ends where `is_end` says.
pub(super) fn take_name(rest: &mut &str, is_end: fn(char) -> bool) -> Result<String, Problem> {
    *rest = rest.trim_start();
    let Some(inside) = rest.strip_prefix('{') else {
        let (name, after) = rest.split_at(rest.find(is_end).unwrap_or(rest.len()));
        *rest = after;
        return if name.is_empty() {
            Err(Problem::new("expected a name"))
        } else {
            Ok(name.into())
        };
    };
    let (mut name, mut characters) = (String::new(), inside.chars());
    loop {
        match characters.next() {
            Some('}') => break,
            Some('\\') => name.extend(characters.next()),
            Some(other) => name.push(other),
            None => return Err(Problem::new("a `{` is never closed")),
        }
    }
    *rest = characters.as_str();
    Ok(name)
}

pub(super) fn words(mut line: &str) -> Result<Vec<String>, Problem> {
    let mut words = Vec::new();
    while !line.trim_start().is_empty() {
        words.push(take_name(&mut line, char::is_whitespace)?);
    }
    Ok(words)
}

/// A number of tokens, which may end in `K` or `M`.
pub(super) fn count(at: usize, text: &str) -> Result<f64, Problem> {
    let scaled = |(suffix, factor): (char, f64)| Some((text.strip_suffix(suffix)?, factor));
    let (digits, factor) =
        [('K', 1e3), ('M', 1e6)].into_iter().find_map(scaled).unwrap_or((text, 1.0));
    Ok(number(at, digits)? * factor)
}
