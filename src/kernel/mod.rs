//! One thread's simulation of a net, and the parts of a run that every engine shares.
//!
//! Each transition is *lowered* once: translated to short [programs](program), which say what its
//! firing rule ([`hold`] or [`race`]) means for it. A [machine] interprets or compiles them, and
//! they change a run's [state].
//!
//! Terms that all of the kernel uses:
//! - A *word* is one `u64` of the state, and an *address* is its index.
//! - A *record* is the words of one transition or watch.
//! - A *row* holds the operands of one use of a program: addresses, numbers and other rows.
//! - A *service* is a plain Rust function that a program calls for rare or long work.
//! - A *notice* tells a transition or a watch that one of its places has changed.
//! - An *alert* tells the event loop that a program has left it work.
//! - A *hub* is a place with so many transitions that they wait in lists for it to change.
//! - A *watch* is an expression of the marking whose value a measure needs at every change.
//! - An *instant* is all that happens at one time. To *play* it is to simulate it.
//! - A *Deposit* is tokens that a firing puts into a place, as a message between blocks.

pub(crate) mod calendar;
pub(crate) mod conflict;
pub(crate) mod event_loop;
pub(crate) mod fault;
pub(crate) mod firing;
pub(crate) mod halo_block;
pub(crate) mod hold;
mod large_arrays;
pub(crate) mod ledger;
mod machine;
pub(crate) mod marking_table;
pub(crate) mod observer;
mod program;
pub(crate) mod race;
pub(crate) mod replications;
mod skipped;
pub(crate) mod stamp;
mod state;
pub(crate) mod subnet;
pub(crate) mod watch;
pub(crate) mod whole_net;
