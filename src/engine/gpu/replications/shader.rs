//! The shader for one net.

use std::fmt::Write;
use std::ops::Range;

use super::rules::{Snippets, TimerStorage};
use super::writer::{ShaderWriter, float, tokens};
use crate::analysis::concurrency::most_under_way;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::probe::{Probe, Total};

const FRAME: &str = concat!(
    include_str!("../wide.wgsl"),
    include_str!("frame.wgsl"),
    include_str!("expression.wgsl"),
    include_str!("delay.wgsl")
);
/// Each step goes over the whole net, which each invocation keeps.
const MOST_NODES: usize = 300;
const MOST_PROBES: usize = 1000;
/// Some drivers silently end the loops of an invocation after 65,535 turns of all together.
const MOST_TURNS: u32 = 60_000;
/// WGSL guarantees 8,192 bytes of private memory, of which the other variables take a few.
const MOST_PRIVATE_BYTES: usize = 8000;
const FIRST_SLOTS: u32 = 4;
pub(super) const MOST_SLOTS: u32 = 256;

pub(super) struct ShaderSource {
    pub source: String,
    /// The size of `Stored`, or a little more.
    pub state_bytes: usize,
    pub most_steps: u32,
}

/// Gives a shader its state `s`. A small one is copied to private memory, where only constants index
/// it, so that it can stay in registers. A larger one is used where it is stored.
fn with_state(shader: &str, bytes: usize) -> String {
    if bytes <= MOST_PRIVATE_BYTES {
        return format!(
            "{shader}\nvar<private> s: State;\nfn load() {{ s = stored[invocation].state; }}\n\
             fn store() {{ stored[invocation].state = s; }}\n"
        );
    }
    let is_of_name = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
    let mut text = String::new();
    for piece in shader.split_inclusive("s.") {
        match piece.strip_suffix("s.").filter(|before| !before.ends_with(is_of_name)) {
            Some(before) => text.extend([before, "stored[invocation].state."]),
            None => text.push_str(piece),
        }
    }
    text + "\nfn load() {}\nfn store() {}\n"
}

/// The slots that each transition gets at first.
pub(super) fn first_slots(plan: &Plan) -> Vec<u32> {
    plan.model.transition_numbers().map(|t| most_timers(plan, t).min(FIRST_SLOTS)).collect()
}

fn most_timers(plan: &Plan, t: u32) -> u32 {
    match plan.model.firing {
        Firing::Hold => most_under_way(&plan.model, &plan.graph, t),
        Firing::Race => plan.model.transition(t).servers,
    }
}

/// The columns at every stop are the measures and the probes. At the last they go on with three
/// for each place, two for each transition, and the time of death.
pub(super) fn columns(plan: &Plan, is_last: bool) -> usize {
    let nodes = 3 * plan.model.tokens.len() + 2 * plan.model.transitions.len() + 1;
    plan.probes.formulas.len() + plan.probes.probes.len() + if is_last { nodes } else { 0 }
}

impl ShaderSource {
    /// The error says what the device cannot do.
    pub fn of(plan: &Plan, slots: &[u32]) -> Result<Self, String> {
        let model = &plan.model;
        if model.nodes() > MOST_NODES || columns(plan, false) > MOST_PROBES {
            return Err(format!(
                "for replications a net may have {MOST_NODES} nodes, and its measures {MOST_PROBES} parts; a clocked one can use `--engine lockstep`"
            ));
        }
        if !(1e-10..1e20).contains(&plan.clock.scale()) {
            return Err("its unit of time is too far from its delays for 32-bit numbers".into());
        }
        let mut writer = ShaderWriter::new(plan);
        let (snippets, used) = writer.transitions(slots)?;
        let of_measure = |cause| format!("a measure {cause}");
        let mut show = String::new();
        for (number, watch) in plan.probes.watches.iter().enumerate() {
            let _ = writeln!(
                show,
                "show({number}u, {});",
                writer.marking(&watch.expr, tokens).map_err(of_measure)?
            );
        }
        match model.firing {
            Firing::Hold => writer.hold_step(&snippets, &show),
            Firing::Race => {
                writer.race_step(&snippets, &show).map_err(|x| format!("`stop` {x}"))?
            }
        }
        // An array has one element at least.
        let [transitions, watches, used] =
            [model.transitions.len(), plan.probes.watches.len(), used as usize].map(|x| x.max(1));
        let places = model.tokens.len();
        let seen = if model.firing == Firing::Hold { places.max(1) } else { 1 };
        let bytes = 80 + 32 * (places + 2 * transitions) + 48 * watches + 4 * seen;
        writer.read_columns(bytes > MOST_PRIVATE_BYTES).map_err(of_measure)?;
        writer.boot();
        if writer.turns > MOST_TURNS {
            return Err("its transitions have too many timers at once".into());
        }
        let shader = format!(
            "{FRAME}\nconst PLACES = {places}u;\nconst TRANSITIONS = {transitions}u;\nconst WATCHES = {watches}u;\n\
                 const SEEN = {seen}u;\nconst SLOTS = {used}u;\nconst TICKS = {};\n{}",
            float(plan.clock.scale()),
            writer.text
        );
        Ok(Self {
            source: with_state(&shader, bytes),
            state_bytes: bytes + 8 * used,
            most_steps: MOST_TURNS / writer.turns,
        })
    }
}

impl ShaderWriter<'_> {
    /// The WGSL of each transition, and the slots that they use in all.
    fn transitions(&mut self, slots: &[u32]) -> Result<(Vec<Snippets>, u32), String> {
        let (plan, model) = (self.plan, &self.plan.model);
        let mut snippets = Vec::new();
        let mut used = 0;
        for (t, &capacity) in (0..).zip(slots) {
            let (timing, first) = (model.timing(t), model.transition(t).race().first);
            let pools = match model.firing {
                Firing::Hold => timing.fixed().is_some(),
                Firing::Race => first.is_none() || timing.fixed().is_none(),
            };
            let storage = match most_timers(plan, t) {
                _ if timing.is_immediate() => TimerStorage::Immediate,
                _ if timing.is_exponential() && pools => TimerStorage::Pooled,
                1 => TimerStorage::Single,
                _ => {
                    used += capacity;
                    TimerStorage::Slots { first: used - capacity, capacity }
                }
            };
            let own = match model.firing {
                Firing::Hold => self.hold_snippets(t, storage),
                Firing::Race => self.race_snippets(t, storage),
            };
            snippets.push(
                own.map_err(|x| format!("transition `{}` {x}", model.transition_names.get(t)))?,
            );
        }
        Ok((snippets, used))
    }

    /// Writes `boot`, and `next_due` for the earliest of all timers.
    fn boot(&mut self) {
        let (model, text) = (&self.plan.model, &mut self.text);
        *text += "fn boot() {\n";
        for (place, &count) in model.tokens.iter().enumerate() {
            let _ = writeln!(text, "raise({place}u, {}u);", count.min(u32::MAX.into()));
        }
        for t in model.transition_numbers() {
            let _ = writeln!(text, "s.timers[{t}] = Timer(NEVER, Wide(), NEVER, 0.0);");
        }
        for watch in 0..self.plan.probes.watches.len() {
            let _ = writeln!(text, "s.watches[{watch}].first = NEVER;");
        }
        *text += "}\nfn next_due() -> Wide {\nvar due = NEVER;\n";
        for t in model.transition_numbers() {
            let _ = writeln!(text, "due = earlier(due, s.timers[{t}].due);");
        }
        *text += "return due;\n}\n";
    }

    /// Returns a function for each probe.
    fn probes(&mut self) -> Result<String, String> {
        let (plan, places) = (self.plan, self.plan.model.tokens.len() as u32);
        let area = |account: u32| format!("number(area({account}u))");
        let events = |account: u32| format!("number(float(s.accounts[{account}].events))");
        let wait = |place: u32| format!("op_divide({}, {})", area(place), events(place));
        let mut text = String::new();
        for (number, probe) in plan.probes.probes.iter().enumerate() {
            let sum = |terms: &[(f64, Total)]| {
                String::from_iter(terms.iter().map(|&(factor, total)| {
                    let total = match total {
                        Total::Area(place) => area(place),
                        Total::Departures(place) => events(place),
                        Total::Ends(t) => events(places + t),
                        Total::Busy(t) => area(places + t),
                        Total::Watched(watch) => format!("watched({watch}u)"),
                    };
                    format!("sum += op_multiply(number({}), {total});\n", float(factor))
                }))
            };
            let (before, value) = match *probe {
                Probe::Sum(ref terms) => (sum(terms), "sum".into()),
                Probe::Rate(ref terms) => {
                    (sum(terms), "op_divide(sum, number(control.time))".into())
                }
                Probe::Wait(place) => (
                    String::new(),
                    format!("{} + Value(0.0, f32({}.x == 0.0))", wait(place), events(place)),
                ),
                Probe::Peak(_) | Probe::PeakTime(_) | Probe::Sojourn(..) => {
                    return Err("a measure has `peak` or `sojourn`".into());
                }
                Probe::Final(ref expr) => (String::new(), self.marking(expr, tokens)?),
                Probe::First(watch) => (String::new(), format!("first_time({watch}u)")),
                Probe::Ever(watch) => {
                    (String::new(), format!("number(1.0 - first_time({watch}u).y)"))
                }
            };
            let _ = writeln!(
                text,
                "fn probe_{number}() -> Value {{\nvar sum = Value();\n{before}return {value};\n}}"
            );
        }
        Ok(text)
    }

    /// Writes `read_columns`, which returns the firings.
    /// A state that `is_stored` may be indexed by a loop, which a driver compiles far sooner.
    fn read_columns(&mut self, is_stored: bool) -> Result<(), String> {
        let (plan, places) = (self.plan, self.plan.model.tokens.len() as u32);
        let mut text = self.probes()?;
        let probe = |number: &usize| format!("probe_{number}()");
        let measures: Result<Vec<_>, _> =
            plan.probes.formulas.iter().map(|x| self.expression(x, &probe)).collect();
        let always = measures?.into_iter().chain((0..plan.probes.probes.len()).map(|x| probe(&x)));
        text += "fn read_columns() -> Wide {\nvar firings = Wide();\n";
        text.extend(
            always.enumerate().map(|(column, value)| format!("put({column}u, {value});\n")),
        );
        text += "if control.is_last == 0u { return firings; }\n";
        let (first, nodes) = (columns(plan, false) as u32, plan.model.nodes() as u32);
        let of_place = format!(
            "let level = area(x);\nlet left = number(float(s.accounts[x].events));\n\
             put({first}u + 3u * x, number(level));\n\
             put({first}u + 3u * x + 1u, number(f32(s.accounts[x].level)));\n\
             put({first}u + 3u * x + 2u, op_divide(number(level), left));\n"
        );
        let of_transition = format!(
            "put({first}u + PLACES + 2u * x, number(float(s.accounts[x].events)));\n\
             put({first}u + PLACES + 2u * x + 1u, number(area(x)));\n\
             firings = add(firings, s.accounts[x].events);\n"
        );
        for (Range { start, end }, body) in [(0..places, of_place), (places..nodes, of_transition)]
        {
            match is_stored {
                true => text += &format!("for (var x = {start}u; x < {end}u; x++) {{\n{body}}}\n"),
                false => {
                    text.extend((start..end).map(|x| format!("{{\nconst x = {x}u;\n{body}}}\n")))
                }
            }
        }
        let death = first + places + 2 * nodes;
        let _ = writeln!(text, "put({death}u, Value(float(s.now) / TICKS, f32(1u - s.is_dead)));");
        self.text += &(text + "return firings;\n}\n");
        Ok(())
    }
}
