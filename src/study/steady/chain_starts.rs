//! How many chains a net gets, and the replications whose random numbers they have.

use crate::api::{Simulation, Stopper};
use crate::engine::{Run, sequential};
use crate::execution::launcher::Launcher;
use crate::plan::clock::LongTick;
use crate::plan::{Conflict, Plan};

/// Up to so many nodes and probes, so many chains. Each has to warm up, which in a larger net is
/// much of the work.
const CHAINS_BY_SIZE: [(usize, usize); 2] = [(300, 16), (1500, 4)];
/// The short runs that look for an unusual start are at most so many, and read so many accounts.
const MOST_PILOTS: usize = 1000;
const MOST_READINGS: usize = 200_000;
const PILOT_SLICES: LongTick = 2;
/// A pilot is given up after this many of the engine's steps.
const MOST_STEPS: usize = 2;

/// It follows from the net and the job, never from the machine.
pub(in crate::study) fn count_chains(options: &Simulation, plan: &Plan) -> usize {
    if options.until.is_some() || options.stopper != Stopper::Chains || !plan.is_random() {
        return 1;
    }
    let size = plan.model.nodes().max(plan.probes.probes.len());
    CHAINS_BY_SIZE.iter().find(|class| size <= class.0).map_or(1, |class| class.1)
}

/// Whether a pilot has fired a transition, or taken a branch, that is not yet marked. Marks them.
fn shows_more(run: &dyn Run, plan: &Plan, seen: &mut [bool]) -> bool {
    let ends = plan.model.transition_numbers().map(|t| run.tally(t).ends.count);
    let arcs = (0..plan.arc_accounts() as u32).map(|account| run.arc(account).count);
    let marks = seen.iter_mut().zip(ends.chain(arcs)).filter(|mark| mark.1 > 0);
    marks.fold(false, |is_new, (seen, _)| !std::mem::replace(seen, true) || is_new)
}

/// The first replications, of which up to a quarter give way to ones that start unlike any of
/// them. If the long run depends on an early choice, even an unlikely one, the chains then disagree.
/// If it does not, the warm-up makes them all alike.
pub(super) fn choose_starts(launcher: &Launcher<'_>, slice: LongTick) -> Vec<u64> {
    let (job, plan) = (launcher.job, &launcher.plan);
    let mut starts = Vec::from_iter(0..job.chains as u64);
    if job.chains == 1 || job.options.conflict == Conflict::Trials {
        return starts;
    }
    let (mut run, end) = (sequential(plan, job.streams(0)), slice.saturating_mul(PILOT_SLICES));
    let mut seen = vec![false; plan.model.transitions.len() + plan.arc_accounts()];
    let (usual, end) = (job.chains - job.chains / 4, end.min(plan.clock.last_tick()));
    let (mut unusual, mut firings) = (usual, 0);
    for pilot in 0..MOST_PILOTS.min(MOST_READINGS / seen.len().max(1)) {
        run.restart(job.streams(pilot as u64));
        // A fault is for the chains to meet and to report.
        let mut steps = (0..MOST_STEPS).map(|_| run.advance(end).map(|()| run.elapsed() == end));
        let is_sound = steps.find(|step| *step != Ok(false)).is_none_or(|step| step.is_ok());
        if (!is_sound || shows_more(&*run, plan, &mut seen)) && pilot >= usual {
            // No number may come twice.
            let twin = starts.iter().position(|&start| start == pilot as u64);
            twin.into_iter().for_each(|twin| starts.swap(twin, unusual));
            (starts[unusual], unusual) = (pilot as u64, unusual + 1);
        }
        firings += run.firings() as usize;
        if unusual == job.chains || firings > MOST_READINGS || seen.iter().all(|&seen| seen) {
            break;
        }
    }
    starts
}
