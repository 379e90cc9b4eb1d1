//! Letting the word of other ranks into a rank a little at a time.
//!
//! A group that went as far as it could would send one large wave down the chain of its rank, and
//! the next rank would stand idle until that came out. So a group that hears from another rank gets
//! one brief turn, and its next when all others of the rank are blocked.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The pool orders `is_shut` and `is_waiting`: it runs a task on one thread at a time, and is quiet
/// only after all have left. `is_on_border` is a hint.
#[derive(Debug, Default)]
pub(super) struct Gate {
    is_on_border: AtomicBool,
    is_shut: AtomicBool,
    is_waiting: AtomicBool,
}

impl Gate {
    pub fn put_on_border(&self) {
        self.is_on_border.store(true, Relaxed);
    }

    pub fn is_on_border(&self) -> bool {
        self.is_on_border.load(Relaxed)
    }

    /// Whether the group may have a turn. If not, it waits.
    pub fn enter(&self) -> bool {
        let was_shut = self.is_shut.swap(true, Relaxed);
        if was_shut {
            self.wait();
        }
        !was_shut
    }

    pub fn wait(&self) {
        self.is_waiting.store(true, Relaxed);
    }

    /// Returns whether the group has been waiting.
    pub fn open(&self) -> bool {
        self.is_shut.store(false, Relaxed);
        self.is_waiting.swap(false, Relaxed)
    }
}
