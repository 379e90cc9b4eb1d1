//! An estimate as the cells of a table, for the terminal and for the page.

use super::text::{counted, figure, rounded};
use crate::api::{Estimate, Results};

/// The name, value, interval, precision and a remark.
pub(super) fn measure_row(estimate: &Estimate, replications: u64) -> [String; 5] {
    let (name, &Estimate { value, interval, censored, .. }) = (estimate.name.clone(), estimate);
    let remark = match censored {
        1.. if replications > 1 => {
            let share = rounded(100.0 * censored as f64 / replications as f64, 3);
            format!("no value in {} ({share}%)", counted(censored, "replication", "replications"))
        }
        _ => String::new(),
    };
    let (Some(value), Some((low, high))) = (value, interval.filter(|(low, high)| low < high))
    else {
        let exact = interval.map_or("", |_| "no spread").into();
        return [name, value.map_or("none".into(), figure), exact, String::new(), remark];
    };
    // Enough digits to show the half-width to two.
    let half_width = (high - low) / 2.0;
    let magnitude = |x: f64| x.abs().max(half_width).log10().floor() as i32;
    let shown = |x: f64| rounded(x, (magnitude(x) - magnitude(half_width) + 2).clamp(2, 15));
    let share = if value == 0.0 {
        String::new()
    } else {
        format!("±{}%", rounded(100.0 * half_width / value.abs(), 2))
    };
    [name, shown(value), format!("[{}, {}]", shown(low), shown(high)), share, remark]
}

/// In the steady state, a value without an interval must not be taken for an estimate.
pub(super) fn estimate_row(estimate: &Estimate, results: &Results) -> [String; 5] {
    let mut row = measure_row(estimate, results.replications);
    if results.is_steady()
        && results.warm_up.is_some()
        && estimate.value.is_some()
        && estimate.interval.is_none()
    {
        row[4] =
            if results.replications == 1 { "of this one run only" } else { "of these runs only" }
                .into();
    }
    row
}

/// Empty if none has an interval.
pub(super) fn interval_heading<'a>(
    estimates: impl IntoIterator<Item = &'a Estimate>,
    confidence: f64,
) -> String {
    match estimates.into_iter().any(|estimate| estimate.interval.is_some()) {
        true => format!("{}% interval", figure(100.0 * confidence)),
        false => String::new(),
    }
}
