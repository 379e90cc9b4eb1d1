//! The logical processes: those of the Transition Firing Protocol (Thomas, 1991, chapters 4 to 6),
//! and blocks.

mod block;
mod context;
mod exchange;
mod firings;
mod forwarder;
mod grant;
mod observer;
mod place;
mod transition;

use super::runtime::{Ports, Process};
pub(super) use block::{Block, BlockKernel};
pub(super) use context::Context;
pub(super) use exchange::{Exchange, Outlet};
pub(super) use firings::Firings;
pub(super) use forwarder::Forwarder;
pub(super) use observer::Observer;
pub(super) use place::{OutputTransition, Place};
pub(super) use transition::{InputPlace, Transition};

#[derive(Clone)]
pub(super) enum LogicalProcess {
    Place(Box<Place>),
    Forwarder(Forwarder),
    Transition(Box<Transition>),
    Observer(Box<Observer>),
    Block(Box<Block>),
}

impl LogicalProcess {
    /// Takes the minimum delays of the same process at another risk, for its promises from now on.
    pub fn take_minima(&mut self, other: Self) {
        match (self, other) {
            (Self::Transition(own), Self::Transition(other)) => {
                own.firings.minimum = other.firings.minimum
            }
            (Self::Block(own), Self::Block(other)) => own.exchange.take_minima(other.exchange),
            _ => {}
        }
    }
}

impl Process for LogicalProcess {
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
