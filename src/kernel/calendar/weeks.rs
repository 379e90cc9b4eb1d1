//! Unsorted bins for the events of a large net that are not yet near.
//!
//! An entry is appended to its week and not touched again until the whole week is read, so the
//! memory is used in streams rather than at random.

use crate::plan::clock::Tick;

const NONE: u32 = u32::MAX;
const CHUNK: u32 = 16;

/// It covers a power of two of weeks, or none, from `first` on.
#[derive(Debug, Clone)]
pub(super) struct Weeks<T> {
    /// In chunks, which the weeks share so that the memory follows the number of entries.
    entries: Vec<(Tick, T)>,
    /// For each chunk, the one before it in its week, or the next free one.
    links: Vec<u32>,
    free: u32,
    /// For each week, its last entry.
    tails: Vec<u32>,
    /// It may be moved to any week that leaves all entries covered.
    pub first: u64,
    len: usize,
}

impl<T: Copy> Weeks<T> {
    pub fn new(weeks: usize) -> Self {
        Self {
            entries: Vec::new(),
            links: Vec::new(),
            free: NONE,
            tails: vec![NONE; weeks],
            first: 0,
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn weeks(&self) -> usize {
        self.tails.len()
    }

    #[inline(always)]
    pub fn covers(&self, week: u64) -> bool {
        week.wrapping_sub(self.first) < self.tails.len() as u64
    }

    #[inline(always)]
    fn index(&self, week: u64) -> usize {
        week as usize & (self.tails.len() - 1)
    }

    /// The week must be covered.
    #[inline(always)]
    pub fn push(&mut self, week: u64, time: Tick, item: T) {
        let index = self.index(week);
        let mut slot = self.tails[index].wrapping_add(1);
        if slot.is_multiple_of(CHUNK) {
            slot = self.add_chunk(self.tails[index], item);
        }
        self.entries[slot as usize] = (time, item);
        self.tails[index] = slot;
        self.len += 1;
    }

    /// Returns the first slot of a chunk to follow the one that ends at `tail`.
    fn add_chunk(&mut self, tail: u32, filler: T) -> u32 {
        if self.free == NONE {
            self.free = self.links.len() as u32;
            self.links.push(NONE);
            self.entries.extend([(0, filler); CHUNK as usize]);
        }
        let chunk = self.free;
        self.free = std::mem::replace(&mut self.links[chunk as usize], tail);
        chunk * CHUNK
    }

    /// The first occupied week. There must be one.
    pub fn next_week(&self) -> u64 {
        (self.first..)
            .find(|&week| self.tails[self.index(week)] != NONE)
            .expect("there is an entry")
    }

    pub fn chunks(&self, week: u64) -> impl Iterator<Item = &[(Tick, T)]> {
        let tails = std::iter::successors(Some(self.tails[self.index(week)]), |&tail| {
            self.links.get((tail / CHUNK) as usize).copied()
        });
        tails.take_while(|&tail| tail != NONE).map(|tail| self.chunk(tail))
    }

    fn chunk(&self, tail: u32) -> &[(Tick, T)] {
        &self.entries[(tail - tail % CHUNK) as usize..=tail as usize]
    }

    /// Moves the entries of the first occupied week to `into`, and moves on to the week after it.
    pub fn close(&mut self, week: u64, into: &mut Vec<(Tick, T)>) {
        let (index, before) = (self.index(week), into.len());
        let mut tail = std::mem::replace(&mut self.tails[index], NONE);
        while tail != NONE {
            into.extend_from_slice(self.chunk(tail));
            let chunk = tail / CHUNK;
            tail = std::mem::replace(&mut self.links[chunk as usize], self.free);
            self.free = chunk;
        }
        self.first = week + 1;
        self.len -= into.len() - before;
    }
}
