//! Putting work on the kernel's lists, and events in the [slots](crate::kernel::state::slots).

use crate::kernel::machine::{Likelihood, Machine};
use crate::kernel::state::State;
use crate::kernel::state::layout::RECORD;
use crate::kernel::state::slots::{KEY_TICKS, NO_KEY, SLOT_BITS};
use crate::kernel::state::words::{
    EPOCH, FREE_SLOTS, ITEMS, KEYS, LIST_CAPACITY, LISTED, List, SLOTS, TIMES,
};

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

/// Puts an event in a slot and shows `taken` its number; or calls `full`.
#[inline(always)]
pub(crate) fn push<M: Machine>(
    m: &M,
    time: M::Int,
    item: M::Int,
    taken: impl FnOnce(M::Int),
    full: impl FnOnce(),
) {
    if m.expects_calendar() {
        return full();
    }
    let free = m.load(m.fixed(FREE_SLOTS));
    let take = || {
        let slot = m.trailing_zeros(free) & m.int((SLOTS - 1).into());
        m.store(m.fixed(FREE_SLOTS), free & (free - m.int(1)));
        set_time(m, slot, time);
        m.store(m.element(m.fixed(ITEMS), SLOTS, slot), item);
        taken(slot);
    };
    m.branch(!m.is(free, 0), Likelihood::Usual, take, full);
}

#[inline(always)]
pub(crate) fn set_time<M: Machine>(m: &M, slot: M::Int, time: M::Int) {
    let ticks = m.least(time - m.load(m.fixed(EPOCH)), m.int(KEY_TICKS));
    m.store(m.element(m.fixed(KEYS), SLOTS, slot), (ticks << SLOT_BITS) | slot);
    m.store(m.element(m.fixed(TIMES), SLOTS, slot), time);
}

#[inline(always)]
pub(crate) fn free<M: Machine>(m: &M, slot: M::Int) {
    m.store(m.element(m.fixed(KEYS), SLOTS, slot), m.int(NO_KEY));
    m.store(m.fixed(FREE_SLOTS), m.load(m.fixed(FREE_SLOTS)) | m.bit(slot));
}
