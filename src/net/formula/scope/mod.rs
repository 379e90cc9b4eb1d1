//! Gives the names in a [`Term`] their meaning, and expands its families.

mod call;
mod clock;
mod data;
mod node_kind;
mod nodes;
mod size_estimate;
mod statistic;

use std::ops::Range;

use smallvec::SmallVec;

use super::function::Definitions;
use super::parser::MAX_DEPTH;
use super::{Argument, Family, Index, Reference, Term, TermKind};
use crate::net::delay::whole;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr, SHORT_LIST, holds};
use crate::net::limits::{MAX_NODES, MAX_STEPS};
use crate::net::measure::Statistic;
use crate::net::model::Model;
use crate::net::names::{Names, stem, suggestion};
use crate::net::sets::Subset;
use node_kind::NodeKind;

const TOO_LARGE: &str = "this expands to more terms than any net may have";
/// The most index values that an estimate of size tries, over all nested ranges together.
const ALL_SAMPLES: usize = 512;

/// Is called with a scope and the index values of one member of a family.
type Visitor<'v, S> = dyn FnMut(&mut S, &[f64]) -> Result<(), Problem> + 'v;

/// What the leaves of an expression may be where it stands.
trait Leaf: Sized {
    const IS_CONSTANT: bool = false;

    fn tokens(_: &mut Scope<'_>, place: &Reference) -> Result<Expr<Self>, Problem> {
        Err(Problem::at(
            place.at,
            "this value is fixed before the run, so it cannot read the marking",
        ))
    }

    /// `what` is `time` or a schedule.
    fn allow_clock(at: usize, what: &str) -> Result<(), Problem> {
        Err(Problem::at(
            at,
            format!("this value is fixed before the run, so it cannot read {what}"),
        ))
    }

    fn statistic(
        _: &mut Scope<'_>,
        at: usize,
        name: &str,
        _: &[Argument],
    ) -> Result<Expr<Self>, Problem> {
        let cause = format!("`{name}(...)` is a figure of the whole run, so it cannot stand here");
        Err(Problem::at(at, cause))
    }
}

/// The total over one node or the members of a family.
fn sum<L>(mut leaves: impl ExactSizeIterator<Item = L>) -> Expr<L> {
    let total = match leaves.len() {
        1 => leaves.next().map(Expr::Leaf),
        _ => Expr::join(Binary::Add, leaves.map(Expr::Leaf).collect()),
    };
    total.unwrap_or(Expr::Number(0.0))
}

/// The leaves of a constant.
enum NoLeaf {}

impl Leaf for NoLeaf {
    const IS_CONSTANT: bool = true;
}

impl Leaf for u32 {
    fn tokens(scope: &mut Scope<'_>, place: &Reference) -> Result<Expr<Self>, Problem> {
        Ok(sum(scope.nodes(NodeKind::Place, place)?.into_iter()))
    }

    fn allow_clock(_: usize, _: &str) -> Result<(), Problem> {
        Ok(())
    }
}

impl Leaf for Statistic {
    fn tokens(_: &mut Scope<'_>, place: &Reference) -> Result<Expr<Self>, Problem> {
        let name = &place.name;
        let cause =
            format!("`#{name}` changes over time; write `mean(#{name})` or `final(#{name})`");
        Err(Problem::at(place.at, cause))
    }

    fn allow_clock(at: usize, what: &str) -> Result<(), Problem> {
        Err(Problem::at(
            at,
            format!("{what} changes during the run; put it in `mean(...)` or `final(...)`"),
        ))
    }

    fn statistic(
        scope: &mut Scope<'_>,
        at: usize,
        name: &str,
        given: &[Argument],
    ) -> Result<Expr<Self>, Problem> {
        scope.statistic(at, name, given)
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

/// An index of a family or an argument of a definition, with its present value.
#[derive(Debug, Clone)]
struct BoundIndex {
    name: SmallVec<[u8; 16]>,
    value: f64,
    /// The named set that it runs over.
    set: Option<u32>,
}

/// The names in force: the net so far, its definitions, and the indices of enclosing families.
pub(crate) struct Scope<'a> {
    model: &'a Model,
    definitions: &'a Definitions,
    /// Innermost last. A definition's body sees only those from `visible` on.
    indices: Vec<BoundIndex>,
    visible: usize,
    open: Vec<OpenArgument>,
    /// The steps of expansion so far.
    pub expanded: usize,
    /// The members of the families that were summed by their name alone.
    pub summed: usize,
    depth: usize,
    /// The calls of definitions, and the sums and their like, that are under way.
    calls: usize,
    aggregates: usize,
    /// How many values an estimate of size may still try.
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
            summed: 0,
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
            if let Some(name) = index.name() {
                self.bind(name, value, self.set_of_index(index));
            }
        }
    }

    fn bind(&mut self, name: &str, value: f64, set: Option<u32>) {
        self.indices.push(BoundIndex { name: SmallVec::from_slice(name.as_bytes()), value, set });
    }

    fn bound(&self, name: &str) -> Option<&BoundIndex> {
        self.indices[self.visible..].iter().rfind(|index| *index.name == *name.as_bytes())
    }

    fn subset(&self, index: &Index) -> Option<&'a Subset> {
        let (sets, Index::Set(_, set)) = (&self.model.sets, index) else { return None };
        sets.subsets.get(&set.name).filter(|_| sets.names.find(&set.name).is_none())
    }

    /// The first and the last value of an index.
    fn ends(&mut self, index: &Index) -> Result<(f64, f64), Problem> {
        let sets = &self.model.sets;
        match index {
            Index::Value(term) => self.index(term).map(|value| (value, value)),
            Index::Range(_, low, high) => Ok((self.index(low)?, self.index(high)?)),
            _ if let Some(Subset { values, .. }) = self.subset(index) => Ok(values
                .first()
                .zip(values.last())
                .map_or((1.0, 0.0), |(&low, &high)| (low, high))),
            Index::Set(_, Reference { at, name, .. }) => {
                let set = sets.names.find(name).ok_or_else(|| {
                    let hint = Some(suggestion(name, sets.names.iter())).filter(|x| !x.is_empty());
                    let hint = hint.unwrap_or(format!("; a range is written `1..{name}`"));
                    Problem::at(*at, format!("there is no set `{name}`{hint}"))
                })?;
                Ok((1.0, sets.elements(set).len() as f64))
            }
        }
    }

    /// The value of a term in which `name` stands for `value`.
    pub fn number_with(&mut self, term: &Term, name: &str, value: f64) -> Result<f64, Problem> {
        self.bind(name, value, None);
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
        let Some(index) = family.indices.get(values.len()) else {
            let wanted = family.condition.as_ref().map_or(Ok(true), |term| self.condition(term))?;
            return if wanted { visit(self, values) } else { Ok(()) };
        };
        let (at, (low, high)) = (index.at(), self.ends(index)?);
        let length = (high - low + 1.0).max(0.0);
        if size * length > MAX_NODES as f64 {
            return Err(Problem::at(
                at,
                format!("a family may range over {MAX_NODES} values at most"),
            ));
        }
        self.nested(at, length as usize, |scope| {
            let slot = scope.indices.len();
            scope.bind(index.name().unwrap_or_default(), low, scope.set_of_index(index));
            let (all, subset) =
                ((0..length as u32).map(|x| low + f64::from(x)), scope.subset(index));
            for value in all.filter(|&value| subset.is_none_or(|subset| subset.contains(value))) {
                scope.indices[slot].value = value;
                values.push(value);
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
            TermKind::Name(reference) if self.is_time(reference) => {
                L::allow_clock(term.at, "`time`").map(|()| Expr::Time)
            }
            TermKind::Name(reference) => self
                .open_argument(reference)
                .unwrap_or_else(|| self.named(reference).map(Expr::Number)),
            TermKind::Tokens(place) => L::tokens(self, place),
            TermKind::Colour(..) => Err(Problem::at(term.at, "a colour cannot stand here")),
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
            _ => self.expr(term),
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
        let may_be_large = self.aggregates == 0
            && body.contains(&|term| matches!(term.kind, TermKind::Aggregate(..)));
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
            if let Some(index) = self.bound(name) {
                return Ok(index.value);
            }
            match (model.param_names.find(name).map(|i| model.params[i as usize]), name.as_str()) {
                (Some(value), _) if value.is_finite() => return Ok(value),
                (Some(value), _) => {
                    return Err(Problem::at(*at, format!("parameter `{name}` is {value}")));
                }
                (None, "true") => return Ok(1.0),
                (None, "false") => return Ok(0.0),
                (None, _) if let Some((_, value)) = model.sets.find_element(name) => {
                    return Ok(value);
                }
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
            let bound = indices.iter().filter_map(|index| std::str::from_utf8(&index.name).ok());
            let sets = 0..model.sets.names.len() as u32;
            let elements = sets.flat_map(|set| model.sets.elements(set).iter());
            let hint = suggestion(name, bound.chain(model.param_names.iter()).chain(elements));
            let what = if model.sets.is_empty() { "parameter" } else { "parameter or element" };
            format!("there is no {what} `{name}`{hint}")
        };
        Err(Problem::at(*at, cause))
    }
}
