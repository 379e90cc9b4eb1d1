//! A file's bytes as text, however an editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::net::NetError;

const MAX_BYTES: u64 = 4 << 30;

const NOT_TEXT: &str = "this is not a text file";

fn unreadable(error: io::Error) -> NetError {
    NetError::new(format!("cannot read it: {error}"))
}

pub(super) fn read(path: &Path) -> Result<String, NetError> {
    let file = File::open(path).map_err(unreadable)?;
    read_from(&file, file.metadata().map_err(unreadable)?.len())
}

/// `length` is what is known to come.
pub(super) fn read_from(source: impl Read, length: u64) -> Result<String, NetError> {
    let (mut source, mut bytes) = (source.take(MAX_BYTES + 1), Vec::new());
    source.by_ref().take(1 << 16).read_to_end(&mut bytes).map_err(unreadable)?;
    if length <= MAX_BYTES {
        // No text has these, even in UTF-16. A device or an archive is refused without reading on.
        if bytes.windows(4).any(|four| four == [0; 4]) {
            return Err(NetError::new(NOT_TEXT));
        }
        bytes.reserve_exact((length as usize).saturating_sub(bytes.len()));
        source.read_to_end(&mut bytes).map_err(unreadable)?;
    }
    match length.max(bytes.len() as u64) {
        ..=MAX_BYTES => decode(bytes).map_err(NetError::new),
        _ => Err(NetError::new("a file may be 4 GiB at most")),
    }
}

/// A line that has words, and the byte at which they start.
pub(super) struct Line<'a> {
    pub at: usize,
    pub words: Vec<&'a str>,
}

/// The lines of a text, without what follows a word that starts with `comment`.
pub(super) fn lines(text: &str, comment: Option<char>) -> impl Iterator<Item = Line<'_>> {
    let line = move |line| {
        let words: Vec<&str> = str::split_whitespace(line)
            .take_while(|word| comment.is_none_or(|mark| !word.starts_with(mark)))
            .collect();
        Some(Line { at: words.first()?.as_ptr().addr() - text.as_ptr().addr(), words })
    };
    text.lines().filter_map(line)
}

/// The encoding that an XML declaration names, unless that is Unicode, which the bytes are not.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let label = start.strip_prefix("<?xml")?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}

/// A byte-order mark decides. Without one, text that is not UTF-8 is what it declares, or Latin-1.
fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let marked = Encoding::for_bom(&bytes).or(match bytes[..] {
        [0, 1..=127, ..] => Some((UTF_16BE, 0)),
        [1..=127, 0, ..] => Some((UTF_16LE, 0)),
        _ => None,
    });
    let text = match marked {
        Some((encoding, mark)) => {
            let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
            let name = if encoding == UTF_8 { "UTF-8" } else { "UTF-16" };
            text.ok_or(format!("it starts as {name} text, but does not go on so"))?.into_owned()
        }
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            declared(error.as_bytes())
                .unwrap_or(WINDOWS_1252)
                .decode(error.as_bytes())
                .0
                .into_owned()
        }),
    };
    if text.contains('\0') {
        return Err(NOT_TEXT.into());
    }
    Ok(if text.contains('\n') { text } else { text.replace('\r', "\n") })
}
