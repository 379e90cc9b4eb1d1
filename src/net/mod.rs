//! The model: places, transitions, arcs, delays, expressions and measures, with their checks.

mod arcs;
pub(crate) mod bounds;
mod builder;
pub(crate) mod code;
pub(crate) mod data;
pub(crate) mod delay;
pub(crate) mod delay_form;
pub(crate) mod draft;
pub(crate) mod enabling;
pub(crate) mod error;
pub(crate) mod expr;
pub(crate) mod folded;
pub(crate) mod formula;
pub(crate) mod geometry;
pub(crate) mod limits;
pub(crate) mod mass_action;
pub(crate) mod math;
pub(crate) mod measure;
pub(crate) mod model;
pub(crate) mod names;
pub(crate) mod rows;
mod rules;
pub(crate) mod schedule;
pub(crate) mod sets;
pub(crate) mod tail;
pub(crate) mod timing;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use builder::{NetBuilder, TransitionBuilder};
pub use delay::Delay;
pub use error::NetError;
use model::Model;
pub use rules::{DropPolicy, Firing, Memory};

/// A checked Petri net, ready to run. It never changes, and a clone shares its memory.
///
/// Make one with [`Net::builder`], or read one with a [`Reader`](crate::Reader).
#[derive(Clone)]
pub struct Net {
    pub(crate) model: Arc<Model>,
}

impl Net {
    /// Starts an empty net.
    pub fn builder() -> NetBuilder {
        NetBuilder::default()
    }

    pub(crate) fn from_model(model: Model) -> Self {
        Self { model: Arc::new(model) }
    }

    /// The name that the net gives itself.
    pub fn name(&self) -> Option<&str> {
        self.model.name.as_deref()
    }

    /// Its firing rule.
    pub fn firing(&self) -> Firing {
        self.model.firing
    }

    /// What the reader had to assume or wants known about the file that the net came from.
    pub fn notices(&self) -> &[String] {
        &self.model.notices
    }

    /// The CSV files from which it has taken data.
    pub fn data_files(&self) -> impl ExactSizeIterator<Item = &Path> {
        self.model.data_files.iter().map(PathBuf::as_path)
    }

    /// The names of the places, in the order of their declaration.
    pub fn places(&self) -> impl ExactSizeIterator<Item = &str> {
        self.model.place_names.iter()
    }

    /// The names of the transitions, in the order of their declaration.
    pub fn transitions(&self) -> impl ExactSizeIterator<Item = &str> {
        self.model.transition_names.iter()
    }

    /// The names of the net's own measures.
    pub fn measures(&self) -> impl ExactSizeIterator<Item = &str> {
        self.model.measures.iter().map(|measure| measure.name.as_str())
    }
}

impl fmt::Debug for Net {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Net")
            .field("name", &self.name())
            .field("places", &self.places().len())
            .field("transitions", &self.transitions().len())
            .finish_non_exhaustive()
    }
}
