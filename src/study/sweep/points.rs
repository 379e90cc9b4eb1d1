//! The points of a sweep: every combination of the values of its parameters.

use crate::net::{Net, NetError};

pub(super) type NetAt = dyn Fn(&[(&str, f64)]) -> Result<Net, NetError> + Send + Sync;

/// They are numbered from 0, with the last parameter varying fastest.
pub(super) struct Points {
    /// Each name with its values.
    pub parameters: Vec<(String, Vec<f64>)>,
    pub net_at: Box<NetAt>,
}

impl Points {
    pub fn count(&self) -> usize {
        self.parameters.iter().fold(1, |count, (_, values)| count.saturating_mul(values.len()))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|(name, _)| name.as_str())
    }

    pub fn values(&self, mut number: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.parameters.len()];
        for (value, (_, all)) in values.iter_mut().zip(&self.parameters).rev() {
            *value = all[number % all.len()];
            number /= all.len();
        }
        values
    }

    pub fn net(&self, values: &[f64]) -> Result<Net, NetError> {
        (self.net_at)(&Vec::from_iter(self.names().zip(values.iter().copied())))
    }
}
