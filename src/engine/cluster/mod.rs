//! The ranks of an MPI job: values that go from one to another, or from all to all.

mod endpoint;
mod tag;
#[cfg_attr(not(feature = "mpi"), path = "no_transport.rs")]
mod transport;

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use endpoint::{Endpoint, end_job};
pub(crate) use tag::Tag;
use transport::Transport;

/// A wait polls without a break for this long, and then sleeps between its polls.
const BUSY_WAIT: Duration = Duration::from_micros(500);
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// This process cannot take part in an MPI job.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ClusterError(String);

/// This process's part in an MPI job. It needs the cargo feature `mpi`.
///
/// Every rank runs the same [`Simulation`](crate::Simulation)s or [`Sweep`](crate::Sweep)s with it, one
/// at a time and in the same order, and rank 0 has the results. The job is left when the last clone
/// is dropped. A rank that panics, leaves early or falls silent ends all of them with a message.
///
/// ```no_run
/// use std::time::Duration;
/// use parapetri::{Cluster, Reader, Simulation};
///
/// let cluster = Cluster::join(Duration::from_secs(60))?;
/// let net = Reader::new().read("nets/repair.ppn")?;
/// let results = Simulation::new(&net).until(100.0).replications(1 << 30).cluster(&cluster).run()?;
/// if cluster.rank() == 0 {
///     println!("{:?}", results.measure("failures"));
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Cluster {
    membership: Arc<Membership>,
    cores: usize,
}

/// Dropping it leaves the job.
struct Membership {
    endpoint: Arc<Endpoint>,
    watchdog: Option<JoinHandle<()>>,
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.endpoint.is_leaving.store(true, Relaxed);
        if let Some(watchdog) = self.watchdog.take() {
            watchdog.thread().unpark();
            // A panic there has ended the job.
            let _ = watchdog.join();
        }
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rank {} of {}", self.rank(), self.ranks())
    }
}

/// The cores that this process may run on, where the system tells.
fn allowed_cores() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().find(|line| line.starts_with("Cpus_allowed:")).unwrap_or_default().into()
}

/// Polls until there is something.
pub(crate) fn wait<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match poll() {
            Some(found) => return found,
            None if start.elapsed() < BUSY_WAIT => std::thread::yield_now(),
            None => std::thread::sleep(POLL_INTERVAL),
        }
    }
}

impl Cluster {
    /// Joins the job that `mpirun` or `srun` has started this process in, or else one of its own.
    /// A rank that gives no sign of life for `timeout`, which is a second at least, has failed.
    ///
    /// # Errors
    /// If the build lacks the feature, or the process has joined before.
    pub fn join(timeout: Duration) -> Result<Self, ClusterError> {
        let timeout = timeout.clamp(Duration::from_secs(1), Duration::from_secs(1 << 20));
        let (sender, receiver) = std::sync::mpsc::channel();
        // One thread begins the job, is its watchdog, and ends it. A send fails only if `join` has panicked.
        let watchdog = std::thread::spawn(move || match Transport::open() {
            Ok((_finalizer, transport)) => {
                let host = transport.host();
                let endpoint = Arc::new(Endpoint::new(transport, timeout));
                let _ = sender.send(Ok((host, Arc::clone(&endpoint))));
                endpoint.run_watchdog();
            }
            Err(cause) => _ = sender.send(Err(cause)),
        });
        let opened = receiver.recv().unwrap_or_else(|_| Err("the MPI library has failed".into()));
        let (host, endpoint) = opened.map_err(ClusterError)?;
        let rank = endpoint.rank;
        if endpoint.ranks > 1 {
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                report(panic);
                if Transport::is_open() {
                    end_job(&format!("rank {rank} has failed"))
                }
            }));
        }
        let mut cluster = Self {
            membership: Arc::new(Membership { endpoint, watchdog: Some(watchdog) }),
            cores: 1,
        };
        // Ranks with the same host and the same allowed cores share those cores.
        let location = (host, allowed_cores());
        let neighbours =
            cluster.gather(&location).iter().filter(|&other| *other == location).count();
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        cluster.cores = (cores / neighbours).max(1);
        Ok(cluster)
    }

    /// The number of this process, from 0.
    pub fn rank(&self) -> usize {
        self.membership.endpoint.rank
    }

    /// The number of processes in the job.
    pub fn ranks(&self) -> usize {
        self.membership.endpoint.ranks
    }

    /// The cores that this rank has to itself, which is its number of threads by default.
    pub fn cores(&self) -> usize {
        self.cores
    }

    /// Tells all ranks of a problem that any has had, such as a file that it could not read.
    /// All must call it, and all get the lowest rank with a problem, and its words.
    pub fn first_problem(&self, own: Option<&str>) -> Option<(usize, String)> {
        let all = self.gather(&own.map(String::from));
        all.into_iter().enumerate().find_map(|(rank, problem)| Some((rank, problem?)))
    }

    pub(crate) fn send(&self, to: usize, tag: Tag, value: &impl Serialize) {
        self.membership.endpoint.send(to, tag, &encode(value));
    }

    /// A value that has come, with its sender.
    pub(crate) fn poll<T: DeserializeOwned>(&self, tag: Tag) -> Option<(usize, T)> {
        self.membership.endpoint.take(tag, None).map(|(from, bytes)| (from, decode(from, &bytes)))
    }

    /// The values of all ranks, in their order. This is Bruck's all-gather: what a rank has doubles at each step.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&self, own: &T) -> Vec<T> {
        let endpoint = &self.membership.endpoint;
        let (rank, ranks) = (self.rank(), self.ranks());
        endpoint.gathers.fetch_add(1, Relaxed);
        let mut known = vec![encode(own)];
        while known.len() < ranks {
            let (step, from) = (known.len(), (rank + known.len()) % ranks);
            let sent = &known[..step.min(ranks - step)];
            let lengths = encode(&Vec::from_iter(sent.iter().map(Vec::len)));
            for bytes in [lengths, sent.concat()] {
                endpoint.send((rank + ranks - step) % ranks, Tag::Gather, &bytes);
            }
            let [lengths, bytes] =
                [(); 2].map(|()| wait(|| endpoint.take(Tag::Gather, Some(from))).1);
            let mut rest = &bytes[..];
            let parts = decode::<Vec<usize>>(from, &lengths).into_iter();
            known.extend(parts.map(|length| rest.split_off(..length).unwrap_or_default().to_vec()));
        }
        known.rotate_right(rank);
        known.iter().enumerate().map(|(from, bytes)| decode(from, bytes)).collect()
    }

    /// The value of rank `root`, which alone has to work it out.
    pub(crate) fn broadcast<T: Serialize + DeserializeOwned>(
        &self,
        root: usize,
        own: impl FnOnce() -> T,
    ) -> T {
        let value = self.gather(&(self.rank() == root).then(own)).swap_remove(root);
        value.unwrap_or_else(|| out_of_step(root))
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data has an encoding")
}

fn decode<T: DeserializeOwned>(from: usize, bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).unwrap_or_else(|_| out_of_step(from))
}

fn out_of_step(rank: usize) -> ! {
    end_job(&format!("rank {rank} is doing other work, or is another version of the program"))
}
