//! The `.ppn` language: parsed into statements, whose families are then expanded into nodes.

mod expand;
mod size;
mod statement;

use super::reader::{Reader, Refusal};
use crate::net::draft::Draft;

pub(super) fn read(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    expand::expand(&statement::parse(text)?, reader)
}
