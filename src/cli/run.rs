//! The `run` command: one simulation or a sweep, in one process or as a rank of several.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parapetri::{Cluster, Control, Net, Page, Report, Results, Simulation, Stopped, Sweep};
use tracing::Level;

use super::args::{Log, RunArgs};
use super::input::{self, Source, say_notices};
use super::output::{check_outputs, is_printed, print, put, say, spare_data};
use super::status::{DONE, FAULT, Failure, INTERRUPTED, NOT_REACHED, WRONG_CALL};
use super::{supervisor, sweep};

struct Call<'a> {
    args: &'a RunArgs,
    control: Control,
    /// Whether this is the process that prints.
    speaks: bool,
    /// Whether something else is printed in place of the table.
    replaced: bool,
}

/// Words as a POSIX shell must be given them.
fn command_line(words: &[String]) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./=,:+".contains(c);
    let quoted = |word: &String| match !word.is_empty() && word.chars().all(is_plain) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    Vec::from_iter(words.iter().map(quoted)).join(" ")
}

fn start_log(log: Log) {
    let level = if log == Log::Messages { Level::TRACE } else { Level::DEBUG };
    let format = tracing_subscriber::fmt().without_time().with_target(false).with_level(false);
    format.with_max_level(level).with_writer(io::stderr).log_internal_errors(false).init();
}

pub fn run(args: &RunArgs) -> Result<u8, Failure> {
    args.log.into_iter().for_each(start_log);
    let cluster = args.mpi.then(|| Cluster::join(args.mpi_timeout)).transpose();
    let cluster = cluster.map_err(|error| Failure(WRONG_CALL, error.to_string()))?;
    let speaks = cluster.as_ref().is_none_or(|cluster| cluster.rank() == 0);
    let mut call = Call { args, control: Control::new(), speaks, replaced: false };
    // The message must be out before the cluster is left, since the launcher then ends all ranks.
    Ok(call.run(cluster.as_ref()).unwrap_or_else(|Failure(status, message)| {
        if speaks {
            say("error", &message);
        }
        status
    }))
}

impl Call<'_> {
    fn run(&mut self, cluster: Option<&Cluster>) -> Result<u8, Failure> {
        let (start, net) = (Instant::now(), self.prepare());
        let own = net.as_ref().err().map(|failure| failure.1.as_str());
        let (source, net) = match cluster.and_then(|cluster| cluster.first_problem(own)) {
            Some((rank, cause)) if net.is_ok() => {
                Err(Failure(FAULT, format!("rank {rank}: {cause}")))
            }
            _ => net,
        }?;
        let load = start.elapsed();
        tracing::debug!(
            places = net.places().len(),
            transitions = net.transitions().len(),
            "read the net"
        );
        let simulation = self.args.simulation(&net).control(&self.control);
        let simulation = cluster.into_iter().fold(simulation, Simulation::cluster);
        if self.args.points.is_given() {
            self.sweep(simulation, source, &net)
        } else {
            self.simulate(simulation, load)
        }
    }

    /// The journal, and whether it is only there until the sweep is done.
    fn journal(&self) -> Option<(PathBuf, bool)> {
        let args = self.args;
        let is_plain = |path: &&Path| !is_printed(path) && (path.is_file() || !path.exists());
        let beside = args.csv.as_deref().filter(is_plain).filter(|_| args.points.is_given());
        let beside = beside.map(|path| (path.with_added_extension("journal"), true));
        args.journal.clone().map(|path| (path, false)).or(beside)
    }

    /// Checks the outputs, and reads the net; in a sweep, that of an early point.
    fn prepare(&mut self) -> Result<(Source, Net), Failure> {
        let (args, journal) = (self.args, self.journal().map(|x| x.0));
        args.trace_refusal().map_or(Ok(()), |cause| Err(Failure(WRONG_CALL, cause)))?;
        if journal.as_deref().is_some_and(is_printed) {
            return Err(Failure(WRONG_CALL, "--journal needs a file".into()));
        }
        let ending = args.report.as_ref().and_then(|path| path.extension()?.to_str());
        if let Some(ending) =
            ending.filter(|x| ["pdf", "png", "svg", "csv", "json", "md", "txt"].contains(x))
        {
            return Err(Failure(
                WRONG_CALL,
                format!("--report writes HTML, not .{ending}; name the file .html"),
            ));
        }
        let outputs = [
            ("csv", &args.csv),
            ("values", &args.values),
            ("trace", &args.trace),
            ("report", &args.report),
            ("journal", &journal),
        ]
        .map(|(flag, path)| (flag, path.as_deref()));
        if self.speaks {
            self.replaced = check_outputs(&args.job.net.path, args.job.json, &outputs)?;
        }
        let (first, others) = args.points.early_readers(args.job.net.reader());
        let (source, net) = Source::open(&args.job.net, &first, others)?;
        spare_data(&net, outputs.iter().filter_map(|&(_, path)| path))?;
        if self.speaks {
            say_notices(&args.job.net, &net);
        }
        Ok((source, net))
    }

    /// Writes the page, if one is wanted.
    fn report(&self, page: Page<'_>) -> Result<(), Failure> {
        let Some(path) = &self.args.report else { return Ok(()) };
        let words =
            Vec::from_iter(std::env::args_os().skip(1).map(|x| x.to_string_lossy().into_owned()));
        put(&page.command(&format!("parapetri {}", command_line(&words))).html(), path)
    }

    fn supervise<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<T> {
        supervisor::supervise(
            &self.control,
            self.args.job.budget,
            self.speaks && self.args.log.is_none(),
            work,
        )
    }

    fn simulate(&self, simulation: Simulation, load: Duration) -> Result<u8, Failure> {
        let (args, job) = (self.args, &self.args.job);
        let results = self
            .supervise(move || simulation.try_run())?
            .map_err(|x| Failure::of_run(x, &input::name(&job.net)))?;
        if !self.speaks {
            return Ok(DONE);
        }
        let report =
            Report::new(&results).summary(args.summary).members(args.members).load_time(load);
        if !self.replaced {
            print(|out| if job.json { report.write_json(out) } else { write!(out, "{report}") })?;
        }
        results.notes.iter().for_each(|note| say("note", note));
        job.idle_flags(results.engine).for_each(|note| say("note", &note));
        args.csv.iter().try_for_each(|path| put(&report.csv(), path))?;
        args.values.iter().try_for_each(|path| put(&report.values_csv(), path))?;
        self.report(Page::new(&results))?;
        let status = if results.complete { DONE } else { NOT_REACHED };
        match &args.trace {
            _ if results.stopped == Stopped::Interrupted => Ok(INTERRUPTED),
            Some(path) => self.trace(results, path.clone()).map(|()| status),
            None => Ok(status),
        }
    }

    fn trace(&self, results: Results, path: PathBuf) -> Result<(), Failure> {
        let (replication, control) = (self.args.trace_replication, Control::new());
        let watched = control.clone();
        supervisor::supervise(&watched, None, !is_printed(&path), move || {
            let trace = results.try_trace(replication)?.control(&control);
            let outcome = if is_printed(&path) {
                trace.write_csv(io::stdout().lock())
            } else {
                trace.save_csv(&path)
            };
            outcome.or_else(|error| match error.kind() {
                io::ErrorKind::BrokenPipe => Ok(()),
                // The run has been made without a fault, so only Ctrl-C can end its trace.
                io::ErrorKind::Other => {
                    Err(Failure(INTERRUPTED, format!("{}: {error}", path.display())))
                }
                kind => Err(Failure(FAULT, format!("{}: cannot write it: {kind}", path.display()))),
            })
        })?
    }

    fn sweep(&self, simulation: Simulation, source: Source, first: &Net) -> Result<u8, Failure> {
        let (args, journal) = (self.args, self.journal());
        let net_at = sweep::net_at(source, args.job.net.reader());
        let sweep = args.points.apply(Sweep::new(simulation, net_at));
        let sweep = journal.iter().fold(sweep, |sweep, (path, _)| sweep.journal(path));
        sweep.check_options()?;
        let table = self.supervise(move || sweep.run())?.map_err(sweep::failure)?;
        if !self.speaks {
            return Ok(DONE);
        }
        sweep::print_table(&table, args.job.json, self.replaced)?;
        sweep::say_notes(&table);
        args.csv.iter().try_for_each(|path| put(&table.csv(), path))?;
        args.values.iter().try_for_each(|path| put(&table.values_csv(), path))?;
        self.report(Page::of_sweep(&table, first))?;
        let status = sweep::status(&table);
        let progress = format!("{} of {} points are finished", table.points.len(), table.planned);
        match (table.cut_short, journal) {
            (Some(_), Some((path, _))) => say(
                "note",
                &format!("{progress}; the same command goes on from {}", path.display()),
            ),
            (Some(_), None) => {
                say("note", &format!("{progress}; with --journal FILE, a sweep can be resumed"))
            }
            // The table has all that it held.
            (None, Some((path, true))) if status == DONE => drop(std::fs::remove_file(path)),
            (None, _) => {}
        }
        sweep::say_faults(&table);
        Ok(status)
    }
}
