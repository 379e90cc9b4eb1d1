//! Linear algebra over whole numbers of any size, on sparse vectors and within a budget.

mod elimination;
mod feasible;

use dashu_int::IBig;
use dashu_int::ops::Gcd;

pub(crate) use elimination::{kernel, rank, semiflows};
pub(crate) use feasible::{Share, combination};

/// The work that a costly analysis may still do, in entries of vectors.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget(pub u64);

/// The budget has run out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct BudgetSpent;

impl Budget {
    pub fn spend(&mut self, work: usize) -> Result<(), BudgetSpent> {
        let left = self.0.checked_sub(work as u64);
        self.0 = left.unwrap_or(0);
        left.map(drop).ok_or(BudgetSpent)
    }
}

/// The entries that are not 0, in ascending order of their indices.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Vector(pub Vec<Entry>);

type Entry = (u32, IBig);

pub(crate) fn is_negative(number: &IBig) -> bool {
    *number < IBig::ZERO
}

impl Vector {
    /// Entries of the same index add up.
    pub fn sum(entries: impl IntoIterator<Item = (u32, impl Into<IBig>)>) -> Self {
        let mut entries = Vec::from_iter(entries.into_iter().map(|(at, x)| (at, x.into())));
        entries.sort_by_key(|entry: &(u32, IBig)| entry.0);
        entries.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += &next.1).is_some());
        entries.retain(|entry| !entry.1.is_zero());
        Self(entries)
    }

    pub fn get(&self, index: u32) -> Option<&IBig> {
        self.0.binary_search_by_key(&index, |entry| entry.0).ok().map(|at| &self.0[at].1)
    }

    /// The entries before an index, and the others.
    fn split(&self, index: u32) -> (&[Entry], &[Entry]) {
        self.0.split_at(self.0.partition_point(|entry| entry.0 < index))
    }

    /// A positive multiple of `self` plus a multiple of `other` that is 0 at `index`, in lowest terms.
    fn cancel(&self, other: &Self, index: u32, budget: &mut Budget) -> Result<Self, BudgetSpent> {
        let [own, others] = [self, other].map(|x| x.get(index).expect("both have the entry"));
        let (a, b) =
            if is_negative(others) { (-others, own.clone()) } else { (others.clone(), -own) };
        let words = a.as_sign_words().1.len() + b.as_sign_words().1.len();
        budget.spend((self.0.len() + other.0.len()) * words * words / 4)?;
        let mut entries = Vec::with_capacity(self.0.len() + other.0.len());
        let mut rest = other.0.iter().peekable();
        for (at, x) in &self.0 {
            while let Some((at, y)) = rest.next_if(|entry| entry.0 < *at) {
                entries.push((*at, &b * y));
            }
            let sum = rest
                .next_if(|entry| entry.0 == *at)
                .map_or_else(|| &a * x, |(_, y)| &a * x + &b * y);
            entries.extend((!sum.is_zero()).then_some((*at, sum)));
        }
        entries.extend(rest.map(|(at, y)| (*at, &b * y)));
        let mut divisor = IBig::ZERO;
        for (_, x) in &entries {
            divisor = (&divisor).gcd(x).into();
            if divisor.is_one() {
                return Ok(Self(entries));
            }
        }
        entries.iter_mut().for_each(|entry| entry.1 /= &divisor);
        Ok(Self(entries))
    }
}

/// The rows of a matrix as its columns, of which there are `width`.
pub(crate) fn transposed<'a>(
    rows: impl IntoIterator<Item = &'a Vector>,
    width: usize,
) -> Vec<Vector> {
    let mut columns = vec![Vector::default(); width];
    for (row, number) in rows.into_iter().zip(0..) {
        row.0.iter().for_each(|(at, x)| columns[*at as usize].0.push((number, x.clone())));
    }
    columns
}
