//! The command line.

mod net;
mod run;
mod simulation;
mod sweep;

use std::num::NonZero;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use parapetri::Solver;

use super::values::{count, number, pair, setting};
pub use net::NetArgs;
pub use run::{Log, RunArgs};
pub use simulation::SimulationArgs;

const FIRST_STEPS: &str = "\
Examples:
  parapetri example central-server > central-server.ppn
  parapetri check central-server.ppn
  parapetri run central-server.ppn --report report.html

`parapetri COMMAND --help` has the options of a command, and more examples.";

const RUN_EXAMPLES: &str = "\
Examples, with nets from `parapetri example`:
  parapetri run central-server.ppn
  parapetri run central-server.ppn --set jobs=20 --steady cpu_wait --precision 0.002
  parapetri run pipe.ppn --until 100 --json
  parapetri run multiprocessor.ppn --until 50 --replications 1000 --report report.html
  parapetri run bridge.ppn --until 100 --replications 1e4 --grid 20 --distribution cost
  parapetri run bridge.ppn --until 100 --precision 0.01 --sweep inspection_gap=2..12:2 --csv -
  parapetri run multiprocessor.ppn --engine tfp --until 5 --log messages

A LIST is numbers and ranges: 1,2,5 or 1..10 or 0..1:0.25 (a step) or 1..1000:x10 (a factor).

Exit status: 0 success; 1 an error in the net or the run; 2 an error in the command line;
3 the precision or the end time was not reached, or the results cannot be trusted; 130 interrupted.";

const SPEEDUP_EXAMPLES: &str = "\
Without --until, --steady or --precision, a run of about a second is chosen. For a small net this
is a steady-state run, whose chains share the threads; with --engine tfp, its logical processes do.
--threads is the largest number of threads to measure. For one run, --engine auto means blocks if
the net splits well, and otherwise tfp.

Examples:
  parapetri speedup ring.ppn --set queues=10000 --until 50 --svg ring.svg
  parapetri speedup pipe.ppn --until 100 --engine tfp --grain 1 --no-shortcuts --message-work 20";

const COMPLETION_EXAMPLES: &str = "\
Examples:
  parapetri completions bash > ~/.local/share/bash-completion/completions/parapetri
  parapetri completions zsh > ~/.zfunc/_parapetri
  parapetri completions fish > ~/.config/fish/completions/parapetri.fish";

/// A simulator for timed and stochastic Petri nets.
#[derive(Debug, Parser)]
#[command(name = "parapetri", version, max_term_width = 100, after_help = FIRST_STEPS)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Simulate a net, and estimate its measures with confidence intervals
    #[command(after_help = RUN_EXAMPLES, allow_negative_numbers = true, args_override_self = true)]
    Run(Box<RunArgs>),
    /// Time one run on 1, 2, ... threads, and predict its speedup on larger machines
    #[command(after_help = SPEEDUP_EXAMPLES, allow_negative_numbers = true, args_override_self = true)]
    Speedup(Box<SpeedupArgs>),
    /// Validate a net, and report its structure, invariants and likely mistakes
    #[command(
        after_help = "Example:\n  parapetri check multiprocessor.ppn --set buses=2",
        args_override_self = true
    )]
    Check(CheckArgs),
    /// Calculate exact values for a small net of exponential and immediate transitions
    #[command(
        after_help = "Examples:\n  parapetri solve kanban.ppn --set cards=3\n  parapetri solve central-server.ppn --until 10 --measure \"jobs=count(Cpu)\"",
        allow_negative_numbers = true,
        args_override_self = true
    )]
    Solve(SolveArgs),
    /// Reduce a free-choice net, or concurrent processes, to one cycle of pseudo-code
    #[command(after_help = "Example:\n  parapetri reduce fft.proc", args_override_self = true)]
    Reduce(ReduceArgs),
    /// Write a net as .ppn, JSON, PNML or a GreatSPN project
    #[command(
        after_help = "Example:\n  parapetri convert kanban.ppn kanban.PNPRO --set cards=3",
        args_override_self = true
    )]
    Convert(ConvertArgs),
    /// Draw a net as SVG, or write it for Graphviz
    #[command(
        after_help = "Examples:\n  parapetri draw central-server.ppn > central-server.svg\n  parapetri draw mesh.ppn --set side=3 -o mesh.dot",
        args_override_self = true
    )]
    Draw(DrawArgs),
    /// Print one of the example nets, or list them
    #[command(
        after_help = "Examples:\n  parapetri example\n  parapetri example ring --set queues=12 > ring.ppn",
        args_override_self = true
    )]
    Example(ExampleArgs),
    /// Print a script that completes commands and options in a shell
    #[command(after_help = COMPLETION_EXAMPLES)]
    Completions {
        /// The shell
        shell: Shell,
    },
}

#[derive(Debug, Args)]
pub struct DrawArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// The file to write, .svg or .dot [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,

    /// The format [default: by the extension of the output, or svg]
    #[arg(long)]
    pub format: Option<PictureFormat>,

    /// If the net has more nodes than this, draw each family as one node [default: 600]
    #[arg(long, value_name = "N", value_parser = count)]
    pub max_nodes: Option<u64>,

    /// Ignore the positions in the net's file
    #[arg(long)]
    pub auto_layout: bool,

    /// Draw a coloured net unfolded, with a node for each colour and binding
    #[arg(long)]
    pub members: bool,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum PictureFormat {
    Svg,
    #[value(alias = "gv")]
    Dot,
}

#[derive(Debug, Args)]
pub struct ExampleArgs {
    /// The net to print [default: list them]
    pub name: Option<String>,

    /// Give a parameter of the net another value; can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, requires = "name")]
    pub set: Vec<(String, f64)>,

    /// The name of the net in that file, which has only one
    #[arg(long, value_name = "NAME", requires = "name", hide = true)]
    pub net: Option<String>,

    /// Print the net, or the list, as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct CheckArgs {
    #[command(flatten)]
    pub net: NetArgs,

    /// The number of threads to partition the net for [default: the number of cores, at least 2]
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

    /// Add a measure, such as "queue=mean(#Queue)"; can be repeated
    #[arg(long, value_name = "NAME=FORMULA", value_parser = pair)]
    pub measure: Vec<(String, String)>,

    /// Calculate the means over all possible runs up to time T, instead of the long run
    #[arg(long, value_name = "T", value_parser = number)]
    pub until: Option<f64>,

    /// Give up if there are more tangible states (states in which time passes) than this
    #[arg(long, value_name = "N", value_parser = count, default_value_t = Solver::MAX_STATES)]
    pub max_states: u64,

    /// Print every place and transition, also each colour and binding of a coloured net
    #[arg(long, conflicts_with = "sweep")]
    pub members: bool,

    /// Print the solution as JSON
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub points: sweep::SweepArgs,

    /// Also write the table of a sweep as CSV; `-` prints it instead
    #[arg(long, value_name = "FILE", requires = "sweep", help_heading = "Sweeps")]
    pub csv: Option<PathBuf>,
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

#[derive(Debug, Args)]
pub struct SpeedupArgs {
    #[command(flatten)]
    pub job: SimulationArgs,

    /// How often each run is timed; the median counts
    #[arg(long, value_name = "N", default_value_t = 3, help_heading = "Speedup")]
    pub repeats: usize,

    /// The largest number of processors to predict for; 0 for no prediction
    #[arg(long, value_name = "N", default_value_t = 1024, help_heading = "Speedup")]
    pub predict: usize,

    /// Also write the points as CSV; `-` prints them instead of the table
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub csv: Option<PathBuf>,

    /// Also write a plot as SVG; `-` prints it instead of the table
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub svg: Option<PathBuf>,
}
