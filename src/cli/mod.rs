//! The command line program. It uses the library as any other program would.

mod analyse;
mod args;
mod example;
mod export;
mod input;
#[path = "../net/math.rs"]
#[allow(dead_code, unused_imports, reason = "only the ranges of sweeps need it here")]
mod math;
mod memory;
mod output;
mod run;
mod shell;
mod speedup;
mod values;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use parapetri::{NetError, RunError};

use args::{Cli, Command, NetArgs};
use output::{print, say};

const DONE: u8 = 0;
const FAULT: u8 = 1;
const WRONG_CALL: u8 = 2;
const NOT_REACHED: u8 = 3;
const INTERRUPTED: u8 = 130;

/// An exit status with its message.
struct Failure(u8, String);

impl From<NetError> for Failure {
    fn from(error: NetError) -> Self {
        Self(if error.is_in_settings() { WRONG_CALL } else { FAULT }, error.to_string())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self(FAULT, error.to_string())
    }
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::run(&args),
        Command::Speedup(args) => speedup::speedup(&args),
        Command::Check(args) => analyse::check(&args),
        Command::Solve(args) => analyse::solve(&args),
        Command::Reduce(args) => analyse::reduce(&args),
        Command::Convert(args) => export::convert(&args),
        Command::Draw(args) => export::draw(&args),
        Command::Example(args) => example::example(&args),
        Command::Completions { shell } => completions(shell),
    };
    ExitCode::from(outcome.unwrap_or_else(|Failure(status, message)| {
        say("error", &message);
        status
    }))
}

fn completions(shell: Shell) -> Result<u8, Failure> {
    // The generator panics if it cannot write, so it is not given the pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "parapetri", &mut script);
    print(|out| out.write_all(&script)).map(|()| DONE)
}

fn failure(error: RunError, net: &NetArgs) -> Failure {
    match error {
        RunError::Options(cause) => Failure(WRONG_CALL, as_flags(cause)),
        RunError::Device(cause) => Failure(FAULT, cause),
        error => Failure(FAULT, format!("{}: {error}", input::name(net))),
    }
}

/// The library names its options as methods; here they are flags of the same names.
fn as_flags(message: String) -> String {
    let options = [
        "until",
        "steady",
        "replications",
        "precision",
        "confidence",
        "threads",
        "grain",
        "repeats",
        "predict",
        "gpu",
        "mpi",
        "distribution",
        "quantiles",
        "trace",
        "max_states",
    ];
    let flag = |name: &str| format!("--{}", name.replace('_', "-"));
    options.iter().fold(message, |message, name| message.replace(&format!("`{name}`"), &flag(name)))
}
