//! Measured data in CSV files, however a spreadsheet has saved them.

mod column;
mod number;
mod sheet;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::HashMap;

use super::text;
use crate::net::data::{ColumnName, DataSource, Row, ScheduleColumns};
use crate::net::schedule::Schedule;
use column::Column;

/// The files in one folder. Each column is read once.
#[derive(Debug)]
pub(super) struct DataFiles {
    folder: PathBuf,
    /// By file and heading.
    columns: Mutex<HashMap<(String, String), Column>>,
    /// The members of a family share these.
    schedules: Mutex<HashMap<String, Arc<Schedule>>>,
}

impl DataFiles {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, columns: Mutex::default(), schedules: Mutex::default() }
    }

    /// Those that have been read, in alphabetical order.
    pub fn paths(&self) -> Vec<PathBuf> {
        let columns = self.columns.lock().unwrap_or_else(PoisonError::into_inner);
        let mut paths = Vec::from_iter(columns.keys().map(|(file, _)| self.folder.join(file)));
        paths.sort();
        paths.dedup();
        paths
    }

    fn with_column<T>(
        &self,
        ColumnName { file, heading }: ColumnName<'_>,
        then: impl FnOnce(&Column) -> Result<T, String>,
    ) -> Result<T, String> {
        let (path, key) = (self.folder.join(file), (file.to_string(), heading.to_string()));
        let in_file = |cause: String| format!("{}: {cause}", path.display());
        let mut columns = self.columns.lock().unwrap_or_else(PoisonError::into_inner);
        if !columns.contains_key(&key) {
            // A pipe might never end, and a sweep reads the data again for each point.
            if path.exists() && !path.is_file() {
                return Err(in_file("this is not a plain file".into()));
            }
            if path.extension().is_some_and(|x| ["xlsx", "xls", "ods"].iter().any(|own| x == *own))
            {
                return Err(in_file("save this spreadsheet as CSV, and name that file".into()));
            }
            let text = text::read(&path).map_err(|error| in_file(error.cause().into()))?;
            columns.insert(key.clone(), Column::read(&text, heading).map_err(in_file)?);
        }
        then(&columns[&key]).map_err(in_file)
    }
}

impl DataSource for DataFiles {
    fn durations(&self, column: ColumnName<'_>) -> Result<Vec<(f64, f64)>, String> {
        self.with_column(column, Column::durations)
    }

    fn cell(&self, column: ColumnName<'_>, row: Row<'_>) -> Result<f64, String> {
        self.with_column(column, |column| column.cell(row))
    }

    fn rows(&self, column: ColumnName<'_>) -> Result<usize, String> {
        self.with_column(column, Column::rows)
    }

    fn schedule(&self, columns: ScheduleColumns<'_>) -> Result<Arc<Schedule>, String> {
        let ScheduleColumns { times, values, scale, period } = columns;
        let mut known = self.schedules.lock().unwrap_or_else(PoisonError::into_inner);
        let key = format!("{columns:?}");
        if !known.contains_key(&key) {
            let values =
                self.with_column(ColumnName { heading: values, ..times }, |x| Ok(x.clone()))?;
            let schedule =
                self.with_column(times, |times| times.schedule(&values, scale, period))?;
            known.insert(key.clone(), Arc::new(schedule));
        }
        Ok(Arc::clone(&known[&key]))
    }
}
