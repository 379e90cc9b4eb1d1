//! The program that starts firings.
//!
//! Most transitions are *free*: nothing competes with them or looks at their places. They start
//! as soon as they are offered tokens. The others go on a list, and start in a [round](super::round).

use super::data::{HoldMachine, HoldState};
use super::follow::{FollowTokens, may_meet_tied_tokens};
use super::record::{KEPT_WEIGHT, READ_FIRST, READS_MARKING, STREAM};
use crate::kernel::fault::{Cause, MAX_UNDER_WAY};
use crate::kernel::firing::{Start, whole_weight};
use crate::kernel::machine::code::RowUse;
use crate::kernel::machine::{Likelihood, Program};
use crate::kernel::program::delay::{BranchDraw, DelayDraw};
use crate::kernel::program::effect::{Direction, Effect, OFFER, odds, transfers};
use crate::kernel::program::enabling::{Enabling, Weight};
use crate::kernel::program::lowering::Lowering;
use crate::kernel::program::schedule::{append, list_once, push};
use crate::kernel::stamp::Stamp;
use crate::kernel::state::border_log::digest;
use crate::kernel::state::layout::{Operand, RECORD};
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::{ENDS, LISTED, List, ROUND, STARTS, Words};
use crate::kernel::subnet::Deposit;
use crate::net::enabling::deposits;
use crate::net::model::{Arc, UNLIMITED};
use crate::plan::Plan;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Role {
    /// It may compete for tokens, so it starts in a round.
    Contender,
    Free,
    /// Free and immediate, and it only passes tokens on, to transitions that cannot tell in which
    /// round they come. A single token goes through it at once.
    Relay,
}

/// What the detail of the event at a firing's end says.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Detail {
    /// The position of the firing's branch.
    Branch,
    /// How many firings end together.
    Firings,
    /// Where the firing's branch and varying counts are stored.
    StoredCounts,
    /// Where its branch is stored with the followed tokens that it holds.
    StoredTokens,
}

/// How many of a transition's firings can be under way, by its servers or the tokens around it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Concurrency {
    One,
    /// No more than [`MAX_UNDER_WAY`].
    Allowed,
    Unknown,
}

impl Concurrency {
    fn of(plan: &Plan, t: u32) -> Self {
        match u64::from(plan.most_at_once(t)) {
            1 => Self::One,
            ..=MAX_UNDER_WAY => Self::Allowed,
            _ => Self::Unknown,
        }
    }
}

/// Whether anything of a transition but its input arcs depends on the marking.
fn reads(plan: &Plan, t: u32) -> bool {
    let (model, transition) = (&plan.model, plan.model.transition(t));
    !(model.inhibitors[t].is_empty() && model.varying[t].is_empty())
        || transition.guard.is_some()
        || transition.weight.constant().is_none()
        || model.timing(t).fixed().is_none()
}

pub(super) fn is_free(plan: &Plan, t: u32) -> bool {
    !plan.is_traced
        && !reads(plan, t)
        && plan.model.inputs[t].iter().all(|arc| plan.is_private(arc.place))
        && !may_meet_tied_tokens(plan, t)
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct StartProgram {
    role: Role,
    enabling: Enabling,
    servers: u32,
    concurrency: Concurrency,
    reads: bool,
    weight: Option<Box<Weight>>,
    delay: DelayDraw,
    may_be_zero: bool,
    pick: Option<BranchDraw>,
    taking: Effect,
    /// The row that ends its firings.
    end: Operand,
    pub(super) detail: Detail,
    follow: FollowTokens,
    /// Whether a trace or another block has to hear of each start.
    is_announced: bool,
}

impl StartProgram {
    pub(super) fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32, role: Role) -> Self {
        let (plan, model) = (lowering.plan, &lowering.plan.model);
        let transition = model.transition(t);
        let reads = role == Role::Contender && reads(plan, t);
        let is_near_hub = lowering.begin_notified(t);
        if role == Role::Contender {
            let shared = model.inputs[t].iter().filter(|arc| !plan.is_private(arc.place));
            let weight = transition.weight.constant().map(|own| whole_weight(plan, t, own));
            lowering.writer.plain(if reads { READS_MARKING } else { 0 });
            lowering.writer.plain(shared.fold(0, |bits, arc| bits | 1 << (arc.place % 32)));
            lowering.writer.plain(transition.priority as u32);
            lowering.writer.wide(plan.salts[t as usize].bits());
            lowering.writer.number(weight.unwrap_or(f64::NAN));
        }
        let delay = DelayDraw::lower(lowering, t, lowering.record(t) + STREAM);
        let concurrency = Concurrency::of(plan, t);
        let detail = match () {
            () if !plan.routes.of(t).is_empty() => Detail::StoredTokens,
            () if !model.varying[t].is_empty() => Detail::StoredCounts,
            () if delay.is_constant()
                && model.branches[t].is_empty()
                && concurrency != Concurrency::One =>
            {
                Detail::Firings
            }
            () => Detail::Branch,
        };
        let usage = if role == Role::Relay { RowUse::Called } else { RowUse::Named };
        Self {
            enabling: Enabling::lower(lowering, t, is_near_hub),
            servers: transition.servers,
            weight: Weight::lower(lowering, t),
            may_be_zero: model.timing(t).can_be_zero() || model.timing(t).fixed().is_none(),
            pick: BranchDraw::lower(lowering, t),
            taking: Effect::lower(lowering, t, &transfers(lowering, t, Direction::Take), &[], None),
            end: lowering.writer.row_operand(lowering.label(t) + 1, usage),
            follow: FollowTokens::lower(lowering, t),
            is_announced: plan.is_traced
                || lowering.exports(t)
                || lowering.block_range.halo_mark(t).is_compared,
            role,
            concurrency,
            reads,
            delay,
            detail,
        }
    }

    #[inline(always)]
    pub(super) fn run<M: HoldMachine>(&self, m: &M, row: M::Row, argument: M::Int) -> M::Int {
        let known = m.known(argument).map_or(0, |argument| argument as u16);
        if self.role == Role::Contender {
            let offer = || {
                self.offer(m, row, known);
                m.int(0)
            };
            let is_turn = m.is(argument & m.int(OFFER.into()), 0);
            return m.branch_int(
                is_turn,
                Likelihood::Even,
                || self.take_turn(m, row, argument),
                offer,
            );
        }
        // The notice is not trusted: an earlier one may have let it take the tokens that were
        // supplied.
        m.when(self.may_start(m, row, 0), || self.start(m, row, self.degree(m, row, true)));
        m.int(0)
    }

    #[inline(always)]
    fn under_way<M: HoldMachine>(m: &M, row: M::Row) -> M::Int {
        let record = m.address(row, RECORD);
        m.load(record + STARTS) - m.load(record + ENDS)
    }

    #[inline(always)]
    fn has_server<M: HoldMachine>(&self, m: &M, row: M::Row) -> M::Bool {
        // So many firings are never under way.
        if self.servers == UNLIMITED {
            m.truth(true)
        } else {
            m.below(Self::under_way(m, row), m.int(self.servers.into()))
        }
    }

    #[inline(always)]
    fn may_start<M: HoldMachine>(&self, m: &M, row: M::Row, notice: u16) -> M::Bool {
        self.enabling.has_tokens(m, row, notice) & self.has_server(m, row)
    }

    /// How many firings the tokens and the servers allow.
    #[inline(always)]
    fn degree<M: HoldMachine>(&self, m: &M, row: M::Row, may_start: bool) -> M::Int {
        if self.concurrency == Concurrency::One && may_start {
            return m.int(1);
        }
        let degree = match self.servers {
            _ if self.concurrency == Concurrency::One => m.one_if(self.may_start(m, row, 0)),
            UNLIMITED => self.enabling.degree(m, row, m.int(UNLIMITED.into())),
            servers => {
                self.enabling.degree(m, row, m.int(servers.into()) - Self::under_way(m, row))
            }
        };
        self.enabling.limit_by_counts(m, row, degree)
    }

    /// Puts a contender on the list if it has its tokens and a server.
    #[inline(always)]
    fn offer<M: HoldMachine>(&self, m: &M, row: M::Row, notice: u16) {
        m.branch(
            self.may_start(m, row, notice),
            odds(notice),
            || list_once(m, row),
            || self.wait(m, row),
        );
    }

    #[inline(always)]
    fn wait<M: HoldMachine>(&self, m: &M, row: M::Row) {
        if self.enabling.is_near_hub {
            self.enabling.wait_at_hubs(m, row, self.has_server(m, row));
        }
    }

    #[inline(always)]
    fn take_turn<M: HoldMachine>(&self, m: &M, row: M::Row, argument: M::Int) -> M::Int {
        // A transition that reads the marking does so in its first turn of a round. Its later turns
        // must keep the mark, as it may be listed for the next round by then.
        let is_first = !m.is(argument & m.int(READ_FIRST), 0);
        let listed = m.address(row, RECORD) + LISTED;
        m.store(
            listed,
            if self.reads { m.select(is_first, m.int(0), m.load(listed)) } else { m.int(0) },
        );
        let start = || {
            let degree = self.degree(m, row, false);
            let count = m.least(degree, argument >> 32);
            m.when(!m.is(count, 0), || {
                self.start(
                    m,
                    row,
                    if self.concurrency == Concurrency::One { m.int(1) } else { count },
                )
            });
            // It can start no more in this round. In the next its varying counts may be smaller.
            if self.enabling.has_varying_counts() || self.enabling.is_near_hub {
                m.when(m.equal(count, degree), || self.offer(m, row, 0));
            }
            degree
        };
        if !self.reads {
            return start();
        }
        let read = || {
            let is_enabled = self.enabling.admit(m, row, self.may_start(m, row, 0));
            let keep_values = || {
                if let Some(weight) = &self.weight {
                    m.store_real(m.address(row, RECORD) + KEPT_WEIGHT, weight.value(m, row));
                }
                self.delay.read(m, row);
            };
            m.branch(is_enabled, Likelihood::Even, keep_values, || self.wait(m, row));
            m.one_if(is_enabled)
        };
        let is_enabled = m.branch_int(is_first, Likelihood::Even, read, || m.int(1));
        m.branch_int(m.is(is_enabled, 0), Likelihood::Even, || m.int(0), start)
    }

    /// Starts one or more firings.
    #[inline(always)]
    fn start<M: HoldMachine>(&self, m: &M, row: M::Row, count: M::Int) {
        let one = m.int(1);
        let all = || match self.detail {
            Detail::Firings => self.start_alike(m, row, count, false),
            _ => m.repeat(count, || self.start_alike(m, row, one, false)),
        };
        let checked = || match self.concurrency == Concurrency::Unknown {
            true => {
                let are_too_many = m.below(m.int(MAX_UNDER_WAY), Self::under_way(m, row) + count);
                m.branch(are_too_many, Likelihood::Rare, || m.tell(too_many, row), all);
            }
            false => all(),
        };
        let is_relayed = m.truth(self.role == Role::Relay) & m.is(count, 1);
        m.branch(is_relayed, Likelihood::Even, || self.start_alike(m, row, one, true), checked);
    }

    /// Starts firings that have one delay and one branch, and perhaps ends them on the spot.
    #[inline(always)]
    fn start_alike<M: HoldMachine>(&self, m: &M, row: M::Row, firings: M::Int, ends_at_once: bool) {
        let (record, zero) = (m.address(row, RECORD), m.int(0));
        let ticks = self.delay.draw(m, row, record + STREAM);
        let branch = self.pick.map_or(zero, |pick| pick.draw(m, row));
        if self.is_announced {
            m.serve(announce, [m.name(row), ticks, (branch << 32) | firings]);
        }
        let detail = match self.detail {
            Detail::Branch => branch,
            Detail::Firings => firings,
            Detail::StoredCounts => m.ask(store_counts, row, branch),
            Detail::StoredTokens => self.follow.take(m, row, branch),
        };
        if !ends_at_once {
            let item = (detail << 32) | m.operand(row, self.end);
            let later = || {
                let time = m.now() + ticks;
                push(m, time, item, drop, || _ = m.serve(enqueue, [item, time, zero]));
            };
            let takes_no_time = m.truth(self.may_be_zero) & m.is(ticks, 0);
            m.branch(takes_no_time, Likelihood::Even, || append(m, List::Ending, item), later);
        }
        m.book(record + STARTS, firings);
        self.taking.apply(m, row, firings, zero);
        self.delay.draw_ahead(m, row, record + STREAM);
        if ends_at_once {
            m.run(m.row(row, self.end), detail);
        }
    }
}

pub(super) extern "C" fn enqueue(state: &HoldState, item: u64, time: u64, _: u64) -> u64 {
    #[cold]
    #[inline(never)]
    fn in_slots(state: &HoldState, time: u64, item: Item) {
        let to_calendar = |time, item| state.calendar.borrow_mut().push(time, item);
        state.slots().push_or_close(time, item, to_calendar);
    }
    match state.slots().are_in_use() {
        true => in_slots(state, time, Item(item)),
        false => state.calendar.borrow_mut().push(time, Item(item)),
    }
    0
}

extern "C" fn too_many(state: &HoldState, row: u64, _: u64, _: u64) -> u64 {
    state.fail(Cause::TooManyFirings(state.number(row as u32)));
    0
}

extern "C" fn store_counts(state: &HoldState, row: u64, branch: u64, _: u64) -> u64 {
    let counts = state.counts(state.number(row as u32));
    state.rule_data.borrow_mut().firing_counts.store(branch as u32, &counts).into()
}

/// A firing's delay, branch and counts are settled at its start, so its Deposits are exported then,
/// with the stamp of its end.
extern "C" fn announce(state: &HoldState, row: u64, delay: u64, branch_and_firings: u64) -> u64 {
    let plan = state.plan();
    let t = state.number(row as u32);
    let time = state.now();
    let (branch, firings) = ((branch_and_firings >> 32) as u32, branch_and_firings as u32);
    let round = state.words.read(ROUND) as u32;
    let counts = state.counts(t);
    if state.layout.block_range.has_halo() {
        let digest = digest(delay, branch, &counts);
        state.border_log.borrow_mut().push((time, round.into()), t, digest, firings);
        return 0;
    }
    let lists = &mut *state.lists.borrow_mut();
    if plan.is_schedule(t) && plan.is_traced {
        return 0;
    }
    if plan.is_traced {
        let (time, end) = (state.elapsed(), state.simulated_time(time + delay));
        let delay = end - time;
        lists.log.push(Start { time, round, transition: t, firings, delay, branch, counts });
        return 0;
    }
    let (model, end) = (&plan.model, Stamp::new(time, round, 0).after(delay));
    state.rule_data.borrow_mut().last_ends.insert(t, end);
    let taken = model.branches[t]
        .get(branch as usize)
        .map(|arc| Arc { place: arc.place, count: arc.count });
    let varying = model.varying[t].iter().zip(counts).filter(|(x, _)| deposits(x, branch));
    let arcs = model.outputs[t]
        .iter()
        .copied()
        .chain(taken)
        .chain(varying.map(|(x, count)| Arc { place: x.place, count }));
    let is_exported = |&arc: &Arc| {
        arc.count > 0
            && state.layout.block_range.blocks.crosses(t, arc.place)
            && plan.must_deliver(t, arc)
    };
    lists.exports.extend(arcs.filter(is_exported).map(|arc| Deposit {
        stamp: end.at(Stamp::DEPOSIT),
        place: arc.place,
        firing: 0,
        tokens: u64::from(arc.count) * u64::from(firings),
    }));
    0
}
