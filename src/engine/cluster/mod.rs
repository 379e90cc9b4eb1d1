//! The ranks of an MPI job: values that go from one to another, or from all to all.

mod link;
#[cfg_attr(not(feature = "mpi"), path = "no_wire.rs")]
mod wire;

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use link::{Link, end_job};
use wire::Wire;

/// A wait polls without a break for this long, and then sleeps between its polls.
const EAGER: Duration = Duration::from_micros(500);
const NAP: Duration = Duration::from_micros(100);

/// What a message is for. Those of one tag from one rank come in order.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Tag {
    Pulse,
    Gather,
    /// Between logical processes, in an even or an odd span between two recoveries.
    Mail(bool),
    Report,
    Verdict,
    /// From a worker to the rank that deals out tasks, and back to the worker of this number.
    Ask,
    Deal(u16),
    Over,
}

impl Tag {
    fn number(self) -> u16 {
        match self {
            Self::Pulse => 0,
            Self::Gather => 1,
            Self::Mail(is_odd) => 2 + u16::from(is_odd),
            Self::Report => 4,
            Self::Verdict => 5,
            Self::Ask => 6,
            Self::Over => 7,
            Self::Deal(worker) => 8 + worker,
        }
    }
}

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
    member: Arc<Member>,
    cores: usize,
}

struct Member {
    link: Arc<Link>,
    watch: Option<JoinHandle<()>>,
}

impl Drop for Member {
    fn drop(&mut self) {
        self.link.is_leaving.store(true, Relaxed);
        if let Some(watch) = self.watch.take() {
            watch.thread().unpark();
            // A panic there has ended the job.
            let _ = watch.join();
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
            None if start.elapsed() < EAGER => std::thread::yield_now(),
            None => std::thread::sleep(NAP),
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
        // One thread begins the job, keeps watch, and ends it. Nobody listens only if `join` has panicked.
        let watch = std::thread::spawn(move || match Wire::open() {
            Ok((_session, wire, rank, ranks)) => {
                let host = wire.host();
                let link = Arc::new(Link::new(wire, rank, ranks, timeout));
                let _ = sender.send(Ok((host, Arc::clone(&link))));
                link.keep_watch();
            }
            Err(cause) => _ = sender.send(Err(cause)),
        });
        let opened = receiver.recv().unwrap_or_else(|_| Err("the MPI library has failed".into()));
        let (host, link) = opened.map_err(ClusterError)?;
        let (seat, rank) = ((host, allowed_cores()), link.rank);
        if link.ranks > 1 {
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                report(panic);
                if Wire::is_open() {
                    end_job(&format!("rank {rank} has failed"))
                }
            }));
        }
        let mut cluster = Self { member: Arc::new(Member { link, watch: Some(watch) }), cores: 1 };
        let neighbours = cluster.gather(&seat).iter().filter(|&other| *other == seat).count();
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        cluster.cores = (cores / neighbours).max(1);
        Ok(cluster)
    }

    /// The number of this process, from 0.
    pub fn rank(&self) -> usize {
        self.member.link.rank
    }

    /// The number of processes in the job.
    pub fn ranks(&self) -> usize {
        self.member.link.ranks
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
        self.member.link.send(to, tag, &encode(value));
    }

    /// A value that has come, with its sender.
    pub(crate) fn poll<T: DeserializeOwned>(&self, tag: Tag) -> Option<(usize, T)> {
        self.member.link.take(tag, None).map(|(from, bytes)| (from, decode(from, &bytes)))
    }

    /// The values of all ranks, in their order. What a rank knows doubles at each step, after Bruck.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&self, own: &T) -> Vec<T> {
        let (link, rank, ranks) = (&self.member.link, self.rank(), self.ranks());
        link.gatherings.fetch_add(1, Relaxed);
        let mut known = vec![encode(own)];
        while known.len() < ranks {
            let (step, from) = (known.len(), (rank + known.len()) % ranks);
            let sent = &known[..step.min(ranks - step)];
            let lengths = encode(&Vec::from_iter(sent.iter().map(Vec::len)));
            for bytes in [lengths, sent.concat()] {
                link.send((rank + ranks - step) % ranks, Tag::Gather, &bytes);
            }
            let [lengths, bytes] = [(); 2].map(|()| wait(|| link.take(Tag::Gather, Some(from))).1);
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
