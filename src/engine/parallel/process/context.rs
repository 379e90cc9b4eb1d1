//! What the processes of one group have in common.

use std::sync::Arc;

use super::grant::Arbiter;
use crate::kernel::fault::LoopGuard;
use crate::kernel::race::Race;
use crate::plan::Plan;
use crate::plan::stream::Streams;

/// A process with more outlets than this does not promise on all after each action: that would
/// cost more than it gives.
pub(super) const PROMISED_OUTLETS: u32 = 8;

#[derive(Clone)]
pub(crate) struct Context {
    pub(super) plan: Arc<Plan>,
    pub(super) streams: Streams,
    pub(super) loop_guard: LoopGuard,
    pub(super) arbiter: Arbiter,
    /// In a `race` net, the nodes of the group's blocks.
    pub race: Option<Race>,
}

impl Context {
    pub fn new(plan: Arc<Plan>, streams: Streams, loop_guard: LoopGuard) -> Self {
        Self { plan, streams, loop_guard, arbiter: Arbiter::default(), race: None }
    }
}
