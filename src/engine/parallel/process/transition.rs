//! The transition process: the automaton of Thomas's section 5.2.
//!
//! ```text
//!  Collecting --(an Activate from every input place: send Requests)--> Requested
//!      ^                                                                  |
//!      +---(a Grant from every input place: send Confirms, and start)-----+
//! ```
//!
//! It listens to one input place at a time, since it needs to hear from all. Places without a
//! choice send their tokens unasked, and if all are such, the transition starts with no handshake.

use super::context::Context;
use super::firings::Firings;
use crate::engine::parallel::runtime::{Message, Ports, Stamp, unexpected};
use crate::kernel::fault::{Cause, LoopGuard};
use crate::kernel::firing::{RoundValues, divide};
use crate::net::model::{ArcKind, VaryingCount};
use crate::plan::{Conflict, Plan};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Booting,
    /// State 0: gathers Activates.
    Collecting,
    /// State 0 still: has them all, but waits for its guard to hold.
    Guarded,
    /// State 1: gathers Grants.
    Requested,
}

/// A place with an input arc to the transition, an inhibitor arc, or both.
#[derive(Debug, Clone, Copy)]
pub(crate) struct InputPlace {
    /// The tokens that a forwarding place has granted and that are not used yet. Of any other place,
    /// those in its last Activate.
    held: u64,
    /// The count of the input arc, or 0.
    needs: u32,
    forwarded: bool,
}

impl InputPlace {
    pub fn new(needs: u32, forwarded: bool) -> Self {
        Self { held: 0, needs, forwarded }
    }

    #[inline(always)]
    fn starts_from(&self, tokens: u64) -> u32 {
        let starts = match self.needs {
            0 => u64::MAX,
            1 => tokens,
            needs => divide(tokens, needs),
        };
        starts.min(u32::MAX.into()) as u32
    }
}

/// The part of the marking that the guard, the weight and the delay read.
#[derive(Clone)]
struct LocalMarking {
    places: Vec<u32>,
    tokens: Vec<u64>,
    /// As last read. An error counts only if the transition turns out to be enabled.
    values: Result<RoundValues, Cause>,
}

/// Its inlets are the input places and then the places that it reads. Its first outlets are the control
/// channels to the input places that do not forward.
#[derive(Clone)]
pub(crate) struct Transition {
    /// The earliest trial in which it can start; always the stamp of an Activate. Once all
    /// Activates are in, this is the maximum Activate time.
    now: Stamp,
    /// The starts that the Activates stamped `now` allow. Earlier ones may be stale.
    fresh: u32,
    /// The starts that all Activates, or all Grants, allow so far.
    allowed: u32,
    /// The input places that it has heard from in this state.
    heard: u32,
    /// The starts made in the round of `now`, if it has taken part in a trial there.
    started: u32,
    /// The number of its control channels.
    controls: u32,
    state: State,
    weight: f64,
    inputs: Box<[InputPlace]>,
    marking: Option<Box<LocalMarking>>,
    pub firings: Firings,
}

impl Transition {
    pub fn new(plan: &Plan, inputs: Box<[InputPlace]>, firings: Firings) -> Self {
        let (model, number) = (&plan.model, firings.transition);
        let places = model.reads(number);
        let marking = (!places.is_empty() || model.transition(number).guard.is_some()).then(|| {
            let tokens = places.iter().map(|&place| model.tokens[place as usize]).collect();
            Box::new(LocalMarking {
                places,
                tokens,
                values: Ok(RoundValues { weight: 1.0, sampler: None, counts: Default::default() }),
            })
        });
        let own_weight = model.transition(number).weight.constant().unwrap_or(1.0);
        let shared_weight =
            if plan.conflict == Conflict::Trials { 1.0 } else { model.input_weight(number) };
        Self {
            now: Stamp::ZERO.at(Stamp::ACTIVATE),
            fresh: u32::MAX,
            allowed: u32::MAX,
            heard: 0,
            started: 0,
            controls: inputs.iter().filter(|input| !input.forwarded).count() as u32,
            state: State::Booting,
            weight: if marking.is_some() { shared_weight } else { own_weight * shared_weight },
            inputs,
            marking,
            firings,
        }
    }

    pub fn run(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        let starts = self.firings.tally.starts.count;
        // It cannot act before the floor, so the messages up to there need not be kept apart.
        if ports.take_long_backlog() | self.marking.is_some() {
            self.receive_updates(ports, context, ports.floor());
        }
        self.step(ports, context);
        let mut promise = self.firings.tally.starts.count != starts;
        if self.firings.first_unsent().is_some() {
            let freed = self.firings.end_until(ports, self.next_start(ports).min(ports.target()));
            self.move_to(freed);
            ports.wait_for(self.firings.first_unsent().unwrap_or(Stamp::NEVER));
            promise |= freed != Stamp::ZERO;
        }
        if promise && self.firings.has_few_outlets() {
            self.firings.look_ahead(ports, context, self.next_start(ports));
        }
    }

    /// Moves on until it has to wait.
    #[inline(always)]
    fn step(&mut self, ports: &mut Ports<'_>, context: &mut Context) -> Option<()> {
        loop {
            match self.state {
                State::Booting => {
                    (0..self.inputs.len()).for_each(|input| ports.ignore(input));
                    self.state = State::Collecting;
                }
                State::Collecting | State::Guarded => {
                    self.state = State::Collecting;
                    self.take_activates(ports, context)?;
                    self.move_to(self.firings.next_server());
                    // The loop guard counts one instant at a time, so late rounds may not run ahead.
                    ports
                        .may_act(self.now, self.now.round() < LoopGuard::FIRST_ROUND)
                        .then_some(())?;
                    self.firings.end_until(ports, self.now);
                    self.receive_updates(ports, context, self.now)?;
                    if self.marking.is_none() || self.read_values(ports, context)? {
                        self.request(ports, context);
                    }
                }
                State::Requested => {
                    self.take_grants(ports)?;
                    self.confirm_and_start(ports, context)?;
                }
            }
        }
    }

    /// Begins to gather a message from each input place.
    #[inline(always)]
    fn enter(&mut self, state: State) {
        self.state = state;
        self.heard = 0;
        self.allowed = u32::MAX;
    }

    #[inline(always)]
    fn move_to(&mut self, stamp: Stamp) {
        if stamp > self.now {
            if stamp.at(0) != self.now.at(0) {
                self.started = 0;
            }
            (self.now, self.fresh) = (stamp, u32::MAX);
        }
    }

    #[inline(always)]
    fn take_activates(&mut self, ports: &mut Ports<'_>, context: &Context) -> Option<()> {
        while let Some(&input) = self.inputs.get(self.heard as usize) {
            let inlet = self.heard as usize;
            if input.forwarded && input.held >= input.needs.into() {
                ports.ignore(inlet);
                self.heard += 1;
                continue;
            }
            let (stamp, message) = ports.receive_from(inlet)?;
            self.move_to(stamp);
            let Message::Activate { tokens } = message else {
                self.add_forwarded(ports, context, inlet, message)?;
                continue;
            };
            let starts = input.starts_from(tokens);
            self.inputs[inlet].held = tokens;
            self.allowed = self.allowed.min(starts);
            if stamp == self.now {
                self.fresh = self.fresh.min(starts);
            }
            self.heard += 1;
        }
        Some(())
    }

    #[inline(always)]
    fn add_forwarded(
        &mut self,
        ports: &mut Ports<'_>,
        context: &Context,
        inlet: usize,
        message: Message,
    ) -> Option<()> {
        let Message::Forward { tokens } = message else { unexpected(message) };
        let input = &mut self.inputs[inlet];
        let Some(held) = input.held.checked_add(tokens) else {
            ports.fail(self.now, Cause::TooManyTokens(self.place_of(&context.plan, inlet)));
            return None;
        };
        input.held = held;
        Some(())
    }

    /// The input places with an input arc come first, in the order of the arcs.
    #[cold]
    fn place_of(&self, plan: &Plan, input: usize) -> u32 {
        plan.model.inputs[self.firings.transition][input].place
    }

    /// Takes in the forwarded tokens and the markings that have come, up to `latest`.
    #[inline(always)]
    fn receive_updates(
        &mut self,
        ports: &mut Ports<'_>,
        context: &Context,
        latest: Stamp,
    ) -> Option<()> {
        for inlet in 0..self.inputs.len() {
            while self.inputs[inlet].forwarded
                && let Some((stamp, message)) = ports.receive_until(inlet, latest)
            {
                self.move_to(stamp);
                self.add_forwarded(ports, context, inlet, message)?;
            }
        }
        for inlet in self.inputs.len()..ports.inlets() {
            while let Some((stamp, message)) = ports.receive_until(inlet, latest) {
                let Message::Marking { tokens } = message else { unexpected(message) };
                self.marking.as_mut()?.tokens[inlet - self.inputs.len()] = tokens;
                self.move_to(stamp);
            }
        }
        Some(())
    }

    /// Whether the guard holds at `now`. If it does not, moves on to the next change of what it reads.
    fn read_values(&mut self, ports: &mut Ports<'_>, context: &Context) -> Option<bool> {
        ports.is_complete(self.now).then_some(())?;
        let marking = self.marking.as_mut()?;
        let tokens = |place: &u32| {
            marking.tokens[marking.places.partition_point(|other| other < place)] as f64
        };
        if let Some(values) =
            RoundValues::read(&context.plan, self.firings.transition, &tokens).transpose()
        {
            marking.values = values;
            return Some(self.set_varying_needs(&context.plan));
        }
        self.state = State::Guarded;
        let change = ports.next_complete(Stamp::NEVER)?;
        self.move_to(change);
        Some(false)
    }

    /// Gives the input places their varying counts. If an earlier trial has left too few tokens for one,
    /// moves on to the next round, as the place cannot know that it should not activate.
    fn set_varying_needs(&mut self, plan: &Plan) -> bool {
        let Some(Ok(values)) = self.marking.as_ref().map(|marking| &marking.values) else {
            return true;
        };
        let counts = plan.model.varying[self.firings.transition].iter().zip(&values.counts);
        let needs = counts.filter(|(varying, _)| varying.kind == ArcKind::Input);
        let lacks = |(varying, &count): (&VaryingCount, &u32)| {
            self.inputs[varying.position as usize].held < count.into()
        };
        if self.now.trial() > 0 && needs.clone().any(lacks) {
            self.move_to(self.now.after(0).at(Stamp::ACTIVATE));
            return false;
        }
        needs.for_each(|(varying, &count)| self.inputs[varying.position as usize].needs = count);
        true
    }

    #[inline(always)]
    fn request(&mut self, ports: &mut Ports<'_>, context: &Context) {
        if self.controls > 0 {
            let idle = self.firings.idle_servers();
            let (mut wanted, mut most) = (idle.min(self.allowed), idle.min(self.fresh));
            for (inlet, input) in
                self.inputs.iter().enumerate().filter(|(_, input)| input.forwarded)
            {
                wanted = wanted.min(input.starts_from(input.held));
                if ports.bound(inlet) > self.now {
                    most = most.min(input.starts_from(input.held));
                }
            }
            // After an error in its values it goes first: the error counts only if it can start.
            let weight = self.marking.as_ref().map_or(self.weight, |marking| {
                marking
                    .values
                    .as_ref()
                    .map_or(f64::INFINITY, |values| (values.weight * self.weight).min(f64::MAX))
            });
            let plan = &context.plan;
            let wanted = wanted.try_into().unwrap_or(u16::MAX);
            for (control, input) in self.inputs.iter().filter(|input| !input.forwarded).enumerate()
            {
                // Under `trials` no input place forwards, and each place draws by the weight of its own arc.
                let arc = (plan.conflict == Conflict::Trials && weight.is_finite())
                    .then(|| plan.model.inputs[self.firings.transition].get(control));
                let weight =
                    arc.flatten().map_or(weight, |arc| (weight * arc.weight).min(f64::MAX));
                let request = Message::Request {
                    wanted,
                    needs: input.needs,
                    most,
                    started: self.started,
                    weight,
                };
                ports.send(control, self.now.plus(1), request);
            }
        }
        self.enter(State::Requested);
    }

    #[inline(always)]
    fn take_grants(&mut self, ports: &mut Ports<'_>) -> Option<()> {
        while let Some(input) = self.inputs.get(self.heard as usize) {
            self.allowed = self.allowed.min(match input.forwarded {
                true => input.starts_from(input.held),
                false => match ports.receive_from(self.heard as usize)? {
                    (_, Message::Grant { firings }) => firings,
                    (_, message) => unexpected(message),
                },
            });
            self.heard += 1;
        }
        Some(())
    }

    #[inline(never)]
    fn confirm_and_start(&mut self, ports: &mut Ports<'_>, context: &mut Context) -> Option<()> {
        let now = self.now;
        let firings = self.allowed.min(self.firings.idle_servers());
        self.enter(State::Collecting);
        if self.controls > 0 {
            for control in 0..self.controls as usize {
                ports.send(control, now.plus(3), Message::Confirm { firings });
            }
            (self.now, self.fresh) = (now.plus(Stamp::STEPS_PER_TRIAL), u32::MAX);
            self.started += firings;
        }
        if self.marking.is_some() {
            let varying = context.plan.model.varying[self.firings.transition].iter();
            varying
                .filter(|x| x.kind == ArcKind::Input)
                .for_each(|x| self.inputs[x.position as usize].needs = 0);
        }
        if firings == 0 {
            return Some(());
        }
        for input in self.inputs.iter_mut().filter(|input| input.forwarded) {
            input.held -= u64::from(firings) * u64::from(input.needs);
        }
        let started = match self.marking.as_ref().map(|marking| &marking.values) {
            Some(Err(cause)) => Err(cause.clone()),
            Some(Ok(values)) => self.firings.start(ports, context, now, firings, Some(values)),
            None => self.firings.start(ports, context, now, firings, None),
        };
        started.map_err(|cause| ports.fail(now, cause)).ok()
    }

    pub fn touch(&self) -> u64 {
        let Firings { tally, last_end, transition, .. } = &self.firings;
        let last = self.inputs.last();
        let own = self.now.time()
            ^ self.firings.next_server().time()
            ^ last.map_or(0, |input| input.held);
        own ^ tally.starts.count ^ last_end ^ u64::from(transition ^ self.heard)
    }

    /// No Request is sent and no firing starts before this.
    #[inline(always)]
    fn next_start(&self, ports: &Ports<'_>) -> Stamp {
        let awaited = match self.state {
            State::Booting | State::Requested => return self.now,
            State::Guarded => ports.earliest(self.inputs.len()..ports.inlets()),
            State::Collecting => {
                let unheard = self.inputs.iter().enumerate().skip(self.heard as usize);
                let missing = unheard
                    .filter(|(_, input)| !input.forwarded || input.held < input.needs.into());
                missing.map(|(inlet, _)| ports.bound(inlet)).fold(ports.floor(), Stamp::max)
            }
        };
        awaited.max(self.now).max(self.firings.next_server())
    }

    #[inline(always)]
    pub fn look_ahead(&self, ports: &mut Ports<'_>, context: &Context) {
        let next_start = self.next_start(ports);
        for control in 0..self.controls as usize {
            ports.promise(control, next_start.plus(1));
        }
        self.firings.look_ahead(ports, context, next_start);
    }
}
