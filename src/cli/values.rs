//! The values of options, from their text.

use std::time::Duration;

use super::math::{ln, log10, powi};

const MOST_VALUES: f64 = 1e6;

/// Some numbers, as one value of an option.
#[derive(Debug, Clone)]
pub struct List(pub Vec<f64>);

pub fn pair(text: &str) -> Result<(String, String), String> {
    let split = text
        .split_once('=')
        .filter(|(name, value)| !name.ends_with(['<', '>', '!']) && !value.starts_with('='));
    let (name, value) = split.ok_or("a name and `=` must come first")?;
    Ok((name.trim().into(), value.trim().into()))
}

/// Also takes `1/3`, `true` and `false`.
pub fn number(text: &str) -> Result<f64, String> {
    let plain = |text: &str| text.trim().parse::<f64>().ok();
    let parsed = match (text, text.split_once('/')) {
        ("true", _) => Some(1.0),
        ("false", _) => Some(0.0),
        (_, Some((above, below))) => {
            plain(above).zip(plain(below)).map(|(above, below)| above / below)
        }
        _ => plain(text),
    };
    parsed.ok_or(format!("`{text}` is not a number"))
}

pub fn setting(text: &str) -> Result<(String, f64), String> {
    let (name, value) = pair(text)?;
    let hint = |cause| match list(&value) {
        Ok(_) => format!("{cause}; for several values, use --sweep"),
        Err(_) => cause,
    };
    Ok((name, number(&value).map_err(hint)?))
}

/// Also takes `5%`.
pub fn share(text: &str) -> Result<f64, String> {
    text.strip_suffix('%').map_or_else(|| number(text), |percent| Ok(number(percent)? / 100.0))
}

/// Also takes `1e6`.
pub fn count(text: &str) -> Result<u64, String> {
    let whole = || text.parse().ok().filter(|x: &f64| x.fract() == 0.0 && (0.0..1e18).contains(x));
    text.parse()
        .ok()
        .or_else(|| whole().map(|x| x as u64))
        .ok_or("it must be a whole number".into())
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds > 0.0);
    seconds
        .map(|x| Duration::from_secs_f64(x.min(1e9)))
        .ok_or("it must be a number of seconds above 0".into())
}

pub fn microseconds(text: &str) -> Result<Duration, String> {
    let count = text.parse().ok().filter(|count| (0.0..=1e4).contains(count));
    count.map(|x: f64| Duration::from_secs_f64(x / 1e6)).ok_or("it must be from 0 to 10000".into())
}

/// Rounds away what arithmetic has added to a decimal of about this `size`.
fn decimal(value: f64, size: f64) -> f64 {
    let digits = 14 - log10(size.abs().max(1e-300)).floor() as i32;
    format!("{value:.*}", digits.max(0) as usize).parse::<f64>().unwrap_or(value) + 0.0
}

/// `FROM..TO`, with `:STEP` or `:xFACTOR` after it. Both ends count.
fn range(from: &str, rest: &str) -> Result<Vec<f64>, String> {
    let (to, step) = rest.split_once(':').unwrap_or((rest, "1"));
    let (from, to, factor) = (number(from)?, number(to)?, step.trim().strip_prefix('x'));
    let step = number(factor.unwrap_or(step))?;
    let steps = if factor.is_some() { ln(to / from) / ln(step) } else { (to - from) / step } + 1e-9;
    let value = |at: i32| match factor {
        Some(_) => decimal(from * powi(step, at), from * powi(step, at)),
        None => decimal(from + step * f64::from(at), from.abs().max(to.abs())),
    };
    match steps {
        0.0..1.0 if from != to && !rest.contains(':') => Err(format!(
            "in steps of 1 this is only {from}; give a step, as in {from}..{to}:{}",
            decimal((to - from) / 4.0, to)
        )),
        0.0..MOST_VALUES if step.is_finite() => Ok((0..=steps as i32).map(value).collect()),
        MOST_VALUES..f64::INFINITY => Err(format!("a range may have {MOST_VALUES} values at most")),
        _ => Err(format!("the steps from {from} never get to {to}")),
    }
}

/// Numbers and ranges, with commas between them.
pub fn list(text: &str) -> Result<List, String> {
    let part = |text: &str| match text.split_once("..") {
        Some((from, rest)) => range(from, rest),
        None if text.contains(':') => Err(format!("`{text}` is no range; write FROM..TO:STEP")),
        None => number(text.trim()).map(|value| vec![value]),
    };
    Ok(List(text.split(',').map(part).collect::<Result<Vec<_>, _>>()?.concat()))
}

pub fn variation(text: &str) -> Result<(String, List), String> {
    let (name, values) = pair(text)?;
    Ok((name, list(&values)?))
}

/// The ends of equal steps from 0 to `until`.
pub fn steps(until: f64, count: u32) -> impl Iterator<Item = f64> {
    let inner = (0..count).map(move |at| until * f64::from(at) / f64::from(count));
    inner.map(|time| decimal(time, time)).chain([until])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_have_both_ends_and_round_decimals() {
        for (text, values) in [
            ("3", &[3.0][..]),
            ("1..3, 1/4,-2", &[1.0, 2.0, 3.0, 0.25, -2.0]),
            ("-0.3..0.1:0.1", &[-0.3, -0.2, -0.1, 0.0, 0.1]),
            ("9..2:-3", &[9.0, 6.0, 3.0]),
            ("1e-5..0.01:x10", &[1e-5, 1e-4, 1e-3, 1e-2]),
        ] {
            assert_eq!(list(text).unwrap().0, values, "{text}");
        }
        for text in [
            "", "1,,2", "3..1", "1..2:0", "0..8:x2", "1..8:x1", "1..1e9", "1..inf", "1..2:inf",
            "a..b", "0.1..0.5", "1:5:1",
        ] {
            assert!(list(text).is_err(), "{text}");
        }
    }
}
