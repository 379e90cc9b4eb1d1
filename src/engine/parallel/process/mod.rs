//! The logical processes: those of the Transition Firing Protocol (Thomas, 1991, chapters 4 to 6),
//! and blocks.

mod block;
mod exchange;
mod firings;
mod forwarder;
mod grant;
mod observer;
mod place;
mod transition;

use std::sync::Arc;

use super::runtime::{Ports, Process};
use crate::kernel::fault::LoopGuard;
use crate::kernel::race::Race;
use crate::plan::Plan;
use crate::plan::stream::Streams;
pub(super) use block::{Block, Kernel};
pub(super) use exchange::{Destination, Exchange, Outlet};
pub(super) use firings::Firings;
pub(super) use forwarder::Forwarder;
pub(super) use observer::Observer;
pub(super) use place::{Customer, Place};
pub(super) use transition::{Link, Transition};

/// What the processes of one group share.
pub(super) struct Context {
    plan: Arc<Plan>,
    streams: Streams,
    loop_guard: LoopGuard,
    referee: grant::Referee,
    /// In a `race` net, the nodes of the group's blocks.
    pub race: Option<Race>,
}

impl Context {
    pub fn new(plan: Arc<Plan>, streams: Streams, loop_guard: LoopGuard) -> Self {
        Self { plan, streams, loop_guard, referee: grant::Referee::default(), race: None }
    }
}

pub(super) enum NodeProcess {
    Place(Box<Place>),
    Forwarder(Forwarder),
    Transition(Box<Transition>),
    Observer(Box<Observer>),
    Block(Box<Block>),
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
            Self::Block(block) => block.run(ports, context),
        }
    }

    fn touch(&self) -> u64 {
        match self {
            Self::Place(place) => place.touch(),
            Self::Transition(transition) => transition.touch(),
            Self::Forwarder(_) | Self::Observer(_) | Self::Block(_) => 0,
        }
    }

    fn look_ahead(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        match self {
            Self::Place(place) => place.look_ahead(ports),
            Self::Forwarder(forwarder) => forwarder.look_ahead(ports),
            Self::Transition(transition) => transition.look_ahead(ports, context),
            Self::Block(block) => block.look_ahead(ports, context),
            Self::Observer(_) => {}
        }
    }
}

#[cold]
fn out_of_turn(message: super::runtime::Message) -> ! {
    unreachable!("the protocol does not allow {message} here")
}
