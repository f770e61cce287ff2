//! A library for `LD_PRELOAD`, which `clock.rs` compiles. It adds to the wall clock the seconds that
//! the symbolic link `clock-shift` in the working folder spells. A link is read whole in one call.

use std::ffi::{c_char, c_int, c_void};
use std::sync::OnceLock;

const CLOCK_REALTIME: c_int = 0;
const RTLD_NEXT: *mut c_void = -1_isize as *mut c_void;

/// The time is seconds and then nanoseconds.
type ClockGettime = unsafe extern "C" fn(c_int, *mut [i64; 2]) -> c_int;

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> Option<ClockGettime>;
    fn readlink(path: *const c_char, target: *mut u8, size: usize) -> isize;
}

/// It allocates nothing, since the allocator reads the clock too.
fn shift_seconds() -> Option<i64> {
    let mut target = [0; 24];
    let length = unsafe { readlink(c"clock-shift".as_ptr(), target.as_mut_ptr(), target.len()) };
    str::from_utf8(&target[..usize::try_from(length).ok()?]).ok()?.parse().ok()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: c_int, time: *mut [i64; 2]) -> c_int {
    static REAL: OnceLock<ClockGettime> = OnceLock::new();
    let real = REAL.get_or_init(|| unsafe { dlsym(RTLD_NEXT, c"clock_gettime".as_ptr()) }.unwrap());
    let status = unsafe { real(clock, time) };
    if status == 0 && clock == CLOCK_REALTIME {
        unsafe { (*time)[0] += shift_seconds().unwrap_or(0) };
    }
    status
}
