//! What all passes of one round read.

use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::{RoundStreams, Streams};

#[derive(Clone, Copy)]
pub(super) struct Round<'a> {
    pub plan: &'a Plan,
    pub streams: Streams,
    pub now: Tick,
    /// The streams of this round's conflict keys.
    pub keys: RoundStreams,
}
