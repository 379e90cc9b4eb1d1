//! Running a row: by the interpreter at first, and as machine code once its variant has run often
//! enough to pay for compiling it.

use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::code::{Code, CompileTask, Variant};
use super::compiler::Compiler;
use super::interpreter::Interpreter;
use super::prefetch::{EventPreview, prefetch_from_cache, prefetch_from_memory};
use super::{Machine, Program};
use crate::kernel::fault::Cause;
use crate::kernel::state::State;
use crate::kernel::state::layout::{Layout, VARIANT};
use crate::kernel::state::slots::Event;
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
const WORDS_BEYOND_CACHE: usize = 1 << 16;

/// Runs a row with an argument. The first two parameters are an [`Executor`] and its words.
type Entry = unsafe extern "C" fn(*const (), *const Word, u64, u64) -> u64;

/// The programs of a layout, which all its runs share.
struct SharedCode<P> {
    code: Code<P>,
    layout: Arc<Layout>,
    /// For each variant its [`Entry`], and the runs that are left before it is compiled.
    entries: Box<[AtomicPtr<()>]>,
    countdowns: Box<[AtomicU32]>,
    /// The rows of each variant, if there are too many variants to search for them each time.
    members: OnceLock<Rows<u32>>,
    /// Whether code has been compiled for events in slots.
    expects_slots: AtomicBool,
    /// Whether any run has outgrown them. The others then share its code.
    expects_calendar: AtomicBool,
    /// It owns the machine code. An error stays, so that nothing is tried twice.
    compiler: Mutex<Option<Result<Compiler, String>>>,
}

fn runs_to_interpret(layout: &Layout, variant: &Variant) -> u32 {
    match layout.plan.compilation {
        Compilation::Always => 0,
        Compilation::Auto => RUNS_BEFORE_COMPILING.saturating_add(variant.rows),
        Compilation::Never => u32::MAX,
    }
}

impl<P> SharedCode<P> {
    fn rows_of(&self, variant: u32) -> Vec<u32> {
        const MOST_SEARCHED_VARIANTS: usize = 200;
        let all = self.code.rows(&self.layout.operands);
        let variants = self.code.variants.len();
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
    pub state: State<P::RuleData>,
    shared: Arc<SharedCode<P>>,
}

impl<P: Program<RuleData: Clone>> Clone for Executor<P> {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), shared: Arc::clone(&self.shared) }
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
    /// Removes an earliest event from the calendar, unless that is later than `until`.
    #[inline(always)]
    pub fn pop_calendar(&self, until: Tick, preview: &impl EventPreview) -> Option<Event> {
        let Executor { state, shared } = self.executor;
        let calendar = &mut **state.calendar.borrow_mut();
        let (time, item, may_tie) = calendar.pop_with_tie(until)?;
        // Events of one time come in the order of their words, which the processor foresees.
        if !may_tie {
            match calendar.is_large() && state.words.len() >= WORDS_BEYOND_CACHE {
                true => prefetch_from_memory(state, &shared.code, calendar, preview),
                false => prefetch_from_cache(self.operands, &state.words, calendar),
            }
        }
        Some(Event { time, item, may_tie })
    }

    /// `row` must be the start of a row.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn run(&self, row: u32, argument: u64) -> u64 {
        let variant = self.operands[(row + VARIANT) as usize];
        // It pairs with the store in `compile`, before which the code is complete.
        let entry = self.entries[variant as usize].load(Ordering::Acquire);
        let executor = std::ptr::from_ref(self.executor).cast();
        let words = self.executor.state.words.as_ptr();
        // SAFETY: an entry is `interpret::<P>`, or code that `shared` owns. For every row of
        // the variant, the compiler has checked that the code stays within the operands and the
        // words of this layout. The words are cells, so it may write them. Compiled programs are
        // about four times as fast as interpreted ones.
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
    let (shared, row) = (&*executor.shared, row as u32);
    let variant = shared.layout.operand(row, VARIANT);
    // Threads may overwrite each other's counts, which only delays the compiling.
    let countdown = &shared.countdowns[variant as usize];
    match countdown.load(Ordering::Relaxed) {
        0 if executor.compile(variant) => return executor.runner().run(row, argument),
        0 => {}
        left => countdown.store(left - 1, Ordering::Relaxed),
    }
    let interpreter = Interpreter::new(&executor.state, &shared.code);
    interpreter.run(row, interpreter.int(argument)).0
}

impl<P: Program> Executor<P> {
    pub fn new(code: Code<P>, state: State<P::RuleData>) -> Self {
        let layout = Arc::clone(&state.layout);
        let interpreted = interpret::<P> as Entry as *mut ();
        let shared = SharedCode {
            entries: code.variants.iter().map(|_| AtomicPtr::new(interpreted)).collect(),
            countdowns: code
                .variants
                .iter()
                .map(|x| AtomicU32::new(runs_to_interpret(&layout, x)))
                .collect(),
            members: OnceLock::new(),
            expects_slots: AtomicBool::new(false),
            expects_calendar: AtomicBool::new(false),
            compiler: Mutex::new(None),
            code,
            layout,
        };
        Self { state, shared: Arc::new(shared) }
    }

    #[inline(always)]
    pub fn runner(&self) -> Runner<'_, P> {
        let (head, operands) = (self.state.head(), &*self.state.layout.operands);
        Runner { executor: self, head, operands, entries: &self.shared.entries }
    }

    #[inline(always)]
    pub fn run(&self, row: u32, argument: u64) -> u64 {
        self.runner().run(row, argument)
    }

    /// Returns whether the variant now has machine code.
    #[cold]
    #[inline(never)]
    fn compile(&self, variant: u32) -> bool {
        let SharedCode { code, layout, entries, countdowns, compiler, .. } = &*self.shared;
        countdowns[variant as usize].store(u32::MAX, Ordering::Relaxed);
        let compilation = layout.plan.compilation;
        if compilation == Compilation::Never || code.shape(variant).length > LONGEST_COMPILED_ROW {
            return false;
        }
        let mut guard = compiler.lock();
        let (start, is_first) = (std::time::Instant::now(), guard.is_none());
        let compiler = guard.get_or_insert_with(Compiler::new);
        let was_usable = is_first || compiler.is_ok();
        let entry = compiler.as_mut().map_err(|cause| cause.clone()).and_then(|compiler| {
            let rows = &self.shared.rows_of(variant);
            let expects_calendar = !self.state.slots().are_in_use()
                || self.shared.expects_calendar.load(Ordering::Relaxed);
            self.shared.expects_slots.fetch_or(!expects_calendar, Ordering::Relaxed);
            compiler.compile(CompileTask { code, layout, entries, rows, expects_calendar })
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

    /// The slots are outgrown. Code that was compiled for them is still right, but reaches the
    /// calendar by a slow way, so it is compiled again.
    #[inline]
    pub fn expect_calendar(&self) {
        let SharedCode { code, layout, entries, countdowns, expects_slots, .. } = &*self.shared;
        if expects_slots.load(Ordering::Relaxed) {
            expects_slots.store(false, Ordering::Relaxed);
            self.shared.expects_calendar.store(true, Ordering::Relaxed);
            for ((entry, countdown), variant) in entries.iter().zip(countdowns).zip(&code.variants)
            {
                countdown.store(runs_to_interpret(layout, variant), Ordering::Relaxed);
                entry.store(interpret::<P> as Entry as *mut (), Ordering::Release);
            }
        }
    }
}
