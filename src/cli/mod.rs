//! The command line program. It uses the library as any other program would.

mod analyse;
mod args;
mod run;
mod shell;
mod values;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use parapetri::{Control, Format, Net, NetError, RunError, Speedup, Stopped, Written};

use args::{Cli, Command, ConvertArgs, JobArgs, NetArgs, SpeedupArgs};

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
        Command::Speedup(args) => speedup(&args),
        Command::Check(args) => analyse::check(&args),
        Command::Solve(args) => analyse::solve(&args),
        Command::Reduce(args) => analyse::reduce(&args),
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
    Ok(args.reader().read(&args.path).inspect(|net| say_notices(args, net))?)
}

fn say_notices(args: &NetArgs, net: &Net) {
    net.notices()
        .iter()
        .for_each(|notice| say("note", &format!("{}: {notice}", args.path.display())));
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
        _ if out.is_dir() => refusal(FAULT, "cannot write it: it is a folder"),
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

/// `-` names standard output.
fn is_printed(path: &Path) -> bool {
    path == Path::new("-")
}

/// Checks the files that some flags name, and returns whether one takes the place of the table.
fn check_outputs(job: &JobArgs, outputs: &[(&str, Option<&Path>)]) -> Result<bool, Failure> {
    let mut taken = Vec::from_iter(job.json.then_some(("json", PathBuf::from("-"))));
    for (flag, path) in outputs.iter().filter_map(|&(flag, path)| Some((flag, path?))) {
        check_output(&job.net.path, path)?;
        let path =
            std::path::absolute(path).ok().filter(|_| !is_printed(path)).unwrap_or(path.into());
        match taken.iter().find(|other| other.1 == path) {
            Some((other, _)) if is_printed(&path) => {
                return Err(Failure(
                    WRONG_CALL,
                    format!("only one of --{other} and --{flag} can be printed"),
                ));
            }
            Some((other, _)) => {
                return Err(Failure(
                    WRONG_CALL,
                    format!("--{other} and --{flag} name the same file"),
                ));
            }
            None => taken.push((flag, path)),
        }
    }
    Ok(!job.json && taken.iter().any(|(_, path)| is_printed(path)))
}

/// Prints it or saves it.
fn put(written: &Written, path: &Path) -> Result<(), Failure> {
    if is_printed(path) {
        print(|out| out.write_all(written.text.as_bytes()))
    } else {
        save(written, path)
    }
}

fn speedup(args: &SpeedupArgs) -> Result<u8, Failure> {
    let (job, paths) = (&args.job, [args.csv.as_deref(), args.svg.as_deref()]);
    let replaced = check_outputs(job, &[("csv", paths[0]), ("svg", paths[1])])?;
    let (net, control) = (read(&job.net)?, Control::new());
    let speedup = Speedup::new(job.simulation(&net).control(&control));
    let speedup = speedup.repeats(args.repeats).predict(args.predict);
    let outcome = shell::supervise(&control, job.budget, true, move || speedup.run())?;
    let curve = outcome.map_err(|error| failure(error, &job.net))?;

    if !replaced {
        print(|out| if job.json { curve.write_json(out) } else { write!(out, "{curve}") })?;
    }
    curve.notes.iter().for_each(|note| say("note", &as_flags(note.clone())));
    for (path, written) in paths.into_iter().zip([curve.csv(), curve.svg()]) {
        if let Some(path) = path.filter(|path| is_printed(path) || !curve.measured.is_empty()) {
            put(&written, path)?;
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
        "mpi",
        "distribution",
        "quantiles",
        "trace",
        "max_states",
    ];
    let flag = |name: &str| format!("--{}", name.replace('_', "-"));
    options.iter().fold(message, |message, name| message.replace(&format!("`{name}`"), &flag(name)))
}
