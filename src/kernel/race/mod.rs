//! The `race` rule: tokens stay until a timer has run out, and firings happen one at a time.
//!
//! Each transition has two programs: one [updates](update) its timers when the marking changes, and
//! one [fires](fire) it. The loops here only find which fires next. A [`Race`] holds some blocks,
//! each with a clock of its own. The sequential engine has one block; the parallel ones have a
//! process for each.
//!
//! A timer that has run out is *expired* until its transition fires. Transitions that could fire in
//! the same instant make *bids*, which settle their [conflict].

mod block;
mod border;
mod clocked_timer;
mod conflict;
mod data;
mod fire;
mod follow;
mod halo;
mod long_clock;
mod merged_timer;
mod record;
mod scheduling;
mod single_timer;
mod timer_list;
mod timer_queue;
mod update;

use std::sync::Arc;

use super::event_loop::Kernel;
use super::fault::{Cause, LoopGuard};
use super::large_arrays::prefetch;
use super::machine::executor::{Executor, Runner};
use super::machine::prefetch::EventPreview;
use super::program::Routine;
use super::program::effect::{MAY_GAIN, MAY_LOSE};
use super::program::formula::Formula;
use super::program::lowering::Lowering;
use super::stamp::Stamp;
use super::state::layout::FLAGS;
use super::state::slots::{Event, Item};
use super::state::words::{ALERT, KEYED_BIDS, List, NOW, UNKEYED_FIRING, Words};
use super::state::{Failed, State};

use crate::net::Memory;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::stream::Streams;
#[cfg(feature = "gpu")]
pub(crate) use conflict::order_margins;
use data::{BlockData, RaceData, RaceState};
use fire::{FireProgram, RaceProgram};
use long_clock::TimedTransition;
use record::{BID_WORDS, COMMUTES, DUE, HANDLE, IMMEDIATE_BID, IN_CALENDAR, LISTED_TIMER};
use scheduling::Scheduling;
use update::UpdateProgram;

#[derive(Clone)]
pub(crate) struct Race {
    executor: Executor<Routine<RaceProgram>>,
    /// By position of the transition.
    schedulings: Arc<[Scheduling]>,
    /// Empty unless the clock is long.
    timed: Arc<[TimedTransition]>,
    /// Whether a timed transition's weight reads the marking. It must then bid before it fires.
    always_bids: bool,
    /// Whether the bids of every conflict among immediate transitions go into the heaps at once.
    /// They must if their weights read the marking, if another block may run between two
    /// conflicts of an instant, or if the bids go into a border log.
    queues_all_bids: bool,
}

type RaceLowering<'a> = Lowering<'a, Routine<RaceProgram>>;

/// Writes the rows of a transition: those of its branches, and those of its two programs.
fn lower_transition(
    lowering: &mut RaceLowering<'_>,
    t: u32,
    scheduling: Scheduling,
    bid_address: u32,
) {
    let branches = lowering.branches(t);
    let update = UpdateProgram::lower(lowering, t, scheduling);
    lowering.writer.end(Routine::Transition(RaceProgram::Update(update)));
    let fire = FireProgram::lower(lowering, t, scheduling, bid_address, &branches);
    lowering.writer.end(Routine::Transition(RaceProgram::Fire(fire)));
}

/// Writes the row of the condition that ends the run, if there is one, and returns it.
fn lower_stop_condition(lowering: &mut RaceLowering<'_>) -> Option<u32> {
    // A net that can stop is one block, so any block with transitions has all its places.
    let has_transitions = !lowering.block_range.transitions().is_empty();
    let stop = lowering.plan.model.stop.as_ref().filter(|_| has_transitions)?;
    lowering.writer.begin(lowering.stop_label());
    let condition = Formula::lower(lowering, stop).into_condition();
    lowering.writer.end(Routine::Transition(RaceProgram::Stop(condition)));
    Some(lowering.writer.row(lowering.stop_label()))
}

impl Race {
    /// Some blocks at time 0.
    pub fn new(
        plan: &Arc<Plan>,
        block_range: &BlockRange,
        streams: Streams,
        loop_guard: LoopGuard,
    ) -> Self {
        let (model, transitions) = (&plan.model, block_range.transitions());
        let schedulings =
            Arc::<[Scheduling]>::from_iter(transitions.iter().map(|&t| Scheduling::of(plan, t)));
        let words =
            |t: u32| schedulings[block_range.transition_position(t) as usize].words(plan, t);
        let timed_count =
            schedulings.iter().filter(|&&scheduling| scheduling != Scheduling::Immediate).count();
        let mut lowering =
            Lowering::new(plan, block_range, words, BID_WORDS as usize * timed_count);
        let mut timed_bids = (lowering.own_words..).step_by(BID_WORDS as usize);
        let (mut timed, mut resampling) = (Vec::new(), Vec::new());
        let mut always_bids = false;
        let mut queues_all_bids = block_range.range.len() > 1 || block_range.has_halo();
        for (&t, &scheduling) in transitions.iter().zip(&*schedulings) {
            let bid_address = match scheduling {
                Scheduling::Immediate => lowering.record(t) + IMMEDIATE_BID,
                _ => timed_bids.next().expect("it is endless"),
            };
            lower_transition(&mut lowering, t, scheduling, bid_address);
            let weight_varies = model.transition(t).weight.constant().is_none();
            queues_all_bids |= scheduling == Scheduling::Immediate && weight_varies;
            always_bids |= scheduling != Scheduling::Immediate && weight_varies;
            if scheduling == Scheduling::TimerList
                && model.transition(t).race().memory == Memory::Resample
            {
                resampling.push(lowering.writer.row(lowering.label(t)));
            }
            if scheduling != Scheduling::Immediate && plan.clock.is_long() {
                timed.push(TimedTransition {
                    row: lowering.writer.row(lowering.label(t) + 1),
                    scheduling,
                });
            }
        }
        let stop = lower_stop_condition(&mut lowering);
        let boot = lowering.boot_rows(stop);
        let data = RaceData::new(plan, block_range, resampling);
        let executor = lowering.finish(boot, streams, loop_guard, data);
        Self { executor, schedulings, timed: timed.into(), always_bids, queues_all_bids }
    }

    /// For a block, whether a timer runs, and the time of the last firing.
    #[inline]
    pub fn life_of(&self, block: u32) -> (bool, Tick) {
        let state = self.state();
        let position = (block - state.layout.block_range.range.start) as usize;
        let block = &state.rule_data.borrow().blocks[position];
        let queued =
            block.calendar.as_ref().map_or_else(|| state.queued(), |calendar| calendar.len());
        (queued > block.stale, block.last_firing)
    }

    #[inline(always)]
    fn with_block<T>(&self, change: impl FnOnce(&mut BlockData) -> T) -> T {
        change(&mut self.state().rule_data.borrow_mut().blocks[self.state().block])
    }

    /// If an event ties with another or has to bid, plays its whole instant and returns `true`.
    #[inline(never)]
    fn play_if_tied(&self, first: Item) -> Result<bool, Failed> {
        let state = self.state();
        if state.layout.operand(first.row(), FLAGS) & COMMUTES != 0 {
            return Ok(false);
        }
        let second = self.next_event(state.now());
        if second.is_none() && !self.always_bids {
            return Ok(false);
        }
        state.words.write(UNKEYED_FIRING, 0);
        std::iter::once(first)
            .chain(second.map(|event| event.item))
            .for_each(|item| self.fire_or_expire(item));
        self.expire_all(state.now())?;
        self.finish_instant().map(|()| true)
    }

    /// Moves on to `time`, and lets the transitions whose timers run out then make their bids.
    fn expire_all(&self, time: Tick) -> Result<(), Failed> {
        self.state().words.write(NOW, time);
        while let Some(event) = self.next_event(time) {
            self.fire_or_expire(event.item);
        }
        self.settle()
    }

    #[inline(always)]
    fn fire_or_expire(&self, item: Item) {
        let state = self.state();
        if state.layout.operand(item.row(), FLAGS) & COMMUTES != 0 {
            self.executor.run(item.row(), 0);
            self.with_block(|block| block.last_firing = state.now());
        } else {
            state.expire(&mut state.rule_data.borrow_mut(), item);
        }
    }

    #[inline(never)]
    fn finish_instant(&self) -> Result<(), Failed> {
        while self.state().next_order().is_some() {
            self.fire_next()?;
        }
        Ok(())
    }

    /// Makes the timed firing that `next_order` has found, and all that follow from it at once:
    /// immediate ones, and timed ones that have become due and go before it.
    fn fire_next(&self) -> Result<(), Failed> {
        let (state, runner) = (self.state(), self.executor.runner());
        while let Some((row, reached)) = state.pick_timed() {
            runner.run(row, 0);
            self.settle()?;
            if state.next_order().is_none_or(|order| order > reached) {
                break;
            }
        }
        Ok(())
    }

    /// Fires immediate transitions until none is enabled and returns `true`, or until an alert.
    #[inline(always)]
    fn fire_immediates(&self, runner: &Runner<'_, Routine<RaceProgram>>) -> bool {
        let head = runner.head;
        loop {
            let unkeyed = head.read(List::Enabled.length());
            let others = head.read(KEYED_BIDS) | head.read(ALERT);
            let row = match (unkeyed, others) {
                (0, 0) => return true,
                // A bid without a rival needs no key.
                (1, 0) => head.take_only(List::Enabled) as u32,
                _ if head.read(ALERT) == 0 => self.state().pick_immediate(self.queues_all_bids),
                _ => return false,
            };
            runner.run(row, 0);
        }
    }

    /// Does all that follows from a change of the marking before the next timed firing.
    #[inline(never)]
    fn settle(&self) -> Result<(), Failed> {
        while !self.fire_immediates(&self.executor.runner()) {
            self.handle_alert()?;
        }
        Ok(())
    }

    /// Beyond what both rules do, it stamps the exports whose order matters, and stops the net.
    #[inline(never)]
    fn handle_alert(&self) -> Result<(), Failed> {
        let state = self.state();
        self.handle_alert_with(|lists| {
            let data = &mut *state.rule_data.borrow_mut();
            while let Some(position) = lists.unordered_exports.pop() {
                lists.exports[position].stamp =
                    Stamp::ordered(state.now(), state.due_bids(data).reached + 1);
            }
            if data.is_stopped {
                // The rule enables nothing in the last marking, so a fault in doing so does not count.
                lists.fault.take_if(|cause| {
                    !matches!(cause, Cause::TooManyTokens(_) | Cause::TimelessLoop(_))
                });
                lists.spilled.iter_mut().for_each(Vec::clear);
                halt(state, data);
            }
        })
    }
}

/// Drops every timer and every bid, so that the net is dead.
fn halt(state: &RaceState, data: &mut RaceData) {
    let (block, words) = (state.block, &*state.words);
    state.layout.records.iter().for_each(|&record| state.set_running(record, 0));
    state.clear_queue();
    data.blocks[block].stale = 0;
    data.blocks[block].due.bids.clear();
    words.write(List::Enabled.length(), 0);
    words.write(KEYED_BIDS, 0);
}

/// The record that an entry of the calendar names, if its transition has one timer that may be dropped.
#[inline(always)]
fn named_record(item: Item) -> Option<u32> {
    Some(item.detail()).filter(|detail| (1..LISTED_TIMER).contains(detail))
}

/// Many entries belong to timers that were dropped or put off. For those only the handle is read.
impl EventPreview for Race {
    #[inline(always)]
    fn prefetch_event(&self, item: Item) {
        named_record(item)
            .inspect(|record| prefetch(&self.state().words, (record + HANDLE) as usize));
    }

    #[inline(always)]
    fn will_run(&self, time: Tick, item: Item) -> bool {
        let word = |address: u32| self.state().words.read(address);
        named_record(item).is_none_or(|record| {
            word(record + HANDLE) == IN_CALENDAR + time && word(record + DUE) == time
        })
    }
}

impl Kernel for Race {
    type RuleData = RaceData;
    type Program = Routine<RaceProgram>;

    const ANY_CHANGE: u64 = (MAY_GAIN | MAY_LOSE) as u64;

    #[inline(always)]
    fn executor(&self) -> &Executor<Self::Program> {
        &self.executor
    }

    #[inline(always)]
    fn state_mut(&mut self) -> &mut State<RaceData> {
        &mut self.executor.state
    }

    #[inline]
    fn restart_rule_data(&mut self) {
        self.executor.state.rule_data.get_mut().restart();
    }

    #[inline(always)]
    fn play_start(&self) -> Result<(), Failed> {
        if self.is_booted() {
            return Ok(());
        }
        self.boot(&self.executor.runner());
        self.settle()?;
        self.finish_instant()
    }

    /// Must be called with no bid pending.
    #[inline(always)]
    fn play(&self, runner: &Runner<'_, Self::Program>, event: Event) -> Result<(), Failed> {
        let Event { item, may_tie, .. } = event;
        if !((may_tie || self.always_bids) && self.play_if_tied(item)?) {
            runner.head.write(UNKEYED_FIRING, item.row().into());
            runner.run(item.row(), item.detail().into());
            if !self.fire_immediates(runner) {
                self.settle()?;
                self.finish_instant()?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn is_live(&self, Event { time, item, .. }: Event) -> bool {
        item.detail() == 0 || self.state().runs_out(time, item)
    }

    #[inline(always)]
    fn pause(&self, has_fired: bool) {
        self.state().head().write(UNKEYED_FIRING, 0);
        if has_fired {
            self.with_block(|block| block.last_firing = self.state().now());
        }
    }

    #[inline]
    fn life(&self) -> (bool, Tick) {
        self.life_of(0)
    }

    fn next_time(&self) -> Option<LongTick> {
        self.state().next_timer(&self.timed)
    }

    fn skip(&mut self, ticks: LongTick) {
        self.state_mut().skip(ticks);
        self.state().requeue_timers(&self.timed, ticks);
    }
}
