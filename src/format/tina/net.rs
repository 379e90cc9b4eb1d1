//! A time Petri net, and what its intervals mean as delays.

use super::words::count;
use crate::format::import::{Import, compare, number, unsupported};
use crate::format::reader::{Reader, Refusal};
use crate::net::Delay;
use crate::net::draft::{ArcKind, Draft};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};
use crate::net::geometry::Point;
use crate::net::model::Model;
use crate::net::names::Names;
use crate::net::timing::Timing;

/// The times after its enabling at which a transition may fire.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::format) struct Interval {
    pub earliest: f64,
    pub latest: f64,
}

impl Interval {
    /// It states no timing.
    pub const ANY: Self = Self { earliest: 0.0, latest: f64::INFINITY };

    /// A minus sign only marks an open end, which no draw can tell from a closed one.
    pub fn parse(at: usize, earliest: &str, latest: &str) -> Result<Self, Problem> {
        let latest = match latest.trim().trim_start_matches('-') {
            "w" | "infty" | "inf" => f64::INFINITY,
            text => number(at, text)?,
        };
        Ok(Self { earliest: number(at, earliest)?.abs(), latest })
    }

    /// Gives the transition under construction a delay within it.
    pub fn add_delay(self, name: &str, import: &mut Import<'_>) -> Result<(), Problem> {
        let Self { earliest, latest } = self;
        if latest.is_finite() {
            if earliest != latest {
                import.remark(name, "an interval names no distribution, and is read as uniform");
            }
            return import.delay(Delay::Uniform { min: earliest, max: latest });
        }
        let rest = match import.draft.default_timing.clone() {
            Some(_) if earliest == 0.0 => return Ok(()),
            Some(Timing::Fixed(delay)) => delay,
            Some(_) => {
                return Err(Problem::new(
                    "a `--delay` that reads the marking cannot follow its earliest time",
                ));
            }
            None => Delay::Exponential { mean: 1.0 },
        };
        import.draft.has_used_default = true;
        import.remark(name, "the interval has no end, so the delay is its start plus that of `--delay`, by default exponential(rate = 1)");
        import.delay(Delay::Shifted { delay: Box::new(rest), by: earliest })
    }

    /// Says where TINA would restart a timer that runs on here.
    pub fn remark_on_restarts(import: &mut Import<'_>) {
        let model = &import.draft.model;
        let names =
            Vec::from_iter(restarted(model).map(|t| model.transition_names.get(t).to_string()));
        for name in names {
            import.remark(&name, "its timer runs on when another transition takes its tokens and puts them back; TINA would restart it");
        }
    }
}

/// The timed transitions that need a place which another transition takes from and refills.
fn restarted(model: &Model) -> impl Iterator<Item = u32> {
    let mut borrowers = vec![Vec::new(); model.tokens.len()];
    for t in model.transition_numbers() {
        let refills =
            |place: u32| model.outputs[t].binary_search_by_key(&place, |arc| arc.place).is_ok();
        let borrowed = model.inputs[t].iter().filter(|arc| refills(arc.place));
        borrowed.for_each(|arc| borrowers[arc.place as usize].push(t));
    }
    model.transition_numbers().filter(move |&t| {
        let has_memory = !model.timing(t).is_exponential() && !model.timing(t).is_immediate();
        has_memory
            && model.depends_on(t).any(|place| borrowers[place as usize].iter().any(|&x| x != t))
    })
}

#[derive(Default)]
pub(super) struct Node {
    pub at: usize,
    pub centre: Option<Point>,
    /// Of a place.
    pub tokens: f64,
    /// Of a transition.
    pub interval: Option<Interval>,
    arcs: Vec<Arc>,
}

struct Arc {
    at: usize,
    place: u32,
    /// `None` for a read arc.
    kind: Option<ArcKind>,
    count: f64,
}

#[derive(Default)]
pub(super) struct Nodes {
    pub names: Names,
    pub all: Vec<Node>,
}

impl Nodes {
    /// The number of a node, which is added when it is first named.
    pub fn named(&mut self, at: usize, name: &str) -> u32 {
        let (number, is_new) = self.names.find_or_add(name);
        self.all.extend(is_new.then(|| Node { at, ..Node::default() }));
        number
    }
}

#[derive(Default)]
pub(super) struct TimeNet {
    pub name: Option<String>,
    pub places: Nodes,
    pub transitions: Nodes,
}

pub(super) fn priorities(at: usize) -> Problem {
    unsupported(at, "this is a priority among transitions that are free to fire at other times")
}

impl TimeNet {
    /// `weight` is as TINA writes it: `2`, `?2` for a read arc, and `?-2` for an inhibitor arc.
    pub fn add_arc(
        &mut self,
        at: usize,
        (place, t): (u32, u32),
        is_input: bool,
        weight: &str,
    ) -> Result<(), Problem> {
        let (kind, weight) = match (weight.strip_prefix("?-"), weight.strip_prefix('?')) {
            _ if weight.starts_with('!') => return Err(unsupported(at, "this is a stopwatch arc")),
            _ if !is_input => (Some(ArcKind::Output), weight),
            (Some(weight), _) => (Some(ArcKind::Inhibitor), weight),
            (_, Some(weight)) => (None, weight),
            _ => (Some(ArcKind::Input), weight),
        };
        let count = count(at, weight.trim_start_matches('*').trim())?;
        self.transitions.all[t as usize].arcs.push(Arc { at, place, kind, count });
        Ok(())
    }

    pub fn into_draft(self, reader: &Reader) -> Result<Draft, Refusal> {
        let mut import = Import::new(reader, self.name.as_deref());
        import.params(Vec::new())?;
        for (name, place) in self.places.names.iter().zip(&self.places.all) {
            import.draft.model.geometry.node(place.centre);
            import.place(place.at, name, place.tokens)?;
        }
        let interval = |transition: &Node| transition.interval.unwrap_or(Interval::ANY);
        import.settle(self.transitions.all.iter().any(|x| interval(x) != Interval::ANY))?;
        for (name, transition) in self.transitions.names.iter().zip(&self.transitions.all) {
            import.draft.model.geometry.node(transition.centre);
            import.transition(transition.at, name, |import| {
                for &Arc { at, place, kind, count } in &transition.arcs {
                    match kind {
                        Some(kind) => {
                            import.arc(kind, place, Expr::Number(count)).map_err(|x| x.or_at(at))?
                        }
                        None => {
                            import.parts.guard(compare(place, Binary::AtLeast, Expr::Number(count)))
                        }
                    }
                }
                interval(transition).add_delay(name, import)
            })?;
        }
        Interval::remark_on_restarts(&mut import);
        Ok(import.finish())
    }
}
