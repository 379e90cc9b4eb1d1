//! A whole `race` net on one thread.

use std::sync::Arc;

use super::{Alarm, Race, Track};
use crate::kernel::fault::{Cause, Fault, LoopAlarm};
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::blocks::{Blocks, is_due_at_once};
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

pub(crate) struct RaceKernel {
    race: Race,
    track: Track,
    /// Whether a timed transition can become due in the instant of another's firing. If not, a
    /// firing that is alone in its instant needs no key.
    needs_keys: bool,
    /// The time up to which the run is complete.
    reached: Option<Tick>,
}

impl RaceKernel {
    pub fn new(plan: Arc<Plan>, streams: Streams) -> Self {
        let model = &plan.model;
        let needs_keys = model
            .transition_numbers()
            .any(|t| !model.timing(t).is_immediate() && is_due_at_once(model, t));
        let track =
            Track::new(plan.clock.delay(plan.shortest) / model.transitions.len().max(1) as u64);
        let (blocks, alarm) = (Arc::new(Blocks::whole(&plan)), LoopAlarm::new(&plan));
        Self {
            race: Race::new(plan, blocks, 0..1, streams, alarm),
            track,
            needs_keys,
            reached: None,
        }
    }

    /// Goes back to time 0, with other random numbers.
    pub fn restart(&mut self, streams: Streams) {
        self.race.restart(streams);
        self.track.clear();
        (self.track.now, self.track.last_firing, self.reached) = (0, 0, None);
    }

    /// Runs up to and including `until`, or to the end of the instant in which the `quota`-th
    /// firing falls if that is sooner.
    pub fn advance(&mut self, until: Tick, quota: u64) -> Result<(), Fault> {
        self.run(until, quota).map_err(|cause| Fault { time: self.track.now, cause })
    }

    fn run(&mut self, mut until: Tick, quota: u64) -> Result<(), Cause> {
        let Self { race, track, needs_keys, reached } = self;
        if reached.is_none() {
            race.boot(track, 0)?;
            finish_instant(race, track)?;
        }
        let enough = race.firings + quota;
        while let Some((time, alarm)) =
            track.alarms.pop(until, |soon| race.net.warm(soon.iter().map(|x| x.1.station())))
        {
            track.now = time;
            match race.net.stations.get(alarm.station() as usize) {
                Some(station) if station.quiet => {
                    race.fire_plain(track, alarm.station(), alarm.detail())
                }
                _ => play_instant(race, track, alarm, *needs_keys)?,
            }
            if race.firings >= enough {
                until = time;
            }
        }
        *reached = Some(until);
        race.overflow.take().map_or(Ok(()), Err)
    }
}

#[inline(never)]
fn play_instant(
    race: &mut Race,
    track: &mut Track,
    first: Alarm,
    needs_keys: bool,
) -> Result<(), Cause> {
    let second = track.alarms.pop(track.now, |_| ());
    if second.is_none() && !needs_keys && race.timers.is_live(first) {
        match first.timer() {
            None => race.fire_plain(track, first.station(), first.detail()),
            Some(slot) => {
                race.ripen(slot);
                race.fire(track, race.timers.slots[slot as usize].station)?;
            }
        }
        return race.settle(track);
    }
    track.due.reset();
    race.ring(track, first)?;
    second.map_or(Ok(()), |(_, second)| race.ring(track, second))?;
    race.open(track, track.now)?;
    finish_instant(race, track)
}

fn finish_instant(race: &mut Race, track: &mut Track) -> Result<(), Cause> {
    while race.next_order(track).is_some() {
        race.fire_next(track)?;
    }
    Ok(())
}

impl Ledger for RaceKernel {
    fn now(&self) -> Tick {
        self.reached.unwrap_or(0)
    }

    fn tally(&self, transition: u32) -> Tally {
        self.race.tally(transition)
    }

    fn busy(&self, transition: u32) -> Tally {
        self.race.busy(transition)
    }

    fn arc(&self, account: u32) -> Flow {
        let (account, net) = (account as usize, &self.race.net);
        net.branches
            .get(account)
            .unwrap_or_else(|| &net.varying.items()[account - net.branches.len()])
            .flow
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.race.followers[watch as usize].1.read(self.now())
    }

    fn firings(&self) -> u64 {
        self.race.firings
    }

    fn death(&self) -> Option<Tick> {
        (self.reached.is_some() && !self.track.is_alive()).then_some(self.track.last_firing)
    }
}
