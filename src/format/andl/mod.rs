//! ANDL, the text format of Snoopy, Marcie and Spike, and CANDL, its coloured form.

mod colour_sets;
mod expression;
mod source;
mod timing;

use hashbrown::HashSet;

use super::colour::{Arc, ArcRole, ColouredNet, Meaning, Transition};
use super::dialect::{Function, translate_calls};
use super::import::{Import, unsupported};
use super::reader::{Reader, Refusal};
use super::rounding::Rounding;
use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::expr::Binary;
use crate::net::formula::{ColourOp, Parser, Reference, Term, TermKind};
use crate::net::model::Model;
use crate::net::names::Names;
use colour_sets::SetReader;
use source::{Item, SetDefinition, Source};
use timing::Timing;

const CLASSES: [&str; 13] = [
    "pn", "qpn", "xpn", "spn", "gspn", "xspn", "xgspn", "cpn", "hpn", "ghpn", "fspn", "fcpn",
    "fhpn",
];
const FUNCTIONS: &[Function] = &[
    ("pow", 2, "_0 ^ _1"),
    ("sqr", 1, "_0 ^ 2"),
    ("ln", 1, "log(_0)"),
    ("log10", 1, "log(_0) / log(10)"),
];

/// Whether a text starts with a class of net and then a bracket.
pub(super) fn is_andl(text: &str) -> bool {
    let mut parser = Parser::new(text, 1);
    let class = parser.text();
    parser.advance();
    CLASSES.contains(&class.strip_prefix("col").unwrap_or(class))
        && matches!(parser.text(), "[" | "{")
}

pub(super) fn read(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    let parser = &mut Parser::new(text, 1);
    let (at, written) = (parser.at(), parser.text());
    let class = written.strip_prefix("col").unwrap_or(written);
    if matches!(class, "cpn" | "fcpn") {
        return Err(unsupported(at, format!("`{written}` is a continuous (fluid) net")).into());
    }
    parser.advance();
    let name = (parser.text() == "[").then(|| parser.skip_past(']')).transpose()?;
    let mut source = source::parse(parser, class != written)?;
    let mut import = Import::new(reader, name.map(str::trim));
    source.notices.iter().for_each(|&notice| import.draft.notice(notice));

    let reals = std::mem::take(&mut source.reals);
    let mut translator = Translator { reals, naturals: HashSet::new(), places: HashSet::new() };
    let mut constants = std::mem::take(&mut source.constants);
    for (_, name, term) in &mut constants {
        let is_integer = !translator.reals.contains(name);
        term.iter_mut().try_for_each(|term| translator.translate(term, is_integer))?;
    }
    import.params(constants)?;
    translator.naturals = import.natural_parameters();
    let mut net = translator.declarations(&mut source, &import.draft.model)?;
    translator.add_places(source.places, &mut net)?;
    let mut timings = Vec::new();
    for transition in source.transitions {
        let Reference { at, name, .. } = transition.name.clone();
        let added = translator.add_transition(transition, &mut net);
        timings.push(added.map_err(|problem| problem.within("transition", &name).or_at(at))?);
    }
    let is_timed = !matches!(class, "pn" | "qpn" | "xpn");
    net.unfold(&mut import, is_timed, &mut |import, number, binding| match is_timed {
        true => timings[number].add(binding, import),
        false => Ok(()),
    })?;
    Ok(import.finish())
}

/// Makes the file's terms ours.
struct Translator {
    /// The constants and functions that are no integers, and the constants that are 0 or more.
    reals: HashSet<String>,
    naturals: HashSet<String>,
    places: HashSet<String>,
}

impl Translator {
    /// `is_integer` says that the term stands where an integer or a colour does.
    fn translate(&self, term: &mut Term, is_integer: bool) -> Result<(), Problem> {
        self.mark_places(term)?;
        let rounding = Rounding { is_natural: &|name| self.naturals.contains(name) };
        rounding.apply(term, is_integer, &|name| !self.reals.contains(name))?;
        translate_calls(term, FUNCTIONS)
    }

    /// A bare name of a place is its tokens.
    fn mark_places(&self, term: &mut Term) -> Result<(), Problem> {
        if let TermKind::Name(name) = &term.kind
            && self.places.contains(&name.name)
        {
            term.kind = TermKind::Tokens(name.clone());
        }
        term.for_each_part(&mut |part| self.mark_places(part))
    }

    fn declarations(
        &mut self,
        source: &mut Source<'_>,
        model: &Model,
    ) -> Result<ColouredNet, Problem> {
        let mut net = ColouredNet::default();
        let mut sets = SetReader { net: &mut net, model, symbols: Names::default() };
        for (Reference { at, name, .. }, definition) in &mut source.sets {
            let terms: Vec<&mut Term> = match definition {
                SetDefinition::Listed(colours) => colours
                    .iter_mut()
                    .flat_map(|(first, last)| [first].into_iter().chain(last))
                    .collect(),
                SetDefinition::Subset(_, condition) => condition.iter_mut().collect(),
                SetDefinition::Product(_) => Vec::new(),
            };
            let translated = terms.into_iter().try_for_each(|term| self.translate(term, true));
            let added = translated.and_then(|()| sets.add(name, definition));
            added.map_err(|problem| problem.within("colour set", name).or_at(*at))?;
        }
        let declarations = &mut net.declarations;
        for (set, Reference { at, name, .. }) in &source.variables {
            let domain = declarations.domain(&set.name).map_err(|x| x.or_at(set.at))?.to_vec();
            declarations.add_variable(name, name, &domain).map_err(|x| x.or_at(*at))?;
        }
        for source::Function { name, parameters, is_real, mut body } in source.functions.drain(..) {
            self.reals.extend(is_real.then(|| name.name.clone()));
            self.translate(&mut body, !is_real)?;
            let definition = Meaning::Definition { parameters, body };
            declarations.declare(&name.name, definition).map_err(|x| x.or_at(name.at))?;
        }
        Ok(net)
    }

    fn add_places(
        &mut self,
        places: Vec<source::Place>,
        net: &mut ColouredNet,
    ) -> Result<(), Problem> {
        for source::Place { name: Reference { at, name, .. }, set, marking } in places {
            let domain = match set {
                Some(set) if set.name != "Dot" || net.declarations.meaning("Dot").is_some() => {
                    let domain = net.declarations.domain(&set.name);
                    domain.map_err(|x| x.within("place", &name).or_at(set.at))?.to_vec()
                }
                _ => Vec::new(),
            };
            let place = net.add_place(at, &name, domain)?;
            if let Some(mut marking) = marking {
                self.translate(&mut marking, true).map_err(|x| x.within("place", &name))?;
                net.set_marking(place, marking);
            }
            // A variable or a colour hides a place of the same name.
            if !net.declarations.is_colour_or_variable(&name) {
                self.places.insert(name);
            }
        }
        Ok(())
    }

    fn add_transition<'a>(
        &self,
        written: source::Transition<'a>,
        net: &mut ColouredNet,
    ) -> Result<Timing<'a>, Problem> {
        let Reference { at, name, .. } = written.name;
        let mut transition = Transition::new(at, &name);
        if let Some((mut guard, text)) = written.guard {
            self.translate(&mut guard, true)?;
            (transition.guard, transition.caption) = (Some(guard), text.into());
        }
        for (items, is_update) in [(written.conditions, false), (written.updates, true)] {
            for item in items {
                transition.arcs.push(self.arc(item, is_update, net)?);
            }
        }
        let mut function = written.function.unwrap_or(Term::number(at, 1.0));
        self.translate(&mut function, false)?;
        net.declarations.expand(&mut function)?;
        transition.timing.push(function.clone());
        net.transitions.push(transition);
        Ok(Timing { name, group: written.group, function })
    }

    fn arc(&self, item: Item<'_>, is_update: bool, net: &ColouredNet) -> Result<Arc, Problem> {
        let Item { at, place, sign, amount, text } = item;
        let role = match (sign, is_update) {
            ("", false) => ArcRole::Modifier,
            (">=", false) => ArcRole::READ,
            (">", false) => ArcRole::Test(Binary::Greater),
            ("<=", false) => ArcRole::Test(Binary::AtMost),
            ("=" | "==", false) => ArcRole::Test(Binary::Equal),
            ("<", false) => ArcRole::Inhibitor,
            ("+", true) => ArcRole::Output,
            ("-", true) => ArcRole::Input,
            ("=", true) => ArcRole::Assign,
            _ => {
                return Err(Problem::at(
                    at,
                    "a condition is `[p >= n]`, `[p < n]` or `[p = n]`; an update is `[p + n]`, `[p - n]` or `[p = n]`",
                ));
            }
        };
        let place = net.place_named(&place).map_err(|problem| problem.or_at(at))?;
        let mut tokens = amount.unwrap_or(Term::colour(at, ColourOp::Sum, Vec::new()));
        self.translate(&mut tokens, true)?;
        Ok(Arc { at, place, role, tokens, label: text.into() })
    }
}
