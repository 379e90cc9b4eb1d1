//! The finished points of sweeps, as lines of JSON in a file that only grows.
//!
//! A point is found by a hash of its net and its options, so one of another study is never taken
//! for it, and a sweep can be widened later.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::results::SweepPoint;
use crate::api::Simulation;

const HEADING: &str = "{\"format\":1,\"journal\":\"parapetri sweep\"}\n";

#[derive(Serialize, Deserialize)]
struct Line {
    key: String,
    point: SweepPoint,
}

pub(super) struct Journal {
    path: PathBuf,
    file: File,
    pub points: HashMap<u64, SweepPoint>,
}

/// The keys in a journal, each with its point's values. Every thread and rank can have this.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Index(BTreeMap<u64, Vec<f64>>);

impl Index {
    /// The key under which the journal has the point with this `key` and these `values`.
    pub fn find(&self, key: u64, simulation: &Simulation, values: &[f64]) -> Option<u64> {
        if self.0.is_empty() {
            return None;
        }
        if self.0.contains_key(&key) {
            return Some(key);
        }
        let legacy =
            simulation.fits_legacy_fingerprint().then(|| simulation.legacy_fingerprint())?;
        // That key leaves out the parameters that the options read, so two points may share it.
        let is_ambiguous = simulation.params_in_formulas().next().is_some();
        (self.0.get(&legacy)? == values || !is_ambiguous).then_some(legacy)
    }
}

impl Journal {
    /// Makes the file if it is not there. Any other file is left as it is.
    pub fn open(path: &Path) -> Result<Self, String> {
        let fail = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        let broken =
            |error: std::io::Error| fail(&format!("cannot keep the journal: {}", error.kind()));
        let mut file =
            File::options().read(true).append(true).create(true).open(path).map_err(broken)?;
        // Some network file systems have no locks.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(fail(&"another sweep is writing this journal"));
        }
        let mut text = Vec::new();
        (&file).take(HEADING.len() as u64).read_to_end(&mut text).map_err(broken)?;
        // An editor may have added a byte-order mark, or changed the ends of the lines.
        let start = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text).trim_ascii_end();
        if !HEADING.as_bytes().starts_with(start)
            || (start.is_empty() && !text.is_empty())
            || !file.metadata().map_err(broken)?.is_file()
        {
            return Err(fail(
                &"this is not the journal of a sweep, or it is one of a later version",
            ));
        }
        file.read_to_end(&mut text).map_err(broken)?;
        // A crash may have cut the last line short.
        let whole = text.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let mut points = HashMap::new();
        for (number, line) in (1..).zip(text[..whole].split(|&byte| byte == b'\n')).skip(1) {
            if line.trim_ascii().is_empty() {
                continue;
            }
            let line = serde_json::from_slice::<Line>(line).ok();
            let entry = line.and_then(|x| Some((u64::from_str_radix(&x.key, 16).ok()?, x.point)));
            let damaged = || {
                format!(
                    "{}:{number}: this line is damaged; delete it to make its point again",
                    path.display()
                )
            };
            points.extend([entry.ok_or_else(damaged)?]);
        }
        file.set_len(whole as u64).map_err(broken)?;
        if whole == 0 {
            file.write_all(HEADING.as_bytes()).map_err(broken)?;
        }
        Ok(Self { path: path.into(), file, points })
    }

    pub fn index(&self) -> Index {
        Index(self.points.iter().map(|(&key, point)| (key, point.values.clone())).collect())
    }

    pub fn add(&mut self, key: u64, point: &SweepPoint) -> Result<(), String> {
        let line = Line { key: format!("{key:016x}"), point: point.clone() };
        let text = serde_json::to_string(&line).expect("plain data has a text") + "\n";
        // JSON has no infinity, so a point with one is made again instead.
        if !serde_json::from_str::<Line>(&text).is_ok_and(|read| read.point == *point) {
            return Ok(());
        }
        let written = self.file.write_all(text.as_bytes());
        written
            .map_err(|x| format!("{}: cannot keep the journal: {}", self.path.display(), x.kind()))
    }
}
