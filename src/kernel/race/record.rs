//! The words and the operands of a transition under `race`, beyond its accounts.

use crate::kernel::state::layout::Operand;
use crate::kernel::state::words::SLOTS;

/// The position in its stream of delays. The next word has what is drawn ahead.
pub(super) const STREAM: u32 = 6;

/// With one timer: its slot, or [`EXPIRED`], or [`IN_CALENDAR`] and a time.
pub(super) const HANDLE: u32 = 8;
pub(super) const DUE: u32 = 9;
/// With age memory: one more than the ticks that the timer had left when it was dropped, or 0.
pub(super) const TICKS_LEFT: u32 = 10;

/// A merged timer uses up one unit exponential, its *work*. This much was left at the time `SINCE`;
/// NaN if none is drawn.
pub(super) const WORK: u32 = 10;
/// The work that one tick uses up; 0 exactly when the timer does not run.
pub(super) const SPEED: u32 = 11;
pub(super) const SINCE: u32 = 12;
pub(super) const HAS_DRAWN: u32 = 13;

/// With a rate that reads `time`: whether the last draw still counts, whether it has given a
/// timer, and in two words when the timer runs out in simulated time.
pub(super) const IS_DRAWN: u32 = 10;
pub(super) const IS_QUEUED: u32 = SPEED;
pub(super) const SIMULATED_DUE: u32 = 12;

/// With a list of timers: how many have expired; the newest; the tick of the last firing; the
/// number of its `TimerMemory`; and the oldest. The last four count from 1, so that 0 means none.
pub(super) const EXPIRED_TIMERS: u32 = 8;
pub(super) const NEWEST: u32 = 9;
pub(super) const LAST_FIRED: u32 = 10;
pub(super) const MEMORY: u32 = 11;
pub(super) const OLDEST: u32 = 12;

/// A timer that has run out, and waits for its turn in the instant.
pub(super) const EXPIRED: u32 = SLOTS;
/// A handle of this plus the time of the timer's entry in the calendar. A timer that is put off
/// keeps its entry, and is queued again when that comes up.
pub(super) const IN_CALENDAR: u64 = 2 * SLOTS as u64;
/// In the detail of an event: the rest is the number of a timer of a list. Without it, the detail
/// of an entry in the calendar is its transition's record, or 0 if the timer is never dropped.
pub(super) const LISTED_TIMER: u32 = 1 << 31;

/// An immediate transition has its bid in its record. Timed ones seldom bid, and have it apart.
pub(super) const IMMEDIATE_BID: u32 = 6;
pub(super) const BID_WORDS: u32 = 4;
/// In a bid: 0 if there is none, [`UNKEYED`], or a number that tells it from withdrawn ones.
pub(super) const BID_ID: u32 = 0;
pub(super) const UNKEYED: u64 = 1;
pub(super) const BID_WEIGHT: u32 = 1;
/// The instant of the transition's last key, and the keys that it drew then.
pub(super) const KEY_INSTANT: u32 = 2;
pub(super) const KEYS_DRAWN: u32 = 3;

/// In the row that updates a transition: the row that fires it, which is the one that services get.
pub(super) const FIRE_ROW: Operand = 3;

/// In the row that fires it. The flag says that its firings can be made in any order.
pub(super) const COMMUTES: u32 = 1;
pub(super) const BID: Operand = 4;
/// Twice the rank of its priority from the highest, and one more if its weight is 0.
pub(super) const CLASS: Operand = 5;
pub(super) const SALT: Operand = 6;
/// The [inverse](crate::kernel::conflict::inverse) of its whole weight, or NaN if that reads the marking.
pub(super) const INVERSE_WEIGHT: Operand = 8;
