//! One column of a CSV file as numbers.

use super::number::DecimalMark;
use super::sheet::{Record, Sheet, is_same_text, unquoted};
use crate::net::data::{Row, tally};
use crate::net::schedule::{BadSchedule, Schedule};

/// One of the last rows that starts with one of these words is no measurement.
const SUMMARIES: [&str; 14] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "all",
    "mean",
    "average",
    "median",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "mittelwert",
    "somme",
    "moyenne",
];
const MOST_SUMMARY_ROWS: usize = 6;

#[derive(Debug, Clone)]
pub(super) struct Column {
    heading: String,
    records: Vec<Record>,
    /// One for each record; `None` for an empty cell.
    values: Vec<Option<f64>>,
}

fn own_cell<'a>(sheet: &Sheet, record: &'a Record) -> &'a str {
    unquoted(record.cells.get(sheet.column).unwrap_or_default())
}

/// The mark that the first clear number of the column shows. Otherwise the separator tells, unless
/// whole numbers beside ones like `1.200` suggest marks between thousands.
fn decimal_mark(sheet: &Sheet) -> Option<DecimalMark> {
    let cells =
        sheet.records.iter().map(|record| own_cell(sheet, record)).filter(|x| !x.is_empty());
    let all_have = |mark: char| cells.clone().all(|cell| cell.contains(mark));
    cells.clone().find_map(DecimalMark::shown_by).or_else(|| {
        match (sheet.has_columns, sheet.separator) {
            (true, b';') => all_have(',').then_some(DecimalMark::Comma),
            (true, b',') if !cells.clone().any(|cell| cell.contains(',')) => {
                Some(DecimalMark::Point)
            }
            _ => all_have('.').then_some(DecimalMark::Point),
        }
    })
}

fn number(cell: &str, mark: Option<DecimalMark>) -> Result<f64, String> {
    let readings = [DecimalMark::Point, DecimalMark::Comma].map(|mark| mark.parse(cell));
    match (readings, mark) {
        ([None, None], _) => Err("is not a number".into()),
        (_, Some(mark)) => mark.parse(cell).ok_or_else(|| {
            format!("does not fit the other numbers, which have a decimal {}", mark.name())
        }),
        ([Some(a), Some(b)], None) if a != b => Err(format!(
            "could be {a} or {b}, and no other number shows which; write it with four decimals, or without a mark"
        )),
        ([Some(number), _] | [_, Some(number)], None) => Ok(number),
    }
}

impl Column {
    pub fn read(text: &str, heading: &str) -> Result<Self, String> {
        let sheet = Sheet::read(text, heading)?;
        let (mark, mut values) = (decimal_mark(&sheet), Vec::new());
        for record in &sheet.records {
            let (line, cell) = (record.line, own_cell(&sheet, record));
            let value = (!cell.is_empty()).then(|| number(cell, mark)).transpose();
            let shown = || String::from_iter(cell.chars().take(40));
            values.push(
                value.map_err(|x| format!("row {line}, column `{heading}`: `{}` {x}", shown()))?,
            );
        }
        // A footnote, or another column that is longer.
        let length = values.iter().rposition(Option::is_some).map(|last| last + 1);
        values.truncate(length.ok_or_else(|| format!("the column `{heading}` has no numbers"))?);
        let mut records = sheet.records;
        records.truncate(values.len());
        Ok(Self { heading: heading.into(), records, values })
    }

    /// Where all rows are taken alike, none may sum up the others.
    fn refuse_summaries(&self) -> Result<(), String> {
        let is_summary =
            |cell: &&str| SUMMARIES.iter().any(|x| is_same_text(cell.trim_end_matches(':'), x));
        let label =
            |row: usize| self.records[row].cells.iter().find(|x| !x.is_empty()).filter(is_summary);
        let last_rows =
            self.values.len().saturating_sub(MOST_SUMMARY_ROWS).max(1)..self.values.len();
        let mut found = last_rows.filter(|&row| self.values[row].is_some() && label(0).is_none());
        match found.find_map(|row| Some((self.records[row].line, label(row)?))) {
            Some((line, word)) => {
                Err(format!("row {line}: `{word}` sums up the other rows; delete it"))
            }
            None => Ok(()),
        }
    }

    pub fn rows(&self) -> Result<usize, String> {
        self.refuse_summaries().map(|()| self.values.len())
    }

    fn blame(&self, row: usize, cause: &str) -> String {
        format!("row {}, column `{}`: {cause}", self.records[row].line, self.heading)
    }

    pub fn durations(&self) -> Result<Vec<(f64, f64)>, String> {
        self.refuse_summaries()?;
        if let Some(row) = self.values.iter().position(|value| value.is_some_and(|x| x < 0.0)) {
            return Err(self.blame(row, "a delay cannot be negative"));
        }
        // Adding 0 turns -0 into 0.
        let mut all = Vec::from_iter(self.values.iter().flatten().map(|value| value + 0.0));
        all.sort_by(f64::total_cmp);
        Ok(tally(&all).collect())
    }

    /// Its cells are the times, and those beside them in another column the values.
    pub fn schedule(
        &self,
        values: &Self,
        scale: f64,
        period: Option<f64>,
    ) -> Result<Schedule, String> {
        self.refuse_summaries().and(values.refuse_summaries())?;
        let (mut steps, mut rows) = (Vec::new(), Vec::new());
        for row in 0..self.values.len().max(values.values.len()) {
            match [self, values].map(|column| column.values.get(row).copied().flatten()) {
                [Some(time), Some(value)] => {
                    steps.push((scale * time, value));
                    rows.push(row);
                }
                [Some(_), None] => {
                    return Err(
                        self.blame(row, &format!("`{}` is empty beside it", values.heading))
                    );
                }
                [None, Some(_)] => {
                    return Err(
                        values.blame(row, &format!("`{}` is empty beside it", self.heading))
                    );
                }
                [None, None] => {}
            }
        }
        Schedule::new(steps, period).map_err(|BadSchedule { step, cause }| {
            step.map_or(cause.clone(), |step| self.blame(rows[step], &cause))
        })
    }

    fn find(&self, row: Row<'_>) -> Result<usize, String> {
        let (heading, rows) = (&self.heading, self.values.len());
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
