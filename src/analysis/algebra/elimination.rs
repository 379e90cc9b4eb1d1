//! Clearing a matrix column by column: with any factors (Gauss), or with positive ones (Farkas).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use dashu_int::IBig;

use super::{Budget, BudgetSpent, Vector, is_negative};

/// The entries that a table may hold beyond four times those it started with.
const SPARE_ENTRIES: usize = 2_000_000;

#[derive(Clone, Default)]
struct Column {
    /// Rows that have had an entry here; some may be gone.
    rows: Vec<u32>,
    /// Its positive and its negative entries.
    signs: [u64; 2],
    /// The entries of its rows.
    size: usize,
    has_changed: bool,
}

/// Entries from the index `width` on say how a row was combined from the first ones.
struct Table {
    /// Empty where a row is gone.
    rows: Vec<Vector>,
    width: u32,
    columns: Vec<Column>,
    changed: Vec<u32>,
    /// The column that makes the fewest new rows is on top, and among those the one of the shortest rows.
    queue: BinaryHeap<Reverse<((u64, usize), u32)>>,
    new_rows: fn([u64; 2]) -> u64,
    room: usize,
}

impl Table {
    fn new(rows: Vec<Vector>, new_rows: fn([u64; 2]) -> u64, combinations: bool) -> Self {
        let width = rows.iter().filter_map(|row| row.0.last()).map(|x| x.0 + 1).max().unwrap_or(0);
        let room = SPARE_ENTRIES + 5 * rows.iter().map(|row| row.0.len() + 1).sum::<usize>();
        let columns = vec![Column::default(); width as usize];
        let mut table = Self {
            rows: Vec::new(),
            width,
            columns,
            changed: Vec::new(),
            queue: BinaryHeap::new(),
            new_rows,
            room,
        };
        for (mut row, own) in rows.into_iter().zip(width..) {
            row.0.extend(combinations.then_some((own, IBig::ONE)));
            table.add(row).expect("there is room for the first rows");
        }
        table
    }

    fn touch(&mut self, column: u32) -> &mut Column {
        let touched = &mut self.columns[column as usize];
        self.changed.extend((!std::mem::replace(&mut touched.has_changed, true)).then_some(column));
        touched
    }

    fn add(&mut self, row: Vector) -> Result<(), BudgetSpent> {
        self.room = self.room.checked_sub(row.0.len()).ok_or(BudgetSpent)?;
        let number = self.rows.len() as u32;
        for (at, x) in row.split(self.width).0 {
            let column = self.touch(*at);
            column.rows.push(number);
            column.signs[usize::from(is_negative(x))] += 1;
            column.size += row.0.len();
        }
        self.rows.push(row);
        Ok(())
    }

    fn remove(&mut self, number: u32) -> Vector {
        let row = std::mem::take(&mut self.rows[number as usize]);
        self.room += row.0.len();
        for (at, x) in row.split(self.width).0 {
            let column = self.touch(*at);
            column.signs[usize::from(is_negative(x))] -= 1;
            column.size -= row.0.len();
        }
        row
    }

    /// The column that is cheapest to clear, with the rows that have an entry in it.
    fn next_column(&mut self) -> Option<(u32, Vec<u32>)> {
        let cost = |column: &Column| ((self.new_rows)(column.signs), column.size);
        for at in self.changed.drain(..) {
            self.columns[at as usize].has_changed = false;
            self.queue.push(Reverse((cost(&self.columns[at as usize]), at)));
        }
        loop {
            let Reverse((queued, at)) = self.queue.pop()?;
            let column = &mut self.columns[at as usize];
            if queued == cost(column) && column.size > 0 {
                let mut rows = std::mem::take(&mut column.rows);
                rows.retain(|&row| !self.rows[row as usize].0.is_empty());
                return Some((at, rows));
            }
        }
    }

    /// Returns the rank.
    fn clear_by_pivots(&mut self, budget: &mut Budget) -> Result<usize, BudgetSpent> {
        let mut rank = 0;
        while let Some((column, mut rows)) = self.next_column() {
            rows.sort_by_key(|&row| self.rows[row as usize].0.len());
            let pivot = self.remove(rows[0]);
            for &row in &rows[1..] {
                let cleared = self.remove(row).cancel(&pivot, column, budget)?;
                self.add(cleared)?;
            }
            rank += 1;
        }
        Ok(rank)
    }

    /// Keeps exactly the combinations of minimal support.
    fn clear_by_sums(&mut self, budget: &mut Budget) -> Result<(), BudgetSpent> {
        let width = self.width;
        let mut is_in_support = vec![false; self.rows.len()];
        // For each of the first rows, the combinations in which it is the first.
        let mut led_by = Vec::from_iter((0..self.rows.len() as u32).map(|row| vec![row]));
        while let Some((column, rows)) = self.next_column() {
            let (negative, positive): (Vec<u32>, Vec<u32>) = rows
                .iter()
                .partition(|&&row| self.rows[row as usize].get(column).is_some_and(is_negative));
            let mut leaders = Vec::new();
            for (a, b) in positive.iter().flat_map(|&a| negative.iter().map(move |&b| (a, b))) {
                let support = |row: u32| {
                    self.rows[row as usize].split(width).1.iter().map(|x| (x.0 - width) as usize)
                };
                let both = || support(a).chain(support(b));
                both().for_each(|member| is_in_support[member] = true);
                let mut work = 0;
                let holds_another = both().any(|member| {
                    work += 1 + 2 * led_by[member].len();
                    led_by[member].retain(|&row| !self.rows[row as usize].0.is_empty());
                    led_by[member]
                        .iter()
                        .any(|&row| row != a && row != b && support(row).all(|x| is_in_support[x]))
                });
                both().for_each(|member| is_in_support[member] = false);
                budget.spend(work + support(a).len())?;
                if !holds_another {
                    leaders.push((both().min().expect("no row is empty"), self.rows.len() as u32));
                    self.add(self.rows[a as usize].cancel(
                        &self.rows[b as usize],
                        column,
                        budget,
                    )?)?;
                }
            }
            leaders.into_iter().for_each(|(leader, row)| led_by[leader].push(row));
            rows.into_iter().for_each(|row| drop(self.remove(row)));
        }
        Ok(())
    }

    /// The combinations of the first rows that have come to 0.
    fn into_combinations(self) -> Vec<Vector> {
        let cleared =
            self.rows.into_iter().filter(|row| row.0.first().is_some_and(|x| x.0 >= self.width));
        cleared
            .map(|row| Vector(row.0.into_iter().map(|(at, x)| (at - self.width, x)).collect()))
            .collect()
    }
}

pub(crate) fn rank(rows: Vec<Vector>, budget: &mut Budget) -> Result<usize, BudgetSpent> {
    Table::new(rows, |[up, down]| up + down, false).clear_by_pivots(budget)
}

/// A basis of the combinations of the rows that come to 0.
pub(crate) fn kernel(rows: Vec<Vector>, budget: &mut Budget) -> Result<Vec<Vector>, BudgetSpent> {
    let mut table = Table::new(rows, |[up, down]| up + down, true);
    table.clear_by_pivots(budget).map(|_| table.into_combinations())
}

/// The combinations without negative factors that come to 0 and have no other in them, and
/// whether those are all.
pub(crate) fn semiflows(rows: Vec<Vector>, budget: &mut Budget) -> (Vec<Vector>, bool) {
    let mut table = Table::new(rows, |[up, down]| (up * down + 1).saturating_sub(up + down), true);
    let is_complete = table.clear_by_sums(budget).is_ok();
    let mut found = table.into_combinations();
    found.sort_by(|a, b| a.0.cmp(&b.0));
    (found, is_complete)
}
