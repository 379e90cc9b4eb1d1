//! The command line program. It uses the library as any other program would.

mod args;
mod shell;

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;
use parapetri::{Control, Format, Net, NetError, Report, RunError, Speedup, Stopped, Written};
use tracing::Level;

use args::{Cli, Command, ConvertArgs, Log, NetArgs, RunArgs, SpeedupArgs};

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
        Command::Speedup(args) => speedup(&args),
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

/// Refuses a file that should not or cannot be written, before any work is done.
fn check_output(input: &Path, out: &Path) -> Result<(), Failure> {
    let refusal = |status, cause| Err(Failure(status, format!("{}: {cause}", out.display())));
    if out.canonicalize().is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path)) {
        return refusal(WRONG_CALL, "this is the input, which is never overwritten");
    }
    match out.parent().filter(|folder| !folder.as_os_str().is_empty()) {
        Some(folder) if !folder.is_dir() => {
            refusal(FAULT, "cannot write it: its folder does not exist")
        }
        _ => Ok(()),
    }
}

fn save(written: &Written, path: &Path) -> Result<(), Failure> {
    let failure =
        |x: io::Error| Failure(FAULT, format!("{}: cannot write it: {}", path.display(), x.kind()));
    written.save(path).map_err(failure)
}

fn convert(args: &ConvertArgs) -> Result<u8, Failure> {
    let (input, out) = (&args.net.path, args.out.display());
    let format = Format::of_path(&args.out).ok_or_else(|| {
        Failure(WRONG_CALL, format!("{out}: the extension must be .ppn, .json, .pnml or .PNPRO"))
    })?;
    check_output(input, &args.out)?;
    let net = read(&args.net)?;
    let written = format
        .write(&net)
        .map_err(|error| Failure(FAULT, format!("{}: {error}", input.display())))?;
    save(&written, &args.out)?;
    written.notices.iter().for_each(|notice| say("note", &format!("{out}: {notice}")));
    if args.json {
        let summary = serde_json::json!({"format": 1, "places": net.places().len(), "transitions": net.transitions().len(), "notes": written.notices});
        print(|out| writeln!(out, "{summary}"))?;
    }
    Ok(DONE)
}

fn run(args: &RunArgs) -> Result<u8, Failure> {
    args.log.into_iter().for_each(start_log);
    let (job, start) = (&args.job, Instant::now());
    let net = read(&job.net)?;
    let load = start.elapsed();
    tracing::debug!(
        places = net.places().len(),
        transitions = net.transitions().len(),
        "read the net"
    );

    let control = Control::new();
    let simulation = args.simulation(&net).control(&control);
    let outcome =
        shell::supervise(&control, job.budget, args.log.is_none(), move || simulation.run())?;
    let results = outcome.map_err(|error| failure(error, &job.net))?;

    let report = Report::new(&results).summary(args.summary).load_time(load);
    print(|out| if job.json { report.write_json(out) } else { write!(out, "{report}") })?;
    results.notes.iter().for_each(|note| say("note", note));
    Ok(match results.stopped {
        Stopped::Interrupted => INTERRUPTED,
        _ if results.complete => DONE,
        _ => NOT_REACHED,
    })
}

fn speedup(args: &SpeedupArgs) -> Result<u8, Failure> {
    let (job, paths) = (&args.job, [&args.csv, &args.svg]);
    let is_printed = |path: &Path| path == Path::new("-");
    let printed = paths.iter().copied().flatten().filter(|path| is_printed(path)).count();
    if printed + usize::from(job.json) > 1 {
        return Err(Failure(
            WRONG_CALL,
            "only one of --json, `--csv -` and `--svg -` can be printed".into(),
        ));
    }
    if args.csv.is_some() && args.csv == args.svg {
        return Err(Failure(WRONG_CALL, "--csv and --svg name the same file".into()));
    }
    paths.iter().copied().flatten().try_for_each(|path| check_output(&job.net.path, path))?;

    let (net, control) = (read(&job.net)?, Control::new());
    let speedup = Speedup::new(job.simulation(&net).control(&control));
    let speedup = speedup.repeats(args.repeats).predict(args.predict);
    let outcome = shell::supervise(&control, job.budget, true, move || speedup.run())?;
    let curve = outcome.map_err(|error| failure(error, &job.net))?;

    if printed == 0 {
        print(|out| if job.json { curve.write_json(out) } else { write!(out, "{curve}") })?;
    }
    curve.notes.iter().for_each(|note| say("note", &as_flags(note.clone())));
    for (path, written) in paths.into_iter().zip([curve.csv(), curve.svg()]) {
        match path {
            Some(path) if is_printed(path) => print(|out| out.write_all(written.text.as_bytes()))?,
            Some(path) if !curve.measured.is_empty() => save(&written, path)?,
            _ => {}
        }
    }
    Ok(match curve.cut_short {
        None => DONE,
        Some(Stopped::Interrupted) => INTERRUPTED,
        Some(_) => NOT_REACHED,
    })
}

fn failure(error: RunError, net: &NetArgs) -> Failure {
    match error {
        RunError::Options(cause) => Failure(WRONG_CALL, as_flags(cause)),
        RunError::Device(cause) => Failure(FAULT, cause),
        error => Failure(FAULT, format!("{}: {error}", net.path.display())),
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
    ];
    options
        .iter()
        .fold(message, |message, name| message.replace(&format!("`{name}`"), &format!("--{name}")))
}
