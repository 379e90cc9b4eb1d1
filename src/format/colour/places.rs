//! The initial tokens of coloured places, and an ordinary place for each of their colours.

use std::ops::Range;

use hashbrown::HashSet;

use super::budget::{Budget, check_size};
use super::declarations::Declarations;
use super::lowering::{Lowering, variables_in};
use super::multiset::{AnyMarking, Evaluator, Tokens, Undefined};
use crate::format::import::Import;
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::Term;
use crate::net::names::stem;

/// A domain of up to this many colours gets a place for each, so that measures can name them all.
/// A larger one gets places only for the colours that can be marked.
const SMALL_DOMAIN: u64 = 1000;

/// The ordinary places of one coloured place.
pub(super) struct Members {
    pub numbers: Range<u32>,
    /// Their colours, in ascending order.
    colours: Vec<u64>,
}

impl Members {
    #[inline]
    pub fn place(&self, colour: u64) -> Option<u32> {
        let position = match self.colours.get(colour as usize) {
            Some(&found) if found == colour => colour as usize,
            _ => self.colours.binary_search(&colour).ok()?,
        };
        Some(self.numbers.start + position as u32)
    }
}

/// One coloured place.
pub(super) struct PlaceUnfolder<'a> {
    pub declarations: &'a Declarations,
    pub budget: &'a Budget,
    pub name: &'a str,
    pub domain: &'a [u32],
}

impl PlaceUnfolder<'_> {
    /// The tokens of a marking, in the order of their colours. One with variables is the sum over
    /// all their colours.
    pub fn written_tokens(
        &self,
        marking: &Term,
        import: &Import<'_>,
    ) -> Result<Vec<Tokens>, Problem> {
        let Self { declarations, budget, .. } = *self;
        let variables = variables_in(declarations, [marking]);
        let lowering = Lowering::new(declarations, &import.draft.model, &variables);
        let multiset = lowering.multiset(marking, self.domain)?;
        let classes = variables.iter().map(|&x| declarations.variables[x as usize].class);
        let classes = declarations.product(classes.collect())?;
        let (mut all, mut tokens) = (Vec::new(), Vec::new());
        let slots = &mut Lowering::empty_slots(&variables);
        for binding in 0..declarations.size(&classes) {
            for (slot, position) in declarations.components(&classes, binding) {
                slots[slot] = declarations.class(classes[slot]).value(position);
            }
            let mut evaluator = Evaluator { declarations, budget, marking: &AnyMarking, slots };
            evaluator.tokens(&multiset, &mut tokens).map_err(|undefined| match undefined {
                Undefined::OutsideClass => {
                    Problem::new("a colour of its marking is not in its set")
                }
                Undefined::Problem(problem) => problem,
            })?;
            all.append(&mut tokens);
            check_size(all.len() as f64, "places")?;
            budget.spend(Budget::LOOKUP)?;
        }
        if all.iter().any(|tokens| tokens.count.constant().is_none()) {
            return Err(Problem::new("its initial marking cannot read the marking"));
        }
        all.sort_by_key(|tokens| tokens.colour);
        all.dedup_by(|next, kept| {
            let sum = next.count.constant().zip(kept.count.constant()).map(|(a, b)| a + b);
            let sum = sum.filter(|_| next.colour == kept.colour);
            sum.map(|sum| kept.count = Expr::Number(sum)).is_some()
        });
        Ok(all)
    }

    /// Applies the values that were set for the place, which hold for each colour, and for members.
    pub fn set_tokens(&self, tokens: &mut Vec<Tokens>, import: &Import<'_>) -> Result<(), Problem> {
        if let Some(value) = import.tokens_set_for(self.name) {
            let size = self.declarations.size(self.domain);
            check_size(size as f64, "places")?;
            *tokens =
                (0..size).map(|colour| Tokens { colour, count: Expr::Number(value) }).collect();
        }
        for (member, value) in import.reader.values() {
            let Some(colour) = self.colour_of_member(member) else { continue };
            let own = Tokens { colour, count: Expr::Number(value) };
            match tokens.binary_search_by_key(&colour, |tokens| tokens.colour) {
                Ok(position) => tokens[position] = own,
                Err(position) => tokens.insert(position, own),
            }
        }
        Ok(())
    }

    fn colour_of_member(&self, member: &str) -> Option<u64> {
        let indices = member.strip_prefix(self.name).filter(|_| stem(member) == self.name)?;
        let names = indices.strip_prefix('[')?.strip_suffix(']')?.split(',');
        (names.clone().count() == self.domain.len()).then_some(())?;
        names.zip(self.domain).try_fold(0, |colour, (name, &class)| {
            let class = self.declarations.class(class);
            Some(colour * class.size() + u64::from(class.colours.find(name)?))
        })
    }

    pub fn add_members(
        &self,
        tokens: &[Tokens],
        markable: Option<&HashSet<u64>>,
        import: &mut Import<'_>,
    ) -> Result<Members, Problem> {
        let size = self.declarations.size(self.domain);
        let mut colours = match markable.filter(|_| size > SMALL_DOMAIN) {
            Some(markable) => markable.iter().copied().collect(),
            None => Vec::from_iter(0..size),
        };
        // Without a member, measures could not name the place.
        colours.extend(colours.is_empty().then_some(0));
        colours.sort_unstable();
        colours.dedup();
        let first = import.draft.model.tokens.len() as u32;
        let (mut name, mut positions) = (String::new(), vec![0; self.domain.len()]);
        for &colour in &colours {
            self.declarations
                .components(self.domain, colour)
                .for_each(|(x, own)| positions[x] = own);
            self.declarations.spell(&mut name, self.name, self.domain, &positions);
            let own = tokens.binary_search_by_key(&colour, |tokens| tokens.colour).ok();
            let count = own.and_then(|position| tokens[position].count.constant());
            import.draft.place(&name, count.unwrap_or(0.0))?;
        }
        Ok(Members { numbers: first..first + colours.len() as u32, colours })
    }
}
