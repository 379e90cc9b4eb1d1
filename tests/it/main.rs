//! The integration tests, a file for each behaviour.

mod support;

mod agreement;
mod blocks;
mod caveats;
mod chains;
mod clock;
#[cfg(feature = "mpi")]
mod cluster;
mod colours;
mod command_line;
mod comparisons;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod compilation;
mod conflicts;
mod convert;
mod curves;
#[cfg(feature = "gpu")]
mod device_replications;
mod distributions;
mod errors;
mod files;
mod first_use;
mod greatspn;
mod halos;
mod journals;
mod known_answers;
mod limits;
mod lockstep;
mod manual;
mod mass_action;
mod measured_data;
mod measures;
mod page;
mod passages;
mod pictures;
mod pnml;
mod processes;
mod protocol;
mod race;
mod recorded;
mod reduction;
mod replications;
mod simplification;
mod sojourns;
mod solver;
mod speedup;
mod steady_state;
mod stiff;
mod structure;
mod sweeps;
mod text_formats;
mod time;
mod tina;
mod traces;
mod unfolding;
mod windows;
