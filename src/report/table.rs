//! Results as a table that fits on a screen.

use std::fmt::{self, Display, Formatter};

use super::Report;
use super::distribution::{write_curves, write_distribution};
use super::estimate::{estimate_row, interval_heading};
use super::families::Nodes;
use super::text::{counted, figure, grouped, plain, rounded, seconds, write_rows};
use crate::api::{PlaceFigures, Results, Stopped, TransitionFigures};
use crate::engine::{DeviceWork, ProtocolCounts};
use crate::net::Net;

/// A longer table is cut down to its most telling rows.
const MAX_ROWS: usize = 20;
const ROWS_WHEN_CUT: usize = 10;

/// Which nodes a table has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rows {
    /// All, unless they are many.
    Top,
    All,
}

/// Writes the tables of a net's nodes. A coloured net has totals, and with `members` also each
/// colour and binding. `of_members` gives those.
pub(super) fn write_node_tables<N>(
    f: &mut Formatter<'_>,
    (net, families): (&Net, Option<N>),
    (members, of_members): (bool, impl FnOnce() -> N),
    write: impl Fn(&mut Formatter<'_>, N, Rows) -> fmt::Result,
) -> fmt::Result {
    let Some(families) = families else {
        return write(f, of_members(), if members { Rows::All } else { Rows::Top });
    };
    write(f, families, Rows::All)?;
    if !members {
        return writeln!(f, "(totals over all colours; --members lists each)");
    }
    write(f, of_members(), Rows::All)?;
    let coloured = net.model.folded.iter().flat_map(|folded| &folded.transitions);
    let headings = coloured.filter(|node| !node.variables.is_empty());
    match &Vec::from_iter(headings.map(|x| format!("{}[{}]", x.name, x.variables.join(","))))[..] {
        [] => Ok(()),
        all => writeln!(f, "(the indices are the variables of {})", plain(&all.join(", "))),
    }
}

/// Writes all nodes, or the ones with the largest `rank` and a line about the others.
pub(super) fn write_nodes<T: Copy>(
    f: &mut Formatter<'_>,
    heading: [&str; 4],
    (nodes, rows): (Vec<(&str, T)>, Rows),
    rank: impl Fn(T) -> f64,
    cells: impl Fn(T) -> [String; 3],
) -> fmt::Result {
    let is_cut = rows == Rows::Top && nodes.len() > MAX_ROWS;
    let mut nodes: Vec<_> = nodes.into_iter().enumerate().collect();
    let count = nodes.len();
    if is_cut {
        let order = |a: &(usize, (&str, T)), b: &(usize, (&str, T))| {
            rank(b.1.1).total_cmp(&rank(a.1.1)).then(a.0.cmp(&b.0))
        };
        nodes.select_nth_unstable_by(ROWS_WHEN_CUT, order);
        nodes.truncate(ROWS_WHEN_CUT);
        nodes.sort_by(order);
    }
    let mut rows = vec![heading.map(String::from)];
    rows.extend(nodes.iter().map(|&(_, (name, node))| {
        let [a, b, c] = cells(node);
        [name.into(), a, b, c]
    }));
    match count {
        0 => Ok(()),
        _ if !is_cut => write_rows(f, &rows),
        _ => {
            write_rows(f, &rows)?;
            writeln!(
                f,
                "(the top {ROWS_WHEN_CUT} of {} by {}; JSON has all)",
                grouped(count as u64),
                heading[1]
            )
        }
    }
}

fn write_measures(f: &mut Formatter<'_>, results: &Results) -> fmt::Result {
    let measures = &results.measures;
    let interval = interval_heading(measures, results.confidence);
    let mut rows = vec![["measure".into(), "value".into(), interval, String::new(), String::new()]];
    rows.extend(measures.iter().take(2 * MAX_ROWS).map(|estimate| estimate_row(estimate, results)));
    if !measures.is_empty() {
        write_rows(f, &rows)?;
    }
    match measures.len().saturating_sub(2 * MAX_ROWS) {
        0 => Ok(()),
        more => writeln!(f, "({} more; JSON has all)", grouped(more as u64)),
    }
}

pub(super) fn write_heading(f: &mut Formatter<'_>, net: &Net) -> fmt::Result {
    let places = counted(net.places().len() as u64, "place", "places");
    let transitions = counted(net.transitions().len() as u64, "transition", "transitions");
    write!(f, "{}: {places}, {transitions}", net.name().unwrap_or("Net").escape_debug())?;
    if let Some(folded) = &net.model.folded {
        write!(f, ", unfolded from {} and {}", folded.places.len(), folded.transitions.len())?;
    }
    writeln!(f)
}

pub(super) fn write_outcome(f: &mut Formatter<'_>, results: &Results) -> fmt::Result {
    let outcome = match results.stopped {
        Stopped::Until | Stopped::Dead => "Ran to",
        Stopped::Precision if !results.is_steady() && results.replications > 1 => {
            "Reached the precision with runs to"
        }
        Stopped::Precision => "Reached the precision at",
        Stopped::Interrupted => "Interrupted at",
        Stopped::Budget => "Stopped short at",
    };
    let time = if results.stopped == Stopped::Until && results.time < 1e15 {
        results.time.to_string()
    } else {
        figure(results.time)
    };
    match results.has_no_end && results.replications > 1 {
        true => write!(f, "{outcome} a mean time of {}", figure(results.time))?,
        false => write!(f, "{outcome} time {time}")?,
    }
    if results.replications > 1 {
        match results.is_steady() {
            true => write!(f, " in each of {} chains", results.replications)?,
            false => write!(f, ", {} replications", grouped(results.replications))?,
        }
    }
    if let Some(warm_up) = results.warm_up.filter(|&time| time > 0.0) {
        write!(f, "; the measures leave out a warm-up of {}", figure(warm_up))?;
    }
    match results.death {
        Some(death) if results.replications == 1 => {
            write!(f, "; the net is dead from time {}", figure(death.time))?
        }
        Some(death) => {
            write!(
                f,
                "; the net is dead in {} of them, on average from time {}",
                grouped(death.replications),
                figure(death.time)
            )?;
        }
        None => {}
    }
    writeln!(f, ".")
}

fn write_figures(
    f: &mut Formatter<'_>,
    nodes: Nodes<'_, PlaceFigures, TransitionFigures>,
    rows: Rows,
) -> fmt::Result {
    write_nodes(
        f,
        ["place", "mean", "final", "wait"],
        (nodes.places, rows),
        |x| x.mean,
        |x| [figure(x.mean), figure(x.final_tokens), x.wait.map_or("-".into(), figure)],
    )?;
    write_nodes(
        f,
        ["transition", "busy", "throughput", "firings"],
        (nodes.transitions, rows),
        |x| x.busy,
        |x| [figure(x.busy), figure(x.throughput), figure(x.firings)],
    )
}

fn write_engine(f: &mut Formatter<'_>, results: &Results) -> fmt::Result {
    writeln!(
        f,
        "\n{} in {} s (engine {}, {}, seed {})",
        counted(results.firings, "firing", "firings"),
        seconds(results.elapsed),
        results.engine.name(),
        match (counted(results.threads as u64, "thread", "threads"), results.ranks) {
            (threads, 1) => threads,
            (threads, ranks) => format!("{ranks} ranks of {threads}"),
        },
        results.seed
    )?;
    if let Some(reason) = &results.reason {
        writeln!(f, "Picked {}: {reason}.", results.engine.name())?;
    }
    Ok(())
}

fn write_device(f: &mut Formatter<'_>, work: &DeviceWork) -> fmt::Result {
    writeln!(f, "Device: {}{}", work.adapter, if work.software { ", in software" } else { "" })?;
    if !work.exact {
        return writeln!(
            f,
            "An invocation for each replication, in {}; the results agree with the CPU's statistically, not to the bit.",
            counted(work.submissions, "submission", "submissions")
        );
    }
    writeln!(
        f,
        "{} in {}\nBetween host and device: {} bytes a step, of which {} are control data and the rest are counters; {} to set up",
        counted(work.steps, "step", "steps"),
        counted(work.submissions, "submission", "submissions"),
        rounded(work.bytes_per_step(), 3),
        rounded(work.control_bytes as f64 / work.steps.max(1) as f64, 3),
        grouped(work.setup_bytes)
    )
}

fn write_protocol(f: &mut Formatter<'_>, counts: ProtocolCounts) -> fmt::Result {
    if counts.halo > 0 {
        return writeln!(
            f,
            "{} with halos of depth {}: {}, {} redone, {}",
            counted(counts.blocks, "block", "blocks"),
            counts.halo,
            counted(counts.windows, "window", "windows"),
            counts.redone_windows,
            counted(counts.recomputed, "recomputed firing", "recomputed firings")
        );
    }
    let kinds = [
        (counts.activate, "Activate"),
        (counts.request, "Request"),
        (counts.grant, "Grant"),
        (counts.confirm, "Confirm"),
        (counts.deposit, "Deposit"),
        (counts.marking, "Marking"),
    ];
    let sent: Vec<_> =
        kinds.iter().filter(|x| x.0 > 0).map(|&(count, kind)| counted(count, kind, kind)).collect();
    writeln!(f, "Messages: {}", if sent.is_empty() { "none".into() } else { sent.join(", ") })?;
    writeln!(
        f,
        "{}, {}, {}, {}",
        counted(counts.tasks, "task", "tasks"),
        counted(counts.steals, "steal", "steals"),
        counted(counts.recoveries, "recovery", "recoveries"),
        counted(counts.retries, "retry", "retries")
    )
}

impl Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let results = self.results;
        write_heading(f, results.net())?;
        write_outcome(f, results)?;
        write_measures(f, results)?;
        write_curves(f, results)?;
        results.measures.iter().try_for_each(|x| write_distribution(f, x, results.confidence))?;
        if !self.summary {
            write_node_tables(
                f,
                (results.net(), results.families()),
                (self.members, || results.members()),
                write_figures,
            )?;
        }
        write_engine(f, results)?;
        results.device.iter().try_for_each(|work| write_device(f, work))?;
        results.protocol.into_iter().try_for_each(|counts| write_protocol(f, counts))
    }
}
