//! Waiting lists at places with many transitions around them.

use hashbrown::HashMap;

use super::layout::{Cell, Layout};
use crate::net::rows::Rows;
use crate::plan::Plan;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Change {
    Rise,
    Fall,
}

/// One transition's standing on one waiting list.
#[derive(Debug, Clone, Copy)]
struct Ticket {
    station: u32,
    list: u32,
    /// For an input arc, its cell and count.
    needs: Option<(u32, u32)>,
}

/// A blocked transition waits only at the hubs that block it, and a change wakes only those that wait.
#[derive(Debug, Default)]
pub(super) struct Hubs {
    /// By station.
    tickets: Rows<Ticket>,
    waiting: Vec<bool>,
    /// Numbers of tickets.
    lists: Vec<Vec<u32>>,
    list_of: HashMap<(u32, Change), u32>,
}

impl Hubs {
    pub fn new(plan: &Plan, Layout { cells, share, .. }: &Layout) -> Self {
        let mut hubs = Self::default();
        if !cells.iter().any(|cell| cell.hub) {
            return hubs;
        }
        let model = &plan.model;
        for (station, &transition) in (0..).zip(share.transitions()) {
            let inputs = model.inputs[transition]
                .iter()
                .map(|arc| (arc.place, Change::Rise, Some(arc.count)));
            let inhibitors =
                model.inhibitors[transition].iter().map(|arc| (arc.place, Change::Fall, None));
            let reads = model.reads(transition).into_iter();
            let reads =
                reads.flat_map(|place| [(place, Change::Rise, None), (place, Change::Fall, None)]);
            let links = inputs
                .chain(inhibitors)
                .chain(reads)
                .map(|(place, change, count)| (share.cell(place), change, count))
                .filter(|link| cells[link.0 as usize].hub);
            hubs.tickets.push(links.map(|(cell, change, count)| {
                let next = hubs.list_of.len() as u32;
                let list = *hubs.list_of.entry((cell, change)).or_insert(next);
                Ticket { station, list, needs: count.map(|count| (cell, count)) }
            }));
        }
        hubs.waiting = vec![false; hubs.tickets.items().len()];
        hubs.lists = vec![Vec::new(); hubs.list_of.len()];
        hubs
    }

    pub fn clear(&mut self) {
        self.waiting.fill(false);
        self.lists.iter_mut().for_each(Vec::clear);
    }

    fn enlist(&mut self, ticket: usize) {
        if !std::mem::replace(&mut self.waiting[ticket], true) {
            self.lists[self.tickets.items()[ticket].list as usize].push(ticket as u32);
        }
    }

    /// The transition lacks tokens at hubs only: it waits at the first of them.
    pub fn wait_for_tokens(&mut self, station: u32, cells: &[Cell]) {
        let lacking = |&(cell, count): &(u32, u32)| cells[cell as usize].tokens < u64::from(count);
        let mut tickets = self.tickets.range(station);
        if let Some(ticket) =
            tickets.find(|&x| self.tickets.items()[x].needs.as_ref().is_some_and(lacking))
        {
            self.enlist(ticket);
        }
    }

    /// An inhibitor arc or the guard blocks the transition: it waits at every hub that they read.
    pub fn wait_for_change(&mut self, station: u32) {
        for ticket in self.tickets.range(station) {
            if self.tickets.items()[ticket].needs.is_none() {
                self.enlist(ticket);
            }
        }
    }

    pub fn wake(&mut self, cell: u32, change: Change, mut wake: impl FnMut(u32)) {
        let Some(&list) = self.list_of.get(&(cell, change)) else { return };
        for ticket in self.lists[list as usize].drain(..) {
            self.waiting[ticket as usize] = false;
            wake(self.tickets.items()[ticket as usize].station);
        }
    }
}
