//! Whether a transition is enabled, how often, and with what weight.
//!
//! A program only detects that a value is unusual. A service then reads the net's own expression
//! again, and finds the value or the words for the fault.

use smallvec::SmallVec;

use super::effect::SUPPLIED;
use super::formula::{Condition, Formula, holds};
use super::lowering::Lowering;
use crate::kernel::firing::admit;
use crate::kernel::machine::{Comparison, Likelihood, Machine, Program};
use crate::kernel::state::State;
use crate::kernel::state::layout::Operand;
use crate::kernel::state::words::FLOW;
use crate::net::limits::MAX_COUNT;
use crate::net::model::ArcKind;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct FixedArc {
    place: Operand,
    count: u32,
    is_hub: bool,
}

/// An arc's count that reads the marking.
#[derive(Debug, PartialEq, Eq, Hash)]
struct VaryingArc {
    formula: Formula,
    /// The address at which its value is kept for the firing.
    kept: Operand,
    /// The place, if it is an input arc.
    taken_from: Option<Operand>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Enabling {
    inputs: SmallVec<[FixedArc; 3]>,
    inhibitors: Vec<FixedArc>,
    guard: Option<Box<Result<Condition, Formula>>>,
    counts: Vec<VaryingArc>,
    pub is_near_hub: bool,
}

impl Enabling {
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32, is_near_hub: bool) -> Self {
        let model = &lowering.plan.model;
        let mut arc = |place: u32, count: u32| {
            let is_hub = lowering.facts(place).is_hub;
            FixedArc { place: lowering.writer.address(lowering.place(place)), count, is_hub }
        };
        let inputs = model.inputs[t].iter().filter(|x| x.count > 0);
        let inputs = inputs.map(|x| arc(x.place, x.count)).collect();
        let inhibitors = model.inhibitors[t].iter().map(|x| arc(x.place, x.count)).collect();
        let guard = model.transition(t).guard.as_ref();
        let guard = guard.map(|guard| Box::new(Formula::lower_test(lowering, guard)));
        let counts = lowering.varying(t).map(|(varying, account)| VaryingArc {
            formula: Formula::lower(lowering, &varying.count),
            kept: lowering.writer.plain(account + FLOW),
            taken_from: (varying.kind == ArcKind::Input)
                .then(|| lowering.writer.address(lowering.place(varying.place))),
        });
        Self { inputs, inhibitors, guard, counts: counts.collect(), is_near_hub }
    }

    pub fn has_fixed_inputs(&self) -> bool {
        !self.inputs.is_empty()
    }

    pub fn has_varying_counts(&self) -> bool {
        !self.counts.is_empty()
    }

    /// Whether anything but its input arcs of fixed count can keep it from firing.
    pub fn has_tests(&self) -> bool {
        !self.inhibitors.is_empty() || self.guard.is_some() || self.has_varying_counts()
    }

    #[inline(always)]
    fn lacks<M: Machine>(m: &M, row: M::Row, arc: &FixedArc) -> M::Bool {
        m.below(m.load(m.address(row, arc.place)), m.int(arc.count.into()))
    }

    /// Whether the input arcs of fixed count have their tokens, but for those that a notice says
    /// are supplied.
    #[inline(always)]
    pub fn has_tokens<M: Machine>(&self, m: &M, row: M::Row, notice: u16) -> M::Bool {
        let mut supplied = notice >> SUPPLIED;
        let mut has_all = m.truth(true);
        let mut fewest = None;
        for arc in &self.inputs {
            match (supplied & 1, arc.count) {
                (1, _) => {}
                // The least of several counts takes fewer instructions than a test of each.
                (_, 1) => {
                    let tokens = m.load(m.address(row, arc.place));
                    fewest = Some(fewest.map_or(tokens, |fewest| m.least(fewest, tokens)));
                }
                _ => has_all = has_all & !Self::lacks(m, row, arc),
            }
            supplied >>= 1;
        }
        fewest.map_or(has_all, |fewest| has_all & !m.is(fewest, 0))
    }

    /// The firings that the input arcs of fixed count allow, up to a limit.
    #[inline(always)]
    pub fn degree<M: Machine>(&self, m: &M, row: M::Row, limit: M::Int) -> M::Int {
        self.inputs.iter().fold(limit, |degree, arc| {
            m.least(degree, m.divide(m.load(m.address(row, arc.place)), m.int(arc.count.into())))
        })
    }

    /// Lowers a degree to what the varying counts allow, as they were last read.
    #[inline(always)]
    pub fn limit_by_counts<M: Machine>(&self, m: &M, row: M::Row, mut degree: M::Int) -> M::Int {
        for count in &self.counts {
            let Some(place) = count.taken_from else { continue };
            let tokens = m.load(m.address(row, place));
            let count = m.load(m.address(row, count.kept));
            degree = m.select(m.is(count, 0), degree, m.least(degree, m.divide(tokens, count)));
        }
        degree
    }

    /// Whether a transition is enabled, given whether it has its tokens. If so, its varying counts
    /// have been read.
    #[inline(always)]
    pub fn admit<M: Machine>(&self, m: &M, row: M::Row, has_tokens: M::Bool) -> M::Bool {
        let so_far = self.inhibitors.iter().fold(has_tokens, |all, x| all & Self::lacks(m, row, x));
        let only_if = |test: M::Bool, more: &dyn Fn() -> M::Int| {
            !m.is(m.branch_int(test, Likelihood::Even, more, || m.int(0)), 0)
        };
        let so_far = match self.guard.as_deref() {
            None => so_far,
            Some(Ok(simple @ Condition::Tokens { .. })) => so_far & simple.holds(m, row),
            Some(Ok(guard)) => only_if(so_far, &|| m.one_if(guard.holds(m, row))),
            Some(Err(guard)) => only_if(so_far, &|| {
                let value = guard.value(m, row);
                m.rarely(m.is_nan(value), || m.tell(admit_slowly, row));
                m.one_if(holds(m, value))
            }),
        };
        if self.counts.is_empty() { so_far } else { only_if(so_far, &|| self.read_counts(m, row)) }
    }

    /// Returns 1 if the input arcs have their tokens.
    fn read_counts<M: Machine>(&self, m: &M, row: M::Row) -> M::Int {
        let (mut are_usual, mut suffice) = (m.truth(true), m.truth(true));
        for count in &self.counts {
            let whole = match count.formula {
                Formula::Tokens { place, .. } => m.load(m.address(row, place)),
                ref formula => {
                    let value = formula.value(m, row);
                    let whole = m.truncate(value);
                    are_usual =
                        are_usual & m.compare(Comparison::Equal, m.signed_to_real(whole), value);
                    whole
                }
            };
            are_usual = are_usual & m.below(whole, m.int(MAX_COUNT as u64 + 1));
            m.store(m.address(row, count.kept), whole);
            if let Some(place) = count.taken_from {
                suffice = suffice & !m.below(m.load(m.address(row, place)), whole);
            }
        }
        m.branch_int(
            are_usual,
            Likelihood::Usual,
            || m.one_if(suffice),
            || m.ask(admit_slowly, row, m.int(0)),
        )
    }

    /// Joins the waiting lists of its hubs, unless it lacks tokens in another place, whose rise
    /// will notify it anyway.
    #[inline(always)]
    pub fn wait_at_hubs<M: Machine>(&self, m: &M, row: M::Row, may_start: M::Bool) {
        extern "C" fn wait<R>(state: &State<R>, row: u64, _: u64, _: u64) -> u64 {
            let transition = state.layout.block_range.transition_position(state.number(row as u32));
            state.lists.borrow_mut().waiting.wait(&state.layout.hubs, transition, &state.words);
            0
        }
        if self.is_near_hub {
            let others = self.inputs.iter().filter(|arc| !arc.is_hub);
            let waits = others.fold(may_start, |all, arc| all & !Self::lacks(m, row, arc));
            m.when(waits, || m.tell(wait, row));
        }
    }
}

/// Returns 1 if the guard and the varying counts let the row's transition fire.
extern "C" fn admit_slowly<R>(state: &State<R>, row: u64, _: u64, _: u64) -> u64 {
    let transition = state.number(row as u32);
    let counts = state.check(admit(state.plan(), transition, &state.marking())).flatten();
    counts.inspect(|counts| state.keep_counts(transition, counts)).is_some().into()
}

/// A conflict weight that reads the marking.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Weight {
    own: Formula,
    of_arcs: Operand,
}

impl Weight {
    /// `None` if it is constant.
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Option<Box<Self>> {
        let model = &lowering.plan.model;
        let own = Some(&model.transition(t).weight).filter(|weight| weight.constant().is_none())?;
        let own = Formula::lower(lowering, own);
        Some(Box::new(Self { own, of_arcs: lowering.writer.number(model.input_weight(t)) }))
    }

    /// The whole weight, that of the input arcs included.
    pub fn value<M: Machine>(&self, m: &M, row: M::Row) -> M::Real {
        extern "C" fn explain<R>(state: &State<R>, row: u64, _: u64, _: u64) -> u64 {
            state.own_weight(state.number(row as u32));
            0
        }
        let (own, most) = (self.own.value(m, row), m.real(f64::MAX));
        let is_proper = m.compare(Comparison::AtMost, m.real(0.0), own)
            & m.compare(Comparison::AtMost, own, most);
        m.rarely(!is_proper, || m.tell(explain, row));
        let whole = own * m.number(row, self.of_arcs);
        m.select_real(m.compare(Comparison::Less, whole, most), whole, most)
    }
}
