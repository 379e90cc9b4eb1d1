//! What the readers of other tools' formats have in common.

use hashbrown::HashSet;

use super::params;
use super::reader::{Reader, Refusal};
use crate::net::delay_form::Form;
use crate::net::draft::{ArcKind, Draft, TransitionDraft};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr};
use crate::net::formula::{Scope, Term};
use crate::net::names::{listing, stem};
use crate::net::timing::Timing;
use crate::net::{Delay, Firing};

/// A `race` net under construction, with what has to be said about it.
pub(super) struct Import<'a> {
    pub reader: &'a Reader,
    pub draft: Draft,
    /// The transition that is being read.
    pub parts: TransitionDraft,
    /// Whether that is one binding of a coloured transition.
    pub is_binding: bool,
    /// The last density that was tabulated, with its histogram and its integral.
    pub last_density: Option<(String, (Delay, f64))>,
    /// Each remark with the nodes that it concerns.
    remarks: Vec<(&'static str, Vec<String>)>,
}

/// What is refused because no run here would be faithful to it.
pub(super) fn unsupported(at: usize, what: impl std::fmt::Display) -> Problem {
    Problem::at(at, format!("{what}, which parapetri cannot simulate"))
}

pub(super) fn number(at: usize, text: &str) -> Result<f64, Problem> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| {
        Problem::at(at, format!("expected a number, found `{}`", text.trim().escape_debug()))
    })
}

pub(super) fn compare(place: u32, op: Binary, with: MarkingExpr) -> MarkingExpr {
    Expr::binary(op, Expr::Leaf(place), with)
}

/// The position of the one to read among several nets.
pub(super) fn choose_net(wanted: Option<&str>, names: &[Vec<&str>]) -> Result<usize, Refusal> {
    let all = || names.iter().map(|aliases| format!("\n  {}", aliases[0])).collect::<String>();
    match (wanted, names) {
        (_, []) => Err(Problem::new("there is no net in it").into()),
        (None, [_]) => Ok(0),
        (None, _) => Err(Refusal::Settings(format!(
            "it has several nets; pick one with `--net NAME`:{}",
            all()
        ))),
        (Some(wanted), _) => (names.iter().position(|aliases| aliases.contains(&wanted)))
            .ok_or_else(|| {
                Refusal::Settings(format!("there is no net `{wanted}`; it has:{}", all()))
            }),
    }
}

impl<'a> Import<'a> {
    pub fn new(reader: &'a Reader, name: Option<&str>) -> Self {
        let mut draft = reader.draft();
        draft.model.name = name.filter(|name| !name.trim().is_empty()).map(Into::into);
        draft.model.firing = reader.firing.unwrap_or(Firing::Race);
        draft.model.measures_all = true;
        let parts = TransitionDraft::default();
        Self { reader, draft, parts, is_binding: false, last_density: None, remarks: Vec::new() }
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope::new(&self.draft.model)
    }

    /// Notes an assumption about a node. `remark` follows the list of their names.
    pub fn remark(&mut self, node: &str, remark: &'static str) {
        match self.remarks.iter_mut().find(|(known, _)| *known == remark) {
            Some((_, nodes)) if nodes.last().is_some_and(|last| last == node) => {}
            Some((_, nodes)) => nodes.push(node.into()),
            None => self.remarks.push((remark, vec![node.into()])),
        }
    }

    /// For a transition that states no delay. `is_timed` says whether others do.
    pub fn remark_on_missing_delay(&mut self, name: &str, is_timed: bool) {
        if is_timed {
            self.remark(
                name,
                "it has no timing in a net that has, so it is immediate unless `--delay` is given",
            );
        }
    }

    /// Adds parameters that may use each other in any order. Those without a term must have been set.
    pub fn params(
        &mut self,
        mut params: Vec<(usize, String, Option<Term>)>,
    ) -> Result<(), Refusal> {
        let unbound = params
            .iter()
            .filter(|(_, name, term)| term.is_none() && self.reader.value(name).is_none());
        if unbound.clone().next().is_some() {
            let names = listing(unbound.map(|(_, name, _)| name.as_str()));
            return Err(Refusal::Settings(format!(
                "the net needs a value for {names}; give each with `--set NAME=VALUE`"
            )));
        }
        // One that was set waits for no other.
        params.iter_mut().filter(|x| self.reader.value(&x.1).is_some()).for_each(|x| x.2 = None);
        Ok(params::in_order(&params, |position| {
            let (at, name, term) = &params[position];
            let written = term.as_ref().map(|term| self.scope().number(term)).transpose();
            let written =
                written.map_err(|x| Problem::at(*at, x.within("parameter", name).cause))?;
            let value = written.or(self.reader.value(name)).unwrap_or_default();
            self.draft.param(name, value).map_err(|x| x.or_at(*at))
        })?)
    }

    /// The value of a parameter that has been added.
    pub fn parameter(&self, name: &str) -> f64 {
        let model = &self.draft.model;
        model.param_names.find(name).map_or(0.0, |number| model.params[number as usize])
    }

    /// The parameters that are 0 or more.
    pub fn natural_parameters(&self) -> HashSet<String> {
        let names = self.draft.model.param_names.iter();
        names.filter(|name| self.parameter(name) >= 0.0).map(String::from).collect()
    }

    /// A value that was set for a place or its family replaces its tokens, as these formats often
    /// lack parameters.
    pub fn tokens_set_for(&self, place: &str) -> Option<f64> {
        let set = |name| {
            self.reader.value(name).filter(|_| self.draft.model.param_names.find(name).is_none())
        };
        set(place).or_else(|| set(stem(place)))
    }

    pub fn place(&mut self, at: usize, name: &str, tokens: f64) -> Result<u32, Problem> {
        let set = self.tokens_set_for(name);
        self.draft.place(name, set.unwrap_or(tokens)).map_err(|problem| problem.or_at(at))
    }

    /// Applies the reader's settings once the places are there. `timed` says whether any transition has a delay.
    pub fn settle(&mut self, timed: bool) -> Result<(), Refusal> {
        self.reader.settle(&mut self.draft, true)?;
        if !timed {
            let delay = self.reader.delay.as_deref().unwrap_or("exponential(rate = 1)");
            let rule = self.draft.model.firing.name();
            self.draft.notice(format!(
                "the file has no timing, so it is read as a `{rule}` net with the delay {delay} for every \
                 transition; `--firing` and `--delay` choose otherwise"
            ));
            self.draft
                .default_timing
                .get_or_insert(Timing::Fixed(Delay::Exponential { mean: 1.0 }));
        }
        Ok(())
    }

    /// An arc of count 0 is no arc, and as an inhibitor blocks for good.
    pub fn arc(&mut self, kind: ArcKind, place: u32, count: MarkingExpr) -> Result<(), Problem> {
        match (count.constant(), kind) {
            (Some(0.0), ArcKind::Inhibitor) => self.parts.guard(Expr::Number(0.0)),
            (Some(0.0), _) => {}
            _ => self.parts.arc(kind, place, count, 1.0).map_err(Problem::new)?,
        }
        Ok(())
    }

    pub fn delay(&mut self, delay: Delay) -> Result<(), Problem> {
        self.parts.timing = Some(Timing::Fixed(delay.checked().map_err(Problem::new)?));
        Ok(())
    }

    /// The distribution `name`, with arguments in the order of its `parameters`.
    pub fn timing(
        &mut self,
        name: &str,
        parameters: &[&str],
        arguments: Vec<MarkingExpr>,
    ) -> Result<(), Problem> {
        let form = Form::ALL.iter().find(|form| form.name == name && form.parameters == parameters);
        let timing = Timing::new(*form.expect("the readers name forms that exist"), arguments);
        self.parts.timing = Some(timing.map_err(Problem::new)?);
        Ok(())
    }

    /// An exponential delay. With a rate of 0 the transition never fires.
    pub fn rate(&mut self, name: &str, rate: MarkingExpr) -> Result<(), Problem> {
        if rate.constant() != Some(0.0) {
            return self.timing("exponential", &["rate"], vec![rate]);
        }
        if !self.is_binding {
            self.remark(name, "the rate is 0, so it never fires");
        }
        self.parts.guard(Expr::Number(0.0));
        self.delay(Delay::Exponential { mean: 1.0 })
    }

    pub fn infinite_servers(&mut self, name: &str) -> Result<(), Problem> {
        if !self.parts.has_inputs() {
            self.remark(name, "infinite servers with no input arc are read as one server");
        }
        self.parts.servers((!self.parts.has_inputs()).then_some(1.0)).map_err(Problem::new)
    }

    /// Adds a transition whose parts `read` fills in.
    pub fn transition(
        &mut self,
        at: usize,
        name: &str,
        read: impl FnOnce(&mut Self) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        read(self).map_err(|problem| problem.within("transition", name).or_at(at))?;
        self.draft.transition(name, &mut self.parts).map_err(|problem| problem.or_at(at))
    }

    pub fn finish(mut self) -> Draft {
        for (remark, nodes) in self.remarks {
            self.draft.notice(format!("{}: {remark}", listing(nodes.iter().map(String::as_str))));
        }
        self.draft
    }
}
