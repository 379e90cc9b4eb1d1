//! WGSL for one step of each firing rule. A step makes one firing, start or end at most.

use std::fmt::Write;

use super::writer::{ShaderWriter, float, look_up, tokens, wide};
use crate::net::Memory;
use crate::net::model::{ArcKind, UNLIMITED};
use crate::net::timing::Timing;
use crate::plan::blocks::priorities;

const MOST_BRANCHES: usize = 64;

/// How a transition keeps its timers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TimerStorage {
    /// It has none.
    Immediate,
    /// Exponentials have no memory, so one is drawn for all whenever their rate changes.
    Pooled,
    /// It has one at most.
    Single,
    /// In `capacity` of the slots, from `first` on.
    Slots { first: u32, capacity: u32 },
}

/// One transition's WGSL for each phase of a step.
#[derive(Default)]
pub(super) struct Snippets {
    /// Under `race` it sets its timers or contends as an immediate; under `hold` it contends to start.
    enable: String,
    /// Under `race` it contends if it is due.
    expire: String,
    /// The cases of the switches for starts, and for ends or whole firings.
    start: String,
    end: String,
}

impl Snippets {
    /// Those of all transitions, phase by phase.
    fn join(all: &[Self]) -> Self {
        let join = |phase: fn(&Self) -> &str| String::from_iter(all.iter().map(phase));
        Self {
            enable: join(|x| &x.enable),
            expire: join(|x| &x.expire),
            start: join(|x| &x.start),
            end: join(|x| &x.end),
        }
    }
}

/// The statements for those arcs of a transition whose counts read the marking.
#[derive(Default)]
struct VaryingArcs {
    /// They calculate the counts, which the other statements use.
    counts: String,
    /// They lower `degree` to what the input arcs allow.
    limits: String,
    taken: String,
    given: String,
}

/// The tokens of a place at the start of the round.
fn seen(place: u32) -> String {
    format!("s.seen[{place}]")
}

impl ShaderWriter<'_> {
    fn account(&self, t: u32) -> u32 {
        self.plan.model.tokens.len() as u32 + t
    }

    /// Statements that lower `degree` to what the arcs of fixed count and the guard allow.
    fn enabling(&mut self, t: u32, read: fn(u32) -> String) -> Result<String, String> {
        let (model, mut text) = (&self.plan.model, String::new());
        for arc in model.inputs[t].iter().filter(|arc| arc.count > 0) {
            let _ = writeln!(text, "degree = min(degree, {} / {}u);", tokens(arc.place), arc.count);
        }
        for arc in &model.inhibitors[t] {
            let _ = writeln!(text, "degree *= u32({} < {}u);", read(arc.place), arc.count);
        }
        if let Some(guard) = &model.transition(t).guard {
            let guard = self.marking(guard, read)?;
            let _ = writeln!(
                text,
                "if degree > 0u {{ let guard = {guard}; if guard.y != 0.0 {{ fail(BAD_VALUE, {t}u); }} degree *= u32(holds(guard)); }}"
            );
        }
        Ok(text)
    }

    /// Statements that enter a transition in the conflict of this step.
    fn contend(&mut self, t: u32, read: fn(u32) -> String) -> Result<String, String> {
        let (model, transition) = (&self.plan.model, self.plan.model.transition(t));
        let tier = 2 * priorities(model).iter().take_while(|&&x| x > transition.priority).count();
        let (weight, factor) =
            (self.marking(&transition.weight, read)?, float(model.input_weight(t)));
        Ok(format!(
            "let weight = {weight}; contend({t}u, {tier}u, checked(weight, weight.x >= 0.0, {t}u) * {factor});"
        ))
    }

    /// Statements that take the tokens of the input arcs of fixed count.
    fn take(&self, t: u32) -> String {
        let inputs = self.plan.model.inputs[t].iter().filter(|arc| arc.count > 0);
        inputs.map(|arc| format!("depart({}u, {}u);\n", arc.place, arc.count)).collect()
    }

    /// Statements that pick `branch`, deposit along the arcs of fixed count, and count the firing.
    fn give(&self, t: u32) -> Result<String, String> {
        let (model, account) = (&self.plan.model, self.account(t));
        let mut text = String::new();
        if model.branches[t].len() > MOST_BRANCHES {
            return Err(format!("has more than {MOST_BRANCHES} branches"));
        }
        if !model.branches[t].is_empty() {
            let salt = wide(self.plan.salts[t as usize].bits().rotate_left(32));
            let choices = self.plan.choices[model.branches.range(t)].iter().enumerate();
            let branch = look_up("word", choices.map(|(at, x)| (x.last_word, format!("{at}u"))));
            let _ = writeln!(
                text,
                "let word = random_word(s.key, {salt}, s.accounts[{account}].events);\nlet branch = {branch};"
            );
        }
        for (at, arc) in model.branches[t].iter().enumerate() {
            let _ =
                writeln!(text, "if branch == {at}u {{ raise({}u, {}u); }}", arc.place, arc.count);
        }
        for arc in &model.outputs[t] {
            let _ = writeln!(text, "raise({}u, {}u);", arc.place, arc.count);
        }
        Ok(format!("{text}count_events({account}u, 1u);\n"))
    }

    /// Statements that remove the timer that has run out.
    fn remove_timer(&mut self, t: u32, storage: TimerStorage) -> String {
        let (account, level) = (self.account(t), tokens(self.account(t)));
        match storage {
            TimerStorage::Slots { first, capacity } => {
                self.turns += 4 * (capacity + 1);
                format!(
                    "close_slot({first}u, {level}); lower({account}u, 1u); s.timers[{t}].due = earliest({first}u, {level});\n"
                )
            }
            _ => format!(
                "lower({account}u, 1u); s.timers[{t}].due = NEVER; s.timers[{t}].rate = 0.0;\n"
            ),
        }
    }

    /// The rate of one timer of an exponential transition, as `rate`.
    fn rate(&mut self, t: u32) -> Result<String, String> {
        Ok(match self.plan.model.timing(t) {
            Timing::Varying { form, arguments } => {
                let given = self.marking(&arguments[0], tokens)?;
                match form.parameters {
                    ["rate"] => format!(
                        "let given = {given}; let rate = checked(given, given.x >= 0.0, {t}u);"
                    ),
                    _ => format!(
                        "let given = {given}; let rate = 1.0 / checked(given, given.x > 0.0, {t}u);"
                    ),
                }
            }
            Timing::Fixed(delay) => {
                format!("let rate = {};", float(1.0 / delay.typical().map_or(1.0, |x| x.1)))
            }
        })
    }

    /// A statement that draws a pooled timer anew for this sum of rates.
    fn redraw(&self, t: u32, rate: &str) -> String {
        let draw = format!("add(s.now, draw_exponential({}, 1.0 / ({rate})))", self.word(t));
        format!("s.timers[{t}].due = NEVER; if {rate} > 0.0 {{ s.timers[{t}].due = {draw}; }}\n")
    }

    /// Statements that bring a transition's timers in line with `degree`.
    fn race_timers(&mut self, t: u32, storage: TimerStorage) -> Result<String, String> {
        let (clauses, account) = (self.plan.model.transition(t).race(), self.account(t));
        let (level, timer) = (tokens(account), format!("s.timers[{t}]"));
        let delay = |writer: &mut Self, draws| {
            let first = clauses.first.map_or(String::new(), |first| {
                let first = wide(writer.plan.clock.delay(first));
                format!("if all((s.now | drawn) == Wide()) {{ delay = {first}; }}")
            });
            writer
                .delay(t, draws, tokens)
                .map(|x| format!("let drawn = {timer}.drawn; var delay = {x}; {first}"))
        };
        Ok(match storage {
            TimerStorage::Immediate => format!("if degree > 0u {{ {} }}", self.contend(t, tokens)?),
            TimerStorage::Pooled => format!(
                "var sum = 0.0; if degree > 0u {{ {} sum = rate * f32(degree); }}\n\
                 if sum != {timer}.rate {{ {timer}.rate = sum; {} }}\n\
                 degree *= u32(sum > 0.0); if degree != {level} {{ set_level({account}u, degree); }}",
                self.rate(t)?,
                self.redraw(t, "sum")
            ),
            TimerStorage::Single => {
                let ages = clauses.memory == Memory::Age;
                let keep = if ages {
                    format!("{timer}.left = minus({timer}.due, s.now);")
                } else {
                    String::new()
                };
                let resume = format!(
                    "if less({timer}.left, NEVER) {{ {timer}.due = add(s.now, {timer}.left); {timer}.left = NEVER; }} else"
                );
                format!(
                    "if degree < {level} {{ {keep} {timer}.due = NEVER; lower({account}u, 1u); }}\n\
                     if degree > {level} {{ raise({account}u, 1u); {} {{ {} {timer}.due = add(s.now, delay); }} }}",
                    if ages { &resume } else { "" },
                    delay(self, 1)?
                )
            }
            TimerStorage::Slots { .. } if clauses.memory == Memory::Age => {
                return Err("has `age` memory and more than one server".into());
            }
            TimerStorage::Slots { first, capacity } => format!(
                "if degree > {capacity}u {{ fail(OUT_OF_SLOTS, {t}u); }} else if degree != {level} {{\n\
                 for (var slot = {level}; slot < degree; slot++) {{ {} stored[invocation].slots[{first}u + slot] = add(s.now, delay); }}\n\
                 set_level({account}u, degree); {timer}.due = earliest({first}u, degree); }}",
                delay(self, capacity)?
            ),
        })
    }

    fn varying_arcs(&mut self, t: u32) -> Result<VaryingArcs, String> {
        let mut arcs = VaryingArcs::default();
        let VaryingArcs { counts, limits, taken, given } = &mut arcs;
        for (at, arc) in self.plan.model.varying[t].iter().enumerate() {
            let _ = writeln!(
                counts,
                "let count{at} = whole({}, {t}u);",
                self.marking(&arc.count, tokens)?
            );
            let (place, position) = (arc.place, arc.position);
            let _ = match arc.kind {
                ArcKind::Input => {
                    let _ = writeln!(
                        limits,
                        "if count{at} > 0u {{ degree = min(degree, {} / count{at}); }}",
                        tokens(place)
                    );
                    writeln!(taken, "depart({place}u, count{at});")
                }
                ArcKind::Branch => {
                    writeln!(given, "if branch == {position}u {{ raise({place}u, count{at}); }}")
                }
                _ => writeln!(given, "raise({place}u, count{at});"),
            };
        }
        Ok(arcs)
    }

    pub fn race_snippets(&mut self, t: u32, storage: TimerStorage) -> Result<Snippets, String> {
        let transition = self.plan.model.transition(t);
        let clauses = transition.race();
        match clauses.memory {
            _ if clauses.stops_after.is_some() => {
                return Err("ends the run after a number of firings".into());
            }
            _ if clauses.first.is_some() && storage == TimerStorage::Pooled => {
                return Err("has `first` and a rate that reads the marking".into());
            }
            Memory::Enabling | Memory::Age => {}
            memory => return Err(format!("has `{}` memory", memory.name())),
        }
        let mut enabling = self.enabling(t, tokens)?;
        let VaryingArcs { counts, limits, taken, given } = self.varying_arcs(t)?;
        // With nothing to take, infinite servers count as one.
        let _ = writeln!(
            enabling,
            "if degree > 0u {{ {counts}{limits} }}\ndegree = select(degree, 1u, degree == {UNLIMITED}u);"
        );
        let enable = format!(
            "{{\nvar degree = {}u * u32(!has_stopped);\n{enabling}{}\n}}\n",
            transition.servers,
            self.race_timers(t, storage)?
        );
        let (expire, remove_timer) = match storage {
            TimerStorage::Immediate => Default::default(),
            _ => (
                format!("if all(s.timers[{t}].due == s.now) {{ {} }}\n", self.contend(t, tokens)?),
                self.remove_timer(t, storage),
            ),
        };
        let end = format!(
            "case {t}u {{\n{counts}{remove_timer}{}{taken}{}{given}}}\n",
            self.take(t),
            self.give(t)?
        );
        Ok(Snippets { enable, expire, end, ..Snippets::default() })
    }

    pub fn hold_snippets(&mut self, t: u32, storage: TimerStorage) -> Result<Snippets, String> {
        if !self.plan.model.varying[t].is_empty() {
            return Err("has an arc whose count reads the marking, under the `hold` rule".into());
        }
        let (account, servers) = (self.account(t), self.plan.model.transition(t).servers);
        let (level, timer) = (tokens(account), format!("s.timers[{t}]"));
        let enable = format!(
            "{{\nvar degree = {servers}u - {level};\n{}if degree > 0u {{ {} }}\n}}\n",
            self.enabling(t, seen)?,
            self.contend(t, seen)?
        );
        // What sets its timer after a start, and whether an end needs the same.
        let (set, after_end) = match storage {
            TimerStorage::Immediate => {
                (format!("{timer}.due = select(NEVER, s.now, {level} > 0u);\n"), true)
            }
            TimerStorage::Pooled => (
                format!("{} {}", self.rate(t)?, self.redraw(t, &format!("rate * f32({level})"))),
                true,
            ),
            TimerStorage::Single => {
                (format!("{timer}.due = add(s.now, {});\n", self.delay(t, 1, seen)?), false)
            }
            TimerStorage::Slots { first, capacity } => (
                format!(
                    "if {level} > {capacity}u {{ fail(OUT_OF_SLOTS, {t}u); }} else {{ let due = add(s.now, {});\n\
                     stored[invocation].slots[{first}u + {level} - 1u] = due; {timer}.due = earlier({timer}.due, due); }}\n",
                    self.delay(t, 1, seen)?
                ),
                false,
            ),
        };
        let start = format!("case {t}u {{\n{}raise({account}u, 1u);\n{set}}}\n", self.take(t));
        let reset = if after_end { &set } else { "" };
        let end =
            format!("case {t}u {{\n{}{reset}{}}}\n", self.remove_timer(t, storage), self.give(t)?);
        Ok(Snippets { enable, start, end, ..Snippets::default() })
    }

    /// Writes `step` for the `race` rule. `show` has the statements for the watches.
    pub fn race_step(&mut self, snippets: &[Snippets], show: &str) -> Result<(), String> {
        let stop =
            self.plan.model.stop.as_ref().map(|stop| self.marking(stop, tokens)).transpose()?;
        let stop = stop.map_or("false".into(), |stop| format!("holds({stop})"));

        let Snippets { enable, expire, end, .. } = Snippets::join(snippets);
        let _ = writeln!(
            self.text,
            "fn step() {{
                {show}let has_stopped = {stop};
                {enable}
                if winner == NONE && move_to(next_due()) {{ {expire} }}
                if winner != NONE {{ count_step(winner); }}
                switch winner {{ {end} default {{}} }}
            }}"
        );
        Ok(())
    }

    /// Writes `step` for the `hold` rule. A round ends the firings that are due, reads the marking,
    /// and makes its starts.
    pub fn hold_step(&mut self, snippets: &[Snippets], show: &str) {
        let (plan, model) = (self.plan, &self.plan.model);

        let Snippets { enable, start, end, .. } = Snippets::join(snippets);
        let ending = model
            .transition_numbers()
            .map(|t| format!("if all(s.timers[{t}].due == s.now) {{ ending = {t}u; }}\n"));
        let observed =
            Vec::from_iter(model.place_numbers().filter(|&place| plan.is_observed(place)));
        let read = observed.iter().map(|&place| format!("{} = {};\n", seen(place), tokens(place)));
        let (ending, read) = (String::from_iter(ending), String::from_iter(read));
        let is_observed = !observed.is_empty();
        let _ = writeln!(
            self.text,
            "fn step() {{
                if s.is_open == 0u {{
                    var ending = NONE;
                    {ending}
                    switch ending {{ {end} default {{}} }}
                    if all(next_due() == s.now) {{ return; }}
                    {read}{show}s.is_open = 1u;
                }}
                {enable}
                if winner != NONE {{
                    count_step(winner);
                    s.started = 1u;
                    switch winner {{ {start} default {{}} }}
                }} else {{
                    // A start can change what the next round reads.
                    s.is_open = u32(!(({is_observed} && s.started == 1u) || move_to(next_due())));
                    s.started = 0u;
                }}
            }}"
        );
    }
}
