//! The `hold` rule on one thread.
//!
//! Each transition has two programs: one [starts](start) its firings, and one [ends](end) them. The
//! loops here go through the rounds of an instant.

mod block;
mod data;
mod end;
mod follow;
mod halo;
mod maximal;
mod record;
mod round;
mod start;

use std::cell::RefCell;
use std::sync::Arc;

use super::event_loop::Kernel;
use super::fault::LoopGuard;
use super::machine::executor::{Executor, Runner};
use super::machine::prefetch::EventPreview;
use super::program::Routine;
use super::program::effect::OFFER;
use super::program::lowering::Lowering;
use super::state::layout::FLAGS;
use super::state::slots::{Event, Item};
use super::state::words::{ALERT, Head, List, ROUND, Word, Words};
use super::state::{Failed, State};
use super::subnet::Imports;
use crate::net::model::UNLIMITED;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::stream::Streams;
use data::{HoldData, Scratch};
use end::{EndProgram, HoldProgram};
use record::{BULK, KEPT_WEIGHT, READ_FIRST, START_ALL};
use round::Round;
use start::{Role, StartProgram, enqueue, is_free};

/// The most relays in a row, each of which is a call deeper.
const LONGEST_RELAY: usize = 4;

type HoldRunner<'a> = Runner<'a, Routine<HoldProgram>>;

#[derive(Clone)]
pub(crate) struct Hold {
    executor: Executor<Routine<HoldProgram>>,
    scratch: RefCell<Scratch>,
    imports: Imports,
}

/// The role of each transition. Relays are found in passes: each adds those that feed the relays
/// found so far.
fn roles(plan: &Plan, block_range: &BlockRange) -> Vec<Role> {
    let (model, transitions) = (&plan.model, block_range.transitions());
    let role = |&t: &u32| if is_free(plan, t) { Role::Free } else { Role::Contender };
    let mut roles = Vec::from_iter(transitions.iter().map(role));
    let passes_on = |&(&t, &role): &(&u32, &Role)| {
        // Blocks with halos compare their rounds, which a relay would shift.
        role == Role::Free
            && !block_range.has_halo()
            && model.transition(t).servers == UNLIMITED
            && model.timing(t).is_immediate()
            && !plan.may_loop[t as usize]
            && plan.routes.of(t).is_empty()
    };
    let candidates = Vec::from_iter(transitions.iter().zip(&roles).filter(passes_on).map(|x| *x.0));
    for _ in 0..LONGEST_RELAY {
        let ignores_rounds = |t: u32| match roles[block_range.transition_position(t) as usize] {
            Role::Free => !model.timing(t).can_be_zero(),
            role => role == Role::Relay,
        };
        let is_relay = |&&t: &&u32| {
            model.deposits(t).all(|arc| {
                !block_range.blocks.crosses(t, arc.place)
                    && plan.is_private(arc.place)
                    && plan.graph.consumers[arc.place].iter().all(|x| ignores_rounds(x.transition))
            })
        };
        for t in Vec::from_iter(candidates.iter().filter(is_relay)) {
            roles[block_range.transition_position(*t) as usize] = Role::Relay;
        }
    }
    roles
}

/// Whether the instant has more rounds to play.
#[inline(always)]
fn is_unsettled(words: &Head) -> bool {
    words.read(List::Enabled.length()) | words.read(List::Ending.length()) | words.read(ALERT) != 0
}

impl Hold {
    /// The whole net, or one block, at time 0.
    pub fn new(
        plan: &Arc<Plan>,
        block_range: &BlockRange,
        streams: Streams,
        loop_guard: LoopGuard,
    ) -> Self {
        let words =
            |t: u32| KEPT_WEIGHT + u32::from(plan.model.transition(t).weight.constant().is_none());
        let mut lowering = Lowering::new(plan, block_range, words, 0);
        for (&t, role) in block_range.transitions().iter().zip(roles(plan, block_range)) {
            let branches = lowering.branches(t);
            let start = StartProgram::lower(&mut lowering, t, role);
            let detail = start.detail;
            lowering.writer.end(Routine::Transition(HoldProgram::Start(start)));
            let end = EndProgram::lower(&mut lowering, t, detail, &branches);
            lowering.writer.end(Routine::Transition(HoldProgram::End(end)));
        }
        let boot = lowering.boot_rows(None);
        let executor = lowering.finish(boot, streams, loop_guard, HoldData::default());
        Self { executor, scratch: RefCell::default(), imports: Imports::default() }
    }

    /// Ends the firings of round 0.
    #[inline(never)]
    fn end_due(&self) {
        let (runner, now) = (self.executor.runner(), self.state().now());
        while let Some(Event { item, .. }) = self.next_event(now) {
            runner.run(item.row(), item.detail().into());
        }
    }

    /// Plays out the rest of an instant whose due firings have ended.
    #[inline(always)]
    fn settle(&self, runner: &HoldRunner<'_>) -> Result<(), Failed> {
        while self.start_round(runner)? {
            runner.head.add(ROUND, 1);
            self.end_round(runner);
        }
        Ok(())
    }

    /// Ends the firings of the last round that took no time.
    #[inline(always)]
    fn end_round(&self, runner: &HoldRunner<'_>) {
        match runner.head.read(List::Ending.length()) {
            0 => {}
            1 => {
                let item = Item(runner.head.take_only(List::Ending));
                runner.run(item.row(), item.detail().into());
            }
            _ => self.end_several(),
        }
    }

    #[inline(never)]
    fn end_several(&self) {
        let runner = self.executor.runner();
        let items = &mut self.scratch.borrow_mut().items;
        self.state().take_list(List::Ending, items);
        for item in items.drain(..).map(Item) {
            runner.run(item.row(), item.detail().into());
        }
    }

    /// Makes the starts of a round, and returns whether another round follows.
    #[inline(always)]
    fn start_round(&self, runner: &HoldRunner<'_>) -> Result<bool, Failed> {
        let (state, head) = (self.state(), runner.head);
        if head.read(ALERT) != 0 {
            self.handle_alert()?;
        }
        match head.read(List::Enabled.length()) {
            0 => {}
            1 => _ = runner.run(head.take_only(List::Enabled) as u32, READ_FIRST | START_ALL),
            2 => Round { state, executor: &self.executor }.start_two(&self.scratch),
            _ => Round { state, executor: &self.executor }.start_listed(&self.scratch),
        }
        if !is_unsettled(head) {
            head.write(ROUND, 0);
            return Ok(false);
        }
        if head.read(ROUND) >= LoopGuard::FIRST_ROUND.into() {
            self.check_for_loop();
        }
        if head.read(ALERT) != 0 {
            self.handle_alert()?;
        }
        Ok(true)
    }

    #[cold]
    #[inline(never)]
    fn handle_alert(&self) -> Result<(), Failed> {
        self.handle_alert_with(|_| ())
    }

    /// Counts the firings that end in the next round, and notes a fault if the instant seems
    /// endless.
    #[cold]
    #[inline(never)]
    fn check_for_loop(&self) {
        let state = self.state();
        let stamp = (state.now(), state.words.read(ROUND) as u32);
        let lists = &mut *state.lists.borrow_mut();
        let length = state.words.read(List::Ending.length()) as usize;
        let listed = &state.words[List::Ending.items() as usize..][..length];
        let spilled = &lists.spilled[List::Ending as usize];
        for item in listed.iter().map(Word::get).chain(spilled.iter().copied()).map(Item) {
            let is_bulk = state.layout.operand(item.row(), FLAGS) & BULK != 0;
            let firings = if is_bulk { item.detail() } else { 1 };
            let transition = state.number(item.row());
            if let Err(cause) = lists.loop_guard.count(state.plan(), transition, firings, stamp) {
                lists.fault.get_or_insert(cause);
                return state.alert();
            }
        }
    }
}

/// No event is ever cancelled.
impl EventPreview for Hold {}

impl Kernel for Hold {
    type RuleData = HoldData;
    type Program = Routine<HoldProgram>;

    const ANY_CHANGE: u64 = OFFER as u64;

    #[inline(always)]
    fn executor(&self) -> &Executor<Self::Program> {
        &self.executor
    }

    #[inline(always)]
    fn state_mut(&mut self) -> &mut State<HoldData> {
        &mut self.executor.state
    }

    #[inline]
    fn restart_rule_data(&mut self) {
        let data = self.executor.state.rule_data.get_mut();
        data.firing_counts.clear();
        data.held.clear();
    }

    #[inline(always)]
    fn play_start(&self) -> Result<(), Failed> {
        if self.is_booted() {
            return Ok(());
        }
        let runner = self.executor.runner();
        self.boot(&runner);
        self.settle(&runner)
    }

    #[inline(always)]
    fn play(&self, runner: &HoldRunner<'_>, event: Event) -> Result<(), Failed> {
        runner.run(event.item.row(), event.item.detail().into());
        if is_unsettled(runner.head) {
            if event.may_tie {
                self.end_due();
            }
            self.settle(runner)?;
        }
        Ok(())
    }

    #[inline]
    fn life(&self) -> (bool, Tick) {
        let state = self.state();
        (state.queued() > 0, state.now())
    }

    fn next_time(&self) -> Option<LongTick> {
        self.state().queued_events().into_iter().map(|(time, _)| time).min()
    }

    fn skip(&mut self, ticks: LongTick) {
        let (events, state) = (self.state().queued_events(), self.state_mut());
        state.skip(ticks);
        for (time, item) in events {
            enqueue(state, item.0, state.time_in_queue(time), 0);
        }
    }
}
