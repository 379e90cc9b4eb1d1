//! The order in which the search gives colours to the variables of a transition.
//!
//! A *pattern* is a token such as `<x, y++>` that each binding needs. Matching it with the colours
//! that its place can hold binds its variables, as a join does in a database. Each condition of the
//! guard is tested as soon as it can fail.

use super::budget::Budget;
use super::declarations::Declarations;
use super::lowering::Lowering;
use super::multiset::{Component, Value, evaluate};
use super::transition::{CompiledTransition, Condition, slots_of};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};

/// How the colour of a component tells that of its one variable.
pub(super) struct Inverse {
    pub slot: u32,
    /// The variable's position for each position of the component. `None` if they are the same.
    pub positions: Option<Vec<Option<u32>>>,
}

pub(super) struct Pattern<'a> {
    pub place: u32,
    pub token: &'a [Component],
    /// For each component.
    pub inverses: Vec<Option<Inverse>>,
    slots: Vec<Vec<u32>>,
}

/// What to do with the components of a colour that may match a pattern.
#[derive(Default)]
pub(super) struct Match {
    pub pattern: usize,
    /// Known before, so only colours that have them need a look.
    pub key: Vec<usize>,
    /// Each gives its variable a colour.
    pub binding: Vec<usize>,
    /// Known after that, and to be compared.
    pub compared: Vec<usize>,
}

pub(super) enum Step<'a> {
    /// Goes through the colours that the place of a pattern can hold.
    Match(Match),
    /// Tests that the place of this pattern, whose variables have colours, can hold its token.
    Check(usize),
    /// Tries the values that a condition such as `x == a || x == b` allows.
    Solve { slot: u32, values: Vec<&'a Value> },
    /// Tries each colour of the variable in this slot.
    Enumerate(u32),
    /// `is_final` says that the condition must be true, and not only not false.
    Test { value: &'a Value, is_final: bool },
}

impl<'a> Pattern<'a> {
    pub fn new(
        place: u32,
        token: &'a [Component],
        transition: &CompiledTransition<'_>,
        declarations: &Declarations,
        budget: &Budget,
    ) -> Result<Self, Problem> {
        let slots = Vec::from_iter(token.iter().map(|component| slots_of(&component.value)));
        let inverse = |(component, slots): (&Component, &Vec<u32>)| match slots[..] {
            [slot] => Inverse::of(component, slot, transition, declarations, budget),
            _ => Ok(None),
        };
        let inverses = token.iter().zip(&slots).map(inverse).collect::<Result<_, _>>()?;
        Ok(Self { place, token, inverses, slots })
    }

    pub fn has_variables(&self) -> bool {
        self.slots.iter().any(|slots| !slots.is_empty())
    }

    fn is_known(&self, component: usize, is_bound: &[bool]) -> bool {
        self.slots[component].iter().all(|&slot| is_bound[slot as usize])
    }

    fn known_components(&self, is_bound: &[bool]) -> usize {
        (0..self.token.len()).filter(|&component| self.is_known(component, is_bound)).count()
    }

    fn can_bind(&self, is_bound: &[bool]) -> bool {
        self.inverses.iter().flatten().any(|inverse| !is_bound[inverse.slot as usize])
    }
}

impl Inverse {
    /// `None` if two colours of the variable give the same component.
    fn of(
        component: &Component,
        slot: u32,
        transition: &CompiledTransition<'_>,
        declarations: &Declarations,
        budget: &Budget,
    ) -> Result<Option<Self>, Problem> {
        let own = transition.classes[slot as usize];
        if own == component.class && matches!(component.value, Expr::Leaf(_)) {
            return Ok(Some(Self { slot, positions: None }));
        }
        let (own, class) = (declarations.class(own), declarations.class(component.class));
        budget.spend(Budget::LOOKUP * (own.size() + class.size()))?;
        let mut positions = vec![None; class.size() as usize];
        let mut slots = Lowering::empty_slots(&transition.variables);
        for position in 0..own.size() as u32 {
            slots[slot as usize] = own.value(position);
            budget.spend(0)?;
            if let Some(image) = class.position(evaluate(&component.value, &slots, budget))
                && positions[image as usize].replace(position).is_some()
            {
                return Ok(None);
            }
        }
        Ok(Some(Self { slot, positions: Some(positions) }))
    }
}

struct Planner<'a, 'p> {
    conditions: &'a [Condition],
    patterns: &'p [Pattern<'a>],
    is_bound: Vec<bool>,
    /// The patterns that are not yet sure to hold.
    open: Vec<usize>,
    steps: Vec<Step<'a>>,
}

/// The steps that bind all variables. With a `trigger`, the first matches that pattern with one
/// given colour.
pub(super) fn plan<'a>(
    transition: &'a CompiledTransition<'_>,
    patterns: &[Pattern<'a>],
    trigger: Option<usize>,
) -> Vec<Step<'a>> {
    let mut planner = Planner {
        conditions: &transition.conditions,
        patterns,
        is_bound: vec![false; transition.variables.len()],
        open: (0..patterns.len()).collect(),
        steps: Vec::new(),
    };
    if let Some(pattern) = trigger {
        planner.add_match(pattern, false);
    }
    let constants = transition.conditions.iter().filter(|condition| condition.slots.is_empty());
    planner.steps.extend(constants.map(|x| Step::Test { value: &x.value, is_final: x.is_static }));
    while planner.add_binding_step() {}
    planner.steps
}

/// The values for a variable that a condition allows, if it lists them and they are known.
fn allowed_values<'a>(
    condition: &'a Value,
    slot: u32,
    is_bound: &[bool],
) -> Option<Vec<&'a Value>> {
    match condition {
        Expr::Binary(Binary::Or, sides) => {
            let mut values = allowed_values(&sides[0], slot, is_bound)?;
            values.extend(allowed_values(&sides[1], slot, is_bound)?);
            Some(values)
        }
        Expr::Binary(Binary::And, sides) => {
            sides.iter().find_map(|side| allowed_values(side, slot, is_bound))
        }
        Expr::Binary(Binary::Equal, sides) => {
            let other = &sides[1 - sides.iter().position(|side| *side == Expr::Leaf(slot))?];
            slots_of(other).iter().all(|&slot| is_bound[slot as usize]).then(|| vec![other])
        }
        _ => None,
    }
}

impl<'a> Planner<'a, '_> {
    /// A longer list of values is no better than a match.
    const MOST_VALUES: usize = 16;

    fn unbound(&self) -> impl Iterator<Item = u32> + Clone {
        (0..).zip(&self.is_bound).filter(|(_, is_bound)| !**is_bound).map(|(slot, _)| slot)
    }

    /// Adds the step that probably has the fewest outcomes, unless all variables are bound.
    fn add_binding_step(&mut self) -> bool {
        let is_bound = &self.is_bound;
        let solved = self.conditions.iter().find_map(|condition| {
            let mut open = condition.slots.iter().filter(|&&slot| !is_bound[slot as usize]);
            let few = |values: &Vec<&Value>| values.len() <= Self::MOST_VALUES;
            open.find_map(|&x| {
                Some((x, allowed_values(&condition.value, x, is_bound).filter(few)?))
            })
        });
        let matching = self.open.iter().copied().filter(|&x| self.patterns[x].can_bind(is_bound));
        let matching = matching.rev().max_by_key(|&x| self.patterns[x].known_components(is_bound));
        let (slot, step) = match (solved, matching) {
            (Some((slot, values)), _) => (slot, Step::Solve { slot, values }),
            (None, Some(pattern)) => {
                self.add_match(pattern, true);
                return true;
            }
            (None, None) => match self.unbound().min_by_key(|&slot| self.distance_to_test(slot)) {
                Some(slot) => (slot, Step::Enumerate(slot)),
                None => return false,
            },
        };
        self.is_bound[slot as usize] = true;
        self.steps.push(step);
        self.add_tests(&[slot]);
        true
    }

    /// The fewest variables that a condition on this one still waits for.
    fn distance_to_test(&self, slot: u32) -> usize {
        let waiting = |condition: &Condition| {
            condition.slots.iter().filter(|&&slot| !self.is_bound[slot as usize]).count()
        };
        let own = self.conditions.iter().filter(|condition| condition.slots.contains(&slot));
        own.map(waiting).min().unwrap_or(usize::MAX)
    }

    fn add_match(&mut self, number: usize, has_key: bool) {
        let (pattern, mut slots) = (&self.patterns[number], Vec::new());
        let mut step = Match { pattern: number, ..Match::default() };
        let mut rest = Vec::from_iter(0..pattern.token.len());
        step.key.extend(rest.extract_if(.., |x| has_key && pattern.is_known(*x, &self.is_bound)));
        step.binding.extend(rest.extract_if(.., |x| {
            let slot = pattern.inverses[*x].as_ref().map(|inverse| inverse.slot);
            let is_new = |&slot: &u32| !std::mem::replace(&mut self.is_bound[slot as usize], true);
            slot.filter(is_new).inspect(|&slot| slots.push(slot)).is_some()
        }));
        step.compared.extend(rest.extract_if(.., |x| pattern.is_known(*x, &self.is_bound)));
        self.open.retain(|&open| open != number || !rest.is_empty());
        self.steps.push(Step::Match(step));
        self.add_tests(&slots);
    }

    /// Adds the tests that may fail now that these slots are bound.
    fn add_tests(&mut self, slots: &[u32]) {
        for Condition { value, slots: read, is_static } in self.conditions {
            let is_complete = read.iter().all(|&slot| self.is_bound[slot as usize]);
            let may_fail_early = matches!(value, Expr::Binary(Binary::And | Binary::Or, _));
            if slots.iter().any(|slot| read.contains(slot)) && (is_complete || may_fail_early) {
                self.steps.push(Step::Test { value, is_final: is_complete && *is_static });
            }
        }
        let is_complete = |x: &mut usize| {
            self.patterns[*x].known_components(&self.is_bound) == self.patterns[*x].token.len()
        };
        self.steps.extend(self.open.extract_if(.., is_complete).map(Step::Check));
    }
}
