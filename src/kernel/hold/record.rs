//! The words and the operands of a transition under `hold`, beyond its accounts.

use crate::kernel::state::layout::Operand;

/// In a record, after the accounts: the position in the stream of delays, what is drawn ahead, and
/// a weight that reads the marking.
pub(super) const STREAM: u32 = 7;

pub(super) const KEPT_WEIGHT: u32 = 9;

/// The flag of a transition that reads the marking in each round.
pub(super) const READS_MARKING: u32 = 1;

/// The flag of a row for the end of firings whose detail is their number.
pub(super) const BULK: u32 = 2;

/// In the row that starts a transition which may have rivals: a bit for each place that it shares,
/// by the place's number modulo 32. Transitions with no bit in common do not compete.
pub(super) const SHARED_PLACES: Operand = 4;

pub(super) const PRIORITY: Operand = 5;

pub(super) const SALT: Operand = 6;

/// Its whole weight, or NaN if that reads the marking.
pub(super) const WEIGHT: Operand = 8;

/// The argument of that row is a notice, or a command to start firings. In a command this bit says
/// to read the marking first, and the upper half is the most firings to start. The row returns how
/// many it could have started.
pub(super) const READ_FIRST: u64 = 16;

pub(super) const START_ONE: u64 = 1 << 32;

pub(super) const START_ALL: u64 = u64::MAX << 32;
