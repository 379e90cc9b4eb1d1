//! The programs of some blocks, and the writing of their rows.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicPtr;

use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use smallvec::SmallVec;

use super::Program;
use crate::kernel::large_arrays::on_huge_pages;
use crate::kernel::state::layout::{Layout, Operand, VARIANT};

/// Stands for a row that may not be written yet.
pub(crate) type Label = u32;

/// What a program does with a row that is one of its operands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RowUse {
    /// The program only passes its number on.
    Named,
    Called,
    /// It is one of the branches, of which the program runs one. Such a row is written first.
    Included,
}

/// An operand that is another row.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RowOperand {
    pub operand: Operand,
    pub usage: RowUse,
}

/// Consecutive operands of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct OperandRange {
    pub first: Operand,
    pub count: u32,
}

/// A program, and what is known of the operands in its rows.
#[derive(Debug)]
pub(crate) struct Shape<P> {
    pub program: P,
    pub length: u32,
    pub row_operands: Box<[RowOperand]>,
    /// The operands whose words are worth prefetching.
    pub addresses: Box<[Operand]>,
    /// The rows that it includes.
    pub included: OperandRange,
}

/// The rows of one program that also run the same programs in turn. It is compiled as one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Variant {
    pub shape: u32,
    pub rows: u32,
}

#[derive(Debug)]
pub(crate) struct Code<P> {
    shapes: Vec<Shape<P>>,
    pub variants: Vec<Variant>,
    /// The most that any shape has.
    pub most_row_operands: usize,
    pub has_branches: bool,
}

impl<P> Code<P> {
    #[inline(always)]
    pub fn shape(&self, variant: u32) -> &Shape<P> {
        &self.shapes[self.variants[variant as usize].shape as usize]
    }

    /// Every row, with its variant.
    pub fn rows<'a>(&'a self, operands: &'a [u32]) -> impl Iterator<Item = (u32, u32)> + Clone {
        let variant_of = move |row: u32| Some((*operands.get(row as usize)?, row));
        std::iter::successors(variant_of(0), move |&(variant, row)| {
            variant_of(row + self.shape(variant).length)
        })
    }
}

/// What is to be compiled.
pub(super) struct CompileTask<'a, P> {
    pub code: &'a Code<P>,
    pub layout: &'a Layout,
    pub entries: &'a [AtomicPtr<()>],
    /// All those of one variant.
    pub rows: &'a [u32],
    pub expects_calendar: bool,
}

/// Those addresses of a row that are not next to an earlier one, which would be fetched with them.
/// The first row of a shape stands for all.
fn far_apart(addresses: &[Operand], row: &[u32]) -> Box<[Operand]> {
    const MOST_FETCHED: usize = 8;
    let mut kept: Vec<Operand> = Vec::new();
    for &operand in addresses {
        let is_near = |&other: &Operand| row[other as usize].abs_diff(row[operand as usize]) <= 1;
        if kept.len() < MOST_FETCHED && !kept.iter().any(is_near) {
            kept.push(operand);
        }
    }
    kept.into()
}

/// Writes one row at a time: [`Self::begin`], its operands, and [`Self::end`].
pub(crate) struct Writer<P> {
    operands: Vec<u32>,
    shapes: Vec<Shape<P>>,
    known: HashTable<u32>,
    hasher: DefaultHashBuilder,
    /// The transitions of a family follow each other, so these shapes are tried before any hashing.
    recent: [u32; 4],
    /// The row of each label.
    labels: Vec<u32>,
    row: u32,
    row_operands: Vec<RowOperand>,
    addresses: Vec<Operand>,
}

impl<P: Program> Writer<P> {
    /// The labels from 0 up to this number are the caller's to give. `operands` is a guess.
    pub fn new(labels: usize, operands: usize) -> Self {
        Self {
            operands: on_huge_pages(operands),
            shapes: Vec::new(),
            known: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
            recent: [u32::MAX; 4],
            labels: vec![0; labels],
            row: 0,
            row_operands: Vec::new(),
            addresses: Vec::new(),
        }
    }

    pub fn new_label(&mut self) -> Label {
        self.labels.push(0);
        self.labels.len() as Label - 1
    }

    /// The row of a label, once it is begun.
    pub fn row(&self, label: Label) -> u32 {
        self.labels[label as usize]
    }

    pub fn begin(&mut self, label: Label) {
        self.row = self.operands.len().try_into().expect("the memory ends before the numbers do");
        self.labels[label as usize] = self.row;
        self.row_operands.clear();
        self.addresses.clear();
        self.operands.push(0);
    }

    #[inline]
    pub fn plain(&mut self, value: u32) -> Operand {
        self.operands.push(value);
        self.operands.len() as u32 - 1 - self.row
    }

    #[inline]
    pub fn wide(&mut self, value: u64) -> Operand {
        self.plain(value as u32);
        self.plain((value >> 32) as u32) - 1
    }

    #[inline]
    pub fn number(&mut self, value: f64) -> Operand {
        self.wide(value.to_bits())
    }

    /// The address of words that a run of the program is likely to touch.
    #[inline]
    pub fn address(&mut self, address: u32) -> Operand {
        let operand = self.plain(address);
        self.addresses.push(operand);
        operand
    }

    #[inline]
    pub fn row_operand(&mut self, label: Label, usage: RowUse) -> Operand {
        let operand = self.plain(label);
        self.row_operands.push(RowOperand { operand, usage });
        operand
    }

    pub fn end(&mut self, program: P) {
        let length = self.operands.len() as u32 - self.row;
        let (shapes, hasher) = (&mut self.shapes, &self.hasher);
        let fits = |&number: &u32| {
            shapes.get(number as usize).is_some_and(|x| x.length == length && x.program == program)
        };
        let number = self.recent.iter().copied().find(fits);
        let number = number.unwrap_or_else(|| {
            let hash = hasher.hash_one(&program);
            let fits = |&number: &u32| {
                let shape = &shapes[number as usize];
                shape.length == length && shape.program == program
            };
            let number = self.known.find(hash, fits).copied().unwrap_or_else(|| {
                let row = &self.operands[self.row as usize..];
                let row_operands = self.row_operands[..].into();
                let addresses = far_apart(&self.addresses, row);
                let included =
                    self.row_operands.iter().filter(|other| other.usage == RowUse::Included);
                let first = included.clone().next().map_or(0, |other| other.operand);
                let included = OperandRange { first, count: included.count() as u32 };
                shapes.push(Shape { program, length, row_operands, addresses, included });
                let rehash = |&number: &u32| hasher.hash_one(&shapes[number as usize].program);
                *self.known.insert_unique(hash, shapes.len() as u32 - 1, rehash).get()
            });
            self.recent.rotate_right(1);
            self.recent[0] = number;
            number
        });
        self.operands[(self.row + VARIANT) as usize] = number;
    }

    /// Puts rows in the place of labels, and sorts the rows into variants.
    pub fn finish(self) -> (Code<P>, Vec<u32>) {
        let Self { mut operands, shapes, labels, .. } = self;
        // Until a row is sorted, it has the variant whose number is that of its shape.
        let mut variants =
            Vec::from_iter((0..shapes.len() as u32).map(|shape| Variant { shape, rows: 0 }));
        let mut known: HashMap<SmallVec<[u32; 6]>, u32> = HashMap::new();
        // For each shape, the last key and its variant.
        let mut latest = vec![(SmallVec::<[u32; 6]>::new(), 0); shapes.len()];
        let (mut row, mut key) = (0, Vec::new());
        while let Some(&number) = operands.get(row) {
            let shape = &shapes[number as usize];
            key.clear();
            key.push(number);
            for &RowOperand { operand, usage } in &shape.row_operands {
                let other = labels[operands[row + operand as usize] as usize];
                operands[row + operand as usize] = other;
                match usage {
                    RowUse::Named => {}
                    RowUse::Called => key.push(variants[operands[other as usize] as usize].shape),
                    RowUse::Included => key.push(operands[other as usize]),
                }
            }
            let (last_key, variant) = &mut latest[number as usize];
            if !last_key.iter().eq(&key) {
                *last_key = key[..].into();
                *variant = *known.entry(last_key.clone()).or_insert_with(|| {
                    variants.push(Variant { shape: number, rows: 0 });
                    variants.len() as u32 - 1
                });
            }
            variants[*variant as usize].rows += 1;
            operands[row] = *variant;
            row += shape.length as usize;
        }
        operands.shrink_to_fit();
        let most_row_operands =
            shapes.iter().map(|shape| shape.row_operands.len()).max().unwrap_or(0);
        let has_branches = shapes.iter().any(|shape| shape.included.count > 0);
        (Code { shapes, variants, most_row_operands, has_branches }, operands)
    }
}
