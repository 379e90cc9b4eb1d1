//! A process that follows a measure's expression. It only listens, so no node waits for it.

use crate::engine::parallel::runtime::{Message, Ports, Stamp, unexpected};
use crate::kernel::watch::IncrementalWatch;

/// Its inlets are the places of the watch, in their order.
#[derive(Clone)]
pub(crate) struct Observer {
    pub watch: u32,
    pub tracker: IncrementalWatch,
}

impl Observer {
    pub fn run(&mut self, ports: &mut Ports<'_>) {
        while let Some(now) = ports.next_complete(Stamp::NEVER) {
            for inlet in 0..ports.inlets() {
                match ports.receive_until(inlet, now) {
                    Some((_, Message::Marking { tokens })) => {
                        self.tracker.set(inlet as u32, tokens)
                    }
                    Some((_, message)) => unexpected(message),
                    None => {}
                }
            }
            self.tracker.see(now.time());
        }
    }
}
