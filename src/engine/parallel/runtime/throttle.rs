//! Slowing down the groups that get mail from other ranks, so that the ranks work as a pipeline.
//!
//! If such a group ran as far as it could, one large wave of messages would pass through the groups
//! of its rank, and the next rank would be idle until it came out. So the group gets one brief turn,
//! and its next when all others of the rank are blocked.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The pool orders `has_had_turn` and `is_waiting`: it runs a task on one thread at a time, and reports
/// quiescence only after all tasks have ended. `is_engaged` is a hint, and orders nothing.
#[derive(Debug, Default)]
pub(super) struct Throttle {
    is_engaged: AtomicBool,
    has_had_turn: AtomicBool,
    is_waiting: AtomicBool,
}

impl Throttle {
    /// The group has had mail from another rank.
    pub fn engage(&self) {
        self.is_engaged.store(true, Relaxed);
    }

    pub fn is_engaged(&self) -> bool {
        self.is_engaged.load(Relaxed)
    }

    /// Whether the group may have a turn. If not, it waits.
    pub fn take_turn(&self) -> bool {
        let had_turn = self.has_had_turn.swap(true, Relaxed);
        if had_turn {
            self.wait();
        }
        !had_turn
    }

    pub fn wait(&self) {
        self.is_waiting.store(true, Relaxed);
    }

    /// Allows another turn, and returns whether the group has been waiting for one.
    pub fn reset(&self) -> bool {
        self.has_had_turn.store(false, Relaxed);
        self.is_waiting.swap(false, Relaxed)
    }
}
