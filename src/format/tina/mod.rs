//! TINA's time Petri nets: drawings (`.ndr`), texts (`.net`), and the intervals of its PNML.

mod drawing;
mod net;
mod text;
mod words;

pub(super) use drawing::{is_drawing, read_drawing};
pub(super) use net::Interval;
pub(super) use text::{is_net, read_net};
