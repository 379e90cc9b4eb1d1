//! Writing a net in a format.

mod own;
mod pnml;
mod pnpro;
pub(crate) mod syntax;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::net::geometry::Point;
use crate::net::model::Model;
use crate::net::{Net, NetError};

/// A format that nets can be written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The `.ppn` language. It holds everything.
    Ppn,
    /// JSON. It holds everything.
    Json,
    /// ISO PNML, with the timing in blocks that only parapetri reads.
    Pnml,
    /// A GreatSPN project. A net that GreatSPN would run differently is refused.
    Pnpro,
}

/// The text of a file: a net, a table or a plot.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// The content of the file.
    pub text: String,
    /// What the format does not hold, or holds in another way.
    pub notices: Vec<String>,
}

impl Format {
    /// The format that a file's extension names, in any case.
    pub fn of_path(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_str()?.to_lowercase().as_str() {
            "ppn" => Some(Self::Ppn),
            "json" => Some(Self::Json),
            "pnml" | "xml" => Some(Self::Pnml),
            "pnpro" => Some(Self::Pnpro),
            _ => None,
        }
    }

    /// Writes a net, with each parameter replaced by its value and each family by its members.
    ///
    /// ```
    /// use parapetri::{Format, Reader};
    ///
    /// let net = Reader::new().parse("place P[i in 1..2] = i")?;
    /// assert!(Format::Ppn.write(&net)?.text.contains("place P[2] = 2"));
    /// # Ok::<(), parapetri::NetError>(())
    /// ```
    ///
    /// # Errors
    /// If the format cannot hold something that changes how the net runs. The error names it.
    pub fn write(self, net: &Net) -> Result<Written, NetError> {
        let model = &net.model;
        let measures = model.measures.iter().map(|measure| measure.name.as_str());
        let mut names = model
            .place_names
            .iter()
            .chain(model.transition_names.iter())
            .chain(measures)
            .chain(model.name.as_deref());
        if let Some(name) = names.find(|name| name.contains(is_unprintable)) {
            return Err(NetError::new(format!(
                "the name `{}` has a control character",
                name.escape_debug()
            )));
        }
        let mut notices = Vec::new();
        if model.param_names.len() > 0 {
            let names = crate::net::names::listing(model.param_names.iter());
            notices.push(format!("parameters are written as their values: {names}"));
        }
        let text = match self {
            Self::Ppn => own::ppn(model),
            Self::Json => own::json(model),
            Self::Pnml => pnml::write(model, &mut notices),
            Self::Pnpro => pnpro::write(model, &mut notices).map_err(NetError::new)?,
        };
        Ok(Written { text, notices })
    }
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

/// Whether a character has no place in XML, or would steer a terminal.
fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}')
}

/// Text for an element or a quoted attribute of XML or HTML.
pub(crate) fn escape_xml(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;").replace(is_unprintable, " ")
}

/// The centre of each node for an editor: where the net's file had it, or else on a grid.
fn centres(model: &Model) -> Vec<Point> {
    let columns = model.nodes().isqrt() + 1;
    let on_grid = |node: usize| [node % columns, node / columns].map(|x| 50.0 + 100.0 * x as f64);
    let given = model.geometry.centres(model.nodes());
    given.map_or_else(|| (0..model.nodes()).map(on_grid).collect(), Vec::from)
}
