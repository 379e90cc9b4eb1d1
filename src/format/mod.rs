//! Net files: one reader per format, and the [`Reader`] that picks among them.

mod json;
mod ppn;
mod text;

use std::path::Path;

use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::formula::{Scope, parse};
use crate::net::names::{listing, suggestion};
use crate::net::{Firing, Net, NetError};

/// Reads nets in the `.ppn` language or in JSON, telling the two apart by content.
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

    /// Gives a parameter of the net another value. Parameters that are defined by it follow.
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

    /// Reads a file.
    ///
    /// # Errors
    /// The first fault, with the file, the line and the cause.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Net, NetError> {
        let path = path.as_ref();
        let is_json = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"));
        text::read(path)
            .and_then(|text| self.parse_as(&text, is_json))
            .map_err(|error| error.in_file(path.display().to_string()))
    }

    /// Reads the text of a net.
    ///
    /// # Errors
    /// The first fault, with the line and the cause.
    pub fn parse(&self, text: &str) -> Result<Net, NetError> {
        self.parse_as(text.trim_start_matches('\u{feff}'), false)
    }

    fn parse_as(&self, text: &str, named_json: bool) -> Result<Net, NetError> {
        let draft = match text.trim_start().chars().next() {
            None => Err(Problem::new("there is no net in it: the text is empty").into()),
            Some('<') => Err(Problem::new("this is XML; this version reads .ppn and JSON").into()),
            Some('{' | '[') => json::read(text, self),
            Some(_) if named_json => json::read(text, self),
            Some(_) => ppn::read(text, self),
        };
        match draft.and_then(|draft| Ok(draft.finish()?)) {
            Ok(model) => Ok(Net::from_model(model)),
            Err(Refusal::Text(problem)) => Err(NetError::in_text(problem, text)),
            Err(Refusal::Settings(cause)) => Err(NetError::in_settings(cause)),
        }
    }

    /// The value that was set for a parameter, if any.
    fn value(&self, parameter: &str) -> Option<f64> {
        self.values.iter().rfind(|(name, _)| name == parameter).map(|&(_, value)| value)
    }

    /// Checks the firing rule that a file names, unless another was chosen.
    fn check_firing(&self, at: usize, name: &str) -> Result<(), Problem> {
        let rule = self.firing.map_or_else(|| name.parse(), Ok);
        rule.map(drop).map_err(|error: NetError| Problem::at(at, error.cause()))
    }

    /// Applies the settings to a draft that has its name, its parameters and its places.
    fn settle(&self, draft: &mut Draft) -> Result<(), Refusal> {
        let known = &draft.model.param_names;
        if let Some((name, _)) = self.values.iter().find(|(name, _)| known.find(name).is_none()) {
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
