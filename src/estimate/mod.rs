//! Statistics. `reading`, `window`, `pool`, `snapshot` and `sample` turn the accounts of runs into
//! sums and estimates. The rest sees numbers only: intervals, differences, quantiles, batch means
//! and tests of convergence.

pub(crate) mod batches;
pub(crate) mod chains;
pub(crate) mod convergence;
pub(crate) mod histogram;
pub(crate) mod interval;
pub(crate) mod law_carson;
pub(crate) mod moments;
pub(crate) mod paired;
mod pool;
pub(crate) mod quantile;
pub(crate) mod reading;
pub(crate) mod sample;
pub(crate) mod sketch;
pub(crate) mod snapshot;
pub(crate) mod summary;
pub(crate) mod window;
