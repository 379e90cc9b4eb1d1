//! The `seq` engine: the kernel over the whole net.

use std::sync::Arc;

use super::Run;
use crate::kernel::fault::{Fault, LoopAlarm};
use crate::kernel::firing::Start;
use crate::kernel::hold::HoldKernel;
use crate::kernel::race::RaceKernel;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::blocks::Share;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

/// A few milliseconds of work.
const EVENTS_PER_STEP: u64 = 1 << 16;

/// A run at time 0.
pub(crate) fn sequential(plan: Arc<Plan>, streams: Streams) -> Box<dyn Run> {
    let (share, alarm) = (Share::whole(&plan), LoopAlarm::new(&plan));
    match plan.model.firing {
        Firing::Hold => Box::new(HoldKernel::new(plan, share, streams, alarm)),
        Firing::Race => Box::new(RaceKernel::new(plan, share, streams, alarm)),
    }
}

impl Run for HoldKernel {
    fn restart(&mut self, streams: Streams) {
        HoldKernel::restart(self, streams);
    }

    fn advance(&mut self, until: Tick) -> Result<(), Fault> {
        HoldKernel::advance(self, until, EVENTS_PER_STEP)
    }

    fn take_log(&mut self) -> Vec<Start> {
        std::mem::take(&mut self.log)
    }
}

impl Run for RaceKernel {
    fn restart(&mut self, streams: Streams) {
        RaceKernel::restart(self, streams);
    }

    fn advance(&mut self, until: Tick) -> Result<(), Fault> {
        RaceKernel::advance(self, until, EVENTS_PER_STEP)
    }

    fn take_log(&mut self) -> Vec<Start> {
        std::mem::take(self.log())
    }
}
