//! Whether the process was started without a standard output.

use std::sync::atomic::{AtomicBool, Ordering};

static WAS_CLOSED: AtomicBool = AtomicBool::new(false);

/// Before `main`, Rust's runtime opens /dev/null in place of a closed stream, and a report would
/// then vanish without an error. This runs earlier.
#[used]
// SAFETY: the section holds pointers to C functions, and `look` needs nothing to be set up.
#[unsafe(link_section = ".init_array")]
static LOOK_AT_START: extern "C" fn() = look;

extern "C" fn look() {
    // SAFETY: F_GETFD takes no pointer, and only fails on a descriptor that is not open.
    let flags = unsafe { libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFD) };
    WAS_CLOSED.store(flags == -1, Ordering::Relaxed);
}

pub fn was_closed() -> bool {
    WAS_CLOSED.load(Ordering::Relaxed)
}
