//! The `race` rule: tokens stay until a timer has run out, and firings happen one at a time.
//!
//! A [`Race`] holds the nodes of some blocks, and each block has its clock in a [`Track`]. The
//! sequential engine has one block; the parallel ones have a process for each.

mod border;
mod contest;
mod firing;
mod layout;
mod timers;
mod whole;

use std::sync::Arc;

use super::calendar::Calendar;
use super::fault::{Cause, LoopAlarm};
use super::firing::Start;
use super::ledger::{Flow, Tally};
use super::subnet::{Books, Deposit, Imports, position_of_arc};
use super::watch::Followers;
use crate::net::Memory;
use crate::plan::Plan;
use crate::plan::blocks::Share;
use crate::plan::clock::Tick;
use crate::plan::sets::is_due_at_once;
use crate::plan::stream::Streams;
pub(crate) use border::RaceBlock;
#[cfg(feature = "gpu")]
pub(crate) use contest::order_margins;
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
    now: Tick,
    alarms: Calendar<Alarm>,
    /// Alarms of dropped timers that are still in the queue.
    stale: usize,
    due: Due,
    last_firing: Tick,
    booted: bool,
    imports: Imports,
}

impl Track {
    /// `gap` is a guess at the time between events.
    pub fn new(gap: Tick) -> Self {
        Self {
            now: 0,
            alarms: Calendar::new(gap),
            stale: 0,
            due: Due::default(),
            last_firing: 0,
            booted: false,
            imports: Imports::default(),
        }
    }

    /// Goes back to time 0. No import may be waiting.
    pub fn restart(&mut self) {
        self.clear();
        (self.now, self.last_firing, self.booted) = (0, 0, false);
    }

    fn clear(&mut self) {
        self.alarms.clear();
        self.due.reset();
        self.stale = 0;
    }

    /// Whether a timer runs, and the time of the last firing.
    pub fn life(&self) -> (bool, Tick) {
        (self.alarms.len() > self.stale, self.last_firing)
    }

    fn move_to(&mut self, time: Tick) {
        if std::mem::replace(&mut self.now, time) != time {
            self.due.reset();
        }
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

pub(crate) struct Race {
    plan: Arc<Plan>,
    share: Share,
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
    followers: Followers,
    /// Whether a timed transition can become due in the instant of another's firing. If not, a
    /// firing that is alone in its instant needs no key.
    needs_keys: bool,
    resampling: Vec<u32>,
    /// Whether a firing can end the run.
    may_stop: bool,
    stopped: bool,
    exports: Vec<Deposit>,
    pub firings: u64,
    alarm: LoopAlarm,
    overflow: Option<Cause>,
    /// Filled if the plan is traced.
    log: Vec<Start>,
}

impl Race {
    /// Some blocks at time 0.
    pub fn new(plan: Arc<Plan>, share: Share, streams: Streams, alarm: LoopAlarm) -> Self {
        let (model, net) = (&plan.model, Layout::of(&plan, &share));
        let resamples = |details: &layout::Details| {
            details.memory == Memory::Resample && details.kind == Kind::Timed
        };
        let stops = |station: &layout::Station| {
            plan.model.transition(station.number).race().stops_after.is_some()
        };
        let mut immediates = Immediates::default();
        immediates.reset(net.classes);
        Self {
            streams,
            timers: Timers::default(),
            immediates,
            listed: Vec::new(),
            hub_lists: vec![Vec::new(); net.hubs],
            tickets: vec![false; net.hubs_of.items().len()],
            changed: Vec::new(),
            followers: Followers::new(&plan, &share),
            needs_keys: (share.transitions().iter())
                .any(|&t| !model.timing(t).is_immediate() && is_due_at_once(model, t)),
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
            log: Vec::new(),
            net,
            share,
            plan,
        }
    }

    /// Goes back to time 0, with other random numbers. So must its tracks.
    pub fn restart(&mut self, streams: Streams) {
        self.net.reset(&self.plan);
        self.timers.clear();
        self.immediates.reset(self.net.classes);
        self.listed.clear();
        self.changed.clear();
        self.hub_lists.iter_mut().for_each(Vec::clear);
        self.tickets.fill(false);
        self.followers.restart();
        self.alarm.restart();
        (self.streams, self.stopped, self.firings, self.overflow) = (streams, false, 0, None);
    }

    /// The tokens of each place that an expression of these blocks can read.
    #[inline(always)]
    fn marking(&self) -> impl Fn(&u32) -> f64 {
        |&place| self.net.cells[self.share.cell(place) as usize].tokens as f64
    }

    /// Sets the first timers of a block, and fires its immediate transitions.
    fn boot(&mut self, track: &mut Track, block: u32) -> Result<(), Cause> {
        track.booted = true;
        for position in self.share.blocks.transitions.range(block) {
            let station = self.share.station(self.share.blocks.transitions.items()[position]);
            self.touch_station(track, station);
        }
        self.check_stop(track);
        self.settle(track)
    }

    /// Moves on to `time`, and lets the transitions whose timers run out then make their bids.
    fn open(&mut self, track: &mut Track, time: Tick) -> Result<(), Cause> {
        track.move_to(time);
        while let Some((_, alarm)) = track.alarms.pop(time, |_| ()) {
            self.ring(track, alarm)?;
        }
        Ok(())
    }

    fn ring(&mut self, track: &mut Track, alarm: Alarm) -> Result<(), Cause> {
        match alarm.timer() {
            None if self.net.stations[alarm.station() as usize].quiet => {
                self.fire_plain(track, alarm.station(), alarm.detail());
                Ok(())
            }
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
    fn fire_next(&mut self, track: &mut Track) -> Result<(), Cause> {
        while let Some(station) = self.pick_timed(track) {
            self.fire(track, station)?;
            self.settle(track)?;
            if self.next_order(track).is_none_or(|order| order > track.due.reached) {
                break;
            }
        }
        Ok(())
    }
}

impl Books for Race {
    fn tally_of(&self, transition: u32) -> Tally {
        let fired = self.net.stations[self.share.station(transition) as usize].fired;
        Tally { starts: fired, ends: fired }
    }

    fn busy_of(&self, transition: u32) -> Tally {
        let number = self.share.station(transition) as usize;
        let station = &self.net.stations[number];
        let ends =
            if station.plain { station.fired } else { self.net.details[number].state.ceased };
        Tally { starts: station.set, ends }
    }

    fn arc_of(&self, transition: u32, account: usize) -> Flow {
        let (net, station) = (&self.net, self.share.station(transition));
        match position_of_arc(&self.plan, transition, account) {
            Ok(branch) => net.branches[net.stations[station as usize].branches()][branch].flow,
            Err(varying) => net.varying[station][varying].flow,
        }
    }

    fn followers(&self) -> &Followers {
        &self.followers
    }
}
