//! Results as one HTML page that needs no script and no network.

pub(super) mod chart;
mod html;
mod net;
mod run;
mod sweep;

use crate::api::Results;
use crate::format::{Written, escape_xml};
use crate::net::Net;
use crate::study::SweepResults;
use html::{element, section};

/// A report for people: the net, the estimates, plots, and the command that made them.
///
/// ```
/// use parapetri::{Page, Reader, Simulation};
///
/// let net = Reader::new().parse("transition Tick { delay uniform(1, 2) }; measure n = count(Tick)")?;
/// let results = Simulation::new(&net).until(9.0).replications(500).illustrated(true).run()?;
/// assert!(Page::new(&results).html().text.contains("How the intervals closed in"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Page<'a> {
    net: &'a Net,
    subject: Subject<'a>,
    command: Option<&'a str>,
}

#[derive(Debug, Clone, Copy)]
enum Subject<'a> {
    Run(&'a Results),
    Sweep(&'a SweepResults),
}

impl<'a> Page<'a> {
    /// The page of a simulation. It has most to show if that was [illustrated](crate::Simulation::illustrated).
    pub fn new(results: &'a Results) -> Self {
        Self { net: results.net(), subject: Subject::Run(results), command: None }
    }

    /// The page of a sweep, with a picture of the net at its first point.
    pub fn of_sweep(results: &'a SweepResults, net: &'a Net) -> Self {
        Self { net, subject: Subject::Sweep(results), command: None }
    }

    /// The command line to show as the way to get these results again.
    pub fn command(self, command: &'a str) -> Self {
        Self { command: Some(command), ..self }
    }

    /// The whole page.
    pub fn html(&self) -> Written {
        let (body, seed) = match self.subject {
            Subject::Run(results) => (run::body(results), results.seed),
            Subject::Sweep(results) => (sweep::body(results, self.net), results.seed),
        };
        let origin =
            format!("Made by parapetri {} with the seed {seed}.", env!("CARGO_PKG_VERSION"));
        let command = self.command.map_or(String::new(), |command| element("pre", command));
        let text = format!(
            r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{name}: parapetri report</title>
<style>
{style}</style>
</head>
<body>
<h1>{name}</h1>
{body}{end}</body>
</html>
"#,
            name = escape_xml(self.net.name().unwrap_or("Net")),
            style = include_str!("style.css"),
            end = section("To run it again", "", &(command + &element("p", &origin))),
        );
        Written { text, notices: Vec::new() }
    }
}
