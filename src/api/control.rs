//! Watching and stopping a simulation from another thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::results::Stopped;

/// A handle on a running [`Simulation`](crate::Simulation). Clones refer to the same one.
///
/// A stopped simulation returns what it has so far. Looking at the progress changes no result.
///
/// ```
/// use parapetri::{Control, Reader, Simulation, Stopped};
///
/// let net = Reader::new().parse("transition Tick { delay constant(1) }")?;
/// let control = Control::new();
/// let simulation = Simulation::new(&net).until(1e18).control(&control);
/// let worker = std::thread::spawn(move || simulation.run());
/// while control.progress().firings == 0 {}
/// control.interrupt();
/// assert_eq!(worker.join().unwrap()?.stopped, Stopped::Interrupted);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Control {
    /// Polled by the engines. It only asks for a stop, and orders nothing.
    pub(crate) stop: Arc<AtomicBool>,
    reason: Arc<OnceLock<Stopped>>,
    progress: Arc<Mutex<Progress>>,
}

/// How far a simulation has come.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The share of the work that is done, from 0 to 1. Towards a precision it is a guess.
    pub done: f64,
    /// The firings so far.
    pub firings: u64,
    /// The widest relative half-width among the measures that the simulation waits for.
    pub precision: Option<f64>,
}

impl Control {
    /// A handle that is not yet attached to a simulation.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the simulation as [`Stopped::Interrupted`].
    pub fn interrupt(&self) {
        self.stop_as(Stopped::Interrupted);
    }

    /// Ends the simulation as [`Stopped::Budget`], for a caller that keeps its own timer.
    pub fn expire(&self) {
        self.stop_as(Stopped::Budget);
    }

    /// The state of the simulation a moment ago.
    pub fn progress(&self) -> Progress {
        *self.progress.lock()
    }

    /// A handle that stops with this one, and has a progress of its own.
    pub(crate) fn for_part(&self) -> Self {
        Self { progress: Arc::default(), ..self.clone() }
    }

    pub(crate) fn stop_as(&self, reason: Stopped) {
        self.reason.get_or_init(|| reason);
        self.stop.store(true, Ordering::Relaxed);
    }

    pub(crate) fn reason(&self) -> Option<Stopped> {
        self.reason.get().copied()
    }

    pub(crate) fn report(&self, update: impl FnOnce(&mut Progress)) {
        update(&mut self.progress.lock());
    }
}
