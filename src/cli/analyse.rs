//! The commands that study a net without running it: `check`, `reduce` and `solve`.

use std::io::Write;

use parapetri::{Check, Control, Reduction, SolveError, Solver, Sweep};

use super::args::{CheckArgs, ReduceArgs, SolveArgs};
use super::input::{self, Source, read, say_notices};
use super::output::{check_outputs, print, put, say, spare_data};
use super::status::{DONE, FAULT, Failure, INTERRUPTED, NOT_REACHED};
use super::{supervisor, sweep};

pub fn check(args: &CheckArgs) -> Result<u8, Failure> {
    let check = Check::new(&read(&args.net)?);
    let structure =
        args.threads.iter().fold(check, |check, threads| check.threads(threads.get())).run();
    print(|out| if args.json { structure.write_json(out) } else { write!(out, "{structure}") })?;
    structure.notes.iter().for_each(|note| say("note", note));
    Ok(DONE)
}

pub fn reduce(args: &ReduceArgs) -> Result<u8, Failure> {
    let reduction = Reduction::of(&read(&args.net)?);
    print(|out| if args.json { reduction.write_json(out) } else { write!(out, "{reduction}") })?;
    reduction.notes.iter().for_each(|note| say("note", note));
    Ok(DONE)
}

pub fn solve(args: &SolveArgs) -> Result<u8, Failure> {
    let (control, path) = (Control::new(), input::name(&args.net));
    let is_replaced = check_outputs(&args.net.path, args.json, &[("csv", args.csv.as_deref())])?;
    let (first, others) = args.points.early_readers(args.net.reader());
    let (source, net) = Source::open(&args.net, &first, others)?;
    spare_data(&net, args.csv.as_deref().into_iter())?;
    say_notices(&args.net, &net);
    let solver = Solver::new(&net).max_states(args.max_states).control(&control);
    let solver = args.until.into_iter().fold(solver, Solver::until);
    let solver =
        args.measure.iter().fold(solver, |solver, (name, formula)| solver.measure(name, formula));
    if args.points.is_given() {
        let sweep =
            args.points.apply(Sweep::of_solver(solver, sweep::net_at(source, args.net.reader())));
        sweep.check_options()?;
        let table = supervisor::supervise(&control, None, false, move || sweep.run())?
            .map_err(sweep::failure)?;
        sweep::print_table(&table, args.json, is_replaced)?;
        sweep::say_notes(&table);
        args.csv.iter().try_for_each(|path| put(&table.csv(), path))?;
        sweep::say_faults(&table);
        return Ok(sweep::status(&table));
    }
    solver.check_options()?;
    let solution = supervisor::supervise(&control, None, false, move || solver.solve())?.map_err(|error| match error {
        SolveError::Stopped => Failure(INTERRUPTED, error.to_string()),
        SolveError::NotMarkovian(_) => Failure(FAULT, format!("{path}: {error}; simulate it with `parapetri run`")),
        SolveError::Unbounded(_) => Failure(FAULT, format!("{path}: {error}, or simulate the net with `parapetri run`")),
        SolveError::TooLarge(_) => Failure(FAULT, format!("{path}: {error}; simulate it with `parapetri run`, or raise the limits with --max-states")),
        _ => Failure(FAULT, format!("{path}: {error}")),
    })?;
    print(|out| match (args.json, args.members) {
        (true, _) => solution.write_json(out),
        (_, true) => write!(out, "{}", solution.with_members()),
        _ => write!(out, "{solution}"),
    })?;
    solution.notes.iter().for_each(|note| say("note", note));
    Ok(if solution.converged { DONE } else { NOT_REACHED })
}
