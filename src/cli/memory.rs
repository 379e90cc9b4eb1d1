//! A plain message and the status of a fault when memory runs out, in place of an abort.
//!
//! Stable Rust has no hook for that but the allocator, whose trait is unsafe.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};
use std::sync::OnceLock;

use super::status::FAULT;

struct CheckedAllocator;

#[global_allocator]
static ALLOCATOR: CheckedAllocator = CheckedAllocator;
static FILE: OnceLock<String> = OnceLock::new();

/// Names the net for the message.
pub fn blame(file: &str) {
    FILE.get_or_init(|| format!("{file}: "));
}

/// It allocates nothing, and does not unwind.
#[cold]
fn give_up() -> ! {
    // The lock is never released, so other threads that run out wait here for the end.
    let mut out = io::stderr().lock();
    let file = FILE.get().map_or("", String::as_str);
    let _ = writeln!(
        out,
        "error: {file}out of memory: the net or the job needs more than this process may have"
    );
    std::process::exit(FAULT.into())
}

fn checked(block: *mut u8) -> *mut u8 {
    if block.is_null() { give_up() } else { block }
}

// SAFETY: each method passes its arguments to `System` unchanged, and returns what that returns
// or ends the process. So it keeps the contract just as `System` does.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for CheckedAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
