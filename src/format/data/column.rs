//! One column of a CSV file as numbers.

use super::number::DecimalMark;
use super::sheet::{Record, Sheet, is_same_text, unquoted, width};
use crate::net::data::Row;

/// A last row with one of these words is no measurement.
const SUMMARIES: [&str; 6] = ["total", "totals", "grand total", "sum", "mean", "average"];

#[derive(Debug)]
pub(super) struct Column {
    heading: String,
    records: Vec<Record>,
    /// One for each record; `None` for an empty cell.
    values: Vec<Option<f64>>,
}

fn own_cell<'a>(sheet: &Sheet, record: &'a Record) -> &'a str {
    unquoted(record.cells.get(sheet.column).unwrap_or_default())
}

/// The mark that the first clear number shows: one of the column, or else any.
fn decimal_mark(sheet: &Sheet) -> Option<DecimalMark> {
    let own = sheet.records.iter().map(|record| own_cell(sheet, record));
    let all = sheet.records.iter().flat_map(|record| &record.cells);
    own.chain(all).find_map(DecimalMark::shown_by)
}

fn number(cell: &str, mark: Option<DecimalMark>, separator: u8) -> Result<f64, String> {
    let readings = [DecimalMark::Point, DecimalMark::Comma].map(|mark| mark.parse(cell));
    match (readings, mark) {
        ([None, None], _) => Err("is not a number".into()),
        (_, Some(mark)) => mark.parse(cell).ok_or_else(|| {
            format!("does not fit the other numbers, which have a decimal {}", mark.name())
        }),
        // Files with a decimal comma have semicolons, so elsewhere a point is a decimal point.
        ([Some(a), Some(b)], None) if a != b && (separator == b';' || cell.contains(',')) => {
            Err(format!(
                "could be {a} or {b}, and no other number shows which; write it with four decimals, or without a mark"
            ))
        }
        ([Some(number), _] | [_, Some(number)], None) => Ok(number),
    }
}

impl Column {
    pub fn read(text: &str, heading: &str) -> Result<Self, String> {
        let sheet = Sheet::read(text, heading)?;
        let (mark, mut values) = (decimal_mark(&sheet), Vec::new());
        // A lone column has no separator to judge by.
        let separator = if sheet.header_width > 1 { sheet.separator } else { b',' };
        for record in &sheet.records {
            let (line, cell) = (record.line, own_cell(&sheet, record));
            if sheet.separator == b',' && width(&record.cells) > sheet.header_width {
                return Err(format!(
                    "row {line} has more cells than the header; a number with a comma needs quotation marks, or semicolons between the cells"
                ));
            }
            let value = (!cell.is_empty()).then(|| number(cell, mark, separator)).transpose();
            let shown = || String::from_iter(cell.chars().take(40));
            values.push(
                value.map_err(|x| format!("row {line}, column `{heading}`: `{}` {x}", shown()))?,
            );
        }
        let is_summary =
            |cell: &&str| SUMMARIES.iter().any(|x| is_same_text(cell.trim_end_matches(':'), x));
        if let (Some(last), Some(Some(_))) = (sheet.records.last(), values.last())
            && let Some(word) = last.cells.iter().find(is_summary)
        {
            return Err(format!("row {}: `{word}` sums up the other rows; delete it", last.line));
        }
        // A footnote, or another column that is longer.
        let length = values.iter().rposition(Option::is_some).map(|last| last + 1);
        values.truncate(length.ok_or_else(|| format!("the column `{heading}` has no numbers"))?);
        let mut records = sheet.records;
        records.truncate(values.len());
        Ok(Self { heading: heading.into(), records, values })
    }

    pub fn rows(&self) -> usize {
        self.values.len()
    }

    fn blame(&self, row: usize, cause: &str) -> String {
        format!("row {}, column `{}`: {cause}", self.records[row].line, self.heading)
    }

    pub fn durations(&self) -> Result<Vec<(f64, f64)>, String> {
        if let Some(row) = self.values.iter().position(|value| value.is_some_and(|x| x < 0.0)) {
            return Err(self.blame(row, "a delay cannot be negative"));
        }
        // Adding 0 turns -0 into 0.
        let mut all = Vec::from_iter(self.values.iter().flatten().map(|value| value + 0.0));
        all.sort_by(f64::total_cmp);
        Ok(all.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f64)).collect())
    }

    fn find(&self, row: Row<'_>) -> Result<usize, String> {
        let (heading, rows) = (&self.heading, self.rows());
        let name = match row {
            Row::Numbered(number) if (1.0..=rows as f64).contains(&number) => {
                return Ok(number as usize - 1);
            }
            Row::Numbered(number) => {
                return Err(format!(
                    "the column `{heading}` has the rows 1 to {rows}, and not {number}"
                ));
            }
            Row::Named(name) => name,
        };
        let has_name =
            |&row: &usize| self.records[row].cells.iter().any(|x| is_same_text(unquoted(x), name));
        let mut found = (0..rows).filter(has_name);
        match (found.next(), found.next()) {
            (Some(row), None) => Ok(row),
            (Some(first), Some(second)) => {
                let [first, second] = [first, second].map(|row| self.records[row].line);
                Err(format!("the rows {first} and {second} both have the name `{name}`"))
            }
            (None, _) => Err(format!("no row with a value in `{heading}` has the name `{name}`")),
        }
    }

    pub fn cell(&self, row: Row<'_>) -> Result<f64, String> {
        let row = self.find(row)?;
        self.values[row].ok_or_else(|| self.blame(row, "the cell is empty"))
    }
}
