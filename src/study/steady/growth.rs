//! Spotting queues that grow without bound, which is the usual reason for a run that never settles.

use super::chains::Position;

/// From one look to the next the run gets longer by a third at least. A place counts as growing
/// once its tokens have risen by a tenth at this many looks in a row.
const LOOKS: u8 = 6;
const MIN_TOKENS: u64 = 1000;

#[derive(Debug, Default)]
pub(super) struct Growth {
    /// For each place, its tokens at the last look and the rises in a row up to it.
    places: Vec<(u64, u8)>,
}

impl Growth {
    /// It goes by the mean of the chains.
    pub fn look(&mut self, chains: &[Position]) {
        self.places.resize(chains[0].sample.places.len(), (0, 0));
        for (place, (before, rises)) in self.places.iter_mut().enumerate() {
            let sum: f64 = chains.iter().map(|chain| chain.sample.places[place][1]).sum();
            let tokens = (sum / chains.len() as f64) as u64;
            *rises = if tokens > before.saturating_add(*before / 10) {
                rises.saturating_add(1)
            } else {
                0
            };
            *before = tokens;
        }
    }

    /// The places that have been growing, with their tokens at the last look.
    pub fn growing(&self) -> impl Iterator<Item = (u32, u64)> + Clone {
        let places = (0..).zip(&self.places);
        places.filter(|(_, x)| x.0 >= MIN_TOKENS && x.1 >= LOOKS).map(|(place, x)| (place, x.0))
    }
}
