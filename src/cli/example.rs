//! The `example` command: the nets of `nets/`, built into the program.

use std::io::Write;
use std::path::Path;

use parapetri::{Format, Reader};
use serde_json::json;

use super::args::ExampleArgs;
use super::output::print;
use super::status::{DONE, Failure, WRONG_CALL};

struct Example {
    file: &'static str,
    about: &'static str,
    text: &'static str,
}

macro_rules! examples {
    ($($file:literal: $about:literal,)*) => {
        &[$(Example { file: $file, about: $about, text: include_str!(concat!("../../nets/", $file)) }),*]
    };
}

const EXAMPLES: &[Example] = examples! {
    "central-server.ppn": "a CPU and its disks",
    "multiprocessor.ppn": "processors and memories on a bus",
    "pipe.ppn": "an instruction pipeline",
    "comm-channel.ppn": "window flow control",
    "db-all-at-once.ppn": "database locks, taken all at once",
    "db-one-at-a-time.ppn": "database locks, taken one by one",
    "ring.ppn": "queues in a circle",
    "mesh.ppn": "queues on a torus",
    "philosophers.ppn": "the dining philosophers",
    "lattice-boltzmann.ppn": "boundary exchange in a cube of computers",
    "torus.ppn": "processors that exchange data with four neighbours",
    "repair.ppn": "a part that fails and is repaired at once",
    "bridge.ppn": "a bridge element that decays and is maintained",
    "viaduct.ppn": "parts that decay through named grades, and one repair crew",
    "pumps.ppn": "two of three pumps, with hidden failures and proof tests",
    "web.ppn": "a web service with time-outs and a daily load",
    "kanban.ppn": "a kanban line of four cells",
    "fms.ppn": "a flexible manufacturing system",
    "polling.ppn": "a server that visits stations in turn",
    "line.ppn": "a production line whose machines break down",
    "seir.ppn": "an epidemic in three age groups",
    "habitat.ppn": "animals that breed, compete and wander on a torus",
    "contagion.ppn": "an infection that spreads between neighbours",
    "fft.proc": "three concurrent processes, for `reduce`",
};

/// The name of the parameter that a line of one of these files declares.
fn declared(line: &str) -> Option<&str> {
    line.strip_prefix("param ")?.split(' ').next()
}

impl Example {
    fn name(&self) -> &'static str {
        self.file.split('.').next().unwrap_or(self.file)
    }

    fn parameters(&self) -> Vec<&'static str> {
        self.text.lines().filter_map(declared).collect()
    }

    /// Its text with other values for some parameters.
    fn with(&self, values: &[(String, f64)]) -> String {
        let line = |line: &str| match values.iter().rfind(|(name, _)| declared(line) == Some(name))
        {
            Some((name, value)) => {
                let comment = line.find("  //").map_or("", |start| &line[start..]);
                format!("param {name} = {value}{comment}\n")
            }
            None => format!("{line}\n"),
        };
        self.text.lines().map(line).collect()
    }
}

fn find(name: &str) -> Option<&'static Example> {
    EXAMPLES.iter().find(|example| [example.name(), example.file].contains(&name))
}

/// For the message about a missing file that is named like an example.
pub fn hint(path: &Path) -> Option<String> {
    let example = find(path.file_name()?.to_str()?)?;
    Some(format!("; `parapetri example {} > {}` writes that net", example.name(), example.file))
}

fn list(as_json: bool) -> Result<(), Failure> {
    if as_json {
        let entry =
            |x: &Example| json!({"name": x.name(), "about": x.about, "parameters": x.parameters()});
        let all = json!({"format": 1, "examples": Vec::from_iter(EXAMPLES.iter().map(entry))});
        return print(|out| writeln!(out, "{all:#}"));
    }
    print(|out| {
        EXAMPLES.iter().try_for_each(|x| {
            writeln!(out, "{:19}{} ({})", x.name(), x.about, x.parameters().join(", "))
        })
    })
}

pub fn example(args: &ExampleArgs) -> Result<u8, Failure> {
    let Some(name) = &args.name else { return list(args.json).map(|()| DONE) };
    let example = find(name).ok_or_else(|| {
        let all = Vec::from_iter(EXAMPLES.iter().map(Example::name)).join(", ");
        Failure(WRONG_CALL, format!("there is no example `{name}`; there are {all}"))
    })?;
    let reader =
        args.set.iter().fold(Reader::new(), |reader, (name, value)| reader.set(name, *value));
    let net = args
        .net
        .iter()
        .fold(reader, Reader::net)
        .read_from(example.text.as_bytes(), example.file)?;
    let text = if args.json { Format::Json.write(&net)?.text } else { example.with(&args.set) };
    print(|out| out.write_all(text.as_bytes())).map(|()| DONE)
}
