//! The program that evaluates a watch on a new marking, and adds the value to its history.

use super::effect::OFFER;
use super::formula::Formula;
use super::lowering::Lowering;
use super::schedule::list_once;
use crate::kernel::machine::{Likelihood, Machine, Program};
use crate::kernel::state::State;
use crate::kernel::state::accounts::{HISTORY, history};
use crate::kernel::state::layout::{InitialWord, RECORD, WatchRecord};
use crate::kernel::state::words::{LISTED, Words};
use crate::kernel::watch::History;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct WatchProgram {
    /// A large watch has none. An [`IncrementalWatch`](crate::kernel::watch::IncrementalWatch)
    /// keeps its value.
    formula: Option<Formula>,
    /// Such a watch has an observer in place of a history, but for the latest value.
    has_peak: bool,
}

impl WatchProgram {
    /// Begins and fills the row of the watch at this position.
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, position: usize) -> Self {
        let plan = lowering.plan;
        let WatchRecord { watch, address: record } = lowering.watches[position];
        let expr = &plan.probes.watches[watch as usize].expr;
        let mut history = History::default();
        history.see(expr.eval(&|&place| plan.model.tokens[place as usize] as f64), 0);
        let words = (record + HISTORY..).zip(history.to_words()).filter(|&(_, value)| value != 0);
        lowering.initial.extend(words.map(|(address, value)| InitialWord { address, value }));

        lowering.writer.begin(lowering.watch_label(watch));
        lowering.writer.address(record);
        lowering.writer.plain(watch);
        // With all flags set, a round has it read the marking as a transition does.
        lowering.writer.plain(u32::MAX);
        let is_large = lowering.large_watches.binary_search(&watch).is_ok();
        let has_peak = plan.probes.watches[watch as usize].peak.is_some();
        Self { formula: (!is_large).then(|| Formula::lower(lowering, expr)), has_peak }
    }

    /// Under `hold` an offer puts it off until the round reads the marking. It returns 0, as a
    /// transition does that cannot start.
    #[inline(always)]
    pub fn run<M: Machine>(&self, m: &M, row: M::Row, notice: M::Int) -> M::Int {
        extern "C" fn kept_value<R>(state: &State<R>, row: u64, _: u64, _: u64) -> u64 {
            state.lists.borrow().large_watches.value(state.number(row as u32)).to_bits()
        }
        extern "C" fn see<R>(state: &State<R>, record: u64, value: u64, _: u64) -> u64 {
            let mut history = history(&state.words, record as u32);
            history.see(f64::from_bits(value), state.now());
            (record as u32 + HISTORY..)
                .zip(history.to_words())
                .for_each(|(at, x)| state.words.write(at, x));
            0
        }
        extern "C" fn see_peak<R>(state: &State<R>, row: u64, value: u64, _: u64) -> u64 {
            if let Some(peak) = state.plan().probes.watches[state.number(row as u32) as usize].peak
            {
                state.lists.borrow_mut().peaks[peak as usize]
                    .see(f64::from_bits(value), state.elapsed());
            }
            state.words.write(state.record(row as u32) + HISTORY, value);
            0
        }
        let look = || {
            m.store(m.address(row, RECORD) + LISTED, m.int(0));
            let value = match &self.formula {
                Some(formula) => m.real_to_bits(formula.value(m, row)),
                None => m.ask(kept_value, row, m.int(0)),
            };
            m.when(!m.equal(value, m.load(m.address(row, RECORD) + HISTORY)), || {
                match self.has_peak {
                    true => m.ask(see_peak, row, value),
                    false => m.serve(see, [m.operand(row, RECORD), value, m.int(0)]),
                };
            });
        };
        m.branch(m.is(notice & m.int(OFFER.into()), 0), Likelihood::Even, look, || {
            list_once(m, row)
        });
        m.int(0)
    }
}
