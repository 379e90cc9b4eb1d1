//! The firing rules, and the policies for timers under the `race` rule.

use std::str::FromStr;

use super::NetError;
use super::names::listing;

/// When a firing takes its tokens.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Firing {
    /// At its start. It holds them while its delay runs, and then deposits.
    #[default]
    Hold,
    /// When its delay has run out. Until then another transition may take them first.
    Race,
}

/// What becomes of a timer in a `race` net before it has run out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Memory {
    /// It runs on while the transition is enabled, and is dropped when it is not.
    #[default]
    Enabling,
    /// It keeps its remaining time for the next enabling.
    Age,
    /// It is drawn anew after every firing in the net.
    Resample,
    /// Like `Enabling`, but when the parameters of the delay change it is drawn anew, and counted
    /// from the transition's first enabling since it last fired.
    Redraw,
}

/// Which of its timers a transition of a `race` net loses when its enabling degree falls.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropPolicy {
    /// The one that started last.
    #[default]
    Newest,
    /// The one that started first. A queue with a time-out is then first come, first served.
    Oldest,
    /// Each with the same chance.
    Random,
}

impl DropPolicy {
    /// The word for it in a net file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Newest => "newest",
            Self::Oldest => "oldest",
            Self::Random => "random",
        }
    }
}

impl Firing {
    /// The word for it in a net file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hold => "hold",
            Self::Race => "race",
        }
    }
}

impl Memory {
    /// The word for it in a net file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Enabling => "enabling",
            Self::Age => "age",
            Self::Resample => "resample",
            Self::Redraw => "redraw",
        }
    }
}

fn by_name<T: Copy>(
    text: &str,
    what: &str,
    all: &[T],
    name: fn(T) -> &'static str,
) -> Result<T, NetError> {
    let names = || listing(all.iter().map(|&x| name(x)));
    let found = all.iter().copied().find(|&x| name(x) == text);
    found.ok_or_else(|| NetError::new(format!("`{text}` is no {what}; there are {}", names())))
}

impl FromStr for Firing {
    type Err = NetError;

    fn from_str(text: &str) -> Result<Self, NetError> {
        by_name(text, "firing rule", &[Self::Hold, Self::Race], Self::name)
    }
}

impl FromStr for DropPolicy {
    type Err = NetError;

    fn from_str(text: &str) -> Result<Self, NetError> {
        by_name(text, "timer to drop", &[Self::Newest, Self::Oldest, Self::Random], Self::name)
    }
}

impl FromStr for Memory {
    type Err = NetError;

    fn from_str(text: &str) -> Result<Self, NetError> {
        by_name(
            text,
            "memory policy",
            &[Self::Enabling, Self::Age, Self::Resample, Self::Redraw],
            Self::name,
        )
    }
}
