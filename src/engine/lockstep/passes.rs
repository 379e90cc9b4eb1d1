//! Running one pass over all shards of a net: on threads, and with the best vector instructions.

use multiversion::multiversion;
use rayon::prelude::*;

use crate::engine::threads::Threads;
use crate::plan::Plan;

/// A call of `Run::advance` ends once its passes have gone over about this many nodes.
const NODES_PER_CALL: usize = 1 << 21;

/// The instants of one call of `Run::advance`.
pub(super) fn instants_per_call(plan: &Plan) -> usize {
    (NODES_PER_CALL / plan.model.nodes().max(64)).max(1)
}

/// The pass is inlined here, and so compiled once for each of these instruction sets. The machine's
/// is picked when the program runs.
#[multiversion(targets(
    "x86_64+avx512f+avx512bw+avx512dq+avx512vl+avx2+bmi2+lzcnt",
    "x86_64+avx2+bmi2+lzcnt"
))]
fn vectorised<P, T, R>(
    pass: &(impl Fn(&mut P, &mut [T]) -> R + Sync),
    shard: &mut P,
    out: &mut [T],
) -> R {
    pass(shard, out)
}

/// Runs passes, on the threads of [`Passes::on`] if there are any.
#[derive(Debug, Clone, Copy)]
pub(super) struct Passes {
    parallel: bool,
}

impl Passes {
    /// Runs `work` on one of the threads, so that none has to be woken for each of its passes.
    pub fn on<R: Send>(threads: &Threads, work: impl FnOnce(Self) -> R + Send) -> R {
        threads.install(|parallel| work(Self { parallel }))
    }

    /// Gives each shard its own range of `out`, of the length that `length` names, and joins the
    /// results in the order of the shards. `pass` must be `#[inline(always)]`.
    #[inline]
    pub fn run<P: Send, T: Send, R: Send>(
        self,
        shards: &mut [P],
        mut out: &mut [T],
        length: impl Fn(&P) -> usize,
        pass: impl Fn(&mut P, &mut [T]) -> R + Sync,
        join: impl Fn(R, R) -> R + Sync + Send,
    ) -> Option<R> {
        let slices = shards.iter_mut().map(|shard| {
            let own = out.split_off_mut(..length(shard)).expect("the stretches fit");
            (shard, own)
        });
        let run = |(shard, own): (&mut P, &mut [T])| vectorised(&pass, shard, own);
        match self.parallel {
            true => Vec::from_iter(slices).into_par_iter().map(run).reduce_with(join),
            false => slices.map(run).reduce(join),
        }
    }
}
