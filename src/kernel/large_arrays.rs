//! Memory for the arrays that a large net reads at random.

/// An empty vector with this capacity, on huge pages if the system grants them.
#[allow(unsafe_code)]
pub(crate) fn on_huge_pages<T>(capacity: usize) -> Vec<T> {
    let vector = Vec::<T>::with_capacity(capacity);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let skipped = vector.as_ptr().addr().next_multiple_of(HUGE_PAGE) - vector.as_ptr().addr();
        let bytes = (capacity * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if bytes > 0 {
            let start = vector.as_ptr().cast::<u8>().wrapping_add(skipped).cast_mut();
            // SAFETY: the range lies within the allocation, and the advice changes no content. A
            // refusal is harmless. Nets of 100,000 nodes run a tenth faster for it.
            unsafe { libc::madvise(start.cast(), bytes, libc::MADV_HUGEPAGE) };
        }
    }
    vector
}

/// Asks for the cache line of an element, without waiting for it.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T: Clone>(array: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it faults at no address. Unlike a load it
    // holds up no later work. Nets of 100,000 nodes run a tenth to a quarter faster for it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(array.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::hint::black_box(array.get(index).cloned());
}
