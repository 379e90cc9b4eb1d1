//! From a reference such as `Queue[i + 1]`, `Roof[good]` or `Queue` to places and transitions.

use smallvec::{SmallVec, smallvec};

use super::Scope;
use super::node_kind::NodeKind;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Unary};
use crate::net::formula::{Family, Index, Reference, Term, TermKind};
use crate::net::sets::IndexSets;

impl Scope<'_> {
    pub fn place_named(&self, name: &str) -> Result<u32, Problem> {
        NodeKind::Place.find(self.model, name)
    }

    /// The place that `reference` names when its indices have these values.
    pub fn member_place(&mut self, reference: &Reference, values: &[f64]) -> Result<u32, Problem> {
        self.member(NodeKind::Place, reference, values)
    }

    fn member(
        &mut self,
        kind: NodeKind,
        reference: &Reference,
        values: &[f64],
    ) -> Result<u32, Problem> {
        let (model, mut declared) = (self.model, &[][..]);
        if !model.sets.is_empty() {
            declared = kind.index_sets(model, &reference.name);
            self.check_index_sets(reference, declared)?;
        }
        model.sets.spell(&mut self.name, &reference.name, values, declared);
        kind.find(model, &self.name).map_err(|problem| problem.or_at(reference.at))
    }

    /// An element of another set would pick a member by its position, which is never meant.
    fn check_index_sets(
        &self,
        reference: &Reference,
        declared: &[Option<u32>],
    ) -> Result<(), Problem> {
        let sets = &self.model.sets.names;
        for (index, &declared) in reference.family.indices.iter().zip(declared) {
            if let Some((used, declared)) = self.set_of_index(index).zip(declared)
                && used != declared
            {
                let (name, used, declared) = (&reference.name, sets.get(used), sets.get(declared));
                let cause = format!("this index of `{name}` is of `{declared}`, not of `{used}`");
                return Err(Problem::at(index.at(), cause));
            }
        }
        Ok(())
    }

    /// The one node that a reference names.
    fn node(&mut self, kind: NodeKind, reference: &Reference) -> Result<u32, Problem> {
        let Family { indices, condition } = &reference.family;
        let terms = indices.iter().map(|index| match index {
            Index::Value(term) if condition.is_none() => Ok(term),
            _ => Err(Problem::at(
                reference.at,
                "one node is needed here; for a whole family write `sum(i in 1..n: ...)`",
            )),
        });
        let terms: SmallVec<[&Term; 4]> = terms.collect::<Result<_, _>>()?;
        if let Some(node) = self.node_as_written(kind, &reference.name, &terms) {
            return node.map_err(|problem| problem.or_at(reference.at));
        }
        let values: SmallVec<[f64; 4]> =
            terms.iter().map(|term| self.index(term)).collect::<Result<_, _>>()?;
        self.member(kind, reference, &values)
    }

    /// A member whose indices are words that stand for themselves. A file need not declare them as
    /// a set, and two colour classes may have a word in common.
    fn node_as_written(
        &mut self,
        kind: NodeKind,
        family: &str,
        indices: &[&Term],
    ) -> Option<Result<u32, Problem>> {
        let model = self.model;
        let words: SmallVec<[Option<&str>; 4]> = (indices.iter())
            .map(|term| term.bare_name().filter(|name| !self.is_index_or_parameter(name)))
            .collect();
        words.iter().flatten().next()?;
        let declared = kind.index_sets(model, family);
        let mut spelt = Vec::new();
        for (position, (term, word)) in indices.iter().zip(&words).enumerate() {
            spelt.push(match word {
                Some(word) => word.to_string(),
                None => {
                    let (value, set) =
                        (self.index(term).ok()?, declared.get(position).copied().flatten());
                    if self.set_of(term).zip(set).is_some_and(|(used, declared)| used != declared) {
                        return None;
                    }
                    let element = set.and_then(|set| model.sets.element(set, value));
                    element.map_or(value.to_string(), String::from)
                }
            });
        }
        self.name = format!("{family}[{}]", spelt.join(","));
        let found = kind.names(model).find(&self.name).map(Ok);
        found.or_else(|| model.folded.is_some().then(|| kind.find(model, &self.name)))
    }

    /// The node that a reference names, or all members if it names a family. There is none if the
    /// unfolding has left it out, because it could never hold a token or fire.
    pub(super) fn nodes(
        &mut self,
        kind: NodeKind,
        reference: &Reference,
    ) -> Result<SmallVec<[u32; 1]>, Problem> {
        let names = kind.names(self.model);
        if reference.family.indices.is_empty() && names.find(&reference.name).is_none() {
            let members = names.members(&reference.name);
            if !members.is_empty() {
                self.summed += members.len();
                return self.nested(reference.at, members.len(), |_| Ok(members.into()));
            }
        }
        self.name.clear();
        match self.node(kind, reference) {
            Err(_) if kind.is_left_out(self.model, &self.name) => Ok(SmallVec::new()),
            node => Ok(smallvec![node?]),
        }
    }

    /// The set of each index of a family that is being declared.
    pub fn index_sets(&mut self, family: &Family) -> IndexSets {
        let outer = self.indices.len();
        let set_of = |index: &Index| {
            let set = self.set_of_index(index);
            self.bind(index.name().unwrap_or_default(), 0.0, set);
            set
        };
        let sets = family.indices.iter().map(set_of).collect();
        self.indices.truncate(outer);
        sets
    }

    pub(super) fn set_of_index(&self, index: &Index) -> Option<u32> {
        match index {
            _ if self.model.sets.is_empty() => None,
            Index::Value(term) => self.set_of(term),
            Index::Range(_, low, high) => self.set_of(low).or(self.set_of(high)),
            _ if let Some(subset) = self.subset(index) => subset.of,
            Index::Set(_, set) => self.model.sets.names.find(&set.name),
        }
    }

    /// The set of an element, of an element plus or minus numbers, or of a choice among elements.
    pub(super) fn set_of(&self, term: &Term) -> Option<u32> {
        match &term.kind {
            TermKind::Chain(Binary::Add, terms) => {
                let is_number = |term: &Term| match &term.kind {
                    TermKind::Unary(Unary::Negate, term) => self.set_of(term).is_none(),
                    _ => self.set_of(term).is_none(),
                };
                self.set_of(&terms[0]).filter(|_| terms[1..].iter().all(is_number))
            }
            TermKind::Call(function, _) if ["if", "min", "max"].contains(&function.as_str()) => {
                let mut values = term.parts().into_iter().skip(usize::from(function == "if"));
                let set = values.next().and_then(|first| self.set_of(first));
                set.filter(|_| values.all(|other| self.set_of(other) == set))
            }
            _ => {
                let name = term.bare_name()?;
                let element = || self.model.sets.find_element(name).map(|(set, _)| set);
                self.bound(name).map_or_else(element, |index| index.set)
            }
        }
    }

    pub(super) fn is_index_or_parameter(&self, name: &str) -> bool {
        self.bound(name).is_some() || self.model.param_names.find(name).is_some()
    }
}
