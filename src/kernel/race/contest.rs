//! Which transition fires next in an instant.
//!
//! A transition that wants to fire bids a key: that of the last firing of its class, plus an
//! exponential over its weight. The lowest key wins. Exponentials have no memory, so this picks
//! in proportion to weight at every step, and a bid stands until its own transition changes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::layout::Kind;
use super::{Race, Track};
use crate::kernel::conflict::inverse;
use crate::kernel::fault::Cause;
use crate::kernel::firing::own_weight;

/// Orders below this one are for what comes before the timed firings of an instant.
pub(super) const FIRST_ORDER: u64 = 4;

/// The bits of an order above its key, and those below.
pub(crate) fn order_margins(classes: u32, transitions: usize) -> (u32, u32) {
    (classes.ilog2() + 2, transitions.max(1).ilog2() + 2)
}

/// A rank, the key's bits, the station and the serial of its bid.
type Bids = BinaryHeap<Reverse<(u64, u64, u32, u32)>>;

/// The enabled immediate transitions. There are none between two timed firings.
#[derive(Debug, Default)]
pub(super) struct Immediates {
    /// Bids without a key. One that has no rival never needs one.
    fresh: Vec<u32>,
    /// Ranked by class.
    keyed: Bids,
    /// For each class, the key of its last firing and the number of its keyed bids.
    classes: Vec<(f64, u32)>,
    enabled: u32,
}

impl Immediates {
    pub fn reset(&mut self, classes: u32) {
        self.fresh.clear();
        self.keyed.clear();
        self.classes.clear();
        self.classes.resize(classes as usize, (0.0, 0));
        self.enabled = 0;
    }
}

/// The timed transitions that are due.
#[derive(Debug, Default)]
pub(super) struct Due {
    /// Ranked by order: class, key and transition in one number, which blocks can compare.
    bids: Bids,
    /// The highest order that has fired in this instant.
    pub reached: u64,
    /// The key of the last firing of each class, since the one of that order.
    bases: smallvec::SmallVec<[(u32, f64); 1]>,
}

impl Due {
    pub fn reset(&mut self) {
        self.bids.clear();
        self.bases.clear();
        self.reached = 0;
    }
}

impl Race {
    fn class(&self, station: u32, weight: f64) -> u32 {
        self.net.details[station as usize].class + u32::from(weight == 0.0)
    }

    /// Makes, keeps or withdraws a transition's bid.
    #[inline]
    pub(super) fn bid(
        &mut self,
        track: &mut Track,
        station: u32,
        wants: bool,
    ) -> Result<(), Cause> {
        let details = &self.net.details[station as usize];
        let weight = match details.weight {
            _ if !wants => None,
            varying if varying.is_nan() => {
                let number = self.net.stations[station as usize].number;
                let own = own_weight(&self.plan, number, &self.marking())?;
                Some((own * self.plan.model.input_weight(number)).min(f64::MAX))
            }
            weight => Some(weight),
        };
        if weight == details.state.bid.weight {
            return Ok(());
        }
        let immediate = details.kind == Kind::Immediate;
        self.withdraw(station);
        let Some(weight) = weight else { return Ok(()) };
        self.net.details[station as usize].state.bid.weight = Some(weight);
        if immediate {
            self.immediates.enabled += 1;
            self.immediates.fresh.push(station);
        } else {
            self.bid_timed(track, station, weight);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn withdraw(&mut self, station: u32) {
        let details = &mut self.net.details[station as usize];
        let bid = &mut details.state.bid;
        let Some(weight) = bid.weight.take() else { return };
        bid.serial = bid.serial.wrapping_add(1);
        if details.kind == Kind::Immediate {
            self.immediates.enabled -= 1;
            if std::mem::take(&mut bid.keyed) {
                let class = self.class(station, weight);
                let (base, bids) = &mut self.immediates.classes[class as usize];
                *bids -= 1;
                *base = if *bids == 0 { 0.0 } else { *base };
            }
        }
    }

    /// The transition's next exponential of this instant, over its weight.
    fn step(&mut self, track: &Track, station: u32, weight: f64) -> f64 {
        let drawn = &mut self.net.details[station as usize].state.bid.drawn;
        let n = if drawn.0 == track.now { drawn.1 } else { 0 };
        *drawn = (track.now, n + 1);
        let exponential = self
            .streams
            .round(track.now, 0)
            .exponential(self.net.stations[station as usize].salt, n);
        exponential * inverse(weight)
    }

    fn bid_timed(&mut self, track: &mut Track, station: u32, weight: f64) {
        let class = self.class(station, weight);
        let base = track.due.bases.iter().find(|base| base.0 == class).map_or(0.0, |base| base.1);
        let key = base + self.step(track, station, weight);
        // From the top: the class from 1, as much of the key as fits, the transition, and a bit
        // that sets a Deposit just after its firing. The top bit stays free of the instant's end.
        let (above, below) = order_margins(self.net.classes, self.plan.salts.len());
        let number = self.net.stations[station as usize].number;
        let order = u64::from(class + 1) << (64 - above)
            | (key.to_bits() << 1 >> above >> below << below)
            | u64::from(number) << 1;
        let serial = self.net.details[station as usize].state.bid.serial;
        track.due.bids.push(Reverse((order, key.to_bits(), station, serial)));
    }

    /// The order of the timed firing that is next in this instant.
    pub(super) fn next_order(&self, track: &mut Track) -> Option<u64> {
        while let Some(&Reverse((order, _, station, serial))) = track.due.bids.peek() {
            if self.net.details[station as usize].state.bid.serial == serial {
                return Some(order);
            }
            track.due.bids.pop();
        }
        None
    }

    /// Takes the bid that [`Self::next_order`] has found.
    pub(super) fn pick_timed(&mut self, track: &mut Track) -> Option<u32> {
        let due = &mut track.due;
        let Reverse((order, key, station, _)) = due.bids.pop()?;
        let class = self.class(station, self.net.details[station as usize].state.bid.weight?);
        due.bases.retain(|base| base.0 != class && order <= due.reached);
        due.bases.push((class, f64::from_bits(key)));
        due.reached = due.reached.max(order);
        self.withdraw(station);
        Some(station)
    }

    #[inline]
    pub(super) fn pick_immediate(&mut self, track: &Track) -> Option<u32> {
        while let Some(station) = self.immediates.fresh.pop() {
            let bid = self.net.details[station as usize].state.bid;
            let Some(weight) = bid.weight.filter(|_| !bid.keyed) else { continue };
            if self.immediates.enabled == 1 {
                self.withdraw(station);
                return Some(station);
            }
            let (class, step) = (self.class(station, weight), self.step(track, station, weight));
            let (base, bids) = &mut self.immediates.classes[class as usize];
            *bids += 1;
            self.immediates.keyed.push(Reverse((
                class.into(),
                (*base + step).to_bits(),
                station,
                bid.serial,
            )));
            self.net.details[station as usize].state.bid.keyed = true;
        }
        while let Some(Reverse((class, key, station, serial))) = self.immediates.keyed.pop() {
            if self.net.details[station as usize].state.bid.serial == serial {
                self.immediates.classes[class as usize].0 = f64::from_bits(key);
                self.withdraw(station);
                return Some(station);
            }
        }
        None
    }
}
