//! The `race` kernel as one block among others.
//!
//! Until a timer has run out it may be dropped, so Deposits are exported at the firing. They are
//! stamped just after it, or at the end of its instant where their order does not matter.

use smallvec::SmallVec;

use super::Race;
use super::conflict::FIRST_ORDER;
use super::record::DUE;
use super::scheduling::Scheduling;
use crate::kernel::event_loop::Kernel;
use crate::kernel::fault::Fault;
use crate::kernel::stamp::Stamp;
use crate::kernel::state::Failed;
use crate::kernel::state::words::{ENDS, NOW, RUNNING, Words};
use crate::kernel::subnet::{Deposit, Source, Subnet};
use crate::plan::clock::{NEVER, Tick};

/// The step of an instant at which its timers run out. Only the Deposits of time 0 come before.
const EXPIRY_ORDER: u64 = FIRST_ORDER - 2;

/// One of the blocks of a [`Race`].
pub(crate) struct RaceBlock<'a> {
    race: &'a mut Race,
    number: u32,
}

impl Race {
    /// Makes a block the current one.
    #[inline]
    pub fn block(&mut self, number: u32) -> RaceBlock<'_> {
        let state = &mut self.executor.state;
        let position = (number - state.layout.block_range.range.start) as usize;
        let blocks = &mut state.rule_data.get_mut().blocks;
        if let Some(calendar) = blocks[position].calendar.take() {
            let left = std::mem::replace(&mut state.block, position);
            blocks[left].calendar = Some(std::mem::replace(state.calendar.get_mut(), calendar));
            blocks[left].now = state.words[NOW as usize].replace(blocks[position].now);
            blocks[left].is_booted = state.is_booted.replace(blocks[position].is_booted);
        }
        RaceBlock { race: self, number }
    }

    pub fn exports(&mut self) -> &mut Vec<Deposit> {
        self.state_mut().exports()
    }
}

impl RaceBlock<'_> {
    /// Takes in a Deposit at the end of an instant that the block has played. Returns when its
    /// next timer may run out.
    pub fn deliver(&mut self, deposit: Deposit) -> Result<Tick, Fault> {
        let (state, runner) = (self.race.state(), self.race.executor.runner());
        state.words.write(NOW, deposit.stamp.time());
        runner.run(state.import(deposit), 0);
        self.race.settle().map_err(|failed| self.race.state().fault(failed))?;
        Ok(self.race.state().first_queued())
    }

    /// Its next step but for imports, and whether that is a firing.
    fn own_step(&self) -> (Stamp, bool) {
        match self.race.state().next_order() {
            _ if !self.race.is_booted() => (Stamp::ZERO, false),
            Some(order) => (Stamp::ordered(self.race.state().now(), order), true),
            None if self.race.life_of(self.number).0 => {
                (Stamp::ordered(self.race.state().first_queued(), EXPIRY_ORDER), false)
            }
            None => (Stamp::NEVER, false),
        }
    }

    /// Adds the imports up to this stamp. Timers are updated after the Deposits of each firing.
    fn take_imports(&self, stamp: Stamp) -> Result<(), Failed> {
        let (state, runner) = (self.race.state(), self.race.executor.runner());
        state.words.write(NOW, stamp.time());
        let next = || self.race.with_block(|block| block.imports.pop(stamp));
        let mut upcoming = next();
        while let Some(Deposit { firing, .. }) = upcoming {
            let mut rows = SmallVec::<[u32; 8]>::new();
            while let Some(deposit) = upcoming.filter(|deposit| deposit.firing == firing) {
                rows.push(state.import(deposit));
                upcoming = next();
            }
            for &row in &rows {
                runner.run(row, 0);
            }
            self.race.settle()?;
        }
        Ok(())
    }

    fn run(&self, complete: Stamp, quota: u64) -> Result<(), Failed> {
        let race = &*self.race;
        if !race.is_booted() {
            race.boot(&race.executor.runner());
            race.settle()?;
        }
        let enough = race.firings() + quota;
        while race.firings() < enough {
            let clear = race.with_block(|block| block.imports.clear_until(complete));
            if let Some(until) = clear.filter(|_| race.state().next_order().is_none())
                && race.run(until, enough - race.firings())? != until
            {
                break;
            }
            match (self.own_step(), race.with_block(|block| block.imports.first())) {
                ((own, _), import) if own.min(import) > complete => break,
                ((own, _), import) if import < own => self.take_imports(import)?,
                ((_, true), _) => race.fire_next()?,
                ((own, false), _) => race.expire_all(own.time())?,
            }
        }
        Ok(())
    }
}

impl Subnet for RaceBlock<'_> {
    fn import(&mut self, deposit: Deposit) {
        self.race.with_block(|block| block.imports.push(deposit));
    }

    fn next_step(&mut self) -> Stamp {
        self.own_step().0.min(self.race.with_block(|block| block.imports.first()))
    }

    fn advance_to(&mut self, complete: Stamp, quota: u64) -> Result<(), Fault> {
        self.run(complete, quota).map_err(|failed| self.race.state().fault(failed))
    }

    fn exports(&mut self) -> &mut Vec<Deposit> {
        self.race.exports()
    }

    fn work(&self) -> u64 {
        self.race.firings()
    }

    fn next_export(&self, source: Source, now: Stamp, matters: impl Fn(u32) -> bool) -> Stamp {
        let (state, t) = (self.race.state(), source.transition);
        let (record, words) = (state.layout.record(t), &state.words);
        let due =
            match self.race.schedulings[state.layout.block_range.transition_position(t) as usize] {
                _ if words.read(record + RUNNING) == 0 => NEVER,
                Scheduling::TimerList => state.first_due(&state.rule_data.borrow().timers, record),
                _ => words.read(record + DUE),
            };
        let (plan, streams) = (state.plan(), state.streams);
        let (drawn, fired) = (state.draws(t, record), words.read(record + ENDS));
        let lookahead = |firing: u64| source.lookahead(plan, streams, drawn, firing, &matters);
        let time = match source.servers {
            Some(_) if due != NEVER && source.reaches(plan, streams, fired, &matters) => due,
            Some(_) if due != NEVER => due.saturating_add(lookahead(fired + 1)),
            _ => due.min(now.time().saturating_add(lookahead(fired))),
        };
        Stamp::ordered(time, EXPIRY_ORDER).max(now).plus(1)
    }
}
