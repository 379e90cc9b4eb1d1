//! Which process sends to which, and which group each is in.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::channel::Channel;
use super::group::Group;
use super::monitor::Monitor;
use super::ports::{Process, RUN_AHEAD};
use super::router::{NO_BLOCKER, Outbox, ProcessRecord, REMOTE, RemoteOutlet, Router};
use crate::kernel::stamp::Stamp;
use crate::net::rows::Rows;
use crate::plan::clock::Tick;

/// Promises to another group are calculated from this many channels upstream.
const FRONTIER_DEPTH: usize = 6;

/// The far end of an outlet.
#[derive(Debug, Clone, Copy, Default)]
struct Route {
    receiver: u32,
    inlet: u32,
}

/// The channels between processes that are numbered from 0.
#[derive(Debug, Default)]
pub(crate) struct TopologyBuilder {
    /// For each process, its inlets so far.
    inlets: Vec<u32>,
    /// Each outlet with its process.
    outlets: Vec<(u32, Route)>,
    /// Each inlet as its process and its sender.
    senders: Vec<(u32, u32)>,
}

/// All channels of a run, and its groups, each of which is a range of the processes.
pub(crate) struct Topology {
    outlets: Rows<Route>,
    /// For each process, the sender of each inlet.
    senders: Rows<u32>,
    pub groups: Vec<Range<u32>>,
}

impl TopologyBuilder {
    pub fn new(processes: usize) -> Self {
        Self { inlets: vec![0; processes], ..Self::default() }
    }

    /// Joins the sender's next outlet to the receiver's next inlet.
    pub fn connect(&mut self, sender: u32, receiver: u32) {
        self.senders.push((receiver, sender));
        self.outlets.push((sender, Route { receiver, inlet: self.inlets[receiver as usize] }));
        self.inlets[receiver as usize] += 1;
    }

    pub fn build(self, groups: Vec<Range<u32>>) -> Topology {
        let processes = self.inlets.len();
        let outlets = Rows::group(processes, self.outlets.iter().copied());
        Topology { outlets, senders: Rows::group(processes, self.senders.iter().copied()), groups }
    }
}

impl Topology {
    /// A group at time 0. `gap` is a guess at the time between its events.
    pub fn group<P: Process>(
        &self,
        number: usize,
        processes: Vec<P>,
        context: P::Context,
        gap: Tick,
        monitor: Option<Monitor>,
    ) -> Group<P> {
        let members = self.groups[number].clone();
        let mut router = Router::new(members.len(), gap, monitor);
        let mut outbox_of = HashMap::new();
        for process in members.clone() {
            let first_inlet = router.channels.len() as u32;
            let inlet = |sender| Channel::new(process - members.start, !members.contains(sender));
            router.channels.extend(self.senders[process].iter().map(inlet));
            router.records.push(ProcessRecord {
                first_inlet,
                end_inlet: router.channels.len() as u32,
                first_outlet: router.outlets.len() as u32,
                credit: RUN_AHEAD,
                blocker: NO_BLOCKER,
                ready: true,
                has_long_backlog: false,
            });
            for &route in &self.outlets[process] {
                self.add_outlet(number, route, &mut router, &mut outbox_of);
            }
        }
        let frontier = self.frontier(number).into_iter().map(|process| process - members.start);
        Group::new(processes, context, router, frontier.collect())
    }

    /// `outbox_of` has the outbox of each group to which `own_group` has an outlet already.
    fn add_outlet(
        &self,
        own_group: usize,
        Route { receiver, inlet }: Route,
        router: &mut Router,
        outbox_of: &mut HashMap<usize, u32>,
    ) {
        let group = self.groups.partition_point(|group| group.end <= receiver);
        let first = |process| self.senders.range(process).start as u32;
        let channel = first(receiver) - first(self.groups[group].start) + inlet;
        if group == own_group {
            router.outlets.push(channel);
        } else {
            let outbox = *outbox_of.entry(group).or_insert_with(|| {
                router.outboxes.push(Outbox { group, mail: Vec::new() });
                router.outboxes.len() as u32 - 1
            });
            router.outlets.push(REMOTE + router.remotes.len() as u32);
            router.remotes.push(RemoteOutlet { clock: Stamp::ZERO, outbox, channel });
        }
    }

    /// A group's *frontier*: its members within a few channels upstream of other groups, the farthest first.
    pub fn frontier(&self, group: usize) -> Vec<u32> {
        let members = self.groups[group].clone();
        let exports = |&x: &u32| self.outlets[x].iter().any(|to| !members.contains(&to.receiver));
        let exporters: Vec<u32> = members.clone().filter(exports).collect();
        let mut seen = HashSet::new();
        let (mut frontier, mut level) = (Vec::new(), exporters);
        for _ in 0..FRONTIER_DEPTH {
            level.retain(|process| members.contains(process) && seen.insert(*process));
            frontier.extend(&level);
            level = level.iter().flat_map(|&process| &self.senders[process]).copied().collect();
        }
        frontier.reverse();
        frontier
    }

    /// The sender and the receiver of each outlet of a group.
    pub fn routes(&self, group: usize) -> impl Iterator<Item = (u32, u32)> {
        let routes = |sender| self.outlets[sender].iter().map(move |to| (sender, to.receiver));
        self.groups[group].clone().flat_map(routes)
    }
}
