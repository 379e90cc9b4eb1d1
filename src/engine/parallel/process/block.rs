//! The block process: the kernel of a `race` net over one block. It exchanges only Deposits.

use super::{Context, out_of_turn};
use crate::engine::parallel::runtime::{Message, Ports, Stamp};
use crate::kernel::fault::Cause;
use crate::kernel::race::{Export, FIRST_ORDER, Race, Track};
use crate::plan::blocks::Blocks;
use crate::plan::clock::Tick;

/// With more outlets than this, promising on all after each run would cost more than it gives.
const PROMISED_OUTLETS: usize = 8;
/// The step of an instant at which its timers run out. Only the Deposits of time 0 come before.
const OPENING: u64 = FIRST_ORDER - 2;

/// Each inlet comes from another block, and each outlet leads to one.
pub(in crate::engine::parallel) struct Block {
    pub number: u32,
    pub track: Track,
    /// The blocks at its outlets, in ascending order.
    receivers: Box<[u32]>,
    /// Its transition, if it has just one.
    only: Option<u32>,
    /// A Deposit causes no firing sooner than this: for certain, or at the user's risk.
    minimum: Tick,
    /// Its next step of its own; `None` before it has booted.
    next: Option<Stamp>,
}

impl Block {
    pub fn new(
        number: u32,
        track: Track,
        receivers: Box<[u32]>,
        only: Option<u32>,
        minimum: Tick,
    ) -> Self {
        Self { number, track, receivers, only, minimum, next: None }
    }

    pub fn run(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        let (blocks, race) = context.race.as_mut().expect("a block's group has its nodes");
        if let Err(cause) = self.step(ports, blocks, race) {
            return ports.fail(Stamp::ordered(self.track.now, 0), cause);
        }
        if self.receivers.len() <= PROMISED_OUTLETS {
            self.look_ahead(ports, context);
        }
    }

    fn step(
        &mut self,
        ports: &mut Ports<'_>,
        blocks: &Blocks,
        race: &mut Race,
    ) -> Result<(), Cause> {
        if self.next.is_none() {
            race.boot(&mut self.track, self.number)?;
            self.export(ports, blocks, race, Stamp::ZERO);
        }
        loop {
            let order = race.next_order(&mut self.track);
            let own = match order {
                Some(order) => Stamp::ordered(self.track.now, order),
                None if self.track.is_alive() => Stamp::ordered(self.track.next_alarm(), OPENING),
                None => Stamp::NEVER,
            };
            self.next = Some(own);
            match ports.next_complete(own) {
                Some(now) if now < own => self.import(ports, race, now)?,
                Some(now) if order.is_none() => race.open(&mut self.track, now.time())?,
                Some(now) if ports.may_act(now, true) => {
                    race.fire_next(&mut self.track)?;
                    self.export(ports, blocks, race, now);
                }
                _ => return Ok(()),
            }
        }
    }

    fn export(&self, ports: &mut Ports<'_>, blocks: &Blocks, race: &mut Race, now: Stamp) {
        for Export { place, firing, tokens } in race.exports.drain(..) {
            let outlet =
                self.receivers.partition_point(|&block| block < blocks.of_place[place as usize]);
            ports.send(outlet, now.plus(1), Message::Transfer { place, firing, tokens });
        }
    }

    /// The Deposits with one stamp come from one block, in the order of its firings. Timers are
    /// judged after each of those.
    fn import(&mut self, ports: &mut Ports<'_>, race: &mut Race, now: Stamp) -> Result<(), Cause> {
        let mut last = None;
        for inlet in 0..ports.inlets() {
            while let Some((_, message)) = ports.receive_until(inlet, now) {
                let Message::Transfer { place, firing, tokens } = message else {
                    out_of_turn(message)
                };
                if last.replace(firing).is_some_and(|last| last != firing) {
                    race.settle(&mut self.track)?;
                }
                race.import(&mut self.track, now.time(), place, tokens);
            }
        }
        race.settle(&mut self.track)
    }

    pub fn look_ahead(&self, ports: &mut Ports<'_>, context: &Context) {
        let (Some(own), Some((_, race))) = (self.next, &context.race) else { return };
        let caused = |delay: Tick| {
            Stamp::ordered(ports.earliest(0..ports.inlets()).time().saturating_add(delay), 0)
        };
        let bound = match self.only.and_then(|transition| race.plain_delay(transition)) {
            Some(None) => own,
            Some(Some(drawn)) => caused(drawn.max(self.minimum)),
            None => own.min(caused(self.minimum.max(1))),
        };
        (0..self.receivers.len()).for_each(|outlet| ports.promise(outlet, bound.plus(1)));
    }
}
