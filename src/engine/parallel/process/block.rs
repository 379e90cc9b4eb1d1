//! The block process: a kernel over whole conflict sets. It exchanges only Deposits.

use super::context::Context;
use super::exchange::Exchange;
use crate::engine::parallel::runtime::Ports;
use crate::kernel::event_loop::Kernel;
use crate::kernel::hold::Hold;
use crate::kernel::subnet::BlockLedger;
use crate::plan::clock::Tick;

#[derive(Clone)]
pub(crate) enum BlockKernel {
    Hold(Box<Hold>),
    /// Its nodes are in the [`Race`](crate::kernel::race::Race) that the blocks of its group share.
    Race,
}

#[derive(Clone)]
pub(crate) struct Block {
    pub number: u32,
    pub kernel: BlockKernel,
    pub exchange: Exchange,
}

/// Unwraps [`Context::race`].
fn race<R>(race: Option<R>) -> R {
    race.expect("a block's group has its nodes")
}

impl Block {
    #[inline(never)]
    pub fn run(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        match &mut self.kernel {
            BlockKernel::Hold(kernel) => self.exchange.run(&mut **kernel, ports),
            BlockKernel::Race => {
                self.exchange.run(&mut race(context.race.as_mut()).block(self.number), ports)
            }
        }
    }

    pub fn look_ahead(&mut self, ports: &mut Ports<'_>, context: &mut Context) {
        match &mut self.kernel {
            BlockKernel::Hold(kernel) => self.exchange.look_ahead(&mut **kernel, ports),
            BlockKernel::Race => {
                self.exchange.look_ahead(&mut race(context.race.as_mut()).block(self.number), ports)
            }
        }
    }

    pub fn ledger<'a>(&'a self, context: &'a Context) -> &'a dyn BlockLedger {
        match &self.kernel {
            BlockKernel::Hold(kernel) => kernel.ledger(),
            BlockKernel::Race => race(context.race.as_ref()).ledger(),
        }
    }

    /// Whether a firing is under way or a timer runs, and the time of the last event.
    pub fn life(&self, context: &Context) -> (bool, Tick) {
        match &self.kernel {
            BlockKernel::Hold(kernel) => kernel.life(),
            BlockKernel::Race => race(context.race.as_ref()).life_of(self.number),
        }
    }
}
