//! The logical processes of the Transition Firing Protocol (Thomas, 1991, chapters 4 to 6).

mod firings;
mod forwarder;
mod grant;
mod observer;
mod place;
mod transition;

use std::sync::Arc;

use super::runtime::{Ports, Process};
use crate::kernel::fault::LoopAlarm;
use crate::plan::Plan;
use crate::plan::stream::Streams;
pub(super) use firings::Firings;
pub(super) use forwarder::Forwarder;
pub(super) use observer::Observer;
pub(super) use place::{Customer, Place};
pub(super) use transition::{Link, Transition};

/// What the processes of one group share.
pub(super) struct Context {
    plan: Arc<Plan>,
    streams: Streams,
    alarm: LoopAlarm,
    referee: grant::Referee,
}

impl Context {
    pub fn new(plan: Arc<Plan>, streams: Streams, alarm: LoopAlarm) -> Self {
        Self { plan, streams, alarm, referee: grant::Referee::default() }
    }
}

pub(super) enum NodeProcess {
    Place(Box<Place>),
    Forwarder(Forwarder),
    Transition(Box<Transition>),
    Observer(Box<Observer>),
}

impl Process for NodeProcess {
    type Context = Context;

    #[inline(always)]
    fn run(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        match self {
            Self::Place(place) => place.run(ports, context),
            Self::Forwarder(forwarder) => forwarder.run(ports),
            Self::Transition(transition) => transition.run(ports, context),
            Self::Observer(observer) => observer.run(ports),
        }
    }

    fn look_ahead(&self, ports: &mut Ports<'_>, context: &Context) {
        match self {
            Self::Place(place) => place.look_ahead(ports),
            Self::Forwarder(forwarder) => forwarder.look_ahead(ports),
            Self::Transition(transition) => transition.look_ahead(ports, context),
            Self::Observer(_) => {}
        }
    }
}

#[cold]
fn out_of_turn(message: super::runtime::Message) -> ! {
    unreachable!("the protocol does not allow {message} here")
}
