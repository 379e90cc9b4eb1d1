//! Drawing a transition's delays and branches. The draws are those of [`Sampler`] and
//! [`weighted_choice`].

use smallvec::SmallVec;

use super::formula::Formula;
use super::lowering::Lowering;
use crate::kernel::fault::Cause;
use crate::kernel::firing::{MIN_TICKS, checked_sampler};
use crate::kernel::machine::code::RowUse;
use crate::kernel::machine::{Comparison, Likelihood, Machine, Program};
use crate::kernel::state::layout::{Operand, StreamPurpose};
use crate::kernel::state::words::Words;
use crate::kernel::state::{CachedSampler, State};
use crate::net::timing::Timing;
use crate::plan::clock::short;
use crate::plan::sampler::{Sampler, unit_exponential};
use crate::plan::stream::{Draw, GAMMA, MIX};
use crate::plan::weighted_choice;
use crate::plan::ziggurat::EXPONENTIAL_EDGES;

/// With more branches, a table finds the one that is taken.
pub(super) const MOST_COMPARED_BRANCHES: usize = 20;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum DelayDraw {
    Zero,
    Constant(Operand),
    /// Its mean.
    Exponential(Operand),
    Uniform {
        min: Operand,
        width: Operand,
    },
    /// The number of its timing.
    Other(Operand),
    /// It reads the marking. What it has read is kept at an address until it is drawn.
    Varying {
        form: DelayForm,
        arguments: Box<[Formula]>,
        kept: Operand,
        ticks_per_unit: Operand,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum DelayForm {
    Constant,
    Mean,
    Rate,
    /// A rate that follows the clock.
    Intensity,
    Other,
}

impl DelayForm {
    pub fn of(timing: &Timing) -> Self {
        match timing {
            Timing::Varying { form, .. } => match (form.name, form.parameters) {
                ("constant", _) => Self::Constant,
                ("exponential", ["rate"]) => Self::Rate,
                ("exponential", _) => Self::Mean,
                _ => Self::Other,
            },
            Timing::Fixed(_) => Self::Other,
        }
    }
}

impl DelayDraw {
    /// `stream` is the address of two words of the transition's record.
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32, stream: u32) -> Self {
        let (plan, writer) = (lowering.plan, &mut lowering.writer);
        // On a long clock a service draws every delay.
        let is_short = !plan.clock.is_long();
        let (delay, purpose) = match plan.sampler(t) {
            Some(Sampler::Constant(0)) => return Self::Zero,
            Some(&Sampler::Constant(ticks)) => return Self::Constant(writer.wide(ticks)),
            Some(&Sampler::Exponential { mean }) if is_short => {
                (Self::Exponential(writer.number(mean)), StreamPurpose::Ticks)
            }
            Some(&Sampler::Uniform { min, width }) if is_short => {
                let (min, width) = (writer.number(min), writer.number(width));
                (Self::Uniform { min, width }, StreamPurpose::Delay)
            }
            Some(_) => {
                (Self::Other(writer.plain(plan.model.transition(t).timing)), StreamPurpose::Delay)
            }
            None => {
                let timing = plan.model.timing(t);
                let ticks_per_unit = writer.number(plan.clock.scale());
                let kept = lowering.writer.plain(lowering.arguments(t));
                let arguments =
                    plan.delay_arguments(t).iter().map(|x| Formula::lower(lowering, x)).collect();
                let form = match plan.intensity(t) {
                    Some(_) => DelayForm::Intensity,
                    None if is_short => DelayForm::of(timing),
                    None => DelayForm::Other,
                };
                let draws_ahead = matches!(form, DelayForm::Mean | DelayForm::Rate);
                let purpose = if draws_ahead { StreamPurpose::Unit } else { StreamPurpose::Delay };
                (Self::Varying { form, arguments, kept, ticks_per_unit }, purpose)
            }
        };
        lowering.add_stream(t, stream, purpose);
        delay
    }

    /// Whether all that are drawn after one reading are the same.
    pub fn is_constant(&self) -> bool {
        matches!(
            self,
            Self::Zero | Self::Constant(_) | Self::Varying { form: DelayForm::Constant, .. }
        )
    }

    /// Reads from the marking what it depends on, and checks it.
    #[inline(always)]
    pub fn read<M: Machine>(&self, m: &M, row: M::Row) {
        extern "C" fn explain<R>(state: &State<R>, row: u64, _: u64, _: u64) -> u64 {
            let (plan, t) = (state.plan(), state.number(row as u32));
            state.check(checked_sampler(
                plan,
                t,
                plan.model.timing(t).given_at(state.time(), &state.marking()),
            ));
            0
        }
        extern "C" fn check<R>(state: &State<R>, row: u64, kept: u64, _: u64) -> u64 {
            with_sampler(state, row as u32, kept as u32, |_| 0)
        }
        let Self::Varying { form, arguments, kept, ticks_per_unit } = self else { return };
        let address = m.address(row, *kept);
        if matches!(form, DelayForm::Other | DelayForm::Intensity) {
            for (at, argument) in (0..).zip(arguments) {
                m.store_real(address + at, argument.value(m, row));
            }
            if *form == DelayForm::Other {
                m.ask(check, row, m.operand(row, *kept));
            }
            return;
        }
        let value = arguments[0].value(m, row);
        let length = if *form == DelayForm::Rate { m.real(1.0) / value } else { value };
        let (ticks, most) = (length * m.number(row, *ticks_per_unit), m.real(f64::MAX));
        let mut is_usual = m.compare(Comparison::AtMost, m.real(MIN_TICKS), ticks)
            & m.compare(Comparison::Less, ticks, most);
        if *form == DelayForm::Constant {
            is_usual = is_usual | m.compare(Comparison::Equal, value, m.real(0.0));
        }
        m.rarely(!is_usual, || m.tell(explain, row));
        m.store_real(address, m.select_real(m.compare(Comparison::Less, ticks, most), ticks, most));
    }

    /// The next delay, in ticks.
    #[inline(always)]
    pub fn draw<M: Machine>(&self, m: &M, row: M::Row, stream: M::Address) -> M::Int {
        extern "C" fn sample<R>(state: &State<R>, timing: u64, word: u64, _: u64) -> u64 {
            let sampler = state.plan().sampler_of_timing(timing as u32);
            sampler.map_or(1, |sampler| state.draw_delay(sampler, Draw::new(word)))
        }
        extern "C" fn sample_kept<R>(state: &State<R>, row: u64, kept: u64, word: u64) -> u64 {
            with_sampler(state, row as u32, kept as u32, |x| state.draw_delay(x, Draw::new(word)))
        }
        match self {
            Self::Zero => m.int(0),
            Self::Varying { form: DelayForm::Intensity, kept, .. } => {
                m.serve(follow_clock, [m.name(row), m.operand(row, *kept), next_word(m, stream)])
            }
            Self::Constant(ticks) => m.wide(row, *ticks),
            Self::Exponential(_) => m.load(stream + 1),
            Self::Uniform { min, width } => {
                let fraction =
                    m.signed_to_real(next_word(m, stream) >> 11) * m.real(f64::EPSILON / 2.0);
                nearest_tick(m, m.number(row, *min) + m.number(row, *width) * fraction)
            }
            Self::Other(timing) => {
                m.serve(sample, [m.operand(row, *timing), next_word(m, stream), m.int(0)])
            }
            Self::Varying { form: DelayForm::Other, kept, .. } => {
                m.serve(sample_kept, [m.name(row), m.operand(row, *kept), next_word(m, stream)])
            }
            Self::Varying { form: DelayForm::Constant, kept, .. } => {
                let ticks = m.load_real(m.address(row, *kept));
                m.select(
                    m.compare(Comparison::Less, m.real(0.0), ticks),
                    nearest_tick(m, ticks),
                    m.int(0),
                )
            }
            Self::Varying { kept, .. } => {
                nearest_tick(m, m.load_real(m.address(row, *kept)) * m.load_real(stream + 1))
            }
        }
    }

    /// Must follow each [`Self::draw`]. It is apart so that the event can be queued first.
    #[inline(always)]
    pub fn draw_ahead<M: Machine>(&self, m: &M, row: M::Row, stream: M::Address) {
        match self {
            Self::Exponential(mean) => {
                m.store(stream + 1, nearest_tick(m, m.number(row, *mean) * unit_ahead(m, stream)));
            }
            Self::Varying { form: DelayForm::Mean | DelayForm::Rate, .. } => {
                m.store_real(stream + 1, unit_ahead(m, stream));
            }
            _ => {}
        }
    }
}

/// Under `hold`, the ticks until a firing ends whose rate follows the clock. It keeps the marking
/// of its start, so it would never end if that made its rate 0.
extern "C" fn follow_clock<R>(state: &State<R>, row: u64, kept: u64, word: u64) -> u64 {
    let (plan, t) = (state.plan(), state.number(row as u32));
    let factor = f64::from_bits(state.words.read(kept as u32));
    if factor == 0.0 && plan.delay_arguments(t)[0].constant().is_none() {
        let cause = "the marking makes its rate 0; a `guard` can keep it from starting then";
        state.fail(Cause::BadValue(t, cause.into()));
    }
    let ticks =
        state.draw_from_intensity(t, kept as u32, word).unwrap_or(plan.clock.last_tick() + 1);
    match plan.clock.is_long() {
        true => state.time_in_queue(state.elapsed() + ticks) - state.now(),
        false => short(ticks),
    }
}

/// Uses the sampler for the arguments that are kept at an address. After a fault it returns 1.
fn with_sampler<R>(state: &State<R>, row: u32, kept: u32, then: impl Fn(&Sampler) -> u64) -> u64 {
    let (plan, t) = (state.plan(), state.number(row));
    let Timing::Varying { form, arguments } = plan.model.timing(t) else { return 1 };
    let values = (kept..).take(arguments.len()).map(|at| f64::from_bits(state.words.read(at)));
    let (timing, values) = (plan.model.transition(t).timing, SmallVec::from_iter(values));
    let is_same = |last: &&CachedSampler| last.timing == timing && last.arguments == values;
    if let Some(last) = state.lists.borrow().last_read.as_ref().filter(is_same) {
        return then(&last.sampler);
    }
    let Some(sampler) = state.check(checked_sampler(plan, t, form.with(&values))) else { return 1 };
    let cached = CachedSampler { timing, arguments: values, sampler };
    then(&state.lists.borrow_mut().last_read.insert(cached).sampler)
}

#[inline(always)]
fn mix<M: Machine>(m: &M, z: M::Int) -> M::Int {
    let z = (z ^ (z >> 30)) * m.int(MIX[0]);
    let z = (z ^ (z >> 27)) * m.int(MIX[1]);
    z ^ (z >> 31)
}

#[inline(always)]
fn next_word<M: Machine>(m: &M, stream: M::Address) -> M::Int {
    let position = m.load(stream);
    m.store(stream, position + m.int(GAMMA));
    mix(m, position)
}

/// Moves a stream on, and returns the unit exponential at which it then stands. All but one in
/// fifty fall into a rectangle of the ziggurat.
#[inline(always)]
pub(crate) fn unit_ahead<M: Machine>(m: &M, stream: M::Address) -> M::Real {
    extern "C" fn sample<R>(_: &State<R>, word: u64, _: u64, _: u64) -> u64 {
        unit_exponential(Draw::new(word)).to_bits()
    }
    let position = m.load(stream) + m.int(GAMMA);
    m.store(stream, position);
    let word = mix(m, position);
    let from_one = m.bits_to_real((word >> 12) | m.int(1f64.to_bits()));
    let [edge, inner] = m.look_up(&EXPONENTIAL_EDGES, word);
    let x = (from_one - m.real(1.0 - f64::EPSILON / 2.0)) * edge;
    let slowly = || m.bits_to_real(m.serve(sample, [word, m.int(0), m.int(0)]));
    m.branch_real(m.compare(Comparison::Less, x, inner), Likelihood::Usual, || x, slowly)
}

/// See [`crate::plan::clock::nearest_tick`].
#[inline(always)]
pub(crate) fn nearest_tick<M: Machine>(m: &M, ticks: M::Real) -> M::Int {
    m.greatest_signed(m.truncate(ticks + m.real(0.5)), m.int(1))
}

/// The choice among two or more branch arcs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct BranchDraw {
    stream: Operand,
    /// If the branches are few: the row that has the last word of each but the last.
    limits: Option<Operand>,
    branches: u32,
}

impl BranchDraw {
    /// The rows of its branches must have been written last.
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Option<Self> {
        let (plan, model) = (lowering.plan, &lowering.plan.model);
        let table = Some(&plan.choices[model.branches.range(t)]).filter(|table| table.len() > 1)?;
        let address = lowering.arguments(t) + plan.delay_arguments(t).len() as u32;
        lowering.add_stream(t, address, StreamPurpose::Branch);
        let stream = lowering.writer.plain(address);
        let limits = (table.len() <= MOST_COMPARED_BRANCHES)
            .then(|| lowering.writer.row_operand(lowering.limits.label, RowUse::Named));
        Some(Self { stream, limits, branches: table.len() as u32 })
    }

    /// The position of the next branch.
    #[inline(always)]
    pub fn draw<M: Machine>(self, m: &M, row: M::Row) -> M::Int {
        self.outcome(m, row, next_word(m, m.address(row, self.stream)))
    }

    /// The same without drawing it.
    #[inline(always)]
    pub fn foresee<M: Machine>(self, m: &M, row: M::Row) -> M::Int {
        self.outcome(m, row, mix(m, m.load(m.address(row, self.stream))))
    }

    #[inline(always)]
    fn outcome<M: Machine>(self, m: &M, row: M::Row, word: M::Int) -> M::Int {
        extern "C" fn pick<R>(state: &State<R>, row: u64, word: u64, _: u64) -> u64 {
            let (plan, t) = (state.plan(), state.number(row as u32));
            weighted_choice::pick(&plan.choices[plan.model.branches.range(t)], word) as u64
        }
        let Some(limits) = self.limits else { return m.ask(pick, row, word) };
        let limits = m.row(row, limits);
        let is_passed = |branch: u32| m.one_if(m.below(m.wide(limits, 1 + 2 * branch), word));
        (1..self.branches - 1).fold(is_passed(0), |passed, branch| passed + is_passed(branch))
    }
}
