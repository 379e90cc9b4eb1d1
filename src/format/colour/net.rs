//! A coloured net, as a reader hands it to the unfolder.

use super::declarations::{Declarations, Domain};
use crate::net::error::Problem;
use crate::net::expr::Binary;
use crate::net::formula::Term;
use crate::net::names::suggestion;

#[derive(Default)]
pub(in crate::format) struct ColouredNet {
    pub declarations: Declarations,
    pub(super) places: Vec<Place>,
    pub transitions: Vec<Transition>,
}

/// Its name and its domain are in the declarations.
pub(super) struct Place {
    pub at: usize,
    pub marking: Option<Term>,
}

pub(in crate::format) struct Transition {
    pub at: usize,
    pub name: String,
    pub arcs: Vec<Arc>,
    pub guard: Option<Term>,
    /// The guard as the file has it, for pictures.
    pub caption: String,
    /// Its rate, weight and the like. A variable that occurs only there still multiplies the bindings.
    pub timing: Vec<Term>,
}

pub(in crate::format) struct Arc {
    pub at: usize,
    pub place: u32,
    pub role: ArcRole,
    /// A multiset, or a number if the place has plain tokens.
    pub tokens: Term,
    /// The same as the file has it, for pictures.
    pub label: String,
}

/// What an arc does with each colour of its multiset.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::format) enum ArcRole {
    Input,
    Output,
    Inhibitor,
    /// It compares the tokens with the count, and takes none.
    Test(Binary),
    /// It replaces the tokens by the count.
    Assign,
    /// It only lets the rate read the place.
    Modifier,
}

impl ArcRole {
    pub const READ: Self = Self::Test(Binary::AtLeast);

    pub fn needs_tokens(self) -> bool {
        matches!(self, Self::Input | Self::READ)
    }

    pub fn deposits(self) -> bool {
        matches!(self, Self::Output | Self::Assign)
    }
}

impl Transition {
    pub fn new(at: usize, name: &str) -> Self {
        let (arcs, guard, caption, timing) = Default::default();
        Self { at, name: name.into(), arcs, guard, caption, timing }
    }
}

impl ColouredNet {
    pub fn add_place(&mut self, at: usize, name: &str, domain: Domain) -> Result<u32, Problem> {
        let place =
            self.declarations.places.add(name).ok_or_else(|| {
                Problem::at(at, format!("there is already a place named `{name}`"))
            })?;
        self.declarations.place_domains.push(domain);
        self.places.push(Place { at, marking: None });
        Ok(place)
    }

    pub fn set_marking(&mut self, place: u32, marking: Term) {
        self.places[place as usize].marking = Some(marking);
    }

    pub fn place_named(&self, name: &str) -> Result<u32, Problem> {
        let places = &self.declarations.places;
        places.find(name).ok_or_else(|| {
            Problem::new(format!("there is no place `{name}`{}", suggestion(name, places.iter())))
        })
    }
}
