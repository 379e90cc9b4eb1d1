//! Finding the bindings that might fire, and the colours that each place might hold.
//!
//! A colour is *markable* in a place if the place has it at the start, or if a binding deposits it
//! there whose own tokens are markable. Counts, inhibitor arcs and whatever reads the marking are
//! ignored, so no binding that can fire is missed. Each new colour is matched with the patterns of
//! its place, until none comes any more. Each condition of a guard is tested as soon as its
//! variables have colours: `join_order` puts a `Step::Test` there.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashMap, HashSet, HashTable};

use super::budget::{Budget, check_size};
use super::declarations::{Declarations, MAX_COMPONENTS};
use super::join_order::{Match, Pattern, Step, plan};
use super::lowering::Lowering;
use super::multiset::{AnyMarking, Evaluator, Tokens, Undefined, colour_of, evaluate};
use super::transition::CompiledTransition;
use crate::net::error::Problem;
use crate::net::expr::holds;

/// A transition's further patterns do not narrow the search. They are checked at the end.
const MOST_PATTERNS: usize = 16;

/// The bindings of one transition, each as the position of the colour in each slot.
#[derive(Default)]
pub(super) struct Bindings {
    positions: Vec<u32>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Bindings {
    /// Returns whether it is new.
    fn insert(&mut self, binding: &[u32]) -> bool {
        let Self { positions, numbers, hasher } = self;
        let nth = |&number: &u32| &positions[number as usize * binding.len()..][..binding.len()];
        let next = numbers.len() as u32;
        let rehash = |number: &u32| hasher.hash_one(nth(number));
        match numbers.entry(hasher.hash_one(binding), |number| nth(number) == binding, rehash) {
            Entry::Occupied(_) => return false,
            Entry::Vacant(entry) => entry.insert(next),
        };
        positions.extend(binding);
        true
    }

    /// In lexicographic order, for a transition that has variables.
    pub fn sorted(&self, variables: usize) -> Vec<&[u32]> {
        let mut bindings = Vec::from_iter(self.positions.chunks(variables));
        bindings.sort_unstable();
        bindings
    }
}

/// What the search has found.
pub(super) struct Found {
    /// For each place.
    pub markable: Vec<HashSet<u64>>,
    /// For each transition.
    pub bindings: Vec<Bindings>,
    /// The markable colours that no pattern has been matched with, each after its place.
    unmatched: VecDeque<(u32, u64)>,
    colour_count: usize,
    binding_count: usize,
}

impl Found {
    fn mark(&mut self, place: u32, tokens: &[Tokens]) -> Result<(), Problem> {
        for Tokens { colour, count } in tokens {
            if count.constant() != Some(0.0) && self.markable[place as usize].insert(*colour) {
                self.unmatched.push_back((place, *colour));
                self.colour_count += 1;
            }
        }
        check_size(self.colour_count as f64, "places")
    }
}

/// The matched colours of a place, grouped by some of their components.
struct Index {
    key: Vec<usize>,
    colours: HashMap<u64, Vec<u64>>,
}

/// How the bindings of one transition are searched.
struct Join<'a> {
    transition: &'a CompiledTransition<'a>,
    patterns: Vec<Pattern<'a>>,
    /// For a search among all colours so far, and for one that starts at each pattern.
    full: Vec<Step<'a>>,
    triggered: Vec<Vec<Step<'a>>>,
    /// The tokens without variables that it needs and that are not markable yet.
    missing: usize,
}

struct Search<'a> {
    declarations: &'a Declarations,
    budget: &'a Budget,
    joins: Vec<Join<'a>>,
    /// For each place, its indices, and the transitions and numbers of its patterns.
    indices: Vec<Vec<Index>>,
    patterns: Vec<Vec<(usize, usize)>>,
    /// By place and colour, the transitions that miss it.
    waiting: HashMap<(u32, u64), Vec<usize>>,
}

/// `initial` has the tokens of each place.
pub(super) fn search(
    transitions: &[CompiledTransition<'_>],
    initial: &[Vec<Tokens>],
    declarations: &Declarations,
    budget: &Budget,
) -> Result<Found, Problem> {
    let mut found = Found {
        markable: initial.iter().map(|_| HashSet::new()).collect(),
        bindings: transitions.iter().map(|_| Bindings::default()).collect(),
        unmatched: VecDeque::new(),
        colour_count: 0,
        binding_count: 0,
    };
    let mut search = Search {
        declarations,
        budget,
        joins: Vec::new(),
        indices: initial.iter().map(|_| Vec::new()).collect(),
        patterns: vec![Vec::new(); initial.len()],
        waiting: HashMap::new(),
    };
    for transition in transitions {
        search.add(transition).map_err(|problem| transition.blame(problem))?;
    }
    (0..).zip(initial).try_for_each(|(place, tokens)| found.mark(place, tokens))?;
    // One search among all initial colours is quicker than one from each of them.
    while let Some((place, colour)) = found.unmatched.pop_front() {
        search.admit(place, colour);
    }
    for number in (0..transitions.len()).filter(|&number| search.joins[number].missing == 0) {
        search.run(number, &search.joins[number].full, None, &mut found)?;
    }
    while let Some((place, colour)) = found.unmatched.pop_front() {
        for number in search.admit(place, colour) {
            search.run(number, &search.joins[number].full, None, &mut found)?;
        }
        for &(number, pattern) in &search.patterns[place as usize] {
            let join = &search.joins[number];
            if join.missing == 0 {
                search.run(number, &join.triggered[pattern], Some(colour), &mut found)?;
            }
        }
    }
    Ok(found)
}

impl<'a> Search<'a> {
    fn add(&mut self, transition: &'a CompiledTransition<'a>) -> Result<(), Problem> {
        let (number, mut patterns, mut missing) = (self.joins.len(), Vec::new(), 0);
        let arcs = transition.source.arcs.iter().zip(&transition.multisets);
        for (arc, multiset) in arcs.filter(|(arc, _)| arc.role.needs_tokens()) {
            let mut tokens = Vec::new();
            multiset.certain_tokens(&mut tokens);
            for token in tokens {
                let pattern =
                    Pattern::new(arc.place, token, transition, self.declarations, self.budget)?;
                if !pattern.has_variables() {
                    missing += 1;
                    if let Some(colour) = colour_of(token, &[], self.declarations, self.budget) {
                        self.waiting.entry((arc.place, colour)).or_default().push(number);
                    }
                } else if patterns.len() < MOST_PATTERNS {
                    self.patterns[arc.place as usize].push((number, patterns.len()));
                    patterns.push(pattern);
                }
            }
        }
        let planning = (transition.conditions.len() * transition.variables.len().pow(2)) as u64;
        self.budget.spend(planning * (1 + patterns.len() as u64))?;
        let full = plan(transition, &patterns, None);
        let triggered =
            Vec::from_iter((0..patterns.len()).map(|x| plan(transition, &patterns, Some(x))));
        for step in full.iter().chain(triggered.iter().flat_map(|steps| &steps[1..])) {
            let Step::Match(Match { pattern, key, .. }) = step else { continue };
            let indices = &mut self.indices[patterns[*pattern].place as usize];
            if !indices.iter().any(|index| index.key == *key) {
                indices.push(Index { key: key.clone(), colours: HashMap::new() });
            }
        }
        self.joins.push(Join { transition, patterns, full, triggered, missing });
        Ok(())
    }

    fn positions(&self, place: u32, colour: u64) -> [u32; MAX_COMPONENTS] {
        let mut positions = [0; MAX_COMPONENTS];
        let domain = &self.declarations.place_domains[place as usize];
        self.declarations.components(domain, colour).for_each(|(x, own)| positions[x] = own);
        positions
    }

    /// Lets patterns match a colour. Returns the transitions that missed nothing else.
    fn admit(&mut self, place: u32, colour: u64) -> Vec<usize> {
        let positions = self.positions(place, colour);
        let domain = &self.declarations.place_domains[place as usize];
        for index in &mut self.indices[place as usize] {
            let key = index.key.iter().fold(0, |key, &x| {
                key * self.declarations.class(domain[x]).size() + u64::from(positions[x])
            });
            self.budget.count(Budget::LOOKUP);
            index.colours.entry(key).or_default().push(colour);
        }
        let mut ready = self.waiting.remove(&(place, colour)).unwrap_or_default();
        ready.retain(|&number| {
            self.joins[number].missing -= 1;
            self.joins[number].missing == 0
        });
        ready
    }

    fn run(
        &self,
        number: usize,
        steps: &[Step<'_>],
        trigger: Option<u64>,
        found: &mut Found,
    ) -> Result<(), Problem> {
        let join = &self.joins[number];
        let mut walk = Walk {
            search: self,
            join,
            number,
            found,
            slots: Lowering::empty_slots(&join.transition.variables),
            positions: vec![0; join.transition.variables.len()],
            deposits: Vec::new(),
        };
        let walked = match (trigger, steps) {
            (Some(colour), [Step::Match(step), rest @ ..]) => walk.try_colour(step, colour, rest),
            _ => walk.follow(steps),
        };
        walked.and(self.budget.spend(Budget::LOOKUP)).map_err(|x| join.transition.blame(x))
    }
}

/// One depth-first search through the steps of a plan.
struct Walk<'a, 's> {
    search: &'s Search<'a>,
    join: &'s Join<'a>,
    number: usize,
    found: &'s mut Found,
    /// The value and the position of each variable's colour.
    slots: Vec<f64>,
    positions: Vec<u32>,
    deposits: Vec<Tokens>,
}

impl Walk<'_, '_> {
    fn bind(&mut self, slot: u32, position: u32) {
        let class = self.search.declarations.class(self.join.transition.classes[slot as usize]);
        (self.slots[slot as usize], self.positions[slot as usize]) =
            (class.value(position), position);
    }

    /// The position of a component of a pattern, whose variables have colours.
    fn position(&self, pattern: &Pattern<'_>, component: usize) -> Option<u32> {
        let Search { declarations, budget, .. } = self.search;
        let component = &pattern.token[component];
        declarations.class(component.class).position(evaluate(
            &component.value,
            &self.slots,
            budget,
        ))
    }

    fn follow(&mut self, mut steps: &[Step<'_>]) -> Result<(), Problem> {
        let (search, join) = (self.search, self.join);
        let Search { declarations, budget, .. } = search;
        budget.spend(1)?;
        while let Some((step, rest)) = steps.split_first() {
            let passes = match *step {
                Step::Test { value, is_final } => match evaluate(value, &self.slots, budget) {
                    value if is_final => holds(value),
                    value => value != 0.0,
                },
                Step::Check(pattern) => {
                    let Pattern { place, token, .. } = join.patterns[pattern];
                    budget.count(Budget::LOOKUP);
                    colour_of(token, &self.slots, declarations, budget)
                        .is_some_and(|x| self.found.markable[place as usize].contains(&x))
                }
                Step::Match(ref step) => return self.try_colours(step, rest),
                Step::Solve { slot, ref values } => {
                    let class = declarations.class(join.transition.classes[slot as usize]);
                    let allowed = values.iter().map(|x| evaluate(x, &self.slots, budget));
                    let allowed = Vec::from_iter(allowed.filter_map(|x| class.position(x)));
                    return self.try_positions(slot, allowed.into_iter(), rest);
                }
                Step::Enumerate(slot) => {
                    self.check_free_product(steps)?;
                    let class = declarations.class(join.transition.classes[slot as usize]);
                    return self.try_positions(slot, 0..class.size() as u32, rest);
                }
            };
            if !passes {
                return Ok(());
            }
            steps = rest;
        }
        self.add_binding()
    }

    /// If nothing narrows the remaining variables, the number of bindings is known at once.
    fn check_free_product(&self, steps: &[Step<'_>]) -> Result<(), Problem> {
        let size = |step: &Step<'_>| match *step {
            Step::Enumerate(slot) => {
                let class = self.join.transition.classes[slot as usize];
                Some(self.search.declarations.class(class).size() as f64)
            }
            _ => None,
        };
        check_size(steps.iter().map(size).product::<Option<f64>>().unwrap_or(0.0), "transitions")
    }

    fn try_positions(
        &mut self,
        slot: u32,
        mut positions: impl Iterator<Item = u32>,
        rest: &[Step<'_>],
    ) -> Result<(), Problem> {
        positions.try_for_each(|position| {
            self.bind(slot, position);
            self.follow(rest)
        })?;
        self.slots[slot as usize] = f64::NAN;
        Ok(())
    }

    fn try_colours(&mut self, step: &Match, rest: &[Step<'_>]) -> Result<(), Problem> {
        let (search, pattern) = (self.search, &self.join.patterns[step.pattern]);
        let key = step.key.iter().try_fold(0, |key, &component| {
            let size = search.declarations.class(pattern.token[component].class).size();
            Some(key * size + u64::from(self.position(pattern, component)?))
        });
        let index = search.indices[pattern.place as usize].iter().find(|x| x.key == step.key);
        search.budget.count(Budget::LOOKUP);
        let colours = index.zip(key).and_then(|(index, key)| index.colours.get(&key));
        colours.into_iter().flatten().try_for_each(|&colour| self.try_colour(step, colour, rest))
    }

    fn try_colour(&mut self, step: &Match, colour: u64, rest: &[Step<'_>]) -> Result<(), Problem> {
        let pattern = &self.join.patterns[step.pattern];
        self.search.budget.spend(4 * pattern.token.len() as u64)?;
        let positions = self.search.positions(pattern.place, colour);
        let inverses =
            || step.binding.iter().flat_map(|&x| Some((x, pattern.inverses[x].as_ref()?)));
        let is_bound = inverses().all(|(component, inverse)| {
            let own = positions[component];
            let position = inverse.positions.as_ref().map_or(Some(own), |all| all[own as usize]);
            position.inspect(|&position| self.bind(inverse.slot, position)).is_some()
        });
        if is_bound
            && step.compared.iter().all(|&x| self.position(pattern, x) == Some(positions[x]))
        {
            self.follow(rest)?;
        }
        inverses().for_each(|(_, inverse)| self.slots[inverse.slot as usize] = f64::NAN);
        Ok(())
    }

    /// Records the binding, and marks what it deposits.
    fn add_binding(&mut self) -> Result<(), Problem> {
        let Search { declarations, budget, .. } = self.search;
        budget.count(Budget::LOOKUP);
        if !self.found.bindings[self.number].insert(&self.positions) {
            return Ok(());
        }
        self.found.binding_count += 1;
        check_size(self.found.binding_count as f64, "transitions")?;
        let transition = self.join.transition;
        let mut evaluator =
            Evaluator { declarations, budget, marking: &AnyMarking, slots: &mut self.slots };
        let arcs = transition.source.arcs.iter().zip(&transition.multisets);
        for (arc, multiset) in arcs.filter(|(arc, _)| arc.role.deposits()) {
            match evaluator.tokens(multiset, &mut self.deposits) {
                Ok(()) => self.found.mark(arc.place, &self.deposits)?,
                Err(Undefined::OutsideClass) => break,
                Err(Undefined::Problem(problem)) => return Err(problem.or_at(arc.at)),
            }
            budget.spend(Budget::LOOKUP * self.deposits.len() as u64)?;
        }
        Ok(())
    }
}
