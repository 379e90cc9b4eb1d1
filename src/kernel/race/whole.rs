//! Running whole instants, and with that a whole `race` net on one thread.

use std::sync::Arc;

use super::{Alarm, Race, Track};
use crate::kernel::fault::{Cause, Fault, LoopAlarm};
use crate::kernel::firing::Start;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::subnet::Books;
use crate::kernel::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::blocks::Share;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

pub(crate) struct RaceKernel {
    race: Race,
    track: Track,
    /// The time up to which the run is complete.
    reached: Option<Tick>,
}

impl RaceKernel {
    pub fn new(plan: Arc<Plan>, share: Share, streams: Streams, alarm: LoopAlarm) -> Self {
        let gap = plan.clock.delay(plan.shortest) / plan.model.transitions.len().max(1) as u64;
        Self { race: Race::new(plan, share, streams, alarm), track: Track::new(gap), reached: None }
    }

    /// Goes back to time 0, with other random numbers.
    pub fn restart(&mut self, streams: Streams) {
        self.race.restart(streams);
        self.track.restart();
        self.reached = None;
    }

    /// Runs up to and including `until`, or to the end of the instant in which the `quota`-th
    /// firing falls if that is sooner.
    pub fn advance(&mut self, until: Tick, quota: u64) -> Result<(), Fault> {
        self.run(until, quota).map_err(|cause| Fault { time: self.track.now, cause })
    }

    pub fn log(&mut self) -> &mut Vec<Start> {
        &mut self.race.log
    }

    fn run(&mut self, until: Tick, quota: u64) -> Result<(), Cause> {
        let Self { race, track, reached } = self;
        if reached.is_none() {
            race.boot(track, 0)?;
            finish_instant(race, track)?;
        }
        *reached = Some(race.run(track, until, quota)?);
        Ok(())
    }
}

impl Race {
    /// Runs whole instants as [`RaceKernel::advance`] does, and returns the time that it has reached.
    /// No bid may stand.
    pub(super) fn run(
        &mut self,
        track: &mut Track,
        mut until: Tick,
        quota: u64,
    ) -> Result<Tick, Cause> {
        let enough = self.firings + quota;
        while let Some((time, alarm)) =
            track.alarms.pop(until, |soon| self.net.warm(soon.iter().map(|x| x.1.station())))
        {
            track.now = time;
            match self.net.stations.get(alarm.station() as usize) {
                Some(station) if station.quiet => {
                    self.fire_plain(track, alarm.station(), alarm.detail())
                }
                _ => play_instant(self, track, alarm)?,
            }
            if self.firings >= enough {
                until = time;
            }
        }
        self.overflow.take().map_or(Ok(until), Err)
    }
}

#[inline(never)]
fn play_instant(race: &mut Race, track: &mut Track, first: Alarm) -> Result<(), Cause> {
    let second = track.alarms.pop(track.now, |_| ());
    let station = first.timer().map_or(first.station(), |x| race.timers.slots[x as usize].station);
    let needs_key = race.needs_keys || race.net.stations[station as usize].source;
    if second.is_none() && !needs_key && race.timers.is_live(first) {
        match first.timer() {
            None => race.fire_plain(track, first.station(), first.detail()),
            Some(slot) => {
                race.ripen(slot);
                race.fire(track, station)?;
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
        self.race.tally_of(transition)
    }

    fn busy(&self, transition: u32) -> Tally {
        self.race.busy_of(transition)
    }

    fn arc(&self, account: u32) -> Flow {
        let (account, net) = (account as usize, &self.race.net);
        net.branches
            .get(account)
            .unwrap_or_else(|| &net.varying.items()[account - net.branches.len()])
            .flow
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.race.followers.read(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.race.firings
    }

    fn death(&self) -> Option<Tick> {
        let (alive, last_firing) = self.track.life();
        (self.reached.is_some() && !alive).then_some(last_firing)
    }
}
