//! The `race` rule: tokens stay until a timer has run out, and firings happen one at a time.
//!
//! Each transition has two programs: one [judges](judge) it, and one [fires](fire) it. The loops
//! here only find which fires next. A [`Race`] holds some blocks, each with a clock of its own. The
//! sequential engine has one block; the parallel ones have a process for each.

mod border;
mod contest;
mod fire;
mod judge;
mod kind;
mod part;
mod record;
mod timers;

use std::sync::Arc;

use super::fault::{Cause, Fault, LoopAlarm};
use super::machine::executor::{Executor, Runner};
use super::program::Routine;
use super::program::effect::{MAY_GAIN, MAY_LOSE};
use super::program::formula::Formula;
use super::program::lowering::Lowering;
use super::stamp::Stamp;
use super::state::State;
use super::state::layout::FLAGS;
use super::state::queue::{Event, Item, SlotWords};
use super::state::words::{
    ALERT, FIRINGS, FIRST_NODE, KEYED_BIDS, List, NOW, UNKEYED_FIRING, Words,
};
use super::subnet::Books;
use super::whole::Kernel;
use crate::net::Memory;
use crate::plan::Plan;
use crate::plan::blocks::Share;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
#[cfg(feature = "gpu")]
pub(crate) use contest::order_margins;
use fire::{Bidding, Fire, RaceProgram};
use judge::Judge;
use kind::Kind;
use part::{RacePart, RaceState, Track};
use record::{BID_WORDS, COMMUTES, IMMEDIATE_BID};

/// A prompt that says nothing of what has changed.
const ANY_CHANGE: u64 = (MAY_GAIN | MAY_LOSE) as u64;

/// The run has a fault, which waits in its lists.
struct Failed;

#[derive(Clone)]
pub(crate) struct Race {
    executor: Executor<Routine<RaceProgram>>,
    /// Whether a timed transition's weight reads the marking. It must then bid before it fires.
    always_bids: bool,
}

impl Race {
    /// Some blocks at time 0.
    pub fn new(plan: &Arc<Plan>, share: &Share, streams: Streams, alarm: LoopAlarm) -> Self {
        let (model, priorities, transitions) =
            (&plan.model, &share.blocks.priorities, share.transitions());
        let kinds = Vec::from_iter(transitions.iter().map(|&t| Kind::of(plan, t)));
        let (classes, timed) =
            (2 * priorities.len(), kinds.iter().filter(|&&x| x != Kind::Immediate).count());
        let words = |t: u32| kinds[share.station(t) as usize].words(plan, t);
        let mut lowering = Lowering::new(plan, share, words, classes + BID_WORDS as usize * timed);
        let mut timed_bids = (lowering.own_words + classes as u32..).step_by(BID_WORDS as usize);
        let (mut resampling, mut always_bids) = (Vec::new(), false);
        for (&t, &kind) in transitions.iter().zip(&kinds) {
            let transition = model.transition(t);
            let class =
                2 * priorities.partition_point(|&higher| higher > transition.priority) as u32;
            let weight = transition.weight.constant().map(|own| own * model.input_weight(t));
            let weight =
                weight.map_or(f64::NAN, |weight| if weight.is_nan() { f64::MAX } else { weight });
            let address = match kind {
                Kind::Immediate => lowering.record(t) + IMMEDIATE_BID,
                _ => timed_bids.next().expect("it is endless"),
            };
            let branches = lowering.branches(t);
            let judge = Judge::lower(&mut lowering, t, kind, class + u32::from(weight == 0.0));
            lowering.writer.end(Routine::Rule(RaceProgram::Judge(judge)));
            let fire = Fire::lower(
                &mut lowering,
                (t, kind),
                Bidding { address, class, weight },
                &branches,
            );
            lowering.writer.end(Routine::Rule(RaceProgram::Fire(fire)));
            always_bids |= kind != Kind::Immediate && weight.is_nan();
            if kind == Kind::List && transition.race().memory == Memory::Resample {
                resampling.push(lowering.writer.row(lowering.label(t)));
            }
        }
        // A net that can stop is one block, so any share with transitions has all its places.
        let stop = model.stop.as_ref().filter(|_| !transitions.is_empty()).map(|stop| {
            lowering.writer.begin(lowering.stop_label());
            let condition = Formula::lower(&mut lowering, stop).into_condition();
            lowering.writer.end(Routine::Rule(RaceProgram::Stop(condition)));
            lowering.writer.row(lowering.stop_label())
        });
        let (boot, part) =
            (lowering.boot_rows(stop), RacePart::new(share.range.len(), classes, resampling));
        Self { executor: lowering.finish(boot, (streams, alarm), part), always_bids }
    }

    pub fn books(&self) -> &dyn Books {
        &self.executor.state
    }

    pub fn firings(&self) -> u64 {
        self.state().words.read(FIRINGS)
    }

    /// For a block, whether a timer runs, and the time of the last firing.
    #[inline]
    pub fn life_of(&self, block: u32) -> (bool, Tick) {
        let state = self.state();
        let position = (block - state.net.share.range.start) as usize;
        let Track { stale, last_firing, .. } = state.rule.borrow().tracks[position];
        (state.queues.borrow()[position].len(&state.words) > stale, last_firing)
    }

    #[inline(always)]
    fn with_track<T>(&self, change: impl FnOnce(&mut Track) -> T) -> T {
        change(&mut self.state().rule.borrow_mut().tracks[self.state().block.get()])
    }

    #[cold]
    fn fault(&self, _: Failed) -> Fault {
        let cause = self.state().lists.borrow_mut().fault.take().expect("a fault was noted");
        Fault { time: self.state().now(), cause }
    }

    /// Sets the first timers of the block, and fires its immediate transitions.
    #[inline(always)]
    fn boot(&self) -> Result<bool, Failed> {
        let (state, runner) = (self.state(), self.executor.runner());
        self.with_track(|track| track.is_booted = true);
        for &row in &state.net.boot[state.block.get() as u32] {
            runner.run(row, ANY_CHANGE);
        }
        self.settle(&runner)
    }

    /// Runs whole instants as [`Kernel::advance`] does. No bid may stand.
    #[inline(always)]
    fn run(&self, mut until: Tick, quota: u64) -> Result<Tick, Failed> {
        let (runner, slots) = (self.executor.runner(), self.executor.slots());
        let words = runner.words;
        assert!(words.len() > FIRST_NODE as usize);
        let (enough, mut last_firing) = (words.read(FIRINGS) + quota, None);
        while let Some(Event { time, item, may_tie }) = self.next_event(slots, until) {
            words.write(NOW, time);
            last_firing = Some(time);
            if !((may_tie | self.always_bids) && self.play_if_tied(item)?) {
                words.write(UNKEYED_FIRING, item.row().into());
                runner.run(item.row(), item.detail().into());
                if self.settle(&runner)? {
                    self.finish_instant()?;
                }
            }
            if words.read(FIRINGS) >= enough {
                until = time;
            }
        }
        words.write(UNKEYED_FIRING, 0);
        if let Some(time) = last_firing {
            self.with_track(|track| track.last_firing = time);
        }
        Ok(until)
    }

    /// The next timer to run out, unless that is later than `until`.
    #[inline(always)]
    fn next_event(&self, slots: SlotWords<'_>, until: Tick) -> Option<Event> {
        if slots.are_in_use() { slots.pop(until) } else { self.next_in_calendar(until) }
    }

    #[inline(never)]
    fn next_in_calendar(&self, until: Tick) -> Option<Event> {
        let (state, part) = (self.state(), &mut *self.state().rule.borrow_mut());
        loop {
            let event = self.executor.pop_calendar(until)?;
            if state.is_live(&mut part.timers, event.time, event.item) {
                return Some(event);
            }
            part.tracks[state.block.get()].stale -= 1;
        }
    }

    /// Plays the whole instant of an event and returns `true`, unless the event needs no turn in it.
    #[inline(never)]
    fn play_if_tied(&self, first: Item) -> Result<bool, Failed> {
        let state = self.state();
        if state.net.operand(first.row(), FLAGS) & COMMUTES != 0 {
            return Ok(false);
        }
        let second = self.next_event(self.executor.slots(), state.now());
        if second.is_none() && !self.always_bids {
            return Ok(false);
        }
        state.words.write(UNKEYED_FIRING, 0);
        std::iter::once(first)
            .chain(second.map(|event| event.item))
            .for_each(|item| self.ring(item));
        self.open(state.now())?;
        self.finish_instant().map(|()| true)
    }

    /// Moves on to `time`, and lets the transitions whose timers run out then make their bids.
    fn open(&self, time: Tick) -> Result<(), Failed> {
        let slots = self.executor.slots();
        self.state().words.write(NOW, time);
        while let Some(event) = self.next_event(slots, time) {
            self.ring(event.item);
        }
        self.settle(&self.executor.runner()).map(drop)
    }

    #[inline(always)]
    fn ring(&self, item: Item) {
        let state = self.state();
        if state.net.operand(item.row(), FLAGS) & COMMUTES != 0 {
            self.executor.run(item.row(), 0);
            self.with_track(|track| track.last_firing = state.now());
        } else {
            state.ripen(&mut state.rule.borrow_mut(), item);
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
            self.settle(&runner)?;
            if state.next_order().is_none_or(|order| order > reached) {
                break;
            }
        }
        Ok(())
    }

    /// Fires immediate transitions until none is enabled. Returns whether a timed one may have bid.
    #[inline(always)]
    fn settle(&self, runner: &Runner<'_, Routine<RaceProgram>>) -> Result<bool, Failed> {
        let (words, mut was_alerted) = (runner.words, false);
        loop {
            let (newcomers, others) =
                (words.read(List::Enabled.length()), words.read(KEYED_BIDS) | words.read(ALERT));
            let row = match (newcomers, others) {
                (0, 0) => return Ok(was_alerted),
                // A bid without a rival needs no key.
                (1, 0) => words.take_only(List::Enabled) as u32,
                _ if words.read(ALERT) == 0 => self.state().pick_immediate(),
                _ => {
                    was_alerted = true;
                    self.attend()?;
                    continue;
                }
            };
            runner.run(row, 0);
        }
    }

    /// Does what the programs have left in the lists.
    #[inline(never)]
    fn attend(&self) -> Result<(), Failed> {
        let state = self.state();
        let next_woken = || state.lists.borrow_mut().woken.pop();
        while let Some(row) = next_woken() {
            self.executor.run(row, ANY_CHANGE);
        }
        state.words.write(ALERT, 0);
        let (lists, part) = (&mut *state.lists.borrow_mut(), &mut *state.rule.borrow_mut());
        while let Some(position) = lists.unordered_exports.pop() {
            lists.exports[position].stamp =
                Stamp::ordered(state.now(), state.due(part).reached + 1);
        }
        if part.is_stopped {
            // Nothing would have been judged on the last marking, so that cannot have failed.
            lists.fault.take_if(|cause| {
                !matches!(cause, Cause::TooManyTokens(_) | Cause::TimelessLoop(_))
            });
            lists.spilled.iter_mut().for_each(Vec::clear);
            halt(state, part);
        }
        lists.fault.as_ref().map_or(Ok(()), |_| Err(Failed))
    }
}

/// Drops every timer and every bid, so that the net is dead.
fn halt(state: &RaceState, part: &mut RacePart) {
    let (block, words) = (state.block.get(), &*state.words);
    state.net.records.iter().for_each(|&record| state.set_running(record, 0));
    state.queues.borrow_mut()[block].clear(words);
    part.tracks[block].stale = 0;
    part.tracks[block].due.bids.clear();
    words.write(List::Enabled.length(), 0);
    words.write(KEYED_BIDS, 0);
}

impl Kernel for Race {
    type Rule = RacePart;

    #[inline(always)]
    fn state(&self) -> &State<RacePart> {
        &self.executor.state
    }

    #[inline]
    fn restart(&mut self, streams: Streams) {
        self.executor.state.restart(streams);
        self.executor.state.rule.get_mut().restart();
    }

    fn advance(&mut self, until: Tick, quota: u64) -> Result<Tick, Fault> {
        let run = || {
            if !self.with_track(|track| track.is_booted) && self.boot()? {
                self.finish_instant()?;
            }
            self.run(until, quota)
        };
        run().map_err(|failed| self.fault(failed))
    }

    #[inline]
    fn life(&self) -> (bool, Tick) {
        self.life_of(0)
    }
}
