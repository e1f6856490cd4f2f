//! Runs an action in the Nth call that the table makes to the user's code on this thread.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

type Armed = Option<(usize, Box<dyn FnOnce()>)>;

thread_local!(static FUSE: Cell<Armed> = const { Cell::new(None) });

/// Counts one call. Test hashers, values and closures call it.
pub fn tick() {
    match FUSE.try_with(Cell::take).ok().flatten() {
        Some((0, action)) => action(),
        Some((left, action)) => FUSE.set(Some((left - 1, action))),
        None => {}
    }
}

/// Runs `body`, with `action` inside its `nth` tick, counted from 0. Tells whether there was one.
pub fn at_tick(nth: usize, action: impl FnOnce() + 'static, body: impl FnOnce()) -> bool {
    FUSE.set(Some((nth, Box::new(action))));
    body();
    FUSE.take().is_none()
}

/// Runs `body` with a panic in its `nth` tick. Tells whether there was one.
pub fn panic_at_tick(nth: usize, body: impl FnOnce()) -> bool {
    struct Planted;

    let plant = || panic::resume_unwind(Box::new(Planted));
    let mut unwound = false;
    let fired = at_tick(nth, plant, || match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(()) => {}
        Err(payload) if payload.is::<Planted>() => unwound = true,
        Err(payload) => panic::resume_unwind(payload),
    });
    assert_eq!(fired, unwound, "a panic reaches the caller");
    fired
}
