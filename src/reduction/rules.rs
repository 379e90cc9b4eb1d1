//! The rules where a node's neighbours show that they apply, and the order of all rules.
//!
//! A removed transition's label moves into those that stay, so that each firing of the small net
//! stands for firings of the whole. Tokens move along, or are left aside, in such a way that
//! these can be played from the initial marking.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use hashbrown::HashMap;

use super::label::Labels;
use super::net::ReducedNet;
use super::step::{ReductionStep, Rule};
use crate::analysis::algebra::{Budget, BudgetSpent};
use crate::analysis::skeleton::Skeleton;

/// Up to this many nodes, a pass over the net to spare one token is worth it.
const SMALL: usize = 2000;

/// Lower goes first: a marked place lengthens the prologue, and several transitions before it each get a copy of the label.
type Cost = (bool, bool, usize);

pub(super) struct Reducer<'a> {
    pub net: ReducedNet<'a>,
    pub labels: Labels,
    pub steps: Vec<ReductionStep>,
    /// Whether the initial marking leaves no siphon empty.
    pub is_live: bool,
    /// Why the cycle might not be playable all the same.
    pub doubt: Option<String>,
    pub budget: Budget,
    /// Nodes whose arcs have changed, and some that had certain arcs before.
    changed: VecDeque<u32>,
    by_arcs: HashMap<[u64; 2], u32>,
    abstractions: BinaryHeap<Reverse<(Cost, u32)>>,
}

impl<'a> Reducer<'a> {
    pub fn new(skeleton: &'a Skeleton<'a>) -> Self {
        let mut net = ReducedNet::new(skeleton);
        let is_live = net.is_live();
        net.is_marked.iter_mut().for_each(|is_marked| *is_marked &= is_live);
        let (steps, doubt, changed, by_arcs, abstractions) = Default::default();
        let (labels, budget) = (Labels::new(skeleton), Budget(2 * skeleton.budget().0));
        Self { net, labels, steps, is_live, doubt, budget, changed, by_arcs, abstractions }
    }

    pub fn reduce(&mut self) -> Result<(), BudgetSpent> {
        let is_free_choice = !self.net.is_pinned.contains(&true);
        loop {
            let before = self.net.len;
            self.budget.spend(self.net.pass())?;
            self.changed.extend(self.net.transitions().chain(self.net.places()));
            self.apply_local_rules()?;
            if self.net.len == before && !(is_free_choice && self.remove_dependent()?) {
                return Ok(());
            }
        }
    }

    fn apply_local_rules(&mut self) -> Result<(), BudgetSpent> {
        loop {
            while let Some(node) = self.changed.pop_front() {
                self.budget.spend(2)?;
                self.look_at(node);
            }
            let Some(Reverse((cost, place))) = self.abstractions.pop() else { return Ok(()) };
            match self.abstraction(place) {
                Some((t, now)) if now <= cost => self.abstract_from(place, t)?,
                Some((_, now)) => self.abstractions.push(Reverse((now, place))),
                None => {}
            }
        }
    }

    /// Removes a node that changes nothing or has a twin, and notes a place that might be abstracted from.
    fn look_at(&mut self, node: u32) {
        let net = &self.net;
        if net.is_spare(node) && net.pre(node).len() > 0 && net.post(node).len() > 0 {
            let twin = self.by_arcs.insert(net.hashes(node), node);
            let twin =
                twin.filter(|&twin| twin != node && net.is_open(twin) && net.are_twins(twin, node));
            match (twin, net.is_place(node)) {
                (None, _) if !net.is_self_loop(node) => {}
                (None, true) => return self.remove_place(node, &[]),
                (None, false) => {
                    self.labels.make_loop(net.mode(node), net.cluster(node));
                    return self.remove_transition(node, &[]);
                }
                (Some(twin), is_place) => {
                    // The place with fewer tokens is the one that holds transitions back.
                    let keeps_node = is_place && net.is_marked[twin as usize];
                    let (kept, gone) = if keeps_node { (node, twin) } else { (twin, node) };
                    self.by_arcs.insert(net.hashes(node), kept);
                    self.changed.push_back(kept);
                    if is_place {
                        return self.remove_place(gone, &[kept]);
                    }
                    self.labels.make_choice(net.mode(kept), net.mode(gone));
                    return self.remove_transition(gone, &[kept]);
                }
            }
        }
        let place = if net.is_place(node) { Some(node) } else { net.pre(node).next() };
        let entry = place.and_then(|place| Some(Reverse((self.abstraction(place)?.1, place))));
        self.abstractions.extend(entry);
    }

    /// The transition that goes with a place, if the two are alone in their cluster.
    fn abstraction(&self, place: u32) -> Option<(u32, Cost)> {
        let net = &self.net;
        let t = net
            .post(place)
            .next()
            .filter(|&t| net.is_open(place) && !net.is_spare(place) && !net.is_spare(t))?;
        let (feeders, outputs, is_marked) =
            (net.pre(place).len(), net.post(t).len(), net.is_marked[place as usize]);
        (feeders > 0 && outputs > 0)
            .then_some((t, (is_marked, feeders > 1, usize::from(is_marked) * outputs)))
    }

    /// Leaves a place's token aside if the marking stays live without it.
    pub fn spare_token(&mut self, place: u32) -> Result<bool, BudgetSpent> {
        self.net.is_marked[place as usize] = false;
        let net = &self.net;
        let is_refilled = net.pre(place).any(|t| net.pre(t).all(|x| net.is_marked[x as usize]));
        let is_spare = is_refilled
            || (net.len <= SMALL && self.budget.spend(net.pass()).map(|()| net.is_live())?);
        self.net.is_marked[place as usize] = !is_spare;
        Ok(is_spare)
    }

    fn abstract_from(&mut self, place: u32, t: u32) -> Result<(), BudgetSpent> {
        let (feeders, outputs) =
            (Vec::from_iter(self.net.pre(place)), Vec::from_iter(self.net.post(t)));
        let arcs = || feeders.iter().flat_map(|&from| outputs.iter().map(move |&to| (from, to)));
        self.budget.spend(4 * feeders.len() * outputs.len())?;
        if arcs().any(|(from, to)| self.net.has_arc(from, to)) {
            return Ok(());
        }
        let fires_first = self.net.is_marked[place as usize] && !self.spare_token(place)?;
        let modes = Vec::from_iter(feeders.iter().map(|&feeder| self.net.mode(feeder)));
        self.labels.append(
            self.net.mode(t),
            self.net.cluster(t),
            &modes,
            fires_first,
            &mut self.budget,
        )?;
        outputs.iter().for_each(|&output| self.net.is_marked[output as usize] |= fires_first);
        self.remove(Rule::Abstraction, Some(place), Some(t), &feeders);
        arcs().for_each(|(from, to)| self.net.connect(from, to));
        Ok(())
    }

    pub fn remove_place(&mut self, place: u32, others: &[u32]) {
        self.remove(Rule::DependentPlace, Some(place), None, others);
    }

    /// Its label must have moved.
    pub fn remove_transition(&mut self, t: u32, others: &[u32]) {
        self.remove(Rule::DependentTransition, None, Some(t), others);
    }

    fn remove(&mut self, rule: Rule, place: Option<u32>, t: Option<u32>, others: &[u32]) {
        let name = |node| self.net.name(node);
        let others = others.iter().copied().map(name).collect();
        self.steps.push(ReductionStep {
            rule,
            place: place.map(name),
            transition: t.map(name),
            others,
        });
        for node in place.into_iter().chain(t) {
            self.changed.extend(self.net.remove(node).into_iter().flatten());
        }
    }
}
