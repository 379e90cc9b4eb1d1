//! What can be known of a transition's future Deposits before the run.

use super::Plan;
use super::clock::Tick;
use super::conflict_sets::ConflictSets;
use super::sampler::Sampler;
use crate::analysis::concurrency::most_under_way;
use crate::net::Firing;
use crate::net::model::Arc;

/// With up to this many firings under way, the next delays are worth drawing ahead.
pub(crate) const DRAWN_AHEAD: u32 = 4;
/// With at most this many tokens for each event, no run is long enough to overflow a place.
const HARMLESS_TOKENS: u64 = 1 << 16;

impl Plan {
    /// Whether nothing depends on a place's tokens. Its figures follow from its producers' accounts.
    pub fn is_unheard(&self, place: u32) -> bool {
        self.graph.consumers[place].is_empty() && !self.is_observed(place)
    }

    /// Whether the tokens of an arc have to reach its place, to be used or to be checked for overflow.
    pub fn must_deliver(&self, transition: u32, arc: Arc) -> bool {
        let at_once = || match (self.model.firing, self.sampler(transition)) {
            (Firing::Hold, None | Some(Sampler::Constant(_))) => {
                most_under_way(&self.model, &self.graph, transition)
            }
            _ => 1,
        };
        !self.is_unheard(arc.place)
            || !self.model.varying[transition].is_empty()
            || u64::from(arc.count) * u64::from(at_once()) > HARMLESS_TOKENS
    }

    /// A bound on a transition's firings under way or timers. In a large net the search for one
    /// would slow the start, so there it is just the servers.
    pub fn most_at_once(&self, t: u32) -> u32 {
        const MOST_SEARCHED_TRANSITIONS: usize = 20_000;
        match self.model.transitions.len() {
            ..=MOST_SEARCHED_TRANSITIONS => most_under_way(&self.model, &self.graph, t),
            _ => self.model.transition(t).servers,
        }
    }

    /// The most firings of a transition that can be under way, if each delay that it draws is used
    /// whole and does not depend on when it is drawn.
    pub fn foreseeable_servers(&self, t: u32) -> Option<u32> {
        let (model, transition) = (&self.model, self.model.transition(t));
        model.timing(t).fixed().filter(|delay| !delay.reads_clock())?;
        match model.firing {
            Firing::Hold => Some(most_under_way(model, &self.graph, t)),
            Firing::Race => (transition.servers == 1
                && transition.race.is_none()
                && transition.guard.is_none()
                && model.depends_on(t).all(|place| self.is_private(place)))
            .then_some(1),
        }
    }

    /// In a `race` net: whether a Deposit has the same effect at any point of its instant. It cannot
    /// decide who fires then, and at most starts a timer whose length is settled.
    pub fn is_patient(&self, place: u32) -> bool {
        let all =
            || self.model.place_numbers().map(|place| self.find_whether_patient(place)).collect();
        self.patient.get_or_init(all)[place as usize]
    }

    fn find_whether_patient(&self, place: u32) -> bool {
        let is_constant = |t: u32| {
            let transition = self.model.transition(t);
            transition.servers == 1
                && transition.race.is_none()
                && matches!(self.sampler(t), Some(Sampler::Constant(_)))
        };
        self.is_private(place)
            && self.graph.consumers[place].iter().all(|arc| {
                is_constant(arc.transition) || self.foreseeable_servers(arc.transition).is_some()
            })
    }

    /// Whether a transition's timers last as long as they are drawn, so that the distribution's
    /// minimum holds for them. One that is resumed, sped up or given its time can be shorter.
    pub fn keeps_minimum(&self, t: u32) -> bool {
        let transition = self.model.transition(t);
        self.model.firing == Firing::Hold
            || (transition.race.is_none()
                && (transition.servers == 1 || !self.model.timing(t).is_exponential()))
    }

    /// The typical delay of a transition at time 0, or 0 if it has none.
    pub fn typical_delay(&self, transition: u32) -> Tick {
        self.clock.delay(self.typical_length(transition))
    }
}

/// Guesses at how far ahead Deposits can be foreseen, in shortest typical delays of the net.
pub(crate) struct Lookahead<'a> {
    plan: &'a Plan,
    sets: &'a ConflictSets,
    /// By transition. In a `race` net by conflict set, where any timed firing can cause a Deposit.
    lengths: Vec<f32>,
    /// In a `race` net: whether a set's firings often share their instant with others.
    tied: Vec<bool>,
}

impl<'a> Lookahead<'a> {
    pub fn new(plan: &'a Plan, sets: &'a ConflictSets) -> Self {
        let model = &plan.model;
        // The transitions of a family follow each other and share a timing, so these seldom change.
        let mut last_timing = u32::MAX;
        let mut least_delay = 0;
        let mut has_exact_values = false;
        let count = if model.firing == Firing::Race { sets.sizes.len() } else { 0 };
        let (mut lengths, mut tied) = (vec![f32::INFINITY; count], vec![false; count]);
        for t in model.transition_numbers() {
            if last_timing != model.transition(t).timing {
                last_timing = model.transition(t).timing;
                least_delay = plan.sampler(t).map_or(0, |x| x.minimum(0.0));
                has_exact_values =
                    model.timing(t).fixed().is_some_and(|x| !x.exact_values().is_empty());
            }
            let minimum = if plan.keeps_minimum(t) { least_delay } else { 0 };
            let drawn = plan.typical_delay(t) / 4;
            let foreseen =
                minimum < drawn && plan.foreseeable_servers(t).is_some_and(|x| x <= DRAWN_AHEAD);
            let length =
                (plan.clock.time(if foreseen { drawn } else { minimum }) / plan.shortest) as f32;
            let set = sets.of_transition[t as usize] as usize;
            match model.firing {
                Firing::Hold => lengths.push(length),
                Firing::Race if model.timing(t).is_immediate() => {}
                Firing::Race => {
                    lengths[set] = lengths[set].min(length);
                    tied[set] |= has_exact_values;
                }
            }
        }
        Self { plan, sets, lengths, tied }
    }

    /// For an arc from a transition to a place.
    pub fn of(&self, transition: u32, place: u32) -> f64 {
        let set = self.sets.of_transition[transition as usize] as usize;
        match self.plan.model.firing {
            Firing::Hold => self.lengths[transition as usize].into(),
            // The blocks would have to take turns within an instant.
            Firing::Race if self.tied[set] && !self.plan.is_patient(place) => 0.0,
            Firing::Race => self.lengths[set].into(),
        }
    }
}
