//! Numbers and columns as text.

use std::fmt::{self, Formatter};
use std::time::Duration;

const DIGITS: i32 = 6;

/// A number with `digits` significant digits.
pub(super) fn rounded(value: f64, digits: i32) -> String {
    let exponent = value.abs().log10().floor() as i32;
    match exponent {
        _ if value.fract() == 0.0 && value.abs() < 1e15 => format!("{value:.0}"),
        -4..=11 => format!("{value:.*}", (digits - 1 - exponent).max(0) as usize),
        _ => format!("{value:.*e}", digits as usize - 1),
    }
}

pub(super) fn figure(value: f64) -> String {
    trimmed(rounded(value, DIGITS))
}

/// For a value that is not an estimate.
pub(super) fn precise(value: f64) -> String {
    trimmed(rounded(value, 10))
}

/// A wall time in seconds.
pub(super) fn seconds(elapsed: Duration) -> String {
    rounded(elapsed.as_secs_f64().max(1e-4), 2)
}

fn trimmed(text: String) -> String {
    match text.contains('.') && !text.contains('e') {
        true => text.trim_end_matches('0').trim_end_matches('.').into(),
        false => text,
    }
}

pub(super) fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

pub(super) fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", grouped(count), if count == 1 { one } else { many })
}

/// Names are set to the left and numbers to the right.
pub(super) fn write_rows<const N: usize>(
    f: &mut Formatter<'_>,
    rows: &[[String; N]],
) -> fmt::Result {
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200)
    };
    let widths: [usize; N] = std::array::from_fn(width);
    writeln!(f)?;
    for row in rows {
        let name = plain(&row[0]);
        let cells = row.iter().zip(widths).skip(1).filter(|&(_, width)| width > 0);
        let cells: String = cells.map(|(cell, width)| format!("   {cell:>width$}")).collect();
        writeln!(f, "{}", format!("{name:<0$}{cells}", widths[0]).trim_end())?;
    }
    Ok(())
}

/// Text from a user's file, without what would steer a terminal.
pub(super) fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Writes an indented line for each of the first `most` items, and one about the rest.
pub(super) fn write_some<T>(
    f: &mut Formatter<'_>,
    items: impl ExactSizeIterator<Item = T>,
    most: usize,
    line: impl Fn(T) -> String,
) -> fmt::Result {
    let more = items.len().saturating_sub(most);
    items.take(most).try_for_each(|item| writeln!(f, "  {}", plain(&line(item))))?;
    if more > 0 { writeln!(f, "  ({} more; JSON has all)", grouped(more as u64)) } else { Ok(()) }
}
