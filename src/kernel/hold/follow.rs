//! The followed tokens of a firing: its start takes them, and its end passes them on.

use super::data::{HeldToken, HoldMachine, HoldState};
use crate::analysis::graph::Producer;
use crate::kernel::machine::Program;
use crate::kernel::observer::tokens::{Entries, Firing, Pick};
use crate::kernel::program::follow::Hops;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::words::{ROUND, Words};
use crate::plan::Plan;

/// Whether a transition takes followed tokens of which some with different entries may come in one
/// round. It must then wait for them all, or the order of tied events would decide which it gets.
pub(super) fn may_meet_tied_tokens(plan: &Plan, t: u32) -> bool {
    plan.routes.of(t).iter().any(|route| {
        let passes_on = |arc: &Producer| {
            plan.routes
                .of(arc.transition)
                .iter()
                .any(|x| x.set == route.set && !x.inputs.is_empty())
        };
        route.inputs.iter().any(|arc| {
            match &plan.graph.producers[plan.routes.queues[arc.queue as usize]] {
                [only] if plan.most_at_once(only.transition) == 1 => false,
                producers => producers.iter().any(passes_on),
            }
        })
    })
}

/// Without hops, a firing stores its tokens with its varying counts.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct FollowTokens(Option<Box<Hops>>);

impl FollowTokens {
    pub(super) fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Self {
        Self(Hops::lower(lowering, t).map(Box::new))
    }

    /// Returns the slot in which the tokens and the branch are stored.
    #[inline(always)]
    pub(super) fn take<M: HoldMachine>(&self, m: &M, row: M::Row, branch: M::Int) -> M::Int {
        let Some(hops) = &self.0 else { return m.ask(take_several, row, branch) };
        hops.each(m, row).rfold(branch, |next, hop| m.serve(take_one, [hop, branch, next]))
    }

    /// Returns the branch.
    #[inline(always)]
    pub(super) fn give<M: HoldMachine>(&self, m: &M, row: M::Row, slot: M::Int) -> M::Int {
        let Some(hops) = &self.0 else { return m.ask(give_several, row, slot) };
        hops.each(m, row).fold(slot, |slot, hop| m.serve(give_one, [hop, slot, m.int(0)]))
    }
}

extern "C" fn take_one(state: &HoldState, hop: u64, branch: u64, next: u64) -> u64 {
    let take = |queue: u32| state.followed.borrow_mut().take_one(queue, &mut Pick::Oldest, 0);
    let entry = state.plan().routes.hops[hop as usize].from.map_or(0, take);
    let token = HeldToken { entry, branch: branch as u32, next: next as u32 };
    state.rule_data.borrow_mut().held.store(token).into()
}

extern "C" fn give_one(state: &HoldState, hop: u64, slot: u64, _: u64) -> u64 {
    let HeldToken { entry, branch, next } = state.rule_data.borrow_mut().held.take(slot as u32);
    let hop = state.plan().routes.hops[hop as usize + branch as usize];
    let entry = if hop.from.is_some() { entry } else { state.elapsed() };
    let round = Some((state.now(), state.words.read(ROUND)));
    state.end_hop(&mut state.followed.borrow_mut(), hop, entry, round);
    next.into()
}

extern "C" fn take_several(state: &HoldState, row: u64, branch: u64, _: u64) -> u64 {
    let (transition, branch) = (state.number(row as u32), branch as u32);
    let (counts, data) = (state.counts(transition), &mut *state.rule_data.borrow_mut());
    let slot = data.firing_counts.store(branch, &counts) as usize;
    if data.entries.len() <= slot {
        data.entries.resize(slot + 1, Entries::new());
    }
    let (firing, entries) =
        (Firing { transition, branch, counts: &counts }, &mut data.entries[slot]);
    entries.clear();
    state.followed.borrow_mut().take(state.plan(), firing, Pick::Oldest, entries);
    slot as u64
}

/// It also puts the varying counts back where the start had them.
extern "C" fn give_several(state: &HoldState, row: u64, slot: u64, _: u64) -> u64 {
    let (transition, data) = (state.number(row as u32), &mut *state.rule_data.borrow_mut());
    let (branch, counts) = data.firing_counts.take(slot as u32);
    let (firing, entries) =
        (Firing { transition, branch, counts: &counts }, &data.entries[slot as usize]);
    let round = Some((state.now(), state.words.read(ROUND)));
    state.check(state.followed.borrow_mut().give(
        state.plan(),
        firing,
        entries,
        state.elapsed(),
        round,
    ));
    state.keep_counts(transition, &counts);
    branch.into()
}
