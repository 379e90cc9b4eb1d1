//! The command line.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use parapetri::{Conflict, Dialect, Engine, Firing, Net, Reader, Simulation, Solver, Stopper};

use super::values::{
    List, count, list, microseconds, number, pair, seconds, setting, steps, variation,
};

const EXAMPLES: &str = "\
Examples:
  parapetri run nets/central-server.ppn
  parapetri run nets/central-server.ppn --set jobs=20 --steady cpu_wait --precision 0.002
  parapetri run nets/pipe.ppn --until 100 --json
  parapetri run nets/multiprocessor.ppn --until 50 --replications 10000
  parapetri run nets/bridge.ppn --until 100 --replications 1e5 --grid 20 --distribution cost
  parapetri run nets/bridge.ppn --until 100 --precision 0.01 --sweep inspection_gap=2..12:2 --csv -
  parapetri run nets/multiprocessor.ppn --engine tfp --until 5 --log messages

A LIST is numbers and ranges: 1,2,5 or 1..10 or 0..1:0.25 (a step) or 1..1000:x10 (a factor).

Exit status: 0 done; 1 a fault in the net or the run; 2 a wrong call;
3 the precision or the end was not reached; 130 interrupted.";

const SPEEDUP_EXAMPLES: &str = "\
Without --until, --steady or --precision, the run goes to a time that takes about a second.
--threads is the most to measure on. --engine auto is blocks if the net cuts well, else tfp.

Examples:
  parapetri speedup nets/ring.ppn --set queues=100000 --svg ring.svg
  parapetri speedup nets/pipe.ppn --engine tfp --grain 1 --no-shortcuts --message-work 20";

/// A simulator for timed and stochastic Petri nets.
#[derive(Debug, Parser)]
#[command(name = "parapetri", version, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Simulate a net, and estimate its measures with confidence intervals
    #[command(after_help = EXAMPLES, allow_negative_numbers = true, args_override_self = true)]
    Run(Box<RunArgs>),
    /// Time one run on 1, 2, ... threads, and predict its speedup on larger machines
    #[command(after_help = SPEEDUP_EXAMPLES, allow_negative_numbers = true, args_override_self = true)]
    Speedup(Box<SpeedupArgs>),
    /// Validate a net, and report its structure, invariants and likely mistakes
    #[command(
        after_help = "Example:\n  parapetri check nets/multiprocessor.ppn --set buses=2",
        args_override_self = true
    )]
    Check(CheckArgs),
    /// Solve a small net of exponential and immediate transitions exactly
    #[command(
        after_help = "Examples:\n  parapetri solve nets/kanban.ppn --set cards=3\n  parapetri solve nets/central-server.ppn --until 10 --measure \"jobs=count(Cpu)\"",
        allow_negative_numbers = true,
        args_override_self = true
    )]
    Solve(SolveArgs),
    /// Reduce a free-choice net, or concurrent processes, to one cycle of pseudo-code
    #[command(after_help = "Example:\n  parapetri reduce nets/fft.proc", args_override_self = true)]
    Reduce(ReduceArgs),
    /// Write a net as .ppn, JSON, PNML or a GreatSPN project
    #[command(
        after_help = "Example:\n  parapetri convert nets/kanban.ppn kanban.PNPRO --set cards=3",
        args_override_self = true
    )]
    Convert(ConvertArgs),
}

#[derive(Debug, Args)]
pub struct CheckArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// The threads to partition the net for [default: the machine's cores, and 2 at least]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZero<usize>>,

    /// Print the structure as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct SolveArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// One more measure, such as "queue=mean(#Queue)"; repeatable
    #[arg(long, value_name = "NAME=FORMULA", value_parser = pair)]
    pub measure: Vec<(String, String)>,

    /// The means over all runs up to time T, in place of the long run
    #[arg(long, value_name = "T", value_parser = number)]
    pub until: Option<f64>,

    /// Give up beyond this many tangible states
    #[arg(long, value_name = "N", value_parser = count, default_value_t = Solver::MAX_STATES)]
    pub max_states: u64,

    /// Print the solution as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct ReduceArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// Print the reduction as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct ConvertArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// The file to write; its extension (.ppn, .json, .pnml, .PNPRO) names the format
    #[arg(value_name = "OUT")]
    pub out: PathBuf,

    /// Print what was written as JSON
    #[arg(long)]
    pub json: bool,
}

/// How to read a net.
#[derive(Debug, Args)]
pub struct NetArgs {
    /// A net: .ppn, JSON, GreatSPN (.PNPRO, .net), PNML, ANDL, Macchiato, or processes (.proc)
    #[arg(value_name = "NET")]
    pub path: PathBuf,

    /// Give a parameter of the net another value; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, f64)>,

    /// The name of the net to take from the file
    #[arg(long = "net", value_name = "NAME")]
    name: Option<String>,

    /// The firing rule, in place of the file's: hold or race
    #[arg(long, value_name = "RULE")]
    firing: Option<Firing>,

    /// A delay for the transitions that state none, such as "constant(1)"
    #[arg(long, value_name = "DISTRIBUTION")]
    delay: Option<String>,

    /// The tool that wrote a PNML file, where the file does not show it
    #[arg(long, value_name = "TOOL")]
    dialect: Option<DialectName>,
}

#[derive(Debug, Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub job: JobArgs,

    /// Also read the measures at the ends of N equal steps up to --until
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000), requires = "until", help_heading = "Curves, distributions and sweeps")]
    grid: Option<u32>,

    /// Also read the measures at these times
    #[arg(long, value_name = "LIST", value_parser = list, requires = "until", help_heading = "Curves, distributions and sweeps")]
    at: Option<List>,

    /// Quantiles and a histogram of this measure over the replications; a name or a formula; repeatable
    #[arg(long, value_name = "MEASURE", help_heading = "Curves, distributions and sweeps")]
    distribution: Vec<String>,

    /// The levels of the quantiles [default: 0.01,0.05,0.25,0.5,0.75,0.95,0.99]
    #[arg(long, value_name = "LIST", value_parser = list, requires = "distribution", help_heading = "Curves, distributions and sweeps")]
    quantiles: Option<List>,

    /// Run for each of these values of a parameter; repeatable, for all combinations
    #[arg(long, value_name = "NAME=LIST", value_parser = variation, help_heading = "Curves, distributions and sweeps")]
    pub sweep: Vec<(String, List)>,

    /// Keep the finished points of a sweep here, and resume from it [default: FILE.journal with --csv FILE, until the sweep is done]
    #[arg(
        long,
        value_name = "FILE",
        requires = "sweep",
        help_heading = "Curves, distributions and sweeps"
    )]
    pub journal: Option<PathBuf>,

    /// This process is one rank of an MPI job, and rank 0 prints (needs the cargo feature `mpi`)
    #[arg(long, help_heading = "How to run")]
    pub mpi: bool,

    /// End the job if a rank gives no sign of life for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60", requires = "mpi", help_heading = "How to run")]
    pub mpi_timeout: Duration,

    /// Also write the measures as CSV; `-` prints them in place of the table
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub csv: Option<PathBuf>,

    /// Also write every firing of one replication as CSV; `-` prints them in place of the table
    #[arg(long, value_name = "FILE", conflicts_with = "sweep", help_heading = "Output")]
    pub trace: Option<PathBuf>,

    /// The replication to trace, counted from 1
    #[arg(long, value_name = "K", value_parser = count, default_value_t = 1, requires = "trace", help_heading = "Output")]
    pub trace_replication: u64,

    /// Leave the tables of places and transitions out
    #[arg(long, help_heading = "Output")]
    pub summary: bool,

    /// Write a log to standard error
    #[arg(long, value_name = "WHAT", help_heading = "Output")]
    pub log: Option<Log>,
}

#[derive(Debug, Args)]
pub struct SpeedupArgs {
    #[command(flatten)]
    pub job: JobArgs,

    /// How often each run is timed; the median counts
    #[arg(long, value_name = "N", default_value_t = 3, help_heading = "Speedup")]
    pub repeats: usize,

    /// The most processors to predict for; 0 for no prediction
    #[arg(long, value_name = "N", default_value_t = 1024, help_heading = "Speedup")]
    pub predict: usize,

    /// Also write the points as CSV; `-` prints them in place of the table
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub csv: Option<PathBuf>,

    /// Also write a plot as SVG; `-` prints it in place of the table
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub svg: Option<PathBuf>,
}

/// What to simulate, and how.
#[derive(Debug, Args)]
pub struct JobArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// A transient run up to and including time T
    #[arg(long, value_name = "T", value_parser = number, help_heading = "What to estimate")]
    until: Option<f64>,

    /// Independent runs up to --until
    #[arg(long, value_name = "N", value_parser = count, help_heading = "What to estimate")]
    replications: Option<u64>,

    /// Run until this measure's steady-state interval is tight enough; a name or a formula;
    /// repeatable [default: all measures]
    #[arg(long, value_name = "MEASURE", help_heading = "What to estimate")]
    steady: Vec<String>,

    /// One more measure, such as "queue=mean(#Queue)"; repeatable
    #[arg(long, value_name = "NAME=FORMULA", value_parser = pair, help_heading = "What to estimate")]
    measure: Vec<(String, String)>,

    /// Half-width of the intervals, relative to the estimate; with --until, replicate until it is
    /// reached [default: 0.01 in the steady state]
    #[arg(long, value_name = "G", help_heading = "What to estimate")]
    precision: Option<f64>,

    /// Level of the intervals
    #[arg(long, value_name = "C", default_value_t = 0.95, help_heading = "What to estimate")]
    confidence: f64,

    /// The rule that ends a steady-state run
    #[arg(long, value_name = "NAME", default_value = "strict", help_heading = "What to estimate")]
    stopper: StopperName,

    /// Stop after this much wall time and report what there is [default: 120 when running to a precision]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "What to estimate")]
    pub budget: Option<Duration>,

    /// One net and one seed give one answer
    #[arg(long, value_name = "S", default_value_t = 1, help_heading = "How to run")]
    seed: u64,

    /// The engine; all give the same results
    #[arg(long, default_value = "auto", help_heading = "How to run")]
    engine: EngineName,

    /// Run replications, or the lockstep engine, on a graphics device (needs the cargo feature `gpu`)
    #[arg(long, help_heading = "How to run")]
    gpu: bool,

    /// The most threads to use [default: the machine's cores]
    #[arg(long, value_name = "N", help_heading = "How to run")]
    threads: Option<usize>,

    /// How conflicts for tokens are settled
    #[arg(long, value_name = "POLICY", default_value = "weighted", help_heading = "How to run")]
    conflict: ConflictName,

    /// tfp: assume that no delay is below this quantile; if one is, the run is redone with less
    #[arg(long, value_name = "R", default_value_t = 0.0, help_heading = "How to run")]
    risk: f64,

    /// tfp: nodes in one task of the pool; blocks: in one block [default: a task a thread, of 1000 nodes at least]
    #[arg(long, value_name = "NODES", help_heading = "How to run")]
    grain: Option<usize>,

    /// tfp: use the whole handshake at places without a choice too
    #[arg(long, help_heading = "How to run")]
    no_shortcuts: bool,

    /// tfp, blocks: add this much work to each message, to study a slower machine
    #[arg(long, value_name = "MICROSECONDS", value_parser = microseconds, help_heading = "How to run")]
    message_work: Option<Duration>,

    /// Print the results as JSON
    #[arg(long, help_heading = "Output")]
    pub json: bool,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DialectName {
    Prom,
    Pm4py,
    Pipe4,
    Pipe5,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum EngineName {
    Auto,
    Seq,
    Tfp,
    Blocks,
    Lockstep,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum StopperName {
    Strict,
    LawCarson,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ConflictName {
    Weighted,
    Trials,
    Maximal,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Log {
    Phases,
    Messages,
}

impl NetArgs {
    pub fn reader(&self) -> Reader {
        let reader =
            self.set.iter().fold(Reader::new(), |reader, (name, value)| reader.set(name, *value));
        let reader = self.name.iter().fold(reader, Reader::net);
        let reader = self.firing.into_iter().fold(reader, Reader::firing);
        let dialect = self.dialect.map(|name| match name {
            DialectName::Prom => Dialect::Prom,
            DialectName::Pm4py => Dialect::Pm4py,
            DialectName::Pipe4 => Dialect::Pipe4,
            DialectName::Pipe5 => Dialect::Pipe5,
        });
        self.delay.iter().fold(dialect.into_iter().fold(reader, Reader::dialect), Reader::delay)
    }
}

impl RunArgs {
    pub fn simulation(&self, net: &Net) -> Simulation {
        let mut job = self.job.simulation(net);
        if matches!((self.job.engine, self.log), (EngineName::Auto, Some(Log::Messages)))
            && !self.job.gpu
        {
            job = job.engine(Engine::Tfp);
        }
        let equal = self
            .job
            .until
            .zip(self.grid)
            .into_iter()
            .flat_map(|(until, count)| steps(until, count));
        job = job.grid(equal.chain(self.at.iter().flat_map(|times| times.0.clone())));
        job = self.quantiles.iter().fold(job, |job, levels| job.quantiles(levels.0.clone()));
        self.distribution.iter().fold(job, Simulation::distribution)
    }

    /// Why the trace cannot be made, if that is clear before the run.
    pub fn trace_refusal(&self) -> Option<String> {
        let JobArgs { until, replications, precision, gpu, engine, conflict, .. } = self.job;
        let most =
            replications.unwrap_or(if until.and(precision).is_some() { u64::MAX } else { 1 });
        match self.trace_replication {
            _ if self.trace.is_none() => None,
            _ if matches!(conflict, ConflictName::Trials) => {
                Some("the `trials` policy leaves no --trace".into())
            }
            _ if gpu && most > 1 && !matches!(engine, EngineName::Lockstep) => {
                Some("replications on the device leave no --trace".into())
            }
            wanted if (1..=most).contains(&wanted) => None,
            wanted => Some(format!(
                "there is no replication {wanted}; they are counted from 1 to --replications"
            )),
        }
    }
}

impl JobArgs {
    pub fn simulation(&self, net: &Net) -> Simulation {
        let mut job = Simulation::new(net)
            .confidence(self.confidence)
            .seed(self.seed)
            .gpu(self.gpu)
            .risk(self.risk)
            .shortcuts(!self.no_shortcuts)
            .message_work(self.message_work.unwrap_or_default())
            .engine(match self.engine {
                EngineName::Auto => Engine::Auto,
                EngineName::Seq => Engine::Seq,
                EngineName::Tfp => Engine::Tfp,
                EngineName::Blocks => Engine::Blocks,
                EngineName::Lockstep => Engine::Lockstep,
            })
            .stopper(match self.stopper {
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
        job = self.grain.into_iter().fold(job, Simulation::grain);
        job = self.steady.iter().fold(job, Simulation::steady);
        self.measure.iter().fold(job, |job, (name, formula)| job.measure(name, formula))
    }
}
