//! `.ndr` files, which have a line for each place (`p`), transition (`t`) and edge (`e`).

use super::net::{Interval, Nodes, TimeNet, priorities};
use super::words::{count, lines, words};
use crate::format::reader::{Reader, Refusal};
use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::geometry::point;

pub(in crate::format) fn is_drawing(text: &str) -> bool {
    let mut words = lines(text).next().map_or("", |(_, line)| line).split_whitespace();
    matches!(words.next(), Some("p" | "t" | "n")) && point(words.next(), words.next()).is_some()
}

pub(in crate::format) fn read_drawing(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    let mut net = TimeNet::default();
    // An edge may come before its nodes.
    for edges in [false, true] {
        for (at, line) in lines(text).filter(|(_, line)| line.starts_with("e ") == edges) {
            read_line(at, line, &mut net).map_err(|problem| problem.or_at(at))?;
        }
    }
    net.into_draft(reader)
}

fn add_node(nodes: &mut Nodes, at: usize, [x, y, name]: [&str; 3]) -> Result<usize, Problem> {
    if nodes.names.find(name).is_some() {
        return Err(Problem::new(format!("there is already a node named `{name}`")));
    }
    let number = nodes.named(at, name) as usize;
    nodes.all[number].centre = point(Some(x), Some(y));
    Ok(number)
}

/// The words that are not read place the labels.
fn read_line(at: usize, line: &str, net: &mut TimeNet) -> Result<(), Problem> {
    // A note may hold anything.
    if line.starts_with("n ") {
        return Ok(());
    }
    let words = words(line)?;
    match Vec::from_iter(words.iter().map(String::as_str))[..] {
        ["p", x, y, name, tokens, ..] => {
            let place = add_node(&mut net.places, at, [x, y, name])?;
            net.places.all[place].tokens = count(at, tokens)?;
        }
        ["t", x, y, name, earliest, latest, _] | ["t", x, y, name, _, earliest, latest, _, ..] => {
            let t = add_node(&mut net.transitions, at, [x, y, name])?;
            net.transitions.all[t].interval = Some(Interval::parse(at, earliest, latest)?);
        }
        ["e", from, to, weight, _] | ["e", from, _, _, to, _, _, weight, _] => {
            let (places, transitions) = (&net.places.names, &net.transitions.names);
            let input = places.find(from).zip(transitions.find(to)).map(|ends| (ends, true));
            let output = places.find(to).zip(transitions.find(from)).map(|ends| (ends, false));
            match input.or(output) {
                Some((ends, is_input)) => net.add_arc(at, ends, is_input, weight)?,
                None if transitions.find(from).and(transitions.find(to)).is_some() => {
                    return Err(priorities(at));
                }
                None => {
                    return Err(Problem::new(format!(
                        "`{from}` and `{to}` are not a place and a transition"
                    )));
                }
            }
        }
        ["h", name, ..] => net.name = Some(name.into()),
        _ => {
            return Err(Problem::new(
                "expected a place (`p`), a transition (`t`) or an edge (`e`) of a TINA drawing, with all its fields",
            ));
        }
    }
    Ok(())
}
