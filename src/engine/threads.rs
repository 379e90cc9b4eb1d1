//! Threads for a run that does the same to all its parts, and then waits for them.

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

pub(super) struct Threads(Option<ThreadPool>);

impl Threads {
    /// If the system refuses the threads, the caller does all the work.
    pub fn new(threads: usize, parts: usize) -> Self {
        let threads = threads.min(parts);
        let builder = ThreadPoolBuilder::new().num_threads(threads).stack_size(8 << 20);
        Self((threads > 1).then(|| builder.build().ok()).flatten())
    }

    /// Runs `work` on one of the threads, and tells it whether there are others.
    pub fn install<R: Send>(&self, work: impl FnOnce(bool) -> R + Send) -> R {
        match &self.0 {
            Some(pool) => pool.install(|| work(true)),
            None => work(false),
        }
    }

    /// The results are in the order of the parts.
    pub fn map<P: Send, R: Send>(
        &self,
        parts: impl IntoIterator<Item = P>,
        work: impl Fn(P) -> R + Sync + Send,
    ) -> Vec<R> {
        let parts = Vec::from_iter(parts);
        match self.0.as_ref().filter(|_| parts.len() > 1) {
            Some(pool) => {
                pool.install(|| parts.into_par_iter().with_max_len(1).map(work).collect())
            }
            None => parts.into_iter().map(work).collect(),
        }
    }
}
