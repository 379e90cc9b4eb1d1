//! A kernel over the whole net, whose nodes keep their numbers.

use super::event_loop::Kernel;
use super::fault::Fault;
use super::firing::Start;
use super::ledger::{Flow, Ledger, Tally};
use super::observer::peak::{Peak, Span};
use super::skipped::Skipped;
use super::state::accounts::history;

use super::watch::WatchReading;
use crate::plan::clock::{LongTick, Tick, float, short};
use crate::plan::stream::Streams;

/// On a long clock, idle time is skipped if it is more than this many of the shortest typical delays.
/// A skip costs a pass over the net.
const SHORTEST_SKIP: Tick = 1000;
/// Once the kernel's own clock is this far, all idle time is skipped, so that it cannot overflow.
const LATE: Tick = 1 << 60;

#[derive(Clone)]
pub(crate) struct WholeNet<K> {
    kernel: K,
    /// The kernel's own time up to which the run is complete.
    reached: Option<Tick>,
    /// On a long clock.
    skipped: Option<Skipped>,
}

impl<K: Kernel> WholeNet<K> {
    pub fn new(kernel: K) -> Self {
        let plan = kernel.state().plan();
        Self { skipped: plan.clock.is_long().then(|| Skipped::none(plan)), kernel, reached: None }
    }

    pub fn restart(&mut self, streams: Streams) {
        self.kernel.restart(streams);
        self.reached = None;
        if let Some(skipped) = &mut self.skipped {
            *skipped = Skipped::none(self.kernel.state().plan());
        }
    }

    /// See [`Kernel::advance`].
    pub fn advance(&mut self, until: LongTick, quota: u64) -> Result<(), Fault> {
        if self.skipped.is_none() {
            self.reached = Some(self.kernel.advance(short(until), quota)?);
            return Ok(());
        }
        let reached = self.advance_with_skips(until, quota)?;
        let state = self.kernel.state();
        self.reached = Some(state.now());
        self.skipped.iter_mut().for_each(|x| x.after_last_event = reached - state.elapsed());
        Ok(())
    }

    /// Returns the time that it has reached. A skip ends a tick before the next event, and is made
    /// only on the way to that. So the skips do not depend on the times at which the run stops.
    fn advance_with_skips(&mut self, until: LongTick, quota: u64) -> Result<LongTick, Fault> {
        let plan = self.kernel.state().plan();
        let longest_wait = plan.clock.delay(plan.shortest).saturating_mul(SHORTEST_SKIP).min(LATE);
        let (nodes, mut enough) = (plan.model.nodes() as u64, self.firings() + quota);
        self.kernel.advance(0, quota)?;
        loop {
            let (now, elapsed) = (self.kernel.state().now(), self.kernel.state().elapsed());
            let wait = if now < LATE { longest_wait } else { 1 };
            let left = enough.saturating_sub(self.firings());
            self.kernel.advance(now + short(until - elapsed).min(wait), left)?;
            if self.kernel.state().now() > now {
                if self.firings() >= enough {
                    return Ok(self.kernel.state().elapsed());
                }
                continue;
            }
            let is_near = until - elapsed <= wait.into();
            let next = if is_near { None } else { self.kernel.next_time() };
            let Some(next) = next.filter(|&next| next <= until) else { return Ok(until) };
            self.skip(next - elapsed - 1);
            enough = enough.saturating_sub(nodes / 16);
        }
    }

    fn skip(&mut self, ticks: LongTick) {
        let mut skipped = self.skipped.take().expect("the clock is long");
        let (plan, length) = (self.kernel.state().plan(), float(ticks));
        self.reached = Some(self.kernel.state().now());
        for (place, area) in (0..).zip(&mut skipped.places) {
            *area += self.place(plan, place).tokens as f64 * length;
        }
        for (t, area) in (0..).zip(&mut skipped.transitions) {
            *area += self.busy(t).under_way() as f64 * length;
        }
        for watch in (0..skipped.watches.len() as u32).filter(|_| ticks > 0) {
            skipped.watches[watch as usize] += self.value_of(watch) * length;
            let first = self.watch(watch).first.map(|own| skipped.first_held(watch, own));
            skipped.first_held[watch as usize] = first;
        }
        skipped.before_last_event += ticks;
        self.skipped = Some(skipped);
        self.kernel.skip(ticks);
    }

    fn value_of(&self, watch: u32) -> f64 {
        let state = self.kernel.state();
        history(&state.words, state.layout.watch(watch)).latest()
    }

    /// Hands over the ticks of the sojourns that have ended in each set since the last call.
    pub fn drain_sojourns(&self, take: &mut dyn FnMut(usize, &[f64])) {
        for (set, sojourns) in
            self.kernel.state().followed.borrow_mut().sojourns.iter_mut().enumerate()
        {
            if let Some(lengths) = sojourns.lengths.as_mut().filter(|x| !x.is_empty()) {
                take(set, lengths);
                lengths.clear();
            }
        }
    }

    pub fn start_span(&mut self, span: Span) {
        let (now, lists) = (self.elapsed(), self.kernel.state_mut().lists.get_mut());
        lists.peaks.iter_mut().for_each(|peak| peak.start(span, now));
    }

    /// The starts since the last call, if the plan is traced.
    pub fn take_log(&mut self) -> Vec<Start> {
        std::mem::take(&mut self.kernel.state().lists.borrow_mut().log)
    }
}

impl<K: Kernel> Ledger for WholeNet<K> {
    fn now(&self) -> Tick {
        self.reached.unwrap_or(0)
    }

    fn tally(&self, transition: u32) -> Tally {
        self.kernel.state().accounts().tally(transition)
    }

    fn busy(&self, transition: u32) -> Tally {
        self.kernel.state().accounts().busy(transition)
    }

    fn arc(&self, account: u32) -> Flow {
        self.arc_of(self.kernel.state().plan().model.owner(account as usize), account)
    }

    fn arc_of(&self, transition: u32, account: u32) -> Flow {
        self.kernel.state().accounts().arc(transition, account as usize)
    }

    fn watch(&self, watch: u32) -> WatchReading {
        let mut reading = self.kernel.state().accounts().watch(watch, self.now());
        if let Some(skipped) = &self.skipped {
            reading.area += skipped.area_of_watch(watch, self.value_of(watch));
        }
        reading
    }

    fn peak(&self, watch: u32, span: Span) -> Option<Peak> {
        let state = self.kernel.state();
        let peak = state.plan().probes.watches[watch as usize].peak?;
        state.lists.borrow().peaks[peak as usize].read(span, self.elapsed())
    }

    fn sojourns(&self, set: u32, limit: Option<u32>) -> [f64; 2] {
        let all = &self.kernel.state().followed.borrow().sojourns[set as usize];
        [
            limit.map_or(float(all.ticks), |limit| all.longer[limit as usize].1 as f64),
            all.count as f64,
        ]
    }

    fn skipped(&self) -> Option<&Skipped> {
        self.skipped.as_ref()
    }

    fn firings(&self) -> u64 {
        self.kernel.firings()
    }

    fn death(&self) -> Option<Tick> {
        let (is_alive, last_event) = self.kernel.life();
        (self.reached.is_some() && !is_alive).then_some(last_event)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::Reader;
    use crate::kernel::fault::LoopGuard;
    use crate::kernel::hold::Hold;
    use crate::kernel::race::Race;
    use crate::plan::blocks::BlockRange;
    use crate::plan::clock::TimeRange;
    use crate::plan::stream::Salt;
    use crate::plan::{Conflict, Plan};

    type Make<K> = fn(&Arc<Plan>, &BlockRange, Streams, LoopGuard) -> K;

    /// `Tick` is a renewal process. The rest has conflicts, and more events than the slots hold.
    const NET: &str = "place Jobs = 100, Done, Cpu = 3
        transition Tick { delay exponential(mean = 1) }
        transition Think { delay weibull(shape = 2, scale = 9); servers infinite; in Jobs; branch Jobs, Done }
        transition Fast { delay exponential(rate = #Done); in Done, Cpu; out Jobs, Cpu }
        transition Slow { delay uniform(0, 1); in Done, Cpu; out Jobs, Cpu }";

    fn saved_runs_go_on_alike_or_with_fresh_streams<K: Kernel>(rule: &str, make: Make<K>) {
        let model = Reader::new().parse(&format!("firing {rule}\n{NET}")).unwrap().model;
        let plan = Arc::new(Plan::new(model, &[], Conflict::Weighted, TimeRange::default()));
        let (old, fresh) = (Streams::new(1, 0), Streams::new(2, 7));
        let mut run =
            WholeNet::new(make(&plan, &BlockRange::whole(&plan), old, LoopGuard::new(&plan)));
        let [middle, end] = [50.0, 5000.0].map(|time| plan.clock.delay(time));
        let finish = |mut run: WholeNet<K>| {
            run.advance(end.into(), u64::MAX / 2).unwrap();
            [0, 1, 2, 3].map(|t| (run.tally(t), run.busy(t)))
        };
        let unbroken = finish(run.clone());
        run.advance(middle.into(), u64::MAX / 2).unwrap();
        let mut other = run.clone();
        other.kernel.state_mut().reseed(fresh);
        assert_eq!(finish(run.clone()), unbroken);

        // The delay that is under way stays, and each later one is that of the fresh streams.
        let (kept, mut expected, mut time) = (run.tally(0).ends.count, Flow::NONE, 0);
        for n in 0.. {
            let draw = if n <= kept { old } else { fresh }.delay(Salt::of("Tick"), n);
            time += plan.sampler(0).unwrap().sample(draw, 0);
            if time > end {
                break;
            }
            expected.add(1, time);
        }
        let found = finish(other);
        assert_eq!(found[0].0.ends, expected);
        assert!(found.iter().zip(&unbroken).all(|(a, b)| a != b));
    }

    #[test]
    fn a_run_can_be_saved_restored_and_given_fresh_streams() {
        saved_runs_go_on_alike_or_with_fresh_streams("hold", Hold::new);
        saved_runs_go_on_alike_or_with_fresh_streams("race", Race::new);
    }
}
