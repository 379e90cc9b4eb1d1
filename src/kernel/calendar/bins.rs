//! A ring of unsorted bins, one for each stretch of time.
//!
//! An entry is appended to its bin and not touched again until the whole bin is read, so the
//! memory is used in streams rather than at random.

use crate::plan::clock::Tick;

const NONE: u32 = u32::MAX;
/// A bin holds one entry fewer before it needs a second chunk.
pub(super) const CHUNK: u32 = 16;

/// The ring has a power of two of bins, or none, and covers those from `first` on. Bins are
/// numbered from time 0.
#[derive(Debug, Clone)]
pub(super) struct Bins<T> {
    /// In chunks. Each bin owns one, and the rest go to whichever bins need more.
    entries: Vec<(Tick, T)>,
    /// For each chunk, the full one before it in its bin, or the next free one.
    chunk_before: Vec<u32>,
    free: u32,
    /// For each bin, the position for its next entry.
    ends: Vec<u32>,
    /// It may be moved to any bin that leaves all entries covered.
    pub first: u64,
    len: usize,
}

impl<T: Copy + Default + PartialEq> Bins<T> {
    pub fn new(bins: usize) -> Self {
        Self {
            entries: vec![Default::default(); bins * CHUNK as usize],
            chunk_before: vec![NONE; bins],
            free: NONE,
            ends: (0..bins as u32).map(|chunk| chunk * CHUNK).collect(),
            first: 0,
            len: 0,
        }
    }

    /// The number of entries.
    #[inline(always)]
    pub fn entries(&self) -> impl Iterator<Item = &(Tick, T)> {
        (0..self.bins() as u64).flat_map(|bin| self.chunks(bin)).flatten()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bins(&self) -> usize {
        self.ends.len()
    }

    /// Reads a word of each cache line of the table of bins.
    pub fn touch(&self) -> u32 {
        self.ends.iter().step_by(16).fold(0, |mix, word| mix ^ word)
    }

    #[inline(always)]
    pub fn covers(&self, bin: u64) -> bool {
        bin.wrapping_sub(self.first) < self.ends.len() as u64
    }

    #[inline(always)]
    fn index(&self, bin: u64) -> usize {
        bin as usize & self.ends.len().wrapping_sub(1)
    }

    /// The bin must be covered.
    #[inline(always)]
    pub fn push(&mut self, bin: u64, time: Tick, item: T) {
        let index = self.index(bin);
        let end = self.ends[index];
        self.entries[end as usize] = (time, item);
        self.ends[index] = end + 1;
        self.len += 1;
        if (end + 1).is_multiple_of(CHUNK) {
            self.add_chunk(index);
        }
    }

    #[inline(never)]
    fn add_chunk(&mut self, index: usize) {
        if self.free == NONE {
            self.free = self.chunk_before.len() as u32;
            self.chunk_before.push(NONE);
            self.entries.extend([(0, T::default()); CHUNK as usize]);
        }
        let (chunk, full) = (self.free, self.ends[index] / CHUNK - 1);
        self.free = std::mem::replace(&mut self.chunk_before[chunk as usize], full);
        self.ends[index] = chunk * CHUNK;
    }

    /// Removes an entry if it is among the latest of a covered bin, and says whether it was.
    pub fn remove(&mut self, bin: u64, time: Tick, item: T) -> bool {
        let index = self.index(bin);
        let end = self.ends[index];
        let latest = &mut self.entries[(end - end % CHUNK) as usize..end as usize];
        let Some(at) = latest.iter().rposition(|&entry| entry == (time, item)) else {
            return false;
        };
        latest[at] = latest[latest.len() - 1];
        (self.ends[index], self.len) = (end - 1, self.len - 1);
        true
    }

    /// The first bin that has an entry, unless that is after `last`.
    #[inline(always)]
    pub fn next(&self, last: u64) -> Option<u64> {
        let is_occupied = |&bin: &u64| self.ends[self.index(bin)] != self.index(bin) as u32 * CHUNK;
        (self.len > 0).then(|| (self.first..=last).find(is_occupied))?
    }

    /// The entries of a bin.
    pub fn chunks(&self, bin: u64) -> impl Iterator<Item = &[(Tick, T)]> {
        let end = self.ends[self.index(bin)];
        let earlier = |&(chunk, _): &(u32, u32)| {
            Some((self.chunk_before[chunk as usize], CHUNK)).filter(|before| before.0 != NONE)
        };
        std::iter::successors(Some((end / CHUNK, end % CHUNK)), earlier)
            .map(|(chunk, count)| &self.entries[(chunk * CHUNK) as usize..][..count as usize])
    }

    /// The entries of a bin, if it has just its own chunk.
    #[inline(always)]
    pub fn only_chunk(&self, bin: u64) -> Option<&[(Tick, T)]> {
        let start = self.index(bin) * CHUNK as usize;
        let count = (self.ends[self.index(bin)] as usize).wrapping_sub(start);
        (count < CHUNK as usize).then(|| &self.entries[start..][..count])
    }

    /// Empties the first bin that has entries, and moves on to the one after it.
    #[inline(always)]
    pub fn close(&mut self, bin: u64) {
        let index = self.index(bin);
        let end = std::mem::replace(&mut self.ends[index], index as u32 * CHUNK);
        let mut chunk = end / CHUNK;
        self.len -= (end % CHUNK) as usize;
        while chunk != index as u32 {
            let before = std::mem::replace(&mut self.chunk_before[chunk as usize], self.free);
            self.free = chunk;
            self.len -= CHUNK as usize;
            chunk = before;
        }
        self.first = bin + 1;
    }

    /// Moves all entries to the end of a list.
    pub fn drain_into(&mut self, list: &mut Vec<(Tick, T)>) {
        while let Some(bin) = self.next(u64::MAX) {
            self.chunks(bin).for_each(|chunk| list.extend_from_slice(chunk));
            self.close(bin);
        }
    }
}
