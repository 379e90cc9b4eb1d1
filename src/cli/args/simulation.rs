//! The options that `run` and `speedup` share.

use std::time::Duration;

use clap::{Args, ValueEnum};
use parapetri::{Compilation, Conflict, Engine, Net, Simulation, Stopper};

use super::NetArgs;
use crate::cli::values::{count, microseconds, number, pair, seconds, share};

/// What to simulate, and how.
#[derive(Debug, Args)]
pub struct SimulationArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// Simulate up to and including time T, instead of the steady state; with `inf`, until every
    /// `first` measure has a value or the net is dead
    #[arg(long, value_name = "T", value_parser = number, help_heading = "What to estimate")]
    pub(super) until: Option<f64>,

    /// The number of independent runs up to --until; with --precision, an upper limit
    #[arg(long, value_name = "N", value_parser = count, help_heading = "What to estimate")]
    pub(super) replications: Option<u64>,

    /// Run until this measure's steady-state interval is narrow enough; a name or a formula; can
    /// be repeated [default: all measures]
    #[arg(long, value_name = "MEASURE", help_heading = "What to estimate")]
    steady: Vec<String>,

    /// Add a measure, such as "queue=mean(#Queue)"; can be repeated
    #[arg(long, value_name = "NAME=FORMULA", value_parser = pair, help_heading = "What to estimate")]
    measure: Vec<(String, String)>,

    /// The half-width of each interval, relative to its estimate; with --until, add replications
    /// until it is reached [default: 0.01 in the steady state]
    #[arg(long, value_name = "G", value_parser = share, help_heading = "What to estimate")]
    pub(super) precision: Option<f64>,

    /// The confidence level of the intervals
    #[arg(long, value_name = "C", value_parser = share, default_value_t = 0.95, help_heading = "What to estimate")]
    confidence: f64,

    /// The stopping rule of a steady-state run
    #[arg(long, value_name = "NAME", default_value = "chains", help_heading = "What to estimate")]
    stopper: StopperName,

    /// Stop after this much wall-clock time and print the results so far [default: 120 with a
    /// precision or --until inf]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "What to estimate")]
    pub budget: Option<Duration>,

    /// The seed of the random numbers; the same net and seed give the same results
    #[arg(long, value_name = "S", default_value_t = 1, help_heading = "How to run")]
    seed: u64,

    /// The simulation algorithm; all give the same results
    #[arg(long, default_value = "auto", help_heading = "How to run")]
    pub(super) engine: EngineName,

    /// When to compile the net to machine code; the results are the same
    #[arg(long, value_name = "WHEN", default_value = "auto", help_heading = "How to run")]
    compile: CompilationName,

    /// Run replications, or the lockstep engine, on a GPU (needs the cargo feature `gpu`)
    #[arg(long, help_heading = "How to run")]
    pub(super) gpu: bool,

    /// The largest number of threads to use [default: the number of cores]
    #[arg(long, value_name = "N", help_heading = "How to run")]
    threads: Option<usize>,

    /// How a `hold` net resolves conflicts for tokens; each policy is a different model
    #[arg(long, value_name = "POLICY", default_value = "weighted", help_heading = "How to run")]
    pub(super) conflict: ConflictName,

    /// tfp, blocks: for more lookahead, assume that no delay is below its R-quantile; if one is, the
    /// run goes back to a saved state and lowers the risk
    #[arg(long, value_name = "R", default_value_t = 0.0, help_heading = "How to run")]
    risk: f64,

    /// The number of nodes in one task (tfp) or block (blocks) [default: one task or block for each
    /// thread, with at least 1000 nodes]
    #[arg(long, value_name = "NODES", help_heading = "How to run")]
    grain: Option<usize>,

    /// blocks: let each block recompute this many steps of its neighbours, even where that does not
    /// pay [default: only without lookahead, and to a depth that suits the net]
    #[arg(long, value_name = "DEPTH", help_heading = "How to run")]
    halo: Option<u32>,

    /// tfp: use the whole handshake even at places where there can be no conflict
    #[arg(long, help_heading = "How to run")]
    no_shortcuts: bool,

    /// tfp, blocks: add this much work to each message, to imitate a machine with expensive messages
    #[arg(long, value_name = "MICROSECONDS", value_parser = microseconds, help_heading = "How to run")]
    message_work: Option<Duration>,

    /// Print the results as JSON
    #[arg(long, help_heading = "Output")]
    pub json: bool,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum CompilationName {
    /// Compile each part of the net when it has run often, if the platform allows it
    Auto,
    /// Compile each part before it first runs; an error if the platform cannot
    Always,
    /// Interpret the net
    Never,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(super) enum EngineName {
    /// Choose the fastest engine for this net and run
    Auto,
    /// Sequential; replications and chains still share the threads
    Seq,
    /// The Transition Firing Protocol: places and transitions exchange messages
    Tfp,
    /// Split a large net into blocks that run in parallel
    Blocks,
    /// Go over all nodes at each time step; for clocked nets
    Lockstep,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum StopperName {
    /// Several independent runs, with tests for skewness, heavy tails and disagreement
    Chains,
    /// One long run, with its warm-up removed
    Strict,
    /// One long run, as Law and Carson published it
    LawCarson,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(super) enum ConflictName {
    /// By priority, then at random in proportion to the weights
    Weighted,
    /// Each place chooses separately, until the places agree (engine tfp)
    Trials,
    /// Choose among all maximal sets of starts (engine seq)
    Maximal,
}

impl SimulationArgs {
    /// The flags that were given but have no effect on this job and engine.
    pub fn idle_flags(&self, engine: Engine) -> impl Iterator<Item = String> {
        let (is_tfp, has_messages) =
            (engine == Engine::Tfp, matches!(engine, Engine::Tfp | Engine::Blocks));
        let (tfp, either) = ("--engine tfp", "--engine tfp and blocks");
        // `auto` may have used these to pick another engine.
        let may_cut = has_messages || matches!(self.engine, EngineName::Auto);
        let is_one_run =
            self.until.is_some() && self.replications.unwrap_or(1) == 1 && self.precision.is_none();
        let flags = [
            (
                "--stopper",
                !matches!(self.stopper, StopperName::Chains) && self.until.is_some(),
                "steady-state runs",
            ),
            (
                "--confidence",
                self.confidence != 0.95 && is_one_run,
                "intervals, which take --replications or --precision",
            ),
            ("--no-shortcuts", self.no_shortcuts && !is_tfp, tfp),
            ("--message-work", self.message_work.is_some() && !has_messages, either),
            ("--halo", self.halo.is_some() && engine != Engine::Blocks, "--engine blocks"),
            ("--risk", self.risk > 0.0 && !has_messages, either),
            (
                "--grain",
                self.grain.is_some() && !may_cut && engine == Engine::Seq,
                "the parallel engines",
            ),
        ];
        flags
            .into_iter()
            .filter(|flag| flag.1)
            .map(|(flag, _, scope)| format!("{flag} has no effect here; it is for {scope}"))
    }

    pub fn simulation(&self, net: &Net) -> Simulation {
        let mut job = Simulation::new(net)
            .confidence(self.confidence)
            .seed(self.seed)
            .gpu(self.gpu)
            .risk(self.risk)
            .shortcuts(!self.no_shortcuts)
            .compilation(match self.compile {
                CompilationName::Auto => Compilation::Auto,
                CompilationName::Always => Compilation::Always,
                CompilationName::Never => Compilation::Never,
            })
            .message_work(self.message_work.unwrap_or_default())
            .engine(match self.engine {
                EngineName::Auto => Engine::Auto,
                EngineName::Seq => Engine::Seq,
                EngineName::Tfp => Engine::Tfp,
                EngineName::Blocks => Engine::Blocks,
                EngineName::Lockstep => Engine::Lockstep,
            })
            .stopper(match self.stopper {
                StopperName::Chains => Stopper::Chains,
                StopperName::Strict => Stopper::Strict,
                StopperName::LawCarson => Stopper::LawCarson,
            })
            .conflict(match self.conflict {
                ConflictName::Weighted => Conflict::Weighted,
                ConflictName::Trials => Conflict::Trials,
                ConflictName::Maximal => Conflict::Maximal,
            });
        job = self.until.into_iter().fold(job, Simulation::until);
        job = self.replications.into_iter().fold(job, Simulation::replications);
        job = self.precision.into_iter().fold(job, Simulation::precision);
        job = self.budget.into_iter().fold(job, Simulation::budget);
        job = self.threads.into_iter().fold(job, Simulation::threads);
        job = self.halo.into_iter().fold(job, Simulation::halo);
        job = self.grain.into_iter().fold(job, Simulation::grain);
        job = self.steady.iter().fold(job, Simulation::steady);
        self.measure.iter().fold(job, |job, (name, formula)| job.measure(name, formula))
    }
}
