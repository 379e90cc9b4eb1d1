//! Putting work on the kernel's lists, and events in a block's [slots](crate::kernel::state::queue).

use super::lowering::Lowering;
use crate::kernel::machine::{Machine, Odds, Program};
use crate::kernel::state::State;
use crate::kernel::state::layout::{Operand, RECORD};
use crate::kernel::state::queue::{EPOCH, FREE, KEY_TICKS, KEYS, NO_KEY, SLOT_BITS};
use crate::kernel::state::words::{LIST_CAPACITY, LISTED, List};

#[inline(always)]
pub(crate) fn append<M: Machine>(m: &M, list: List, item: M::Int) {
    extern "C" fn spill<R>(state: &State<R>, list: u64, _: u64, _: u64) -> u64 {
        state.spill([List::Enabled, List::Ending][list as usize]);
        0
    }
    let length = m.load(m.fixed(list.length()));
    m.store(m.element(m.fixed(list.items()), LIST_CAPACITY, length), item);
    m.store(m.fixed(list.length()), length + m.int(1));
    m.rarely(m.is(length, (LIST_CAPACITY - 1).into()), || {
        m.serve(spill, [m.int(list as u64), m.int(0), m.int(0)]);
    });
}

/// Under `hold`: lists a row for the round, unless it is listed already.
#[inline(always)]
pub(crate) fn list_once<M: Machine>(m: &M, row: M::Row) {
    let listed = m.address(row, RECORD) + LISTED;
    m.when(m.is(m.load(listed), 0), || {
        m.store(listed, m.int(1));
        append(m, List::Enabled, m.name(row));
    });
}

/// The slots of a transition's block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Slots {
    address: Operand,
    count: u32,
}

impl Slots {
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Self {
        let slots = lowering.slots(t);
        Self { address: lowering.writer.plain(slots.address), count: slots.count }
    }

    /// Puts an event in a slot and shows `taken` its number; or calls `full`.
    #[inline(always)]
    pub fn push<M: Machine>(
        self,
        (m, row): (&M, M::Row),
        (time, item): (M::Int, M::Int),
        taken: impl FnOnce(M::Int),
        full: impl FnOnce(),
    ) {
        let slots = m.address(row, self.address);
        let free = m.load(slots + FREE);
        let take = || {
            let slot = m.trailing_zeros(free);
            m.store(slots + FREE, free & (free - m.int(1)));
            self.set_time(m, row, slot, time);
            m.store(m.element(slots + (KEYS + 2 * self.count), self.count, slot), item);
            taken(slot);
        };
        m.branch(!m.is(free, 0), Odds::Usual, take, full);
    }

    #[inline(always)]
    pub fn set_time<M: Machine>(self, m: &M, row: M::Row, slot: M::Int, time: M::Int) {
        let slots = m.address(row, self.address);
        let ticks = m.least(time - m.load(slots + EPOCH), m.int(KEY_TICKS));
        m.store(m.element(slots + KEYS, self.count, slot), (ticks << SLOT_BITS) | slot);
        m.store(m.element(slots + (KEYS + self.count), self.count, slot), time);
    }

    #[inline(always)]
    pub fn free<M: Machine>(self, m: &M, row: M::Row, slot: M::Int) {
        let slots = m.address(row, self.address);
        m.store(m.element(slots + KEYS, self.count, slot), m.int(NO_KEY));
        m.store(slots + FREE, m.load(slots + FREE) | m.bit(slot));
    }
}
