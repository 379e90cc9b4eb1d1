//! Many short runs of a small net. The accounts of a batch are copied aside and then read figure by
//! figure, which costs far less than going over the figures for each run.

use std::ops::Range;
use std::sync::Arc;

use super::event_loop::Kernel;
use super::fault::Fault;
use super::ledger::{BusyTotals, Figures, PlaceTotals};
use super::state::accounts::{history, starts, timers};
use super::state::layout::Layout;
use super::state::words::{ALERT, ENDS, FIRINGS, NOW, STARTS, Word, Words};
use super::watch::WatchReading;
use crate::net::Firing;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, float};
use crate::plan::stream::Streams;

/// The most replications in a batch.
pub(crate) const BATCH: usize = 128;
/// A batch has about this many words, so that it stays in the cache.
const WORDS_OF_BATCH: usize = 1 << 12;
/// The most words of one replication at all its stops.
const MOST_WORDS: usize = 1 << 20;
/// Whether to go on is asked after this many firings.
const FIRINGS_PER_STEP: u64 = 1 << 16;
/// A copy has no use for the alert, so that word is 1 if the net is dead. The word `NOW` then has
/// the time of the last event.
const IS_DEAD: u32 = ALERT;

/// Takes the figures of replications.
pub(crate) trait BatchReader {
    fn read(&mut self, stop: usize, batch: impl ExactSizeIterator<Item: Figures> + Clone);
}

/// A time at which runs are read, and the copies of a batch's accounts at that time.
struct Stop {
    until: Tick,
    copies: Vec<Word>,
}

/// A kernel of either firing rule.
trait AnyKernel {
    /// Adds a copy of the accounts at each stop to those that are there. Returns whether it got to the end.
    fn run_and_copy(
        &mut self,
        streams: Streams,
        stops: &mut [Stop],
        may_go_on: &dyn Fn() -> bool,
    ) -> Result<bool, Fault>;
}

impl<K: Kernel> AnyKernel for K {
    fn run_and_copy(
        &mut self,
        streams: Streams,
        stops: &mut [Stop],
        may_go_on: &dyn Fn() -> bool,
    ) -> Result<bool, Fault> {
        self.restart(streams);
        let mut next_look = FIRINGS_PER_STEP;
        for Stop { until, copies } in stops {
            loop {
                let reached = self.advance(*until, FIRINGS_PER_STEP)?;
                let firings = self.firings();
                if firings >= next_look {
                    next_look = firings + FIRINGS_PER_STEP;
                    if !may_go_on() {
                        return Ok(false);
                    }
                }
                if reached == *until {
                    break;
                }
            }
            let (is_alive, last_event) = self.life();
            let (state, start) = (self.state(), copies.len());
            copies
                .extend_from_slice(&state.words[NOW as usize..state.layout.accounts_end as usize]);
            copies[start..].write(0, last_event);
            copies[start..].write(IS_DEAD - NOW, (!is_alive).into());
        }
        Ok(true)
    }
}

/// The flow at an address of a copy, and the tokens that each of its events moves.
#[derive(Debug, Clone, Copy)]
struct ArcFlow {
    flow: u32,
    count: u32,
}

#[derive(Debug, Clone, Copy)]
struct TransitionEntry {
    /// Its address in a copy.
    record: u32,
    has_one_server: bool,
}

/// Where the figures are in a copy of the accounts.
struct CopyLayout {
    layout: Arc<Layout>,
    /// By place.
    initial: Vec<u64>,
    arrivals: Rows<ArcFlow>,
    departures: Rows<ArcFlow>,
    transitions: Vec<TransitionEntry>,
    firing: Firing,
}

pub(crate) struct Replications {
    kernel: Box<dyn AnyKernel>,
    index: CopyLayout,
    /// The words of one copy.
    width: usize,
    stops: Vec<Stop>,
}

impl Replications {
    /// For runs that are read at these ticks, in ascending order. `written` is the plan before it
    /// was [simplified](Plan::simplified). `None` if the copies would be too large.
    pub fn new(kernel: impl Kernel + 'static, written: &Plan, stops: Vec<Tick>) -> Option<Self> {
        let layout = Arc::clone(&kernel.state().layout);
        let model = &written.model;
        let graph = &written.graph;
        let width = (layout.accounts_end - NOW) as usize;
        if width * stops.len() > MOST_WORDS {
            return None;
        }
        let arc_flow = |address: u32, count: u32| ArcFlow { flow: address - NOW, count };
        let (mut arrivals, mut departures) = (Rows::default(), Rows::default());
        for place in model.place_numbers() {
            arrivals.push(graph.producers[place].iter().map(|arc| match arc.account {
                Some(account) => {
                    arc_flow(layout.account(arc.transition, account as usize), arc.count)
                }
                None => arc_flow(layout.record(arc.transition) + ENDS, arc.count),
            }));
            let fixed = graph.consumers[place].iter().filter(|arc| arc.count > 0);
            let fixed = fixed.map(|arc| {
                arc_flow(layout.record(arc.transition) + starts(model.firing), arc.count)
            });
            let varying = graph.drains[place].iter().map(|&account| account as usize);
            departures
                .push(fixed.chain(varying.map(|x| arc_flow(layout.account(model.owner(x), x), 1))));
        }
        // The kernel's plan may have fewer servers than the written one.
        let transition = |t: u32| TransitionEntry {
            record: layout.record(t) - NOW,
            has_one_server: layout.plan.model.transition(t).servers == 1,
        };
        let initial = model.tokens.clone();
        let transitions = model.transition_numbers().map(transition).collect();
        let index =
            CopyLayout { initial, arrivals, departures, transitions, firing: model.firing, layout };
        let stops = stops.into_iter().map(|until| Stop { until, copies: Vec::new() }).collect();
        Some(Self { kernel: Box::new(kernel), index, width, stops })
    }

    /// Makes a batch of the first of these replications, and has it read. Returns `false` if it was
    /// told not to go on.
    pub fn replicate(
        &mut self,
        seed: u64,
        wanted: Range<u64>,
        may_go_on: &dyn Fn() -> bool,
        reader: &mut impl BatchReader,
    ) -> Result<bool, Fault> {
        let most = WORDS_OF_BATCH.div_ceil(self.width * self.stops.len()).clamp(8, BATCH);
        let most = most.min(MOST_WORDS / (self.width * self.stops.len()));
        self.stops.iter_mut().for_each(|stop| stop.copies.clear());
        let mut firings = 0;
        for replication in wanted.take(most) {
            if !self.kernel.run_and_copy(
                Streams::new(seed, replication),
                &mut self.stops,
                may_go_on,
            )? {
                return Ok(false);
            }
            let copies = &self.stops[self.stops.len() - 1].copies;
            firings += copies[copies.len() - self.width..].read(FIRINGS - NOW);
            if firings >= FIRINGS_PER_STEP {
                break;
            }
        }
        let index = &self.index;
        for (stop, &Stop { until: reached, ref copies }) in self.stops.iter().enumerate() {
            reader.read(
                stop,
                copies.chunks_exact(self.width).map(|words| AccountsCopy { index, words, reached }),
            );
        }
        Ok(true)
    }
}

/// One replication at one stop.
#[derive(Clone, Copy)]
struct AccountsCopy<'a> {
    index: &'a CopyLayout,
    words: &'a [Word],
    reached: Tick,
}

impl AccountsCopy<'_> {
    /// The tokens that some arcs have moved, and the integral of that number.
    #[inline(always)]
    fn moved(&self, flows: &[ArcFlow]) -> (u128, u128) {
        flows.iter().fold((0, 0), |(tokens, area), arc_flow| {
            let (flow, count) = (self.words.flow(arc_flow.flow), u128::from(arc_flow.count));
            (
                tokens + count * u128::from(flow.count),
                flow.area(self.reached).wrapping_mul(count).wrapping_add(area),
            )
        })
    }
}

impl Figures for AccountsCopy<'_> {
    #[inline(always)]
    fn place_totals(&self, _: &Plan, place: u32) -> PlaceTotals {
        let initial = u128::from(self.index.initial[place as usize]);
        let (arrivals, gained) = self.moved(&self.index.arrivals[place]);
        let (departures, lost) = self.moved(&self.index.departures[place]);
        // The parts may pass 2^128 where the whole does not, hence the wrapping.
        let area = (initial * u128::from(self.reached)).wrapping_add(gained).wrapping_sub(lost);
        let tokens = (initial + arrivals - departures).try_into().unwrap_or(u64::MAX);
        PlaceTotals { tokens, area: float(area), departures: float(departures) }
    }

    #[inline(always)]
    fn ends(&self, transition: u32) -> f64 {
        self.words.read(self.index.transitions[transition as usize].record + ENDS) as i64 as f64
    }

    #[inline(always)]
    fn busy_totals(&self, transition: u32) -> BusyTotals {
        let TransitionEntry { record, has_one_server } =
            self.index.transitions[transition as usize];
        let (under_way, area) = if self.index.firing == Firing::Hold {
            let [starts, ends] = [STARTS, ENDS].map(|flow| self.words.flow(record + flow));
            (starts.count - ends.count, starts.area(self.reached) - ends.area(self.reached))
        } else {
            let running = timers(self.words, record, has_one_server);
            (running.count, running.area(self.reached))
        };
        BusyTotals { under_way, area: float(area) }
    }

    #[inline(always)]
    fn watched(&self, watch: u32) -> WatchReading {
        history(self.words, self.index.layout.watches[watch as usize].address - NOW)
            .read(self.reached)
    }

    #[inline(always)]
    fn life(&self) -> (u64, Option<LongTick>) {
        let word = |address: u32| self.words.read(address - NOW);
        (word(FIRINGS), (word(IS_DEAD) == 1).then_some(word(NOW).into()))
    }
}
