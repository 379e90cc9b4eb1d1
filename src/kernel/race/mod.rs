//! The `race` rule: tokens stay until a timer has run out, and firings happen one at a time.
//!
//! A [`Race`] holds the nodes of some blocks, and each block has its clock in a [`Track`]. The
//! sequential engine has one block; the protocol engine has a process for each.

mod contest;
mod firing;
mod layout;
mod timers;
mod whole;

use std::ops::Range;
use std::sync::Arc;

use super::calendar::Calendar;
use super::fault::{Cause, LoopAlarm};
use super::ledger::{Flow, Tally};
use super::watch::{Follower, WatchReading};
use crate::net::Memory;
use crate::plan::Plan;
use crate::plan::blocks::Blocks;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
pub(crate) use contest::FIRST_ORDER;
use contest::{Due, Immediates};
use layout::{Kind, Layout};
use timers::Timers;
pub(crate) use whole::RaceKernel;

/// An entry of the event queue: a plain transition with its branch, or a timer with its birth.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Alarm(u64);

impl Alarm {
    const TIMER: u32 = 1 << 31;

    #[inline(always)]
    fn of_station(station: u32, branch: u32) -> Self {
        Self(u64::from(branch) << 32 | u64::from(station))
    }

    fn of_timer(slot: u32, birth: u64) -> Self {
        Self::of_station(Self::TIMER | slot, birth as u32)
    }

    #[inline(always)]
    fn station(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    fn timer(self) -> Option<u32> {
        self.station().checked_sub(Self::TIMER)
    }

    #[inline(always)]
    fn detail(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// One block's place in time.
#[derive(Debug)]
pub(crate) struct Track {
    pub now: Tick,
    alarms: Calendar<Alarm>,
    /// Alarms of dropped timers that are still in the queue.
    stale: usize,
    due: Due,
    pub last_firing: Tick,
}

impl Track {
    /// `gap` is a guess at the time between events.
    pub fn new(gap: Tick) -> Self {
        Self { now: 0, alarms: Calendar::new(gap), stale: 0, due: Due::default(), last_firing: 0 }
    }

    fn clear(&mut self) {
        self.alarms.clear();
        self.due.reset();
        self.stale = 0;
    }

    /// Whether a timer runs.
    pub fn is_alive(&self) -> bool {
        self.alarms.len() > self.stale
    }

    /// No timer runs out before this.
    pub fn next_alarm(&self) -> Tick {
        self.alarms.first()
    }

    fn cancel(&mut self, due: Tick, alarm: Alarm, timers: &Timers) {
        if !self.alarms.cancel_if_cheap(due, alarm) {
            self.stale += 1;
            if self.stale > 64 && 2 * self.stale > self.alarms.len() {
                self.alarms.retain(self.now, |alarm| timers.is_live(alarm));
                self.stale = 0;
            }
        }
    }
}

/// Tokens for a place of another block.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Export {
    pub place: u32,
    /// Tells one firing from the next.
    pub firing: u32,
    pub tokens: u64,
}

pub(crate) struct Race {
    plan: Arc<Plan>,
    blocks: Arc<Blocks>,
    /// The positions of its first place and its first transition among those of all blocks.
    offsets: (u32, u32),
    first_block: u32,
    streams: Streams,
    net: Layout,
    timers: Timers,
    immediates: Immediates,
    /// Transitions to judge on the new marking.
    listed: Vec<u32>,
    /// For each hub, the transitions that are awake, each with the number of its ticket.
    hub_lists: Vec<Vec<(u32, u32)>>,
    tickets: Vec<bool>,
    /// Watched cells that the last firing has changed.
    changed: Vec<u32>,
    /// For the watches of these blocks, in ascending order.
    followers: Vec<(u32, Follower)>,
    resampling: Vec<u32>,
    /// Whether a firing can end the run.
    may_stop: bool,
    stopped: bool,
    pub exports: Vec<Export>,
    pub firings: u64,
    alarm: LoopAlarm,
    overflow: Option<Cause>,
}

impl Race {
    /// The blocks in `range` at time 0.
    pub fn new(
        plan: Arc<Plan>,
        blocks: Arc<Blocks>,
        range: Range<u32>,
        streams: Streams,
        alarm: LoopAlarm,
    ) -> Self {
        let net = Layout::of(&plan, &blocks, range.clone());
        let watches = (0..).zip(&plan.probes.watches).filter(|(_, watch)| {
            range
                .contains(&watch.places.first().map_or(0, |&place| blocks.of_place[place as usize]))
        });
        let resamples = |details: &layout::Details| {
            details.memory == Memory::Resample && details.kind == Kind::Timed
        };
        let stops = |station: &layout::Station| {
            plan.model.transition(station.number).race().stops_after.is_some()
        };
        let mut immediates = Immediates::default();
        immediates.reset(net.classes);
        Self {
            offsets: (
                blocks.places.range(range.start).start as u32,
                blocks.transitions.range(range.start).start as u32,
            ),
            first_block: range.start,
            streams,
            timers: Timers::default(),
            immediates,
            listed: Vec::new(),
            hub_lists: vec![Vec::new(); net.hubs],
            tickets: vec![false; net.hubs_of.items().len()],
            changed: Vec::new(),
            followers: watches
                .map(|(number, watch)| (number, Follower::new(watch, &plan.model.tokens)))
                .collect(),
            resampling: (0..)
                .zip(&net.details)
                .filter(|(_, details)| resamples(details))
                .map(|x| x.0)
                .collect(),
            may_stop: plan.model.stop.is_some() || net.stations.iter().any(stops),
            stopped: false,
            exports: Vec::new(),
            firings: 0,
            alarm,
            overflow: None,
            net,
            blocks,
            plan,
        }
    }

    fn restart(&mut self, streams: Streams) {
        self.net.reset(&self.plan);
        self.timers.clear();
        self.immediates.reset(self.net.classes);
        self.listed.clear();
        self.changed.clear();
        self.hub_lists.iter_mut().for_each(Vec::clear);
        self.tickets.fill(false);
        self.followers.iter_mut().for_each(|(_, follower)| follower.restart());
        self.alarm.restart();
        (self.streams, self.stopped, self.firings, self.overflow) = (streams, false, 0, None);
    }

    #[inline(always)]
    fn cell_of(&self, place: u32) -> u32 {
        self.blocks.place_position[place as usize] - self.offsets.0
    }

    fn station_of(&self, transition: u32) -> usize {
        (self.blocks.transition_position[transition as usize] - self.offsets.1) as usize
    }

    /// The tokens of each place that an expression of these blocks can read.
    #[inline(always)]
    fn marking(&self) -> impl Fn(&u32) -> f64 {
        |&place| self.net.cells[self.cell_of(place) as usize].tokens as f64
    }

    /// Sets the first timers of a block, and fires its immediate transitions.
    pub fn boot(&mut self, track: &mut Track, block: u32) -> Result<(), Cause> {
        for position in self.blocks.transitions.range(block) {
            self.touch_station(track, position as u32 - self.offsets.1);
        }
        self.check_stop(track);
        self.settle(track)
    }

    /// Moves on to `time`, and lets the transitions whose timers run out then make their bids.
    pub fn open(&mut self, track: &mut Track, time: Tick) -> Result<(), Cause> {
        if std::mem::replace(&mut track.now, time) != time {
            track.due.reset();
        }
        while let Some((_, alarm)) = track.alarms.pop(time, |_| ()) {
            self.ring(track, alarm)?;
        }
        Ok(())
    }

    fn ring(&mut self, track: &mut Track, alarm: Alarm) -> Result<(), Cause> {
        match alarm.timer() {
            None => self.bid(track, alarm.station(), true),
            Some(slot) if self.timers.is_live(alarm) => {
                self.ripen(slot);
                self.bid(track, self.timers.slots[slot as usize].station, true)
            }
            Some(_) => {
                track.stale -= 1;
                Ok(())
            }
        }
    }

    /// Makes the timed firing that [`Self::next_order`] has found, and all that follow from it at
    /// once: immediate ones, and timed ones that have become due and go before it.
    pub fn fire_next(&mut self, track: &mut Track) -> Result<(), Cause> {
        while let Some(station) = self.pick_timed(track) {
            self.fire(track, station)?;
            self.settle(track)?;
            if self.next_order(track).is_none_or(|order| order > track.due.reached) {
                break;
            }
        }
        Ok(())
    }

    /// Takes in a Deposit from another block. [`Self::settle`] must follow the last of a firing.
    pub fn import(&mut self, track: &mut Track, time: Tick, place: u32, tokens: u64) {
        if std::mem::replace(&mut track.now, time) != time {
            track.due.reset();
        }
        let keeper =
            self.plan.graph.consumers[place].first().map(|arc| self.station_of(arc.transition));
        let target = match keeper.filter(|&keeper| self.net.stations[keeper].plain) {
            Some(keeper) => layout::Target::Station(keeper as u32),
            None => layout::Target::Cell(self.cell_of(place)),
        };
        self.deposit(track, target, tokens);
    }

    /// If a transition is plain: the delay of its next timer, or `None` while one runs.
    pub fn plain_delay(&self, transition: u32) -> Option<Option<Tick>> {
        let station = &self.net.stations[self.station_of(transition)];
        station.plain.then_some((station.running == 0).then_some(station.next_delay))
    }

    pub fn first_block(&self) -> u32 {
        self.first_block
    }

    pub fn tally(&self, transition: u32) -> Tally {
        let fired = self.net.stations[self.station_of(transition)].fired;
        Tally { starts: fired, ends: fired }
    }

    pub fn busy(&self, transition: u32) -> Tally {
        let (station, details) = (
            &self.net.stations[self.station_of(transition)],
            &self.net.details[self.station_of(transition)],
        );
        Tally {
            starts: station.set,
            ends: if station.plain { station.fired } else { details.state.ceased },
        }
    }

    /// The accounts of a transition's branch arcs and varying counts, each with its number.
    pub fn arcs(&self, transition: u32) -> impl Iterator<Item = (usize, Flow)> {
        let (model, station) = (&self.plan.model, self.station_of(transition));
        let arcs = self.net.branches[self.net.stations[station].branches()]
            .iter()
            .chain(&self.net.varying[station as u32]);
        model
            .branches
            .range(transition)
            .chain(model.varying_accounts(transition))
            .zip(arcs.map(|arc| arc.flow))
    }

    pub fn watches(&self, now: Tick) -> impl Iterator<Item = (u32, WatchReading)> {
        self.followers.iter().map(move |(number, follower)| (*number, follower.read(now)))
    }
}
