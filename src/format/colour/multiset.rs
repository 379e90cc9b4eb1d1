//! Compiled expressions of the variables: numbers, and multisets of colours.

use super::budget::{Budget, check_size};
use super::declarations::{Declarations, Domain};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr, choose, holds};
use crate::net::formula::Term;

/// A number, a condition or the value of a colour. Each leaf is the *slot* of a variable.
pub(super) type Value = Expr<u32>;

/// The slot of a variable without a colour is NaN, and so is whatever depends on it. A condition
/// can be false all the same: `x == 1 && y == 2` is, once `x` is 3.
pub(super) fn evaluate(value: &Value, slots: &[f64], budget: &Budget) -> f64 {
    budget.count(1);
    let of = |part: &Value| evaluate(part, slots, budget);
    match value {
        Expr::Number(number) => *number,
        Expr::Leaf(slot) => slots[*slot as usize],
        Expr::Unary(op, x) => op.apply(of(x)),
        Expr::Binary(op, x) => match (op, of(&x[0])) {
            (Binary::And, 0.0) => 0.0,
            (Binary::Or, left) if holds(left) => 1.0,
            (_, left) => op.apply(left, of(&x[1])),
        },
        Expr::If(x) => choose(of(&x[0]), || of(&x[1]), || of(&x[2])),
        Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => f64::NAN,
    }
}

/// How many times a multiset is taken.
#[derive(Debug)]
pub(super) enum Factor {
    Known(Value),
    /// It reads the marking, so it is resolved once the places exist.
    OfMarking(Term),
}

/// One component of a token.
#[derive(Debug)]
pub(super) struct Component {
    pub class: u32,
    pub value: Value,
}

#[derive(Debug)]
pub(super) enum Multiset {
    Token(Vec<Component>),
    /// Each colour of a domain of this size.
    All(u64),
    /// Some colours of a class, by position.
    Colours(Vec<u32>),
    /// Each factor with the size of its domain.
    Product(Vec<(Self, u64)>),
    Sum(Vec<Self>),
    Difference(Box<[Self; 2]>),
    Scaled(Factor, Box<Self>),
    /// Empty unless the condition holds.
    Conditional(Value, Box<Self>),
    /// The tuples that pass a test, which finds their components in the slots from `first_slot` on.
    Filtered {
        tuples: Box<Self>,
        domain: Domain,
        first_slot: usize,
        test: Value,
    },
    /// What a place holds.
    Marking(u32),
}

/// Some tokens of one colour.
#[derive(Debug, Clone)]
pub(super) struct Tokens {
    pub colour: u64,
    pub count: MarkingExpr,
}

/// Why a multiset has no value.
pub(super) enum Undefined {
    /// A colour lies outside its class, as the successor of the last one may.
    OutsideClass,
    Problem(Problem),
}

impl From<Problem> for Undefined {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

/// Gives a meaning to what reads the marking.
pub(super) trait MarkingReader {
    fn factor(&self, term: &Term) -> Result<MarkingExpr, Problem>;
    fn tokens(&self, place: u32, colour: u64) -> MarkingExpr;
}

/// For use before the places exist: whatever reads the marking may be anything.
pub(super) struct AnyMarking;

impl MarkingReader for AnyMarking {
    fn factor(&self, _: &Term) -> Result<MarkingExpr, Problem> {
        Ok(Expr::Leaf(0))
    }

    fn tokens(&self, _: u32, _: u64) -> MarkingExpr {
        Expr::Leaf(0)
    }
}

/// Evaluates multisets under one binding.
pub(super) struct Evaluator<'a> {
    pub declarations: &'a Declarations,
    pub budget: &'a Budget,
    pub marking: &'a dyn MarkingReader,
    pub slots: &'a mut [f64],
}

fn times(a: MarkingExpr, b: MarkingExpr) -> MarkingExpr {
    match (a, b) {
        (Expr::Number(1.0), other) | (other, Expr::Number(1.0)) => other,
        (a, b) => Expr::binary(Binary::Multiply, a, b),
    }
}

fn once(colour: u64) -> Tokens {
    Tokens { colour, count: Expr::Number(1.0) }
}

/// The number of a token's colour in its domain, unless it lies outside.
#[inline]
pub(super) fn colour_of(
    token: &[Component],
    slots: &[f64],
    declarations: &Declarations,
    budget: &Budget,
) -> Option<u64> {
    token.iter().try_fold(0, |colour, Component { class, value }| {
        let class = declarations.class(*class);
        Some(colour * class.size() + u64::from(class.position(evaluate(value, slots, budget))?))
    })
}

impl Multiset {
    /// The single tokens that it has under every binding.
    pub fn certain_tokens<'a>(&'a self, into: &mut Vec<&'a [Component]>) {
        match self {
            Self::Token(token) => into.push(token),
            Self::Sum(parts) => parts.iter().for_each(|part| part.certain_tokens(into)),
            Self::Scaled(Factor::Known(Expr::Number(count)), part) if *count > 0.0 => {
                part.certain_tokens(into)
            }
            _ => {}
        }
    }
}

impl Evaluator<'_> {
    /// Writes the tokens of a multiset over `into`, in the order of their colours and each colour once.
    pub fn tokens(&mut self, multiset: &Multiset, into: &mut Vec<Tokens>) -> Result<(), Undefined> {
        into.clear();
        self.add(multiset, into)?;
        if !into.is_sorted_by(|a, b| a.colour < b.colour) {
            into.sort_by_key(|tokens| tokens.colour);
            let total = |same: &[Tokens]| {
                let counts = same.iter().map(|tokens| tokens.count.clone()).collect();
                let count = Expr::join(Binary::Add, counts).expect("a chunk is not empty");
                Tokens { colour: same[0].colour, count }
            };
            *into = into.chunk_by(|a, b| a.colour == b.colour).map(total).collect();
        }
        Ok(())
    }

    fn collected(&mut self, multiset: &Multiset) -> Result<Vec<Tokens>, Undefined> {
        let mut tokens = Vec::new();
        self.tokens(multiset, &mut tokens).map(|()| tokens)
    }

    /// Must be called before `into` grows by more than one.
    fn make_room(&self, into: &[Tokens], more: u64) -> Result<(), Problem> {
        check_size(into.len() as f64 + more as f64, "colours in one multiset")?;
        self.budget.spend(more)
    }

    fn add(&mut self, multiset: &Multiset, into: &mut Vec<Tokens>) -> Result<(), Undefined> {
        match multiset {
            Multiset::Token(token) => {
                let colour = colour_of(token, self.slots, self.declarations, self.budget);
                into.push(once(colour.ok_or(Undefined::OutsideClass)?));
            }
            &Multiset::All(size) => {
                self.make_room(into, size)?;
                into.extend((0..size).map(once));
            }
            Multiset::Colours(positions) => {
                self.make_room(into, positions.len() as u64)?;
                into.extend(positions.iter().map(|&position| once(position.into())));
            }
            &Multiset::Marking(place) => {
                let size = self.declarations.size(&self.declarations.place_domains[place as usize]);
                self.make_room(into, size)?;
                let held = |colour| Tokens { colour, count: self.marking.tokens(place, colour) };
                into.extend((0..size).map(held));
            }
            Multiset::Product(factors) => self.add_product(factors, into)?,
            Multiset::Sum(parts) => parts.iter().try_for_each(|part| self.add(part, into))?,
            Multiset::Difference(sides) => self.add_difference(sides, into)?,
            Multiset::Scaled(factor, part) => self.add_scaled(factor, part, into)?,
            Multiset::Conditional(condition, part) => {
                if holds(evaluate(condition, self.slots, self.budget)) {
                    self.add(part, into)?;
                }
            }
            Multiset::Filtered { tuples, domain, first_slot, test } => {
                for tokens in self.collected(tuples)? {
                    for (component, position) in self.declarations.components(domain, tokens.colour)
                    {
                        self.slots[first_slot + component] =
                            self.declarations.class(domain[component]).value(position);
                    }
                    self.budget.spend(1)?;
                    into.extend(holds(evaluate(test, self.slots, self.budget)).then_some(tokens));
                }
            }
        }
        Ok(())
    }

    fn add_scaled(
        &mut self,
        factor: &Factor,
        part: &Multiset,
        into: &mut Vec<Tokens>,
    ) -> Result<(), Undefined> {
        let factor = match factor {
            Factor::Known(value) => Expr::Number(evaluate(value, self.slots, self.budget)),
            Factor::OfMarking(term) => self.marking.factor(term)?,
        };
        let start = into.len();
        match self.add(part, into) {
            // Files write an empty multiset as 0 of any colour.
            Err(Undefined::OutsideClass) if factor.constant() == Some(0.0) => into.truncate(start),
            added => added?,
        }
        for tokens in &mut into[start..] {
            let count = std::mem::replace(&mut tokens.count, Expr::Number(0.0));
            tokens.count = times(factor.clone(), count);
        }
        Ok(())
    }

    fn add_product(
        &mut self,
        factors: &[(Multiset, u64)],
        into: &mut Vec<Tokens>,
    ) -> Result<(), Undefined> {
        let mut tuples = vec![once(0)];
        for (factor, size) in factors {
            let next = self.collected(factor)?;
            self.make_room(into, tuples.len() as u64 * next.len() as u64)?;
            let pair = |tuple: &Tokens, last: &Tokens| Tokens {
                colour: tuple.colour * size + last.colour,
                count: times(tuple.count.clone(), last.count.clone()),
            };
            tuples = tuples.iter().flat_map(|x| next.iter().map(move |y| pair(x, y))).collect();
        }
        into.append(&mut tuples);
        Ok(())
    }

    fn add_difference(
        &mut self,
        [whole, part]: &[Multiset; 2],
        into: &mut Vec<Tokens>,
    ) -> Result<(), Undefined> {
        let (whole, part) = (self.collected(whole)?, self.collected(part)?);
        for Tokens { colour, mut count } in whole {
            if let Ok(found) = part.binary_search_by_key(&colour, |tokens| tokens.colour) {
                let less = times(Expr::Number(-1.0), part[found].count.clone());
                let rest = Expr::binary(Binary::Add, count, less);
                count = Expr::binary(Binary::Max, rest, Expr::Number(0.0));
            }
            into.extend((count.constant() != Some(0.0)).then_some(Tokens { colour, count }));
        }
        Ok(())
    }
}
