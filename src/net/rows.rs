//! Many short lists in one array.

use std::ops::{Index, Range};

/// One list of items per node, stored end to end.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Rows<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T> Default for Rows<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl<T> Rows<T> {
    /// Appends a row.
    pub fn push(&mut self, row: impl IntoIterator<Item = T>) {
        self.items.extend(row);
        let end = u32::try_from(self.items.len()).expect("the builder limits the number of arcs");
        self.starts.push(end);
    }

    /// Where a row lies in [`Self::items`].
    #[inline]
    pub fn range(&self, row: u32) -> Range<usize> {
        self.starts[row as usize] as usize..self.starts[row as usize + 1] as usize
    }

    /// The row that has this position of [`Self::items`].
    pub fn row_of(&self, item: usize) -> u32 {
        self.starts.partition_point(|&start| start as usize <= item) as u32 - 1
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Some rows, end to end.
    pub fn slice(&self, rows: Range<u32>) -> &[T] {
        &self.items
            [self.starts[rows.start as usize] as usize..self.starts[rows.end as usize] as usize]
    }

    /// All rows, end to end.
    #[inline]
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// All rows, end to end, to be changed in place.
    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

impl<T: Copy + Default> Rows<T> {
    /// The same rows with only the items to keep.
    pub fn filtered(&self, keep: impl Fn(&T) -> bool) -> Self {
        let mut rows = Self::default();
        (0..self.len() as u32).for_each(|row| rows.push(self[row].iter().copied().filter(&keep)));
        rows
    }

    /// Sorts `(row, item)` pairs into `rows` rows, keeping their order within each.
    pub fn group(rows: usize, pairs: impl Iterator<Item = (u32, T)> + Clone) -> Self {
        let mut starts = vec![0u32; rows + 1];
        for (row, _) in pairs.clone() {
            starts[row as usize + 1] += 1;
        }
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }
        let mut items = vec![T::default(); starts[rows] as usize];
        let mut next = starts.clone();
        for (row, item) in pairs {
            items[next[row as usize] as usize] = item;
            next[row as usize] += 1;
        }
        Self { starts, items }
    }
}

impl<T> Index<u32> for Rows<T> {
    type Output = [T];

    #[inline]
    fn index(&self, row: u32) -> &[T] {
        &self.items[self.range(row)]
    }
}
