//! One binding of a transition, under which its terms become those of an ordinary net.

use super::budget::Budget;
use super::declarations::Declarations;
use super::lowering::{Lowering, needs_places};
use super::multiset::{Evaluator, MarkingReader, Multiset, Tokens, Undefined, evaluate};
use super::net::ArcRole;
use super::places::Members;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr};
use crate::net::formula::{ColourOp, Index, Reference, Scope, Term, TermKind};
use crate::net::model::Model;

/// An arc of an unfolded transition.
#[derive(Debug, Clone)]
pub(in crate::format) struct BoundArc {
    pub role: ArcRole,
    /// The number of the coloured place, and that of its member.
    pub family: u32,
    pub place: u32,
    pub count: MarkingExpr,
}

pub(in crate::format) struct Binding<'a> {
    pub(super) declarations: &'a Declarations,
    pub(super) budget: &'a Budget,
    /// For each coloured place.
    pub(super) members: &'a [Members],
    pub(super) variables: &'a [u32],
    pub(super) slots: Vec<f64>,
    pub arcs: Vec<BoundArc>,
}

/// A binding in a model that has its places.
struct Context<'a> {
    binding: &'a Binding<'a>,
    model: &'a Model,
    /// The indices of the enclosing sums, which hide variables of the same name.
    hidden: &'a [String],
}

impl Binding<'_> {
    pub fn has_variables(&self) -> bool {
        !self.variables.is_empty()
    }

    /// The number of the coloured place of this name.
    pub fn coloured_place(&self, name: &str) -> Option<u32> {
        self.declarations.places.find(name).filter(|_| self.declarations.is_coloured_place(name))
    }

    /// The term with a number in place of each colour, so that a [`Scope`] can evaluate it.
    pub fn plain(&self, term: &Term, model: &Model) -> Result<Term, Problem> {
        let mut term = term.clone();
        if !self.declarations.classes.is_empty() {
            self.budget.spend(Budget::LOOKUP * term.size() as u64)?;
            Context { binding: self, model, hidden: &[] }.substitute(&mut term)?;
        }
        Ok(term)
    }

    pub fn variable_names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|&variable| &*self.declarations.variables[variable as usize].name)
    }

    pub fn marking(&self, term: &Term, model: &Model) -> Result<MarkingExpr, Problem> {
        let mut scope = Scope::new(model);
        let expr = scope.marking(&self.plain(term, model)?)?;
        if expr.reads_clock() {
            return Err(Problem::at(term.at, "a coloured net cannot read the clock"));
        }
        self.budget.spend(Budget::LOOKUP * scope.summed as u64).map(|()| expr)
    }

    /// Writes the tokens of a multiset over `into`. `scratch` is for a copy of the slots.
    pub(super) fn tokens(
        &self,
        multiset: &Multiset,
        model: &Model,
        scratch: &mut Vec<f64>,
        into: &mut Vec<Tokens>,
    ) -> Result<(), Undefined> {
        let Self { declarations, budget, .. } = *self;
        scratch.clone_from(&self.slots);
        let marking = &Context { binding: self, model, hidden: &[] };
        Evaluator { declarations, budget, marking, slots: scratch }.tokens(multiset, into)
    }
}

impl MarkingReader for Context<'_> {
    fn factor(&self, term: &Term) -> Result<MarkingExpr, Problem> {
        self.binding.marking(term, self.model)
    }

    fn tokens(&self, place: u32, colour: u64) -> MarkingExpr {
        self.binding.members[place as usize].place(colour).map_or(Expr::Number(0.0), Expr::Leaf)
    }
}

impl Context<'_> {
    fn lowering(&self) -> Lowering<'_> {
        Lowering::new(self.binding.declarations, self.model, self.binding.variables)
    }

    fn number(&self, term: &Term, class: Option<u32>) -> Result<f64, Problem> {
        let value = self.lowering().value(term, class)?;
        Ok(evaluate(&value, &self.binding.slots, self.binding.budget))
    }

    /// Whether the binding alone gives a term its value.
    fn is_decided(&self, term: &Term) -> bool {
        let is_hidden = |x: &Term| self.hidden.iter().any(|name| Some(&**name) == x.bare_name());
        !needs_places(term) && !term.contains(&is_hidden)
    }

    fn substitute(&self, term: &mut Term) -> Result<(), Problem> {
        let is_colour = |term: &Term| self.lowering().class_of(term, None).is_some();
        let has_colours = match &term.kind {
            TermKind::Colour(..) => true,
            TermKind::Binary(op, sides) => op.gives_truth() && sides.iter().any(is_colour),
            _ => is_colour(term),
        };
        if has_colours && self.is_decided(term) {
            *term = Term::number(term.at, self.number(term, None)?);
            return Ok(());
        }
        match &mut term.kind {
            TermKind::Colour(ColourOp::Size, parts) => *term = self.size(&parts[0])?,
            TermKind::Tokens(place) if !place.family.indices.is_empty() => {
                if let Some(count) = self.member_tokens(place)? {
                    *term = self.term_of(term.at, &count);
                }
            }
            TermKind::Aggregate(_, parts) => {
                let indices = parts.0.indices.iter().filter_map(Index::name).map(String::from);
                let hidden = Vec::from_iter(self.hidden.iter().cloned().chain(indices));
                let inner = Context { hidden: &hidden, ..*self };
                term.for_each_part(&mut |part| inner.substitute(part))?;
            }
            _ => term.for_each_part(&mut |part| self.substitute(part))?,
        }
        Ok(())
    }

    /// The tokens of `Place[x, y]`, if the binding decides all its indices. Otherwise it replaces
    /// those that it does decide.
    fn member_tokens(&self, place: &mut Reference) -> Result<Option<MarkingExpr>, Problem> {
        let declarations = self.binding.declarations;
        let Some(family) = declarations.places.find(&place.name) else { return Ok(None) };
        let domain = &declarations.place_domains[family as usize];
        let mut colour = (domain.len() == place.family.indices.len()).then_some(0);
        for (index, &class) in place.family.indices.iter_mut().zip(domain) {
            let Index::Value(term) = index else { return Ok(None) };
            if !self.is_decided(term) {
                colour = None;
                self.substitute(term)?;
                continue;
            }
            self.lowering().check_class(term, class)?;
            let (value, class) = (self.number(term, Some(class))?, declarations.class(class));
            let position = class.position(value).ok_or_else(|| {
                Problem::at(term.at, format!("this index is no colour of `{}`", class.name))
            })?;
            colour = colour.map(|colour| colour * class.size() + u64::from(position));
            *term = Term::name(term.at, class.colours.get(position));
        }
        Ok(colour.map(|colour| self.tokens(family, colour)))
    }

    /// The number of tokens in a multiset.
    fn size(&self, multiset: &Term) -> Result<Term, Problem> {
        if matches!(multiset.kind, TermKind::Tokens(_)) {
            return Ok(multiset.clone());
        }
        let (compiled, mut tokens) = (self.lowering().free_multiset(multiset)?, Vec::new());
        match self.binding.tokens(&compiled, self.model, &mut Vec::new(), &mut tokens) {
            Ok(()) => {}
            Err(Undefined::OutsideClass) => tokens.clear(),
            Err(Undefined::Problem(problem)) => return Err(problem),
        }
        let total = Expr::join(Binary::Add, tokens.into_iter().map(|x| x.count).collect());
        Ok(self.term_of(multiset.at, &total.unwrap_or(Expr::Number(0.0))))
    }

    fn term_of(&self, at: usize, expr: &MarkingExpr) -> Term {
        let of = |part: &MarkingExpr| self.term_of(at, part);
        match expr {
            Expr::Number(number) => Term::number(at, *number),
            Expr::Leaf(place) => Term::tokens(at, self.model.place_names.get(*place)),
            Expr::Unary(op, x) => Term::unary(*op, of(x)),
            Expr::Binary(op, x) => Term::binary(*op, of(&x[0]), of(&x[1])),
            Expr::If(x) => Term::call(at, "if", x.iter().map(of).collect()),
            Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => Term::number(at, f64::NAN),
        }
    }
}
