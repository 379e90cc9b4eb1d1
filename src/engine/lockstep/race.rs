//! The `race` rule in passes: Roy's algorithm 2.
//!
//! Each logical process is a [module](ConflictSets::modules), and settles its own conflicts. A step
//! jumps the clock to the least of the modules' times, plays the instant in those that are due, in
//! the order in which they lie in memory, and then delivers the Deposits between them.

use std::sync::Arc;

use super::passes::{Passes, instants_per_call};
use crate::engine::Run;
use crate::engine::threads::Threads;
use crate::kernel::event_loop::Kernel;
use crate::kernel::fault::{Fault, LoopGuard};
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::race::Race;
use crate::kernel::stamp::Stamp;
use crate::kernel::subnet::{BlockLedger, Deposit, Subnet};
use crate::kernel::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::blocks::{BlockRange, Blocks};
use crate::plan::clock::{LongTick, NEVER, Tick, short};
use crate::plan::conflict_sets::ConflictSets;
use crate::plan::stream::Streams;

/// A shard has at least this many nodes, and more if there would be too many shards.
const NODES_PER_SHARD: usize = 4096;
const MOST_SHARDS: usize = 256;
/// The modules' times are compared this many at once.
const LANES: usize = 16;
/// A quota of firings that is never reached.
const ALL_FIRINGS: u64 = u64::MAX / 2;

/// A shard of the modules.
struct Shard {
    /// Its first module, and how many it has.
    first: u32,
    modules: u32,
    race: Race,
    /// The Deposits that are for its modules, and those for other shards.
    inbox: Vec<Deposit>,
    outbox: Vec<Deposit>,
}

impl Shard {
    /// Plays the instant in one module, and returns its next time.
    fn play(&mut self, module: usize, now: Tick) -> Result<Tick, Fault> {
        let mut block = self.race.block(self.first + module as u32);
        block.advance_to(Stamp::end_of(now), ALL_FIRINGS)?;
        Ok(block.next_step().time())
    }

    /// Plays the modules that are due, and sorts their Deposits into the inbox and the outbox.
    #[inline(always)]
    fn fire(&mut self, times: &mut [Tick], now: Tick, blocks: &Blocks) -> Result<(), Fault> {
        for (lanes, first) in times.chunks_mut(LANES).zip((0..).step_by(LANES)) {
            let mut due = lanes
                .iter()
                .enumerate()
                .fold(0u32, |due, (lane, &time)| due | u32::from(time == now) << lane);
            while due != 0 {
                let lane = due.trailing_zeros() as usize;
                lanes[lane] = self.play(first + lane, now)?;
                due &= due - 1;
            }
        }
        let own = self.first..self.first + times.len() as u32;
        for deposit in self.race.exports().drain(..) {
            let is_own = own.contains(&blocks.of_place[deposit.place as usize]);
            if is_own { &mut self.inbox } else { &mut self.outbox }.push(deposit);
        }
        Ok(())
    }

    /// Delivers the inbox, and returns the least time of its modules.
    #[inline(always)]
    fn deliver(&mut self, times: &mut [Tick], blocks: &Blocks) -> Result<Tick, Fault> {
        while let Some(deposit) = self.inbox.pop() {
            let module = blocks.of_place[deposit.place as usize];
            let time = &mut times[(module - self.first) as usize];
            *time = self.race.block(module).deliver(deposit)?.min(*time);
        }
        Ok(times.iter().fold(NEVER, |least, &time| least.min(time)))
    }
}

pub(super) struct RaceRun {
    threads: Threads,
    net: Modules,
}

struct Modules {
    plan: Arc<Plan>,
    blocks: Arc<Blocks>,
    shards: Vec<Shard>,
    /// When each module next has something to do.
    times: Vec<Tick>,
    /// The least of those, and the time up to which the run is complete.
    next: Tick,
    reached: Tick,
}

impl RaceRun {
    pub fn new(plan: Arc<Plan>, threads: usize, streams: Streams) -> Self {
        let ConflictSets { of_place, of_transition, sizes } = ConflictSets::modules(&plan);
        // A net without nodes may still have a watch, which needs a module.
        let count = sizes.len().max(1);
        let blocks = Arc::new(Blocks::new(&plan, count, of_place, of_transition));
        let loop_guard = LoopGuard::new(&plan);
        let mut shards = Vec::new();
        let (mut first, mut nodes) = (0, 0);
        for end in 1..=count as u32 {
            nodes += sizes.get(end as usize - 1).map_or(0, |&size| size as usize);
            if nodes >= NODES_PER_SHARD.max(plan.model.nodes() / MOST_SHARDS)
                || end as usize == count
            {
                let share = BlockRange::new(Arc::clone(&blocks), first..end);
                let race = Race::new(&plan, &share, streams, loop_guard);
                let modules = end - first;
                shards.push(Shard { first, race, modules, inbox: Vec::new(), outbox: Vec::new() });
                (first, nodes) = (end, 0);
            }
        }
        let threads = Threads::new(threads, shards.len());
        Self {
            threads,
            net: Modules { plan, blocks, shards, times: vec![0; count], next: 0, reached: 0 },
        }
    }
}

impl Modules {
    fn shard_of(&self, module: u32) -> usize {
        self.shards.partition_point(|shard| shard.first <= module) - 1
    }

    fn play_instant(&mut self, passes: Passes) -> Result<(), Fault> {
        let (now, blocks) = (self.next, &*self.blocks);
        let length = |shard: &Shard| shard.modules as usize;

        passes
            .run(
                &mut self.shards,
                &mut self.times,
                length,
                #[inline(always)]
                |x, times| x.fire(times, now, blocks),
                Result::and,
            )
            .transpose()?;
        for sender in 0..self.shards.len() {
            while let Some(deposit) = self.shards[sender].outbox.pop() {
                let receiver = self.shard_of(blocks.of_place[deposit.place as usize]);
                self.shards[receiver].inbox.push(deposit);
            }
        }

        let least = |a: Result<Tick, Fault>, b: Result<Tick, Fault>| Ok(a?.min(b?));
        let next = passes.run(
            &mut self.shards,
            &mut self.times,
            length,
            #[inline(always)]
            |x, times| x.deliver(times, blocks),
            least,
        );
        (self.reached, self.next) = (now, next.transpose()?.unwrap_or(NEVER));
        Ok(())
    }

    fn ledger(&self, transition: u32) -> &dyn BlockLedger {
        self.shards[self.shard_of(self.blocks.of_transition[transition as usize])].race.ledger()
    }
}

impl Run for RaceRun {
    fn restart(&mut self, streams: Streams) {
        let net = &mut self.net;
        for shard in &mut net.shards {
            shard.race.restart(streams);
        }
        net.times.fill(0);
        (net.next, net.reached) = (0, 0);
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        let until = short(until);
        let net = &mut self.net;
        Passes::on(&self.threads, |passes| {
            for _ in 0..instants_per_call(&net.plan) {
                if net.next > until {
                    net.reached = until;
                    break;
                }
                net.play_instant(passes)?;
            }
            Ok(())
        })
    }
}

impl Ledger for RaceRun {
    fn now(&self) -> Tick {
        self.net.reached
    }

    fn tally(&self, transition: u32) -> Tally {
        self.net.ledger(transition).tally_of(transition)
    }

    fn busy(&self, transition: u32) -> Tally {
        self.net.ledger(transition).busy_of(transition)
    }

    fn arc(&self, account: u32) -> Flow {
        let owner = self.net.plan.model.owner(account as usize);
        self.net.ledger(owner).arc_of(owner, account as usize)
    }

    fn watch(&self, watch: u32) -> WatchReading {
        let module = self.net.blocks.of_watch(&self.net.plan.probes.watches[watch as usize]);
        self.net.shards[self.net.shard_of(module)].race.ledger().watch_of(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.net.shards.iter().map(|shard| shard.race.firings()).sum()
    }

    fn death(&self) -> Option<Tick> {
        let mut lives = self.net.shards.iter().flat_map(|shard| {
            (shard.first..shard.first + shard.modules).map(|x| shard.race.life_of(x))
        });
        lives.try_fold(0, |last, (alive, own)| (!alive).then_some(own.max(last)))
    }
}
