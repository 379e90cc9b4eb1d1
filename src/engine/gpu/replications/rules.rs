//! WGSL for one step of each firing rule. A step makes one firing, start or end at most.

use std::fmt::Write;

use super::source::{Source, float, look_up, tokens, wide};
use crate::net::Memory;
use crate::net::model::{ArcKind, UNLIMITED};
use crate::net::timing::Timing;
use crate::plan::blocks::priorities;

const MOST_BRANCHES: usize = 64;

/// How a transition keeps its timers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keeping {
    Immediate,
    /// Exponentials have no memory, so one is drawn for all whenever their rate changes.
    Pooled,
    Single,
    /// So many of the slots, from this one on.
    Slots {
        first: u32,
        capacity: u32,
    },
}

/// One transition's part of each phase of a step.
#[derive(Default)]
pub(super) struct Parts {
    /// Under `race` it sets its timers or contends as an immediate; under `hold` it contends to start.
    judge: String,
    /// Under `race` it contends if it is due.
    ring: String,
    /// The cases of the switches for starts, and for ends or whole firings.
    start: String,
    end: String,
}

fn seen(place: u32) -> String {
    format!("s.seen[{place}]")
}

impl Source<'_> {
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

    fn contend(&mut self, t: u32, read: fn(u32) -> String) -> Result<String, String> {
        let (model, transition) = (&self.plan.model, self.plan.model.transition(t));
        let tier = 2 * priorities(model).iter().take_while(|&&x| x > transition.priority).count();
        let (weight, factor) =
            (self.marking(&transition.weight, read)?, float(model.input_weight(t)));
        Ok(format!(
            "let weight = {weight}; contend({t}u, {tier}u, checked(weight, weight.x >= 0.0, {t}u) * {factor});"
        ))
    }

    fn take(&self, t: u32) -> String {
        let inputs = self.plan.model.inputs[t].iter().filter(|arc| arc.count > 0);
        inputs.map(|arc| format!("depart({}u, {}u);\n", arc.place, arc.count)).collect()
    }

    /// Statements that pick `branch`, deposit along the arcs of fixed count, and count the firing.
    fn give(&self, t: u32) -> Result<String, String> {
        let (model, account, mut text) = (&self.plan.model, self.account(t), String::new());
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
    fn spend(&mut self, t: u32, keeping: Keeping) -> String {
        let (account, level) = (self.account(t), tokens(self.account(t)));
        match keeping {
            Keeping::Slots { first, capacity } => {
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
                format!("let rate = {};", float(1.0 / delay.usual().map_or(1.0, |x| x.1)))
            }
        })
    }

    /// A statement that draws the pool's timer anew for this sum of rates.
    fn redraw(&self, t: u32, rate: &str) -> String {
        let draw = format!("add(s.now, draw_exponential({}, 1.0 / ({rate})))", self.word(t));
        format!("s.timers[{t}].due = NEVER; if {rate} > 0.0 {{ s.timers[{t}].due = {draw}; }}\n")
    }

    fn race_timers(&mut self, t: u32, keeping: Keeping) -> Result<String, String> {
        let (terms, account) = (self.plan.model.transition(t).race(), self.account(t));
        let (level, timer) = (tokens(account), format!("s.timers[{t}]"));
        let delay = |source: &mut Self, draws| {
            let first = terms.first.map_or(String::new(), |first| {
                let first = wide(source.plan.clock.delay(first));
                format!("if all((s.now | drawn) == Wide()) {{ delay = {first}; }}")
            });
            source
                .delay(t, draws, tokens)
                .map(|x| format!("let drawn = {timer}.drawn; var delay = {x}; {first}"))
        };
        Ok(match keeping {
            Keeping::Immediate => format!("if degree > 0u {{ {} }}", self.contend(t, tokens)?),
            Keeping::Pooled => format!(
                "var sum = 0.0; if degree > 0u {{ {} sum = rate * f32(degree); }}\n\
                 if sum != {timer}.rate {{ {timer}.rate = sum; {} }}\n\
                 degree *= u32(sum > 0.0); if degree != {level} {{ set_level({account}u, degree); }}",
                self.rate(t)?,
                self.redraw(t, "sum")
            ),
            Keeping::Single => {
                let ages = terms.memory == Memory::Age;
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
            Keeping::Slots { .. } if terms.memory == Memory::Age => {
                return Err("has `age` memory and more than one server".into());
            }
            Keeping::Slots { first, capacity } => format!(
                "if degree > {capacity}u {{ fail(OUT_OF_SLOTS, {t}u); }} else if degree != {level} {{\n\
                 for (var slot = {level}; slot < degree; slot++) {{ {} stored[invocation].slots[{first}u + slot] = add(s.now, delay); }}\n\
                 set_level({account}u, degree); {timer}.due = earliest({first}u, degree); }}",
                delay(self, capacity)?
            ),
        })
    }

    pub fn race_parts(&mut self, t: u32, keeping: Keeping) -> Result<Parts, String> {
        let (model, transition) = (&self.plan.model, self.plan.model.transition(t));
        let terms = transition.race();
        match terms.memory {
            _ if terms.stops_after.is_some() => {
                return Err("ends the run after a number of firings".into());
            }
            _ if terms.first.is_some() && keeping == Keeping::Pooled => {
                return Err("has `first` and a rate that reads the marking".into());
            }
            Memory::Enabling | Memory::Age => {}
            memory => return Err(format!("has `{}` memory", memory.name())),
        }
        let (mut enabling, mut counts, mut taken, mut given) =
            (self.enabling(t, tokens)?, String::new(), String::new(), String::new());
        let mut limits = String::new();
        for (at, arc) in model.varying[t].iter().enumerate() {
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
        // With nothing to take, infinite servers count as one.
        let _ = writeln!(
            enabling,
            "if degree > 0u {{ {counts}{limits} }}\ndegree = select(degree, 1u, degree == {UNLIMITED}u);"
        );
        let judge = format!(
            "{{\nvar degree = {}u * u32(!has_stopped);\n{enabling}{}\n}}\n",
            transition.servers,
            self.race_timers(t, keeping)?
        );
        let (ring, spend) = match keeping {
            Keeping::Immediate => Default::default(),
            _ => (
                format!("if all(s.timers[{t}].due == s.now) {{ {} }}\n", self.contend(t, tokens)?),
                self.spend(t, keeping),
            ),
        };
        let end = format!(
            "case {t}u {{\n{counts}{spend}{}{taken}{}{given}}}\n",
            self.take(t),
            self.give(t)?
        );
        Ok(Parts { judge, ring, end, ..Parts::default() })
    }

    pub fn hold_parts(&mut self, t: u32, keeping: Keeping) -> Result<Parts, String> {
        if !self.plan.model.varying[t].is_empty() {
            return Err("has an arc whose count reads the marking, under the `hold` rule".into());
        }
        let (account, servers) = (self.account(t), self.plan.model.transition(t).servers);
        let (level, timer) = (tokens(account), format!("s.timers[{t}]"));
        let judge = format!(
            "{{\nvar degree = {servers}u - {level};\n{}if degree > 0u {{ {} }}\n}}\n",
            self.enabling(t, seen)?,
            self.contend(t, seen)?
        );
        // What sets its timer after a start, and whether an end needs the same.
        let (set, after_end) = match keeping {
            Keeping::Immediate => {
                (format!("{timer}.due = select(NEVER, s.now, {level} > 0u);\n"), true)
            }
            Keeping::Pooled => (
                format!("{} {}", self.rate(t)?, self.redraw(t, &format!("rate * f32({level})"))),
                true,
            ),
            Keeping::Single => {
                (format!("{timer}.due = add(s.now, {});\n", self.delay(t, 1, seen)?), false)
            }
            Keeping::Slots { first, capacity } => (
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
        let end = format!("case {t}u {{\n{}{reset}{}}}\n", self.spend(t, keeping), self.give(t)?);
        Ok(Parts { judge, start, end, ..Parts::default() })
    }

    /// Writes `step` for the `race` rule. `show` has the statements for the watches.
    pub fn race_step(&mut self, parts: &[Parts], show: &str) -> Result<(), String> {
        let stop =
            self.plan.model.stop.as_ref().map(|stop| self.marking(stop, tokens)).transpose()?;
        let stop = stop.map_or("false".into(), |stop| format!("holds({stop})"));
        let all = |part: fn(&Parts) -> &str| String::from_iter(parts.iter().map(part));
        let (judge, ring, end) = (all(|x| &x.judge), all(|x| &x.ring), all(|x| &x.end));
        let _ = writeln!(
            self.text,
            "fn step() {{
                {show}let has_stopped = {stop};
                {judge}
                if winner == NONE && move_to(next_due()) {{ {ring} }}
                if winner != NONE {{ count_step(winner); }}
                switch winner {{ {end} default {{}} }}
            }}"
        );
        Ok(())
    }

    /// Writes `step` for the `hold` rule. A round ends the firings that are due, reads the marking,
    /// and makes its starts.
    pub fn hold_step(&mut self, parts: &[Parts], show: &str) {
        let (plan, model) = (self.plan, &self.plan.model);
        let all = |part: fn(&Parts) -> &str| String::from_iter(parts.iter().map(part));
        let (judge, start, end) = (all(|x| &x.judge), all(|x| &x.start), all(|x| &x.end));
        let ending = model
            .transition_numbers()
            .map(|t| format!("if all(s.timers[{t}].due == s.now) {{ ending = {t}u; }}\n"));
        let observed =
            Vec::from_iter(model.place_numbers().filter(|&place| plan.is_observed(place)));
        let read = observed.iter().map(|&place| format!("{} = {};\n", seen(place), tokens(place)));
        let (ending, read, is_observed) =
            (String::from_iter(ending), String::from_iter(read), !observed.is_empty());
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
                {judge}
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
