//! Finding the separator, the header and the rows of a CSV file.

use csv::{ReaderBuilder, StringRecord, Trim};

use crate::net::names::{listing, suggestion};

/// Of two that fit equally well the first is taken, so a lone column may have decimal commas.
const SEPARATORS: [u8; 4] = *b";\t,|";
/// The header is sought in so many rows.
const MOST_ROWS_ABOVE: usize = 100;

#[derive(Debug, Clone)]
pub(super) struct Record {
    /// The line of the file on which it starts.
    pub line: usize,
    /// The byte at which it does.
    start: usize,
    pub cells: StringRecord,
}

/// The rows below the header that are not empty.
#[derive(Debug)]
pub(super) struct Sheet {
    pub separator: u8,
    /// Whether the header has several headings.
    pub has_columns: bool,
    /// The position of the column that was asked for.
    pub column: usize,
    pub records: Vec<Record>,
}

/// Whether two texts are the same apart from letter case and spacing.
pub(super) fn is_same_text(a: &str, b: &str) -> bool {
    let letters =
        |text| str::split_whitespace(text).flat_map(str::chars).flat_map(char::to_lowercase);
    letters(a).eq(letters(b))
}

/// The cells up to the last that is not empty.
fn width(cells: &StringRecord) -> usize {
    cells.len() - cells.iter().rev().take_while(|cell| cell.is_empty()).count()
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    let mut options = ReaderBuilder::new();
    options.delimiter(separator).has_headers(false).flexible(true).trim(Trim::All);
    // With rows of any length and valid text, the reader has no errors.
    let all = options.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
    let (mut line, mut counted) = (1, 0);
    all.filter_map(move |cells| {
        // The reader's own position lies before any blank lines.
        let before = cells.position().map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[before..].trim_start_matches(['\r', '\n']).len();
        line += text[counted..start].matches('\n').count();
        counted = start;
        // A file of one column writes an empty cell as two quotation marks.
        let is_empty_cell = cells.len() == 1 && text[start..].starts_with("\"\"");
        (width(&cells) > 0 || is_empty_cell).then_some(Record { line, start, cells })
    })
}

/// Quotes after a space are not taken away by the reader.
pub(super) fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).trim()
}

fn no_such_column(text: &str, heading: &str) -> String {
    // The first of the widest rows is most likely the header.
    let near_top = SEPARATORS.iter().flat_map(|&x| records(text, x).take(MOST_ROWS_ABOVE));
    let is_words =
        |x: &Record| x.cells.iter().all(|cell| !cell.starts_with(|c: char| c.is_ascii_digit()));
    let header = near_top.filter(is_words).min_by_key(|x| std::cmp::Reverse(width(&x.cells)));
    let Some(Record { line, cells, .. }) = header else {
        return format!("there is no column `{heading}`; the file needs a row of headings");
    };
    let headings = cells.iter().filter(|cell| !cell.is_empty());
    match suggestion(heading, headings.clone()) {
        none if none.is_empty() => {
            format!("there is no column `{heading}`; row {line} has {}", listing(headings))
        }
        hint => format!("there is no column `{heading}`{hint}"),
    }
}

impl Sheet {
    /// The header is the first row that has this heading, unless that is a title of the same words.
    pub fn read(text: &str, heading: &str) -> Result<Self, String> {
        // NumPy writes its header as a comment.
        let is_wanted = |cell: &str| {
            let is_same = |text: &str| !text.is_empty() && is_same_text(text, heading);
            is_same(unquoted(cell)) || cell.strip_prefix("# ").is_some_and(is_same)
        };
        let with_separator = |separator: u8| {
            let mut records = records(text, separator).peekable();
            let has_heading = |x: &Record| x.cells.iter().any(is_wanted);
            let first = records.by_ref().take(MOST_ROWS_ABOVE).find(has_heading)?;
            let is_below_title = |next: &Record| {
                width(&first.cells) == 1 && width(&next.cells) > 1 && has_heading(next)
            };
            Some((separator, records.next_if(is_below_title).unwrap_or(first), records))
        };
        let found = SEPARATORS.into_iter().filter_map(with_separator);
        let (separator, header, records) = found
            .min_by_key(|(_, header, _)| std::cmp::Reverse(header.cells.len()))
            .ok_or_else(|| no_such_column(text, heading))?;
        let columns = (0..header.cells.len()).filter(|&at| is_wanted(&header.cells[at]));
        let [column] = Vec::from_iter(columns)[..] else {
            return Err(format!("row {}: there are several columns `{heading}`", header.line));
        };
        let is_comment = |x: &Record| x.cells[0].starts_with("# ") && x.cells.len() == 1;
        let records = Vec::from_iter(records.filter(|x| !is_comment(x)));
        // After a decimal comma, the rest of a number could land under an empty heading.
        let room = if separator == b',' { width(&header.cells) } else { header.cells.len() };
        for Record { line, start, cells } in &records {
            if has_stray_quote(&text[*start..], separator) {
                return Err(format!(
                    "row {line}: a quotation mark is not closed at the end of its cell"
                ));
            }
            if width(cells) > room {
                return Err(format!(
                    "row {line} has more cells than the header; each column needs a heading, and a number with a comma needs quotation marks"
                ));
            }
        }
        Ok(Self { separator, has_columns: width(&header.cells) > 1, column, records })
    }
}

/// Whether, in the first row of a text, a cell opens with a quotation mark and does not end with one.
/// The CSV reader would join it with what follows.
fn has_stray_quote(mut text: &str, separator: u8) -> bool {
    let ends = [char::from(separator), '\n'];
    loop {
        let mut is_quoted = false;
        // Two marks in a row within a cell close it and open it again.
        while let Some(inside) = text.strip_prefix('"') {
            let Some((_, after)) = inside.split_once('"') else { return true };
            (text, is_quoted) = (after, true);
        }
        let (rest, after) = text.split_at(text.find(ends).unwrap_or(text.len()));
        if is_quoted && !rest.trim().is_empty() {
            return true;
        }
        let Some(next) = after.strip_prefix(ends[0]) else { return false };
        text = next;
    }
}
