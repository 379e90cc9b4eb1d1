//! The `race` kernel as one block among others.
//!
//! Until a timer has run out it may be dropped, so Deposits are exported at the firing. They are
//! stamped just after it, or at the end of its instant where their order does not matter.

use super::contest::FIRST_ORDER;
use super::layout::Target;
use super::{Race, Track};
use crate::kernel::fault::{Cause, Fault};
use crate::kernel::stamp::Stamp;
use crate::kernel::subnet::{Deposit, Source, Subnet};
use crate::plan::clock::{NEVER, Tick};

/// The step of an instant at which its timers run out. Only the Deposits of time 0 come before.
const OPENING: u64 = FIRST_ORDER - 2;

/// One of the blocks of a [`Race`].
pub(crate) struct RaceBlock<'a> {
    pub race: &'a mut Race,
    pub track: &'a mut Track,
    pub number: u32,
}

impl Race {
    /// Must be called before the run for each transition whose firing can cause an export.
    pub fn add_source(&mut self, transition: u32) {
        let station = &mut self.net.stations[self.share.station(transition) as usize];
        (station.source, station.quiet) = (true, false);
    }

    pub fn take_exports(&mut self) -> impl Iterator<Item = Deposit> {
        self.exports.drain(..)
    }

    fn import(&mut self, track: &mut Track, place: u32, tokens: u64) {
        let keeper =
            self.plan.graph.consumers[place].first().map(|arc| self.share.station(arc.transition));
        let target = match keeper.filter(|&keeper| self.net.stations[keeper as usize].plain) {
            Some(keeper) => Target::Station(keeper),
            None => Target::Cell(self.share.cell(place)),
        };
        self.deposit(track, target, tokens);
    }

    /// Takes in a Deposit at the end of an instant that the block has played. Returns when its
    /// next timer may run out.
    pub fn deliver(&mut self, track: &mut Track, deposit: Deposit) -> Result<Tick, Cause> {
        track.move_to(deposit.stamp.time());
        self.import(track, deposit.place, deposit.tokens);
        self.settle(track).map(|()| track.alarms.first())
    }

    pub(super) fn export(&mut self, track: &Track, place: u32, tokens: u64) {
        let stamp = match self.plan.is_patient(place) {
            true => Stamp::late(track.now),
            false => Stamp::ordered(track.now, track.due.reached + 1),
        };
        self.exports.push(Deposit { stamp, place, firing: self.firings as u32, tokens });
    }
}

impl RaceBlock<'_> {
    /// Its next step but for imports, and whether that is a firing.
    fn own_step(&mut self) -> (Stamp, bool) {
        match self.race.next_order(self.track) {
            _ if !self.track.booted => (Stamp::ZERO, false),
            Some(order) => (Stamp::ordered(self.track.now, order), true),
            None if self.track.life().0 => {
                (Stamp::ordered(self.track.alarms.first(), OPENING), false)
            }
            None => (Stamp::NEVER, false),
        }
    }

    /// Timers are judged after the Deposits of each firing.
    fn take_imports(&mut self, stamp: Stamp) -> Result<(), Cause> {
        let (Self { race, track, .. }, mut last) = (self, None);
        track.move_to(stamp.time());
        while let Some(Deposit { place, firing, tokens, .. }) = track.imports.pop(stamp) {
            if last.replace(firing).is_some_and(|last| last != firing) {
                race.settle(track)?;
            }
            race.import(track, place, tokens);
        }
        race.settle(track)
    }

    fn run(&mut self, complete: Stamp, quota: u64) -> Result<(), Cause> {
        if !self.track.booted {
            self.race.boot(self.track, self.number)?;
        }
        let enough = self.race.firings + quota;
        while self.race.firings < enough {
            let clear = self.track.imports.clear_until(complete);
            if let Some(until) = clear.filter(|_| self.race.next_order(self.track).is_none())
                && self.race.run(self.track, until, enough - self.race.firings)? != until
            {
                break;
            }
            match (self.own_step(), self.track.imports.first()) {
                ((own, _), import) if own.min(import) > complete => break,
                ((own, _), import) if import < own => self.take_imports(import)?,
                ((_, true), _) => self.race.fire_next(self.track)?,
                ((own, false), _) => self.race.open(self.track, own.time())?,
            }
        }
        Ok(())
    }
}

impl Subnet for RaceBlock<'_> {
    fn import(&mut self, deposit: Deposit) {
        self.track.imports.push(deposit);
    }

    fn next_step(&mut self) -> Stamp {
        self.own_step().0.min(self.track.imports.first())
    }

    fn advance_to(&mut self, complete: Stamp, quota: u64) -> Result<(), Fault> {
        self.run(complete, quota).map_err(|cause| Fault { time: self.track.now, cause })
    }

    fn exports(&mut self) -> &mut Vec<Deposit> {
        &mut self.race.exports
    }

    fn work(&self) -> u64 {
        self.race.firings
    }

    fn next_export(&self, source: Source, now: Stamp, matters: impl Fn(u32) -> bool) -> Stamp {
        let (race, number) = (&*self.race, self.race.share.station(source.transition) as usize);
        let (station, state) = (&race.net.stations[number], &race.net.details[number].state);
        let (due, drawn) = match station.plain {
            true => (if station.running > 0 { state.since } else { NEVER }, station.set.count),
            false => (race.timers.first_due(state.newest), state.drawn),
        };
        let (draws, fired) = ((&*race.plan, race.streams), station.fired.count);
        let lookahead = |firing: u64| source.lookahead(draws, (drawn, firing), &matters);
        let time = match source.servers {
            Some(_) if due != NEVER && source.reaches(draws, fired, &matters) => due,
            Some(_) if due != NEVER => due.saturating_add(lookahead(fired + 1)),
            _ => due.min(now.time().saturating_add(lookahead(fired))),
        };
        Stamp::ordered(time, OPENING).max(now).plus(1)
    }
}
