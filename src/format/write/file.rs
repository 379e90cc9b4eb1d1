//! Saving a file without ever leaving half of one.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

/// The text of a file: a net, a table or a plot.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// The content of the file.
    pub text: String,
    /// What the format does not hold, or holds in another way.
    pub notices: Vec<String>,
}

impl Written {
    /// Saves the text whole or not at all: a file that is there stays until the new one is complete.
    ///
    /// # Errors
    /// Those of the file system.
    pub fn save(&self, path: impl AsRef<Path>) -> std::io::Result<()> {
        save_whole(path.as_ref(), |out| out.write_all(self.text.as_bytes()))
    }
}

/// Fills a new file beside `path`, and then moves it there. A device or a pipe is written to instead.
pub(crate) fn save_whole(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let write = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        fill(&mut out).and_then(|()| out.flush())
    };
    if path.metadata().is_ok_and(|there| !there.is_file()) {
        return write(&File::options().write(true).open(path)?);
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any other file is, so that it gets the usual permissions.
    let file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    write(file.as_file())?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|error| error.error)
}
