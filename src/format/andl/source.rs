//! The sections of an ANDL or CANDL file, as written.

use hashbrown::HashSet;

use super::expression::ColourParser;
use crate::format::import::unsupported;
use crate::net::error::Problem;
use crate::net::formula::{Parser, Reference, Term, Token};

const SECTIONS: [&str; 8] = [
    "constants",
    "functions",
    "colorsets",
    "variables",
    "colorfunctions",
    "places",
    "transitions",
    "observers",
];
const GROUPS: [&str; 6] =
    ["discrete", "continuous", "stochastic", "immediate", "deterministic", "scheduled"];

/// `[place sign amount]`; a bare `[place]` has no sign.
pub(super) struct Item<'a> {
    pub at: usize,
    pub place: String,
    pub sign: &'a str,
    pub amount: Option<Term>,
    pub text: &'a str,
}

pub(super) struct Place {
    pub name: Reference,
    pub set: Option<Reference>,
    pub marking: Option<Term>,
}

pub(super) struct Transition<'a> {
    pub name: Reference,
    pub group: &'a str,
    /// With its text.
    pub guard: Option<(Term, &'a str)>,
    pub conditions: Vec<Item<'a>>,
    pub updates: Vec<Item<'a>>,
    pub function: Option<Term>,
}

pub(super) enum SetDefinition {
    /// Each a colour, or the two ends of a range.
    Listed(Vec<(Term, Option<Term>)>),
    Product(Vec<Reference>),
    /// The colours of another set that meet a condition, or all of them.
    Subset(Reference, Option<Term>),
}

pub(super) struct Function {
    pub name: Reference,
    pub parameters: Vec<String>,
    pub is_real: bool,
    pub body: Term,
}

#[derive(Default)]
pub(super) struct Source<'a> {
    pub constants: Vec<(usize, String, Option<Term>)>,
    /// The constants that are no integers.
    pub reals: HashSet<String>,
    pub sets: Vec<(Reference, SetDefinition)>,
    /// Each after its set.
    pub variables: Vec<(Reference, Reference)>,
    pub functions: Vec<Function>,
    pub places: Vec<Place>,
    pub transitions: Vec<Transition<'a>>,
    pub notices: Vec<&'static str>,
}

struct SourceParser<'a, 'p> {
    parser: &'p mut Parser<'a>,
    is_coloured: bool,
    /// The variables so far, and the parameters of the functions.
    variables: HashSet<String>,
    source: Source<'a>,
}

/// Reads from the opening brace to the end of the file.
pub(super) fn parse<'a>(parser: &mut Parser<'a>, is_coloured: bool) -> Result<Source<'a>, Problem> {
    parser.expect("{")?;
    let mut reader =
        SourceParser { parser, is_coloured, variables: HashSet::new(), source: Source::default() };
    let (mut section, mut group) = ("", "");
    while !reader.parser.eat("}") {
        let word = reader.parser.text();
        let name = reader.name("a name or `}`")?;
        // Constants come in groups of any name.
        let is_heading =
            SECTIONS.contains(&word) || GROUPS.contains(&word) || section == "constants";
        if is_heading && reader.parser.eat(":") {
            (section, group) = if SECTIONS.contains(&word) { (word, "") } else { (section, word) };
        } else if (section, word) == ("constants", "valuesets") {
            reader.parser.skip_past(']')?;
        } else {
            reader.declaration(name, section, group)?;
        }
    }
    match reader.parser.token() {
        Some(Token::End) => Ok(reader.source),
        _ => Err(reader.parser.expected("the end of the file")),
    }
}

impl<'a> SourceParser<'a, '_> {
    fn name(&mut self, what: &str) -> Result<Reference, Problem> {
        Ok(Reference::plain(self.parser.at(), &self.parser.name(what)?))
    }

    fn term(&mut self) -> Result<Term, Problem> {
        match self.is_coloured {
            true => ColourParser::new(self.parser, &self.variables).multiset(),
            false => self.parser.term(),
        }
    }

    fn notice(&mut self, notice: &'static str) {
        if !self.source.notices.contains(&notice) {
            self.source.notices.push(notice);
        }
    }

    /// `first` is its first word.
    fn declaration(
        &mut self,
        first: Reference,
        section: &str,
        group: &'a str,
    ) -> Result<(), Problem> {
        let Reference { at, ref name, .. } = first;
        match (section, group) {
            ("places" | "transitions", "continuous") => {
                let is_set = self.is_coloured && section == "places";
                let name = if is_set { self.parser.text() } else { name };
                return Err(unsupported(at, format!("`{name}` is continuous (fluid)")));
            }
            ("transitions", "scheduled") => {
                return Err(unsupported(at, format!("`{name}` is a scheduled transition")));
            }
            ("functions", _) => {
                return Err(unsupported(at, format!("`{name}` is a function of the file's own")));
            }
            ("observers", _) => {
                self.notice("its observers are not read; add them as measures with `--measure`");
                return self.parser.skip_past(';').map(drop);
            }
            ("constants", _) if ["int", "double", "bool"].contains(&&**name) => {
                self.constant(name == "double")?
            }
            ("colorsets", _) => self.set(first)?,
            ("variables", _) => self.variables(first)?,
            ("colorfunctions", _) => return self.function(name == "double"),
            ("places", _) => self.place(first)?,
            ("transitions", _) => self.transition(first, group)?,
            _ => {
                let cause = format!(
                    "expected `int`, `double`, or a section such as `places:`, found `{name}`"
                );
                return Err(Problem::at(at, cause));
            }
        }
        self.parser.expect(";")
    }

    /// Its value may be a list such as `[1:2]`, with one for each value set.
    fn constant(&mut self, is_real: bool) -> Result<(), Problem> {
        let Reference { at, name, .. } = self.name("the constant's name")?;
        self.source.reals.extend(is_real.then(|| name.clone()));
        let has_value = self.parser.eat("=");
        let is_list = has_value && self.parser.eat("[");
        let value = has_value.then(|| self.term()).transpose()?;
        if is_list && !self.parser.eat("]") {
            self.notice("its constants have several value sets, and the first is read; `--set` gives other values");
            self.parser.skip_past(']')?;
        }
        self.source.constants.push((at, name, value));
        Ok(())
    }

    fn set(&mut self, first: Reference) -> Result<(), Problem> {
        // A word such as `enum` may stand before the name.
        let name = if self.parser.text() == "=" { first } else { self.name("`=`")? };
        self.parser.expect("=")?;
        let definition = if self.parser.eat("{") {
            let mut colours = Vec::new();
            while colours.is_empty() || self.parser.eat(",") {
                colours
                    .push((self.term()?, self.parser.eat("..").then(|| self.term()).transpose()?));
            }
            self.parser.expect("}").map(|()| SetDefinition::Listed(colours))?
        } else {
            let other = self.name("`{`, `PROD(` or another set")?;
            if self.parser.eat("(") {
                if other.name != "PROD" {
                    return Err(unsupported(
                        other.at,
                        format!("`{}` is a `{}` of sets", name.name, other.name),
                    ));
                }
                let factors =
                    self.parser.list(|x| Ok(Reference::plain(x.at(), &x.name("a set")?)))?;
                self.parser.expect(")").map(|()| SetDefinition::Product(factors))?
            } else {
                SetDefinition::Subset(other, self.bracketed()?.map(|(condition, _)| condition))
            }
        };
        self.source.sets.push((name, definition));
        Ok(())
    }

    /// A condition in square brackets with its text, if one comes next.
    fn bracketed(&mut self) -> Result<Option<(Term, &'a str)>, Problem> {
        if !self.parser.eat("[") {
            return Ok(None);
        }
        let (start, condition) = (self.parser.at(), self.term()?);
        let text = self.parser.since(start);
        self.parser.expect("]").map(|()| Some((condition, text)))
    }

    fn variables(&mut self, set: Reference) -> Result<(), Problem> {
        self.parser.expect(":")?;
        loop {
            let variable = self.name("the variable's name")?;
            self.variables.insert(variable.name.clone());
            self.source.variables.push((set.clone(), variable));
            if !self.parser.eat(",") {
                return Ok(());
            }
        }
    }

    fn function(&mut self, is_real: bool) -> Result<(), Problem> {
        let name = self.name("the function's name")?;
        self.parser.expect("(")?;
        let parameters = match self.parser.text() {
            ")" => Vec::new(),
            _ => self.parser.list(|x| x.name("a set").and_then(|_| x.name("a parameter")))?,
        };
        self.parser.expect(")")?;
        self.parser.expect("{")?;
        let added = Vec::from_iter(parameters.iter().filter(|&x| self.variables.insert(x.clone())));
        let body = self.term()?;
        added.into_iter().for_each(|name| _ = self.variables.remove(name));
        self.parser.expect("}")?;
        self.parser.eat(";");
        self.source.functions.push(Function { name, parameters, is_real, body });
        Ok(())
    }

    fn place(&mut self, first: Reference) -> Result<(), Problem> {
        let has_set = self.is_coloured && !matches!(self.parser.text(), "=" | ";");
        let (set, name) =
            if has_set { (Some(first), self.name("the place's name")?) } else { (None, first) };
        let is_empty = self.is_coloured && self.parser.text() == ";";
        let marking = (!is_empty).then(|| self.parser.expect("=").and_then(|()| self.term()));
        self.source.places.push(Place { name, set, marking: marking.transpose()? });
        Ok(())
    }

    fn transition(&mut self, name: Reference, group: &'a str) -> Result<(), Problem> {
        let mut guard = None;
        if self.is_coloured && self.parser.eat("{") {
            guard = self.bracketed()?;
            self.parser.expect("}")?;
        }
        self.parser.expect(":")?;
        let conditions = self.items()?;
        self.parser.expect(":")?;
        let updates = self.items()?;
        let has_function = self.parser.eat(":") && self.parser.text() != ";";
        let function = has_function.then(|| self.term()).transpose()?;
        self.source.transitions.push(Transition {
            name,
            group,
            guard,
            conditions,
            updates,
            function,
        });
        Ok(())
    }

    fn items(&mut self) -> Result<Vec<Item<'a>>, Problem> {
        let mut items = Vec::new();
        while self.parser.eat("[") {
            let Reference { at, name: place, .. } = self.name("a place")?;
            let signs = ["+", "-", "=", "==", ">=", "<", ">", "<="];
            let sign = signs.into_iter().find(|sign| self.parser.eat(sign)).unwrap_or_default();
            let has_braces = self.is_coloured && self.parser.eat("{");
            let start = self.parser.at();
            let amount = (has_braces || !sign.is_empty()).then(|| self.term()).transpose()?;
            items.push(Item { at, place, sign, amount, text: self.parser.since(start) });
            if has_braces {
                self.parser.expect("}")?;
            }
            self.parser.expect("]")?;
            self.parser.eat("&");
        }
        Ok(items)
    }
}
