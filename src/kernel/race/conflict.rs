//! Which transition fires next in an instant.
//!
//! A transition that wants to fire bids a key: that of the last firing of its class, plus an
//! exponential over its weight. The lowest key wins. Exponentials have no memory, so this picks
//! in proportion to weight at every step, and a bid stands until its own transition changes.
//! A *class* is the immediate, or the timed, transitions of one priority. Each row here is that of a fire program.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::data::{
    ClassBase, ClassBids, DueBids, ImmediateBids, NotedBid, QueuedBid, RaceData, RaceState,
};
use super::record::{
    BID, BID_ID, BID_WEIGHT, CLASS, INVERSE_WEIGHT, KEY_INSTANT, KEYS_DRAWN, SALT,
};
use crate::kernel::conflict::inverse;
use crate::kernel::firing::whole_weight;
use crate::kernel::state::border_log::digest;
use crate::kernel::state::layout::wide_operand;
use crate::kernel::state::words::{
    KEYED_BIDS, LIST_CAPACITY, List, NOW, UNKEYED_FIRING, Word, Words,
};
use crate::net::enabling::Counts;
use crate::plan::stream::{RoundStreams, Salt};

/// Orders below this one are for what comes before the timed firings of an instant.
pub(super) const FIRST_ORDER: u64 = 4;

/// The bits of an order above its key, and those below.
pub(crate) fn order_margins(classes: u32, transitions: usize) -> (u32, u32) {
    (classes.ilog2() + 2, transitions.max(1).ilog2() + 2)
}

#[inline(always)]
fn stands(bid: &QueuedBid, words: &[Word]) -> bool {
    words.read(bid.address + BID_ID) == bid.bid_id
}

/// Drops withdrawn bids from the top, and returns the first that stands.
#[inline(always)]
fn first_standing(bids: &mut BinaryHeap<Reverse<QueuedBid>>, words: &[Word]) -> Option<QueuedBid> {
    while !stands(&bids.peek()?.0, words) {
        bids.pop();
    }
    bids.peek().map(|first| first.0)
}

/// What a bid needs to know of its transition.
struct Bidder<'a> {
    row: u32,
    address: u32,
    words: &'a [Word; 4],
    class: u32,
    salt: Salt,
    inverse: f64,
}

impl Bidder<'_> {
    /// Its next exponential of this instant, over its weight.
    #[inline(always)]
    fn step(&self, streams: RoundStreams, now: u64) -> f64 {
        let is_same_instant = self.words[KEY_INSTANT as usize].replace(now) == now;
        let n = if is_same_instant { self.words.read(KEYS_DRAWN) } else { 0 };
        self.words.write(KEYS_DRAWN, n + 1);
        streams.exponential(self.salt, n) * self.inverse
    }

    #[inline(always)]
    fn bid(&self, rank: u64, key: f64, last_bid_id: &mut u64) -> QueuedBid {
        *last_bid_id += 1;
        self.words.write(BID_ID, *last_bid_id);
        QueuedBid {
            rank,
            key: key.to_bits(),
            row: self.row,
            address: self.address,
            bid_id: *last_bid_id,
        }
    }
}

/// What the row that fires a transition says of its bids.
struct BidOperands {
    address: u32,
    class: u32,
    salt: Salt,
    inverse_weight: f64,
}

impl BidOperands {
    #[inline(always)]
    fn of(operands: &[u32], row: u32) -> Self {
        let own = &operands[row as usize..row as usize + INVERSE_WEIGHT as usize + 2];
        Self {
            address: own[BID as usize],
            class: own[CLASS as usize],
            salt: Salt::from_bits(wide_operand(own, SALT)),
            inverse_weight: f64::from_bits(wide_operand(own, INVERSE_WEIGHT)),
        }
    }
}

impl RaceState {
    #[inline(always)]
    fn bidder(&self, row: u32) -> Bidder<'_> {
        let BidOperands { address, class, salt, inverse_weight } =
            BidOperands::of(&self.layout.operands, row);
        let words: &[Word; 4] =
            self.words[address as usize..].first_chunk().expect("a bid has four");
        let weight = f64::from_bits(words.read(BID_WEIGHT));
        match inverse_weight.is_nan() {
            true => Bidder {
                row,
                address,
                words,
                class: class + u32::from(weight == 0.0),
                salt,
                inverse: inverse(weight),
            },
            false => Bidder { row, address, words, class, salt, inverse: inverse_weight },
        }
    }

    /// Gives keys to the immediate transitions that have become enabled, and takes the lowest bid.
    #[inline(never)]
    pub(super) fn pick_immediate(&self, queues_all_bids: bool) -> u32 {
        let head = self.head();
        let data = &mut *self.rule_data.borrow_mut();
        let (now, count) = (head.read(NOW), head.read(List::Enabled.length()) as usize);
        let is_first = data.immediates.instant.replace(now) != Some(now);
        if !is_first || queues_all_bids || self.has_spilled(List::Enabled) {
            return self.pick_among_all(data, is_first);
        }
        let streams = self.streams.round(now, 0);
        let first_conflict = &mut data.immediates.first_conflict;
        let mut least = (u64::MAX, u64::MAX);
        let rows = &head[List::Enabled.items() as usize..][..LIST_CAPACITY as usize];
        for (row, bid) in rows.iter().zip(&mut first_conflict.bids).take(count) {
            let row = row.get() as u32;
            let BidOperands { class, salt, inverse_weight, .. } =
                BidOperands::of(&self.layout.operands, row);
            *bid = NotedBid { row, key: streams.exponential(salt, 0) * inverse_weight };
            // The class, the key and the row, in two words.
            let order = (
                u64::from(class) << 32 | bid.key.to_bits() >> 32,
                bid.key.to_bits() << 32 | u64::from(row),
            );
            let is_less = (u128::from(order.0) << 64 | u128::from(order.1))
                < (u128::from(least.0) << 64 | u128::from(least.1));
            least = std::hint::select_unpredictable(is_less, order, least);
        }
        (first_conflict.len, first_conflict.winner) = (count, least.1 as u32);
        head.write(List::Enabled.length(), 0);
        head.write(KEYED_BIDS, count as u64 - 1);
        first_conflict.winner
    }

    #[inline(never)]
    fn pick_among_all(&self, data: &mut RaceData, is_first: bool) -> u32 {
        let RaceData { immediates, last_bid_id, .. } = data;
        let ImmediateBids { first_conflict, classes, bidding, unkeyed, .. } = immediates;
        let (words, now) = (&*self.words, self.now());
        let any_stands = words.read(KEYED_BIDS) > 0;
        if !any_stands || first_conflict.len > 0 {
            bidding.drain(..).for_each(|class| classes[class as usize].bids.clear());
        }
        let (is_logged, mut logged) = (self.layout.block_range.has_halo(), 0u64);
        if is_logged {
            // Whether a bid stands decides from where the new keys of its class count.
            let firsts = bidding
                .iter()
                .filter_map(|&x| first_standing(&mut classes[x as usize].bids, words));
            logged = firsts.fold(0, |sum, bid| sum.wrapping_add(self.bid_digest(bid.row, None)));
        }
        let mut enter = |classes: &mut [ClassBids], bidder: &Bidder<'_>, key: f64| {
            if let Err(at) = bidding.binary_search_by(|other| bidder.class.cmp(other)) {
                bidding.insert(at, bidder.class);
            }
            classes[bidder.class as usize].bids.push(Reverse(bidder.bid(0, key, last_bid_id)));
        };
        let noted = std::mem::take(&mut first_conflict.len);
        let noted = &first_conflict.bids[..if is_first { 0 } else { noted }];
        // Their keys count from 0, whatever their classes did in an earlier instant.
        noted.iter().for_each(|bid| classes[self.bidder(bid.row).class as usize].base = 0.0);
        for &NotedBid { row, key } in noted {
            let bidder = self.bidder(row);
            bidder.words.write(KEY_INSTANT, now);
            bidder.words.write(KEYS_DRAWN, 1);
            if row == first_conflict.winner {
                classes[bidder.class as usize].base = key;
            } else if any_stands && bidder.words.read(BID_ID) != 0 {
                // Only the winner has fired since, so this is still the same bid.
                enter(classes, &bidder, key);
            }
        }
        self.take_list(List::Enabled, unkeyed);
        words.add(KEYED_BIDS, (unkeyed.len() as u64).wrapping_sub(1));
        let streams = self.streams.round(now, 0);
        for &row in &*unkeyed {
            let bidder = self.bidder(row as u32);
            let class = &mut classes[bidder.class as usize];
            if first_standing(&mut class.bids, words).is_none() {
                class.base = 0.0;
            }
            let key = class.base + bidder.step(streams, now);
            enter(classes, &bidder, key);
            if is_logged {
                logged = logged.wrapping_add(self.bid_digest(bidder.row, Some(key.to_bits())));
            }
        }
        let winner = loop {
            let class = &mut classes[*bidding.last().expect("a bid stands") as usize];
            if let Some(first) = first_standing(&mut class.bids, words) {
                class.bids.pop();
                class.base = f64::from_bits(first.key);
                break first.row;
            }
            bidding.pop();
        };
        if is_logged {
            self.log_bids(data, logged);
        }
        winner
    }

    pub(super) fn withdraw_timed(&self, row: u32) {
        self.words.write(self.layout.operand(row, BID) + BID_ID, 0);
    }

    /// The timed bids of this instant. A firing that was alone so far draws its key only now.
    pub(super) fn due_bids<'a>(&self, data: &'a mut RaceData) -> &'a mut DueBids {
        let (due, now) = (&mut data.blocks[self.block].due, self.now());
        if due.instant != now {
            due.reset(now);
        }
        // 0 can stand for none, as the first row is never one that fires.
        if let row @ 1.. = self.words[UNKEYED_FIRING as usize].replace(0) as u32 {
            let bidder = self.bidder(row);
            let key = bidder.step(self.streams.round(now, 0), now);
            due.bases.push(ClassBase { class: bidder.class, key });
            due.reached = self.order(&bidder, key);
        }
        due
    }

    /// The *order* of a timed firing in its instant, as one number that blocks can compare. From
    /// the highest bits down: the class counted from 1, as much of the key as fits, the transition,
    /// and a bit that puts a Deposit just after its firing. The top bit is 0, so that the end of
    /// the instant comes later.
    fn order(&self, bidder: &Bidder<'_>, key: f64) -> u64 {
        let classes = 2 * self.layout.block_range.blocks.priorities.len() as u32;
        let (above, below) = order_margins(classes, self.plan().salts.len());
        u64::from(bidder.class + 1) << (64 - above)
            | (key.to_bits() << 1 >> above >> below << below)
            | u64::from(self.number(bidder.row)) << 1
    }

    /// Makes or keeps the bid of a timed transition that has an expired timer.
    pub(super) fn bid_timed(&self, data: &mut RaceData, row: u32) {
        let address = self.layout.operand(row, BID);
        if f64::from_bits(self.layout.wide(row, INVERSE_WEIGHT)).is_nan() {
            let (plan, t) = (self.plan(), self.number(row));
            let Some(own) = self.own_weight(t) else { return };
            let weight = whole_weight(plan, t, own);
            let before = self.words[(address + BID_WEIGHT) as usize].replace(weight.to_bits());
            if f64::from_bits(before) != weight {
                self.withdraw_timed(row);
            }
        }
        if self.words.read(address + BID_ID) != 0 {
            return;
        }
        let bidder = self.bidder(row);
        let now = self.now();
        let mut last_bid_id = data.last_bid_id;
        let due = self.due_bids(data);
        let base =
            due.bases.iter().find(|base| base.class == bidder.class).map_or(0.0, |base| base.key);
        let key = base + bidder.step(self.streams.round(now, 0), now);
        due.bids.push(Reverse(bidder.bid(self.order(&bidder, key), key, &mut last_bid_id)));
        data.last_bid_id = last_bid_id;
        if self.layout.block_range.has_halo() {
            self.log_bids(data, self.bid_digest(row, Some(key.to_bits())));
        }
        self.alert();
    }

    /// The order of the timed firing that is next in this instant.
    #[inline]
    pub(super) fn next_order(&self) -> Option<u64> {
        let due = &mut self.rule_data.borrow_mut().blocks[self.block].due;
        first_standing(&mut due.bids, &self.words).map(|bid| bid.rank)
    }

    /// Takes the bid that [`Self::next_order`] has found. It returns the row, and the highest order
    /// that has fired in the instant.
    pub(super) fn pick_timed(&self) -> Option<(u32, u64)> {
        let data = &mut *self.rule_data.borrow_mut();
        let now = self.now();
        let block = &mut data.blocks[self.block];
        let (due, last_firing) = (&mut block.due, &mut block.last_firing);
        let Reverse(QueuedBid { rank: order, key, row, address, .. }) = due.bids.pop()?;
        let class = self.bidder(row).class;
        due.bases.retain(|base| base.class != class && order <= due.reached);
        due.bases.push(ClassBase { class, key: f64::from_bits(key) });
        due.reached = due.reached.max(order);
        *last_firing = now;
        self.words.write(address + BID_ID, 0);
        Some((row, due.reached))
    }
}

impl RaceState {
    /// The share of a bid in the digest of its cascade. The shares are added, in any order.
    fn bid_digest(&self, row: u32, key: Option<u64>) -> u64 {
        let salt = self.plan().salts[self.number(row) as usize].bits();
        digest(salt ^ key.unwrap_or(0), key.is_some().into(), &Counts::new())
    }

    #[inline(never)]
    fn log_bids(&self, data: &mut RaceData, bids: u64) {
        let step = (self.now(), self.due_bids(data).reached);
        let log = &mut *self.border_log.borrow_mut();
        let cascade = log.cascade(step);
        *cascade = cascade.wrapping_add(bids);
    }
}
