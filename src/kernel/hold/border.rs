//! The `hold` kernel as one block among others.
//!
//! A firing's delay, branch and counts are settled at its start, so its Deposits are exported
//! then, with the stamp of its end.

use hashbrown::HashMap;

use super::layout::Layout;
use super::{End, HoldKernel};
use crate::kernel::fault::Fault;
use crate::kernel::ledger::{Flow, Tally};
use crate::kernel::stamp::Stamp;
use crate::kernel::subnet::{Books, Deposit, Imports, Source, Subnet, position_of_arc};
use crate::kernel::watch::Followers;
use crate::net::enabling::{Counts, deposits};
use crate::net::model::Arc;
use crate::plan::Plan;
use crate::plan::clock::Tick;

#[derive(Debug, Default)]
pub(super) struct Border {
    imports: Imports,
    exports: Vec<Deposit>,
    /// For each transition that exports, the end of the firing that it started last.
    ends: HashMap<u32, Stamp>,
}

impl Border {
    /// `counts` are the values of the varying ones.
    #[inline(never)]
    pub fn export(
        &mut self,
        plan: &Plan,
        net: &Layout,
        end: End,
        counts: Option<&Counts>,
        at: Stamp,
    ) {
        let (model, (station, detail)) = (&plan.model, end.parts());
        let (t, branches) =
            (net.share.transition(station), net.stations[station as usize].branches);
        self.ends.insert(t, at);
        let (firings, branch) = match branches.is_empty() {
            true => (detail, u32::MAX),
            false => (1, detail - branches.range().start as u32),
        };
        let taken = model.branches[t].get(branch as usize);
        let varying = model.varying[t].iter().zip(counts.into_iter().flatten());
        let arcs = (model.outputs[t].iter().copied())
            .chain(taken.map(|arc| Arc { place: arc.place, count: arc.count }))
            .chain(
                varying
                    .filter(|(x, _)| deposits(x, branch))
                    .map(|(x, &count)| Arc { place: x.place, count }),
            );
        let abroad = |&arc: &Arc| {
            arc.count > 0 && net.share.blocks.crosses(t, arc.place) && plan.must_deliver(t, arc)
        };
        self.exports.extend(arcs.filter(abroad).map(|arc| Deposit {
            stamp: at.at(Stamp::DEPOSIT),
            place: arc.place,
            firing: 0,
            tokens: u64::from(arc.count) * u64::from(firings),
        }));
    }
}

impl HoldKernel {
    /// Plays the round of [`Subnet::next_step`].
    fn play_round(&mut self, step: Stamp) -> Result<(), Fault> {
        self.instant = step.time();
        match step.round() {
            0 if self.reached.is_none() => self.boot(),
            0 => drop(self.end_due()),
            // If rounds are skipped, no firing of its own ends in this one.
            round => {
                self.round.number = round - 1;
                self.end_next_round();
            }
        }
        while let Some(Deposit { place, tokens, .. }) = self.border.imports.pop(step) {
            self.deposit(self.net.outlet(place, 1), tokens);
        }
        self.start_round()
    }

    /// Whether a firing is under way, and the time of the last event.
    pub fn life(&self) -> (bool, Tick) {
        (self.calendar.len() > 0, self.instant)
    }
}

impl Subnet for HoldKernel {
    fn import(&mut self, deposit: Deposit) {
        self.border.imports.push(deposit);
    }

    fn next_step(&mut self) -> Stamp {
        let own = match self.reached {
            None => Stamp::new(0, 0, Stamp::DEPOSIT),
            Some(_) if self.unsettled => {
                Stamp::new(self.instant, self.round.number + 1, Stamp::DEPOSIT)
            }
            Some(_) if self.calendar.len() == 0 => Stamp::NEVER,
            Some(_) => Stamp::new(self.calendar.first(), 0, Stamp::DEPOSIT),
        };
        own.min(self.border.imports.first())
    }

    fn advance_to(&mut self, complete: Stamp, quota: u64) -> Result<(), Fault> {
        let enough = self.firings + quota;
        while self.firings < enough {
            let clear = self.border.imports.clear_until(complete);
            if let Some(until) = clear.filter(|_| self.reached.is_some() && !self.unsettled) {
                self.advance(until, enough - self.firings)?;
                if self.reached != Some(until) {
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
        &mut self.border.exports
    }

    fn work(&self) -> u64 {
        self.firings
    }

    fn next_export(&self, source: Source, now: Stamp, matters: impl Fn(u32) -> bool) -> Stamp {
        let last_end =
            self.border.ends.get(&source.transition).filter(|_| source.servers == Some(1));
        let start = last_end.map_or(now, |&end| end.max(now));
        let n = self.tally_of(source.transition).starts.count;
        start
            .after(source.lookahead((&self.plan, self.streams), (n, n), &matters))
            .at(Stamp::DEPOSIT)
    }
}

impl Books for HoldKernel {
    fn tally_of(&self, transition: u32) -> Tally {
        self.net.stations[self.net.share.station(transition) as usize].tally
    }

    fn busy_of(&self, transition: u32) -> Tally {
        self.tally_of(transition)
    }

    fn arc_of(&self, transition: u32, account: usize) -> Flow {
        let (net, station) = (&self.net, self.net.share.station(transition));
        match position_of_arc(&self.plan, transition, account) {
            Ok(branch) => {
                net.branches[net.stations[station as usize].branches.range()][branch].ends
            }
            Err(varying) => net.varying[station][varying].ends,
        }
    }

    fn followers(&self) -> &Followers {
        &self.followers
    }
}
