//! `samples`, `table` and `rows`: the calls that read a column of a CSV file.

use super::Scope;
use crate::net::Delay;
use crate::net::data::{ColumnName, DataSource, Row};
use crate::net::error::Problem;
use crate::net::formula::{Argument, Term};

impl<'a> Scope<'a> {
    /// The column that the first two arguments name, and the other arguments.
    pub(super) fn column<'t>(
        &self,
        at: usize,
        given: &'t [Argument],
        usage: &str,
    ) -> Result<(&'a dyn DataSource, ColumnName<'t>, &'t [Argument]), Problem> {
        let misuse = || Problem::at(at, format!("write `{usage}`"));
        let [Argument::Plain(file), Argument::Plain(heading), rest @ ..] = given else {
            return Err(misuse());
        };
        let (file, heading) = file.bare_name().zip(heading.bare_name()).ok_or_else(misuse)?;
        let source = self.model.data.as_deref().ok_or_else(|| {
            Problem::at(at, format!("`{file}` cannot be read here: a net must come from a file, or its reader must have a data folder"))
        })?;
        Ok((source, ColumnName { file, heading }, rest))
    }

    pub(in crate::net::formula) fn samples(
        &mut self,
        at: usize,
        given: &[Argument],
    ) -> Result<Delay, Problem> {
        let usage = r#"samples("FILE.csv", "COLUMN")`, or with a factor, `samples("FILE.csv", "COLUMN", scale = ...)"#;
        let (source, column, rest) = self.column(at, given, usage)?;
        let scale = match rest {
            [] => 1.0,
            [Argument::Named(label, scale)] if label == "scale" => self.number(scale)?,
            _ => return Err(Problem::at(at, format!("write `{usage}`"))),
        };
        if !(scale > 0.0 && scale.is_finite()) {
            return Err(Problem::at(
                at,
                format!("the scale of samples must be above 0, not {scale}"),
            ));
        }
        let durations = source.durations(column).map_err(|cause| Problem::at(at, cause))?;
        Ok(Delay::Discrete(durations.into_iter().map(|(x, count)| (scale * x, count)).collect()))
    }

    pub(super) fn table(&mut self, at: usize, given: &[Argument]) -> Result<f64, Problem> {
        let usage = r#"table("FILE.csv", "COLUMN", ROW)"#;
        let (source, column, [Argument::Plain(row)]) = self.column(at, given, usage)? else {
            return Err(Problem::at(at, format!("write `{usage}`")));
        };
        source.cell(column, self.row(row)?).map_err(|cause| Problem::at(at, cause))
    }

    /// An element of a set finds its row by name, so the order of the rows does not matter.
    fn row<'t>(&mut self, term: &'t Term) -> Result<Row<'t>, Problem>
    where
        'a: 't,
    {
        if let Some(word) = term.bare_name().filter(|name| !self.is_index_or_parameter(name)) {
            return Ok(Row::Named(word));
        }
        let (value, sets) = (self.index(term)?, &self.model.sets);
        let Some(set) = self.set_of(term) else {
            let cause = "this could mean a row's name or its number; give an element, or a number";
            return match term.contains(&|part| self.set_of(part).is_some()) {
                true => Err(Problem::at(term.at, cause)),
                false => Ok(Row::Numbered(value)),
            };
        };
        sets.element(set, value).map(Row::Named).ok_or_else(|| {
            Problem::at(term.at, format!("this lies outside the set `{}`", sets.names.get(set)))
        })
    }

    pub(super) fn rows(&self, at: usize, given: &[Argument]) -> Result<f64, Problem> {
        let usage = r#"rows("FILE.csv", "COLUMN")"#;
        let (source, column, []) = self.column(at, given, usage)? else {
            return Err(Problem::at(at, format!("write `{usage}`")));
        };
        source.rows(column).map(|rows| rows as f64).map_err(|cause| Problem::at(at, cause))
    }
}
