//! Numbers, texts, lists and records, each reduced to one word.

use crate::plan::stream::Salt;

pub fn real(value: f64) -> u64 {
    value.to_bits()
}

pub fn reals(values: &[f64]) -> impl Iterator<Item = u64> {
    values.iter().copied().map(real)
}

#[inline]
pub fn text(text: &str) -> u64 {
    Salt::of(text).bits()
}

pub fn list(items: impl IntoIterator<Item = u64>) -> u64 {
    items.into_iter().fold(Salt::default(), Salt::with).bits()
}

/// An operation or a distribution: the list of its name and its arguments.
pub fn term(name: &str, arguments: impl IntoIterator<Item = u64>) -> u64 {
    list([text(name)].into_iter().chain(arguments))
}

/// The list of each field's label and value in turn. An absent field leaves no trace.
#[derive(Default)]
#[must_use]
pub struct Record(Salt);

impl Record {
    #[inline]
    pub fn field(self, label: &str, value: u64) -> Self {
        Self(self.0.with(text(label)).with(value))
    }

    #[inline]
    pub fn optional(self, label: &str, value: Option<u64>) -> Self {
        value.into_iter().fold(self, |record, value| record.field(label, value))
    }

    /// Absent unless it is set.
    pub fn flag(self, label: &str, is_set: bool) -> Self {
        self.optional(label, is_set.then_some(1))
    }

    /// A list, which is absent if it is empty.
    #[inline]
    pub fn items(self, label: &str, items: impl Iterator<Item = u64>) -> Self {
        let mut items = items.peekable();
        self.optional(label, items.peek().is_some().then(|| list(items)))
    }

    pub fn finish(self) -> u64 {
        self.0.bits()
    }
}
