//! A net under construction. Every reader and the public builder check their input here.

use super::delay::{Delay, not_negative, whole};
use super::delay_form::Form;
use super::error::Problem;
use super::expr::{Binary, Expr, MarkingExpr};
use super::limits::{MAX_ARCS, MAX_COUNT, MAX_INITIAL_TOKENS, MAX_NODES};
use super::mass_action;
use super::measure::{Measure, Statistic};
pub(crate) use super::model::ArcKind;
use super::model::{Arc, Model, RaceTerms, Transition, UNLIMITED, VaryingCount, WeightedArc};
use super::names::Names;
use super::rules::{DropPolicy, Firing, Memory};
use super::timing::Timing;

/// The parts of one transition. Each setter checks its value.
#[derive(Debug, Clone, Default)]
pub(crate) struct TransitionDraft {
    pub timing: Option<Timing>,
    /// Whether its rate stays as it is when the others are read as mass-action constants.
    pub has_total_rate: bool,
    guard: Vec<MarkingExpr>,
    race: RaceTerms,
    varying: Vec<VaryingCount>,
    resets: Vec<u32>,
    servers: Option<u32>,
    priority: i32,
    weight: Option<MarkingExpr>,
    risk: Option<f64>,
    arcs: [Vec<WeightedArc>; 4],
    /// The branches so far that can be picked.
    branches: u32,
}

impl TransitionDraft {
    pub fn arc(
        &mut self,
        kind: ArcKind,
        place: u32,
        count: MarkingExpr,
        weight: f64,
    ) -> Result<(), String> {
        not_negative("an arc's weight", weight)?;
        let arcs = &mut self.arcs[kind as usize];
        let count = match (count.constant(), kind) {
            // A branch that deposits nothing loses the token.
            (Some(count), ArcKind::Branch) => whole("an arc's count", count, 0.0, MAX_COUNT)?,
            (Some(count), _) => whole("an arc's count", count, 1.0, MAX_COUNT)?,
            (None, ArcKind::Inhibitor) => {
                self.guard(Expr::binary(Binary::Less, Expr::Leaf(place), count));
                return Ok(());
            }
            (None, ArcKind::Branch) if weight == 0.0 => 0.0,
            (None, _) => {
                // Other arcs get their position once they are merged.
                self.varying.push(VaryingCount { kind, place, position: self.branches, count });
                0.0
            }
        };
        self.branches += u32::from(kind == ArcKind::Branch && weight > 0.0);
        arcs.push(WeightedArc { place, count: count as u32, weight });
        Ok(())
    }

    /// Adds a condition to the guard.
    pub fn guard(&mut self, condition: MarkingExpr) {
        self.guard.push(condition);
    }

    /// Makes each firing take all the tokens of a place. Input arcs from it still have to be met.
    pub fn reset(&mut self, place: u32) {
        self.resets.push(place);
    }

    fn apply_resets(&mut self) -> Result<(), String> {
        let mut resets = std::mem::take(&mut self.resets);
        if resets.is_empty() {
            return Ok(());
        }
        resets.sort_unstable();
        resets.dedup();
        let is_reset = |place: u32| resets.binary_search(&place).is_ok();
        let fixed = self.arcs[ArcKind::Input as usize].extract_if(.., |arc| is_reset(arc.place));
        let mut needs =
            Vec::from_iter(fixed.map(|arc| (arc.place, Expr::Number(arc.count.into()))));
        let varying =
            self.varying.extract_if(.., |x| x.kind == ArcKind::Input && is_reset(x.place));
        needs.extend(varying.map(|x| (x.place, x.count)));
        needs.sort_by_key(|need| need.0);
        for own in needs.chunk_by(|a, b| a.0 == b.0) {
            let needed = Expr::join(Binary::Add, own.iter().map(|need| need.1.clone()).collect());
            self.guard.extend(
                needed.map(|needed| Expr::binary(Binary::AtLeast, Expr::Leaf(own[0].0), needed)),
            );
        }
        resets
            .into_iter()
            .try_for_each(|place| self.arc(ArcKind::Input, place, Expr::Leaf(place), 1.0))
    }

    pub fn has_inputs(&self) -> bool {
        !self.arcs[ArcKind::Input as usize].is_empty()
    }

    /// Whether a part of its guard is always false.
    pub fn is_off(&self) -> bool {
        self.guard.iter().any(|condition| condition.constant() == Some(0.0))
    }

    /// The condition under which the arcs and the guard so far enable it.
    pub fn enabling(&self) -> MarkingExpr {
        let compare = |op, place, count| Expr::binary(op, Expr::Leaf(place), count);
        let mut needs = self.reactants(&self.varying);
        needs.sort_by_key(|(place, _)| *place);
        let inputs = needs.chunk_by(|a, b| a.0 == b.0).filter_map(|same| {
            let total =
                Expr::join(Binary::Add, same.iter().map(|(_, count)| count.clone()).collect());
            Some(compare(Binary::AtLeast, same[0].0, total?))
        });
        let inhibitors = self.arcs[ArcKind::Inhibitor as usize].iter();
        let inhibitors =
            inhibitors.map(|x| compare(Binary::Less, x.place, Expr::Number(x.count.into())));
        let all = inputs.chain(inhibitors).chain(self.guard.iter().cloned());
        Expr::join(Binary::And, all.collect()).unwrap_or(Expr::Number(1.0))
    }

    /// Each input place with its count.
    fn reactants(&self, varying: &[VaryingCount]) -> Vec<(u32, MarkingExpr)> {
        let fixed = self.arcs[ArcKind::Input as usize].iter().filter(|arc| arc.count > 0);
        let varying = varying.iter().filter(|x| x.kind == ArcKind::Input);
        (fixed.map(|arc| (arc.place, Expr::Number(arc.count.into()))))
            .chain(varying.map(|x| (x.place, x.count.clone())))
            .collect()
    }

    /// Empties it for the next transition, and keeps its memory.
    pub fn clear(&mut self) {
        self.arcs.iter_mut().for_each(Vec::clear);
        *self = Self { arcs: std::mem::take(&mut self.arcs), ..Default::default() };
    }

    pub fn memory(&mut self, memory: Memory) {
        self.race.memory = memory;
    }

    pub fn drop(&mut self, policy: DropPolicy) {
        self.race.drop = policy;
    }

    pub fn first(&mut self, first: f64) -> Result<(), String> {
        not_negative("`first`", first).map(|()| self.race.first = Some(first))
    }

    pub fn stops_after(&mut self, firings: f64) -> Result<(), String> {
        self.race.stops_after =
            Some(whole("the firing at which it stops", firings, 1.0, 1e18)? as u64);
        Ok(())
    }

    /// Gives each merged arc of which a part varies the sum of its parts as a varying count.
    fn merge_varying(&mut self) -> Vec<VaryingCount> {
        self.varying.sort_by_key(|x| {
            (x.kind as usize, if x.kind == ArcKind::Branch { 0 } else { x.place })
        });
        let same_arc = |a: &VaryingCount, b: &VaryingCount| {
            a.kind != ArcKind::Branch && (a.kind, a.place) == (b.kind, b.place)
        };
        let merged = |parts: &[VaryingCount]| {
            let VaryingCount { kind, place, mut position, .. } = parts[0];
            let mut terms: Vec<_> = parts.iter().map(|part| part.count.clone()).collect();
            if kind != ArcKind::Branch {
                let arcs = &mut self.arcs[kind as usize];
                position = arcs.partition_point(|arc| arc.place < place) as u32;
                let fixed = std::mem::take(&mut arcs[position as usize].count);
                terms.extend((fixed > 0).then_some(Expr::Number(fixed.into())));
            }
            VaryingCount {
                kind,
                place,
                position,
                count: Expr::join(Binary::Add, terms).expect("there is a part"),
            }
        };
        self.varying.chunk_by(same_arc).map(merged).collect()
    }

    fn check_race_terms(
        &self,
        firing: Firing,
        timing: &Timing,
        servers: u32,
    ) -> Result<(), String> {
        let RaceTerms { memory, first, .. } = self.race;
        let reads_time = timing.arguments().iter().any(Expr::reads_time);
        let cause = match firing {
            Firing::Hold if self.race != RaceTerms::default() || timing.is_timetable() => {
                "`memory`, `drop`, `first`, `stop` and `timetable` belong to `race` nets; this one is `hold`, unless it says `firing race`"
            }
            _ if first.is_some() && timing.is_immediate() => {
                "it is immediate, so it has no timer for `first`"
            }
            _ if first.is_some() && timing.is_exponential() && reads_time => {
                "a rate that reads `time` takes no `first`"
            }
            _ if memory == Memory::Redraw && reads_time => "`redraw` memory cannot read `time`",
            _ if first.is_some()
                && servers > 1
                && timing.is_exponential()
                && timing.fixed().is_none() =>
            {
                "`first` with a rate that reads the marking needs one server"
            }
            _ if memory == Memory::Redraw && servers > 1 => "`redraw` memory needs one server",
            _ => return Ok(()),
        };
        Err(cause.into())
    }

    /// `None` lifts the limit.
    pub fn servers(&mut self, servers: Option<f64>) -> Result<(), String> {
        self.servers = Some(match servers {
            Some(servers) => whole("the number of servers", servers, 1.0, MAX_COUNT)? as u32,
            None => UNLIMITED,
        });
        Ok(())
    }

    pub fn priority(&mut self, priority: f64) -> Result<(), String> {
        self.priority = whole("the priority", priority, -2e9, 2e9)? as i32;
        Ok(())
    }

    pub fn weight(&mut self, weight: MarkingExpr) -> Result<(), String> {
        not_negative("the weight", weight.constant().unwrap_or(1.0))?;
        self.weight = Some(weight);
        Ok(())
    }

    pub fn risk(&mut self, risk: f64) -> Result<(), String> {
        self.risk = Some(checked_risk(risk)?);
        Ok(())
    }
}

pub(crate) fn checked_risk(risk: f64) -> Result<f64, String> {
    match risk {
        0.0..1.0 => Ok(risk),
        _ => Err(format!("the risk must be at least 0 and below 1, not {risk}")),
    }
}

/// Makes one arc of all that lead to the same place.
fn merge(arcs: &mut Vec<WeightedArc>, kind: ArcKind) -> Result<(), String> {
    arcs.sort_by_key(|arc| arc.place);
    let mut too_many = false;
    arcs.dedup_by(|next, kept| {
        if next.place == kept.place && kind == ArcKind::Inhibitor {
            kept.count = kept.count.min(next.count);
        } else if next.place == kept.place {
            kept.count = kept.count.saturating_add(next.count);
            kept.weight *= next.weight;
            too_many |= f64::from(kept.count) > MAX_COUNT;
        }
        next.place == kept.place
    });
    match too_many {
        true => Err(format!("its arcs to one place count more than {MAX_COUNT} tokens together")),
        false => Ok(()),
    }
}

fn add_name(names: &mut Names, kind: &str, name: &str) -> Result<u32, Problem> {
    if name.trim().is_empty() {
        return Err(Problem::new(format!("a {kind} needs a name")));
    }
    if names.len() == MAX_NODES {
        return Err(Problem::new(format!("a net may have at most {MAX_NODES} {kind}s")));
    }
    names.add(name).ok_or_else(|| Problem::new(format!("there is already a {kind} named `{name}`")))
}

/// Collects a net in the order parameters, places, transitions, measures.
#[derive(Debug, Default)]
pub(crate) struct Draft {
    pub model: Model,
    /// The delay of transitions that state none.
    pub default_timing: Option<Timing>,
    /// Whether a transition has got it.
    pub has_used_default: bool,
    /// Whether the format has a use for formulas that replace its rates.
    pub has_used_rates: bool,
    /// Whether exponential rates are read as mass-action constants.
    pub is_mass_action: bool,
    /// The transitions whose rates were read so, each with whether its constant reads the marking.
    pub mass_action_rates: Vec<(u32, bool)>,
    measure_names: Names,
    stops: Vec<MarkingExpr>,
    arcs: usize,
}

impl Draft {
    pub fn param(&mut self, name: &str, value: f64) -> Result<(), Problem> {
        add_name(&mut self.model.param_names, "parameter", name)?;
        self.model.params.push(value);
        Ok(())
    }

    pub fn place(&mut self, name: &str, tokens: f64) -> Result<u32, Problem> {
        let tokens = whole("the number of initial tokens", tokens, 0.0, MAX_INITIAL_TOKENS)
            .map_err(|cause| Problem::new(cause).within("place", name))?;
        let place = add_name(&mut self.model.place_names, "place", name)?;
        self.model.tokens.push(tokens as u64);
        Ok(place)
    }

    /// Adds a transition, and leaves `parts` empty for the next one.
    pub fn transition(&mut self, name: &str, parts: &mut TransitionDraft) -> Result<(), Problem> {
        add_name(&mut self.model.transition_names, "transition", name)?;
        self.add_parts(parts).map_err(|cause| Problem::new(cause).within("transition", name))?;
        parts.clear();
        Ok(())
    }

    /// The transition's own delay or the default, with mass action written out.
    fn timing(
        &mut self,
        parts: &mut TransitionDraft,
        varying: &[VaryingCount],
    ) -> Result<Timing, String> {
        self.has_used_default |= parts.timing.is_none();
        let timing = parts.timing.take().or_else(|| self.default_timing.clone());
        let timing = timing.unwrap_or(Timing::Fixed(Delay::Constant(0.0)));
        let is_stated = matches!(timing, Timing::Varying { form: Form::MASS_ACTION, .. });
        let applies = is_stated || (self.is_mass_action && !parts.has_total_rate);
        let Some(constant) = applies.then(|| mass_action::constant_of(&timing)).flatten() else {
            return Ok(timing);
        };
        if self.model.firing == Firing::Hold {
            return Err("`mass_action` needs `firing race`; this net is `hold`".into());
        }
        if is_stated && parts.servers.is_some_and(|servers| servers > 1) {
            return Err("`mass_action` gives the total rate, so it takes no `servers`".into());
        }
        if !is_stated {
            let number = self.model.transitions.len() as u32;
            self.mass_action_rates.push((number, constant.constant().is_none()));
        }
        parts.servers = Some(1);
        let rate = match constant {
            Expr::Number(0.0) => constant,
            _ => mass_action::rate(constant, parts.reactants(varying)),
        };
        Timing::new(Form::RATE, vec![rate])
    }

    fn add_parts(&mut self, parts: &mut TransitionDraft) -> Result<(), String> {
        parts.apply_resets()?;
        self.arcs += parts.arcs.iter().map(Vec::len).sum::<usize>();
        if self.arcs > MAX_ARCS {
            return Err(format!("a net may have at most {MAX_ARCS} arcs"));
        }
        let [inputs, inhibitors, outputs, branches] = &mut parts.arcs;
        let weight = parts.weight.take().unwrap_or(Expr::Number(1.0));
        let factors = inputs.iter().map(|arc| arc.weight).chain(weight.constant());
        if factors.clone().all(|factor| factor > 0.0) && !factors.product::<f64>().is_normal() {
            return Err("the product of its weights is too large or too small to compute".into());
        }
        merge(inputs, ArcKind::Input)?;
        merge(inhibitors, ArcKind::Inhibitor)?;
        merge(outputs, ArcKind::Output)?;
        let shares: f64 = branches.iter().map(|arc| arc.weight).sum();
        if !branches.is_empty() && !shares.is_normal() {
            return Err(format!("the weights of its branches add up to {shares}"));
        }
        branches.retain(|arc| arc.weight > 0.0);

        let varying = parts.merge_varying();
        let timing = self.timing(parts, &varying)?;
        let [inputs, inhibitors, outputs, branches] = &parts.arcs;
        let (race, takes_tokens) =
            (self.model.firing == Firing::Race, inputs.iter().any(|arc| arc.count > 0));
        let servers = parts.servers.unwrap_or(if race || !takes_tokens { 1 } else { UNLIMITED });
        if servers == UNLIMITED && !takes_tokens && (!race || inputs.is_empty()) {
            return Err("with infinite servers and no input arc of a fixed count it would start without end".into());
        }
        let guard = Expr::join(Binary::And, std::mem::take(&mut parts.guard));
        if guard.as_ref().and_then(Expr::constant).is_some_and(f64::is_nan) {
            return Err("its guard is not a number".into());
        }
        if guard.iter().chain(varying.iter().map(|x| &x.count)).any(Expr::reads_time) {
            return Err("a guard or an arc's count cannot read `time`; write a `schedule`, such as `schedule(0: 0, 8: 1, 17: 0, period = 24)`".into());
        }
        let guard = if timing.is_off() { Some(Expr::Number(0.0)) } else { guard };
        parts.check_race_terms(self.model.firing, &timing, servers)?;

        let model = &mut self.model;
        let recent = model.timings.len().saturating_sub(4)..model.timings.len();
        let shared = recent.rev().find(|&known| model.timings[known] == timing);
        let timing = shared.unwrap_or_else(|| {
            model.timings.push(timing);
            model.timings.len() - 1
        });
        model.transitions.push(Transition {
            timing: timing as u32,
            servers,
            priority: parts.priority,
            weight,
            guard: guard.filter(|guard| guard.constant().is_none_or(|x| x == 0.0)).map(Box::new),
            risk: parts.risk,
            race: (parts.race != RaceTerms::default()).then(|| Box::new(parts.race)),
        });
        let plain = |arc: &WeightedArc| Arc { place: arc.place, count: arc.count };
        model.inputs.push(inputs.iter().copied());
        model.inhibitors.push(inhibitors.iter().map(plain));
        model.outputs.push(outputs.iter().map(plain));
        model.branches.push(branches.iter().copied());
        model.varying.push(varying);
        Ok(())
    }

    pub fn measure(&mut self, name: &str, formula: Expr<Statistic>) -> Result<(), Problem> {
        add_name(&mut self.measure_names, "measure", name)?;
        self.model.measures.push(Measure { name: name.into(), formula });
        Ok(())
    }

    pub fn arcs(&self) -> usize {
        self.arcs
    }

    pub fn has_measure(&self, name: &str) -> bool {
        self.measure_names.find(name).is_some()
    }

    /// Adds a condition that ends the run.
    pub fn stop_when(&mut self, condition: MarkingExpr) -> Result<(), Problem> {
        if self.model.firing == Firing::Hold {
            return Err(Problem::new("`stop` belongs to `race` nets; this one is `hold`"));
        }
        self.stops.push(condition.without_time("`stop`").map_err(Problem::new)?);
        Ok(())
    }

    pub fn notice(&mut self, notice: impl Into<String>) {
        self.model.notices.push(notice.into());
    }

    pub fn finish(self) -> Result<Model, Problem> {
        let model = Model { stop: Expr::join(Binary::Or, self.stops), ..self.model };
        if model.tokens.is_empty() && model.transitions.is_empty() {
            return Err(Problem::new("the net has no places and no transitions"));
        }
        // A parameter in use has been refused already, with the name of the node that uses it.
        let bad = model.param_names.iter().zip(&model.params).find(|(_, value)| !value.is_finite());
        match bad {
            Some((name, value)) => Err(Problem::new(format!("parameter `{name}` is {value}"))),
            None => Ok(model),
        }
    }
}
