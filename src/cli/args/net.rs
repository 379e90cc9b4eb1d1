//! The options of every command that reads a net.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use parapetri::{Dialect, Firing, Reader};

use crate::cli::values::{pair, setting};

/// How to read a net.
#[derive(Debug, Args)]
pub struct NetArgs {
    /// A net: .ppn, JSON, GreatSPN (.PNPRO, .net), PNML, ANDL, CANDL, TINA, Macchiato, or processes (.proc); `-` is standard input
    #[arg(value_name = "NET")]
    pub path: PathBuf,

    /// Give a parameter of the net another value; can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, f64)>,

    /// Choose one of several nets in the file
    #[arg(long = "net", value_name = "NAME")]
    name: Option<String>,

    /// Replace the file's firing rule: hold or race
    #[arg(long, value_name = "RULE")]
    firing: Option<Firing>,

    /// The delay of all transitions that have none in the file, such as "constant(1)"
    #[arg(long, value_name = "DISTRIBUTION")]
    delay: Option<String>,

    /// The tool that wrote a PNML file, if the file does not show it
    #[arg(long, value_name = "TOOL")]
    dialect: Option<DialectName>,

    /// Read exponential rates as mass-action constants, which are multiplied by the tokens that meet
    #[arg(long)]
    mass_action: bool,

    /// A formula for a GreatSPN rate that calls outside code. NAME is the transition or the function; can be repeated
    #[arg(long, value_name = "NAME=FORMULA", value_parser = pair)]
    rate: Vec<(String, String)>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DialectName {
    Prom,
    Pm4py,
    Pipe4,
    Pipe5,
}

impl NetArgs {
    pub fn reader(&self) -> Reader {
        let reader =
            self.set.iter().fold(Reader::new(), |reader, (name, value)| reader.set(name, *value));
        let reader = self.name.iter().fold(reader, Reader::net);
        let reader = self.firing.into_iter().fold(reader, Reader::firing);
        let reader = self.rate.iter().fold(reader, |reader, (name, rate)| reader.rate(name, rate));
        let reader = reader.mass_action(self.mass_action);
        let dialect = self.dialect.map(|name| match name {
            DialectName::Prom => Dialect::Prom,
            DialectName::Pm4py => Dialect::Pm4py,
            DialectName::Pipe4 => Dialect::Pipe4,
            DialectName::Pipe5 => Dialect::Pipe5,
        });
        self.delay.iter().fold(dialect.into_iter().fold(reader, Reader::dialect), Reader::delay)
    }
}
