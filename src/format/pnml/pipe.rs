//! The labels of PIPE and Storm: token classes, capacities, rates and their expressions.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use roxmltree::Node;

use super::outline::Outline;
use crate::format::dialect::at_whole;
use crate::format::import::{Import, number};
use crate::format::reader::{Dialect, Reader};
use crate::format::xml::Element;
use crate::net::Delay;
use crate::net::draft::ArcKind;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::formula::{Term, parse, quoted};
use crate::net::limits::MAX_UNFOLDED_NODES;
use crate::net::names::Names;

/// Classes of tokens, each with an amount.
pub(super) type Amounts = Vec<(u32, MarkingExpr)>;

pub(super) struct Pipe<'a> {
    outline: &'a Outline<'a>,
    /// The named rates, each with its byte and its expression.
    definitions: BTreeMap<&'a str, (usize, &'a str)>,
    /// Whether the net declares tokens, as PIPE 4 and 5 do.
    has_tokens: bool,
    from_older_pipe: bool,
    /// Places by id, which is how expressions name them.
    places: HashMap<&'a str, usize>,
    /// The classes of tokens that the net uses. With several, each place has a member for each.
    classes: Names,
    version_five: bool,
    /// Whether the user has not said which version it is.
    guessed: bool,
}

/// The value of an amount that must not read the marking.
pub(super) fn fixed(
    node: Node<'_, '_>,
    amount: Option<&MarkingExpr>,
) -> Result<Option<f64>, Problem> {
    amount
        .map(|amount| {
            amount.constant().ok_or(Problem::at(node.at(), "this cannot read the marking"))
        })
        .transpose()
}

/// The classes and amounts of a label such as `Default,1,Red,2`, unless it is a single amount.
pub(super) fn pairs(text: &str) -> Option<Vec<(&str, &str)>> {
    let parts: Vec<&str> = text.split(',').map(str::trim).collect();
    let has_pairs = parts.len().is_multiple_of(2) && !text.starts_with(['#', '(']);
    has_pairs.then(|| parts.chunks(2).map(|pair| (pair[0], pair[1])).collect())
}

/// The classes that some marking or arc has tokens of.
fn used_classes(outline: &Outline<'_>) -> Result<Names, Problem> {
    let markings = outline.places.iter().filter_map(|place| place.node.label("initialMarking"));
    let inscriptions =
        outline.arcs.iter().flatten().filter_map(|arc| arc.node.label("inscription"));
    let mut classes = Names::default();
    for (class, amount) in markings.chain(inscriptions).filter_map(pairs).flatten() {
        if amount.parse() != Ok(0.0) {
            classes.find_or_add(class);
        }
    }
    match classes.len() > 1 && classes.len() * outline.places.len() > MAX_UNFOLDED_NODES {
        true => Err(Problem::new(format!(
            "with its classes of tokens it has more than {MAX_UNFOLDED_NODES} places"
        ))),
        false => Ok(classes),
    }
}

fn is_set(node: Node<'_, '_>, label: &str) -> bool {
    node.label(label).is_some_and(|value| value.eq_ignore_ascii_case("true"))
}

impl<'a> Pipe<'a> {
    pub fn new(
        net: Node<'a, 'a>,
        outline: &'a Outline<'a>,
        reader: &Reader,
    ) -> Result<Self, Problem> {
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
        Ok(Self {
            definitions: definitions.collect(),
            has_tokens,
            from_older_pipe: !version_five
                && net.get("type") == Some("P/T net")
                && (has_tokens || net.child("tokenclass").is_some()),
            outline,
            places: places.collect(),
            classes: used_classes(outline)?,
            version_five,
            guessed: chosen.is_none(),
        })
    }

    pub fn classes(&self) -> &Names {
        &self.classes
    }

    fn width(&self) -> u32 {
        self.classes.len().max(1) as u32
    }

    /// The names of a place's members.
    pub fn members(&self, place: &str) -> impl Iterator<Item = String> {
        (0..self.width()).map(move |class| match self.width() {
            1 => place.into(),
            _ => format!("{place}[{}]", self.classes.get(class)),
        })
    }

    pub fn member(&self, place: u32, class: u32) -> u32 {
        place * self.width() + class
    }

    /// The tokens of all classes in a place.
    fn total(&self, place: u32) -> MarkingExpr {
        let members = (0..self.width()).map(|class| Expr::Leaf(self.member(place, class)));
        Expr::join(Binary::Add, members.collect()).expect("there is a member")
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
            let (id, class) =
                inside.split_once([',', '@']).map_or((inside, None), |x| (x.0, Some(x.1.trim())));
            let id = id.trim();
            let place = *self
                .places
                .get(id)
                .ok_or_else(|| Problem::at(at, format!("there is no place `{id}`")))?;
            let meaning = match head.ends_with('#') {
                true => self.tokens_of_class(&self.outline.places[place].name, class),
                false => self.capacity(place)?.unwrap_or(0.0).to_string(),
            };
            (spelt, rest) = (spelt + kept + &meaning, after);
        }
        parse(&(spelt + rest).replace('@', ","))
            .and_then(|term| import.scope().marking(&term))
            .map_err(at_whole(at))
    }

    /// `#(Place)` or `#(Place, class)` in our language.
    fn tokens_of_class(&self, place: &str, class: Option<&str>) -> String {
        match class.map(|class| self.classes.find(class)) {
            Some(None) if self.classes.len() > 0 => "0".into(),
            Some(Some(class)) => {
                format!("#{}", quoted(&self.members(place).nth(class as usize).unwrap_or_default()))
            }
            _ => format!("#{}", quoted(place)),
        }
    }

    /// A label that is an amount of tokens, as each class with its amount. It has at least one.
    pub fn amounts(
        &self,
        node: Node<'a, 'a>,
        label: &str,
        import: &Import<'_>,
    ) -> Result<Option<Amounts>, Problem> {
        let Some(text) = node.label(label) else { return Ok(None) };
        let Some(pairs) = pairs(text) else {
            let class = self.classes.find("Default").unwrap_or(0);
            return Ok(Some(vec![(class, self.expression(node.at(), text, import)?)]));
        };
        let mut amounts = Vec::new();
        for (class, amount) in pairs {
            let amount = self.expression(node.at(), amount, import)?;
            amounts.extend(
                self.classes
                    .find(class)
                    .filter(|_| amount.constant() != Some(0.0))
                    .map(|x| (x, amount)),
            );
        }
        amounts.extend(amounts.is_empty().then_some((0, Expr::Number(0.0))));
        Ok(Some(amounts))
    }

    /// In PIPE 5, an input arc disables its transition while the place is empty, whatever its weight.
    pub fn require_a_token(&self, place: u32, amounts: &Amounts, import: &mut Import<'_>) {
        let takes_one = amounts.iter().any(|(_, count)| count.constant().is_some_and(|x| x > 0.0));
        if self.version_five && !takes_one {
            import.parts.guard(Expr::binary(Binary::Greater, self.total(place), Expr::Number(0.0)));
        }
    }

    /// Adds an inhibitor arc of these weights.
    pub fn inhibit(
        &self,
        place: u32,
        weights: Amounts,
        transition: &str,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let from_pipe = self.has_tokens || self.version_five;
        if self.guessed
            && from_pipe
            && weights.iter().any(|(_, weight)| weight.constant() != Some(1.0))
        {
            import.remark(transition, match self.version_five {
                true => "the file looks like PIPE 5, where an inhibitor arc blocks at one token whatever its weight; `--dialect pipe4` uses the weight",
                false => "the file looks like PIPE 4, where an inhibitor arc blocks at its weight; `--dialect pipe5` blocks at one token",
            });
        }
        let thresholds = match self.version_five || weights[0].1.constant() == Some(0.0) {
            true => (0..self.width()).map(|class| (class, Expr::Number(1.0))).collect(),
            false => weights,
        };
        thresholds.into_iter().try_for_each(|(class, count)| {
            import.arc(ArcKind::Inhibitor, self.member(place, class), count)
        })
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
                import.parts.guard(Expr::binary(
                    Binary::AtMost,
                    self.total(place),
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
