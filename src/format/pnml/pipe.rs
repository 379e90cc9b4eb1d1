//! The labels of PIPE and Storm: token classes, capacities, rates and their expressions.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use roxmltree::Node;

use super::outline::Outline;
use crate::format::dialect::at_whole;
use crate::format::import::{Import, compare, number, unsupported};
use crate::format::reader::{Dialect, Reader};
use crate::format::xml::Element;
use crate::net::Delay;
use crate::net::draft::ArcKind;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::formula::{Term, parse, quoted};

pub(super) struct Pipe<'a> {
    outline: &'a Outline<'a>,
    /// The named rates, each with its byte and its expression.
    definitions: BTreeMap<&'a str, (usize, &'a str)>,
    /// Whether the net declares tokens, as PIPE 4 and 5 do.
    has_tokens: bool,
    from_older_pipe: bool,
    /// Places by id, which is how expressions name them.
    places: HashMap<&'a str, usize>,
    /// The one class of tokens that the net uses.
    class: Option<&'a str>,
    version_five: bool,
    /// Whether the user has not said which version it is.
    guessed: bool,
}

/// The value of an amount that must not read the marking.
pub(super) fn fixed(
    node: Node<'_, '_>,
    amount: Option<MarkingExpr>,
) -> Result<Option<f64>, Problem> {
    amount
        .map(|amount| {
            amount.constant().ok_or(Problem::at(node.at(), "this cannot read the marking"))
        })
        .transpose()
}

fn is_set(node: Node<'_, '_>, label: &str) -> bool {
    node.label(label).is_some_and(|value| value.eq_ignore_ascii_case("true"))
}

impl<'a> Pipe<'a> {
    pub fn new(net: Node<'a, 'a>, outline: &'a Outline<'a>, reader: &Reader) -> Self {
        let places = outline
            .places
            .iter()
            .enumerate()
            .filter_map(|(number, place)| Some((place.node.get("id")?, number)));
        // PIPE 5 leaves out what its forerunner always wrote.
        let marks_of_five =
            net.all("token").any(|token| token.get("enabled").is_none())
                || outline.arcs.iter().flatten().any(|arc| {
                    arc.node.child("tagged").is_some_and(|x| x.child("value").is_none())
                });
        let chosen =
            reader.dialect.filter(|dialect| matches!(dialect, Dialect::Pipe4 | Dialect::Pipe5));
        let version_five = chosen.map_or(marks_of_five, |dialect| dialect == Dialect::Pipe5);
        let definitions = net.all("definition").filter_map(|node| {
            Some((node.get("id").or(node.get("name"))?, (node.at(), node.get("expression")?)))
        });
        let has_tokens = net.child("token").is_some();
        Self {
            definitions: definitions.collect(),
            has_tokens,
            from_older_pipe: !version_five
                && net.get("type") == Some("P/T net")
                && (has_tokens || net.child("tokenclass").is_some()),
            outline,
            places: places.collect(),
            class: None,
            version_five,
            guessed: chosen.is_none(),
        }
    }

    pub fn is_timed(transition: Node<'_, '_>) -> bool {
        is_set(transition, "timed") || is_set(transition, "deterministic")
    }

    /// The named rates that are plain numbers, as parameters.
    pub fn constant_definitions(&self) -> Vec<(usize, String, Option<Term>)> {
        let constants =
            self.definitions.iter().filter(|(_, (_, text))| text.parse::<f64>().is_ok());
        constants
            .filter_map(|(&name, &(at, text))| Some((at, name.into(), Some(parse(text).ok()?))))
            .collect()
    }

    fn capacity(&self, place: usize) -> Result<Option<f64>, Problem> {
        let node = self.outline.places[place].node;
        let capacity = node
            .label("capacity")
            .map(|text| number(node.at(), text.rsplit(',').next().unwrap_or(text)));
        Ok(capacity.transpose()?.filter(|&capacity| capacity > 0.0))
    }

    /// A number, or an expression with `#(Place)` and `cap(Place)`.
    fn expression(
        &self,
        at: usize,
        text: &str,
        import: &Import<'_>,
    ) -> Result<MarkingExpr, Problem> {
        if let Ok(number) = text.trim().parse() {
            return Ok(Expr::Number(number));
        }
        let (mut spelt, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once('(') {
            let head = before.trim_end();
            let (Some(kept), Some((inside, after))) =
                (head.strip_suffix('#').or(head.strip_suffix("cap")), after.split_once(')'))
            else {
                (spelt, rest) = (spelt + before + "(", after);
                continue;
            };
            let id = inside.split([',', '@']).next().unwrap_or(inside).trim();
            let place = *self
                .places
                .get(id)
                .ok_or_else(|| Problem::at(at, format!("there is no place `{id}`")))?;
            let meaning = match head.ends_with('#') {
                true => format!("#{}", quoted(&self.outline.places[place].name)),
                false => self.capacity(place)?.unwrap_or(0.0).to_string(),
            };
            (spelt, rest) = (spelt + kept + &meaning, after);
        }
        parse(&(spelt + rest).replace('@', ","))
            .and_then(|term| import.scope().marking(&term))
            .map_err(at_whole(at))
    }

    /// A label that is an amount of tokens, alone or as pairs of a class and its amount.
    pub fn amount(
        &mut self,
        node: Node<'a, 'a>,
        label: &str,
        import: &Import<'_>,
    ) -> Result<Option<MarkingExpr>, Problem> {
        let Some(text) = node.label(label) else { return Ok(None) };
        let parts: Vec<&str> = text.split(',').collect();
        if parts.len() % 2 == 1 || text.starts_with(['#', '(']) {
            return self.expression(node.at(), text, import).map(Some);
        }
        let mut found = Expr::Number(0.0);
        for pair in parts.chunks(2) {
            let (class, amount) = (pair[0].trim(), self.expression(node.at(), pair[1], import)?);
            if amount.constant() != Some(0.0) {
                let first = *self.class.get_or_insert(class);
                if first != class {
                    return Err(unsupported(
                        node.at(),
                        format!("the net has tokens of the colours `{first}` and `{class}`"),
                    ));
                }
                found = amount;
            }
        }
        Ok(Some(found))
    }

    /// The tokens at which an inhibitor arc with this weight blocks.
    pub fn threshold(
        &self,
        weight: MarkingExpr,
        transition: &str,
        import: &mut Import<'_>,
    ) -> MarkingExpr {
        let from_pipe = self.has_tokens || self.version_five;
        if self.guessed && from_pipe && weight.constant() != Some(1.0) {
            import.remark(transition, match self.version_five {
                true => "the file looks like PIPE 5, where an inhibitor arc blocks at one token whatever its weight; `--dialect pipe4` uses the weight",
                false => "the file looks like PIPE 4, where an inhibitor arc blocks at its weight; `--dialect pipe5` blocks at one token",
            });
        }
        if self.version_five || weight.constant() == Some(0.0) { Expr::Number(1.0) } else { weight }
    }

    /// Blocks a transition whose net change would take a place over its capacity.
    pub fn respect_capacities(
        &self,
        changes: &[(u32, ArcKind, MarkingExpr)],
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let mut changes = Vec::from_iter(changes);
        changes.sort_by_key(|change| change.0);
        for own in changes.chunk_by(|a, b| a.0 == b.0) {
            let (place, is_filled) =
                (own[0].0, own.iter().any(|change| change.1 == ArcKind::Output));
            if let Some(capacity) = self.capacity(place as usize)?.filter(|_| is_filled) {
                let freed = own.iter().map(|(_, kind, count)| match kind {
                    ArcKind::Input => count.clone(),
                    _ => Expr::unary(Unary::Negate, count.clone()),
                });
                let room = Expr::join(
                    Binary::Add,
                    [Expr::Number(capacity)].into_iter().chain(freed).collect(),
                );
                import.parts.guard(compare(
                    place,
                    Binary::AtMost,
                    room.expect("it has the capacity"),
                ));
            }
        }
        Ok(())
    }

    pub fn read_timing(
        &self,
        node: Node<'_, '_>,
        name: &str,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let at = node.at();
        if is_set(node, "deterministic") {
            return import
                .delay(Delay::Constant(number(at, node.label("delay").unwrap_or("its delay"))?));
        }
        let named = node.all("toolspecific").find_map(|tool| tool.get("rateDefinition"));
        let rate = match named.map(|named| (named, self.definitions.get(named))) {
            None => self.expression(at, node.label("rate").unwrap_or("1"), import)?,
            Some((named, None)) => {
                return Err(Problem::new(format!("there is no rate named `{named}`")));
            }
            Some((named, Some((_, text)))) => import
                .reader
                .value(named)
                .map_or_else(|| self.expression(at, text, import), |set| Ok(Expr::Number(set)))?,
        };
        if is_set(node, "timed") {
            import.rate(name, rate)?;
            return if is_set(node, "infiniteServer") {
                import.infinite_servers(name)
            } else {
                Ok(())
            };
        }
        let priority = node
            .label("priority")
            .map_or(Ok(f64::from(self.from_older_pipe)), |text| number(at, text))?;
        import.parts.weight(rate).and(import.parts.priority(priority)).map_err(Problem::new)?;
        import.delay(Delay::Constant(0.0))
    }
}
