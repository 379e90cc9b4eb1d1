//! Bytes between the ranks of an MPI job. Calls must not overlap, but any thread may make them.

use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, MatchedReceiveVec, Source};

/// Dropping it ends this rank's part in the job.
pub(super) struct Wire(Universe);

impl Wire {
    /// With the rank of this process, and the number of ranks.
    pub fn open() -> Result<(Self, usize, usize), String> {
        match mpi::initialize_with_threading(Threading::Serialized) {
            None => {
                Err("this process has joined an MPI job before, which it can do only once".into())
            }
            Some((_, level)) if level < Threading::Serialized => {
                Err("this MPI library does not allow calls from several threads".into())
            }
            Some((universe, _)) => {
                let (rank, ranks) = (universe.world().rank(), universe.world().size());
                Ok((Self(universe), rank as usize, ranks as usize))
            }
        }
    }

    pub fn host(&self) -> String {
        mpi::environment::processor_name().unwrap_or_default()
    }

    /// A long message waits for its receiver, so `meanwhile` must go on receiving.
    pub fn send(&self, to: usize, tag: u16, bytes: &[u8], mut meanwhile: impl FnMut()) {
        let world = self.0.world();
        mpi::request::scope(|scope| {
            let receiver = world.process_at_rank(to as i32);
            let mut request = receiver.immediate_send_with_tag(scope, bytes, tag.into());
            while let Err(pending) = request.test() {
                request = pending;
                meanwhile();
            }
        });
    }

    /// The next message that has come: its sender, its tag and its bytes.
    pub fn receive(&self) -> Option<(usize, u16, Vec<u8>)> {
        let (bytes, status) =
            self.0.world().any_process().immediate_matched_probe()?.matched_receive_vec();
        Some((status.source_rank() as usize, status.tag() as u16, bytes))
    }

    /// Ends all ranks with the status 1.
    pub fn abort() -> ! {
        SimpleCommunicator::world().abort(1)
    }
}
