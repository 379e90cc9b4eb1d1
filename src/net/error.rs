//! What is wrong with a net, and where.

use std::fmt;

/// A cause, with the byte of the source text that it concerns where there is one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Problem {
    pub cause: String,
    pub at: Option<usize>,
}

impl Problem {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), at: None }
    }

    pub fn at(at: usize, cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), at: Some(at) }
    }

    /// Points at `at` unless the problem has a more exact position.
    pub fn or_at(self, at: usize) -> Self {
        Self { at: self.at.or(Some(at)), ..self }
    }

    /// Names the node or measure in which the problem lies.
    pub fn within(self, kind: &str, name: &str) -> Self {
        Self { cause: format!("{kind} `{name}`: {}", self.cause), ..self }
    }
}

/// A net that cannot be read or built.
///
/// It prints as the file, line and column, the cause, and the line with a mark under the column.
#[derive(Debug, Clone, PartialEq)]
pub struct NetError {
    cause: String,
    file: Option<String>,
    location: Option<Location>,
    in_settings: bool,
}

#[derive(Debug, Clone, PartialEq)]
struct Location {
    line: usize,
    column: usize,
    excerpt: String,
    indent: usize,
}

impl Location {
    /// A program may write a whole net on one line.
    const CONTEXT: usize = 60;

    fn find(text: &str, at: usize) -> Self {
        let at = (0..=at.min(text.len())).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0);
        let (before, after) = text.split_at(at);
        let before_on_line = before.rsplit('\n').next().unwrap_or("");
        let column = before_on_line.chars().count();
        let indent = column.min(Self::CONTEXT);
        let rest = after.chars().take_while(|&c| c != '\n').take(Self::CONTEXT);
        let shown = before_on_line.chars().skip(column - indent).chain(rest);
        let excerpt = shown.map(|c| if c.is_control() { ' ' } else { c }).collect();
        Self { line: before.matches('\n').count() + 1, column: column + 1, excerpt, indent }
    }
}

impl NetError {
    pub(crate) fn in_text(problem: Problem, text: &str) -> Self {
        Self { location: problem.at.map(|at| Location::find(text, at)), ..Self::new(problem.cause) }
    }

    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), file: None, location: None, in_settings: false }
    }

    pub(crate) fn in_settings(cause: impl Into<String>) -> Self {
        Self { in_settings: true, ..Self::new(cause) }
    }

    pub(crate) fn in_file(self, file: String) -> Self {
        Self { file: Some(file), ..self }
    }

    /// What is wrong, without the position.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The line of the text, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.location.as_ref().map(|location| location.line)
    }

    /// The column of that line, counted in characters from 1.
    pub fn column(&self) -> Option<usize> {
        self.location.as_ref().map(|location| location.column)
    }

    /// Whether the fault lies in what the reader was told, such as a value for a parameter that
    /// the net does not have, rather than in the net.
    pub fn is_in_settings(&self) -> bool {
        self.in_settings
    }
}

impl fmt::Display for NetError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, &self.location) {
            (Some(file), Some(location)) => {
                write!(f, "{file}:{}:{}: ", location.line, location.column)?
            }
            (None, Some(location)) => {
                write!(f, "line {}, column {}: ", location.line, location.column)?
            }
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, None) => {}
        }
        // A name from the file must not steer the terminal.
        f.write_str(&self.cause.replace(|c: char| c.is_control() && c != '\n', " "))?;
        if let Some(Location { line, excerpt, indent, .. }) = &self.location {
            let margin = line.to_string().len();
            write!(f, "\n {line} | {}\n {:margin$} | {:indent$}^", excerpt.trim_end(), "", "")?;
        }
        Ok(())
    }
}

impl std::error::Error for NetError {}
