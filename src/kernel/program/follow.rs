//! Telling the [followed tokens](crate::kernel::observer::tokens) of a firing that takes one at
//! most from each set, and deposits one at most. Nearly all do, and they need no lists.

use smallvec::SmallVec;

use super::lowering::Lowering;
use crate::kernel::machine::{Machine, Program};
use crate::kernel::state::layout::Operand;

/// For each of a transition's sets, the number of its first [`Hop`](crate::plan::routes::Hop).
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Hops(SmallVec<[Operand; 2]>);

impl Hops {
    /// `None` unless the transition has followed tokens, and only such simple routes.
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Option<Self> {
        let hops = lowering.plan.routes.hops_of(t)?;
        Some(Self(hops.map(|hop| lowering.writer.plain(hop)).collect()))
    }

    #[inline(always)]
    pub fn each<M: Machine>(&self, m: &M, row: M::Row) -> impl DoubleEndedIterator<Item = M::Int> {
        self.0.iter().map(move |&hop| m.operand(row, hop))
    }
}
