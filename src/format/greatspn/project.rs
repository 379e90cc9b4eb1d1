//! GreatSPN projects: XML with a page for each net and for each set of measures.

use std::cell::Cell;

use hashbrown::{HashMap, HashSet};
use roxmltree::Node;

use super::declarations::{self, arcs, for_each_named, nodes};
use super::expression::{Position, Symbols};
use super::measures;
use super::outside::Formulas;
use crate::format::colour::{Arc, ArcRole, Binding, ColouredNet, Transition};
use crate::format::import::{Import, choose_net, unsupported};
use crate::format::reader::{Reader, Refusal};
use crate::format::xml::Element;
use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::formula::Term;
use crate::net::geometry::{Geometry, Point, point};
use crate::net::names::listing;

/// Pages that are made from others by the editor.
const COMPOSED: [&str; 3] = ["multinet", "algebra", "composed-net"];

enum Timing {
    Immediate {
        weight: Term,
        priority: Term,
    },
    /// `servers` is `None` for infinite ones.
    Exponential {
        rate: Term,
        servers: Option<Term>,
    },
    General {
        density: Term,
    },
    /// The user's formula, in place of the file's.
    Supplied {
        rate: Term,
    },
}

/// The page that was asked for, and the `subnet` that points at it if that was an unfolding.
fn choose_page<'a>(
    project: Node<'a, 'a>,
    reader: &Reader,
) -> Result<(Node<'a, 'a>, Option<Node<'a, 'a>>), Refusal> {
    let is_wanted = |page: &Node<'_, '_>| page.get("name") == reader.net.as_deref();
    let subnet = project.all("unfolding").find(is_wanted).and_then(|page| page.child("subnet"));
    let wanted = subnet.and_then(|subnet| subnet.get("netname")).or(reader.net.as_deref());
    let mut composed = project.elements().filter(|page| COMPOSED.contains(&page.tag()));
    if let Some(page) = composed.find(|page| page.get("name") == wanted) {
        let what = "this page is composed from others when the editor runs";
        return Err(unsupported(page.at(), what).into());
    }
    let pages: Vec<_> = project.all("gspn").collect();
    let names: Vec<_> = pages.iter().map(|page| vec![page.get("name").unwrap_or("")]).collect();
    Ok((pages[choose_net(wanted, &names)?], subnet))
}

pub(in crate::format) fn read<'a>(
    project: Node<'a, 'a>,
    reader: &Reader,
) -> Result<Draft, Refusal> {
    let (page, subnet) = choose_page(project, reader)?;
    page.all("nodes").flat_map(Element::elements).try_for_each(refuse_fluid)?;
    let mut import = Import::new(reader, reader.net.as_deref().or(page.get("name")));
    let (integers, multisets) = (declarations::integers(page), declarations::multisets(page));
    let mut symbols = Symbols {
        is_integer: &|name| integers.contains(name),
        is_natural: &|_| false,
        is_multiset: &|name| multisets.contains(name),
        has_negated_sum: Cell::new(false),
    };
    let assigned = |name: &str| {
        let mut assignments = subnet.into_iter().flat_map(|subnet| subnet.all("assignments"));
        assignments.find(|node| node.get("varname") == Some(name))?.get("value")
    };
    declarations::read_parameters(page, assigned, &symbols, &mut import)?;
    let naturals: HashSet<String> = import.natural_parameters();
    let is_natural = |name: &str| naturals.contains(name);
    symbols.is_natural = &is_natural;

    let mut net = declarations::read_colours(page, &symbols, &import)?;
    let geometry = &mut import.draft.model.geometry;
    read_places(page, &symbols, &mut net, geometry)?;
    let (mut formulas, mut timings) = (Formulas::new(reader)?, Vec::new());
    for_each_named(nodes(page, "transition"), "transition", |node, name| {
        geometry
            .node(position(node, [if node.get("type") == Some("IMM") { 0.15 } else { 0.45 }, 1.0]));
        let (transition, timing) = read_transition(node, name, &symbols, &mut formulas)?;
        net.transitions.push(transition);
        timings.push((name, timing));
        Ok(())
    })?;
    formulas.finish()?;
    import.draft.has_used_rates = true;
    read_arcs(page, &symbols, &mut net, geometry)?;

    net.unfold(&mut import, true, &mut |import, number, binding| {
        let (name, timing) = &timings[number];
        add_timing(name, timing, binding, import)
    })?;
    let own_pages =
        project.all("measures").filter(|measures| measures.get("gspn-name") == page.get("name"));
    measures::read(own_pages, &symbols, &mut import);
    Ok(import.finish_greatspn(&symbols))
}

/// The editor gives the corner of a node, in units of about ten pixels.
fn position(node: Node<'_, '_>, to_centre: Point) -> Option<Point> {
    point(node.get("x"), node.get("y"))
        .map(|corner| [0, 1].map(|x| 10.0 * (corner[x] + to_centre[x])))
}

fn refuse_fluid(node: Node<'_, '_>) -> Result<(), Problem> {
    let what = match (node.tag(), node.get("type")) {
        ("place", Some("CONTINUOUS")) => "is a fluid (continuous) place",
        ("transition", Some("CONT")) => "is a fluid (continuous) flow",
        _ => return Ok(()),
    };
    Err(unsupported(node.at(), format!("`{}` {what}", node.get("name").unwrap_or_default())))
}

/// The tokens of a place or an arc.
fn tokens(
    at: usize,
    text: &str,
    is_coloured: bool,
    symbols: &Symbols<'_>,
) -> Result<Term, Problem> {
    if is_coloured {
        symbols.multiset(at, text)
    } else {
        symbols.scalar(at, text, Position::Integer)
    }
}

fn read_places<'a>(
    page: Node<'a, 'a>,
    symbols: &Symbols<'_>,
    net: &mut ColouredNet,
    geometry: &mut Geometry,
) -> Result<(), Problem> {
    for_each_named(nodes(page, "place"), "place", |node, name| {
        geometry.node(position(node, [1.0, 1.0]));
        let domain =
            node.get("domain").map_or(Ok(&[][..]), |name| net.declarations.domain(name))?;
        let is_coloured = !domain.is_empty();
        let place = net.add_place(node.at(), name, domain.into())?;
        if let Some(text) = node.get("marking").filter(|&text| text != "0") {
            net.set_marking(place, tokens(node.at(), text, is_coloured, symbols)?);
        }
        Ok(())
    })
}

fn read_transition(
    node: Node<'_, '_>,
    name: &str,
    symbols: &Symbols<'_>,
    formulas: &mut Formulas<'_>,
) -> Result<(Transition, Timing), Problem> {
    let (at, or_one) = (node.at(), |key| node.get(key).unwrap_or("1"));
    let integer = |text| symbols.scalar(at, text, Position::Integer);
    let mut transition = Transition::new(at, name);
    let guard = node.get("guard").filter(|&text| text != "True");
    transition.guard = guard.map(integer).transpose()?;
    transition.caption = guard.unwrap_or_default().into();
    let timing = match node.need("type")? {
        "IMM" => Timing::Immediate {
            weight: symbols.scalar(at, or_one("weight"), Position::Real)?,
            priority: integer(or_one("priority"))?,
        },
        "GEN" => Timing::General { density: symbols.rate(at, or_one("delay"), Position::Density)? },
        "EXP" => Timing::Exponential {
            rate: symbols.rate(at, or_one("delay"), Position::Real)?,
            servers: match node.get("nservers").unwrap_or("Infinite") {
                "Infinite" | "infinite" => None,
                "Single" => Some(Term::number(at, 1.0)),
                text => Some(integer(text)?),
            },
        },
        other => return Err(unsupported(at, format!("it is of the type `{other}`"))),
    };
    let (terms, supplied) = match &timing {
        Timing::Immediate { weight, priority } => (vec![weight, priority], None),
        Timing::Exponential { rate, servers } => {
            ([rate].into_iter().chain(servers).collect(), formulas.supply(name, rate)?)
        }
        Timing::General { density: term } | Timing::Supplied { rate: term } => {
            (vec![term], formulas.supply(name, term)?)
        }
    };
    transition.timing = terms.into_iter().cloned().collect();
    Ok((transition, supplied.map_or(timing, |rate| Timing::Supplied { rate })))
}

fn read_arcs<'a>(
    page: Node<'a, 'a>,
    symbols: &Symbols<'_>,
    net: &mut ColouredNet,
    geometry: &mut Geometry,
) -> Result<(), Problem> {
    let numbers: HashMap<String, u32> =
        net.transitions.iter().map(|x| x.name.clone()).zip(0..).collect();
    for arc in arcs(page) {
        let (at, tail, head) = (arc.at(), arc.need("tail")?, arc.need("head")?);
        let (role, place, transition) =
            match arc.get("kind").map_or_else(|| arc.need("type"), Ok)? {
                "INPUT" => (ArcRole::Input, tail, head),
                "INHIBITOR" => (ArcRole::Inhibitor, tail, head),
                "OUTPUT" => (ArcRole::Output, head, tail),
                other => return Err(unsupported(at, format!("this arc is of the kind `{other}`"))),
            };
        let &t = numbers
            .get(transition)
            .ok_or_else(|| Problem::at(at, format!("there is no transition `{transition}`")))?;
        let blame = |problem: Problem| problem.within("transition", transition).or_at(at);
        let text = arc.get("mult").or(arc.get("multiplicity")).unwrap_or("1");
        let is_coloured = net.declarations.is_coloured_place(place);
        let tokens = tokens(at, text, is_coloured, symbols).map_err(blame)?;
        let place = net.place_named(place).map_err(blame)?;
        let bends = arc.all("point").filter_map(|bend| position(bend, [0.0; 2])).collect();
        geometry.arc((t, place, role != ArcRole::Output), bends);
        net.transitions[t as usize].arcs.push(Arc { at, place, role, tokens, label: text.into() });
    }
    Ok(())
}

fn add_timing(
    name: &str,
    timing: &Timing,
    binding: &Binding<'_>,
    import: &mut Import<'_>,
) -> Result<(), Problem> {
    let plain = |term: &Term| binding.plain(term, &import.draft.model);
    let number = |term: &Term| import.scope().number(&plain(term)?);
    match timing {
        Timing::Immediate { weight, priority } => {
            let (weight, priority) = (plain(weight)?, number(priority)?);
            import.greatspn_immediate(name, &weight, priority)
        }
        Timing::Exponential { rate, servers } => {
            let (rate, servers) = (plain(rate)?, servers.as_ref().map(number).transpose()?);
            import.greatspn_exponential(name, &rate, servers)
        }
        Timing::General { density } => {
            let density = plain(density)?;
            import.greatspn_general(name, &density)
        }
        Timing::Supplied { rate } => {
            // Its positions are those of the command line.
            let in_formula = |Problem { cause, .. }| {
                let variables = match binding.has_variables() {
                    true => format!(" (it may use {})", listing(binding.variable_names())),
                    false => String::new(),
                };
                Problem::new(format!("the formula of `--rate`{variables}: {cause}"))
            };
            let rate = plain(rate).map_err(in_formula)?;
            import.greatspn_supplied(name, &rate).map_err(in_formula)
        }
    }
}
