//! The words beside a node or an arc.

use crate::format::syntax;
use crate::net::Delay;
use crate::net::model::Model;
use crate::net::timing::Timing;

const LONGEST: usize = 28;

/// A number to three digits, or all of its whole part.
pub(super) fn brief(value: f64) -> String {
    match value.abs() {
        100.0..1e6 | 0.0 => format!("{value:.0}"),
        0.001..100.0 => format!("{value:.2e}").parse().unwrap_or(value).to_string(),
        _ => format!("{value:.1e}").replace(".0e", "e"),
    }
}

/// Text cut to the length of a label.
pub(super) fn short(text: &str) -> String {
    match text.chars().nth(LONGEST) {
        Some(_) => text.chars().take(LONGEST - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

/// About the width of a text in a font of this size.
pub(super) fn width(text: &str, size: f64) -> f64 {
    let advance = |c: char| match c {
        'i' | 'j' | 'l' | 't' | 'f' | 'r' | '.' | ',' | ' ' | '(' | ')' | '[' | ']' => 0.36,
        'm' | 'w' | 'A'..='Z' | '#' => 0.76,
        '\u{2026}'.. => 1.0,
        _ => 0.6,
    };
    size * text.chars().map(advance).sum::<f64>()
}

/// A formula with its long decimals rounded.
fn with_brief_numbers(formula: &str) -> String {
    let pieces = formula.split_inclusive([' ', '(', ')', ',', ':']).map(|piece| {
        let word = piece.trim_end_matches([' ', '(', ')', ',', ':']);
        match word.parse() {
            Ok(value) if word.contains('.') => brief(value) + &piece[word.len()..],
            _ => piece.into(),
        }
    });
    pieces.collect()
}

/// A distribution without the names of its arguments, which would take most of the room.
fn of_delay(timing: &Timing, written: &str) -> String {
    let inner = written.strip_prefix("exponential(").and_then(|rest| rest.strip_suffix(')'));
    match (timing, inner) {
        (Timing::Fixed(Delay::Constant(delay)), _) => format!("delay {}", brief(*delay)),
        (Timing::Fixed(Delay::Exponential { mean }), _) => format!("rate {}", brief(mean.recip())),
        (_, Some(inner)) => inner.replacen(" = ", " ", 1),
        _ => {
            let is_letter = |c: char| c.is_alphabetic() || c == '_';
            written.split(" = ").map(|part| part.trim_end_matches(is_letter)).collect()
        }
    }
}

/// The lines under a transition's name, and all that it has beside its arcs.
pub(super) fn of_transition(model: &Model, t: u32) -> (Vec<String>, String) {
    let fields = syntax::fields(model, t);
    let line = |(key, value): &(&str, String)| {
        let value = with_brief_numbers(value);
        let line = match *key {
            "delay" if model.timing(t).is_immediate() => return None,
            "delay" => of_delay(model.timing(t), &value),
            "guard" => format!("[{value}]"),
            "servers" if value == "1" => "1 server".into(),
            "servers" => format!("{} servers", value.replace("infinite", "∞")),
            "priority" | "weight" => format!("{key} {value}"),
            _ => return None,
        };
        // The start of a long formula says nothing.
        Some(match (short(&line) == line, *key) {
            (true, _) => line,
            (_, "guard") => "[guard]".into(),
            _ => format!("{}(…)", line.split(['(', ' ']).next()?),
        })
    };
    let all = fields.iter().map(|(key, value)| format!("\n{key} {value}"));
    (fields.iter().filter_map(line).collect(), all.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let values = [0.0, 1.0 / 3.0, 2.0, 99.96, 1234.5, 2e9, 1.25e-7];
        assert_eq!(values.map(brief), ["0", "0.333", "2", "100", "1234", "2e9", "1.2e-7"]);
        assert_eq!(with_brief_numbers("f(0.3333333, #P1: 2.50)"), "f(0.333, #P1: 2.5)");
    }
}
