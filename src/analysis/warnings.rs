//! What is probably not meant: idle transitions, filling places, timeless loops and confusion.

use super::algebra::{Budget, BudgetSpent, is_negative};
use super::components::strong_components;
use super::graph::Graph;
use super::invariants::Conservation;
use super::loops::may_loop;
use super::skeleton::Skeleton;
use crate::net::model::{ArcKind, Model};
use crate::net::names::listing;
use crate::net::rows::Rows;

/// Something in a net that its author may not have meant.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// What it is.
    pub kind: WarningKind,
    /// The places or transitions that it is about.
    pub nodes: Vec<String>,
    /// The same in a sentence, with the cause.
    pub text: String,
}

/// The kinds of [`Warning`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WarningKind {
    /// A transition can never fire.
    NeverFires,
    /// A place gains tokens and never loses any.
    OnlyFills,
    /// Transitions can keep each other firing while no time passes.
    TimelessLoop,
    /// The order of independent immediate transitions decides a conflict.
    Confusion,
    /// The net names no firing rule, and looks written for `race`.
    UnstatedRule,
    /// A time-out on waiting tokens makes their queue last come, first served.
    LastComeFirstServed,
    /// A transition says which of its timers to drop, but has only one.
    OneTimer,
}

struct Inspection<'a> {
    model: &'a Model,
    graph: &'a Graph,
    conservation: &'a Conservation,
    /// The transitions that are not known never to fire.
    may_fire: Vec<bool>,
    warnings: Vec<Warning>,
}

/// The warnings, and whether the search for confusion came to its end.
pub(crate) fn warnings(
    net: &Skeleton<'_>,
    graph: &Graph,
    conservation: &Conservation,
) -> (Vec<Warning>, bool) {
    let mut inspection = Inspection {
        model: net.model,
        graph,
        conservation,
        may_fire: Vec::new(),
        warnings: Vec::new(),
    };
    inspection.find_idle();
    inspection.find_filling(net);
    inspection.find_timeless();
    let is_complete = inspection.find_confusion(&mut net.budget()).is_ok();
    (inspection.warnings, is_complete)
}

impl<'a> Inspection<'a> {
    fn name(&self, transition: u32) -> &'a str {
        self.model.transition_names.get(transition)
    }

    fn warn<'n>(
        &mut self,
        kind: WarningKind,
        nodes: impl IntoIterator<Item = &'n str>,
        text: String,
    ) {
        self.warnings.push(Warning {
            kind,
            nodes: nodes.into_iter().map(Into::into).collect(),
            text,
        });
    }

    fn needs(&self, t: u32) -> impl Iterator<Item = (u32, u32)> + Clone + use<'a> {
        self.model.inputs[t].iter().map(|arc| (arc.place, arc.count))
    }

    fn takes(&self, t: u32, place: u32) -> Option<u32> {
        let inputs = &self.model.inputs[t];
        inputs.binary_search_by_key(&place, |arc| arc.place).ok().map(|at| inputs[at].count)
    }

    /// Why a transition cannot fire, whatever the others do.
    fn hindrance(&self, t: u32) -> Option<String> {
        let (model, place) = (self.model, |place| self.model.place_names.get(place));
        for arc in &model.inhibitors[t] {
            if self.takes(t, arc.place).is_some_and(|count| count >= arc.count) {
                return Some(format!(
                    "the tokens that it needs in `{}` inhibit it",
                    place(arc.place)
                ));
            }
            if model.tokens[arc.place as usize] >= arc.count.into()
                && self.graph.consumers[arc.place].is_empty()
            {
                return Some(format!(
                    "`{}` inhibits it from the start, and is never emptied",
                    place(arc.place)
                ));
            }
        }
        let coloured = model.folded.iter().flat_map(|folded| &folded.transitions);
        let name = model.transition_names.get(t);
        if coloured.filter(|x| !x.variables.is_empty()).any(|x| x.name == name) {
            return Some(
                "no binding has a true guard, a rate above 0, and tokens that can arrive".into(),
            );
        }
        if model.timing(t).is_off() {
            return Some("its rate is 0".into());
        }
        if model.transition(t).guard.as_ref().is_some_and(|guard| guard.constant().is_some()) {
            return Some("its guard is always false".into());
        }
        self.conservation.rules_out(self.needs(t)).then(|| {
            let inputs = listing(self.needs(t).map(|need| place(need.0)));
            format!("by an S-invariant, the tokens that it needs in {inputs} are never there")
        })
    }

    /// Starts from the initial marking, and takes a place that anything feeds to get all it needs.
    fn find_idle(&mut self) {
        let model = self.model;
        let is_short = |&(place, count): &(u32, u32)| model.tokens[place as usize] < count.into();
        let hindrances = Vec::from_iter(model.transition_numbers().map(|t| self.hindrance(t)));
        let lacks = |t| {
            self.needs(t).filter(is_short).count() + usize::from(hindrances[t as usize].is_some())
        };
        let mut lacks = Vec::from_iter(model.transition_numbers().map(lacks));
        let mut ready =
            Vec::from_iter(model.transition_numbers().filter(|&t| lacks[t as usize] == 0));
        let mut is_fed = vec![false; model.tokens.len()];
        while let Some(t) = ready.pop() {
            for arc in model
                .deposits(t)
                .filter(|arc| !std::mem::replace(&mut is_fed[arc.place as usize], true))
            {
                for consumer in self.graph.consumers[arc.place]
                    .iter()
                    .filter(|x| is_short(&(arc.place, x.count)))
                {
                    lacks[consumer.transition as usize] -= 1;
                    ready.extend(
                        (lacks[consumer.transition as usize] == 0).then_some(consumer.transition),
                    );
                }
            }
        }
        self.may_fire = lacks.iter().map(|&lacks| lacks == 0).collect();
        for (t, hindrance) in (0..).zip(hindrances).filter(|x| lacks[x.0 as usize] > 0) {
            let starved = self.needs(t).find(|need| is_short(need) && !is_fed[need.0 as usize]);
            let starved = starved.map(|(place, _)| {
                format!("`{}` never gets the tokens that it needs", model.place_names.get(place))
            });
            let cause = starved.or(hindrance).expect("it lacks something");
            self.warn(
                WarningKind::NeverFires,
                [self.name(t)],
                format!("transition `{}` can never fire: {cause}", self.name(t)),
            );
        }
    }

    fn find_filling(&mut self, net: &Skeleton<'_>) {
        let model = self.model;
        // Whether each place can gain, and whether it can lose.
        let mut changes = vec![[false; 2]; model.tokens.len()];
        for (mode, effect) in
            net.modes.iter().zip(net.effects()).filter(|x| self.may_fire[x.0.transition as usize])
        {
            effect.0.iter().for_each(|(place, x)| {
                changes[*place as usize][usize::from(is_negative(x))] = true
            });
            for arc in &model.varying[mode.transition] {
                changes[arc.place as usize][usize::from(arc.kind == ArcKind::Input)] = true;
            }
        }
        for (name, _) in model.place_names.iter().zip(changes).filter(|x| x.1 == [true, false]) {
            self.warn(
                WarningKind::OnlyFills,
                [name],
                format!("place `{name}` only fills: no firing leaves it with fewer tokens"),
            );
        }
    }

    fn find_timeless(&mut self) {
        let (model, count) = (self.model, self.model.transitions.len() as u32);
        let may_loop = may_loop(model, self.graph);
        let suspects = model
            .transition_numbers()
            .filter(|&t| may_loop[t as usize] && self.may_fire[t as usize]);
        let arcs = suspects.flat_map(|t| {
            let taken = self.needs(t).filter(|need| need.1 > 0);
            let source = taken.clone().next().is_none().then_some((t, t));
            let given = model.deposits(t).map(move |arc| (t, count + arc.place));
            taken.map(move |need| (count + need.0, t)).chain(given).chain(source)
        });
        let successors = Rows::group(model.nodes(), arcs);
        let components = strong_components(&successors);
        for members in (0..components.len() as u32).map(|x| &components[x]) {
            if members.len() > 1 || successors[members[0]].contains(&members[0]) {
                let names =
                    Vec::from_iter(members.iter().filter(|&&t| t < count).map(|&t| self.name(t)));
                let text = format!(
                    "a loop takes no time, and must end by itself: {}",
                    listing(names.iter().copied())
                );
                self.warn(WarningKind::TimelessLoop, names, text);
            }
        }
    }

    /// Looks for rivals `a` and `b`, and an `other` that is independent of `a` but enables or disables `b`.
    fn find_confusion(&mut self, budget: &mut Budget) -> Result<(), BudgetSpent> {
        let is_suspect =
            |&t: &u32| self.model.timing(t).is_immediate() && self.may_fire[t as usize];
        for b in Vec::from_iter(self.model.transition_numbers().filter(is_suspect)) {
            if let Some(([a, other], verb)) = self.confusion_at(b, budget)? {
                let [a, b, other] = [a, b, other].map(|t| self.name(t));
                let text = format!(
                    "confusion: `{a}` and `{b}` compete, and the independent `{other}` can {verb} `{b}` in the same instant, \
                     so the order decides; give them different priorities"
                );
                self.warn(WarningKind::Confusion, [a, b, other], text);
            }
        }
        Ok(())
    }

    fn confusion_at(
        &self,
        b: u32,
        budget: &mut Budget,
    ) -> Result<Option<([u32; 2], &'static str)>, BudgetSpent> {
        let (model, graph) = (self.model, self.graph);
        if model.inputs[b].len() + model.inhibitors[b].len() < 2 {
            return Ok(None);
        }
        let is_peer = |t: u32| {
            t != b
                && self.may_fire[t as usize]
                && model.timing(t).is_immediate()
                && model.transition(t).priority == model.transition(b).priority
        };
        let takers = |place: u32| graph.consumers[place].iter().map(|arc| arc.transition);
        let givers = |place: u32| graph.producers[place].iter().map(|arc| arc.transition);
        let around = |place, verbs: [&'static str; 2]| {
            takers(place)
                .map(move |t| (t, place, verbs[0]))
                .chain(givers(place).map(move |t| (t, place, verbs[1])))
        };
        let inhibiting =
            model.inhibitors[b].iter().flat_map(|arc| around(arc.place, ["enable", "disable"]));
        let others =
            self.needs(b).flat_map(|need| around(need.0, ["disable", "enable"])).chain(inhibiting);
        for a in self.needs(b).flat_map(|need| takers(need.0)) {
            budget.spend(1)?;
            for (other, place, verb) in others.clone().take_while(|_| is_peer(a)) {
                budget.spend(1 + model.inputs[other].len())?;
                if !is_peer(other)
                    || self.takes(a, place).is_some()
                    || other == a
                    || self.needs(other).any(|need| self.takes(a, need.0).is_some())
                {
                    continue;
                }
                let both = self.needs(a).chain(self.needs(other));
                budget.spend(both.clone().map(|need| self.conservation.cover(need.0)).sum())?;
                if !self.conservation.rules_out(both) {
                    return Ok(Some(([a, other], verb)));
                }
            }
        }
        Ok(None)
    }
}
