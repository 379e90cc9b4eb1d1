//! The state of a run, apart from the net.
//!
//! All that a firing usually changes lies in one array of [words](words), at addresses that the
//! [`Layout`] fixes. The [`State`] has that array and the few lists beside it, so a clone of it is
//! a saved run.

pub(super) mod accounts;
pub(super) mod border_log;
pub(super) mod hubs;
pub(super) mod layout;
mod long_clock;
pub(super) mod slots;
mod transfer;
pub(super) mod words;

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use smallvec::SmallVec;

use super::calendar::Calendar;
use super::fault::{Cause, Fault, LoopGuard};
use super::firing::{MIN_TICKS, Start};
use super::large_arrays;
use super::ledger::{Flow, Tally};
use super::observer::peak::PeakObserver;
use super::observer::tokens::Tokens;
use super::subnet::{BlockLedger, Deposit};
use super::watch::{IncrementalWatches, WatchReading};
use crate::net::enabling::Counts;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::intensity::{BadRate, Windows};
use crate::plan::routes::Hop;
use crate::plan::sampler::{Sampler, unit_exponential};
use crate::plan::stream::{Draw, Streams, mix};
use accounts::Accounts;
use border_log::BorderLog;
use hubs::WaitingLists;
use layout::{Layout, NUMBER, RECORD, StreamPurpose};
use slots::{Item, Slots};
use words::{ALERT, FIRST_WORD, Head, LIST_CAPACITY, List, NOW, Word, Words};

/// A run of some blocks. `R` is the firing rule's own data.
#[derive(Debug, Clone)]
pub(crate) struct State<R> {
    pub(super) layout: Arc<Layout>,
    pub(super) words: Box<[Word]>,
    pub(super) streams: Streams,
    /// The simulated time that the kernel's own leaves out. It is 0 unless the clock is long.
    pub(super) skipped: LongTick,
    /// On a long clock, the times of the events that are too far off for the queue.
    far_times: RefCell<Vec<LongTick>>,
    /// The position of the current block: the one that is being run.
    pub(super) block: usize,
    /// Whether that block has looked at the initial marking.
    pub(super) is_booted: Cell<bool>,
    /// That block's event queue, unless the [`Slots`] are in use.
    pub(super) calendar: RefCell<Box<Calendar<Item>>>,
    pub(super) lists: RefCell<Lists>,
    pub(super) rule_data: RefCell<R>,
    pub(super) followed: RefCell<Tokens>,
    pub(super) border_log: RefCell<BorderLog>,
}

/// What both firing rules keep outside the words, mostly because it has no fixed size.
#[derive(Debug, Clone)]
pub(crate) struct Lists {
    /// The items for which each [`List`] had no room.
    pub spilled: [Vec<u64>; 2],
    /// Rows to look at again, since a hub has changed.
    pub woken: Vec<u32>,
    pub waiting: WaitingLists,
    /// Of the watches that are too large to evaluate whole.
    pub large_watches: IncrementalWatches,
    pub peaks: Vec<PeakObserver>,
    pub last_read: Option<CachedSampler>,
    /// By timing, for the rates that follow the clock.
    windows: Vec<Windows>,
    pub loop_guard: LoopGuard,
    pub fault: Option<Cause>,
    pub exports: Vec<Deposit>,
    /// Under `race`, the positions of those that still need their order in the instant.
    pub unordered_exports: Vec<usize>,
    /// Filled if the plan is traced.
    pub log: Vec<Start>,
}

/// The last delay that was read from the marking. Mostly the next has the same arguments.
#[derive(Debug, Clone)]
pub(crate) struct CachedSampler {
    pub timing: u32,
    pub arguments: SmallVec<[f64; 4]>,
    pub sampler: Sampler,
}

/// The run has a fault, which waits in its lists.
pub(crate) struct Failed;

/// An empty calendar for a block.
pub(super) fn new_calendar(
    plan: &Plan,
    block_range: &BlockRange,
    block: u32,
) -> Box<Calendar<Item>> {
    let transitions = block_range.blocks.transitions[block].len().max(1) as u64;
    Box::new(Calendar::new(plan.clock.delay(plan.shortest) / transitions))
}

fn initial_peaks(plan: &Plan) -> impl Iterator<Item = PeakObserver> {
    let initial = |&place: &u32| plan.model.tokens[place as usize] as f64;
    let watches = plan.probes.peaks.iter().map(|&watch| &plan.probes.watches[watch as usize]);
    watches.map(move |watch| PeakObserver::new(watch.expr.eval(&initial)))
}

impl<R> State<R> {
    /// The blocks of a layout at time 0.
    pub(super) fn new(
        layout: Arc<Layout>,
        streams: Streams,
        loop_guard: LoopGuard,
        rule_data: R,
    ) -> Self {
        let lists = Lists {
            spilled: Default::default(),
            woken: Vec::new(),
            waiting: WaitingLists::new(&layout.hubs),
            large_watches: IncrementalWatches::of(&layout.plan, &layout.large_watches),
            peaks: initial_peaks(&layout.plan).collect(),
            last_read: None,
            windows: Vec::new(),
            loop_guard,
            fault: None,
            exports: Vec::new(),
            unordered_exports: Vec::new(),
            log: Vec::new(),
        };
        let mut words = large_arrays::on_huge_pages(layout.size as usize);
        words.resize(layout.size as usize, Word::new(0));
        let mut state = Self {
            skipped: 0,
            far_times: RefCell::default(),
            block: 0,
            is_booted: Cell::new(false),
            calendar: RefCell::new(new_calendar(
                &layout.plan,
                &layout.block_range,
                layout.block_range.range.start,
            )),
            lists: RefCell::new(lists),
            rule_data: RefCell::new(rule_data),
            followed: RefCell::new(Tokens::new(&layout.plan)),
            border_log: RefCell::default(),
            layout,
            words: words.into(),
            streams,
        };
        // Several blocks would have to take turns in the slots.
        if state.layout.block_range.range.len() == 1 {
            state.slots().open();
        }
        state.write_initial_words(streams);
        state
    }

    /// Goes back to time 0, with other random numbers. The rule's data is left to the caller.
    #[inline]
    pub(super) fn restart(&mut self, streams: Streams) {
        self.words[FIRST_WORD as usize..].fill(Word::new(0));
        self.clear_queue();
        self.skipped = 0;
        self.is_booted.set(false);
        self.far_times.get_mut().clear();
        let lists = self.lists.get_mut();
        lists.spilled.iter_mut().for_each(Vec::clear);
        lists.woken.clear();
        lists.waiting.clear();
        lists.large_watches.restart();
        lists.loop_guard.restart();
        lists.fault = None;
        let plan = &self.layout.plan;
        if plan.probes.need_observer() {
            lists.peaks.iter_mut().zip(initial_peaks(plan)).for_each(|(peak, new)| *peak = new);
            self.followed.get_mut().restart(plan);
        }
        if self.layout.block_range.has_halo() {
            self.border_log.take();
        }
        self.write_initial_words(streams);
    }

    /// Writes the words that are not 0 at time 0.
    #[inline(always)]
    fn write_initial_words(&mut self, streams: Streams) {
        let (layout, words) = (&*self.layout, &*self.words);
        let tokens = &layout.plan.model.tokens;
        for (&place, &address) in layout.block_range.places().iter().zip(&layout.places) {
            words.write(address, tokens[place as usize]);
        }
        layout.initial.iter().for_each(|word| words.write(word.address, word.value));
        for stream in &layout.streams {
            let salt = layout.plan.salts[stream.transition() as usize];
            let salt =
                if stream.purpose() == StreamPurpose::Branch { salt.of_branches() } else { salt };
            words.write(stream.address, salt.bits());
        }
        self.streams = Streams::default();
        self.reseed(streams);
    }

    /// Takes all further draws from other streams. Each transition keeps its count of draws, and
    /// timers that run keep their times.
    #[inline(always)]
    pub(super) fn reseed(&mut self, streams: Streams) {
        let (words, old) = (&*self.words, std::mem::replace(&mut self.streams, streams));
        for stream in &self.layout.streams {
            words.add(stream.address, streams.bits().wrapping_sub(old.bits()));
            let draw = Draw::new(mix(words.read(stream.address)));
            let ahead = match stream.purpose() {
                StreamPurpose::Ticks => {
                    self.plan().sampler(stream.transition()).map_or(0, |x| x.sample(draw, 0))
                }
                StreamPurpose::Unit => unit_exponential(draw).to_bits(),
                StreamPurpose::Delay | StreamPurpose::Branch => continue,
            };
            words.write(stream.address + 1, ahead);
        }
    }

    #[inline(always)]
    pub(super) fn plan(&self) -> &Plan {
        &self.layout.plan
    }

    #[inline(always)]
    pub(super) fn head(&self) -> &Head {
        self.words.first_chunk().expect("every layout has these words")
    }

    #[inline(always)]
    pub(super) fn slots(&self) -> Slots<'_> {
        Slots(self.head())
    }

    #[inline]
    pub(super) fn clear_queue(&self) {
        if self.slots().are_in_use() {
            self.slots().clear()
        } else {
            self.calendar.borrow_mut().clear()
        }
    }

    /// The entries in the event queue.
    #[inline]
    pub(super) fn queued(&self) -> usize {
        if self.slots().are_in_use() { self.slots().len() } else { self.calendar.borrow().len() }
    }

    /// The earliest time in the event queue, or `NEVER`.
    #[inline]
    pub(super) fn first_queued(&self) -> Tick {
        if self.slots().are_in_use() {
            self.slots().first()
        } else {
            self.calendar.borrow().first()
        }
    }

    #[inline(always)]
    pub(super) fn accounts(&self) -> Accounts<'_> {
        Accounts { layout: &self.layout, words: &self.words }
    }

    #[inline(always)]
    pub(super) fn now(&self) -> Tick {
        self.words.read(NOW)
    }

    /// The number in the net of a row's transition.
    #[inline(always)]
    pub(super) fn number(&self, row: u32) -> u32 {
        self.layout.operand(row, NUMBER)
    }

    /// The address of the words of a row's transition.
    #[inline(always)]
    pub(super) fn record(&self, row: u32) -> u32 {
        self.layout.operand(row, RECORD)
    }

    pub(super) fn tokens(&self, place: u32) -> u64 {
        self.words.read(self.layout.place(place))
    }

    /// The tokens of each place that an expression of these blocks can read.
    pub(super) fn marking(&self) -> impl Fn(&u32) -> f64 {
        |&place| self.tokens(place) as f64
    }

    /// Ends the hop of a followed token with this entry.
    #[inline(always)]
    pub(super) fn end_hop(
        &self,
        tokens: &mut Tokens,
        hop: Hop,
        entry: LongTick,
        round: Option<(Tick, u64)>,
    ) {
        if !tokens.give_one(hop, entry, self.elapsed(), round) {
            self.fail(Cause::TooManyToFollow(
                self.plan().routes.queues[hop.to.unwrap_or(0) as usize],
            ));
        }
    }

    /// A transition's own factor of the conflict weight, or `None` after a fault.
    pub(super) fn own_weight(&self, t: u32) -> Option<f64> {
        let weight = self.plan().model.own_weight_at(t, self.time(), &self.marking());
        self.check(weight.map_err(|cause| Cause::BadValue(t, cause)))
    }

    /// The next delay of a transition whose rate follows the clock, for the arguments that are
    /// kept at an address. `None` if it never ends, or after a fault.
    #[inline(always)]
    pub(super) fn draw_from_intensity(&self, t: u32, kept: u32, word: u64) -> Option<LongTick> {
        let (intensity, timing) =
            (self.plan().intensity(t)?, self.plan().model.transition(t).timing);
        let words = &self.words[kept as usize..][..intensity.arguments.len()];
        let drawn = {
            let (windows, timing) = (&mut self.lists.borrow_mut().windows, timing as usize);
            if windows.len() <= timing {
                windows.resize(timing + 1, Windows::default());
            }
            let (windows, factor) = (&mut windows[timing], f64::from_bits(words[0].get()));
            if words.len() > 1 {
                windows.set_parts(words[1..].iter().map(|x| f64::from_bits(x.get())).collect());
            }
            intensity.draw(factor, self.elapsed(), Draw::new(word), MIN_TICKS, windows)
        };
        drawn.unwrap_or_else(|bad| {
            self.fail(match *bad {
                BadRate::Invalid(cause) => Cause::BadValue(t, cause),
                BadRate::TooFast(length) => Cause::ClockTooCoarse(t, length),
            });
            None
        })
    }

    /// The varying counts of a transition, as it last read them.
    pub(super) fn counts(&self, transition: u32) -> Counts {
        self.layout.count_words(transition).map(|address| self.words.read(address) as u32).collect()
    }

    pub(super) fn keep_counts(&self, transition: u32, counts: &Counts) {
        for (address, &count) in self.layout.count_words(transition).zip(counts) {
            self.words.write(address, count.into());
        }
    }

    /// The Deposits for other blocks that have not been sent yet.
    #[inline]
    pub(super) fn exports(&mut self) -> &mut Vec<Deposit> {
        &mut self.lists.get_mut().exports
    }

    /// Asks the kernel's loop to look at the lists before it goes on.
    #[inline(always)]
    pub(super) fn alert(&self) {
        self.words.write(ALERT, 1);
    }

    /// Notes a fault, which ends the run when the current program returns. The first one counts.
    #[cold]
    pub(super) fn fail(&self, cause: Cause) {
        self.lists.borrow_mut().fault.get_or_insert(cause);
        self.alert();
    }

    #[cold]
    pub(super) fn fault(&self, _: Failed) -> Fault {
        let cause = self.lists.borrow_mut().fault.take().expect("a fault was noted");
        Fault { time: self.elapsed(), cause }
    }

    /// The value of a result. An error is noted as a [fault](Self::fail).
    pub(super) fn check<T>(&self, result: Result<T, Cause>) -> Option<T> {
        result.map_err(|cause| self.fail(cause)).ok()
    }

    /// Moves most of a full list out of the words. Three items stay, so that a length of 1 or 2 in
    /// the words still means that the list has no more.
    #[cold]
    pub(super) fn spill(&self, list: List) {
        let items = (3..LIST_CAPACITY).map(|at| self.words.read(list.items() + at));
        self.lists.borrow_mut().spilled[list as usize].extend(items);
        self.words.write(list.length(), 3);
    }

    #[inline(always)]
    pub(super) fn has_spilled(&self, list: List) -> bool {
        !self.lists.borrow().spilled[list as usize].is_empty()
    }

    /// Empties a list into `items`, in place of what was there.
    #[inline(always)]
    pub(super) fn take_list(&self, list: List, items: &mut Vec<u64>) {
        let length = self.words[list.length() as usize].replace(0) as usize;
        items.clear();
        items.extend(self.words[list.items() as usize..][..length].iter().map(Word::get));
        let spilled = &mut self.lists.borrow_mut().spilled[list as usize];
        if !spilled.is_empty() {
            items.append(spilled);
        }
    }

    /// Adds the tokens of a Deposit from another block, and returns the row that tells the
    /// transitions around the place.
    pub(super) fn import(&self, deposit: Deposit) -> u32 {
        let place = deposit.place;
        match self.tokens(place).checked_add(deposit.tokens) {
            Some(sum) => self.words.write(self.layout.place(place), sum),
            None => self.fail(Cause::TooManyTokens(place)),
        }
        if !self.layout.large_watches.is_empty() {
            self.update_watches(place);
        }
        self.layout.imports[self.layout.block_range.place_position(place) as usize]
    }

    /// Tells the large watches the tokens of a place.
    pub(super) fn update_watches(&self, place: u32) {
        self.lists.borrow_mut().large_watches.set(self.plan(), place, self.tokens(place));
    }
}

impl<R> BlockLedger for State<R> {
    fn tally_of(&self, transition: u32) -> Tally {
        self.accounts().tally(transition)
    }

    fn busy_of(&self, transition: u32) -> Tally {
        self.accounts().busy(transition)
    }

    fn arc_of(&self, transition: u32, account: usize) -> Flow {
        self.accounts().arc(transition, account)
    }

    fn watch_of(&self, watch: u32, now: Tick) -> WatchReading {
        self.accounts().watch(watch, now)
    }
}
