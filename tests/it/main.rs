//! The integration tests, a file for each behaviour.

mod support;

mod agreement;
mod command_line;
mod conflicts;
mod distributions;
mod files;
mod known_answers;
mod manual;
mod measures;
mod protocol;
mod replications;
mod steady_state;
mod time;
