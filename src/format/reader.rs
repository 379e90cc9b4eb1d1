//! The settings of a [`Reader`], and how each format applies them.

use std::path::PathBuf;
use std::sync::Arc;

use super::data::DataFiles;
use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::formula::{Definitions, Scope, Term, parse};
use crate::net::names::{listing, stem, suggestion};
use crate::net::{Firing, NetError};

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

/// Reads nets: `.ppn`, JSON, GreatSPN, PNML, ANDL, TINA, Macchiato and processes. It tells them
/// apart by content, and unfolds coloured nets.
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
    pub(super) net: Option<String>,
    pub(super) firing: Option<Firing>,
    pub(super) delay: Option<String>,
    pub(super) dialect: Option<Dialect>,
    pub(super) rates: Vec<(String, String)>,
    mass_action: bool,
    pub(super) data_folder: Option<PathBuf>,
    /// The data of the net that is being read.
    data: Option<Arc<DataFiles>>,
}

/// Why a format's reader gave up.
#[derive(Debug)]
pub(super) enum Refusal {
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

    /// Whether to read each exponential rate as a mass-action constant. The rate is then that
    /// constant times binomial(tokens, count) for each input arc, whatever the servers.
    ///
    /// ```
    /// use parapetri::{Reader, Solver};
    ///
    /// let text = "firing race \n place A = 3, B = 4
    ///     transition Meet { delay exponential(rate = 0.5); in A, B; out A, B }";
    /// let solution = Solver::new(&Reader::new().mass_action(true).parse(text)?).solve()?;
    /// assert_eq!(solution.transition("Meet").unwrap().throughput, 0.5 * 3.0 * 4.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn mass_action(mut self, mass_action: bool) -> Self {
        self.mass_action = mass_action;
        self
    }

    /// Gives a formula for a rate of a GreatSPN project that calls outside code. `name` is that of
    /// the transition, or of the function or file that it calls. The formula is in the net language,
    /// may use the transition's colour variables, and is the total rate of each binding.
    #[must_use]
    pub fn rate(mut self, name: impl Into<String>, formula: impl Into<String>) -> Self {
        self.rates.push((name.into(), formula.into()));
        self
    }

    /// The folder in which a net's CSV files are sought, in place of that of the net's file. Without
    /// it, a net that is given as a text or a stream can read no files.
    #[must_use]
    pub fn data_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.data_folder = Some(folder.into());
        self
    }

    pub(super) fn with_data(&self, data: Option<Arc<DataFiles>>) -> Self {
        Self { data, ..self.clone() }
    }

    /// An empty draft, whose expressions can read the data.
    pub(super) fn draft(&self) -> Draft {
        let mut draft = Draft::default();
        draft.model.data = self.data.clone().map(|data| data as _);
        draft
    }

    pub(super) fn values(&self) -> impl Iterator<Item = (&str, f64)> {
        self.values.iter().map(|(name, value)| (name.as_str(), *value))
    }

    /// The value that was set for a parameter, if any.
    pub(super) fn value(&self, parameter: &str) -> Option<f64> {
        self.values.iter().rfind(|(name, _)| name == parameter).map(|&(_, value)| value)
    }

    /// The firing rule that was chosen, or else the one that the file names at a byte.
    pub(super) fn rule(&self, named: Option<(usize, &str)>) -> Result<Firing, Problem> {
        let parse = |(at, name): (usize, &str)| {
            name.parse().map_err(|x: NetError| Problem::at(at, x.cause()))
        };
        let named = named.map(parse).transpose()?;
        Ok(self.firing.or(named).unwrap_or_default())
    }

    /// Adds the parameters of a text in one of our own languages, each with its byte and its value.
    pub(super) fn declare(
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

    /// Says which settings have found no use in a finished draft, or an unexpected one.
    pub(super) fn review(&self, draft: &mut Draft, is_pnml: bool) -> Result<(), Refusal> {
        if !self.rates.is_empty() && !draft.has_used_rates {
            return Err(Refusal::Settings("`--rate` is for GreatSPN projects (.PNPRO)".into()));
        }
        if self.delay.is_some() && !draft.has_used_default {
            draft.notice("`--delay` has no effect here; it is for transitions that state no delay, and there is none");
        }
        if self.dialect.is_some() && !is_pnml {
            draft.notice("`--dialect` has no effect here; it is for PNML files");
        }
        if self.mass_action && draft.mass_action_rates.is_empty() {
            draft.notice("`--mass-action` has no effect here; it is for exponential rates that are not yet mass action");
        }
        let varying = draft.mass_action_rates.iter().filter(|(_, reads_marking)| *reads_marking);
        let mut names =
            Vec::from_iter(varying.map(|&(t, _)| stem(draft.model.transition_names.get(t))));
        names.dedup();
        if !names.is_empty() {
            let names = listing(names);
            draft.notice(format!(
                "{names}: the rate reads the marking already, and `--mass-action` multiplies it by the tokens all the same"
            ));
        }
        Ok(())
    }

    /// Applies the settings to a draft that has its name, its parameters and its places.
    pub(super) fn settle(&self, draft: &mut Draft, may_set_places: bool) -> Result<(), Refusal> {
        let known = &draft.model.param_names;
        let places = &draft.model.place_names;
        let is_place = |name: &str| {
            may_set_places && (places.find(name).is_some() || !places.members(name).is_empty())
        };
        if let Some((name, _)) =
            self.values.iter().find(|(name, _)| known.find(name).is_none() && !is_place(name))
        {
            let hint = match suggestion(name, known.iter()) {
                _ if may_set_places && let [first, ..] = places.members(stem(name)) => {
                    format!(
                        ", and no such place; the first of that family is `{}`",
                        places.get(*first)
                    )
                }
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
        if self.mass_action && draft.model.firing == Firing::Hold {
            let cause = "`--mass-action` needs the `race` rule; this net is `hold`, unless you add `--firing race`";
            return Err(Refusal::Settings(cause.into()));
        }
        draft.is_mass_action = self.mass_action;
        if let Some(delay) = &self.delay {
            let timing = parse(delay).and_then(|term| Scope::new(&draft.model).timing(&term));
            let refusal =
                |problem: Problem| Refusal::Settings(problem.within("the delay", delay).cause);
            draft.default_timing = Some(timing.map_err(refusal)?);
        }
        Ok(())
    }
}
