//! Why a run cannot go on.

use super::stamp::Stamp;
use crate::analysis::loops::loop_behind;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, short};

/// The most firings of one transition that may be under way at once.
pub(crate) const MAX_UNDER_WAY: u64 = 100_000_000;
/// The most tokens in one place that can be followed. Each takes 32 bytes.
pub(crate) const MOST_FOLLOWED: usize = 30_000_000;

#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Fault {
    pub time: LongTick,
    pub cause: Cause,
}

#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Cause {
    /// The transition is part of a loop that takes no time, or is fed by one.
    TimelessLoop(u32),
    TooManyTokens(u32),
    TooManyFirings(u32),
    /// A guard, weight or delay has no proper value in the marking at hand.
    BadValue(u32, String),
    /// A delay that reads the marking is usually this long, which is too few ticks.
    ClockTooCoarse(u32, f64),
    /// The place's draws and those of others have not agreed after very many trials.
    EndlessTrials(u32),
    TooManyMaximalSets(Vec<u32>),
    /// The engine or its device cannot go on, though another engine might.
    Engine(String),
    /// The place has too many tokens for `sojourn`.
    TooManyToFollow(u32),
}

impl Fault {
    /// The end of its instant, on a clock that is not long.
    pub fn stamp(&self) -> Stamp {
        Stamp::end_of(short(self.time))
    }

    pub fn describe(&self, plan: &Plan) -> String {
        let model = &plan.model;
        let transition = |&number: &u32| model.transition_names.get(number);
        let cause = match &self.cause {
            Cause::TimelessLoop(culprit) => {
                let members = loop_behind(model, &plan.graph, &plan.may_loop, *culprit);
                let names = listing(members.iter().map(transition));
                format!(
                    "a loop of firings takes no time and does not end: {names}; give one a delay"
                )
            }
            Cause::TooManyTokens(place) => {
                format!(
                    "place `{}` has more than {} tokens",
                    model.place_names.get(*place),
                    u64::MAX
                )
            }
            Cause::TooManyFirings(t) => format!(
                "transition `{}` has more than {MAX_UNDER_WAY} firings under way; limit its `servers`",
                transition(t)
            ),
            Cause::TooManyToFollow(place) => format!(
                "`sojourn` can follow {MOST_FOLLOWED} tokens in a place, and `{}` has more",
                model.place_names.get(*place)
            ),
            Cause::Engine(cause) => cause.clone(),
            Cause::BadValue(t, cause) => format!("transition `{}`: {cause}", transition(t)),
            Cause::ClockTooCoarse(t, length) => format!(
                "transition `{}`: a delay of about {length:e} is too short for a run this long",
                transition(t)
            ),
            Cause::EndlessTrials(place) => format!(
                "the trials at place `{}` do not agree with those of other places; \
                 even out the arc weights, or use the `weighted` policy",
                model.place_names.get(*place)
            ),
            Cause::TooManyMaximalSets(members) => format!(
                "the conflict among {} has too many maximal sets to list; use the `weighted` policy",
                listing(members.iter().map(transition))
            ),
        };
        format!("at time {}: {cause}", plan.clock.time(self.time))
    }
}

/// Detects an instant that never ends, by counting the firings in it that could be part of a loop.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LoopGuard {
    instant: Tick,
    firings: u64,
    limit: u64,
}

impl LoopGuard {
    /// Earlier rounds are not counted: any net may have a wide burst that soon ends.
    pub const FIRST_ROUND: u32 = 8;

    pub fn new(plan: &Plan) -> Self {
        let suspects = plan.may_loop.iter().filter(|&&may| may).count() as u64;
        Self { instant: 0, firings: 0, limit: 10_000_000 + 100 * suspects }
    }

    pub fn restart(&mut self) {
        (self.instant, self.firings) = (0, 0);
    }

    /// Counts firings of no delay that start in a round from [`Self::FIRST_ROUND`] on.
    pub fn count(
        &mut self,
        plan: &Plan,
        transition: u32,
        firings: u32,
        (now, round): (Tick, u32),
    ) -> Result<(), Cause> {
        if now != self.instant {
            (self.instant, self.firings) = (now, 0);
        }
        if plan.may_loop[transition as usize] {
            self.firings += u64::from(firings);
        }
        match self.firings > self.limit || round >= 1 << 31 {
            true => Err(Cause::TimelessLoop(transition)),
            false => Ok(()),
        }
    }
}
