//! The place process: the automaton of Thomas's section 5.1.
//!
//! ```text
//!  Booting --> Collecting --(all earliest Requests are in: send Grants)--> Confirming
//!               ^  |   ^                                                      |
//!               +--+   +------------(all Confirms are in: send Activates)-----+
//!     Deposits: send Activates
//! ```

use super::context::Context;
use super::grant::Claim;
use crate::engine::parallel::runtime::{Message, Ports, Stamp, unexpected};
use crate::kernel::fault::Cause;

/// Under the `trials` policy, so many trials in a row without a start are taken to be endless.
const MAX_FRUITLESS_TRIALS: u32 = 1_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// State 0.
    Booting,
    /// State 1: takes Deposits, and Requests from the transitions that it has activated.
    Collecting,
    /// State 2: waits for the Confirms to its Grants.
    Confirming,
}

/// How far the handshake with a transition has come. Its control channel is ignored while it is
/// `Inactive`, since nothing can come on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Handshake {
    Inactive,
    Activated,
    Granted,
}

/// A transition with an input arc from the place, an inhibitor arc, or both.
#[derive(Debug, Clone, Copy)]
pub(crate) struct OutputTransition {
    transition: u32,
    /// The count of the input arc; 0 without one, or if it varies.
    needs: u32,
    /// The count in its last Request.
    takes: u32,
    /// The count of the inhibitor arc, or 0.
    inhibited_from: u32,
    handshake: Handshake,
}

impl OutputTransition {
    pub fn new(transition: u32, needs: u32, inhibited_from: u32) -> Self {
        Self { transition, needs, takes: 0, inhibited_from, handshake: Handshake::Inactive }
    }

    #[inline(always)]
    fn is_enabled(&self, tokens: u64, snapshot: u64) -> bool {
        tokens >= self.needs.into()
            && (self.inhibited_from == 0 || snapshot < self.inhibited_from.into())
    }
}

/// Its inlets are the control channels of its output transitions and then the producers. Its outlets
/// lead to the output transitions and then to the readers: guards and observers.
#[derive(Clone)]
pub(crate) struct Place {
    /// While confirming, the stamp of the Grants.
    granted_at: Stamp,
    /// When to take the next snapshot even if no Deposit comes: in the round after a start.
    next_snapshot: Stamp,
    tokens: u64,
    /// The tokens after the Deposits of the current round, which is what inhibitor arcs and readers see.
    snapshot: u64,
    outputs: Box<[OutputTransition]>,
    place: u32,
    readers: u32,
    fruitless_trials: u32,
    /// Whether a reader or an inhibitor arc needs the snapshot.
    observed: bool,
    state: State,
}

impl Place {
    pub fn new(place: u32, tokens: u64, outputs: Box<[OutputTransition]>, readers: u32) -> Self {
        Self {
            granted_at: Stamp::ZERO,
            next_snapshot: Stamp::NEVER,
            tokens,
            snapshot: tokens,
            observed: readers > 0 || outputs.iter().any(|output| output.inhibited_from > 0),
            outputs,
            place,
            readers,
            fruitless_trials: 0,
            state: State::Booting,
        }
    }

    pub fn run(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        self.step(ports, context);
    }

    /// Moves on until it has to wait.
    #[inline(always)]
    fn step(&mut self, ports: &mut Ports<'_>, context: &mut Context) -> Option<()> {
        loop {
            match self.state {
                State::Booting => {
                    (0..self.outputs.len()).for_each(|output| ports.ignore(output));
                    self.activate(ports, Stamp::ZERO.at(Stamp::ACTIVATE));
                    self.state = State::Collecting;
                }
                State::Collecting => match ports.next_complete(self.next_snapshot)? {
                    now if now.step() == Stamp::DEPOSIT => self.take_deposits(ports, now)?,
                    now => self.answer_requests(ports, context, now),
                },
                State::Confirming => self.take_confirms(ports)?,
            }
        }
    }

    #[inline(always)]
    fn activate(&mut self, ports: &mut Ports<'_>, stamp: Stamp) {
        for (port, output) in self.outputs.iter_mut().enumerate() {
            if output.handshake == Handshake::Inactive
                && output.is_enabled(self.tokens, self.snapshot)
            {
                output.handshake = Handshake::Activated;
                ports.send(port, stamp, Message::Activate { tokens: self.tokens });
                ports.listen(port);
            }
        }
    }

    #[inline(always)]
    fn take_deposits(&mut self, ports: &mut Ports<'_>, now: Stamp) -> Option<()> {
        let outputs = self.outputs.len();
        for inlet in outputs..ports.inlets() {
            while let Some((_, message)) = ports.receive_until(inlet, now) {
                let Message::Deposit { tokens } = message else { unexpected(message) };
                let Some(sum) = self.tokens.checked_add(tokens) else {
                    ports.fail(now, Cause::TooManyTokens(self.place));
                    return None;
                };
                self.tokens = sum;
            }
        }
        self.next_snapshot = Stamp::NEVER;
        if std::mem::replace(&mut self.snapshot, self.tokens) != self.tokens {
            for outlet in outputs..outputs + self.readers as usize {
                ports.send(outlet, now.plus(1), Message::Marking { tokens: self.tokens });
            }
        }
        self.activate(ports, now.plus(1));
        Some(())
    }

    /// `now` is the minimum Request time. Later Requests stay in their channels.
    #[inline(never)]
    fn answer_requests(&mut self, ports: &mut Ports<'_>, context: &mut Context, now: Stamp) {
        self.granted_at = now.plus(1);
        for (port, output) in self.outputs.iter_mut().enumerate() {
            let Some((_, message)) = ports.receive_until(port, now) else { continue };
            let Message::Request { wanted, needs, most, started, weight } = message else {
                unexpected(message)
            };
            output.handshake = Handshake::Granted;
            output.takes = needs;
            let (transition, wanted) = (output.transition, wanted.into());
            match (
                OutputTransition { needs, ..*output }.is_enabled(self.tokens, self.snapshot),
                needs,
            ) {
                (false, _) => ports.send(port, self.granted_at, Message::Grant { firings: 0 }),
                (true, 0) => ports.send(port, self.granted_at, Message::Grant { firings: most }),
                (true, _) => {
                    let claim = Claim {
                        port,
                        transition,
                        needs,
                        wanted,
                        most,
                        started,
                        weight,
                        granted: 0,
                    };
                    context.arbiter.claims.push(claim);
                }
            }
        }
        context.arbiter.decide(&context.plan, context.streams, self.place, self.tokens, now);
        for Claim { port, granted, .. } in context.arbiter.claims.drain(..) {
            ports.send(port, self.granted_at, Message::Grant { firings: granted });
        }
        self.fruitless_trials = if now.trial() == 0 { 0 } else { self.fruitless_trials + 1 };
        self.state = State::Confirming;
    }

    #[inline(always)]
    fn take_confirms(&mut self, ports: &mut Ports<'_>) -> Option<()> {
        for (port, output) in self.outputs.iter_mut().enumerate() {
            if output.handshake != Handshake::Granted {
                continue;
            }
            let (_, message) = ports.receive_from(port)?;
            let Message::Confirm { firings } = message else { unexpected(message) };
            output.handshake = Handshake::Inactive;
            self.tokens -= u64::from(firings) * u64::from(output.takes);
            if firings > 0 {
                self.fruitless_trials = 0;
            }
        }
        if self.fruitless_trials > MAX_FRUITLESS_TRIALS || self.granted_at.step() > u32::MAX / 2 {
            ports.fail(self.granted_at, Cause::EndlessTrials(self.place));
            return None;
        }
        if self.observed && self.tokens != self.snapshot {
            self.next_snapshot = self.granted_at.after(0).at(Stamp::DEPOSIT);
        }
        self.activate(ports, self.granted_at.plus(2));
        self.state = State::Collecting;
        Some(())
    }

    pub fn touch(&self) -> u64 {
        let last = self.outputs.last().map_or(0, |output| output.needs);
        self.granted_at.time() ^ self.tokens ^ u64::from(self.place ^ last)
    }

    pub fn look_ahead(&self, ports: &mut Ports<'_>) {
        let outputs = self.outputs.len();
        let next_event = match self.state {
            State::Booting => return,
            State::Collecting => ports.earliest(0..ports.inlets()).min(self.next_snapshot),
            State::Confirming => self.granted_at,
        };
        let next_deposit = ports.earliest(outputs..ports.inlets());
        for (port, output) in self.outputs.iter().enumerate() {
            let cause = match output.handshake {
                Handshake::Activated => ports.earliest(port..port + 1),
                Handshake::Inactive if self.tokens < output.needs.into() => next_deposit,
                Handshake::Inactive | Handshake::Granted => next_event,
            };
            ports.promise(port, cause.plus(1));
        }
        for outlet in outputs..outputs + self.readers as usize {
            ports.promise(outlet, next_event.plus(1));
        }
    }
}
