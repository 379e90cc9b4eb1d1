//! Net files: one reader per format, the [`Reader`] that picks among them, and the writers.

mod andl;
mod dialect;
mod greatspn;
mod import;
mod json;
mod macchiato;
mod params;
mod pnml;
mod ppn;
mod processes;
mod text;
mod write;
mod xml;

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::formula::{Definitions, Scope, Term, parse};
use crate::net::names::{listing, suggestion};
use crate::net::{Firing, Net, NetError};

pub use write::{Format, Written};
pub(crate) use write::{escape_xml, save_whole, syntax};
use xml::Element;

/// The tool that wrote a PNML file, where two write the same and mean different things.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// An exponential has a mean, and a uniform two ends.
    Prom,
    /// An exponential has a rate, and a uniform a start and a width.
    Pm4py,
    /// An inhibitor arc blocks at its weight.
    Pipe4,
    /// An inhibitor arc blocks at one token.
    Pipe5,
}

/// Reads nets: `.ppn`, JSON, GreatSPN, PNML, ANDL, Macchiato and processes. It tells them apart by content.
///
/// ```
/// use parapetri::Reader;
///
/// let text = "param queues = 2 \n place Queue[q in 1..queues]";
/// let net = Reader::new().set("queues", 3.0).parse(text)?;
/// assert!(net.places().eq(["Queue[1]", "Queue[2]", "Queue[3]"]));
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Reader {
    values: Vec<(String, f64)>,
    net: Option<String>,
    firing: Option<Firing>,
    delay: Option<String>,
    dialect: Option<Dialect>,
}

/// How the files of some extensions start, for the message when one does not.
const STARTS: [(&str, &str); 5] = [
    ("net", "`|0|` if it is GreatSPN's; TINA's format of that extension is not read"),
    ("def", "its .net file, which is not beside it"),
    ("andl", "a class of net, such as `spn [name] {`"),
    ("pnml", "XML"),
    ("pnpro", "XML"),
];

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case(extension))
}

/// The file of the same name with another extension, in either case.
fn companion(path: &Path, extension: &str) -> Option<PathBuf> {
    [extension.into(), extension.to_uppercase()]
        .into_iter()
        .map(|ending: String| path.with_extension(ending))
        .find(|other| other.is_file())
}

/// Why a format's reader gave up.
#[derive(Debug)]
enum Refusal {
    /// The text is at fault.
    Text(Problem),
    /// What the [`Reader`] was told does not fit the text.
    Settings(String),
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self::Text(problem)
    }
}

impl Reader {
    /// A reader that takes each file as it stands.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives a parameter of the net another value. Parameters that are defined by it follow. In
    /// another tool's format, the name may also be that of a place, for its initial tokens.
    #[must_use]
    pub fn set(mut self, parameter: impl Into<String>, value: f64) -> Self {
        self.values.push((parameter.into(), value));
        self
    }

    /// Picks a net by name. A file that has no such net is refused.
    #[must_use]
    pub fn net(mut self, name: impl Into<String>) -> Self {
        self.net = Some(name.into());
        self
    }

    /// Chooses the firing rule, in place of the file's.
    #[must_use]
    pub fn firing(mut self, rule: Firing) -> Self {
        self.firing = Some(rule);
        self
    }

    /// Gives this delay, such as `"constant(1)"`, to each transition that states none.
    #[must_use]
    pub fn delay(mut self, distribution: impl Into<String>) -> Self {
        self.delay = Some(distribution.into());
        self
    }

    /// Says which tool wrote a PNML file that does not show it.
    #[must_use]
    pub fn dialect(mut self, dialect: Dialect) -> Self {
        self.dialect = Some(dialect);
        self
    }

    /// Reads a file.
    ///
    /// # Errors
    /// The first fault, with the file, the line and the cause.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Net, NetError> {
        let path = path.as_ref();
        let of_net = has_extension(path, "def").then(|| companion(path, "net")).flatten();
        let path = of_net.as_deref().unwrap_or(path);
        let net = text::read(path).and_then(|text| self.parse_from(&text, path));
        net.map_err(|error| error.in_file(path.display().to_string()))
    }

    /// Reads a stream, such as standard input. Errors call it `name`.
    ///
    /// # Errors
    /// The first fault, with the line and the cause.
    pub fn read_from(&self, source: impl Read, name: &str) -> Result<Net, NetError> {
        let net = text::read_from(source, 0).and_then(|text| self.parse(&text));
        net.map_err(|error| error.in_file(name.into()))
    }

    /// Reads the text of a net.
    ///
    /// # Errors
    /// The first fault, with the line and the cause.
    pub fn parse(&self, text: &str) -> Result<Net, NetError> {
        self.parse_from(text.trim_start_matches('\u{feff}'), Path::new(""))
    }

    fn read_xml(&self, text: &str) -> Result<Draft, Refusal> {
        let document = xml::parse(text)?;
        let root = document.root_element();
        match root.tag() {
            "project" => greatspn::project::read(root, self),
            "pnml" => pnml::read(root, self),
            other => Err(Problem::at(
                root.at(),
                format!("this XML is neither PNML nor a GreatSPN project: its root is `{other}`"),
            )
            .into()),
        }
    }

    fn parse_from(&self, text: &str, path: &Path) -> Result<Net, NetError> {
        // XML allows nothing before its declaration, but files that were pasted or joined have space there.
        let text = if text.trim_start().starts_with('<') { text.trim_start() } else { text };
        let draft = match text.trim_start().chars().next() {
            None => Err(Problem::new("there is no net in it: the text is empty").into()),
            Some('<') => self.read_xml(text),
            Some('{' | '[') => json::read(text, self),
            Some('|') if text.trim_start().starts_with("|0|") => {
                let def = companion(path, "def").map(|def| text::read(&def)).transpose()?;
                greatspn::netdef::read(text, def.as_deref(), self)
            }
            _ if andl::is_andl(text) => andl::read(text, self),
            _ if has_extension(path, "proc") || processes::is_processes(text) => {
                processes::read(text, self)
            }
            _ if has_extension(path, "json") => json::read(text, self),
            _ if has_extension(path, "mpn") || macchiato::is_macchiato(text) => {
                macchiato::read(text, self)
            }
            _ => match ppn::read(text, self) {
                Err(Refusal::Text(_))
                    if let Some((_, start)) =
                        STARTS.iter().find(|(ending, _)| has_extension(path, ending)) =>
                {
                    Err(Problem::at(0, format!("such a file starts with {start}")).into())
                }
                read => read,
            },
        };
        let is_pnml = || text.starts_with('<') && text.contains("pnml");
        let finish = |mut draft: Draft| {
            if self.delay.is_some() && !draft.has_used_default {
                draft.notice("`--delay` has no effect here; it is for transitions that state no delay, and there is none");
            }
            if self.dialect.is_some() && !is_pnml() {
                draft.notice("`--dialect` has no effect here; it is for PNML files");
            }
            Ok(draft.finish()?)
        };
        match draft.and_then(finish) {
            Ok(model) => Ok(Net::from_model(model)),
            Err(Refusal::Text(problem)) => Err(NetError::in_text(problem, text)),
            Err(Refusal::Settings(cause)) => Err(NetError::in_settings(cause)),
        }
    }

    /// The value that was set for a parameter, if any.
    fn value(&self, parameter: &str) -> Option<f64> {
        self.values.iter().rfind(|(name, _)| name == parameter).map(|&(_, value)| value)
    }

    /// The firing rule that was chosen, or else the one that the file names at a byte.
    fn rule(&self, named: Option<(usize, &str)>) -> Result<Firing, Problem> {
        let parse = |(at, name): (usize, &str)| {
            name.parse().map_err(|x: NetError| Problem::at(at, x.cause()))
        };
        let named = named.map(parse).transpose()?;
        Ok(self.firing.or(named).unwrap_or_default())
    }

    /// Adds the parameters of a text in one of our own languages, each with its byte and its value.
    fn declare(
        &self,
        draft: &mut Draft,
        params: &[(usize, String, Term)],
        definitions: &Definitions,
    ) -> Result<(), Problem> {
        params.iter().try_for_each(|(at, name, term)| {
            let written = Scope::with_definitions(&draft.model, definitions).number(term);
            let written = written.map_err(|problem| problem.within("parameter", name))?;
            draft.param(name, self.value(name).unwrap_or(written)).map_err(|x| x.or_at(*at))
        })
    }

    /// Applies the settings to a draft that has its name, its parameters and its places.
    fn settle(&self, draft: &mut Draft, may_set_places: bool) -> Result<(), Refusal> {
        let known = &draft.model.param_names;
        let is_place = |name: &str| may_set_places && draft.model.place_names.find(name).is_some();
        if let Some((name, _)) =
            self.values.iter().find(|(name, _)| known.find(name).is_none() && !is_place(name))
        {
            let hint = match suggestion(name, known.iter()) {
                _ if known.len() == 0 => "; it has none".into(),
                none if none.is_empty() => format!("; it has {}", listing(known.iter())),
                hint => hint,
            };
            return Err(Refusal::Settings(format!("the net has no parameter `{name}`{hint}")));
        }
        if let Some(wanted) = self.net.as_ref().filter(|_| self.net != draft.model.name) {
            let held =
                draft.model.name.as_ref().map_or("has no name".into(), |x| format!("is `{x}`"));
            return Err(Refusal::Settings(format!(
                "there is no net `{wanted}`; the only one {held}"
            )));
        }
        if let Some(delay) = &self.delay {
            let timing = parse(delay).and_then(|term| Scope::new(&draft.model).timing(&term));
            let refusal =
                |problem: Problem| Refusal::Settings(problem.within("the delay", delay).cause);
            draft.default_timing = Some(timing.map_err(refusal)?);
        }
        Ok(())
    }
}
