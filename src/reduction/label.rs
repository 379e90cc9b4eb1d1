//! The labels of transitions while a net shrinks. Copies of a label share their parts.

use std::collections::VecDeque;

use hashbrown::HashMap;

use crate::analysis::algebra::{Budget, BudgetSpent};
use crate::analysis::skeleton::Skeleton;

/// What makes a cluster take one of its transitions: that it picks one of some modes, or a raised flag.
#[derive(Debug, Clone, Default)]
pub(super) struct Cases {
    pub modes: Vec<usize>,
    pub flags: Vec<usize>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Label {
    pub cases: Cases,
    /// Places in [`Labels::items`].
    pub items: VecDeque<usize>,
}

#[derive(Debug, Clone)]
pub(super) enum Item {
    Fire(usize),
    Choice(Vec<Label>),
    /// The body, and the flags that end the loop.
    While(Label, Vec<usize>),
    /// The flag is lowered in place of the items, if it is raised.
    Unless(usize, VecDeque<usize>),
    Raise(usize),
}

pub(super) struct Labels {
    pub items: Vec<Item>,
    /// By mode.
    labels: Vec<Label>,
    /// For a cluster, the removed transitions that lead back to it.
    loops: HashMap<u32, Label>,
    /// What has fired so that marked places could go.
    pub prologue: Vec<usize>,
    flags: usize,
}

impl Labels {
    pub fn new(skeleton: &Skeleton<'_>) -> Self {
        let modes = 0..skeleton.modes.len();
        let label = |mode| Label {
            cases: Cases { modes: vec![mode], flags: Vec::new() },
            items: [mode].into(),
        };
        let (loops, prologue, flags) = Default::default();
        Self {
            items: modes.clone().map(Item::Fire).collect(),
            labels: modes.map(label).collect(),
            loops,
            prologue,
            flags,
        }
    }

    fn add(&mut self, item: Item) -> usize {
        self.items.push(item);
        self.items.len() - 1
    }

    fn either(&mut self, mut kept: Label, other: Label) -> Label {
        let cases = other.cases.clone();
        // A choice that starts a label is among its own cluster, so no other label has it yet.
        match kept.items.front().map(|&first| &mut self.items[first]) {
            Some(Item::Choice(arms)) if kept.items.len() == 1 => arms.push(other),
            _ => {
                let own =
                    Label { cases: kept.cases.clone(), items: std::mem::take(&mut kept.items) };
                kept.items.push_back(self.add(Item::Choice(vec![own, other])));
            }
        }
        kept.cases.modes.extend(cases.modes);
        kept.cases.flags.extend(cases.flags);
        kept
    }

    pub fn make_choice(&mut self, kept: usize, gone: usize) {
        let [own, other] = [kept, gone].map(|mode| std::mem::take(&mut self.labels[mode]));
        self.labels[kept] = self.either(own, other);
    }

    pub fn make_loop(&mut self, gone: usize, cluster: u32) {
        let label = std::mem::take(&mut self.labels[gone]);
        let all = match self.loops.remove(&cluster) {
            Some(others) => self.either(others, label),
            None => label,
        };
        self.loops.insert(cluster, all);
    }

    /// After `detour`, the next firings of `passed` do nothing.
    pub fn pass_over(&mut self, detour: usize, passed: usize, times: u8) {
        if times > 0 {
            self.flags += 1;
            let (flag, items) = (self.flags, std::mem::take(&mut self.labels[passed].items));
            let [unless, raise] =
                [Item::Unless(flag, items), Item::Raise(flag)].map(|item| self.add(item));
            self.labels[passed].items.push_back(unless);
            self.labels[passed].cases.flags.push(flag);
            self.labels[detour].items.extend(std::iter::repeat_n(raise, times.into()));
        }
    }

    /// Takes the label of the last transition of a cluster, with the cluster's loops before it.
    pub fn take(&mut self, mode: usize, cluster: u32) -> VecDeque<usize> {
        let Label { cases, mut items } = std::mem::take(&mut self.labels[mode]);
        if let Some(body) = self.loops.remove(&cluster) {
            items.push_front(self.add(Item::While(body, cases.flags)));
        }
        items
    }

    /// Moves the label of the last transition of a cluster behind those of its `feeders`.
    pub fn append(
        &mut self,
        mode: usize,
        cluster: u32,
        feeders: &[usize],
        fires_first: bool,
        budget: &mut Budget,
    ) -> Result<(), BudgetSpent> {
        let mut items = self.take(mode, cluster);
        budget.spend(items.len() * (feeders.len() - 1 + usize::from(fires_first)))?;
        self.prologue.extend(items.iter().take_while(|_| fires_first));
        feeders[1..].iter().for_each(|&feeder| self.labels[feeder].items.extend(&items));
        // The shorter one moves, which keeps a long line of abstractions from taking quadratic time.
        let own = &mut self.labels[feeders[0]].items;
        if own.len() < items.len() {
            own.drain(..).rev().for_each(|item| items.push_front(item));
            std::mem::swap(own, &mut items);
        }
        own.append(&mut items);
        Ok(())
    }
}
