//! Work for a graphics device: one run in `lockstep`, or many replications side by side.

mod device;
mod lockstep;
mod replications;

pub(crate) use device::Gpu;
pub(crate) use lockstep::{DeviceRun, Image};
pub(crate) use replications::{Column, Replications, refusal};
