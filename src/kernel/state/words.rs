//! The array of words that holds a run, and the words whose addresses are the same in all.

use std::cell::Cell;

use crate::kernel::ledger::Flow;

/// Programs and the kernel's loop change words through shared references.
pub(crate) type Word = Cell<u64>;

/// The items that a [`List`] holds in the words; a power of two.
pub(crate) const LIST_CAPACITY: u32 = 32;

/// The slots of the [event queue](super::queue); a power of two. Each has a key, a time and an item.
pub(crate) const SLOTS: u32 = 32;
pub(crate) const KEYS: u32 = 2 * LIST_CAPACITY;
pub(crate) const TIMES: u32 = KEYS + SLOTS;
pub(crate) const ITEMS: u32 = TIMES + SLOTS;
/// A bit for each slot that is free.
pub(crate) const FREE_SLOTS: u32 = ITEMS + SLOTS;
/// How many are in use; 0 if the calendar is.
pub(crate) const SLOTS_IN_USE: u32 = FREE_SLOTS + 1;
/// The time from which keys count.
pub(crate) const EPOCH: u32 = FREE_SLOTS + 2;

/// A restart clears the words from this one on. Those before are the lists' items and the slots.
pub(crate) const FIRST_WORD: u32 = EPOCH + 1;
pub(crate) const NOW: u32 = FIRST_WORD;
/// The firings that have ended.
pub(crate) const FIRINGS: u32 = NOW + 1;
/// Not 0 if a program has left work outside the words.
pub(crate) const ALERT: u32 = NOW + 2;
/// Under `hold`, the number of the round.
pub(crate) const ROUND: u32 = NOW + 5;
/// Under `race`, the bids of immediate transitions that have a key.
pub(crate) const KEYED_BIDS: u32 = NOW + 6;
/// Under `race`, the row of a timed firing that was alone in its instant and has drawn no key.
pub(crate) const UNKEYED_FIRING: u32 = NOW + 7;
/// The first word for places and transitions.
pub(crate) const FIRST_NODE: u32 = NOW + 8;

/// The words before `FIRST_NODE`. As an array of fixed length, they need no bounds checks.
pub(crate) type Head = [Word; FIRST_NODE as usize];

/// A transition's record starts with its accounts. This is the [`Flow`] of the firings that ended.
pub(crate) const ENDS: u32 = 1;
/// Under `hold`: whether it is on the list of the enabled, and the [`Flow`] of its starts.
pub(crate) const LISTED: u32 = 0;
pub(crate) const STARTS: u32 = 4;
/// Under `race`: the timers that run, and in two words the sum of the changes of that number, each
/// times its time. With one server the sum fits the first, and the second is not kept.
pub(crate) const RUNNING: u32 = 0;
pub(crate) const MOMENT: u32 = 4;
/// The words of a [`Flow`]: the count, and the low and high half of the sum of times.
pub(crate) const FLOW: u32 = 3;

/// Work that programs leave for the kernel's loop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum List {
    /// The rows that have become able to start or fire in this instant.
    Enabled,
    /// Under `hold`, the firings that end in the next round.
    Ending,
}

impl List {
    #[inline(always)]
    pub const fn length(self) -> u32 {
        ALERT + 1 + self as u32
    }

    #[inline(always)]
    pub const fn items(self) -> u32 {
        self as u32 * LIST_CAPACITY
    }
}

/// Access by address. Sums wrap.
pub(crate) trait Words {
    fn read(&self, address: u32) -> u64;
    fn write(&self, address: u32, value: u64);

    #[inline(always)]
    fn add(&self, address: u32, more: u64) {
        self.write(address, self.read(address).wrapping_add(more));
    }

    #[inline(always)]
    fn read_wide(&self, address: u32) -> u128 {
        u128::from(self.read(address + 1)) << 64 | u128::from(self.read(address))
    }

    #[inline(always)]
    fn write_wide(&self, address: u32, value: u128) {
        self.write(address, value as u64);
        self.write(address + 1, (value >> 64) as u64);
    }

    /// Adds `factor * time` to the number in two words.
    #[inline(always)]
    fn add_product(&self, address: u32, factor: i64, time: u64) {
        let product = i128::from(factor) * i128::from(time as i64);
        self.write_wide(address, self.read_wide(address).wrapping_add_signed(product));
    }

    #[inline(always)]
    fn flow(&self, address: u32) -> Flow {
        Flow::new(self.read(address), self.read_wide(address + 1))
    }

    /// Takes the item of a list that has just one.
    #[inline(always)]
    fn take_only(&self, list: List) -> u64 {
        self.write(list.length(), 0);
        self.read(list.items())
    }
}

impl Words for [Word] {
    #[inline(always)]
    fn read(&self, address: u32) -> u64 {
        self[address as usize].get()
    }

    #[inline(always)]
    fn write(&self, address: u32, value: u64) {
        self[address as usize].set(value);
    }
}
