//! The `seq` engine: the kernel over the whole net.

use std::sync::Arc;

use super::Run;
use crate::kernel::event_loop::Kernel;
use crate::kernel::fault::{Fault, LoopGuard};
use crate::kernel::firing::Start;
use crate::kernel::hold::Hold;
use crate::kernel::observer::peak::Span;
use crate::kernel::race::Race;
use crate::kernel::replications::Replications;
use crate::kernel::whole_net::WholeNet;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::stream::Streams;

/// A few milliseconds of work.
pub(super) const FIRINGS_PER_STEP: u64 = 1 << 16;
/// A run of a larger net costs far more than reading its figures alone does.
const MOST_BATCHED_NODES: usize = 2000;

/// A run at time 0.
pub(crate) fn sequential(plan: &Arc<Plan>, streams: Streams) -> Box<dyn Run> {
    let (share, loop_guard) = (BlockRange::whole(plan), LoopGuard::new(plan));
    match plan.model.firing {
        Firing::Hold => Box::new(WholeNet::new(Hold::new(plan, &share, streams, loop_guard))),
        Firing::Race => Box::new(WholeNet::new(Race::new(plan, &share, streams, loop_guard))),
    }
}

/// Replications in batches, if the net is small. See [`Replications::new`].
pub(crate) fn batched(plan: &Arc<Plan>, written: &Plan, stops: Vec<Tick>) -> Option<Replications> {
    if plan.model.nodes() > MOST_BATCHED_NODES {
        return None;
    }
    let (share, streams, loop_guard) =
        (BlockRange::whole(plan), Streams::default(), LoopGuard::new(plan));
    match plan.model.firing {
        Firing::Hold => {
            Replications::new(Hold::new(plan, &share, streams, loop_guard), written, stops)
        }
        Firing::Race => {
            Replications::new(Race::new(plan, &share, streams, loop_guard), written, stops)
        }
    }
}

impl<K: Kernel + Send + 'static> Run for WholeNet<K> {
    fn copy(&self) -> Option<Box<dyn Run>> {
        Some(Box::new(self.clone()))
    }

    fn restart(&mut self, streams: Streams) {
        WholeNet::restart(self, streams);
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        WholeNet::advance(self, until, FIRINGS_PER_STEP)
    }

    fn drain_sojourns(&self, take: &mut dyn FnMut(usize, &[f64])) {
        WholeNet::drain_sojourns(self, take);
    }

    fn start_span(&mut self, span: Span) {
        WholeNet::start_span(self, span);
    }

    fn take_log(&mut self) -> Vec<Start> {
        WholeNet::take_log(self)
    }
}
