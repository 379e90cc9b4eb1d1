//! The loop from event to event, which is the same under both firing rules.

use super::fault::Fault;
use super::machine::Program;
use super::machine::executor::{Executor, Runner};
use super::machine::prefetch::EventPreview;
use super::state::slots::{Event, Slots};
use super::state::words::{ALERT, FIRINGS, NOW, Words};
use super::state::{Failed, Lists, State};
use super::subnet::BlockLedger;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::stream::Streams;

/// The kernel of a firing rule. A clone is a saved run: it copies the state, and shares the
/// programs and their machine code. [`State::reseed`] gives it a future of its own.
pub(crate) trait Kernel: Clone + EventPreview {
    /// What the firing rule keeps of a run outside the words.
    type RuleData;
    type Program: Program<RuleData = Self::RuleData>;

    /// The notice that makes a transition check all its places.
    const ANY_CHANGE: u64;

    fn executor(&self) -> &Executor<Self::Program>;

    fn state_mut(&mut self) -> &mut State<Self::RuleData>;

    /// Takes the firing rule's own data back to time 0.
    fn restart_rule_data(&mut self);

    /// Plays the instant of time 0, unless it has been played.
    fn play_start(&self) -> Result<(), Failed>;

    /// Plays an event of the present time, and all that follows from it in its instant.
    fn play(&self, runner: &Runner<'_, Self::Program>, event: Event) -> Result<(), Failed>;

    /// Whether an entry of the calendar still stands for an event.
    #[inline(always)]
    fn is_live(&self, _: Event) -> bool {
        true
    }

    /// Called when the loop ends, with whether anything has fired in it.
    fn pause(&self, _: bool) {}

    /// Whether anything can still happen, and the time of the last event.
    fn life(&self) -> (bool, Tick);

    /// On a long clock, the simulated time of the next event.
    fn next_time(&self) -> Option<LongTick>;

    /// Lets simulated time pass while the kernel's own clock stands still, so that all events come
    /// nearer. The skip must end before the next event.
    fn skip(&mut self, ticks: LongTick);

    #[inline(always)]
    fn state(&self) -> &State<Self::RuleData> {
        &self.executor().state
    }

    fn ledger(&self) -> &dyn BlockLedger {
        self.state()
    }

    /// The firings that have ended.
    #[inline]
    fn firings(&self) -> u64 {
        self.state().words.read(FIRINGS)
    }

    /// Has each transition of the current block look at the initial marking.
    #[inline(always)]
    fn boot(&self, runner: &Runner<'_, Self::Program>) {
        let state = self.state();
        state.is_booted.set(true);
        for &row in &state.layout.boot[state.block as u32] {
            runner.run(row, Self::ANY_CHANGE);
        }
    }

    #[inline(always)]
    fn is_booted(&self) -> bool {
        self.state().is_booted.get()
    }

    /// Goes back to time 0, with other random numbers.
    #[inline]
    fn restart(&mut self, streams: Streams) {
        self.state_mut().restart(streams);
        self.restart_rule_data();
    }

    /// Runs up to and including `until`, or to the end of the instant in which the `quota`-th
    /// firing falls if that is sooner. Returns the time up to which the run is complete.
    fn advance(&mut self, until: Tick, quota: u64) -> Result<Tick, Fault> {
        let reached = self.play_start().and_then(|()| self.run(until, quota));
        reached.map_err(|failed| self.state().fault(failed))
    }

    /// As [`Self::advance`], from between two instants.
    #[inline(always)]
    fn run(&self, mut until: Tick, quota: u64) -> Result<Tick, Failed> {
        let head = self.state().head();
        let before = head.read(FIRINGS);
        if Slots(head).are_in_use() {
            until = run_while(self, until, before + quota, |runner, until| {
                Slots(runner.head).are_in_use().then(|| Slots(runner.head).pop(until))?
            })?;
        }
        if !Slots(head).are_in_use() {
            self.executor().expect_calendar();
            until = run_while(self, until, before + quota, |runner, until| {
                next_in_calendar(self, runner, until)
            })?;
        }
        self.pause(head.read(FIRINGS) > before);
        Ok(until)
    }

    /// Removes an earliest event, unless it is later than `until`.
    #[inline(always)]
    fn next_event(&self, until: Tick) -> Option<Event> {
        let slots = self.state().slots();
        if slots.are_in_use() {
            slots.pop(until)
        } else {
            next_in_calendar(self, &self.executor().runner(), until)
        }
    }

    /// Does the work that programs have left with an alert: it notifies the transitions that a hub
    /// has woken, does the firing rule's own work, and reports a fault if there is one.
    #[inline(always)]
    fn handle_alert_with(&self, rule_work: impl FnOnce(&mut Lists)) -> Result<(), Failed> {
        let state = self.state();
        let next_woken = || state.lists.borrow_mut().woken.pop();
        while let Some(row) = next_woken() {
            self.executor().run(row, Self::ANY_CHANGE);
        }
        state.words.write(ALERT, 0);
        let lists = &mut *state.lists.borrow_mut();
        rule_work(lists);
        lists.fault.as_ref().map_or(Ok(()), |_| Err(Failed))
    }
}

/// A loop of its own for each kind of queue keeps its values in registers.
#[inline(never)]
fn run_while<K: Kernel>(
    kernel: &K,
    mut until: Tick,
    enough: u64,
    next: impl Fn(&Runner<'_, K::Program>, Tick) -> Option<Event>,
) -> Result<Tick, Failed> {
    let runner = kernel.executor().runner();
    while let Some(event) = next(&runner, until) {
        runner.head.write(NOW, event.time);
        kernel.play(&runner, event)?;
        if runner.head.read(FIRINGS) >= enough {
            std::hint::cold_path();
            until = runner.head.read(NOW);
        }
    }
    Ok(until)
}

#[inline(always)]
fn next_in_calendar<K: Kernel>(
    kernel: &K,
    runner: &Runner<'_, K::Program>,
    until: Tick,
) -> Option<Event> {
    loop {
        let event = runner.pop_calendar(until, kernel)?;
        if kernel.is_live(event) {
            return Some(event);
        }
    }
}
