//! The nodes and arcs of a PNML net, with its pages flattened and its references followed.

use hashbrown::{HashMap, HashSet};
use roxmltree::Node;

use crate::format::xml::Element;
use crate::net::error::Problem;

pub(super) struct Named<'a> {
    pub node: Node<'a, 'a>,
    /// Its label if that tells it from the others, else its id.
    pub name: String,
}

#[derive(Clone, Copy)]
pub(super) struct Arc<'a> {
    pub node: Node<'a, 'a>,
    pub place: u32,
    pub is_input: bool,
}

impl Arc<'_> {
    /// `normal`, `inhibitor`, `read`, or what else the file calls it.
    pub fn kind(&self) -> String {
        let kind = self.node.label("arctype").or(self.node.label("type")).or(self.node.get("type"));
        match kind.unwrap_or("normal").to_lowercase().as_str() {
            "regular" => "normal".into(),
            "inhibition" => "inhibitor".into(),
            "test" => "read".into(),
            other => other.into(),
        }
    }
}

/// An id, or a reference to one. PIPE lets it be empty.
fn required<'a>(node: Node<'a, 'a>, key: &str) -> Result<&'a str, Problem> {
    node.attribute(key).map_or_else(|| node.need(key), |id| Ok(id.trim()))
}

pub(super) struct Outline<'a> {
    pub places: Vec<Named<'a>>,
    pub transitions: Vec<Named<'a>>,
    /// For each transition.
    pub arcs: Vec<Vec<Arc<'a>>>,
}

#[derive(Clone, Copy)]
enum Target<'a> {
    Place(u32),
    Transition(usize),
    Reference(&'a str),
    /// A transition that a page of its own stands for.
    Refined,
}

/// The elements of a net and of the pages within it, in the order of the file.
fn flatten<'a>(container: Node<'a, 'a>, into: &mut Vec<Node<'a, 'a>>) {
    for child in container.elements() {
        into.push(child);
        if matches!(child.tag(), "page" | "net") {
            flatten(child, into);
        }
    }
}

fn named<'a>(nodes: Vec<Node<'a, 'a>>) -> Vec<Named<'a>> {
    let label = |node: Node<'a, 'a>| {
        node.label("name").map(|text| text.split(['\n', '\r', '\t']).collect::<Vec<_>>().join(" "))
    };
    let mut uses: HashMap<String, usize> = HashMap::new();
    for &node in &nodes {
        let id = node.get("id").map(String::from);
        [label(node).filter(|label| Some(label) != id.as_ref()), id]
            .into_iter()
            .flatten()
            .for_each(|x| *uses.entry(x).or_default() += 1);
    }
    let name = |node| {
        label(node)
            .filter(|label| uses[label] == 1)
            .or(node.get("id").map(String::from))
            .unwrap_or_else(|| format!("unnamed {}", node.tag()))
    };
    nodes.into_iter().map(|node| Named { node, name: name(node) }).collect()
}

impl<'a> Outline<'a> {
    pub fn of(net: Node<'a, 'a>) -> Result<Self, Problem> {
        let mut elements = Vec::new();
        flatten(net, &mut elements);
        // WoPeD refines a transition by a page with its id, in which the places around it stand again.
        let refinements =
            elements.iter().filter(|node| node.tag() == "page" && node.child("net").is_some());
        let refined: HashSet<&str> = refinements.filter_map(|page| page.get("id")).collect();
        let (mut places, mut transitions, mut targets) = (Vec::new(), Vec::new(), HashMap::new());
        for &node in &elements {
            let target = match node.tag() {
                "place" => Target::Place(places.len() as u32),
                "transition" if refined.contains(required(node, "id")?) => Target::Refined,
                "transition" => Target::Transition(transitions.len()),
                "referencePlace" | "referenceTransition" => Target::Reference(node.need("ref")?),
                _ => continue,
            };
            let id = required(node, "id")?;
            match (targets.get(id), target) {
                (Some(Target::Place(_)), Target::Place(_)) if !refined.is_empty() => continue,
                (Some(_), _) => {
                    return Err(Problem::at(node.at(), format!("the id `{id}` is used twice")));
                }
                (None, Target::Place(_)) => places.push(node),
                (None, Target::Transition(_)) => transitions.push(node),
                (None, _) => {}
            }
            targets.insert(id, target);
        }

        let mut arcs = vec![Vec::new(); transitions.len()];
        for &node in elements.iter().filter(|node| node.tag() == "arc") {
            match (resolve(node, "source", &mut targets)?, resolve(node, "target", &mut targets)?) {
                (Target::Place(place), Target::Transition(t)) => {
                    arcs[t].push(Arc { node, place, is_input: true })
                }
                (Target::Transition(t), Target::Place(place)) => {
                    arcs[t].push(Arc { node, place, is_input: false })
                }
                (Target::Refined, _) | (_, Target::Refined) => {}
                _ => {
                    return Err(Problem::at(
                        node.at(),
                        "an arc must join a place and a transition",
                    ));
                }
            }
        }
        Ok(Self { places: named(places), transitions: named(transitions), arcs })
    }
}

/// Follows references from one end of an arc, and shortens their way for the next.
fn resolve<'a>(
    arc: Node<'a, 'a>,
    end: &str,
    targets: &mut HashMap<&'a str, Target<'a>>,
) -> Result<Target<'a>, Problem> {
    let (mut id, mut passed) = (required(arc, end)?, Vec::new());
    loop {
        match targets.get(id).copied() {
            None => {
                return Err(Problem::at(
                    arc.at(),
                    format!("this arc leads to `{id}`, and no node has that id"),
                ));
            }
            Some(Target::Reference(_)) if passed.len() > targets.len() => {
                return Err(Problem::at(
                    arc.at(),
                    format!("the references from `{id}` go in a circle"),
                ));
            }
            Some(Target::Reference(next)) => passed.push(std::mem::replace(&mut id, next)),
            Some(target) => {
                targets.extend(passed.into_iter().map(|reference| (reference, target)));
                return Ok(target);
            }
        }
    }
}
