//! Markov chains as numbers only, and their solution for the long run, class by class.

mod balance;
mod classes;
mod direct;
mod iterative;
mod matrix;
mod status;

pub(crate) use classes::Classes;
pub(crate) use matrix::Chain;
pub(crate) use status::{SolverStatus, check_stop};
