//! Single tokens on their way through sets of places, and the sojourn times of those that leave.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;

use super::queue::Queue;
use crate::kernel::fault::Cause;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, float};
use crate::plan::routes::{Hop, Route, TokenArc};
use crate::plan::stream::Draw;

/// The entries of the tokens that a firing has taken from one set or more, set after set.
pub(crate) type Entries = SmallVec<[LongTick; 2]>;

/// The sojourns that have ended in one set.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sojourns {
    pub count: u64,
    pub ticks: u128,
    /// Each [limit](crate::plan::routes::Routes::limits), with those that have reached it.
    pub longer: Vec<(LongTick, u64)>,
    /// The ticks of each, if their distribution is wanted. The study empties this as it goes.
    pub lengths: Option<Vec<f64>>,
}

/// Which tokens a firing takes from each place.
#[derive(Clone, Copy)]
pub(crate) enum Pick {
    Oldest,
    /// It stands for this many exponential timers, of which any may be the one that ran out.
    AnyOf(u64, Draw),
    /// Those that the timer of this number was started for.
    Timer(u32),
}

/// What a firing has settled.
#[derive(Clone, Copy)]
pub(crate) struct Firing<'a> {
    pub transition: u32,
    pub branch: u32,
    pub counts: &'a [u32],
}

/// The tokens of one place for which a transition has no timer.
#[derive(Debug, Clone, Default)]
struct Untimed {
    /// All from this serial number on, and some before whose timers were dropped.
    from: u64,
    earlier: BinaryHeap<Reverse<u64>>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tokens {
    queues: Vec<Queue>,
    /// By set.
    pub sojourns: Vec<Sojourns>,
    /// By queue, each with its transition.
    untimed: Vec<Vec<(u32, Untimed)>>,
    /// By the number of a timer: the serial numbers of its tokens, arc after arc.
    timed: Vec<SmallVec<[u64; 2]>>,
}

/// Each token that a timer is started for, as its queue. An arc whose count varies has none.
fn timed_queues(plan: &Plan, transition: u32) -> impl Iterator<Item = u32> {
    let inputs = plan.routes.of(transition).iter().flat_map(|route| &route.inputs);
    inputs.flat_map(|arc| std::iter::repeat_n(arc.queue, arc.count as usize))
}

#[inline(always)]
fn untimed_of(all: &mut Vec<(u32, Untimed)>, transition: u32) -> &mut Untimed {
    let position = all.iter().position(|(other, _)| *other == transition).unwrap_or_else(|| {
        all.push((transition, Untimed::default()));
        all.len() - 1
    });
    &mut all[position].1
}

impl Tokens {
    pub fn new(plan: &Plan) -> Self {
        let sojourns = plan.probes.sets.iter().zip(0..).map(|(set, number)| Sojourns {
            longer: plan.routes.limits[number].iter().map(|&limit| (limit, 0)).collect(),
            lengths: (set.has_quantile || plan.is_illustrated).then(Vec::new),
            ..Sojourns::default()
        });
        let queues = vec![Queue::default(); plan.routes.queues.len()];
        let mut tokens = Self {
            untimed: vec![Vec::new(); queues.len()],
            queues,
            sojourns: sojourns.collect(),
            ..Self::default()
        };
        tokens.restart(plan);
        tokens
    }

    #[inline]
    pub fn restart(&mut self, plan: &Plan) {
        for (queue, &place) in self.queues.iter_mut().zip(&plan.routes.queues) {
            queue.clear();
            (0..plan.model.tokens[place as usize]).for_each(|_| _ = queue.push(0, None));
        }
        for set in &mut self.sojourns {
            (set.count, set.ticks) = (0, 0);
            set.longer.iter_mut().for_each(|(_, longer)| *longer = 0);
            set.lengths.iter_mut().for_each(Vec::clear);
        }
        self.untimed.iter_mut().for_each(Vec::clear);
    }

    /// Gives a new timer the oldest tokens for which its transition has none.
    pub fn start_timer(&mut self, plan: &Plan, transition: u32, timer: u32) {
        if self.timed.len() <= timer as usize {
            self.timed.resize(timer as usize + 1, SmallVec::new());
        }
        let own = &mut self.timed[timer as usize];
        own.clear();
        timed_queues(plan, transition).for_each(|queue| {
            let untimed = untimed_of(&mut self.untimed[queue as usize], transition);
            let queue = &self.queues[queue as usize];
            let mut earlier = std::iter::from_fn(|| Some(untimed.earlier.pop()?.0));
            let serial = earlier.find(|&serial| queue.has(serial)).or_else(|| {
                queue.first_from(untimed.from).inspect(|serial| untimed.from = serial + 1)
            });
            own.push(serial.unwrap_or(0));
        });
    }

    pub fn drop_timer(&mut self, plan: &Plan, transition: u32, timer: u32) {
        for (queue, &serial) in timed_queues(plan, transition).zip(&self.timed[timer as usize]) {
            if self.queues[queue as usize].has(serial) {
                untimed_of(&mut self.untimed[queue as usize], transition)
                    .earlier
                    .push(Reverse(serial));
            }
        }
    }

    /// Takes the token of a hop, and returns its entry. `position` is that among a timer's tokens.
    #[inline(always)]
    pub fn take_one(&mut self, queue: u32, pick: &mut Pick, position: usize) -> LongTick {
        let queue = &mut self.queues[queue as usize];
        match pick {
            Pick::AnyOf(timers @ 2.., draw) => queue.take_any(*timers as usize, draw),
            Pick::Timer(timer) => queue.take(self.timed[*timer as usize][position]),
            _ => queue.take_oldest(),
        }
    }

    /// Ends a hop. Returns `false` if the queue is too long.
    #[inline(always)]
    pub fn give_one(
        &mut self,
        hop: Hop,
        entry: LongTick,
        now: LongTick,
        round: Option<(Tick, u64)>,
    ) -> bool {
        match hop {
            Hop { to: Some(queue), .. } => return self.queues[queue as usize].push(entry, round),
            Hop { from: Some(_), set, .. } => self.sojourns[set as usize].add(now - entry),
            _ => {}
        }
        true
    }

    /// Takes and deposits in one step.
    pub fn pass(
        &mut self,
        plan: &Plan,
        firing: Firing<'_>,
        pick: Pick,
        now: LongTick,
    ) -> Result<(), Cause> {
        let mut entries = Entries::new();
        self.take(plan, firing, pick, &mut entries);
        self.give(plan, firing, &entries, now, None)
    }

    /// Takes the tokens of a firing out of their places.
    #[inline(always)]
    pub fn take(&mut self, plan: &Plan, firing: Firing<'_>, mut pick: Pick, entries: &mut Entries) {
        let mut timed = 0;
        for route in plan.routes.of(firing.transition) {
            let first = entries.len();
            for arc in &route.inputs {
                let (queue, count) =
                    (&mut self.queues[arc.queue as usize], arc.tokens(firing.counts));
                for taken in 0..count as usize {
                    entries.push(match pick {
                        Pick::AnyOf(timers, ref mut draw) if timers > 1 => {
                            queue.take_any(timers as usize * count as usize - taken, draw)
                        }
                        Pick::Timer(timer) if arc.varying.is_none() => {
                            timed += 1;
                            queue.take(self.timed[timer as usize][timed - 1])
                        }
                        _ => queue.take_oldest(),
                    });
                }
            }
            if entries.len() > first + 1 {
                entries[first..].sort_unstable();
            }
        }
    }

    /// Passes the entries that a firing has taken on to the tokens that it deposits, or ends their
    /// sojourns. `round` is that of a firing under `hold`.
    #[inline(always)]
    pub fn give(
        &mut self,
        plan: &Plan,
        firing: Firing<'_>,
        mut entries: &[LongTick],
        now: LongTick,
        round: Option<(Tick, u64)>,
    ) -> Result<(), Cause> {
        for Route { set, inputs, outputs, branches, .. } in plan.routes.of(firing.transition) {
            let taken = inputs.iter().map(|arc| arc.tokens(firing.counts) as usize).sum();
            let own = entries.split_off(..taken).unwrap_or_default();
            let (oldest, mut given) = (own.first().copied().unwrap_or(now), 0);
            let mut deposit = |arc: &TokenArc| {
                let (queue, count) =
                    (&mut self.queues[arc.queue as usize], arc.tokens(firing.counts));
                for _ in 0..count {
                    if !queue.push(own.get(given).copied().unwrap_or(oldest), round) {
                        return Err(Cause::TooManyToFollow(plan.routes.queues[arc.queue as usize]));
                    }
                    given += 1;
                }
                Ok(())
            };
            outputs.iter().try_for_each(&mut deposit)?;
            if let Some(Some(arc)) = branches.get(firing.branch as usize) {
                deposit(arc)?;
            }
            if given == 0 {
                own.iter().for_each(|entry| self.sojourns[*set as usize].add(now - entry));
            }
        }
        Ok(())
    }
}

impl Sojourns {
    #[inline(always)]
    fn add(&mut self, ticks: LongTick) {
        (self.count, self.ticks) = (self.count + 1, self.ticks.saturating_add(ticks));
        for (limit, longer) in &mut self.longer {
            *longer += u64::from(ticks >= *limit);
        }
        if let Some(lengths) = &mut self.lengths {
            lengths.push(float(ticks));
        }
    }
}
