//! Moving tokens, and notifying the nodes that this concerns.

use smallvec::SmallVec;

use super::lowering::{Lowering, Recipient};
use crate::kernel::fault::Cause;
use crate::kernel::machine::code::{Label, OperandRange, RowUse};
use crate::kernel::machine::{Likelihood, Machine, Program};
use crate::kernel::stamp::Stamp;
use crate::kernel::state::State;
use crate::kernel::state::layout::Operand;
use crate::kernel::state::words::{FIRINGS, FLOW, Words};
use crate::kernel::subnet::Deposit;
use crate::net::model::{Arc, ArcKind};
use crate::net::{Firing, Memory};
use crate::plan::Plan;

/// The bits of a notice, which is the argument of the row that is notified. Under `race`: the
/// transition may have become enabled, may have become disabled, and has just fired.
pub(crate) const MAY_GAIN: u16 = 1;
pub(crate) const MAY_LOSE: u16 = 2;
pub(crate) const FIRED: u16 = 4;
/// Under `hold`: it may be able to start.
pub(crate) const OFFER: u16 = 8;
/// So many are notified at once that few of them will change.
pub(crate) const UNLIKELY: u16 = 32;
const MANY_NOTICES: usize = 6;
/// From this bit on, there is one for each of the first input arcs of fixed count. It says that the
/// place has just been given enough tokens, and needs no test.
pub(crate) const SUPPLIED: u32 = 8;

/// The odds that a notice changes anything.
#[inline(always)]
pub(crate) fn odds(notice: u16) -> Likelihood {
    if notice & UNLIKELY == 0 { Likelihood::Even } else { Likelihood::Seldom }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Take,
    Give,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Amount {
    Fixed(u32),
    /// The address of the arc's account, or the operand that has it. The count follows the flow.
    Varying(u32),
}

/// Tokens that a firing moves, in terms of the net.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Transfer {
    pub place: u32,
    pub direction: Direction,
    pub amount: Amount,
}

pub(crate) type Transfers = SmallVec<[Transfer; 8]>;

/// What a transition takes, or what it gives whichever branch it takes. The fixed counts come
/// first, in the order of their places.
#[inline]
pub(crate) fn transfers<P: Program>(
    lowering: &Lowering<'_, P>,
    t: u32,
    direction: Direction,
) -> Transfers {
    let (model, mut all) = (&lowering.plan.model, Transfers::new());
    let mut add = |place: u32, amount: Amount| all.push(Transfer { place, direction, amount });
    let kind = match direction {
        Direction::Take => {
            model.inputs[t].iter().for_each(|arc| add(arc.place, Amount::Fixed(arc.count)));
            ArcKind::Input
        }
        Direction::Give => {
            model.outputs[t].iter().for_each(|arc| add(arc.place, Amount::Fixed(arc.count)));
            ArcKind::Output
        }
    };
    for (varying, account) in lowering.varying(t).filter(|x| x.0.kind == kind) {
        add(varying.place, Amount::Varying(account));
    }
    all
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Target {
    Place {
        address: Operand,
        direction: Direction,
        may_overflow: bool,
        /// If large watches follow it, the next operand has its number.
        has_large_watch: bool,
    },
    /// The number of a place of another block.
    Export(Operand),
    /// Only the arc's account needs to know.
    Nowhere,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct TokenMove {
    target: Target,
    amount: Amount,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Notice {
    Row(Operand, u16),
    /// The number of a hub's waiting list.
    Waiting(Operand),
}

/// What a firing does to the marking. All tokens move before any node is notified, so each sees
/// only the new marking. A second notice of the same marking has no effect.
#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Effect {
    moves: SmallVec<[TokenMove; 2]>,
    /// The rows of the branch arcs.
    branches: Option<OperandRange>,
    notices: SmallVec<[Notice; 4]>,
}

/// Under `race`: whether all that a transition reads is a delay that counts only when it is drawn.
fn reads_only_to_draw(plan: &Plan, t: u32) -> bool {
    let (model, transition) = (&plan.model, plan.model.transition(t));
    !model.timing(t).is_exponential()
        && transition.race().memory != Memory::Redraw
        && transition.guard.is_none()
        && transition.weight.constant().is_some()
        && model.varying[t].is_empty()
}

impl Effect {
    /// `own` is the notice for the transition itself, which replaces any other.
    pub fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        transfers: &[Transfer],
        branches: &[Label],
        own: Option<u16>,
    ) -> Self {
        let mut effect = Self::default();
        for &transfer in transfers.iter().filter(|x| x.amount != Amount::Fixed(0)) {
            let target = effect.target(lowering, t, transfer);
            let amount = match transfer.amount {
                Amount::Varying(account) => Amount::Varying(lowering.writer.plain(account)),
                Amount::Fixed(_) if target == Target::Nowhere => continue,
                fixed => fixed,
            };
            effect.moves.push(TokenMove { target, amount });
        }
        let rows =
            branches.iter().map(|&label| lowering.writer.row_operand(label, RowUse::Included));
        effect.branches =
            rows.min().map(|first| OperandRange { first, count: branches.len() as u32 });
        if let Some(own) = own {
            let label = lowering.label(t);
            *lowering.recipients.add(label, 0) = own;
        }
        effect.with_notices(lowering)
    }

    fn target<P: Program>(
        &mut self,
        lowering: &mut Lowering<'_, P>,
        t: u32,
        transfer: Transfer,
    ) -> Target {
        let Transfer { place, direction, amount } = transfer;
        if lowering.block_range.blocks.crosses(t, place) {
            // Under `hold` a firing exports when it starts.
            let count = if let Amount::Fixed(count) = amount { count } else { 1 };
            let exports = lowering.plan.model.firing == Firing::Race
                && lowering.plan.must_deliver(t, Arc { place, count });
            return if exports {
                Target::Export(lowering.writer.plain(place))
            } else {
                Target::Nowhere
            };
        }
        let facts = lowering.facts(place);
        if !facts.is_kept {
            return Target::Nowhere;
        }
        let address = lowering.writer.address(lowering.place(place));
        if facts.has_large_watch {
            lowering.writer.plain(place);
        }
        let given = if let Amount::Fixed(count) = amount { count } else { 0 };
        self.add_recipients(lowering, place, (direction == Direction::Give).then_some(given));
        Target::Place {
            address,
            direction,
            may_overflow: facts.may_overflow,
            has_large_watch: facts.has_large_watch,
        }
    }

    /// What has to follow when tokens have come into a place.
    pub fn after_rise<P: Program>(lowering: &mut Lowering<'_, P>, place: u32) -> Self {
        let mut effect = Self::default();
        effect.add_recipients(lowering, place, Some(0));
        effect.with_notices(lowering)
    }

    pub fn for_watchers<P: Program>(lowering: &mut Lowering<'_, P>, place: u32) -> Self {
        Self::add_watchers(lowering, place);
        Self::default().with_notices(lowering)
    }

    fn add_watchers<P: Program>(lowering: &mut Lowering<'_, P>, place: u32) {
        let notice = if lowering.plan.model.firing == Firing::Hold { OFFER } else { 0 };
        let nodes = lowering.block_range;
        let watchers = lowering.plan.watchers[place].iter();
        for watcher in watchers.filter(|x| !nodes.has_halo() || nodes.has_watch(x.watch)) {
            let label = lowering.watch_label(watcher.watch);
            lowering.recipients.add(label, notice);
        }
    }

    fn add_transitions<P: Program>(lowering: &mut Lowering<'_, P>, place: u32, given: Option<u32>) {
        let (plan, graph) = (lowering.plan, &lowering.plan.graph);
        let is_race = plan.model.firing == Firing::Race;
        let nodes = lowering.block_range;
        let mut add = |t: u32, bits: u16| {
            if nodes.has_halo() && !nodes.has_transition(t) {
                return;
            }
            let label = lowering.label(t);
            if is_race {
                lowering.recipients.add(label, bits);
            } else if bits & MAY_GAIN != 0 {
                lowering.recipients.add(label, bits & !(MAY_GAIN | MAY_LOSE) | OFFER);
            }
        };
        let (input, inhibitor) =
            if given.is_some() { (MAY_GAIN, MAY_LOSE) } else { (MAY_LOSE, MAY_GAIN) };
        for arc in &graph.consumers[place] {
            let first =
                plan.model.inputs[arc.transition].iter().take((u16::BITS - SUPPLIED) as usize);
            let position = first.filter(|x| x.count > 0).position(|x| x.place == place);
            let is_enough = given.is_some_and(|given| given >= arc.count);
            let supplied = position.filter(|_| is_enough).map_or(0, |at| 1 << SUPPLIED << at);
            add(arc.transition, input | supplied);
        }
        graph.inhibited[place].iter().for_each(|arc| add(arc.transition, inhibitor));
        let readers =
            graph.readers[place].iter().filter(|&&t| !(is_race && reads_only_to_draw(plan, t)));
        readers.for_each(|&t| add(t, MAY_GAIN | MAY_LOSE));
    }

    /// Adds those to notify when a place changes. `given` is the least number of tokens that it
    /// gains, or `None` if it loses some.
    fn add_recipients<P: Program>(
        &mut self,
        lowering: &mut Lowering<'_, P>,
        place: u32,
        given: Option<u32>,
    ) {
        let facts = lowering.facts(place);
        if facts.is_hub {
            let list = lowering.waiting_list(place, given.is_some());
            self.notices.push(Notice::Waiting(lowering.writer.plain(list)));
        } else {
            Self::add_transitions(lowering, place, given);
        }
        match lowering.watchers_label(place) {
            Some(label) => _ = lowering.recipients.add(label, 0),
            None => Self::add_watchers(lowering, place),
        }
        if facts.may_stop {
            let label = lowering.stop_label();
            lowering.recipients.add(label, 0);
        }
    }

    /// Turns the recipients into notices, the last first. The order decides which of two faults in
    /// one firing is found, and that may choose the clock on which the run starts again.
    fn with_notices<P: Program>(mut self, lowering: &mut Lowering<'_, P>) -> Self {
        let odds = if lowering.recipients.list.len() >= MANY_NOTICES { UNLIKELY } else { 0 };
        while let Some(Recipient { label, bits }) = lowering.recipients.list.pop() {
            self.notices
                .push(Notice::Row(lowering.writer.row_operand(label, RowUse::Called), bits | odds));
        }
        self
    }

    /// Moves the tokens of this many firings, which take the branch at this position.
    #[inline(always)]
    pub fn apply<M: Machine>(&self, m: &M, row: M::Row, firings: M::Int, branch: M::Int) {
        for step in &self.moves {
            step.apply(m, row, firings);
        }
        if let Some(OperandRange { first, count }) = self.branches {
            m.run(m.row_among(row, first, count, branch), m.int(0));
        }
        for &notice in &self.notices {
            match notice {
                Notice::Row(other, bits) => m.run(m.row(row, other), m.int(bits.into())),
                Notice::Waiting(list) => m.serve(wake, [m.operand(row, list), m.int(0), m.int(0)]),
            };
        }
    }
}

impl TokenMove {
    #[inline(always)]
    fn apply<M: Machine>(self, m: &M, row: M::Row, firings: M::Int) {
        let tokens = match self.amount {
            Amount::Fixed(count) => firings * m.int(count.into()),
            Amount::Varying(account) => {
                let account = m.address(row, account);
                let tokens = firings * m.load(account + FLOW);
                m.book(account, tokens);
                tokens
            }
        };
        let zero = m.int(0);
        match self.target {
            Target::Place { address, direction, may_overflow, has_large_watch } => {
                let place = m.address(row, address);
                let before = m.load(place);
                let after =
                    if direction == Direction::Give { before + tokens } else { before - tokens };
                m.store(place, after);
                if may_overflow && direction == Direction::Give {
                    m.rarely(m.below(after, before), || {
                        m.serve(overflow, [m.operand(row, address), zero, zero]);
                    });
                }
                if has_large_watch {
                    m.serve(update_watches, [m.operand(row, address + 1), zero, zero]);
                }
            }
            Target::Export(place) => _ = m.serve(export, [m.operand(row, place), tokens, zero]),
            Target::Nowhere => {}
        }
    }
}

extern "C" fn overflow<R>(state: &State<R>, address: u64, _: u64, _: u64) -> u64 {
    let position = state.layout.places.partition_point(|&other| u64::from(other) < address);
    state.fail(Cause::TooManyTokens(state.layout.block_range.place(position as u32)));
    0
}

extern "C" fn update_watches<R>(state: &State<R>, place: u64, _: u64, _: u64) -> u64 {
    state.update_watches(place as u32);
    0
}

/// The Deposit is stamped at the end of its instant. Where its order in the instant matters, the
/// kernel's loop is alerted to stamp it again.
extern "C" fn export<R>(state: &State<R>, place: u64, tokens: u64, _: u64) -> u64 {
    let (place, firing) = (place as u32, state.words.read(FIRINGS) as u32);
    let lists = &mut *state.lists.borrow_mut();
    if tokens > 0 {
        if !state.plan().is_patient(place) {
            lists.unordered_exports.push(lists.exports.len());
            state.alert();
        }
        lists.exports.push(Deposit { stamp: Stamp::late(state.now()), place, firing, tokens });
    }
    0
}

extern "C" fn wake<R>(state: &State<R>, list: u64, _: u64, _: u64) -> u64 {
    let lists = &mut *state.lists.borrow_mut();
    lists.waiting.wake(&state.layout.hubs, list as u32, &mut lists.woken);
    if !lists.woken.is_empty() {
        state.alert();
    }
    0
}
