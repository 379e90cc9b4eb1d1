//! Running one pass over all parts of a net: on threads, and with the best vector instructions.

use multiversion::multiversion;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The pass is inlined here, and so compiled once for each of these instruction sets. The machine's
/// is picked when the program runs.
#[multiversion(targets(
    "x86_64+avx512f+avx512bw+avx512dq+avx512vl+avx2+bmi2+lzcnt",
    "x86_64+avx2+bmi2+lzcnt"
))]
fn vectorised<P, T, R>(
    pass: &(impl Fn(&mut P, &mut [T]) -> R + Sync),
    part: &mut P,
    out: &mut [T],
) -> R {
    pass(part, out)
}

/// Threads for the passes of one run.
pub(super) struct Team(Option<ThreadPool>);

/// What a [`Team`] lends to the code that it leads.
#[derive(Debug, Clone, Copy)]
pub(super) struct Passes {
    parallel: bool,
}

impl Team {
    /// If the system refuses the threads, the caller does all the work.
    pub fn new(threads: usize, parts: usize) -> Self {
        let threads = threads.min(parts);
        let builder = ThreadPoolBuilder::new().num_threads(threads).stack_size(8 << 20);
        Self((threads > 1).then(|| builder.build().ok()).flatten())
    }

    /// Runs `lead` on one of the threads, so that its passes wake nobody from sleep.
    pub fn lead<R: Send>(&self, lead: impl FnOnce(Passes) -> R + Send) -> R {
        match &self.0 {
            Some(pool) => pool.install(|| lead(Passes { parallel: true })),
            None => lead(Passes { parallel: false }),
        }
    }
}

impl Passes {
    /// Gives each part its own stretch of `out`, of the length that `length` names, and joins the
    /// results in the order of the parts. `pass` must be `#[inline(always)]`.
    #[inline]
    pub fn run<P: Send, T: Send, R: Send>(
        self,
        (parts, mut out): (&mut [P], &mut [T]),
        length: impl Fn(&P) -> usize,
        pass: impl Fn(&mut P, &mut [T]) -> R + Sync,
        join: impl Fn(R, R) -> R + Sync + Send,
    ) -> Option<R> {
        let shares = parts.iter_mut().map(|part| {
            let own = out.split_off_mut(..length(part)).expect("the stretches fit");
            (part, own)
        });
        let run = |(part, own): (&mut P, &mut [T])| vectorised(&pass, part, own);
        match self.parallel {
            true => Vec::from_iter(shares).into_par_iter().map(run).reduce_with(join),
            false => shares.map(run).reduce(join),
        }
    }
}
