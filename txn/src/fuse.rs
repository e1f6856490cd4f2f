//! Panics and stalls that the crate's own tests inject. Other builds compile them away.

#[cfg(test)]
thread_local! {
    /// How many points this thread passes before it panics, once.
    pub(crate) static FUSE: std::cell::Cell<Option<u32>> = const { std::cell::Cell::new(None) };
    /// What this thread does, once, at the `stall` of that name.
    pub(crate) static STALL: std::cell::RefCell<Option<Stall>> = const { std::cell::RefCell::new(None) };
}

#[cfg(test)]
type Stall = (&'static str, Box<dyn FnOnce()>);

/// A place at which a panic must leave a transaction whole, or not there at all.
#[inline(always)]
pub(crate) fn point() {
    #[cfg(test)]
    if let Some(left) = FUSE.get() {
        FUSE.set(left.checked_sub(1));
        if left == 0 {
            // Not `panic!`, which would print.
            std::panic::resume_unwind(Box::new("an injected panic"));
        }
    }
}

/// A place at which a test can hold a thread.
#[inline(always)]
pub(crate) fn stall(_name: &str) {
    #[cfg(test)]
    if let Some((_, meanwhile)) = STALL.with_borrow_mut(|it| it.take_if(|it| it.0 == _name)) {
        meanwhile();
    }
}
