//! Writing a net in a format.

mod file;
mod json;
mod pnml;
mod pnpro;
mod pnpro_expression;
mod ppn;
pub(crate) mod syntax;
mod xml;

use std::path::Path;

use crate::net::names::listing;
use crate::net::{Net, NetError};
pub use file::Written;
pub(crate) use file::save_whole;
pub(crate) use xml::escape_xml;
use xml::is_unprintable;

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
            let names = listing(model.param_names.iter());
            notices.push(format!("parameters are written as their values: {names}"));
        }
        let text = match self {
            Self::Ppn => ppn::write(model),
            Self::Json => json::write(model),
            Self::Pnml => pnml::write(model, &mut notices),
            Self::Pnpro => pnpro::write(model, &mut notices).map_err(NetError::new)?,
        };
        Ok(Written { text, notices })
    }
}
