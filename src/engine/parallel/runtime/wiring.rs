//! Laying channels between processes, and dealing the processes out to groups.

use std::ops::Range;

use super::agenda::Agenda;
use super::channel::{Backlog, Channel};
use super::group::Group;
use super::message::ProtocolCounts;
use super::ports::{Process, RUN_AHEAD};
use super::post::{Desk, Log, NO_BLOCKER, Post, REMOTE, Remote};
use super::stamp::Stamp;
use crate::net::rows::Rows;
use crate::plan::clock::{Clock, Tick};

/// Lookahead for another group is worked out from this many channels upstream.
const FRONTIER_DEPTH: usize = 6;

/// The channels between processes that are numbered from 0.
#[derive(Debug)]
pub(crate) struct Wiring {
    /// For each process, its inlets so far.
    inlets: Vec<u32>,
    /// Each channel as its sender, its receiver and the receiver's inlet.
    channels: Vec<(u32, (u32, u32))>,
}

/// A [`Wiring`] cut into groups, each a stretch of the processes.
pub(crate) struct Circuit {
    /// For each process, the receiver and the inlet of each outlet.
    outlets: Rows<(u32, u32)>,
    /// For each process, the sender of each inlet.
    senders: Rows<u32>,
    pub groups: Vec<Range<u32>>,
}

impl Wiring {
    pub fn new(processes: usize) -> Self {
        Self { inlets: vec![0; processes], channels: Vec::new() }
    }

    /// Joins the sender's next outlet to the receiver's next inlet.
    pub fn connect(&mut self, sender: u32, receiver: u32) {
        let inlets = &mut self.inlets[receiver as usize];
        self.channels.push((sender, (receiver, *inlets)));
        *inlets += 1;
    }

    pub fn cut(self, groups: Vec<Range<u32>>) -> Circuit {
        let (processes, channels) = (self.inlets.len(), self.channels.iter().copied());
        let senders = Rows::group(
            processes,
            channels.clone().map(|(sender, (receiver, _))| (receiver, sender)),
        );
        Circuit { outlets: Rows::group(processes, channels), senders, groups }
    }
}

/// How to name things in the log of messages.
pub(crate) struct Names<'a> {
    pub process: &'a dyn Fn(u32) -> String,
    pub clock: Clock,
    pub rounds: bool,
}

impl Circuit {
    /// A group at time 0. `gap` is a guess at the time between its events.
    pub fn group<P: Process>(
        &self,
        number: usize,
        processes: Vec<P>,
        context: P::Context,
        gap: Tick,
        names: Option<&Names<'_>>,
    ) -> Group<P> {
        let members = self.groups[number].clone();
        let mut post = Post {
            desks: Vec::with_capacity(members.len()),
            channels: Vec::new(),
            backlog: Backlog::default(),
            outlets: Vec::new(),
            remotes: Vec::new(),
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
            log: names.map(|names| Box::new(self.log(members.clone(), names))),
        };
        let mut outbox_of = hashbrown::HashMap::new();
        let mut exporters = Vec::new();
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
            for &(receiver, inlet) in &self.outlets[process] {
                let group = self.groups.partition_point(|group| group.end <= receiver);
                let first = |process| self.senders.range(process).start as u32;
                let channel = first(receiver) - first(self.groups[group].start) + inlet;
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
                exporters.push(process);
            }
        }
        Group::new(processes, context, post, self.frontier(members, exporters))
    }

    /// The members within a few channels upstream of `exporters`, the farthest first.
    fn frontier(&self, members: Range<u32>, exporters: Vec<u32>) -> Vec<u32> {
        let mut seen = hashbrown::HashSet::new();
        let (mut frontier, mut level) = (Vec::new(), exporters);
        for _ in 0..FRONTIER_DEPTH {
            level.retain(|process| members.contains(process) && seen.insert(*process));
            frontier.extend(level.iter().map(|process| process - members.start));
            level = level.iter().flat_map(|&process| &self.senders[process]).copied().collect();
        }
        frontier.reverse();
        frontier
    }

    fn log(&self, members: Range<u32>, names: &Names<'_>) -> Log {
        let name = names.process;
        let routes = members.flat_map(|sender| {
            self.outlets[sender]
                .iter()
                .map(move |&(receiver, _)| format!("{} -> {}", name(sender), name(receiver)))
        });
        Log { routes: routes.collect(), clock: names.clock, rounds: names.rounds }
    }
}
