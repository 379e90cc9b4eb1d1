//! Ways to run a plan, behind one small interface: advance in time, and read the accounts.

pub(crate) mod cluster;
mod device_work;
mod distributed;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
pub(crate) mod halo;
pub(crate) mod lockstep;
pub(crate) mod parallel;
mod sequential;
mod threads;

use std::time::Duration;

use crate::kernel::fault::Fault;
use crate::kernel::firing::Start;
use crate::kernel::ledger::Ledger;
use crate::kernel::observer::peak::Span;
use crate::plan::clock::LongTick;
use crate::plan::stream::Streams;
pub use device_work::DeviceWork;
pub use parallel::ProtocolCounts;
pub(crate) use sequential::{batched, sequential};

/// One run of a net. The accounts at a given time depend on the plan and the streams alone: not on
/// the engine, its threads, or the steps in which it got there.
pub(crate) trait Run: Ledger + Send {
    /// Goes back to time 0, with other random numbers.
    fn restart(&mut self, streams: Streams);

    /// Moves towards `until` by a bounded amount of work. Once it has been told to stop, it may
    /// return without moving. Only `seq` runs on a long clock.
    fn advance(&mut self, until: LongTick) -> Result<(), Fault>;

    /// Another like it, if the engine can make one more cheaply than from the plan.
    fn copy(&self) -> Option<Box<dyn Run>> {
        None
    }

    /// The wall time for which the kernels of large blocks have run since time 0, all together.
    fn busy_time(&mut self) -> Duration {
        Duration::ZERO
    }

    /// The starts since the last call, if the engine is `seq` and the plan is traced.
    fn take_log(&mut self) -> Vec<Start> {
        Vec::new()
    }

    /// Hands over the ticks of the sojourns that have ended in each followed set since the last
    /// call, if the engine is `seq` and their distribution is wanted.
    fn drain_sojourns(&self, _take: &mut dyn FnMut(usize, &[f64])) {}

    /// Lets the peaks of a span count from now.
    fn start_span(&mut self, _: Span) {}

    /// The work of all runs so far, if the engine uses a device.
    fn device(&self) -> Option<DeviceWork> {
        None
    }

    /// The messages of all runs so far, if the engine sends any.
    fn protocol(&self) -> Option<ProtocolCounts> {
        None
    }
}
