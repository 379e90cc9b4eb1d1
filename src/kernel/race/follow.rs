//! Moving the followed tokens of a firing. That comes before any new timer is started for them.

use super::data::{RaceMachine, RaceState};
use super::scheduling::Scheduling;
use crate::kernel::machine::{Program, Service};
use crate::kernel::observer::tokens::{Firing, Pick};
use crate::kernel::program::follow::Hops;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::words::{ENDS, RUNNING, Words};

/// The kinds of [`Pick`].
const OLDEST: u8 = 0;
const ANY: u8 = 1;
const TIMED: u8 = 2;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct FollowTokens {
    kind: u8,
    /// `None` if the firing moves several tokens of a set.
    hops: Option<Hops>,
    /// For each hop, the position of its token among those of a timer.
    positions: Box<[u64]>,
}

impl FollowTokens {
    pub(super) fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        scheduling: Scheduling,
    ) -> Option<Self> {
        let routes = Some(lowering.plan.routes.of(t)).filter(|routes| !routes.is_empty())?;
        let kind = match scheduling {
            _ if lowering.plan.model.transition(t).servers == 1 => OLDEST,
            Scheduling::Immediate | Scheduling::SingleTimer => OLDEST,
            Scheduling::MergedTimer | Scheduling::ClockedTimer => ANY,
            Scheduling::TimerList => TIMED,
        };
        let position = |at: usize| routes[..at].iter().map(|x| x.inputs.len() as u64).sum();
        Some(Self {
            kind,
            hops: Hops::lower(lowering, t),
            positions: (0..routes.len()).map(position).collect(),
        })
    }

    /// `timer` is the number of the one that has run out, if the transition has a list.
    #[inline(always)]
    pub(super) fn run<M: RaceMachine>(&self, m: &M, row: M::Row, branch: M::Int, timer: M::Int) {
        let (one, several): (Service<_>, Service<_>) = match self.kind {
            OLDEST => (move_one::<OLDEST>, move_several::<OLDEST>),
            ANY => (move_one::<ANY>, move_several::<ANY>),
            _ => (move_one::<TIMED>, move_several::<TIMED>),
        };
        let source = if self.kind == TIMED { timer } else { m.name(row) };
        let Some(hops) = &self.hops else {
            m.serve(several, [m.name(row), source, branch]);
            return;
        };
        for (hop, &position) in hops.each(m, row).zip(&self.positions) {
            m.serve(one, [hop + branch, source, m.int(position)]);
        }
    }
}

/// `source` is the timer or the row.
#[inline(always)]
fn pick<const KIND: u8>(state: &RaceState, source: u32) -> Pick {
    match KIND {
        OLDEST => Pick::Oldest,
        TIMED => Pick::Timer(source),
        _ => {
            let (record, salt) =
                (state.record(source), state.plan().salts[state.number(source) as usize]);
            let draw = state.streams.followed_token(salt, state.words.read(record + ENDS));
            Pick::AnyOf(state.words.read(record + RUNNING), draw)
        }
    }
}

extern "C" fn move_one<const KIND: u8>(
    state: &RaceState,
    hop: u64,
    source: u64,
    position: u64,
) -> u64 {
    let (hop, tokens) = (state.plan().routes.hops[hop as usize], &mut *state.followed.borrow_mut());
    let entry = match hop.from {
        Some(queue) => {
            tokens.take_one(queue, &mut pick::<KIND>(state, source as u32), position as usize)
        }
        None => state.elapsed(),
    };
    state.end_hop(tokens, hop, entry, None);
    0
}

extern "C" fn move_several<const KIND: u8>(
    state: &RaceState,
    row: u64,
    source: u64,
    branch: u64,
) -> u64 {
    let (transition, pick) = (state.number(row as u32), pick::<KIND>(state, source as u32));
    let firing = Firing { transition, branch: branch as u32, counts: &state.counts(transition) };
    state.check(state.followed.borrow_mut().pass(state.plan(), firing, pick, state.elapsed()));
    0
}
