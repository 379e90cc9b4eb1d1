//! The options that only `run` has.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use parapetri::{Engine, Net, Simulation};

use super::simulation::{ConflictName, EngineName, SimulationArgs};
use super::sweep::SweepArgs;
use crate::cli::values::{List, count, list, number, seconds, steps};

#[derive(Debug, Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub job: SimulationArgs,

    /// Also read the measures at time 0 and at the ends of N equal steps up to --until
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000), requires = "until", help_heading = "Curves and distributions")]
    grid: Option<u32>,

    /// Also read the measures at these times
    #[arg(long, value_name = "LIST", value_parser = list, requires = "until", help_heading = "Curves and distributions")]
    at: Option<List>,

    /// Let each time of --grid or --at cover only the time since the one before
    #[arg(long, help_heading = "Curves and distributions")]
    window: bool,

    /// Leave the time up to T out of the measures of a run with --until
    #[arg(long, value_name = "T", value_parser = number, help_heading = "Curves and distributions")]
    warmup: Option<f64>,

    /// Quantiles and a histogram of this measure over the replications; a name or a formula; can be repeated
    #[arg(long, value_name = "MEASURE", help_heading = "Curves and distributions")]
    distribution: Vec<String>,

    /// The levels of the quantiles [default: 0.01,0.05,0.25,0.5,0.75,0.95,0.99]
    #[arg(long, value_name = "LIST", value_parser = list, requires = "distribution", help_heading = "Curves and distributions")]
    quantiles: Option<List>,

    #[command(flatten)]
    pub points: SweepArgs,

    /// Save the finished points of a sweep in this file, and resume from it [default: FILE.journal with --csv FILE, until the sweep is done]
    #[arg(long, value_name = "FILE", requires = "sweep", help_heading = "Sweeps")]
    pub journal: Option<PathBuf>,

    /// This process is one rank of an MPI job, and rank 0 prints (needs the cargo feature `mpi`)
    #[arg(long, help_heading = "How to run")]
    pub mpi: bool,

    /// End the job if a rank does not respond for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60", requires = "mpi", help_heading = "How to run")]
    pub mpi_timeout: Duration,

    /// Also write a report: one HTML page with the net, the estimates and plots
    #[arg(long, value_name = "FILE.html", help_heading = "Output")]
    pub report: Option<PathBuf>,

    /// Also write the measures as CSV; `-` prints them instead of the table
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub csv: Option<PathBuf>,

    /// Also write each replication's values as CSV; `-` prints them instead of the table
    #[arg(long, value_name = "FILE", requires = "until", help_heading = "Output")]
    pub values: Option<PathBuf>,

    /// Also write every firing of one replication as CSV; `-` prints them instead of the table
    #[arg(long, value_name = "FILE", conflicts_with = "sweep", help_heading = "Output")]
    pub trace: Option<PathBuf>,

    /// The replication to trace, counted from 1
    #[arg(long, value_name = "K", value_parser = count, default_value_t = 1, requires = "trace", help_heading = "Output")]
    pub trace_replication: u64,

    /// Do not print the tables of places and transitions
    #[arg(long, help_heading = "Output")]
    pub summary: bool,

    /// Print every place and transition, also each colour and binding of a coloured net
    #[arg(long, conflicts_with = "summary", help_heading = "Output")]
    pub members: bool,

    /// Write a log to standard error
    #[arg(long, value_name = "WHAT", help_heading = "Output")]
    pub log: Option<Log>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Log {
    /// The set-up, the stopper's looks, recoveries and restarts
    Phases,
    /// Every message of the protocol
    Messages,
}

impl RunArgs {
    pub fn simulation(&self, net: &Net) -> Simulation {
        let mut job = self.job.simulation(net).illustrated(self.report.is_some());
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
        job = self.warmup.into_iter().fold(job, Simulation::warmup);
        job = job.window(self.window).values(self.values.is_some());
        job = self.quantiles.iter().fold(job, |job, levels| job.quantiles(levels.0.clone()));
        self.distribution.iter().fold(job, Simulation::distribution)
    }

    /// Why the trace cannot be made, if that is clear before the run.
    pub fn trace_refusal(&self) -> Option<String> {
        let SimulationArgs { until, replications, precision, gpu, engine, conflict, .. } = self.job;
        // How many a precision takes, or how many chains there are, is not yet known.
        let is_open = until.is_none() || precision.is_some();
        let most = replications.unwrap_or(if is_open { u64::MAX } else { 1 });
        match self.trace_replication {
            _ if self.trace.is_none() => None,
            _ if matches!(conflict, ConflictName::Trials) => {
                Some("the `trials` policy cannot write a --trace".into())
            }
            _ if gpu && most > 1 && !matches!(engine, EngineName::Lockstep) => {
                Some("replications on the device cannot write a --trace".into())
            }
            wanted if (1..=most).contains(&wanted) => None,
            wanted => Some(format!(
                "there is no replication {wanted}; they are counted from 1 to --replications"
            )),
        }
    }
}
