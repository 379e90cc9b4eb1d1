//! Concurrent processes that wait for and notify events, as a net labelled with their code.

mod build;
mod statement;

use super::reader::{Reader, Refusal};
use crate::net::draft::Draft;
use crate::net::formula::{Parser, Token};

/// Whether the first statement after a name and parameters is a process.
pub(super) fn is_processes(text: &str) -> bool {
    let mut parser = Parser::new(text, 0);
    loop {
        parser.skip_newlines();
        if !matches!(parser.text(), "net" | "param") {
            return parser.text() == "process";
        }
        while !matches!(parser.token(), Some(Token::Newline | Token::End)) && !parser.eat(";") {
            parser.advance();
        }
    }
}

pub(super) fn read(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    build::build(&statement::parse(text)?, reader)
}
