//! From a coloured net to the places and transitions of an ordinary one.

use hashbrown::HashSet;

use super::binding::{Binding, BoundArc};
use super::budget::{Budget, check_size};
use super::declarations::Declarations;
use super::lowering::Lowering;
use super::multiset::{Tokens, Undefined};
use super::net::{ArcRole, ColouredNet};
use super::places::{Members, PlaceUnfolder};
use super::search::search;
use super::sets::add_sets;
use super::transition::CompiledTransition;
use crate::format::import::{Import, compare};
use crate::format::reader::Refusal;
use crate::net::Delay;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};
use crate::net::folded::{FoldedArc, FoldedNet, FoldedNode};
use crate::net::limits::MAX_UNFOLDED_ARCS;
use crate::net::model::ArcKind;

/// Gives the transition under construction its delay, weight and the like. It is told the number
/// of the coloured transition.
type AddTiming<'f> = dyn FnMut(&mut Import<'_>, usize, &Binding<'_>) -> Result<(), Problem> + 'f;

impl ColouredNet {
    /// Adds the net to a draft that has its parameters. `is_timed` says whether it states delays.
    pub fn unfold(
        mut self,
        import: &mut Import<'_>,
        is_timed: bool,
        add_timing: &mut AddTiming<'_>,
    ) -> Result<(), Refusal> {
        self.expand_definitions()?;
        let (declarations, budget) = (&self.declarations, &Budget::default());
        let initial = self.initial_tokens(import, budget)?;
        let compile = |source| {
            let compiled = CompiledTransition::new(source, declarations, &import.draft.model);
            compiled.map_err(|x| x.within("transition", &source.name).or_at(source.at))
        };
        let transitions: Vec<_> = self.transitions.iter().map(compile).collect::<Result<_, _>>()?;
        let is_coloured = declarations.place_domains.iter().any(|domain| !domain.is_empty())
            || transitions.iter().any(|transition| !transition.variables.is_empty());
        let found = is_coloured.then(|| search(&transitions, &initial, declarations, budget));
        let found = found.transpose()?;

        let mut members = Vec::new();
        for (number, (place, tokens)) in self.places.iter().zip(&initial).enumerate() {
            let markable = found.as_ref().map(|found| &found.markable[number]);
            let added = self.place(number, budget).add_members(tokens, markable, import);
            members.push(added.map_err(|problem| problem.or_at(place.at))?);
        }
        import.settle(is_timed)?;
        if is_coloured {
            import.draft.model.folded = Some(self.folded_places(&members));
            add_sets(declarations, &transitions, &mut import.draft.model);
        }
        let markable = found.as_ref().map_or(&[][..], |found| &found.markable);
        let mut unfolder =
            TransitionUnfolder { declarations, budget, members: &members, markable, import };
        for (number, transition) in transitions.iter().enumerate() {
            let bindings = match (&found, transition.variables.len()) {
                (Some(found), variables @ 1..) => found.bindings[number].sorted(variables),
                _ => vec![&[][..]],
            };
            unfolder.add_members(transition, &bindings, &mut |import, binding| {
                add_timing(import, number, binding)
            })?;
        }
        if is_coloured && initial.iter().flatten().all(|x| x.count.constant() == Some(0.0)) {
            let place = import.draft.model.place_names.iter().next().unwrap_or("P").to_string();
            import.draft.notice(format!(
                "no place has tokens at the start; give some with options such as `--set '{place}=100'`"
            ));
        }
        Ok(())
    }

    fn expand_definitions(&mut self) -> Result<(), Problem> {
        let Self { declarations, places, transitions } = self;
        for (place, name) in places.iter_mut().zip(declarations.places.iter()) {
            let expanded = place.marking.iter_mut().try_for_each(|term| declarations.expand(term));
            expanded.map_err(|problem| problem.within("place", name))?;
        }
        for transition in transitions {
            let on_arcs = transition.arcs.iter_mut().map(|arc| &mut arc.tokens);
            let mut terms = on_arcs.chain(&mut transition.guard).chain(&mut transition.timing);
            let expanded = terms.try_for_each(|term| declarations.expand(term));
            expanded.map_err(|problem| problem.within("transition", &transition.name))?;
        }
        Ok(())
    }

    fn place<'a>(&'a self, number: usize, budget: &'a Budget) -> PlaceUnfolder<'a> {
        let declarations = &self.declarations;
        let name = declarations.places.get(number as u32);
        PlaceUnfolder { declarations, budget, name, domain: &declarations.place_domains[number] }
    }

    fn initial_tokens(
        &self,
        import: &Import<'_>,
        budget: &Budget,
    ) -> Result<Vec<Vec<Tokens>>, Problem> {
        let (mut all, mut count) = (Vec::new(), 0);
        for (number, place) in self.places.iter().enumerate() {
            let unfolder = self.place(number, budget);
            let written = place.marking.as_ref().map(|x| unfolder.written_tokens(x, import));
            let tokens = written.unwrap_or(Ok(Vec::new())).and_then(|mut tokens| {
                unfolder.set_tokens(&mut tokens, import)?;
                count += if unfolder.domain.is_empty() { 0 } else { tokens.len() };
                check_size(count as f64, "places").map(|()| tokens)
            });
            all.push(tokens.map_err(|x| x.within("place", unfolder.name).or_at(place.at))?);
        }
        Ok(all)
    }

    /// The folded net, without its transitions so far.
    fn folded_places(&self, members: &[Members]) -> FoldedNet {
        let Declarations { places, place_domains, .. } = &self.declarations;
        let node = |((name, domain), members): ((&str, &Vec<u32>), &Members)| {
            let (members, classes) =
                (members.numbers.clone(), self.declarations.class_names(domain));
            FoldedNode { name: name.into(), members, classes, ..FoldedNode::default() }
        };
        let places = places.iter().zip(place_domains).zip(members).map(node).collect();
        FoldedNet { places, ..FoldedNet::default() }
    }
}

struct TransitionUnfolder<'a, 'i> {
    declarations: &'a Declarations,
    budget: &'a Budget,
    /// For each coloured place.
    members: &'a [Members],
    markable: &'a [HashSet<u64>],
    import: &'a mut Import<'i>,
}

type AddOwnTiming<'f> = dyn FnMut(&mut Import<'_>, &Binding<'_>) -> Result<(), Problem> + 'f;

impl<'a> TransitionUnfolder<'a, '_> {
    fn add_members(
        &mut self,
        transition: &'a CompiledTransition<'_>,
        bindings: &[&[u32]],
        add_timing: &mut AddOwnTiming<'_>,
    ) -> Result<(), Problem> {
        let Self { declarations, budget, members, .. } = *self;
        let (source, variables) = (transition.source, &transition.variables[..]);
        let (slots, arcs) = (Lowering::empty_slots(variables), Vec::new());
        let mut binding = Binding { declarations, budget, members, variables, slots, arcs };
        let (first, arcs_before) =
            (self.import.draft.model.transitions.len(), self.import.draft.arcs());
        let (mut name, mut scratch) = (String::new(), Default::default());
        for (done, positions) in (1..).zip(bindings) {
            for (slot, (&class, &position)) in transition.classes.iter().zip(*positions).enumerate()
            {
                binding.slots[slot] = declarations.class(class).value(position);
            }
            declarations.spell(&mut name, &source.name, &transition.classes, positions);
            let blame = |problem: Problem| problem.within("transition", &name).or_at(source.at);
            let may_fire = self.bind_arcs(transition, &mut binding, &mut scratch).map_err(blame)?;
            if !may_fire && binding.has_variables() {
                self.import.parts.clear();
                continue;
            }
            self.add_parts(transition, &binding, may_fire).map_err(blame)?;
            self.import.is_binding = binding.has_variables();
            add_timing(self.import, &binding).map_err(blame)?;
            let Import { draft, parts, .. } = self.import;
            match binding.has_variables() && parts.is_off() {
                true => parts.clear(),
                false => draft.transition(&name, parts).map_err(|x| x.or_at(source.at))?,
            }
            let own = (draft.arcs() - arcs_before) as f64;
            // After a million arcs, the bindings so far tell how many there will be.
            let expected =
                if own > 1e6 { own * bindings.len() as f64 / f64::from(done) } else { own };
            if binding.has_variables() && arcs_before as f64 + expected > MAX_UNFOLDED_ARCS as f64 {
                let cause =
                    format!("with it the unfolded net has more than {MAX_UNFOLDED_ARCS} arcs");
                return Err(transition.blame(Problem::new(cause)));
            }
        }
        self.import.is_binding = false;
        if self.import.draft.model.transitions.len() == first {
            self.add_dead(source.at, &source.name)?;
        }
        self.add_folded(transition, first as u32);
        Ok(())
    }

    /// Works out the arcs of a binding, and returns whether it might fire.
    fn bind_arcs(
        &mut self,
        transition: &CompiledTransition<'_>,
        binding: &mut Binding<'_>,
        (slots, tokens): &mut (Vec<f64>, Vec<Tokens>),
    ) -> Result<bool, Problem> {
        binding.arcs.clear();
        for (arc, multiset) in transition.source.arcs.iter().zip(&transition.multisets) {
            match binding.tokens(multiset, &self.import.draft.model, slots, tokens) {
                Ok(()) => {}
                Err(Undefined::Problem(problem)) => return Err(problem.or_at(arc.at)),
                Err(Undefined::OutsideClass) => {
                    let remark =
                        "a binding never fires if it gives an arc a colour outside its set";
                    self.import.remark(&transition.source.name, remark);
                    return Ok(false);
                }
            }
            let (role, family) = (arc.role, arc.place);
            let is_plain = self.declarations.place_domains[family as usize].is_empty();
            for Tokens { colour, count } in tokens.drain(..) {
                let is_needed = role.needs_tokens() && count.constant().is_some_and(|x| x > 0.0);
                let is_markable = || self.markable[family as usize].contains(&colour);
                let is_none = count.constant() == Some(0.0);
                match self.members[family as usize].place(colour) {
                    _ if is_needed && binding.has_variables() && !is_markable() => {
                        return Ok(false);
                    }
                    // Only on a plain place does an inhibitor arc of count 0 block.
                    Some(_) if is_none && !is_plain && role == ArcRole::Inhibitor => {}
                    Some(place) => binding.arcs.push(BoundArc { role, family, place, count }),
                    None if role.deposits() && !is_none => return Ok(false),
                    // The place would always be empty.
                    None => {
                        let test = match role {
                            ArcRole::Input => Binary::AtLeast,
                            ArcRole::Test(op) => op,
                            _ => continue,
                        };
                        let condition = Expr::binary(test, Expr::Number(0.0), count);
                        match condition.constant() {
                            Some(0.0) => return Ok(false),
                            _ => self.import.parts.guard(condition),
                        }
                    }
                }
            }
        }
        Ok(true)
    }

    fn add_parts(
        &mut self,
        transition: &CompiledTransition<'_>,
        binding: &Binding<'_>,
        may_fire: bool,
    ) -> Result<(), Problem> {
        let import = &mut *self.import;
        if !may_fire {
            import.parts.guard(Expr::Number(0.0));
        }
        for BoundArc { role, family, place, count } in binding.arcs.iter().cloned() {
            let added = match role {
                ArcRole::Input => import.arc(ArcKind::Input, place, count),
                ArcRole::Output => import.arc(ArcKind::Output, place, count),
                ArcRole::Inhibitor => import.arc(ArcKind::Inhibitor, place, count),
                ArcRole::Assign => {
                    import.parts.reset(place);
                    import.arc(ArcKind::Output, place, count)
                }
                ArcRole::Test(op) => {
                    import.parts.guard(compare(place, op, count));
                    Ok(())
                }
                ArcRole::Modifier => Ok(()),
            };
            added.map_err(|problem| {
                let arc =
                    transition.source.arcs.iter().find(|x| (x.place, x.role) == (family, role));
                problem.or_at(arc.map_or(transition.source.at, |arc| arc.at))
            })?;
        }
        for condition in &transition.remaining_guard {
            let condition = binding.marking(condition, &import.draft.model)?;
            import.parts.guard(condition);
        }
        Ok(())
    }

    /// A transition without bindings stays as one that is never enabled, so measures can name it.
    fn add_dead(&mut self, at: usize, name: &str) -> Result<(), Problem> {
        self.import.remark(name, "no binding can ever fire");
        self.import.transition(at, name, |import| {
            import.parts.guard(Expr::Number(0.0));
            import.parts.has_total_rate = true;
            import.delay(Delay::Exponential { mean: 1.0 })
        })
    }

    fn add_folded(&mut self, transition: &CompiledTransition<'_>, first: u32) {
        let (model, declarations) = (&mut self.import.draft.model, self.declarations);
        let name = |&variable: &u32| declarations.variables[variable as usize].name.clone();
        let (Some(folded), source) = (&mut model.folded, transition.source) else { return };
        let number = folded.transitions.len() as u32;
        folded.transitions.push(FoldedNode {
            name: source.name.clone(),
            members: first..model.transitions.len() as u32,
            classes: declarations.class_names(&transition.classes),
            variables: transition.variables.iter().map(name).collect(),
            guard: source.caption.clone(),
        });
        for arc in &source.arcs {
            let kinds: &[ArcKind] = match arc.role {
                ArcRole::Input => &[ArcKind::Input],
                ArcRole::Output => &[ArcKind::Output],
                ArcRole::Inhibitor => &[ArcKind::Inhibitor],
                _ => &[ArcKind::Input, ArcKind::Output],
            };
            folded.arcs.extend(kinds.iter().map(|&kind| FoldedArc {
                place: arc.place,
                transition: number,
                kind,
                label: arc.label.clone(),
            }));
        }
    }
}
