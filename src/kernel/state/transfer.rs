//! Copying a run, or the words and events of some transitions, between two instants.

use super::State;
use super::layout::words_after_record;
use super::slots::Item;
use super::words::Word;
use crate::plan::clock::Tick;

impl<R: Clone> State<R> {
    /// Becomes a copy of a run of the same layout. Unlike a clone, it keeps its large array.
    pub(in crate::kernel) fn copy_from(&mut self, other: &Self) {
        let Self {
            layout: _,
            words,
            streams,
            skipped,
            far_times,
            block,
            is_booted,
            calendar,
            lists,
            rule_data,
            followed,
            border_log,
        } = other;
        self.words.clone_from_slice(words);
        (self.streams, self.skipped, self.block) = (*streams, *skipped, *block);
        self.far_times.clone_from(far_times);
        self.is_booted.clone_from(is_booted);
        self.calendar.clone_from(calendar);
        self.lists.clone_from(lists);
        self.rule_data.clone_from(rule_data);
        self.followed.clone_from(followed);
        self.border_log.clone_from(border_log);
    }
}

impl<R> State<R> {
    /// All words of a transition, from its record on. Every layout has them in the same order.
    pub(in crate::kernel) fn words_of(&self, t: u32) -> &[Word] {
        let arcs = self.layout.arcs[self.layout.block_range.transition_position(t) as usize];
        let end = arcs as usize + words_after_record(self.plan(), t);
        &self.words[self.layout.record(t) as usize..end]
    }

    pub(in crate::kernel) fn write_words(&self, address: u32, values: &[u64]) {
        self.words[address as usize..].iter().zip(values).for_each(|(word, &x)| word.set(x));
    }

    /// Shows the entries of the event queue, in no order.
    pub(in crate::kernel) fn for_each_event(&self, mut see: impl FnMut(Tick, Item)) {
        match self.slots().are_in_use() {
            true => self.slots().events().for_each(|(time, item)| see(time, item)),
            false => self.calendar.borrow().entries().for_each(|(time, item)| see(time, item)),
        }
    }

    pub(in crate::kernel) fn retain_events(&self, mut keep: impl FnMut(Item) -> bool) {
        match self.slots().are_in_use() {
            true => self.slots().retain(keep),
            false => self.calendar.borrow_mut().retain(self.now(), |_, item| keep(item)),
        }
    }
}
