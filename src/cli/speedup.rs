//! The `speedup` command.

use std::io::Write;

use parapetri::{Control, Speedup, Stopped};

use super::args::SpeedupArgs;
use super::input::read;
use super::output::{check_outputs, is_printed, print, put, say, spare_data};
use super::status::{DONE, Failure, INTERRUPTED, NOT_REACHED};
use super::{input, supervisor};

pub fn speedup(args: &SpeedupArgs) -> Result<u8, Failure> {
    let (job, paths) = (&args.job, [args.csv.as_deref(), args.svg.as_deref()]);
    let replaced = check_outputs(&job.net.path, job.json, &[("csv", paths[0]), ("svg", paths[1])])?;
    let (net, control) = (read(&job.net)?, Control::new());
    spare_data(&net, paths.into_iter().flatten())?;
    let speedup = Speedup::new(job.simulation(&net).control(&control));
    let speedup = speedup.repeats(args.repeats).predict(args.predict);
    let outcome = supervisor::supervise(&control, job.budget, true, move || speedup.try_run())?;
    let curve = outcome.map_err(|error| Failure::of_run(error, &input::name(&job.net)))?;

    if !replaced {
        print(|out| if job.json { curve.write_json(out) } else { write!(out, "{curve}") })?;
    }
    curve.notes.iter().for_each(|note| say("note", note));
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
