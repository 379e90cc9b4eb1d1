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
mod speedup;
mod status;
mod supervisor;
mod sweep;
mod values;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;

use args::{Cli, Command};
use output::{print, say};
use status::{DONE, Failure};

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
