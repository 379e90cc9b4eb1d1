//! Finding the separator, the header and the rows of a CSV file.

use csv::{ReaderBuilder, StringRecord, Trim};

use crate::net::names::{listing, suggestion};

/// Of two that fit equally well the first is taken, so a lone column may have decimal commas.
const SEPARATORS: [u8; 4] = *b";\t,|";
/// The header is sought in so many rows.
const MOST_ROWS_ABOVE: usize = 100;

#[derive(Debug)]
pub(super) struct Record {
    /// The line of the file on which it starts.
    pub line: usize,
    pub cells: StringRecord,
}

/// The rows below the header that are not empty.
#[derive(Debug)]
pub(super) struct Sheet {
    pub separator: u8,
    pub header_width: usize,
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
pub(super) fn width(cells: &StringRecord) -> usize {
    cells.len() - cells.iter().rev().take_while(|cell| cell.is_empty()).count()
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    let mut options = ReaderBuilder::new();
    options.delimiter(separator).has_headers(false).flexible(true).trim(Trim::All);
    // With rows of any length and valid text, the reader has no errors.
    let all = options.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
    let (mut line, mut counted) = (1, 0);
    all.filter(|cells| width(cells) > 0).map(move |cells| {
        // The reader's own position lies before any blank lines.
        let before = cells.position().map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[before..].trim_start_matches(['\r', '\n']).len();
        line += text[counted..start].matches('\n').count();
        counted = start;
        Record { line, cells }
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
    let Some(Record { line, cells }) = header else {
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
    /// The header is the first row that has this heading.
    pub fn read(text: &str, heading: &str) -> Result<Self, String> {
        let is_wanted = |cell: &str| !cell.is_empty() && is_same_text(unquoted(cell), heading);
        let with_separator = |separator: u8| {
            let mut records = records(text, separator);
            let header =
                records.by_ref().take(MOST_ROWS_ABOVE).find(|x| x.cells.iter().any(is_wanted))?;
            Some((separator, header, records))
        };
        let found = SEPARATORS.into_iter().filter_map(with_separator);
        let (separator, header, records) = found
            .min_by_key(|(_, header, _)| std::cmp::Reverse(header.cells.len()))
            .ok_or_else(|| no_such_column(text, heading))?;
        let columns = (0..header.cells.len()).filter(|&at| is_wanted(&header.cells[at]));
        let [column] = Vec::from_iter(columns)[..] else {
            return Err(format!("row {}: there are several columns `{heading}`", header.line));
        };
        let is_comment = |x: &Record| x.cells[0].starts_with("# ");
        let records = Vec::from_iter(records.filter(|x| !is_comment(x)));
        // An open quotation mark takes the rest of the file into one cell.
        let has_line_end =
            |last: &&Record| last.cells.iter().next_back().is_some_and(|x| x.contains('\n'));
        let is_open = |_: &&Record| {
            !text
                .trim_end_matches(|c: char| c.is_whitespace() || c == char::from(separator))
                .ends_with('"')
        };
        if let Some(last) = records.last().filter(has_line_end).filter(is_open) {
            return Err(format!("row {}: a quotation mark is not closed", last.line));
        }
        Ok(Self { separator, header_width: width(&header.cells), column, records })
    }
}
