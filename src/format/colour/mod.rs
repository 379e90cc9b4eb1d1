//! Coloured nets, and their unfolding into ordinary ones.
//!
//! A reader fills in a [`ColouredNet`], whose expressions are terms with
//! [`ColourOp`](crate::net::formula::ColourOp)s. `lowering` compiles those, `search` finds the
//! *bindings* that might fire (a colour for each variable of a transition), and `unfold` adds a
//! place for each colour and a transition for each binding. A net without colours passes through
//! unchanged.

mod binding;
mod budget;
mod class;
mod declarations;
mod join_order;
mod lowering;
mod multiset;
mod net;
mod places;
mod search;
mod sets;
mod transition;
mod unfold;

pub(super) use binding::Binding;
pub(super) use class::{Class, ClassKind};
pub(super) use declarations::Meaning;
pub(super) use net::{Arc, ArcRole, ColouredNet, Transition};
