//! The integration tests, a file for each behaviour.

mod support;

mod agreement;
mod blocks;
mod command_line;
mod conflicts;
mod convert;
mod distributions;
mod files;
mod greatspn;
mod known_answers;
mod lockstep;
mod manual;
mod measures;
mod pnml;
mod protocol;
mod race;
mod replications;
mod speedup;
mod steady_state;
mod text_formats;
mod time;
