//! Arcs as a sparse matrix that is stored by diagonals.
//!
//! The members of a family are numbered alike, so their arcs mostly lead from one range of an
//! array to a range of another. Such a band needs no index, and is a plain vector loop.

/// A shorter band is not worth the loop.
const LEAST_BAND: usize = 8;

/// One arc: its position in the array that is written, and in the one that is read.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub to: u32,
    pub from: u32,
    pub count: u32,
}

/// Consecutive entries of one diagonal, all with the same count.
#[derive(Debug, Clone, Copy)]
struct Band {
    first: Entry,
    length: u32,
}

#[derive(Debug, Default)]
pub(super) struct ArcMatrix {
    bands: Vec<Band>,
    singles: Vec<Entry>,
}

impl FromIterator<Entry> for ArcMatrix {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let mut entries = Vec::from_iter(entries);
        let mut arcs = Self::default();
        let diagonal = |entry: &Entry| (entry.from.wrapping_sub(entry.to), entry.count);
        entries.sort_unstable_by_key(|entry| (diagonal(entry), entry.to));
        for band in entries.chunk_by(|a, b| diagonal(a) == diagonal(b) && a.to + 1 == b.to) {
            match band.len() {
                ..LEAST_BAND => arcs.singles.extend(band),
                length => arcs.bands.push(Band { first: band[0], length: length as u32 }),
            }
        }
        arcs.singles.sort_unstable_by_key(|entry| entry.to);
        arcs
    }
}

impl ArcMatrix {
    pub fn is_empty(&self) -> bool {
        self.bands.is_empty() && self.singles.is_empty()
    }

    /// Calls `apply` with both ends and the count of each arc, and says whether any call returned true.
    #[inline(always)]
    pub fn apply<A, B: Copy>(
        &self,
        to: &mut [A],
        from: &[B],
        apply: impl Fn(&mut A, B, u32) -> bool,
    ) -> bool {
        let mut any = false;
        for &Band { first, length } in &self.bands {
            let to = &mut to[first.to as usize..][..length as usize];
            let ends = to.iter_mut().zip(&from[first.from as usize..][..length as usize]);
            // A count of 1 gets a loop of its own, without multiplication or division.
            any |= match first.count {
                1 => ends.fold(false, |any, (to, &from)| any | apply(to, from, 1)),
                count => ends.fold(false, |any, (to, &from)| any | apply(to, from, count)),
            };
        }
        for entry in &self.singles {
            any |= apply(&mut to[entry.to as usize], from[entry.from as usize], entry.count);
        }
        any
    }
}
