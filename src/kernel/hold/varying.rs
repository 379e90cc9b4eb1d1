//! Arcs whose counts read the marking. They are read with the other terms, and kept for the round.

use super::HoldKernel;
use super::layout::Outlet;
use crate::net::enabling::{Counts, deposits};
use crate::net::model::ArcKind;

impl HoldKernel {
    /// Writes the counts of a transition's varying input arcs into its inlets, or 0 without any.
    #[cold]
    pub(super) fn set_varying_inputs(&mut self, transition: u32, counts: &[u32]) {
        let inlets = &mut self.net.inlets[self.net.stations[transition as usize].inputs.range()];
        let inputs = self.plan.model.varying[self.net.share.transition(transition)]
            .iter()
            .enumerate()
            .filter(|(_, x)| x.kind == ArcKind::Input);
        for (position, varying) in inputs {
            let inlet =
                inlets.partition_point(|inlet| inlet.cell < self.net.share.cell(varying.place));
            inlets[inlet].count = counts.get(position).copied().unwrap_or(0);
        }
    }

    #[cold]
    pub(super) fn book_varying_inputs(&mut self, transition: u32, counts: &Counts, firings: u32) {
        let varying = &self.plan.model.varying[self.net.share.transition(transition)];
        let own = self.net.varying.range(transition);
        let accounts = self.net.varying.items_mut()[own].iter_mut().zip(counts);
        for ((account, &count), _) in
            accounts.zip(varying).filter(|(_, x)| x.kind == ArcKind::Input)
        {
            (0..firings).for_each(|_| account.ends.add(count, self.instant));
        }
    }

    /// Deposits the varying counts of a firing that ends, and returns the detail of its end.
    #[cold]
    pub(super) fn unload(&mut self, transition: u32, load: u32) -> u32 {
        let (detail, counts) = self.loads.take(load);
        let first = self.net.stations[transition as usize].branches.range().start as u32;
        let arcs = self.plan.model.varying.range(self.net.share.transition(transition));
        for ((arc, own), count) in arcs.zip(self.net.varying.range(transition)).zip(counts) {
            if deposits(&self.plan.model.varying.items()[arc], detail.wrapping_sub(first)) {
                let account = &mut self.net.varying.items_mut()[own];
                account.ends.add(count, self.instant);
                let outlet: Outlet = account.outlet;
                if outlet.count > 0 {
                    self.deposit_apart(outlet, count);
                }
            }
        }
        detail
    }
}
