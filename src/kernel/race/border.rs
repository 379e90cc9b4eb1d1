//! The firings that a block with a halo writes to its border log.

use super::data::RaceState;
use crate::kernel::state::border_log::digest;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::conflict_sets::is_due_at_once;
use crate::plan::stream::mix;

/// Whether a transition's firings go into the border log, by themselves or as part of a cascade.
pub(super) fn is_logged(plan: &Plan, nodes: &BlockRange, t: u32) -> bool {
    nodes.has_halo() && (nodes.halo_mark(t).is_compared || is_due_at_once(&plan.model, t))
}

pub(super) extern "C" fn log_firing(state: &RaceState, row: u64, branch: u64, _: u64) -> u64 {
    let t = state.number(row as u32);
    let step = (state.now(), state.due_bids(&mut state.rule_data.borrow_mut()).reached);
    let log = &mut *state.border_log.borrow_mut();
    let own = digest(state.plan().salts[t as usize].bits(), branch as u32, &state.counts(t));
    let cascade = log.cascade(step);
    // Any other firing begins its cascade, and only some blocks log it.
    if is_due_at_once(&state.plan().model, t) {
        *cascade = mix(*cascade ^ own);
    }
    if state.layout.block_range.halo_mark(t).is_compared {
        log.push(step, t, own, 1);
    }
    0
}
