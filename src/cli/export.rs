//! The commands that write a net in another form: `convert` and `draw`.

use std::io::Write;
use std::path::Path;

use clap::ValueEnum;
use parapetri::{Drawing, Format};

use super::args::{ConvertArgs, DrawArgs, PictureFormat};
use super::input::read;
use super::output::{check_output, print, put, save, say};
use super::status::{DONE, FAULT, Failure, WRONG_CALL};

pub fn convert(args: &ConvertArgs) -> Result<u8, Failure> {
    let (input, out) = (&args.net.path, args.out.display());
    let format = Format::of_path(&args.out).ok_or_else(|| {
        Failure(WRONG_CALL, format!("{out}: the extension must be .ppn, .json, .pnml or .PNPRO"))
    })?;
    check_output(input, &args.out)?;
    let net = read(&args.net)?;
    let written = format
        .write(&net)
        .map_err(|error| Failure(FAULT, format!("{}: {error}", input.display())))?;
    save(&written, &args.out)?;
    written.notices.iter().for_each(|notice| say("note", &format!("{out}: {notice}")));
    if args.json {
        let summary = serde_json::json!({"format": 1, "places": net.places().len(), "transitions": net.transitions().len(), "notes": written.notices});
        print(|out| writeln!(out, "{summary}"))?;
    }
    Ok(DONE)
}

pub fn draw(args: &DrawArgs) -> Result<u8, Failure> {
    let out = args.output.as_deref().unwrap_or(Path::new("-"));
    let by_extension = || match out.extension() {
        Some(ending) => PictureFormat::from_str(&ending.to_string_lossy(), true),
        None => Ok(PictureFormat::Svg),
    };
    let format = args.format.map_or_else(by_extension, Ok).map_err(|_| {
        Failure(
            WRONG_CALL,
            format!("{}: the extension must be .svg or .dot, or else give --format", out.display()),
        )
    })?;
    check_output(&args.net.path, out)?;
    let net = read(&args.net)?;
    let drawing = Drawing::new(&net).coordinates(!args.auto_layout).members(args.members);
    let drawing =
        args.max_nodes.iter().fold(drawing, |drawing, &most| drawing.max_nodes(most as usize));
    let picture = match format {
        PictureFormat::Svg => drawing.svg(),
        PictureFormat::Dot => drawing.dot(),
    };
    put(&picture, out)?;
    picture
        .notices
        .iter()
        .for_each(|notice| say("note", &format!("{notice}; --max-nodes raises the limit")));
    Ok(DONE)
}
