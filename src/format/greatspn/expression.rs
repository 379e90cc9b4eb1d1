//! GreatSPN's expressions and measures.

use crate::format::dialect::{Function, translate_calls, truncate_divisions};
use crate::net::error::Problem;
use crate::net::formula::{Term, parse};

const FUNCTIONS: &[Function] = &[
    ("Min", 2, "min(_0, _1)"),
    ("Max", 2, "max(_0, _1)"),
    ("Mod", 2, "_0 % _1"),
    ("Pow", 2, "_0 ^ _1"),
    ("Fract", 2, "_0 / _1"),
    ("Binomial", 2, "binomial(_0, _1)"),
    ("If", 3, "if(_0, _1, _2)"),
    ("Abs", 1, "abs(_0)"),
    ("Factorial", 1, "factorial(_0)"),
    ("Ceil", 1, "ceil(_0)"),
    ("Floor", 1, "floor(_0)"),
    ("Round", 1, "floor(_0 + 0.5)"),
    ("Sqrt", 1, "sqrt(_0)"),
    ("Exp", 1, "exp(_0)"),
    ("Log", 1, "log(_0)"),
    ("Sin", 1, "sin(_0)"),
    ("Cos", 1, "cos(_0)"),
    ("Tan", 1, "tan(_0)"),
    ("ArcSin", 1, "asin(_0)"),
    ("ArcCos", 1, "acos(_0)"),
    ("ArcTan", 1, "atan(_0)"),
];
const MEASURES: &[Function] = &[
    ("P", 1, "mean(_0)"),
    ("E", 1, "mean(_0)"),
    ("X", 1, "throughput(_0)"),
    ("p", 1, "mean(_0)"),
    ("e", 1, "mean(_0)"),
];
const OUTSIDE: [&str; 5] = ["Call", "FromList", "FromTable", "FromTimeTable", "FBA"];

/// The text in our spelling, with GreatSPN's names of functions still in it.
fn respell(text: &str) -> Result<String, Problem> {
    let outside = |name: &str| {
        Problem::new(format!(
            "`{name}` refers to outside code or data, which parapetri cannot simulate"
        ))
    };
    let (mut spelt, mut rest) = (String::new(), text.trim());
    if rest.starts_with("FN:") {
        return Err(outside(rest));
    }
    let (mut after_value, mut conditionals) = (false, 0);
    while let Some(first) = rest.chars().next() {
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let mut length = match first {
            '0'..='9' | '.' => number_length(rest),
            _ if is_word(first) => rest.find(|c| !is_word(c)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        if ["==", "!=", "<=", ">=", "&&", "||", "/=", "<>"]
            .iter()
            .any(|pair| rest.starts_with(pair))
        {
            length = 2;
        }
        let (token, after) = rest.split_at(length);
        rest = after.trim_start();
        if OUTSIDE.contains(&token) && rest.starts_with('[') {
            return Err(outside(token));
        }
        // A measure may have a factor in front with no sign between.
        if after_value && rest.starts_with('{') {
            spelt.push('*');
        }
        after_value = first.is_ascii_digit() || first == '.';
        let is_name = spelt.ends_with("# ");
        match token {
            _ if after_value => {
                spelt += &token.parse::<f64>().map_or(token.into(), |number| format!("{number:?}"))
            }
            "when" if !is_name => (spelt, conditionals) = (spelt + "if(", conditionals + 1),
            "ever" if !is_name => {}
            ";" if rest.is_empty() => {}
            _ => {
                spelt += match token {
                    "[" | "{" => "(",
                    "]" | "}" => ")",
                    ":" | ";" => ",",
                    "=" => "==",
                    "/=" | "<>" => "!=",
                    "&" => "&&",
                    "|" => "||",
                    "~" => "!",
                    "True" if !is_name => "true",
                    "False" if !is_name => "false",
                    other => other,
                }
            }
        }
        spelt.push(' ');
    }
    Ok(spelt + &")".repeat(conditionals))
}

fn number_length(text: &str) -> usize {
    let digits = |from: usize| {
        text[from..]
            .find(|c: char| !c.is_ascii_digit() && c != '.')
            .map_or(text.len(), |n| from + n)
    };
    let end = digits(0);
    match text.as_bytes()[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(end + 2),
        _ => end,
    }
}

/// An expression that stands where a real number or a density does.
pub(super) fn real(text: &str) -> Result<Term, Problem> {
    let mut term = parse(&respell(text)?)?;
    translate_calls(&mut term, FUNCTIONS).map(|()| term)
}

/// One that stands where an integer or a condition does. `is_integer` tells of a parameter.
pub(super) fn integer(text: &str, is_integer: &impl Fn(&str) -> bool) -> Result<Term, Problem> {
    let mut term = parse(&respell(text)?)?;
    truncate_divisions(&mut term, is_integer);
    translate_calls(&mut term, FUNCTIONS).map(|()| term)
}

pub(super) fn measure(text: &str) -> Result<Term, Problem> {
    let mut braces = text.split('{').skip(1).map(|rest| rest.split('}').next().unwrap_or(rest));
    let conditional = |inside: &str| {
        inside.replace("/=", "").split_once('/').is_some_and(|(before, after)| {
            !before.contains(['<', '>', '='])
                && after.contains(['<', '>', '='])
                && after.contains('#')
        })
    };
    if braces.any(conditional) {
        return Err(Problem::new(
            "write its condition as `mean(if(CONDITION, VALUE, 0)) / mean(CONDITION)`",
        ));
    }
    let mut term = real(text)?;
    translate_calls(&mut term, MEASURES).map(|()| term)
}
