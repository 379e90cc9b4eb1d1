//! Net files: a module that reads each format, and the writers.

mod andl;
mod colour;
mod data;
mod detect;
mod dialect;
mod greatspn;
mod import;
mod json;
mod macchiato;
mod params;
mod pnml;
mod ppn;
mod processes;
mod reader;
mod rounding;
mod text;
mod tina;
mod write;
mod xml;

pub use reader::{Dialect, Reader};
pub use write::{Format, Written};
pub(crate) use write::{escape_xml, save_whole, syntax};
