//! Terms that are multisets over the colours of a place.

use super::{Lowering, needs_places};
use crate::format::colour::declarations::{Domain, Meaning};
use crate::format::colour::multiset::{Component, Factor, Multiset, Value};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};
use crate::net::formula::{ColourOp, Scope, Term, TermKind};

impl Lowering<'_> {
    pub fn multiset(&self, term: &Term, domain: &[u32]) -> Result<Multiset, Problem> {
        use ColourOp::*;
        let of = |part: &Term| self.multiset(part, domain).map(Box::new);
        let TermKind::Colour(op, parts) = &term.kind else { return self.single(term, domain) };
        Ok(match (op, &parts[..]) {
            (All, _) => Multiset::All(self.declarations.size(domain)),
            (Tuple, _) => self.tuple(term.at, parts, domain)?,
            (Sum, _) => {
                let parts = parts.iter().map(|part| self.multiset(part, domain));
                Multiset::Sum(parts.collect::<Result<_, _>>()?)
            }
            (Difference, [whole, part]) => {
                Multiset::Difference(Box::new([*of(whole)?, *of(part)?]))
            }
            (Scale, [count, part]) => Multiset::Scaled(self.factor(count)?, of(part)?),
            (Condition, [condition, part]) if needs_places(condition) => {
                let holds = Term::binary(Binary::Unequal, condition.clone(), Term::number(0, 0.0));
                Multiset::Scaled(self.factor(&holds)?, of(part)?)
            }
            (Condition, [condition, part]) => {
                Multiset::Conditional(self.value(condition, None)?, of(part)?)
            }
            (Filter, [tuples, test]) => {
                let test = Lowering { filtered: domain, ..*self }.known(test, None)?;
                self.filtered(of(tuples)?, domain, test)
            }
            (Union | SubclassOf, _) if let &[class] = domain => {
                let test = self.is_in(&Expr::Leaf(self.variables.len() as u32), class, term)?;
                self.filtered(Box::new(Multiset::All(self.declarations.size(domain))), domain, test)
            }
            _ => return self.single(term, domain),
        })
    }

    fn filtered(&self, tuples: Box<Multiset>, domain: &[u32], test: Value) -> Multiset {
        Multiset::Filtered { tuples, domain: domain.into(), first_slot: self.variables.len(), test }
    }

    /// A value that the marking must not change.
    fn known(&self, term: &Term, expected: Option<u32>) -> Result<Value, Problem> {
        match needs_places(term) {
            true => Err(Problem::at(term.at, "a colour or a filter cannot read the marking")),
            false => self.value(term, expected),
        }
    }

    fn factor(&self, count: &Term) -> Result<Factor, Problem> {
        Ok(match self.variables {
            _ if needs_places(count) => Factor::OfMarking(count.clone()),
            // Unlike `value`, the scope does not look at what an `if` leaves out.
            [] if let Ok(number) = Scope::new(self.model).number(count) => {
                Factor::Known(Expr::Number(number))
            }
            _ => Factor::Known(self.value(count, None)?),
        })
    }

    /// A named set, a place's marking, one colour, or a number of plain tokens.
    fn single(&self, term: &Term, domain: &[u32]) -> Result<Multiset, Problem> {
        let meaning = term.bare_name().and_then(|name| self.declarations.meaning(name));
        match (domain, meaning, self.coloured_place(term)) {
            (_, Some(Meaning::Domain(own)), _) if own == domain => {
                Ok(Multiset::All(self.declarations.size(domain)))
            }
            ([], ..) => {
                Ok(Multiset::Scaled(self.factor(term)?, Box::new(Multiset::Token(Vec::new()))))
            }
            (_, _, Some(place)) if self.declarations.place_domains[place as usize] == domain => {
                Ok(Multiset::Marking(place))
            }
            (&[class], Some(&Meaning::Subclass { class: own, number }), _) if own == class => {
                Ok(Multiset::Colours(self.declarations.class(class).subclasses[number].clone()))
            }
            (&[class], _, None) => {
                self.check_class(term, class)?;
                Ok(Multiset::Token(vec![Component {
                    class,
                    value: self.known(term, Some(class))?,
                }]))
            }
            _ => Err(self.misfit(term.at, domain)),
        }
    }

    fn misfit(&self, at: usize, domain: &[u32]) -> Problem {
        let classes = Vec::from_iter(domain.iter().map(|&x| &*self.declarations.class(x).name));
        Problem::at(
            at,
            match domain {
                [] => "expected a number of plain tokens, found a tuple of colours".into(),
                _ => format!("expected tokens of the form <{}>", classes.join(", ")),
            },
        )
    }

    fn coloured_place(&self, term: &Term) -> Option<u32> {
        match &term.kind {
            TermKind::Tokens(place) if self.declarations.is_coloured_place(&place.name) => {
                self.declarations.places.find(&place.name)
            }
            _ => None,
        }
    }

    fn tuple(&self, at: usize, parts: &[Term], domain: &[u32]) -> Result<Multiset, Problem> {
        if let [only] = parts
            && !domain.is_empty()
            && !matches!(only.kind, TermKind::Colour(ColourOp::All, _))
        {
            return self.multiset(only, domain);
        }
        // GreatSPN's `<All>` is every colour of a place, whatever its domain.
        let width = |part: &Term| match &part.kind {
            TermKind::Colour(ColourOp::All, _) if parts.len() == 1 => domain.len(),
            _ => self.domain_of(part).len(),
        };
        if parts.iter().map(width).sum::<usize>() != domain.len() {
            return Err(self.misfit(at, domain));
        }
        let (mut factors, mut rest) = (Vec::new(), domain);
        for part in parts {
            let own = rest.split_off(..width(part)).expect("the widths add up");
            factors.push((self.multiset(part, own)?, self.declarations.size(own)));
        }
        if !factors.iter().all(|(factor, _)| matches!(factor, Multiset::Token(_))) {
            return Ok(Multiset::Product(factors));
        }
        let components = factors.into_iter().flat_map(|(factor, _)| match factor {
            Multiset::Token(components) => components,
            _ => Vec::new(),
        });
        Ok(Multiset::Token(components.collect()))
    }

    /// The class of each component of a multiset, as far as the term itself shows it.
    fn domain_of(&self, term: &Term) -> Vec<Option<u32>> {
        use ColourOp::*;
        let known = |domain: &[u32]| domain.iter().copied().map(Some).collect();
        let meaning = term.bare_name().and_then(|name| self.declarations.meaning(name));
        match (&term.kind, meaning, self.coloured_place(term)) {
            (TermKind::Colour(Tuple, parts), ..) => {
                parts.iter().flat_map(|part| self.domain_of(part)).collect()
            }
            (TermKind::Colour(Scale | Condition, parts), ..) => self.domain_of(&parts[1]),
            (TermKind::Colour(Sum | Difference | Filter, parts), ..) if !parts.is_empty() => {
                let mut domain = self.domain_of(&parts[0]);
                if let (TermKind::Colour(Sum | Difference, _), Some(next)) =
                    (&term.kind, parts.get(1))
                {
                    domain.iter_mut().zip(self.domain_of(next)).for_each(|(a, b)| *a = a.or(b));
                }
                domain
            }
            (_, Some(Meaning::Domain(domain)), _) => known(domain),
            (_, _, Some(place)) => known(&self.declarations.place_domains[place as usize]),
            _ => vec![self.class_of(term, None)],
        }
    }

    /// A multiset that stands on no arc, so that no place gives its domain.
    pub fn free_multiset(&self, term: &Term) -> Result<Multiset, Problem> {
        let domain: Option<Domain> = self.domain_of(term).into_iter().collect();
        let domain = domain.ok_or_else(|| {
            Problem::at(term.at, "the classes of this multiset are not clear; name them")
        })?;
        self.multiset(term, &self.declarations.product(domain)?)
    }
}
