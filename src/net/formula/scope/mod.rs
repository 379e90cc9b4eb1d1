//! Gives the names in a [`Term`] their meaning, and expands its families.

mod call;
mod size_estimate;

use std::ops::Range;

use smallvec::SmallVec;

use super::function::Definitions;
use super::parser::MAX_DEPTH;
use super::{Family, Index, Reference, Term, TermKind};
use crate::net::delay::whole;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr, SHORT_LIST, holds};
use crate::net::limits::{MAX_NODES, MAX_STEPS};
use crate::net::measure::{Constructor, Statistic};
use crate::net::model::Model;
use crate::net::names::{Names, suggestion};

const TOO_LARGE: &str = "this expands to more terms than any net may have";
/// The most index values that an estimate of size tries, over all nested ranges together.
const ALL_SAMPLES: usize = 512;

/// Is called with a scope and the index values of one member of a family.
type Visitor<'v, S> = dyn FnMut(&mut S, &[f64]) -> Result<(), Problem> + 'v;

/// What the leaves of an expression may be where it stands.
trait Leaf: Sized {
    const IS_CONSTANT: bool = false;

    fn tokens(_: &mut Scope<'_>, place: &Reference) -> Result<Self, Problem> {
        Err(Problem::at(
            place.at,
            "this value is fixed before the run, so it cannot read the marking",
        ))
    }

    fn statistic(_: &mut Scope<'_>, name: &str, argument: &Term) -> Result<Self, Problem> {
        let cause = format!("`{name}(...)` is a figure of the whole run, so it cannot stand here");
        Err(Problem::at(argument.at, cause))
    }
}

/// The leaves of a constant.
enum NoLeaf {}

impl Leaf for NoLeaf {
    const IS_CONSTANT: bool = true;
}

impl Leaf for u32 {
    fn tokens(scope: &mut Scope<'_>, place: &Reference) -> Result<Self, Problem> {
        scope.place(place)
    }
}

impl Leaf for Statistic {
    fn tokens(_: &mut Scope<'_>, place: &Reference) -> Result<Self, Problem> {
        let name = &place.name;
        let cause =
            format!("`#{name}` changes over time; write `mean(#{name})` or `final(#{name})`");
        Err(Problem::at(place.at, cause))
    }

    fn statistic(scope: &mut Scope<'_>, name: &str, argument: &Term) -> Result<Self, Problem> {
        let node = |kind: &str| match &argument.kind {
            TermKind::Name(node) => Ok(node),
            _ => Err(Problem::at(argument.at, format!("`{name}` takes just the name of a {kind}"))),
        };
        Ok(match Self::constructor(name).expect("the caller knows the name") {
            Constructor::Marking(make) => make(scope.expr(argument)?),
            Constructor::Transition(make) => make(scope.transition(node("transition")?)?),
            Constructor::Place(make) => make(scope.place(node("place")?)?),
        })
    }
}

/// An argument of a definition that is no constant, and is put in wherever its name stands.
#[derive(Debug, Clone)]
struct OpenArgument {
    /// The position of its name among the indices, and the indices that its call could see.
    slot: usize,
    term: Term,
    caller: Range<usize>,
}

/// The names in force: the net so far, its definitions, and the indices of enclosing families.
pub(crate) struct Scope<'a> {
    model: &'a Model,
    definitions: &'a Definitions,
    /// Innermost last. A definition's body sees only those from `visible` on.
    indices: Vec<(SmallVec<[u8; 16]>, f64)>,
    visible: usize,
    open: Vec<OpenArgument>,
    /// The steps of expansion so far.
    pub expanded: usize,
    depth: usize,
    /// The calls of definitions, and the sums and their like, that are under way.
    calls: usize,
    aggregates: usize,
    /// How many values a estimate_sum may still try.
    samples: usize,
    /// Reused for the names of family members.
    name: String,
}

impl<'a> Scope<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self::with_definitions(model, const { &Definitions::new() })
    }

    pub fn with_definitions(model: &'a Model, definitions: &'a Definitions) -> Self {
        let (indices, name) = (Vec::new(), String::new());
        Self {
            model,
            definitions,
            indices,
            visible: 0,
            open: Vec::new(),
            expanded: 0,
            depth: 0,
            calls: 0,
            aggregates: 0,
            samples: ALL_SAMPLES,
            name,
        }
    }

    /// Binds the indices of a family to the values of one of its [`members`](Self::members).
    pub fn enter(&mut self, family: &Family, values: &[f64]) {
        for (index, &value) in family.indices.iter().zip(values) {
            if let Index::Range(name, ..) = index {
                self.indices.push((SmallVec::from_slice(name.as_bytes()), value));
            }
        }
    }

    /// The value of a term in which `name` stands for `value`.
    pub fn number_with(&mut self, term: &Term, name: &str, value: f64) -> Result<f64, Problem> {
        self.indices.push((SmallVec::from_slice(name.as_bytes()), value));
        let number = self.number(term);
        self.indices.pop();
        number
    }

    pub fn number(&mut self, term: &Term) -> Result<f64, Problem> {
        Ok(match self.expr::<NoLeaf>(term)? {
            Expr::Number(number) => number,
            other => other.eval(&|leaf| match *leaf {}),
        })
    }

    pub fn condition(&mut self, term: &Term) -> Result<bool, Problem> {
        match self.number(term)? {
            value if value.is_nan() => Err(Problem::at(term.at, "this condition is not a number")),
            value => Ok(holds(value)),
        }
    }

    pub fn marking(&mut self, term: &Term) -> Result<MarkingExpr, Problem> {
        self.expr(term)
    }

    pub fn measure(&mut self, term: &Term) -> Result<Expr<Statistic>, Problem> {
        self.expr(term)
    }

    pub fn place_named(&self, name: &str) -> Result<u32, Problem> {
        let Model { place_names, transition_names, .. } = self.model;
        find(name, ("place", place_names), ("transition", transition_names))
    }

    /// The place that `reference` names when its indices have these values.
    pub fn member_place(&mut self, reference: &Reference, values: &[f64]) -> Result<u32, Problem> {
        spell(&mut self.name, &reference.name, values);
        self.place_named(&self.name).map_err(|problem| problem.or_at(reference.at))
    }

    fn place(&mut self, reference: &Reference) -> Result<u32, Problem> {
        let values = self.single_member(reference)?;
        self.member_place(reference, &values)
    }

    fn transition(&mut self, reference: &Reference) -> Result<u32, Problem> {
        let values = self.single_member(reference)?;
        spell(&mut self.name, &reference.name, &values);
        let Model { place_names, transition_names, .. } = self.model;
        find(&self.name, ("transition", transition_names), ("place", place_names))
            .map_err(|problem| problem.or_at(reference.at))
    }

    fn single_member(&mut self, reference: &Reference) -> Result<Vec<f64>, Problem> {
        let Family { indices, condition } = &reference.family;
        let value = |index: &Index| match index {
            Index::Value(term) if condition.is_none() => self.index(term),
            _ => Err(Problem::at(
                reference.at,
                "one node is needed here; for a whole family write `sum(i in 1..n: ...)`",
            )),
        };
        indices.iter().map(value).collect()
    }

    fn index(&mut self, term: &Term) -> Result<f64, Problem> {
        whole("an index", self.number(term)?, -1e15, 1e15)
            .map_err(|cause| Problem::at(term.at, cause))
    }

    /// Calls `visit` with the index values of each member of a family, its indices bound.
    pub fn members(
        &mut self,
        family: &Family,
        visit: &mut Visitor<'_, Self>,
    ) -> Result<(), Problem> {
        self.members_from(family, &mut SmallVec::new(), 1.0, visit)
    }

    /// `size` is the product of the lengths of the ranges that are already bound.
    fn members_from(
        &mut self,
        family: &Family,
        values: &mut SmallVec<[f64; 4]>,
        size: f64,
        visit: &mut Visitor<'_, Self>,
    ) -> Result<(), Problem> {
        let (name, at, low, high) = match family.indices.get(values.len()) {
            Some(Index::Range(name, low, high)) => {
                (name.as_str(), low.at, self.index(low)?, self.index(high)?)
            }
            Some(Index::Value(term)) => {
                let value = self.index(term)?;
                ("", term.at, value, value)
            }
            None => {
                let wanted =
                    family.condition.as_ref().map_or(Ok(true), |term| self.condition(term))?;
                return if wanted { visit(self, values) } else { Ok(()) };
            }
        };
        let length = (high - low + 1.0).max(0.0);
        if size * length > MAX_NODES as f64 {
            return Err(Problem::at(
                at,
                format!("a family may range over {MAX_NODES} values at most"),
            ));
        }
        self.nested(at, length as usize, |scope| {
            let slot = scope.indices.len();
            scope.indices.push((SmallVec::from_slice(name.as_bytes()), low));
            for step in 0..length as u32 {
                scope.indices[slot].1 = low + f64::from(step);
                values.push(low + f64::from(step));
                scope.members_from(family, values, size * length, visit)?;
                values.pop();
            }
            scope.indices.pop();
            Ok(())
        })
    }

    /// Runs one level of expansion, which makes `copies` of what it encloses.
    fn nested<T>(
        &mut self,
        at: usize,
        copies: usize,
        inner: impl FnOnce(&mut Self) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        self.expanded += copies;
        if self.expanded > MAX_STEPS {
            return Err(Problem::at(at, TOO_LARGE));
        }
        if self.depth > 2 * MAX_DEPTH {
            return Err(Problem::at(at, "this nests too deeply; does a definition use itself?"));
        }
        self.depth += 1;
        let value = inner(self);
        self.depth -= 1;
        value
    }

    fn expr<L: Leaf>(&mut self, term: &Term) -> Result<Expr<L>, Problem> {
        match &term.kind {
            TermKind::Number(number) => Ok(Expr::Number(*number)),
            TermKind::Name(reference) => self
                .open_argument(reference)
                .unwrap_or_else(|| self.named(reference).map(Expr::Number)),
            TermKind::Tokens(place) => L::tokens(self, place).map(Expr::Leaf),
            _ => self.nested(term.at, 0, |scope| scope.compound(term)),
        }
    }

    fn compound<L: Leaf>(&mut self, term: &Term) -> Result<Expr<L>, Problem> {
        match &term.kind {
            TermKind::Unary(op, x) => Ok(Expr::unary(*op, self.expr(x)?)),
            TermKind::Binary(op, x) => Ok(Expr::binary(*op, self.expr(&x[0])?, self.expr(&x[1])?)),
            TermKind::Chain(op, terms) => self.chain(*op, terms.iter()),
            TermKind::Call(name, arguments) => self.call(term.at, name, arguments),
            TermKind::Aggregate(name, parts) => self.aggregate(term.at, name, &parts.0, &parts.1),
            TermKind::Number(_) | TermKind::Name(_) | TermKind::Tokens(_) => self.expr(term),
        }
    }

    fn chain<'t, L: Leaf>(
        &mut self,
        op: Binary,
        terms: impl ExactSizeIterator<Item = &'t Term>,
    ) -> Result<Expr<L>, Problem> {
        // A short chain is joined as it goes, which spares most index arithmetic an allocation.
        let (is_short, mut short, mut long) = (terms.len() <= SHORT_LIST, None, Vec::new());
        for term in terms {
            let expr = self.expr(term)?;
            // What follows may name nodes that exist only if it is reached: `i > 1 && #P[i - 1] > 0`.
            match (op, expr.constant()) {
                (Binary::And, Some(0.0)) => return Ok(Expr::Number(0.0)),
                (Binary::Or, Some(value)) if holds(value) => return Ok(Expr::Number(1.0)),
                _ if !is_short => long.push(expr),
                _ => {
                    short = Some(match short {
                        Some(before) => Expr::binary(op, before, expr),
                        None => expr,
                    })
                }
            }
        }
        Ok(short.or_else(|| Expr::join(op, long)).expect("a chain has a term"))
    }

    fn aggregate<L: Leaf>(
        &mut self,
        at: usize,
        name: &str,
        family: &Family,
        body: &Term,
    ) -> Result<Expr<L>, Problem> {
        let (op, mut terms) = match name {
            "sum" => (Binary::Add, vec![Expr::Number(0.0)]),
            "any" => (Binary::Or, vec![Expr::Number(0.0)]),
            "all" => (Binary::And, vec![Expr::Number(1.0)]),
            "min" => (Binary::Min, Vec::new()),
            _ => (Binary::Max, Vec::new()),
        };
        // A single range is checked by its length, before its first member.
        let may_be_large = self.aggregates == 0 && has_aggregate(body);
        self.aggregates += 1;
        if may_be_large && self.aggregate_size(family, body) > MAX_STEPS as f64 {
            return Err(Problem::at(at, TOO_LARGE));
        }
        let expanded = self.members(family, &mut |scope, _| {
            match (terms.first_mut(), scope.expr(body)?) {
                (Some(Expr::Number(total)), Expr::Number(x)) => *total = op.apply(*total, x),
                (_, expr) => terms.push(expr),
            }
            Ok(())
        });
        self.aggregates -= 1;
        expanded?;
        Expr::join(op, terms).ok_or_else(|| Problem::at(at, format!("`{name}` of an empty family")))
    }

    fn named(&mut self, reference: &Reference) -> Result<f64, Problem> {
        let Reference { at, name, family } = reference;
        let model = self.model;
        let indices = &self.indices[self.visible..];
        if family.indices.is_empty() {
            if let Some((_, value)) = indices.iter().rfind(|(index, _)| **index == *name.as_bytes())
            {
                return Ok(*value);
            }
            match (model.param_names.find(name).map(|i| model.params[i as usize]), name.as_str()) {
                (Some(value), _) if value.is_finite() => return Ok(value),
                (Some(value), _) => {
                    return Err(Problem::at(*at, format!("parameter `{name}` is {value}")));
                }
                (None, "true") => return Ok(1.0),
                (None, "false") => return Ok(0.0),
                (None, _) => {}
            }
        }
        let declared = |names: &Names| names.iter().any(|node| stem(node) == name);
        let cause = if declared(&model.place_names) {
            format!("`{name}` is a place; its tokens are written `#{name}`")
        } else if declared(&model.transition_names) {
            format!("`{name}` is a transition; write `count({name})` or `throughput({name})`")
        } else if model.measures.iter().any(|measure| measure.name == *name) {
            format!(
                "`{name}` is a measure, and measures cannot use one another; repeat its formula"
            )
        } else if ["inf", "infinity", "unlimited"].contains(&name.as_str()) {
            format!("there is no parameter `{name}`; no limit on servers is `servers infinite`")
        } else if !family.indices.is_empty() {
            format!("there is no family `{name}`; a parameter takes no index")
        } else {
            let bound = indices.iter().filter_map(|(index, _)| std::str::from_utf8(index).ok());
            let hint = suggestion(name, bound.chain(model.param_names.iter()));
            format!("there is no parameter `{name}`{hint}")
        };
        Err(Problem::at(*at, cause))
    }
}

/// Writes the name of a family's member, `Queue[2,7]`, over `into`.
pub(crate) fn spell(into: &mut String, name: &str, values: &[f64]) {
    into.clear();
    into.push_str(name);
    for (position, &value) in values.iter().enumerate() {
        into.push(if position == 0 { '[' } else { ',' });
        into.push_str(itoa::Buffer::new().format(value as i64));
    }
    if !values.is_empty() {
        into.push(']');
    }
}

fn has_aggregate(term: &Term) -> bool {
    match &term.kind {
        TermKind::Aggregate(..) => true,
        _ => term.parts().into_iter().any(has_aggregate),
    }
}

/// The name of the family that a node belongs to.
fn stem(name: &str) -> &str {
    name.split('[').next().unwrap_or(name)
}

fn find(name: &str, (kind, names): (&str, &Names), other: (&str, &Names)) -> Result<u32, Problem> {
    names.find(name).ok_or_else(|| {
        let mut family = names.iter().filter(|member| stem(member) == stem(name));
        let hint = match (family.next(), family.last()) {
            _ if other.1.find(name).is_some() => format!("; that is a {}", other.0),
            (Some(first), Some(last)) => format!("; the family runs from `{first}` to `{last}`"),
            (Some(only), None) if only != stem(only) => format!(
                "; there is only `{only}`, and a family is declared as `{}[i in 1..n]`",
                stem(only)
            ),
            _ => suggestion(name, names.iter()),
        };
        Problem::new(format!("there is no {kind} `{name}`{hint}"))
    })
}
