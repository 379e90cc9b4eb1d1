//! A colour class: a finite, ordered set of colours.

use hashbrown::HashMap;

use crate::net::error::Problem;
use crate::net::names::Names;

/// Which colours can stand for each other. In an expression, each colour is a number: its *value*.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::format) enum ClassKind {
    /// Its colours belong to it alone, and their values are their positions from 1.
    Enumeration,
    /// Whole numbers.
    Integers,
    /// Words that have the same value in each class that has them.
    Symbols,
}

#[derive(Debug, Clone)]
pub(in crate::format) struct Class {
    pub name: String,
    pub kind: ClassKind,
    /// Whether the first colour follows the last.
    pub wraps: bool,
    pub colours: Names,
    /// The positions of the colours of each static subclass.
    pub subclasses: Vec<Vec<u32>>,
    values: Vec<f64>,
    /// By the bits of the value, for the colours from the first gap in the values on.
    after_gap: HashMap<u64, u32>,
}

impl Class {
    pub fn new(name: &str, kind: ClassKind, wraps: bool) -> Self {
        let (colours, subclasses, values, after_gap) = Default::default();
        Self { name: name.into(), kind, wraps, colours, subclasses, values, after_gap }
    }

    /// Adds the next colour of an enumeration.
    pub fn add(&mut self, name: &str) -> Result<u32, Problem> {
        self.add_with_value(name, self.values.len() as f64 + 1.0)
    }

    pub fn add_with_value(&mut self, name: &str, value: f64) -> Result<u32, Problem> {
        let position = self.colours.add(name).ok_or_else(|| {
            Problem::new(format!("the class `{}` has the colour `{name}` twice", self.name))
        })?;
        if !self.is_contiguous() || self.values.last().is_some_and(|last| last + 1.0 != value) {
            self.after_gap.insert((value + 0.0).to_bits(), position);
        }
        self.values.push(value);
        Ok(position)
    }

    pub fn size(&self) -> u64 {
        self.values.len() as u64
    }

    /// Whether each value is one more than the one before.
    pub fn is_contiguous(&self) -> bool {
        self.after_gap.is_empty()
    }

    #[inline]
    pub fn value(&self, position: u32) -> f64 {
        self.values[position as usize]
    }

    #[inline]
    pub fn position(&self, value: f64) -> Option<u32> {
        let guess = (value - self.values[0]) as u32;
        match self.values.get(guess as usize) {
            Some(&found) if found == value => Some(guess),
            _ => self.after_gap.get(&(value + 0.0).to_bits()).copied(),
        }
    }

    /// Whether the names of its colours are their values.
    pub fn is_numeric(&self) -> bool {
        self.colours.iter().all(|name| name.parse::<i64>().is_ok())
    }
}
