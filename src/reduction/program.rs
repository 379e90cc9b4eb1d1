//! The label of the atomic net as pseudo-code.

use std::collections::VecDeque;

use super::label::{Cases, Item, Labels};
use crate::analysis::algebra::{Budget, BudgetSpent};
use crate::analysis::skeleton::Skeleton;
use crate::net::code::Role;

const MAX_DEPTH: usize = 60;
/// Beyond ten for each transition.
const MAX_STATEMENTS: u64 = 100_000;

/// All that a net does, as one thread of control. It prints as pseudo-code.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Program {
    /// What runs once, to get from the initial marking to the start of the cycle.
    pub prologue: Vec<Statement>,
    /// What then runs for ever.
    pub cycle: Vec<Statement>,
    /// Whether it is sure that the net can fire in this order from its initial marking.
    pub playable: bool,
}

/// A statement of a [`Program`].
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Statement {
    /// A transition, or a line of a process: `Process.action`, `Process.i = 0` or `Process.i += 1`.
    Run(String),
    /// Runs the first arm whose condition holds.
    If {
        /// Each condition with its statements.
        arms: Vec<(Condition, Vec<Statement>)>,
        /// What runs if none holds.
        otherwise: Vec<Statement>,
    },
    /// Runs `before`; then, as long as the condition holds, `after` and `before` again.
    Loop {
        /// Empty in a plain `while` loop.
        before: Vec<Statement>,
        /// Whether to go on.
        condition: Condition,
        /// What runs if it does.
        after: Vec<Statement>,
    },
    /// Adds 1 to a flag. Flags start at 0, and stand in for jumps where choices are not nested.
    Raise(usize),
    /// Takes 1 from a flag.
    Lower(usize),
}

/// It holds if one of `flags` is raised; or else if none of `unless` is, and one of `cases` holds.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Condition {
    /// Tests of a process; in any other net, transitions that its conflict set may pick next.
    pub cases: Vec<String>,
    /// Flags that make it hold.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<usize>,
    /// Flags that overrule the cases.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unless: Vec<usize>,
}

struct Writer<'a> {
    skeleton: &'a Skeleton<'a>,
    items: &'a [Item],
    budget: Budget,
}

/// Moves what `a` and `b` both end with out of them.
fn shared_end<T: PartialEq>(a: &mut Vec<T>, b: &mut Vec<T>) -> Vec<T> {
    let shared = a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count();
    b.truncate(b.len() - shared);
    a.split_off(a.len() - shared)
}

impl Labels {
    /// `None` if it is too large.
    pub fn program(
        &mut self,
        skeleton: &Skeleton<'_>,
        last: usize,
        playable: bool,
    ) -> Option<Program> {
        let mut cycle =
            self.take(last, skeleton.cluster_of_transition(skeleton.modes[last].transition));
        while self.prologue.pop_if(|item| cycle.back() == Some(item)).is_some() {
            cycle.rotate_right(1);
        }
        let budget = Budget(MAX_STATEMENTS + 10 * skeleton.modes.len() as u64);
        let mut writer = Writer { skeleton, items: &self.items, budget };
        let setup =
            skeleton.model.code.iter().flat_map(|code| &code.setup).cloned().map(Statement::Run);
        let prologue = setup
            .chain(writer.block(&std::mem::take(&mut self.prologue).into(), 0).ok()?)
            .collect();
        Some(Program { prologue, cycle: writer.block(&cycle, 0).ok()?, playable })
    }
}

impl Writer<'_> {
    fn line(&self, mode: usize) -> Option<String> {
        let Some(code) = &self.skeleton.model.code else {
            return Some(self.skeleton.name(self.skeleton.modes[mode]));
        };
        match &code.instructions[mode].role {
            Role::Action(action) => {
                Some(format!("{}.{action}", code.processes[code.instructions[mode].process].0))
            }
            Role::Count(line) => Some(line.clone()),
            _ => None,
        }
    }

    fn condition(
        &mut self,
        Cases { modes, flags }: &Cases,
        unless: Vec<usize>,
    ) -> Result<Condition, BudgetSpent> {
        self.budget.spend(modes.len() + unless.len())?;
        let case = |&mode: &usize| {
            let test = self
                .skeleton
                .model
                .code
                .as_ref()
                .and_then(|code| code.instructions[mode].condition.clone());
            test.unwrap_or_else(|| self.skeleton.name(self.skeleton.modes[mode]))
        };
        Ok(Condition { cases: modes.iter().map(case).collect(), flags: flags.clone(), unless })
    }

    fn block(
        &mut self,
        items: &VecDeque<usize>,
        depth: usize,
    ) -> Result<Vec<Statement>, BudgetSpent> {
        self.budget.spend(if depth > MAX_DEPTH { usize::MAX } else { items.len() })?;
        let mut block = Vec::new();
        for item in items.iter().map(|&item| &self.items[item]) {
            match item {
                Item::Fire(mode) => block.extend(self.line(*mode).map(Statement::Run)),
                Item::Raise(flag) => block.push(Statement::Raise(*flag)),
                Item::Unless(flag, items) => {
                    let raised =
                        Condition { cases: Vec::new(), flags: vec![*flag], unless: Vec::new() };
                    let otherwise = self.block(items, depth + 1)?;
                    block.push(Statement::If {
                        arms: vec![(raised, vec![Statement::Lower(*flag)])],
                        otherwise,
                    });
                }
                Item::While(body, unless) => {
                    let (condition, mut after) = (
                        self.condition(&body.cases, unless.clone())?,
                        self.block(&body.items, depth + 1)?,
                    );
                    let before = shared_end(&mut after, &mut block);
                    block.push(Statement::Loop { before, condition, after });
                }
                Item::Choice(labels) => {
                    let mut labels = Vec::from_iter(labels);
                    labels.sort_by_key(|label| label.cases.modes.iter().min());
                    let last = labels.pop().expect("a choice has arms");
                    let (mut otherwise, mut unless, mut arms) =
                        (self.block(&last.items, depth + 1)?, last.cases.flags.clone(), Vec::new());
                    for label in labels.into_iter().rev() {
                        arms.push((
                            self.condition(&label.cases, unless.clone())?,
                            self.block(&label.items, depth + 1)?,
                        ));
                        unless.extend(&label.cases.flags);
                    }
                    arms.reverse();
                    let after = if let [(_, only)] = &mut arms[..] {
                        shared_end(only, &mut otherwise)
                    } else {
                        Vec::new()
                    };
                    block.push(Statement::If { arms, otherwise });
                    block.extend(after);
                }
            }
        }
        Ok(block)
    }
}
