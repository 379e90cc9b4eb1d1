//! The block process: a kernel over whole conflict sets. It exchanges only Deposits.

use super::Context;
use super::exchange::Exchange;
use crate::engine::parallel::runtime::Ports;
use crate::kernel::hold::HoldKernel;
use crate::kernel::race::{Race, RaceBlock, Track};
use crate::kernel::subnet::Books;
use crate::plan::clock::Tick;

pub(in crate::engine::parallel) enum Kernel {
    Hold(Box<HoldKernel>),
    /// Its nodes are in the [`Race`] that the blocks of its group share.
    Race(Box<Track>),
}

pub(in crate::engine::parallel) struct Block {
    pub number: u32,
    pub kernel: Kernel,
    pub exchange: Exchange,
}

fn race_block<'a>(number: u32, track: &'a mut Track, race: &'a mut Option<Race>) -> RaceBlock<'a> {
    RaceBlock { race: race.as_mut().expect("a block's group has its nodes"), track, number }
}

impl Block {
    #[inline(never)]
    pub fn run(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        match &mut self.kernel {
            Kernel::Hold(kernel) => self.exchange.run(&mut **kernel, ports),
            Kernel::Race(track) => {
                self.exchange.run(&mut race_block(self.number, track, &mut context.race), ports)
            }
        }
    }

    pub fn look_ahead(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        match &mut self.kernel {
            Kernel::Hold(kernel) => self.exchange.look_ahead(&mut **kernel, ports),
            Kernel::Race(track) => self
                .exchange
                .look_ahead(&mut race_block(self.number, track, &mut context.race), ports),
        }
    }

    pub fn books<'a>(&'a self, context: &'a Context) -> &'a dyn Books {
        match &self.kernel {
            Kernel::Hold(kernel) => &**kernel,
            Kernel::Race(_) => context.race.as_ref().expect("a block's group has its nodes"),
        }
    }

    /// Whether a firing is under way or a timer runs, and the time of the last event.
    pub fn life(&self) -> (bool, Tick) {
        match &self.kernel {
            Kernel::Hold(kernel) => kernel.life(),
            Kernel::Race(track) => track.life(),
        }
    }
}
