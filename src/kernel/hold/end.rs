//! The program that ends firings: it deposits their tokens, and offers them on.

use super::data::{HoldData, HoldMachine, HoldState};
use super::follow::FollowTokens;
use super::record::BULK;
use super::start::{Detail, StartProgram};
use crate::kernel::machine::code::Label;
use crate::kernel::machine::{Machine, Program};
use crate::kernel::program::effect::{Direction, Effect, OFFER, transfers};
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::layout::RECORD;
use crate::kernel::state::words::{ENDS, FIRINGS};
use crate::net::model::UNLIMITED;

/// The programs of the `hold` rule.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum HoldProgram {
    Start(StartProgram),
    /// Its argument is the detail of its event.
    End(EndProgram),
}

impl Program for HoldProgram {
    type RuleData = HoldData;

    #[inline(always)]
    fn run<M: Machine<RuleData = HoldData>>(&self, m: &M, row: M::Row, argument: M::Int) -> M::Int {
        match self {
            Self::Start(start) => return start.run(m, row, argument),
            Self::End(end) => end.run(m, row, argument),
        }
        m.int(0)
    }

    #[inline(always)]
    fn foresee_branch<M: Machine<RuleData = HoldData>>(
        &self,
        _: &M,
        _: M::Row,
        detail: M::Int,
    ) -> M::Int {
        detail
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct EndProgram {
    detail: Detail,
    follow: FollowTokens,
    giving: Effect,
}

impl EndProgram {
    pub(super) fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        detail: Detail,
        branches: &[Label],
    ) -> Self {
        lowering.begin_event(t);
        lowering.writer.plain(if detail == Detail::Firings { BULK } else { 0 });
        // With a limit on its servers, the end of a firing may be what it waits for.
        let own = (lowering.plan.model.transition(t).servers != UNLIMITED).then_some(OFFER);
        Self {
            detail,
            follow: FollowTokens::lower(lowering, t),
            giving: Effect::lower(
                lowering,
                t,
                &transfers(lowering, t, Direction::Give),
                branches,
                own,
            ),
        }
    }

    #[inline(always)]
    fn run<M: HoldMachine>(&self, m: &M, row: M::Row, detail: M::Int) {
        let (firings, branch) = match self.detail {
            Detail::Branch => (m.int(1), detail),
            Detail::Firings => (detail, m.int(0)),
            Detail::StoredCounts => (m.int(1), m.ask(restore_counts, row, detail)),
            Detail::StoredTokens => (m.int(1), self.follow.give(m, row, detail)),
        };
        m.book(m.address(row, RECORD) + ENDS, firings);
        m.add(m.fixed(FIRINGS), firings);
        self.giving.apply(m, row, firings, branch);
    }
}

/// Puts the varying counts of a firing back where its start had them, and returns its branch.
extern "C" fn restore_counts(state: &HoldState, row: u64, slot: u64, _: u64) -> u64 {
    let (branch, counts) = state.rule_data.borrow_mut().firing_counts.take(slot as u32);
    state.keep_counts(state.number(row as u32), &counts);
    branch.into()
}
