//! Bytes between the ranks of an MPI job. Any thread may call, and a lock keeps the calls apart.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, MatchedReceiveVec, Source};
use parking_lot::Mutex;

/// Held during every call of the library, which takes one at a time.
static LIBRARY: Mutex<()> = Mutex::new(());
/// Whether the library may be called. It changes only under that lock.
static IS_OPEN: AtomicBool = AtomicBool::new(false);
/// A call that takes longer is waiting for a rank that is gone.
const LONGEST_CALL: Duration = Duration::from_secs(1);

/// Dropping it ends this rank's part in the job. MPI wants that of the thread that began it, so
/// this cannot be sent.
pub(super) struct Finalizer(Option<Universe>, PhantomData<*const ()>);

impl Drop for Finalizer {
    fn drop(&mut self) {
        let _guard = LIBRARY.lock();
        IS_OPEN.store(false, Relaxed);
        self.0 = None;
    }
}

/// It must not be used after its [`Finalizer`] is dropped.
pub(super) struct Transport {
    rank: usize,
    ranks: usize,
}

impl Transport {
    pub fn open() -> Result<(Finalizer, Self), String> {
        let _guard = LIBRARY.lock();
        match mpi::initialize_with_threading(Threading::Serialized) {
            None => {
                Err("this process has joined an MPI job before, which it can do only once".into())
            }
            Some((_, level)) if level < Threading::Serialized => {
                Err("this MPI library does not allow calls from several threads".into())
            }
            Some((universe, _)) => {
                let (rank, ranks) = (universe.world().rank(), universe.world().size());
                IS_OPEN.store(true, Relaxed);
                Ok((
                    Finalizer(Some(universe), PhantomData),
                    Self { rank: rank as usize, ranks: ranks as usize },
                ))
            }
        }
    }

    pub fn is_open() -> bool {
        IS_OPEN.load(Relaxed)
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn ranks(&self) -> usize {
        self.ranks
    }

    pub fn host(&self) -> String {
        let _guard = LIBRARY.lock();
        mpi::environment::processor_name().unwrap_or_default()
    }

    /// Sends less than 2 GiB. A long message waits for its receiver, so `meanwhile` must go on receiving.
    pub fn send(&self, to: usize, tag: u16, bytes: &[u8], mut meanwhile: impl FnMut()) {
        let mut guard = LIBRARY.lock();
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| {
            let receiver = world.process_at_rank(to as i32);
            let mut request = receiver.immediate_send_with_tag(scope, bytes, tag.into());
            while let Err(pending) = request.test() {
                request = pending;
                parking_lot::MutexGuard::unlocked(&mut guard, &mut meanwhile);
            }
        });
    }

    /// The next message that has come: its sender, its tag and its bytes.
    pub fn receive(&self) -> Option<(usize, u16, Vec<u8>)> {
        let _guard = LIBRARY.lock();
        let world = SimpleCommunicator::world();
        let (bytes, status) = world.any_process().immediate_matched_probe()?.matched_receive_vec();
        Some((status.source_rank() as usize, status.tag() as u16, bytes))
    }

    /// Ends all ranks with the status 1. If the library is not free, it ends this one, which the
    /// launcher or the next rank notices.
    pub fn abort() -> ! {
        match LIBRARY.try_lock_for(LONGEST_CALL) {
            Some(_guard) if Self::is_open() => SimpleCommunicator::world().abort(1),
            _ => std::process::exit(1),
        }
    }
}
