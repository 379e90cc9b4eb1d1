//! GreatSPN: projects (`.PNPRO`) and the older pair of `.net` and `.def`. Both mean the same.

mod declarations;
mod density;
mod expression;
mod measures;
pub(super) mod netdef;
mod outside;
pub(super) mod project;
mod timing;
