//! The model: places, transitions, arcs, delays, expressions and measures, with their checks.

mod builder;
pub(crate) mod delay;
pub(crate) mod draft;
pub(crate) mod error;
pub(crate) mod expr;
pub(crate) mod formula;
pub(crate) mod measure;
pub(crate) mod model;
pub(crate) mod names;
pub(crate) mod rows;

use std::fmt;
use std::sync::Arc;

pub use builder::{NetBuilder, TransitionBuilder};
pub use delay::Delay;
pub use error::NetError;
use model::Model;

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

/// When a firing takes its tokens.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Firing {
    /// At its start. It holds them while its delay runs, and then deposits.
    #[default]
    Hold,
}

impl std::str::FromStr for Firing {
    type Err = NetError;

    fn from_str(name: &str) -> Result<Self, NetError> {
        match name {
            "hold" => Ok(Self::Hold),
            "race" => Err(NetError::new("this version cannot run the `race` firing rule")),
            _ => Err(NetError::new(format!(
                "`{name}` is no firing rule{}",
                names::suggestion(name, ["hold", "race"])
            ))),
        }
    }
}
