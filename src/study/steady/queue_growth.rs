//! Spotting queues that grow without bound, which is the usual reason for a run that never settles.

use super::chains::ChainState;

/// From one look to the next the run gets longer by a third at least. A place counts as growing
/// once its tokens have risen by a tenth at this many looks in a row.
const LOOKS: u8 = 6;
const MIN_TOKENS: u64 = 1000;

#[derive(Debug, Default)]
pub(super) struct QueueGrowth {
    /// One for each place.
    trends: Vec<Trend>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Trend {
    /// At the last look.
    tokens: u64,
    /// The looks in a row, up to the last, at which they had risen.
    rises: u8,
}

impl QueueGrowth {
    /// It goes by the mean of the chains, for the first so many places.
    pub fn look(&mut self, chains: &[ChainState], places: usize) {
        self.trends.resize(places, Trend::default());
        for (place, trend) in self.trends.iter_mut().enumerate() {
            let sum: f64 = chains.iter().map(|chain| chain.sample.places[place].final_tokens).sum();
            let tokens = (sum / chains.len() as f64) as u64;
            let has_risen = tokens > trend.tokens.saturating_add(trend.tokens / 10);
            *trend =
                Trend { tokens, rises: if has_risen { trend.rises.saturating_add(1) } else { 0 } };
        }
    }

    /// The places that have been growing, with their tokens at the last look.
    pub fn growing(&self) -> impl Iterator<Item = (u32, u64)> + Clone {
        let places = (0..).zip(&self.trends);
        let growing = places.filter(|(_, x)| x.tokens >= MIN_TOKENS && x.rises >= LOOKS);
        growing.map(|(place, trend)| (place, trend.tokens))
    }
}
