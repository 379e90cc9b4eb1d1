//! Tells the formats apart, and hands a text to the reader of its format.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::data::DataFiles;
use super::reader::{Reader, Refusal};
use super::xml::{self, Element};
use super::{andl, greatspn, json, macchiato, pnml, ppn, processes, text, tina};
use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::model::Model;
use crate::net::{Net, NetError};

/// How the files of some extensions start, for the message when one does not.
const STARTS: [(&str, &str); 6] = [
    ("net", "`|0|` if it is GreatSPN's, and with `net`, `tr` or `pl` if it is TINA's"),
    ("def", "its .net file, which is not beside it"),
    ("andl", "a class of net, such as `spn [name] {`"),
    ("candl", "a class of net, such as `colspn [name] {`"),
    ("pnml", "XML"),
    ("pnpro", "XML"),
];

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case(extension))
}

/// The file of the same name with another extension, in either case.
fn companion(path: &Path, extension: &str) -> Option<PathBuf> {
    [extension.into(), extension.to_uppercase()]
        .into_iter()
        .map(|ending: String| path.with_extension(ending))
        .find(|other| other.is_file())
}

impl Reader {
    /// Reads a file.
    ///
    /// # Errors
    /// The first fault, with the file, the line and the cause.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Net, NetError> {
        let path = path.as_ref();
        let of_net = has_extension(path, "def").then(|| companion(path, "net")).flatten();
        let path = of_net.as_deref().unwrap_or(path);
        let net = text::read(path).and_then(|text| self.parse_from(&text, path, path.parent()));
        net.map_err(|error| error.in_file(path.display().to_string()))
    }

    /// Reads a stream, such as standard input. Errors call it `name`.
    ///
    /// # Errors
    /// The first fault, with the line and the cause.
    pub fn read_from(&self, source: impl Read, name: &str) -> Result<Net, NetError> {
        let net = text::read_from(source, 0).and_then(|text| self.parse(&text));
        net.map_err(|error| error.in_file(name.into()))
    }

    /// Reads the text of a net.
    ///
    /// # Errors
    /// The first fault, with the line and the cause.
    pub fn parse(&self, text: &str) -> Result<Net, NetError> {
        self.parse_from(text.trim_start_matches('\u{feff}'), Path::new(""), None)
    }

    fn read_xml(&self, text: &str) -> Result<Draft, Refusal> {
        let document = xml::parse(text)?;
        let root = document.root_element();
        match root.tag() {
            "project" => greatspn::project::read(root, self),
            "pnml" | "net" => pnml::read(root, self),
            other => Err(Problem::at(
                root.at(),
                format!("this XML is neither PNML nor a GreatSPN project: its root is `{other}`"),
            )
            .into()),
        }
    }

    /// `folder` is that of the net's file.
    fn parse_from(&self, text: &str, path: &Path, folder: Option<&Path>) -> Result<Net, NetError> {
        let folder = self.data_folder.as_deref().or(folder);
        let data = folder.map(|folder| Arc::new(DataFiles::new(folder.into())));
        let mut model = self.with_data(data.clone()).read_model(text, path)?;
        (model.data, model.data_files) = (None, data.map_or(Vec::new(), |data| data.paths()));
        Ok(Net::from_model(model))
    }

    fn read_model(&self, text: &str, path: &Path) -> Result<Model, NetError> {
        // XML allows nothing before its declaration, but files that were pasted or joined have space there.
        let text = if text.trim_start().starts_with('<') { text.trim_start() } else { text };
        let draft = match text.trim_start().chars().next() {
            None => Err(Problem::new("there is no net in it: the text is empty").into()),
            Some('<') => self.read_xml(text),
            Some('{' | '[') => json::read(text, self),
            Some('|') if text.trim_start().starts_with("|0|") => {
                let def = companion(path, "def").map(|def| text::read(&def)).transpose()?;
                greatspn::netdef::read(text, def.as_deref(), self)
            }
            _ if andl::is_andl(text) => andl::read(text, self),
            _ if has_extension(path, "ndr") || tina::is_drawing(text) => {
                tina::read_drawing(text, self)
            }
            _ if tina::is_net(text) => tina::read_net(text, self),
            _ if has_extension(path, "proc") || processes::is_processes(text) => {
                processes::read(text, self)
            }
            _ if has_extension(path, "json") => json::read(text, self),
            _ if has_extension(path, "mpn") || macchiato::is_macchiato(text) => {
                macchiato::read(text, self)
            }
            _ => match ppn::read(text, self) {
                Err(Refusal::Text(_))
                    if let Some((_, start)) =
                        STARTS.iter().find(|(ending, _)| has_extension(path, ending)) =>
                {
                    Err(Problem::at(0, format!("such a file starts with {start}")).into())
                }
                read => read,
            },
        };
        let finish = |mut draft: Draft| {
            self.review(&mut draft, text.starts_with('<') && !text.contains("<gspn"))?;
            Ok(draft.finish()?)
        };
        draft.and_then(finish).map_err(|refusal| match refusal {
            Refusal::Text(problem) => NetError::in_text(problem, text),
            Refusal::Settings(cause) => NetError::in_settings(cause),
        })
    }
}
