//! Running a row: by the interpreter at first, and as machine code once its variant has run often
//! enough to pay for compiling it.

use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::code::{Code, Task};
use super::compiler::Compiler;
use super::fetch::{fetch, prefetch};
use super::interpreter::Interpreter;
use super::{Machine, Program};
use crate::kernel::fault::Cause;
use crate::kernel::state::State;
use crate::kernel::state::layout::{Layout, RECORD, VARIANT};
use crate::kernel::state::queue::{Event, Item};
use crate::kernel::state::words::{Head, Word};
use crate::net::rows::Rows;
use crate::plan::Compilation;
use crate::plan::clock::Tick;

/// Interpreting a variant this often, and once more for each of its rows, takes about as long as
/// compiling it.
const RUNS_BEFORE_COMPILING: u32 = 6000;
/// A longer row would take long to compile, and gain little.
const LONGEST_COMPILED_ROW: u32 = 2000;
/// A smaller state stays in the cache by itself.
const WORDS_BEYOND_CACHE: u32 = 1 << 16;

/// Runs a row with an argument. The first two parameters are an [`Executor`] and its words.
type Entry = unsafe extern "C" fn(*const (), *const Word, u64, u64) -> u64;

/// The programs of a layout, which all its runs share.
struct Library<P> {
    code: Code<P>,
    net: Arc<Layout>,
    /// For each variant its [`Entry`], and the runs that are left before it is compiled.
    entries: Box<[AtomicPtr<()>]>,
    countdowns: Box<[AtomicU32]>,
    /// The rows of each variant, if there are too many variants to search for them each time.
    members: OnceLock<Rows<u32>>,
    /// It owns the machine code. An error stays, so that nothing is tried twice.
    compiler: Mutex<Option<Result<Compiler, String>>>,
}

impl<P> Library<P> {
    fn rows_of(&self, variant: u32) -> Vec<u32> {
        const MOST_SEARCHED_VARIANTS: usize = 200;
        let (all, variants) = (self.code.rows(&self.net.operands), self.code.variants.len());
        match variants {
            ..=MOST_SEARCHED_VARIANTS => {
                all.filter(|row| row.0 == variant).map(|row| row.1).collect()
            }
            _ => self.members.get_or_init(|| Rows::group(variants, all))[variant].to_vec(),
        }
    }
}

/// A state with the programs that change it.
// Machine code hands its pointer to this on to services, which take it for the state.
#[repr(C)]
pub(crate) struct Executor<P: Program> {
    pub state: State<P::Rule>,
    library: Arc<Library<P>>,
}

impl<P: Program<Rule: Clone>> Clone for Executor<P> {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), library: Arc::clone(&self.library) }
    }
}

/// An executor with its tables at hand, for a loop to keep in registers.
pub(crate) struct Runner<'a, P: Program> {
    executor: &'a Executor<P>,
    pub head: &'a Head,
    operands: &'a [u32],
    entries: &'a [AtomicPtr<()>],
}

impl<P: Program> Runner<'_, P> {
    /// `row` must be the start of a row.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn run(&self, row: u32, argument: u64) -> u64 {
        let variant = self.operands[(row + VARIANT) as usize];
        // It pairs with the store in `compile`, before which the code is complete.
        let entry = self.entries[variant as usize].load(Ordering::Acquire);
        let (executor, words) =
            (std::ptr::from_ref(self.executor).cast(), self.executor.state.words.as_ptr());
        // SAFETY: an entry is `interpret::<P>`, or code that the library owns. For every row of
        // the variant, the compiler has checked that the code stays within the operands and the
        // words of this layout. The words are cells, so it may write them. Compiled programs are
        // three to four times as fast as interpreted ones.
        unsafe {
            std::mem::transmute::<*mut (), Entry>(entry)(executor, words, row.into(), argument)
        }
    }
}

/// The entry of a variant that is not compiled.
#[allow(unsafe_code)]
unsafe extern "C" fn interpret<P: Program>(
    executor: *const (),
    _: *const Word,
    row: u64,
    argument: u64,
) -> u64 {
    // SAFETY: `Runner::run` passes a reference of this type, and machine code passes it on.
    let executor = unsafe { &*executor.cast::<Executor<P>>() };
    let (library, row) = (&*executor.library, row as u32);
    let variant = library.net.operand(row, VARIANT);
    // A count that another thread spoils only moves the time of compiling.
    let countdown = &library.countdowns[variant as usize];
    match countdown.load(Ordering::Relaxed) {
        0 if executor.compile(variant) => return executor.runner().run(row, argument),
        0 => {}
        left => countdown.store(left - 1, Ordering::Relaxed),
    }
    let interpreter = Interpreter::new(&executor.state, &library.code);
    interpreter.run(row, interpreter.int(argument)).0
}

impl<P: Program> Executor<P> {
    pub fn new(code: Code<P>, state: State<P::Rule>) -> Self {
        let net = Arc::clone(&state.net);
        let runs = |rows: u32| match net.plan.compilation {
            Compilation::Always => 0,
            Compilation::Auto => RUNS_BEFORE_COMPILING.saturating_add(rows),
            Compilation::Never => u32::MAX,
        };
        let interpreted = interpret::<P> as Entry as *mut ();
        let library = Library {
            entries: code.variants.iter().map(|_| AtomicPtr::new(interpreted)).collect(),
            countdowns: code.variants.iter().map(|x| AtomicU32::new(runs(x.rows))).collect(),
            members: OnceLock::new(),
            compiler: Mutex::new(None),
            code,
            net,
        };
        Self { state, library: Arc::new(library) }
    }

    #[inline(always)]
    pub fn runner(&self) -> Runner<'_, P> {
        let (head, operands) = (self.state.head(), &*self.state.net.operands);
        Runner { executor: self, head, operands, entries: &self.library.entries }
    }

    #[inline(always)]
    pub fn run(&self, row: u32, argument: u64) -> u64 {
        self.runner().run(row, argument)
    }

    /// Returns whether the variant now has machine code.
    #[cold]
    #[inline(never)]
    fn compile(&self, variant: u32) -> bool {
        let Library { code, net, entries, countdowns, compiler, .. } = &*self.library;
        countdowns[variant as usize].store(u32::MAX, Ordering::Relaxed);
        let compilation = net.plan.compilation;
        if compilation == Compilation::Never || code.shape(variant).length > LONGEST_COMPILED_ROW {
            return false;
        }
        let mut guard = compiler.lock();
        let (start, is_first) = (std::time::Instant::now(), guard.is_none());
        let compiler = guard.get_or_insert_with(Compiler::new);
        let was_usable = is_first || compiler.is_ok();
        let entry = compiler.as_mut().map_err(|cause| cause.clone()).and_then(|compiler| {
            let (rows, expects_calendar) =
                (&self.library.rows_of(variant), !self.state.slots().are_in_use());
            compiler.compile(Task { code, net, entries, rows, expects_calendar })
        });
        match entry {
            Ok(entry) => {
                entries[variant as usize].store(entry.cast_mut(), Ordering::Release);
                let rows = code.variants[variant as usize].rows;
                tracing::debug!(variant, rows, took = ?start.elapsed(), "compiled a program");
            }
            Err(ref cause) if compilation == Compilation::Always => {
                self.state.fail(Cause::Engine(format!("cannot compile the net: {cause}")));
            }
            Err(ref cause) if was_usable => {
                tracing::debug!(cause, "cannot compile, so it interprets")
            }
            Err(_) => {}
        }
        entry.is_ok()
    }

    /// Removes an earliest event from the calendar, unless that is later than `until`. In a large
    /// net, `ahead` is shown the events shortly before their turn.
    #[inline(always)]
    pub fn pop_calendar(&self, until: Tick, ahead: impl Fn(&[(Tick, Item)])) -> Option<Event> {
        let ahead = |soon: &[(Tick, Item)]| {
            if self.state.net.size >= WORDS_BEYOND_CACHE {
                ahead(soon);
            }
        };
        let calendar = &mut *self.state.calendar.borrow_mut();
        let (time, item, may_tie) = calendar.pop_with_tie(until, ahead)?;
        // The words of the next event can come from the outer caches while this one runs.
        if let Some(&record) = calendar
            .upcoming()
            .and_then(|x| self.state.net.operands.get((x.row() + RECORD) as usize))
        {
            [0, 8, 16]
                .into_iter()
                .for_each(|word| prefetch(&self.state.words, record as usize + word));
        }
        Some(Event { time, item, may_tie })
    }

    /// See [`fetch`].
    pub fn fetch(&self, items: impl Iterator<Item = Item>) {
        fetch(&self.state, &self.library.code, items);
    }
}
