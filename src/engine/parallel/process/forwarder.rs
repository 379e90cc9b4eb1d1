//! The short cut for a place without a choice (Thomas, chapter 4, footnote 1).
//!
//! A place that has one consumer at most, and that nothing reads, grants its tokens as they come. The
//! transition keeps them until it needs them, so there is no Activate, Request or Confirm.

use crate::engine::parallel::runtime::{Message, Ports, Stamp, unexpected};
use crate::kernel::fault::Cause;

/// Its inlets are the place's producers. Its one outlet, if it has any, leads to the consumer.
#[derive(Clone)]
pub(crate) struct Forwarder {
    place: u32,
    has_consumer: bool,
    /// The initial tokens until they are granted; without a consumer, all tokens.
    tokens: u64,
}

impl Forwarder {
    pub fn new(place: u32, tokens: u64, has_consumer: bool) -> Self {
        Self { place, has_consumer, tokens }
    }

    #[inline(never)]
    pub fn run(&mut self, ports: &mut Ports<'_>) {
        self.grant(ports, Stamp::ZERO);
        while let Some(now) = ports.next_in_order() {
            for inlet in 0..ports.inlets() {
                while let Some((_, message)) = ports.receive_until(inlet, now) {
                    let Message::Deposit { tokens } = message else { unexpected(message) };
                    let Some(sum) = self.tokens.checked_add(tokens) else {
                        return ports.fail(now, Cause::TooManyTokens(self.place));
                    };
                    self.tokens = sum;
                }
            }
            self.grant(ports, now);
        }
        self.look_ahead(ports);
    }

    #[inline(always)]
    fn grant(&mut self, ports: &mut Ports<'_>, now: Stamp) {
        if self.has_consumer && self.tokens > 0 {
            let tokens = std::mem::take(&mut self.tokens);
            ports.send(0, now.at(Stamp::ACTIVATE), Message::Forward { tokens });
        }
    }

    #[inline(always)]
    pub fn look_ahead(&self, ports: &mut Ports<'_>) {
        if self.has_consumer && self.tokens == 0 {
            ports.promise(0, ports.earliest(0..ports.inlets()).plus(1));
        }
    }
}
