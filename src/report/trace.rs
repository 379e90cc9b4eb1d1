//! A trace as CSV.

use std::io::{self, Write};
use std::path::Path;

use super::tidy::inert;
use crate::format::save_whole;
use crate::study::Trace;

impl Trace<'_> {
    /// Writes a row for each event: its `time`, `event`, `transition` and `marking`.
    ///
    /// # Errors
    /// Those of `out`, and that of the trace.
    pub fn write_csv(self, out: impl Write) -> io::Result<()> {
        let mut out = csv::Writer::from_writer(out);
        let mut write = |row: [&str; 4]| {
            out.write_record(row).map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            })
        };
        write(["time", "event", "transition", "marking"])?;
        for event in self {
            let event = event.map_err(io::Error::other)?;
            let marking =
                Vec::from_iter(event.marking.iter().map(|(place, x)| format!("{place}={x}")));
            write([
                &event.time.to_string(),
                event.kind.name(),
                &inert(event.transition),
                &inert(&marking.join(" ")),
            ])?;
        }
        out.flush()
    }

    /// Saves the same to a file, whole or not at all.
    ///
    /// # Errors
    /// Those of the file system, and that of the trace.
    pub fn save_csv(self, path: impl AsRef<Path>) -> io::Result<()> {
        save_whole(path.as_ref(), |out| self.write_csv(out))
    }
}
