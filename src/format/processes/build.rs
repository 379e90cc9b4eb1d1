//! Processes to a net. Each has a token that marks where it is, and a place for each event that it
//! waits for. Choices are free, so loops of a fixed length become loops of that mean length.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::statement::{Process, Source, Statement, StatementKind, Test};
use crate::format::reader::{Reader, Refusal};
use crate::net::Delay;
use crate::net::code::{Code, Instruction, Role};
use crate::net::delay::whole;
use crate::net::draft::{ArcKind, Draft, TransitionDraft};
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::{Definitions, Scope, Term};
use crate::net::names::{Names, listing, suggestion};
use crate::net::timing::Timing;

/// A transition on its way from one control place to the next.
struct Move<'a> {
    at: usize,
    name: &'a str,
    role: Role,
    /// Its condition and its weight.
    choice: Option<(String, f64)>,
    takes: Option<&'a Term>,
    inputs: Vec<u32>,
    outputs: Vec<u32>,
}

impl<'a> Move<'a> {
    fn new(at: usize, name: &'a str, role: Role) -> Self {
        Self { at, name, role, choice: None, takes: None, inputs: Vec::new(), outputs: Vec::new() }
    }

    fn when(self, condition: String, weight: f64) -> Self {
        Self { choice: Some((condition, weight)), ..self }
    }
}

struct Builder<'a> {
    draft: Draft,
    code: Code,
    /// The process at hand, and the counters of the loops around the statement at hand.
    process: &'a str,
    counters: Vec<&'a str>,
    /// For each event, the place in which each process that waits for it remembers it.
    mailboxes: BTreeMap<&'a str, BTreeMap<&'a str, u32>>,
    /// How often each name has been asked for.
    uses: HashMap<String, usize>,
}

pub(super) fn build(source: &Source, reader: &Reader) -> Result<Draft, Refusal> {
    let mut draft = reader.draft();
    draft.model.name.clone_from(&source.name);
    (draft.model.firing, draft.model.measures_all) = (reader.rule(None)?, true);
    reader.declare(&mut draft, &source.params, &Definitions::new())?;
    draft.default_timing = Some(Timing::Fixed(Delay::Constant(1.0)));
    reader.settle(&mut draft, false)?;
    let (code, process, counters, mailboxes, uses) = Default::default();
    let (mut builder, mut names) =
        (Builder { draft, code, process, counters, mailboxes, uses }, Names::default());
    for process in &source.processes {
        names.add(&process.name).ok_or_else(|| {
            Problem::at(process.at, format!("there is already a process named `{}`", process.name))
        })?;
        builder.add_mailboxes(process)?;
    }
    builder.check_events(source)?;
    for process in &source.processes {
        builder
            .add_process(process)
            .map_err(|x| x.or_at(process.at).within("process", &process.name))?;
    }
    builder.draft.model.code = Some(builder.code);
    Ok(builder.draft)
}

impl<'a> Builder<'a> {
    /// A name for a node of the process at hand that no other has.
    fn name(&mut self, stem: &str) -> String {
        let stem = format!("{}_{stem}", self.process);
        let mut name = stem.clone();
        while self.uses.contains_key(&name) {
            let uses = self.uses.entry_ref(&stem).or_insert(1);
            *uses += 1;
            name = format!("{stem}_{uses}");
        }
        self.uses.insert(name.clone(), 1);
        name
    }

    fn place(&mut self, stem: &str) -> Result<u32, Problem> {
        let name = self.name(stem);
        self.draft.place(&name, 0.0)
    }

    /// Events that a process only ever waits for as one `or` share a place, which keeps that wait free of choice.
    fn add_mailboxes(&mut self, process: &'a Process) -> Result<(), Problem> {
        self.process = &process.name;
        let mut companies = BTreeMap::<&str, BTreeSet<&[String]>>::new();
        for statement in &process.body {
            statement.visit(&mut |statement| {
                let StatementKind::Wait { events, any } = &statement.kind else { return };
                for event in events {
                    companies.entry(event).or_default().insert(if *any {
                        events
                    } else {
                        std::slice::from_ref(event)
                    });
                }
            });
        }
        for (&event, all) in &companies {
            if self.mailboxes.get(event).is_some_and(|places| places.contains_key(self.process)) {
                continue;
            }
            let company =
                Vec::from_iter(all.first().into_iter().copied().flatten().map(String::as_str));
            let is_shared = company.iter().all(|other| companies[other].len() == 1);
            let sharers = if is_shared { company } else { vec![event] };
            let place = self.place(&sharers.join("_or_"))?;
            for event in sharers {
                self.mailboxes.entry(event).or_default().insert(self.process, place);
            }
        }
        Ok(())
    }

    fn check_events(&mut self, source: &'a Source) -> Result<(), Problem> {
        let (mut notified, mut awaited) = (BTreeSet::new(), Vec::new());
        for statement in source.processes.iter().flat_map(|x| x.setup.iter().chain(&x.body)) {
            statement.visit(&mut |statement| match &statement.kind {
                StatementKind::Notify(event) => drop(notified.insert(event.as_str())),
                StatementKind::Wait { events, .. } => {
                    awaited.extend(events.iter().map(|event| (statement.at, event.as_str())))
                }
                _ => {}
            });
        }
        if let Some(&(at, event)) = awaited.iter().find(|x| !notified.contains(x.1)) {
            return Err(Problem::at(
                at,
                format!("no process notifies `{event}`{}", suggestion(event, notified)),
            ));
        }
        notified.retain(|event| !self.mailboxes.contains_key(event));
        if !notified.is_empty() {
            self.draft.notice(format!("no process waits for {}", listing(notified)));
        }
        Ok(())
    }

    fn listeners(&self, event: &str) -> Vec<u32> {
        self.mailboxes.get(event).into_iter().flat_map(BTreeMap::values).copied().collect()
    }

    fn add_process(&mut self, process: &'a Process) -> Result<(), Problem> {
        self.process = &process.name;
        for statement in &process.setup {
            match &statement.kind {
                StatementKind::Notify(event) => self
                    .listeners(event)
                    .into_iter()
                    .for_each(|place| self.draft.model.tokens[place as usize] += 1),
                StatementKind::Do { action, takes: None } => {
                    self.code.setup.push(format!("{}.{action}", process.name))
                }
                _ => {
                    return Err(Problem::at(
                        statement.at,
                        "what comes before `forever` takes no time",
                    ));
                }
            }
        }
        let start = self.place("start")?;
        self.draft.model.tokens[start as usize] = 1;
        self.code.processes.push((process.name.clone(), start));
        self.block(&process.body, start, start)
    }

    fn add(&mut self, step: Move<'_>, from: u32, to: u32) -> Result<(), Problem> {
        let (mut parts, (condition, weight)) = (TransitionDraft::default(), step.choice.unzip());
        parts.timing = match (step.takes, &step.role) {
            (Some(delay), _) => Some(Scope::new(&self.draft.model).timing(delay)?),
            (None, Role::Action(_)) => None,
            (None, _) => Some(Timing::Fixed(Delay::Constant(0.0))),
        };
        let inputs = step.inputs.into_iter().chain([from]).map(|place| (ArcKind::Input, place));
        let mut arcs = inputs
            .chain(step.outputs.into_iter().chain([to]).map(|place| (ArcKind::Output, place)));
        let checked =
            arcs.try_for_each(|(kind, place)| parts.arc(kind, place, Expr::Number(1.0), 1.0));
        checked
            .and(parts.weight(Expr::Number(weight.unwrap_or(1.0))))
            .map_err(|cause| Problem::at(step.at, cause))?;
        let (name, process) = (self.name(step.name), self.code.processes.len() - 1);
        self.code.instructions.push(Instruction { process, role: step.role, condition, from, to });
        self.draft.transition(&name, &mut parts).map_err(|problem| problem.or_at(step.at))
    }

    fn block(
        &mut self,
        statements: &'a [Statement],
        mut from: u32,
        to: u32,
    ) -> Result<(), Problem> {
        for (position, statement) in statements.iter().enumerate() {
            let next = if position + 1 == statements.len() { to } else { self.place("at")? };
            self.statement(statement, from, next)?;
            from = next;
        }
        Ok(())
    }

    /// Adds a move and the statements after it, and returns the place between them.
    fn arm(
        &mut self,
        step: Move<'_>,
        statements: &'a [Statement],
        from: u32,
        to: u32,
    ) -> Result<u32, Problem> {
        let first = if statements.is_empty() { to } else { self.place("at")? };
        self.add(step, from, first)?;
        self.block(statements, first, to).map(|()| first)
    }

    /// Adds both sides of a test, each with its statements and the place at which they end.
    fn choice(
        &mut self,
        at: usize,
        test: &Test,
        from: u32,
        sides: [(&'a [Statement], u32); 2],
    ) -> Result<(), Problem> {
        let chance = test.chance.as_ref().map_or(Ok(0.5), |term| {
            match Scope::new(&self.draft.model).number(term)? {
                chance @ 0.0..=1.0 => Ok(chance),
                chance => Err(Problem::at(
                    term.at,
                    format!("a chance lies from 0 to 1, and {chance} does not"),
                )),
            }
        })?;
        let (condition, negation) =
            (format!("{}.{}", self.process, test.name), format!("not_{}", test.name));
        let no =
            Move::new(at, &negation, Role::Pass).when(format!("not {condition}"), 1.0 - chance);
        let yes = Move::new(at, &test.name, Role::Pass).when(condition, chance);
        [yes, no]
            .into_iter()
            .zip(sides)
            .try_for_each(|(step, (body, to))| self.arm(step, body, from, to).map(drop))
    }

    fn statement(
        &mut self,
        Statement { at, kind }: &'a Statement,
        from: u32,
        to: u32,
    ) -> Result<(), Problem> {
        let (at, process) = (*at, self.process);
        match kind {
            StatementKind::Do { action, takes } => self.add(
                Move {
                    takes: takes.as_ref(),
                    ..Move::new(at, action, Role::Action(action.clone()))
                },
                from,
                to,
            ),
            StatementKind::Notify(event) => {
                let (name, outputs) = (format!("notify_{event}"), self.listeners(event));
                self.add(
                    Move { outputs, ..Move::new(at, &name, Role::Notify(event.clone())) },
                    from,
                    to,
                )
            }
            StatementKind::Wait { events, any } => {
                let mut inputs = Vec::from_iter(
                    events.iter().map(|event| self.mailboxes[event.as_str()][process]),
                );
                inputs.dedup();
                let role = Role::Wait(events.join(if *any { " or " } else { " and " }));
                let mut ways = inputs.chunks(if *any { 1 } else { inputs.len() }).zip(events);
                ways.try_for_each(|(inputs, event)| {
                    self.add(
                        Move {
                            inputs: inputs.into(),
                            ..Move::new(at, &format!("wait_{event}"), role.clone())
                        },
                        from,
                        to,
                    )
                })
            }
            StatementKind::If(test, [then, otherwise]) => {
                self.choice(at, test, from, [(then, to), (otherwise, to)])
            }
            StatementKind::While(test, body) => {
                self.choice(at, test, from, [(body, from), (&[], to)])
            }
            StatementKind::For { counter, range, body } => {
                if self.counters.contains(&counter.as_str()) {
                    return Err(Problem::at(
                        at,
                        format!("a loop around this one already counts with `{counter}`"),
                    ));
                }
                let [first, last] = range.each_ref().map(|term| {
                    let end = Scope::new(&self.draft.model).number(term)?;
                    whole("an end of a range", end, -1e15, 1e15)
                        .map_err(|cause| Problem::at(term.at, cause))
                });
                self.count(at, counter, (first?, last?), body, (from, to))
            }
        }
    }

    fn count(
        &mut self,
        at: usize,
        counter: &'a str,
        (first, last): (f64, f64),
        body: &'a [Statement],
        (from, to): (u32, u32),
    ) -> Result<(), Problem> {
        let [begin, next, end] = ["first", "next", "last"].map(|word| format!("{word}_{counter}"));
        if last < first {
            return self.add(Move::new(at, &end, Role::Pass), from, to);
        }
        let (name, test) = (format!("{}.{counter}", self.process), self.place("at")?);
        self.counters.push(counter);
        let top = self.arm(
            Move::new(at, &begin, Role::Count(format!("{name} = {first}"))),
            body,
            from,
            test,
        )?;
        self.counters.pop();
        let again = Move::new(at, &next, Role::Count(format!("{name} += 1")));
        self.add(again.when(format!("{name} < {last}"), last - first), test, top)?;
        self.add(Move::new(at, &end, Role::Pass).when(format!("{name} >= {last}"), 1.0), test, to)
    }
}
