//! The parts of programs that both firing rules use. Each part is lowered from the net once, and
//! says how it runs on any [`Machine`].

pub(super) mod delay;
pub(super) mod effect;
pub(super) mod enabling;
pub(super) mod follow;
pub(super) mod formula;
pub(super) mod lowering;
pub(super) mod schedule;
mod watch;

use std::sync::Arc;

use smallvec::SmallVec;

use super::fault::LoopGuard;
use super::machine::code::Label;
use super::machine::executor::Executor;
use super::machine::{Machine, Program};
use super::state::State;
use super::state::layout::Operand;
use crate::net::model::ArcKind;
use crate::net::rows::Rows;
use crate::plan::stream::Streams;
use delay::MOST_COMPARED_BRANCHES;
use effect::{Amount, Direction, Effect, Transfer};
use lowering::{BranchLimits, Lowering};
use watch::WatchProgram;

/// What a row does. `T` is a program of the firing rule.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum Routine<T> {
    Transition(T),
    /// What a firing does if it takes one branch arc. The operand is the arc's account.
    Branch(Operand, Effect),
    /// Notifies the transitions and watches around a place.
    Notify(Effect),
    Watch(WatchProgram),
    /// So many numbers for other rows to read. It is never run.
    Table(usize),
}

impl<T: Program> Program for Routine<T> {
    type RuleData = T::RuleData;

    #[inline(always)]
    fn run<M: Machine<RuleData = T::RuleData>>(
        &self,
        m: &M,
        row: M::Row,
        argument: M::Int,
    ) -> M::Int {
        let effect = match self {
            Self::Transition(program) => return program.run(m, row, argument),
            Self::Watch(watch) => return watch.run(m, row, argument),
            Self::Branch(account, effect) => {
                m.book(m.address(row, *account), m.int(1));
                effect
            }
            Self::Notify(effect) => effect,
            Self::Table(_) => return m.int(0),
        };
        effect.apply(m, row, m.int(1), m.int(0));
        m.int(0)
    }

    #[inline(always)]
    fn foresee_branch<M: Machine<RuleData = T::RuleData>>(
        &self,
        m: &M,
        row: M::Row,
        argument: M::Int,
    ) -> M::Int {
        if let Self::Transition(program) = self {
            program.foresee_branch(m, row, argument)
        } else {
            m.int(0)
        }
    }
}

impl<T: Program> Lowering<'_, Routine<T>> {
    /// Writes a row for each of a transition's branch arcs, and one for the choice among them.
    pub fn branches(&mut self, t: u32) -> SmallVec<[Label; 8]> {
        let mut labels = SmallVec::new();
        let mut varying = self.varying(t).filter(|x| x.0.kind == ArcKind::Branch).peekable();
        for (position, arc) in (0..).zip(&self.plan.model.branches[t]) {
            let label = self.writer.new_label();
            self.writer.begin(label);
            let account = self.writer.plain(self.branch_account(t, position));
            let amount = match varying.next_if(|(count, _)| count.position == position) {
                Some((_, account)) => Amount::Varying(account),
                None => Amount::Fixed(arc.count),
            };
            let transfer = Transfer { place: arc.place, direction: Direction::Give, amount };
            let effect = Effect::lower(self, t, &[transfer], &[], None);
            self.writer.end(Routine::Branch(account, effect));
            labels.push(label);
        }
        if (2..=MOST_COMPARED_BRANCHES).contains(&labels.len()) {
            self.write_limits(t);
        }
        labels
    }

    fn write_limits(&mut self, t: u32) {
        let table = &self.plan.choices[self.plan.model.branches.range(t)];
        let limits = table[..table.len() - 1].iter().scan(0, |limit, choice| {
            *limit = u64::max(*limit, choice.last_word);
            Some(*limit)
        });
        if !limits.clone().eq(self.limits.last_words.iter().copied()) {
            self.limits = BranchLimits {
                label: self.writer.new_label(),
                last_words: limits.clone().collect(),
            };
            self.writer.begin(self.limits.label);
            limits.for_each(|limit| _ = self.writer.wide(limit));
            self.writer.end(Routine::Table(table.len()));
        }
    }

    /// Writes the rows that belong to no transition, and returns the blocks at time 0. `boot` has
    /// the rows to run first in each block.
    pub fn finish(
        mut self,
        boot: Rows<u32>,
        streams: Streams,
        loop_guard: LoopGuard,
        rule_data: T::RuleData,
    ) -> Executor<Routine<T>> {
        for position in 0..self.watches.len() {
            let watch = WatchProgram::lower(&mut self, position);
            self.writer.end(Routine::Watch(watch));
        }
        let mut imports = Vec::new();
        for &place in self.block_range.places() {
            if let Some(label) = self.watchers_label(place) {
                self.writer.begin(label);
                let effect = Effect::for_watchers(&mut self, place);
                self.writer.end(Routine::Notify(effect));
            }
            if self.is_imported(place) {
                let label = self.writer.new_label();
                self.writer.begin(label);
                let effect = Effect::after_rise(&mut self, place);
                self.writer.end(Routine::Notify(effect));
                imports.resize(self.block_range.places().len(), 0);
                imports[self.block_range.place_position(place) as usize] = self.writer.row(label);
            }
        }
        let (code, layout) = self.into_layout(boot, imports);
        Executor::new(code, State::new(Arc::new(layout), streams, loop_guard, rule_data))
    }
}
