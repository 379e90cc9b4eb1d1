//! The `seq` engine: the kernel over the whole net.

use super::Run;
use crate::kernel::fault::Fault;
use crate::kernel::hold::HoldKernel;
use crate::kernel::race::RaceKernel;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

/// A few milliseconds of work.
const EVENTS_PER_STEP: u64 = 1 << 16;

impl Run for HoldKernel {
    fn restart(&mut self, streams: Streams) {
        HoldKernel::restart(self, streams);
    }

    fn advance(&mut self, until: Tick) -> Result<(), Fault> {
        HoldKernel::advance(self, until, EVENTS_PER_STEP)
    }
}

impl Run for RaceKernel {
    fn restart(&mut self, streams: Streams) {
        RaceKernel::restart(self, streams);
    }

    fn advance(&mut self, until: Tick) -> Result<(), Fault> {
        RaceKernel::advance(self, until, EVENTS_PER_STEP)
    }
}
