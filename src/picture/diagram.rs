//! What a picture shows: a net's nodes and arcs, or one node for each family.

use hashbrown::{HashMap, HashSet};

use super::caption::{self, brief, short};
use crate::api::Results;
use crate::format::syntax;
use crate::net::Delay;
use crate::net::folded::{FoldedNet, FoldedNode};
use crate::net::model::{ArcKind, Model, UNLIMITED};
use crate::net::names::Names;
use crate::net::timing::Timing;

/// So many lines to places that are read are drawn even if the net has fewer arcs.
const FEW_READINGS: usize = 30;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Place,
    Immediate,
    Exponential,
    Deterministic,
    General,
}

#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub shape: Shape,
    pub name: String,
    /// Short lines under the name.
    pub captions: Vec<String>,
    /// What a pointer on it shows after the name.
    pub details: String,
    /// At the start. In a family it is the mean, and in a coloured place the total.
    pub tokens: f64,
    /// How many nodes of the net it stands for.
    pub members: u32,
    pub figure: Option<NodeValue>,
}

/// What a run found at a node.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NodeValue {
    /// Mean tokens, or mean firings under way.
    pub value: f64,
    /// From 0 to 1.
    pub shade: f64,
}

/// Its ends are positions in [`Diagram::nodes`].
#[derive(Debug, Clone)]
pub(super) struct Arc {
    pub place: u32,
    pub transition: u32,
    pub kind: ArcKind,
    /// An input arc that also stands for an output arc of the same count.
    pub two_way: bool,
    /// No arc of the net, but a place whose tokens a delay, a guard, a weight or a count reads.
    pub is_reading: bool,
    pub label: String,
}

impl Arc {
    pub fn leaves_place(&self) -> bool {
        matches!(self.kind, ArcKind::Input | ArcKind::Inhibitor)
    }

    pub fn ends(&self) -> (u32, u32) {
        if self.leaves_place() {
            (self.place, self.transition)
        } else {
            (self.transition, self.place)
        }
    }
}

pub(super) struct Diagram {
    /// The places come first.
    pub nodes: Vec<Node>,
    pub places: u32,
    pub arcs: Vec<Arc>,
    /// Whether a node shows the total over its members, and not their mean.
    has_totals: bool,
    /// The node that shows each node of the net.
    owners: Vec<u32>,
}

fn shape(timing: &Timing) -> Shape {
    match timing {
        _ if timing.is_immediate() => Shape::Immediate,
        _ if timing.is_exponential() => Shape::Exponential,
        Timing::Fixed(Delay::Constant(_)) => Shape::Deterministic,
        _ => Shape::General,
    }
}

/// A node of the net, by its number among the places and then the transitions.
fn node(model: &Model, number: usize) -> Node {
    let (shape, name, (captions, details), tokens) = match number.checked_sub(model.tokens.len()) {
        None => {
            let tokens = model.tokens[number];
            let words = (Vec::new(), format!("\ninitial tokens {tokens}"));
            (Shape::Place, model.place_names.get(number as u32), words, tokens as f64)
        }
        Some(t) => {
            let t = t as u32;
            let words = caption::of_transition(model, t);
            (shape(model.timing(t)), model.transition_names.get(t), words, 0.0)
        }
    };
    Node { shape, name: name.into(), captions, details, tokens, members: 1, figure: None }
}

fn one_line(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

/// A coloured place or transition. `offset` is the number of the first node of its kind.
fn coloured_node(model: &Model, family: &FoldedNode, offset: usize) -> Node {
    let (FoldedNode { name, members, classes, guard, .. }, is_place) =
        (family, offset < model.tokens.len());
    let first = node(model, offset + members.start as usize);
    let mut shown = Node { name: name.clone(), members: members.len() as u32, ..first };
    if is_place {
        shown.tokens = members.clone().map(|place| model.tokens[place as usize] as f64).sum();
        shown.details = format!("\ninitial tokens {}\ncolours {}", shown.tokens, members.len());
        shown.captions.extend((!classes.is_empty()).then(|| short(&classes.join(" × "))));
        return shown;
    }
    // Only what all bindings have in common is written beside it, and the guard as in the file.
    let own = |t: u32| (model.timing(t), model.transition(t).servers, &model.transition(t).weight);
    if members.clone().any(|t| own(t) != own(members.start)) {
        shown.captions.clear();
    }
    shown.captions.retain(|line| !line.starts_with('['));
    shown.details = format!("\nbindings {}", members.len());
    if !guard.is_empty() {
        let guard = one_line(guard);
        let is_bracketed = guard.starts_with('[') && guard.ends_with(']');
        let guard = if is_bracketed { guard.to_string() } else { format!("[{guard}]") };
        shown.details += &format!("\nguard {guard}");
        shown.captions.push(if short(&guard) == guard { guard } else { "[guard]".into() });
    }
    shown
}

fn arcs(model: &Model, t: u32) -> impl Iterator<Item = Arc> {
    let shares: f64 = model.branches[t].iter().map(|arc| arc.weight).sum();
    syntax::arcs(model, t).into_iter().map(move |arc| {
        let count = match arc.count.constant() {
            Some(1.0) => String::new(),
            _ => short(&syntax::marking(model, &arc.count)),
        };
        let label = match arc.kind {
            ArcKind::Branch if count.is_empty() => {
                format!("{}%", brief(100.0 * arc.weight / shares))
            }
            ArcKind::Branch => format!("{}% (×{count})", brief(100.0 * arc.weight / shares)),
            _ => count,
        };
        let transition = model.tokens.len() as u32 + t;
        Arc {
            place: arc.place,
            transition,
            kind: arc.kind,
            two_way: false,
            is_reading: false,
            label,
        }
    })
}

/// Writes a name with its indices, or else its numbers, left out: `Queue[…]`, `Think_…`.
fn family(name: &str, into: &mut String) {
    into.clear();
    match name.split_once('[').filter(|_| name.ends_with(']')) {
        Some((stem, _)) => into.extend([stem, "[…]"]),
        None => name.chars().for_each(|c| match c {
            '0'..='9' if into.ends_with('…') => {}
            '0'..='9' => into.push('…'),
            _ => into.push(c),
        }),
    }
}

impl Diagram {
    pub fn whole(model: &Model, results: Option<&Results>) -> Self {
        let nodes = (0..model.nodes()).map(|number| node(model, number)).collect();
        let arcs = model.transition_numbers().flat_map(|t| arcs(model, t)).collect();
        let diagram = Self {
            nodes,
            places: model.tokens.len() as u32,
            arcs,
            has_totals: false,
            owners: (0..model.nodes() as u32).collect(),
        };
        diagram.shaded(model, results)
    }

    /// A coloured net as its file shows it, with totals over the colours.
    pub fn coloured(model: &Model, folded: &FoldedNet, results: Option<&Results>) -> Self {
        let places = folded.places.iter().map(|place| coloured_node(model, place, 0));
        let transitions =
            folded.transitions.iter().map(|t| coloured_node(model, t, model.tokens.len()));
        let families = folded.places.iter().chain(&folded.transitions);
        let owners = Vec::from_iter(
            (0..).zip(families).flat_map(|(own, x)| x.members.clone().map(move |_| own)),
        );
        let first_transition = folded.places.len() as u32;
        let arcs = folded.arcs.iter().map(|arc| Arc {
            place: arc.place,
            transition: first_transition + arc.transition,
            kind: arc.kind,
            two_way: false,
            is_reading: false,
            label: if arc.label == "1" { String::new() } else { short(&one_line(&arc.label)) },
        });
        let diagram = Self {
            nodes: places.chain(transitions).collect(),
            places: first_transition,
            arcs: arcs.collect(),
            has_totals: true,
            owners,
        };
        diagram.shaded(model, results)
    }

    /// One node for each family, unless there are more than `most`.
    pub fn folded(model: &Model, results: Option<&Results>, most: usize) -> Option<Self> {
        let (mut nodes, mut owners, mut places) = (Vec::<Node>::new(), Vec::new(), 0);
        let (mut key, mut firsts) = (String::new(), Vec::new());
        for names in [&model.place_names, &model.transition_names] {
            let mut families = Names::default();
            places = nodes.len() as u32;
            for name in names.iter() {
                family(name, &mut key);
                let ((own, is_new), number) = (families.find_or_add(&key), owners.len());
                let own = (places + own) as usize;
                owners.push(own as u32);
                if is_new {
                    (nodes.len() < most).then(|| nodes.push(node(model, number)))?;
                    firsts.push(number);
                    continue;
                }
                let shown = &mut nodes[own];
                shown.members += 1;
                shown.name.clone_from(&key);
                shown.tokens += model.tokens.get(number).map_or(0.0, |&tokens| tokens as f64);
                // Only what all members have in common is written beside them.
                let transition =
                    |number: usize| model.transitions.get(number.checked_sub(model.tokens.len())?);
                if transition(number) != transition(firsts[own]) {
                    shown.captions.clear();
                }
            }
        }
        for node in nodes.iter_mut().filter(|node| node.members > 1) {
            node.tokens /= f64::from(node.members);
            node.captions.insert(0, format!("× {}", node.members));
            node.details = format!("\n{} members", node.members);
        }
        let (mut seen, mut kept) = (HashMap::new(), Vec::<Arc>::new());
        for mut arc in model.transition_numbers().flat_map(|t| arcs(model, t)) {
            (arc.place, arc.transition) =
                (owners[arc.place as usize], owners[arc.transition as usize]);
            let next = kept.len();
            match *seen.entry((arc.place, arc.transition, arc.kind as u8)).or_insert(next) {
                at if at == next => kept.push(arc),
                // The shares of several branches to one family would have to be added.
                at if kept[at].label != arc.label || arc.kind == ArcKind::Branch => {
                    kept[at].label.clear()
                }
                _ => {}
            }
        }
        let diagram = Self { nodes, places, arcs: kept, has_totals: false, owners };
        Some(diagram.shaded(model, results))
    }

    /// A place is shaded against the fullest, and a transition by the share of its servers that is
    /// busy, or with no limit on those against the busiest.
    fn shaded(mut self, model: &Model, results: Option<&Results>) -> Self {
        let Some(results) = results else { return self };
        let busiest = results.transitions().map(|(_, x)| x.busy).fold(1.0, f64::max);
        let places = results.places().map(|(_, x)| (x.mean, 0.0));
        let transitions = results.transitions().zip(0..).map(|((_, x), t)| {
            // A source is always busy, and yet no bottleneck.
            let (own, share) = (model.transition(t), f64::from(!model.inputs[t].is_empty()));
            (
                x.busy,
                share * x.busy
                    / if own.servers == UNLIMITED { busiest } else { own.servers.into() },
            )
        });
        for (number, (value, shade)) in places.chain(transitions).enumerate() {
            let node = &mut self.nodes[self.owners[number] as usize];
            let figure = node.figure.get_or_insert(NodeValue { value: 0.0, shade: 0.0 });
            figure.value += if self.has_totals { value } else { value / f64::from(node.members) };
            figure.shade += shade / f64::from(node.members);
        }
        // A place that only fills would leave all others white.
        let drained =
            self.arcs.iter().filter(|arc| arc.kind == ArcKind::Input).map(|arc| arc.place as usize);
        let fullest = drained
            .filter_map(|place| self.nodes[place].figure)
            .map(|x| x.value)
            .fold(1.0, f64::max);
        let places = &mut self.nodes[..self.places as usize];
        places
            .iter_mut()
            .filter_map(|x| x.figure.as_mut())
            .for_each(|x| x.shade = (x.value / fullest).sqrt());
        for node in &mut self.nodes {
            let value = brief(node.figure.map_or(0.0, |x| x.value));
            match node.shape {
                Shape::Place => node.details += &format!("\nmean tokens {value}"),
                Shape::Immediate => {}
                _ => node.captions.push(format!("busy {value}")),
            }
        }
        self
    }

    /// The lines of an SVG picture: with the places that are read, and with two-way arcs.
    pub fn for_svg(self, model: &Model) -> Self {
        self.with_readings(model).with_two_way_arcs()
    }

    /// Adds a line from each place that a transition reads, unless an arc comes from there. So many
    /// that they would hide the net are left out.
    fn with_readings(mut self, model: &Model) -> Self {
        let from_places = self.arcs.iter().filter(|arc| arc.leaves_place());
        let mut joined: HashSet<_> = from_places.map(|arc| (arc.place, arc.transition)).collect();
        let mut readings = Vec::new();
        for t in model.transition_numbers() {
            let transition = self.owners[model.tokens.len() + t as usize];
            let places = model.reads(t).into_iter().map(|place| self.owners[place as usize]);
            readings.extend(places.filter(|&place| joined.insert((place, transition))).map(
                |place| Arc {
                    place,
                    transition,
                    kind: ArcKind::Input,
                    two_way: false,
                    is_reading: true,
                    label: String::new(),
                },
            ));
        }
        if readings.len() <= self.arcs.len().max(FEW_READINGS) {
            self.arcs.extend(readings);
        }
        self
    }

    /// Makes one arc of an input and an output between the same nodes, if their counts are equal.
    fn with_two_way_arcs(mut self) -> Self {
        self.arcs.sort_by_key(|arc| {
            (arc.transition, arc.place, arc.kind != ArcKind::Input, arc.kind != ArcKind::Output)
        });
        self.arcs.dedup_by(|next, kept| {
            let is_pair = (kept.kind, next.kind) == (ArcKind::Input, ArcKind::Output)
                && !kept.is_reading
                && (kept.place, kept.transition, &kept.label)
                    == (next.place, next.transition, &next.label);
            kept.two_way |= is_pair;
            is_pair
        });
        self
    }
}
