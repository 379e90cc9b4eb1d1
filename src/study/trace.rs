//! Every firing of one replication, from a run that is made again.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::api::option_error::{option_error, require};
use crate::api::results::Replay;
use crate::api::{Control, OptionError, OptionName, Results, RunError};
use crate::engine::{Run, sequential};
use crate::kernel::firing::Start;
use crate::net::Firing;
use crate::net::enabling::deposits;
use crate::net::model::{ArcKind, Model};
use crate::plan::clock::LongTick;
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// What happens at an [`Event`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// Under the `hold` rule, a firing takes its tokens.
    Start,
    /// Under the `hold` rule, a firing deposits.
    End,
    /// Under the `race` rule, a firing does both.
    Fire,
}

impl EventKind {
    /// The word for it in a file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::End => "end",
            Self::Fire => "fire",
        }
    }
}

/// A step of a [`Trace`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Event<'a> {
    /// The simulated time.
    pub time: f64,
    /// What the transition does.
    pub kind: EventKind,
    /// Its name.
    pub transition: &'a str,
    /// The places that it has taken from or deposited in, each with the tokens that it now has.
    pub marking: Vec<(&'a str, u64)>,
}

/// The events of one replication, in order. It is made by [`Results::trace`].
pub struct Trace<'a> {
    model: &'a Model,
    plan: Arc<Plan>,
    /// `None` once it is at the end.
    run: Option<Box<dyn Run>>,
    until: LongTick,
    /// All starts up to this time are known.
    known: Option<LongTick>,
    starts: VecDeque<Start>,
    /// By time, round and the number of the start.
    ends: BTreeMap<(LongTick, u32, u64), Start>,
    started: u64,
    tokens: Vec<u64>,
    control: Control,
}

impl Results {
    /// Makes one of the replications again, counted from 1, and gives each of its firings.
    ///
    /// ```
    /// use parapetri::{EventKind, Reader, Simulation};
    ///
    /// let net = Reader::new().parse("place A = 1, B \n transition Move { delay constant(2); in A; out B }")?;
    /// let results = Simulation::new(&net).until(5.0).run()?;
    /// let last = results.trace(1)?.last().unwrap()?;
    /// assert_eq!((last.time, last.kind, &last.marking[..]), (2.0, EventKind::End, &[("B", 1)][..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If there was no such replication, or the sequential kernel cannot make it: one of the
    /// `trials` policy, or an invocation on a device.
    pub fn trace(&self, replication: u64) -> Result<Trace<'_>, RunError> {
        self.try_trace(replication).map_err(|error| RunError::Options(error.to_string()))
    }

    /// [`Self::trace`], with an error that a program can act on.
    ///
    /// # Errors
    /// As for [`Self::trace`].
    pub fn try_trace(&self, replication: u64) -> Result<Trace<'_>, OptionError> {
        let trace = OptionName::Trace;
        let Some(Replay { conflict, range }) = self.replay else {
            return Err(
                option_error!(trace => "replications on the device cannot write a ", trace),
            );
        };
        let count = self.replications;
        require!(
            !self.has_no_end || count <= 1,
            trace => "with an ", OptionName::Until, " of inf, only a single run can write a ", trace
        );
        require!(conflict != Conflict::Trials, trace => "the `trials` policy cannot write a ", trace);
        require!(
            (1..=count).contains(&replication),
            trace => format!("there is no replication {replication}; they are 1 to {count}")
        );
        let mut plan = Plan::new(Arc::clone(&self.net.model), &[], conflict, range);
        plan.is_traced = true;
        let plan = Arc::new(plan);
        let start =
            self.starts.get(replication as usize - 1).map_or(replication - 1, |&start| start);
        Ok(Trace {
            model: &self.net.model,
            run: Some(sequential(&plan, Streams::new(self.seed, start))),
            until: plan.clock.tick_at(self.time).unwrap_or(plan.clock.last_tick()),
            known: None,
            starts: VecDeque::new(),
            ends: BTreeMap::new(),
            started: 0,
            tokens: self.net.model.tokens.clone(),
            control: Control::default(),
            plan,
        })
    }
}

impl<'a> Trace<'a> {
    /// Attaches a handle. If that stops, the trace ends with an error.
    #[must_use]
    pub fn control(self, control: &Control) -> Self {
        Self { control: control.clone(), ..self }
    }

    fn apply(&mut self, start: &Start, time: LongTick, kind: EventKind) -> Event<'a> {
        let (model, t) = (self.model, start.transition);
        let varying = || model.varying[t].iter().zip(start.counts.iter().copied());
        let inputs = model.inputs[t].iter().map(|arc| (arc.place, arc.count));
        let taken =
            varying().filter(|x| x.0.kind == ArcKind::Input).map(|(x, count)| (x.place, count));
        let outputs = model.outputs[t].iter().map(|arc| (arc.place, arc.count));
        let branch = model.branches[t].get(start.branch as usize).map(|arc| (arc.place, arc.count));
        let given =
            varying().filter(|x| deposits(x.0, start.branch)).map(|(x, count)| (x.place, count));
        let mut places = Vec::new();
        for (place, count) in inputs.chain(taken).filter(|x| x.1 > 0 && kind != EventKind::End) {
            self.tokens[place as usize] -= u64::from(count);
            places.push(place);
        }
        for (place, count) in
            outputs.chain(branch).chain(given).filter(|x| x.1 > 0 && kind != EventKind::Start)
        {
            self.tokens[place as usize] += u64::from(count);
            places.push(place);
        }
        places.sort_unstable();
        places.dedup();
        let marking =
            places.into_iter().map(|x| (model.place_names.get(x), self.tokens[x as usize]));
        let (time, transition) = (self.plan.clock.time(time), model.transition_names.get(t));
        Event { time, kind, transition, marking: marking.collect() }
    }

    /// The next of the events that are known. Firings end before others start in their round.
    fn next_known(&mut self) -> Option<Event<'a>> {
        let bound = self.starts.front().map_or((self.known?, u32::MAX), |x| (x.time, x.round));
        if let Some(end) = self.ends.first_entry().filter(|end| (end.key().0, end.key().1) <= bound)
        {
            let ((time, ..), start) = end.remove_entry();
            return Some(self.apply(&start, time, EventKind::End));
        }
        let start = self.starts.pop_front()?;
        if start.firings > 1 {
            self.starts.push_front(Start { firings: start.firings - 1, ..start.clone() });
        }
        if self.model.firing == Firing::Race {
            return Some(self.apply(&start, start.time, EventKind::Fire));
        }
        let event = self.apply(&start, start.time, EventKind::Start);
        let round = if start.delay == 0 { start.round + 1 } else { 0 };
        self.started += 1;
        self.ends.insert((start.time + start.delay, round, self.started), start);
        Some(event)
    }
}

impl<'a> Iterator for Trace<'a> {
    type Item = Result<Event<'a>, RunError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(event) = self.next_known() {
                return Some(Ok(event));
            }
            let mut run = self.run.take()?;
            if self.control.reason().is_some() {
                return Some(Err(RunError::Fault("the trace was stopped before its end".into())));
            }
            if let Err(fault) = run.advance(self.until) {
                return Some(Err(RunError::Fault(fault.describe(&self.plan))));
            }
            (self.starts, self.known) = (run.take_log().into(), Some(run.elapsed()));
            self.control.report(|x| {
                (x.done, x.firings) = (run.elapsed() as f64 / self.until as f64, run.firings())
            });
            self.run = (run.elapsed() < self.until).then_some(run);
        }
    }
}
