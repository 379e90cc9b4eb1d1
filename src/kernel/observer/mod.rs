//! What a run of the whole net notes beyond its accounts: [peaks](peak), and the [sojourns](tokens)
//! of single tokens. Observing changes nothing in the run.

pub(crate) mod peak;
mod queue;
pub(crate) mod tokens;
