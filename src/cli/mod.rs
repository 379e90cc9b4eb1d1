//! The command line program. It uses the library as any other program would.

mod args;
mod shell;

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use parapetri::{Control, Format, Net, NetError, Report, RunError, Stopped};
use tracing::Level;

use args::{Cli, Command, ConvertArgs, Log, NetArgs, RunArgs};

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
        Command::Run(args) => run(&args),
        Command::Convert(args) => convert(&args),
    };
    ExitCode::from(outcome.unwrap_or_else(|Failure(status, message)| {
        say("error", &message);
        status
    }))
}

/// Writes to standard error. If that is closed, there is nobody to tell.
fn say(kind: &str, message: &str) {
    let _ = writeln!(io::stderr(), "{kind}: {message}");
}

fn start_log(log: Log) {
    let level = if log == Log::Messages { Level::TRACE } else { Level::DEBUG };
    let format = tracing_subscriber::fmt().without_time().with_target(false).with_level(false);
    format.with_max_level(level).with_writer(io::stderr).log_internal_errors(false).init();
}

/// Writes to standard output. A reader that has seen enough, such as `head`, is no error.
fn print(
    write: impl FnOnce(&mut BufWriter<io::StdoutLock<'_>>) -> io::Result<()>,
) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure(FAULT, format!("cannot write the results: {error}")))
        }
        _ => Ok(()),
    }
}

fn read(args: &NetArgs) -> Result<Net, Failure> {
    let net = args.reader().read(&args.path)?;
    net.notices()
        .iter()
        .for_each(|notice| say("note", &format!("{}: {notice}", args.path.display())));
    Ok(net)
}

fn convert(args: &ConvertArgs) -> Result<u8, Failure> {
    let (input, out) = (&args.net.path, args.out.display());
    let format = Format::of_path(&args.out).ok_or_else(|| {
        Failure(WRONG_CALL, format!("{out}: the extension must be .ppn, .json, .pnml or .PNPRO"))
    })?;
    if args
        .out
        .canonicalize()
        .is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path))
    {
        return Err(Failure(
            WRONG_CALL,
            format!("{out}: this is the input, which is never overwritten"),
        ));
    }
    let net = read(&args.net)?;
    let written = format
        .write(&net)
        .map_err(|error| Failure(FAULT, format!("{}: {error}", input.display())))?;
    written
        .save(&args.out)
        .map_err(|error| Failure(FAULT, format!("{out}: cannot write it: {}", error.kind())))?;
    written.notices.iter().for_each(|notice| say("note", &format!("{out}: {notice}")));
    if args.json {
        let summary = serde_json::json!({"format": 1, "places": net.places().len(), "transitions": net.transitions().len(), "notes": written.notices});
        print(|out| writeln!(out, "{summary}"))?;
    }
    Ok(DONE)
}

fn run(args: &RunArgs) -> Result<u8, Failure> {
    args.log.into_iter().for_each(start_log);
    let start = Instant::now();
    let net = read(&args.net)?;
    let load = start.elapsed();
    tracing::debug!(
        places = net.places().len(),
        transitions = net.transitions().len(),
        "read the net"
    );

    let control = Control::new();
    let simulation = args.simulation(&net).control(&control);
    let outcome =
        shell::supervise(&control, args.budget, args.log.is_none(), move || simulation.run())?;
    let results = outcome.map_err(|error| match error {
        RunError::Options(cause) => Failure(WRONG_CALL, as_flags(cause)),
        error => Failure(FAULT, format!("{}: {error}", args.net.path.display())),
    })?;

    let report = Report::new(&results).summary(args.summary).load_time(load);
    print(|out| if args.json { report.write_json(out) } else { write!(out, "{report}") })?;
    results.notes.iter().for_each(|note| say("note", note));
    Ok(match results.stopped {
        Stopped::Interrupted => INTERRUPTED,
        _ if results.complete => DONE,
        _ => NOT_REACHED,
    })
}

/// The library names its options as methods; here they are flags of the same names.
fn as_flags(message: String) -> String {
    let options =
        ["until", "steady", "replications", "precision", "confidence", "threads", "grain"];
    options
        .iter()
        .fold(message, |message, name| message.replace(&format!("`{name}`"), &format!("--{name}")))
}
