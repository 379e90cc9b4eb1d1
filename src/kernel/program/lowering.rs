//! Giving the nodes of some blocks their addresses, before their programs are written.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::analysis::graph::Producer;
use crate::kernel::machine::Program;
use crate::kernel::machine::code::{Code, Label, Writer};
use crate::kernel::state::hubs::{Hubs, Need, Waiter};
use crate::kernel::state::layout::{
    InitialWord, Layout, Stream, StreamPurpose, WatchRecord, account_words, words_after_record,
};
use crate::kernel::state::words::{FIRST_NODE, FLOW};
use crate::kernel::watch::History;
use crate::net::Firing;
use crate::net::expr::places_read;
use crate::net::model::VaryingCount;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::sampler::Sampler;

/// A place with more transitions around it than this is a [hub](crate::kernel::state::hubs). Each
/// row lists the neighbours of its other places, so a large net gets the lower limit.
const MOST_NEIGHBOURS: usize = 8;
const MOST_NEIGHBOURS_IN_SMALL_NET: usize = 32;
const SMALL_NET: usize = 1000;
/// A watch that reads the marking more often than this is *large*, and is evaluated incrementally.
const LARGEST_EVALUATED_WATCH: usize = 24;
/// With no more tokens than this in any event, no run lasts long enough to reach 2^63 of them.
const FEW_TOKENS: u32 = 1 << 12;

/// What is known of a place.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PlaceFacts {
    /// Whether anything needs its tokens while the net runs.
    pub is_kept: bool,
    pub may_overflow: bool,
    pub is_hub: bool,
    /// Whether a large watch reads it.
    pub has_large_watch: bool,
    /// Whether the condition that ends the run reads it.
    pub may_stop: bool,
}

/// A row that a change of places concerns, and the bits of its notice.
#[derive(Debug)]
pub(crate) struct Recipient {
    pub label: Label,
    pub bits: u16,
}

/// A row with the last random word that picks each branch of a transition, but for the last branch.
#[derive(Default)]
pub(crate) struct BranchLimits {
    pub label: Label,
    pub last_words: Vec<u64>,
}

/// The recipients of the effect that is being lowered, each once.
#[derive(Debug, Default)]
pub(crate) struct Recipients {
    pub list: Vec<Recipient>,
    /// Indexed by `label / 2`: its position, if it is in the list.
    positions: Vec<u32>,
}

impl Recipients {
    #[inline]
    pub fn add(&mut self, label: Label, notice: u16) -> &mut u16 {
        let position = &mut self.positions[label as usize / 2];
        if self.list.get(*position as usize).is_none_or(|entry| entry.label != label) {
            *position = self.list.len() as u32;
            self.list.push(Recipient { label, bits: 0 });
        }
        let bits = &mut self.list[*position as usize].bits;
        *bits |= notice;
        bits
    }
}

/// The state of the translation of some blocks into rows.
///
/// A transition has two labels. The first is for the row that is notified when its places change,
/// and the second for the row that its events run. Watches and the stop condition use only a first.
pub(crate) struct Lowering<'a, P> {
    pub plan: &'a Arc<Plan>,
    pub block_range: &'a BlockRange,
    pub writer: Writer<P>,
    pub recipients: Recipients,
    /// The last that were written. The transitions of a family can mostly share them.
    pub limits: BranchLimits,
    places: Vec<u32>,
    facts: Vec<PlaceFacts>,
    records: Vec<u32>,
    arcs: Vec<u32>,
    pub watches: Vec<WatchRecord>,
    pub large_watches: Vec<u32>,
    /// For each hub, the number of its waiting list for a rise. The next is that for a fall.
    hub_lists: HashMap<u32, u32>,
    waiters: Rows<Waiter>,
    /// For each place with many watches, the row that notifies them.
    watchers: HashMap<u32, Label>,
    streams: Vec<Stream>,
    pub initial: Vec<InitialWord>,
    /// Where the accounts end, and the words that the rule has asked for begin.
    pub own_words: u32,
    size: u32,
}

fn address_after(address: u32, words: usize) -> u32 {
    // An event has 31 bits for an address.
    i32::try_from(address as usize + words).expect("the memory ends before the addresses do") as u32
}

impl<'a, P: Program> Lowering<'a, P> {
    /// The rule says how many words the record of each transition has, and how many more it needs.
    pub fn new(
        plan: &'a Arc<Plan>,
        block_range: &'a BlockRange,
        record_words: impl Fn(u32) -> u32,
        own_words: usize,
    ) -> Self {
        let Addresses { places, records, arcs, mut end } =
            Addresses::of(plan, block_range, record_words);
        let watches = block_range.blocks.watches.slice(block_range.range.clone());
        let mut watches =
            Vec::from_iter(watches.iter().map(|&watch| WatchRecord { watch, address: 0 }));
        watches.sort_unstable();
        for record in &mut watches {
            record.address = end;
            end = address_after(end, 1 + History::WORDS);
        }
        let is_large = |&watch: &u32| {
            let mut leaves = 0;
            plan.probes.watches[watch as usize].expr.for_each_leaf(&mut |_| leaves += 1);
            leaves > LARGEST_EVALUATED_WATCH
        };
        let large_watches =
            Vec::from_iter(watches.iter().map(|record| record.watch).filter(is_large));
        let stopping = places_read(&plan.model.stop);
        let facts = Vec::from_iter(
            block_range.places().iter().map(|&x| facts(plan, x, &large_watches, &stopping)),
        );

        let hubs = block_range.places().iter().zip(&facts).filter(|x| x.1.is_hub).map(|x| *x.0);
        let much_watched = block_range
            .places()
            .iter()
            .copied()
            .filter(|&x| plan.watchers[x].len() > MOST_NEIGHBOURS);
        let first_free = 2 * (records.len() + watches.len() + 1) as Label;
        let watchers: HashMap<u32, Label> = much_watched.zip((first_free..).step_by(2)).collect();
        let labels = first_free as usize + 2 * watchers.len();
        Self {
            writer: Writer::new(labels, 2 * end as usize),
            recipients: Recipients { list: Vec::new(), positions: vec![0; labels / 2] },
            limits: BranchLimits::default(),
            hub_lists: hubs.zip((0..).step_by(2)).collect(),
            waiters: Rows::default(),
            streams: Vec::with_capacity(records.len()),
            initial: Vec::new(),
            own_words: end,
            size: address_after(end, own_words),
            plan,
            block_range,
            places,
            facts,
            records,
            arcs,
            watches,
            large_watches,
            watchers,
        }
    }

    #[inline]
    pub fn label(&self, t: u32) -> Label {
        2 * self.block_range.transition_position(t)
    }

    pub fn watch_label(&self, watch: u32) -> Label {
        2 * (self.records.len() + self.watches.partition_point(|other| other.watch < watch))
            as Label
    }

    pub fn stop_label(&self) -> Label {
        2 * (self.records.len() + self.watches.len()) as Label
    }

    #[inline]
    pub fn watchers_label(&self, place: u32) -> Option<Label> {
        (self.plan.watchers[place].len() > MOST_NEIGHBOURS).then(|| self.watchers[&place])
    }

    #[inline]
    pub fn place(&self, place: u32) -> u32 {
        self.places[self.block_range.place_position(place) as usize]
    }

    #[inline]
    pub fn facts(&self, place: u32) -> PlaceFacts {
        self.facts[self.block_range.place_position(place) as usize]
    }

    #[inline]
    pub fn record(&self, t: u32) -> u32 {
        self.records[self.block_range.transition_position(t) as usize]
    }

    pub fn branch_account(&self, t: u32, position: u32) -> u32 {
        self.arcs[self.block_range.transition_position(t) as usize] + FLOW * position
    }

    /// A transition's varying counts, each with the address of its account.
    #[inline]
    pub fn varying(&self, t: u32) -> impl Iterator<Item = (&'a VaryingCount, u32)> + use<'a, P> {
        let model = &self.plan.model;
        let first = self.branch_account(t, model.branches[t].len() as u32);
        (0..).zip(&model.varying[t]).map(move |(at, count)| (count, first + (FLOW + 1) * at))
    }

    /// After the accounts of a transition's arcs come the arguments of its delay, if they read the
    /// marking, and the stream of its branches, if it has a choice.
    pub fn arguments(&self, t: u32) -> u32 {
        self.arcs[self.block_range.transition_position(t) as usize]
            + account_words(self.plan, t) as u32
    }

    pub fn add_stream(&mut self, transition: u32, address: u32, purpose: StreamPurpose) {
        self.streams.push(Stream::new(address, transition, purpose));
    }

    /// A hub's waiting list for a rise or a fall.
    pub fn waiting_list(&self, hub: u32, rises: bool) -> u32 {
        self.hub_lists[&hub] + u32::from(!rises)
    }

    /// Whether no Deposit comes in or goes out.
    fn is_closed(&self) -> bool {
        let is_whole = self.records.len() + self.places.len() == self.plan.model.nodes();
        self.block_range.has_halo() || (self.block_range.range.len() == 1 && is_whole)
    }

    /// Whether a transition of another block deposits in a place.
    pub fn is_imported(&self, place: u32) -> bool {
        let mut producers = self.plan.graph.producers[place].iter();
        !self.is_closed()
            && producers.any(|arc| self.block_range.blocks.crosses(arc.transition, place))
    }

    /// Whether a transition deposits in another block.
    pub fn exports(&self, t: u32) -> bool {
        !self.is_closed() && self.block_range.blocks.exports(self.plan, t).next().is_some()
    }

    /// Begins the row of a transition that is notified. Rows must come in the order of their
    /// transitions. Returns whether it waits at hubs.
    pub fn begin_notified(&mut self, t: u32) -> bool {
        self.begin(self.label(t), t);
        if self.hub_lists.is_empty() {
            return false;
        }
        let (model, row) = (&self.plan.model, self.writer.row(self.label(t)));
        // Under `hold` nothing is ever called off, so only what may enable a transition matters.
        let is_race = model.firing == Firing::Race;
        let has_servers = is_race && model.transition(t).servers > 1;
        let mut waiters = Vec::new();
        let mut add = |place: u32, rises: bool, needs: Option<u32>, when_supplied: bool| {
            if self.facts(place).is_hub && (when_supplied || needs.is_some()) {
                let needs = needs.map(|count| Need { address: self.place(place), count });
                waiters.push(Waiter {
                    row,
                    list: self.waiting_list(place, rises),
                    needs,
                    when_supplied,
                });
            }
        };
        for arc in &model.inputs[t] {
            add(arc.place, true, Some(arc.count), has_servers);
            add(arc.place, false, None, is_race);
        }
        for arc in &model.inhibitors[t] {
            add(arc.place, true, None, is_race);
            add(arc.place, false, None, true);
        }
        for place in model.reads(t) {
            [true, false].into_iter().for_each(|rises| add(place, rises, None, true));
        }
        let is_near_hub = !waiters.is_empty();
        self.waiters.push(waiters);
        is_near_hub
    }

    /// Begins the row of a transition that its events run.
    pub fn begin_event(&mut self, t: u32) {
        self.begin(self.label(t) + 1, t);
    }

    fn begin(&mut self, label: Label, t: u32) {
        self.writer.begin(label);
        self.writer.address(self.record(t));
        self.writer.plain(t);
    }

    /// For each block, the notified rows of the transitions that may be enabled at time 0, or have
    /// to wait at a hub. They are in descending order, as notices are.
    pub fn boot_rows(&self, first: Option<u32>) -> Rows<u32> {
        let (model, mut rows) = (&self.plan.model, Rows::default());
        let may_be_enabled = |&&t: &&u32| {
            let mut inputs = model.inputs[t].iter();
            inputs.all(|x| {
                model.tokens[x.place as usize] >= x.count.into() || self.facts(x.place).is_hub
            })
        };
        for block in self.block_range.range.clone() {
            let transitions = &self.block_range.blocks.transitions[block];
            let own = transitions
                .iter()
                .rev()
                .filter(may_be_enabled)
                .map(|&t| self.writer.row(self.label(t)));
            rows.push(first.filter(|_| !transitions.is_empty()).into_iter().chain(own));
        }
        rows
    }

    pub fn into_layout(self, boot: Rows<u32>, imports: Vec<u32>) -> (Code<P>, Layout) {
        let (plan, block_range) = (self.plan, self.block_range);
        let event_row = |&t: &u32| self.writer.row(self.label(t) + 1);
        let event_rows = block_range.transitions().iter().map(event_row).collect();
        let (code, operands) = self.writer.finish();
        let layout = Layout {
            plan: Arc::clone(plan),
            block_range: block_range.clone(),
            lines_of_place: (self.own_words as usize / self.places.len().max(1)).div_ceil(8).min(8),
            places: self.places,
            records: self.records,
            arcs: self.arcs,
            watches: self.watches,
            large_watches: self.large_watches,
            hubs: Hubs { waiters: self.waiters, lists: 2 * self.hub_lists.len() as u32 },
            streams: self.streams,
            initial: self.initial,
            accounts_end: self.own_words,
            size: self.size,
            operands,
            event_rows,
            imports,
            boot,
        };
        (code, layout)
    }
}

/// As in the [`Layout`].
struct Addresses {
    places: Vec<u32>,
    records: Vec<u32>,
    arcs: Vec<u32>,
    end: u32,
}

impl Addresses {
    /// A transition's words follow those of its first place, so that a firing touches few cache lines.
    fn of(plan: &Plan, block_range: &BlockRange, record_words: impl Fn(u32) -> u32) -> Self {
        let model = &plan.model;
        let first_place = |t: u32| {
            let input = model.inputs[t].first().map(|arc| arc.place);
            let place = input.or_else(|| model.depends_on(t).next());
            place.map_or(block_range.places().len() as u32, |place| {
                block_range.place_position(place)
            })
        };
        // At first these are counted from the place, and one more place stands for none.
        let mut places = vec![1; block_range.places().len() + 1];
        let homes = Vec::from_iter(block_range.transitions().iter().map(|&t| first_place(t)));
        let [mut records, mut arcs] = [(); 2].map(|()| Vec::with_capacity(homes.len()));
        for (&t, &home) in block_range.transitions().iter().zip(&homes) {
            let end = &mut places[home as usize];
            records.push(*end);
            *end = address_after(*end, record_words(t) as usize);
            arcs.push(*end);
            *end = address_after(*end, words_after_record(plan, t));
        }
        let mut end = FIRST_NODE;
        for words in &mut places {
            (*words, end) = (end, address_after(end, *words as usize));
        }
        for ((record, arcs), home) in records.iter_mut().zip(&mut arcs).zip(homes) {
            *record += places[home as usize];
            *arcs += places[home as usize];
        }
        places.pop();
        Self { places, records, arcs, end }
    }
}

fn facts(plan: &Plan, place: u32, large_watches: &[u32], stopping: &[u32]) -> PlaceFacts {
    let (model, graph) = (&plan.model, &plan.graph);
    let brings_many = |arc: &Producer| {
        let t = arc.transition;
        // Under `hold`, the firings of a constant delay that start together end as one event.
        let is_bulk = model.firing == Firing::Hold
            && matches!(plan.sampler(t), None | Some(Sampler::Constant(_)));
        let firings = if is_bulk { model.transition(t).servers } else { 1 };
        arc.count.saturating_mul(firings) > FEW_TOKENS || !model.varying[t].is_empty()
    };
    let may_overflow =
        model.tokens[place as usize] > 1 << 53 || graph.producers[place].iter().any(brings_many);
    let may_stop = stopping.binary_search(&place).is_ok();
    let consumers = graph.consumers[place].len();
    let readers = graph.inhibited[place].len() + graph.readers[place].len();
    let is_hub = match model.transitions.len() {
        // A waiting list spares only those that lack tokens. The others are slower to notify from it.
        ..=SMALL_NET => consumers > MOST_NEIGHBOURS_IN_SMALL_NET.max(2 * readers),
        _ => consumers + readers > MOST_NEIGHBOURS,
    };
    PlaceFacts {
        is_kept: may_overflow || may_stop || !plan.is_unheard(place),
        is_hub,
        has_large_watch: plan.watchers[place]
            .iter()
            .any(|x| large_watches.binary_search(&x.watch).is_ok()),
        may_overflow,
        may_stop,
    }
}
