//! Laying channels between processes, and dealing the processes out to groups.

use std::ops::Range;

use super::agenda::Agenda;
use super::channel::{Backlog, Channel};
use super::group::Group;
use super::message::ProtocolCounts;
use super::ports::{Process, RUN_AHEAD};
use super::post::{Desk, FUNNEL, Funnel, NO_BLOCKER, Post, REMOTE, Remote};
use super::tap::Tap;
use crate::kernel::stamp::Stamp;
use crate::net::rows::Rows;
use crate::plan::clock::Tick;

/// Lookahead for another group is worked out from this many channels upstream.
const FRONTIER_DEPTH: usize = 6;

/// The far end of an outlet.
#[derive(Debug, Clone, Copy, Default)]
struct Route {
    receiver: u32,
    inlet: u32,
    /// If it leads through a funnel, the place that it is for.
    place: Option<u32>,
}

/// The channels between processes that are numbered from 0.
#[derive(Debug)]
pub(crate) struct Wiring {
    /// For each process, its inlets so far.
    inlets: Vec<u32>,
    /// Each outlet with its process.
    outlets: Vec<(u32, Route)>,
    /// The inlet of each process that funnels lead to.
    funnels: hashbrown::HashMap<u32, u32>,
    /// Each inlet as its process and its sender. A funnel's is the process itself.
    senders: Vec<(u32, u32)>,
}

/// A [`Wiring`] cut into groups, each a stretch of the processes.
pub(crate) struct Circuit {
    outlets: Rows<Route>,
    /// For each process, the sender of each inlet.
    senders: Rows<u32>,
    pub groups: Vec<Range<u32>>,
}

impl Wiring {
    pub fn new(processes: usize) -> Self {
        let (outlets, funnels, senders) = Default::default();
        Self { inlets: vec![0; processes], outlets, funnels, senders }
    }

    fn add_inlet(&mut self, sender: u32, receiver: u32) -> u32 {
        self.senders.push((receiver, sender));
        self.inlets[receiver as usize] += 1;
        self.inlets[receiver as usize] - 1
    }

    /// Joins the sender's next outlet to the receiver's next inlet, and returns that inlet.
    pub fn connect(&mut self, sender: u32, receiver: u32) -> u32 {
        let inlet = self.add_inlet(sender, receiver);
        self.outlets.push((sender, Route { receiver, inlet, place: None }));
        inlet
    }

    /// Joins the sender's next outlet to an inlet that it shares with others of the group, so that
    /// a block need not look at one for each. Its Deposits arrive as Transfers to `place`.
    pub fn funnel(&mut self, sender: u32, receiver: u32, place: u32) {
        let known = self.funnels.get(&receiver).copied();
        let inlet = known.unwrap_or_else(|| self.add_inlet(receiver, receiver));
        self.funnels.insert(receiver, inlet);
        self.outlets.push((sender, Route { receiver, inlet, place: Some(place) }));
    }

    pub fn cut(self, groups: Vec<Range<u32>>) -> Circuit {
        let processes = self.inlets.len();
        let outlets = Rows::group(processes, self.outlets.iter().copied());
        Circuit { outlets, senders: Rows::group(processes, self.senders.iter().copied()), groups }
    }
}

impl Circuit {
    /// A group at time 0. `gap` is a guess at the time between its events.
    pub fn group<P: Process>(
        &self,
        number: usize,
        processes: Vec<P>,
        context: P::Context,
        gap: Tick,
        tap: Option<Tap>,
    ) -> Group<P> {
        let members = self.groups[number].clone();
        let mut post = Post {
            desks: Vec::with_capacity(members.len()),
            channels: Vec::new(),
            backlog: Backlog::default(),
            outlets: Vec::new(),
            remotes: Vec::new(),
            funnels: Vec::new(),
            outboxes: Vec::new(),
            has_outgoing: false,
            sent_abroad: 0,
            ready: (0..members.len() as u32).collect(),
            agenda: Agenda::new(members.len(), gap),
            floor: Stamp::ZERO,
            border: Stamp::ZERO,
            target: Stamp::ZERO,
            counts: ProtocolCounts::default(),
            halt: None,
            work: 0,
            tap: tap.map(Box::new),
        };
        let mut outbox_of = hashbrown::HashMap::new();
        for process in members.clone() {
            let (first_inlet, first_outlet) =
                (post.channels.len() as u32, post.outlets.len() as u32);
            let inlet = |sender| Channel::new(process - members.start, !members.contains(sender));
            post.channels.extend(self.senders[process].iter().map(inlet));
            let inlets = [first_inlet, post.channels.len() as u32];
            post.desks.push(Desk {
                inlets,
                first_outlet,
                credit: RUN_AHEAD,
                blocker: NO_BLOCKER,
                ready: true,
                crowded: false,
            });
            for &Route { receiver, inlet, place } in &self.outlets[process] {
                let group = self.groups.partition_point(|group| group.end <= receiver);
                let first = |process| self.senders.range(process).start as u32;
                let channel = first(receiver) - first(self.groups[group].start) + inlet;
                if let Some(place) = place {
                    post.outlets.push(FUNNEL + post.funnels.len() as u32);
                    post.funnels.push(Funnel { channel, place });
                    continue;
                }
                if group == number {
                    post.outlets.push(channel);
                    continue;
                }
                let outbox = *outbox_of.entry(group).or_insert_with(|| {
                    post.outboxes.push((group, Vec::new()));
                    post.outboxes.len() as u32 - 1
                });
                post.outlets.push(REMOTE + post.remotes.len() as u32);
                post.remotes.push(Remote { clock: Stamp::ZERO, outbox, channel });
            }
        }
        let frontier = self.frontier(number).into_iter().map(|process| process - members.start);
        Group::new(processes, context, post, frontier.collect())
    }

    /// The members of a group within a few channels upstream of other groups, the farthest first.
    pub fn frontier(&self, group: usize) -> Vec<u32> {
        let members = self.groups[group].clone();
        let exports = |&x: &u32| self.outlets[x].iter().any(|to| !members.contains(&to.receiver));
        let exporters: Vec<u32> = members.clone().filter(exports).collect();
        let mut seen = hashbrown::HashSet::new();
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
