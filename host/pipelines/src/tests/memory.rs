//! Measures the memory that a test's own thread takes.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// A test that asks for more ends the process, and spares the machine.
const MOST_BYTES: isize = 2 << 30;

thread_local! {
    /// Now, and at most.
    static TAKEN: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every block comes from the system's allocator, and goes back to it with the same layout.
#[expect(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (before, most) = TAKEN.get();
        let now = before.saturating_add_unsigned(layout.size());
        TAKEN.set((now, most.max(now)));
        if now > MOST_BYTES { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (before, most) = TAKEN.get();
        TAKEN.set((before.saturating_sub_unsigned(layout.size()), most));
        unsafe { System.dealloc(block, layout) }
    }
}

/// Gives the most that `work` held at one time, in MiB.
pub fn peak_of<T>(work: impl FnOnce() -> T) -> (T, isize) {
    TAKEN.set((0, 0));
    let result = work();
    (result, TAKEN.get().1 >> 20)
}
