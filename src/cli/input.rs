//! Reading the net that a command names.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parapetri::{Net, NetError, Reader};

use super::args::NetArgs;
use super::output::say;
use super::status::Failure;
use super::{example, memory};

const STANDARD_INPUT: &str = "standard input";

/// Where the text of a net comes from, as often as a sweep needs it.
#[derive(Clone)]
pub enum Source {
    File(PathBuf),
    /// What a pipe gave, which it gives only once.
    Kept(String, Arc<Vec<u8>>),
}

/// Passes a stream on, and keeps a copy.
struct Tee<R>(R, Vec<u8>);

impl<R: Read> Read for Tee<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&length| self.1.extend(&buffer[..length]))
    }
}

/// What messages call the net's file.
pub fn name(args: &NetArgs) -> String {
    if args.path == Path::new("-") {
        STANDARD_INPUT.into()
    } else {
        args.path.display().to_string()
    }
}

impl Source {
    /// Reads the net for the first time, with the first of these readers that gives one. If none
    /// does, the failure is that of `first`.
    pub fn open(
        args: &NetArgs,
        first: &Reader,
        mut others: impl Iterator<Item = Reader>,
    ) -> Result<(Self, Net), Failure> {
        let (source, net) = Self::read_first(args, first);
        let net =
            net.or_else(|failure| others.find_map(|x| source.read(&x).ok()).ok_or(failure))?;
        Ok((source, net))
    }

    fn read_first(args: &NetArgs, reader: &Reader) -> (Self, Result<Net, Failure>) {
        let (path, name) = (&args.path, name(args));
        memory::blame(&name);
        let stream: Box<dyn Read> = match path.metadata() {
            _ if path == Path::new("-") => Box::new(io::stdin()),
            Ok(kind)
                if !kind.is_file()
                    && let Ok(pipe) = File::open(path) =>
            {
                Box::new(pipe)
            }
            found => {
                let net = reader.read(path).map_err(|error| {
                    let (Failure(status, message), hint) =
                        (error.into(), found.err().and_then(|_| example::hint(path)));
                    Failure(status, message + &hint.unwrap_or_default())
                });
                return (Self::File(path.clone()), net);
            }
        };
        let mut stream = Tee(stream, Vec::new());
        let net =
            reader.clone().data_folder("").read_from(&mut stream, &name).map_err(Failure::from);
        (Self::Kept(name, Arc::new(stream.1)), net)
    }

    pub fn read(&self, reader: &Reader) -> Result<Net, NetError> {
        match self {
            Self::File(path) => reader.read(path),
            Self::Kept(name, bytes) => reader.clone().data_folder("").read_from(&bytes[..], name),
        }
    }
}

pub fn read(args: &NetArgs) -> Result<Net, Failure> {
    Source::open(args, &args.reader(), std::iter::empty())
        .map(|(_, net)| net)
        .inspect(|net| say_notices(args, net))
}

pub fn say_notices(args: &NetArgs, net: &Net) {
    net.notices().iter().for_each(|notice| say("note", &format!("{}: {notice}", name(args))));
}
