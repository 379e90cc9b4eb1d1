//! The `hold` kernel as one block among others.

use super::{Hold, is_unsettled};
use crate::kernel::event_loop::Kernel;
use crate::kernel::fault::Fault;
use crate::kernel::stamp::Stamp;
use crate::kernel::state::words::{NOW, ROUND, STARTS, Words};
use crate::kernel::subnet::{Deposit, Source, Subnet};
use crate::plan::clock::NEVER;

impl Hold {
    /// Plays the round of [`Subnet::next_step`].
    fn play_round(&mut self, step: Stamp) -> Result<(), Fault> {
        let (state, runner) = (&self.executor.state, self.executor.runner());
        state.words.write(NOW, step.time());
        state.words.write(ROUND, step.round().into());
        match step.round() {
            0 if !self.is_booted() => self.boot(&runner),
            0 => self.end_due(),
            // If rounds are skipped, no firing of its own ends in this one.
            _ => self.end_round(&runner),
        }
        while let Some(deposit) = self.imports.pop(step) {
            runner.run(state.import(deposit), 0);
        }
        self.start_round(&runner).map(drop).map_err(|failed| self.state().fault(failed))
    }
}

impl Subnet for Hold {
    fn import(&mut self, deposit: Deposit) {
        self.imports.push(deposit);
    }

    fn next_step(&mut self) -> Stamp {
        let state = self.state();
        let own = if !self.is_booted() {
            Stamp::new(0, 0, Stamp::DEPOSIT)
        } else if is_unsettled(state.head()) {
            Stamp::new(state.now(), state.words.read(ROUND) as u32 + 1, Stamp::DEPOSIT)
        } else {
            match state.first_queued() {
                NEVER => Stamp::NEVER,
                first => Stamp::new(first, 0, Stamp::DEPOSIT),
            }
        };
        own.min(self.imports.first())
    }

    fn advance_to(&mut self, complete: Stamp, quota: u64) -> Result<(), Fault> {
        let enough = self.work() + quota;
        while self.work() < enough {
            let is_between_instants = self.is_booted() && !is_unsettled(self.state().head());
            if let Some(until) = self.imports.clear_until(complete).filter(|_| is_between_instants)
            {
                self.state().words.write(ROUND, 0);
                if self.advance(until, enough - self.work())? != until {
                    break;
                }
            }
            match self.next_step() {
                step if step <= complete => self.play_round(step)?,
                _ => break,
            }
        }
        Ok(())
    }

    fn exports(&mut self) -> &mut Vec<Deposit> {
        self.state_mut().exports()
    }

    fn work(&self) -> u64 {
        self.firings()
    }

    fn next_export(&self, source: Source, now: Stamp, matters: impl Fn(u32) -> bool) -> Stamp {
        let (state, data) = (self.state(), self.state().rule_data.borrow());
        let last_end = data.last_ends.get(&source.transition).filter(|_| source.servers == Some(1));
        let start = last_end.map_or(now, |&end| end.max(now));
        let n = state.words.read(state.layout.record(source.transition) + STARTS);
        let lookahead = source.lookahead(state.plan(), state.streams, n, n, &matters);
        start.after(lookahead).at(Stamp::DEPOSIT)
    }
}
