//! Messages, results and files: where they go, and what may go wrong on the way.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use parapetri::{Net, Written};

use super::status::{FAULT, Failure, WRONG_CALL};

/// Writes to standard error. If that is closed, there is nobody to tell.
pub fn say(kind: &str, message: &str) {
    // A name from a file must not steer the terminal.
    let message = message.replace(|c: char| c.is_control() && c != '\n', " ");
    let _ = writeln!(io::stderr(), "{kind}: {message}");
}

/// Writes to standard output. A reader that has seen enough, such as `head`, is no error.
pub fn print(
    write: impl FnOnce(&mut BufWriter<io::StdoutLock<'_>>) -> io::Result<()>,
) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure(FAULT, format!("cannot write the results: {error}")))
        }
        _ => Ok(()),
    }
}

/// Refuses a file that should not or cannot be written, before any work is done.
pub fn check_output(input: &Path, out: &Path) -> Result<(), Failure> {
    let refusal = |status, cause| Err(Failure(status, format!("{}: {cause}", out.display())));
    if out.canonicalize().is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path)) {
        return refusal(WRONG_CALL, "this is the input, which is never overwritten");
    }
    match out.parent().filter(|folder| !folder.as_os_str().is_empty()) {
        Some(folder) if !folder.is_dir() => {
            refusal(FAULT, "cannot write it: its folder does not exist")
        }
        _ if out.is_dir() => refusal(FAULT, "cannot write it: it is a folder"),
        _ => Ok(()),
    }
}

pub fn save(written: &Written, path: &Path) -> Result<(), Failure> {
    let failure =
        |x: io::Error| Failure(FAULT, format!("{}: cannot write it: {}", path.display(), x.kind()));
    written.save(path).map_err(failure)
}

/// `-` names standard output.
pub fn is_printed(path: &Path) -> bool {
    path == Path::new("-")
}

/// Checks the files that some flags name, and returns whether one takes the place of the table.
pub fn check_outputs(
    input: &Path,
    is_json: bool,
    outputs: &[(&str, Option<&Path>)],
) -> Result<bool, Failure> {
    let mut taken = Vec::from_iter(is_json.then_some(("json", PathBuf::from("-"))));
    for (flag, path) in outputs.iter().filter_map(|&(flag, path)| Some((flag, path?))) {
        check_output(input, path)?;
        let path =
            std::path::absolute(path).ok().filter(|_| !is_printed(path)).unwrap_or(path.into());
        match taken.iter().find(|other| other.1 == path) {
            Some((other, _)) if is_printed(&path) => {
                return Err(Failure(
                    WRONG_CALL,
                    format!("only one of --{other} and --{flag} can be printed"),
                ));
            }
            Some((other, _)) => {
                return Err(Failure(
                    WRONG_CALL,
                    format!("--{other} and --{flag} name the same file"),
                ));
            }
            None => taken.push((flag, path)),
        }
    }
    Ok(!is_json && taken.iter().any(|(_, path)| is_printed(path)))
}

/// Refuses to write over a file from which the net takes data.
pub fn spare_data<'a>(net: &Net, outputs: impl Iterator<Item = &'a Path>) -> Result<(), Failure> {
    for output in outputs.filter(|output| output.exists()) {
        if net.data_files().any(|data| data.canonicalize().ok() == output.canonicalize().ok()) {
            let cause = format!(
                "{}: the net takes its data from this file; name another",
                output.display()
            );
            return Err(Failure(WRONG_CALL, cause));
        }
    }
    Ok(())
}

/// Prints it or saves it.
pub fn put(written: &Written, path: &Path) -> Result<(), Failure> {
    if is_printed(path) {
        print(|out| out.write_all(written.text.as_bytes()))
    } else {
        save(written, path)
    }
}
