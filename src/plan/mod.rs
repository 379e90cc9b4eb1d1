//! A net laid out for running: its clock, samplers, random streams and probes.

pub(crate) mod blocks;
pub(crate) mod clock;
pub(crate) mod conflict_sets;
pub(crate) mod halos;
pub(crate) mod intensity;
pub(crate) mod lookahead;
pub(crate) mod node_order;
pub(crate) mod partition;
pub(crate) mod probe;
pub(crate) mod routes;
pub(crate) mod sampler;
mod schedules;
pub(crate) mod stream;
mod uniform;
mod variates;
pub(crate) mod weighted_choice;
pub(crate) mod ziggurat;

use std::sync::{Arc, OnceLock};

use crate::analysis::graph::Graph;
use crate::analysis::influence::Nodes;
use crate::analysis::loops;
use crate::analysis::simplify::simplified;
use crate::net::expr::MarkingExpr;
use crate::net::measure::Measure;
use crate::net::model::Model;
use crate::net::rows::Rows;
use crate::net::{Delay, Firing};
use clock::{Clock, TimeRange};
use intensity::{Intensity, follows_clock};
use probe::{Probes, Watcher};
use routes::Routes;
use sampler::Sampler;
use schedules::{Lowered, ScheduleNodes};
use stream::Salt;
use weighted_choice::WeightedOutcome;

/// How a conflict for tokens is settled. Each policy is a model of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflict {
    /// Starts are picked one by one: the highest priority first, then in proportion to weight.
    #[default]
    Weighted,
    /// Each place draws by itself, again and again until the places agree. Protocol engine only.
    Trials,
    /// One maximal set of starts is drawn from the list of all. Sequential engine only.
    Maximal,
}

/// When the kernel compiles a net to machine code. It changes no figure.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compilation {
    /// Each part of the net, once it has run often enough to pay for that. Where the platform has
    /// no code generator or allows no executable memory, the net is interpreted.
    #[default]
    Auto,
    /// Each part before it first runs. It is an error if the platform cannot.
    Always,
    /// The net is interpreted.
    Never,
}

/// What every engine needs to know about a net, worked out once.
#[derive(Debug)]
pub(crate) struct Plan {
    /// The net as it was written, and after its nodes those of `schedules`.
    pub model: Arc<Model>,
    pub graph: Graph,
    pub conflict: Conflict,
    pub compilation: Compilation,
    pub clock: Clock,
    /// The shortest typical delay, in the net's unit.
    pub shortest: f64,
    /// One for each of the model's timings; `None` where it reads the marking.
    samplers: Vec<Option<Sampler>>,
    /// Likewise for the rates that follow the clock; empty if there is none.
    intensities: Arc<[Option<Intensity>]>,
    /// An error says why the net's schedules cannot be run.
    pub schedules: Result<Option<ScheduleNodes>, String>,
    /// For each timing, the longest typical delay in the initial marking, in the net's unit.
    typical: Vec<f64>,
    /// By transition.
    pub salts: Vec<Salt>,
    /// One for each branch arc, in the model's order.
    pub choices: Arc<[WeightedOutcome]>,
    /// By transition: whether it may be part of a loop of firings that takes no time.
    pub may_loop: Vec<bool>,
    /// Whether a firing can concern the whole net.
    pub ends_or_resamples: bool,
    /// Whether the kernel of the whole net logs each start. It then takes no short cuts.
    pub is_traced: bool,
    /// Whether a report wants the length of each sojourn.
    pub is_illustrated: bool,
    /// By place; see [`Self::is_patient`].
    patient: OnceLock<Vec<bool>>,
    /// By measure; see [`Self::is_measure_random`].
    random: OnceLock<Vec<bool>>,
    pub probes: Probes,
    /// By place.
    pub watchers: Rows<Watcher>,
    pub routes: Arc<Routes>,
}

impl Plan {
    pub fn new(
        model: Arc<Model>,
        measures: &[Measure],
        conflict: Conflict,
        time_range: TimeRange,
    ) -> Self {
        let initial = |&place: &u32| model.tokens[place as usize] as f64;
        let delays: Vec<Delay> =
            model.timings.iter().filter_map(|x| x.given(&initial).ok()).collect();
        let lengths = delays.iter().filter_map(Delay::typical).map(|(shortest, _)| shortest);
        let shortest = lengths.reduce(f64::min).unwrap_or(1.0);
        // A delay that reads the marking is only known at the start, so it gets room to shrink.
        let varying = model.timings.iter().any(|timing| timing.fixed().is_none());
        let resolved = if varying { shortest.min(1.0) / 100.0 } else { shortest };
        let firsts = model.transitions.iter().filter_map(|x| x.race().first);
        let exact =
            Vec::from_iter(firsts.chain(schedules::exact_times(&model)).map(Delay::Constant));
        let clock = Clock::fit(delays.iter().chain(&exact), resolved, time_range);
        let typical = model.timings.iter().map(|timing| {
            let lengths = timing.given(&initial).ok().and_then(|delay| delay.typical());
            lengths.map_or(0.0, |(_, longest)| longest)
        });
        let mut typical = Vec::from_iter(typical);

        let (model, probes, schedules) = match schedules::lowered(&model, measures, clock) {
            Ok(Some(Lowered { model, measures, nodes })) => {
                (Arc::new(model), Probes::of(&measures), Ok(Some(nodes)))
            }
            other => (model, Probes::of(measures), other.map(|_| None)),
        };
        typical.resize(model.timings.len(), 0.0);
        let graph = Graph::of(&model);
        let intensity = |timing| {
            follows_clock(timing, model.firing)
                .then(|| Intensity::new(timing, clock, time_range.horizon))
        };
        let has_intensity = model.timings.iter().any(|x| follows_clock(x, model.firing));
        let intensities = model.timings.iter().filter(|_| has_intensity).map(intensity);
        let samplers = model.timings.iter().map(|x| x.fixed().map(|x| Sampler::new(x, clock)));
        let weights = |t: u32| model.branches[t].iter().map(|arc| arc.weight);
        let choices = model.transition_numbers().flat_map(|t| weighted_choice::table(weights(t)));
        let watchers = probes.watches.iter().zip(0..).flat_map(|(watch, number)| {
            watch
                .places
                .iter()
                .zip(0..)
                .map(move |(&place, position)| (place, Watcher { watch: number, position }))
        });
        Self {
            conflict,
            clock,
            shortest,
            samplers: samplers.collect(),
            intensities: intensities.collect(),
            schedules,
            typical,
            salts: model.transition_names.iter().map(Salt::of).collect(),
            choices: choices.collect(),
            may_loop: loops::may_loop(&model, &graph),
            ends_or_resamples: model.ends_or_resamples(),
            watchers: Rows::group(model.tokens.len(), watchers),
            routes: Arc::new(Routes::new(&model, &graph, &probes.sets, clock)),
            is_traced: false,
            is_illustrated: false,
            compilation: Compilation::default(),
            patient: OnceLock::new(),
            random: OnceLock::new(),
            probes,
            graph,
            model,
        }
    }

    /// A plan with the same runs and fewer arcs, if there is one. Its accounts are read with this plan.
    pub fn simplified(&self) -> Option<Self> {
        let mut is_followed = vec![false; self.model.tokens.len()];
        self.routes.queues.iter().for_each(|&place| is_followed[place as usize] = true);
        let is_needed = |place: u32| self.is_observed(place) || is_followed[place as usize];
        let model = simplified(&self.model, &self.graph, is_needed)?;
        Some(Self {
            graph: Graph::of(&model),
            model: Arc::new(model),
            samplers: self.samplers.clone(),
            intensities: Arc::clone(&self.intensities),
            schedules: self.schedules.clone(),
            routes: Arc::clone(&self.routes),
            typical: self.typical.clone(),
            salts: self.salts.clone(),
            choices: Arc::clone(&self.choices),
            may_loop: self.may_loop.clone(),
            patient: OnceLock::new(),
            random: OnceLock::new(),
            probes: self.probes.clone(),
            watchers: self.watchers.clone(),
            ..*self
        })
    }

    /// A transition's sampler, unless its delay reads the marking.
    #[inline]
    pub fn sampler(&self, transition: u32) -> Option<&Sampler> {
        self.sampler_of_timing(self.model.transition(transition).timing)
    }

    #[inline]
    pub fn sampler_of_timing(&self, timing: u32) -> Option<&Sampler> {
        self.samplers[timing as usize].as_ref()
    }

    /// A transition's rate, if that follows the clock.
    #[inline]
    pub fn intensity(&self, transition: u32) -> Option<&Intensity> {
        self.intensities.get(self.model.transition(transition).timing as usize)?.as_ref()
    }

    /// What a transition has to read from the marking to draw a delay.
    pub fn delay_arguments(&self, transition: u32) -> &[MarkingExpr] {
        self.intensity(transition)
            .map_or(self.model.timing(transition).arguments(), |x| &x.arguments)
    }

    /// The place and the transition that stand for the net's schedules.
    pub fn schedule_nodes(&self) -> Option<&ScheduleNodes> {
        self.schedules.as_ref().ok()?.as_ref()
    }

    pub fn is_schedule(&self, transition: u32) -> bool {
        self.schedule_nodes().is_some_and(|nodes| nodes.transition == transition)
    }

    /// The places of the net as it was written.
    pub fn written_places(&self) -> usize {
        self.schedule_nodes().map_or(self.model.tokens.len(), |nodes| nodes.place as usize)
    }

    /// A transition that needs the time itself, which only the kernel's programs are told.
    pub fn reader_of_time(&self) -> Option<u32> {
        let model = &self.model;
        let is_any =
            !self.intensities.is_empty() || model.all_expressions().any(MarkingExpr::reads_time);
        let reads = |&t: &u32| {
            self.intensity(t).is_some() || model.expressions(t).any(MarkingExpr::reads_time)
        };
        model.transition_numbers().filter(|_| is_any).find(reads)
    }

    /// Why the engines that have a `hold` rule of their own cannot run the net.
    pub fn need_for_kernel(&self) -> Option<String> {
        let reader = self.reader_of_time().filter(|_| self.model.firing == Firing::Hold)?;
        let name = self.model.transition_names.get(reader);
        Some(format!(
            "under the `hold` rule, only `seq` and `blocks` can follow the clock as `{name}` does"
        ))
    }

    /// Whether anything but its input arcs depends on a place's tokens.
    pub fn is_observed(&self, place: u32) -> bool {
        let Graph { inhibited, readers, .. } = &self.graph;
        !(inhibited[place].is_empty()
            && readers[place].is_empty()
            && self.watchers[place].is_empty())
    }

    /// Whether a place has no choice to make: one transition at most cares about its tokens.
    pub fn is_private(&self, place: u32) -> bool {
        self.graph.consumers[place].len() <= 1 && !self.is_observed(place)
    }

    /// The number of accounts that arcs have of their own.
    pub fn arc_accounts(&self) -> usize {
        self.model.branches.items().len() + self.model.varying.items().len()
    }

    /// The longest typical delay of a transition in the initial marking, in the net's unit.
    pub fn typical_length(&self, transition: u32) -> f64 {
        self.typical[self.model.transition(transition).timing as usize]
    }

    /// The transitions at which chance comes in: by a delay, a branch, a conflict or a tie.
    fn random_transitions(&self) -> impl Iterator<Item = u32> {
        let (model, graph) = (&self.model, &self.graph);
        let is_race = model.firing == Firing::Race;
        let is_watched_in_ties = move |place: u32| is_race && !self.watchers[place].is_empty();
        model.transition_numbers().filter(|&t| !self.is_schedule(t)).filter(move |&t| {
            let mut taken = model.inputs[t].iter().map(|arc| arc.place);
            model.timing(t).fixed().is_none_or(Delay::is_random)
                || model.branches[t].len() > 1
                || (is_race && model.depends_on(t).count() > model.inputs[t].len())
                || taken.any(|place| graph.consumers[place].len() > 1 || is_watched_in_ties(place))
                || model.deposits(t).any(|arc| is_watched_in_ties(arc.place))
        })
    }

    /// Whether two runs can differ at all.
    pub fn is_random(&self) -> bool {
        self.random_transitions().next().is_some()
    }

    /// Whether they can differ in a measure.
    pub fn is_measure_random(&self, measure: usize) -> bool {
        self.random.get_or_init(|| {
            let random = Nodes::downstream(&self.model, &self.graph, self.random_transitions());
            (0..self.probes.formulas.len()).map(|x| self.probes.reads_any(x, &random)).collect()
        })[measure]
    }
}
