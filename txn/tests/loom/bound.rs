//! How far a model is explored when `LOOM_MAX_PREEMPTIONS` is not set.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::explore::Start;
pub use crate::explore::explore as two_preemptions;

/// For models that would take most of the bounded form's time with two.
pub fn one_preemption(model: impl Fn(Start) + Send + Sync + 'static) {
    if std::env::var_os("LOOM_MAX_PREEMPTIONS").is_some() {
        return two_preemptions(model);
    }
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(1), 20_000);
    let shared = Arc::new((model, AtomicUsize::new(0)));
    for (start, shared) in [(Start::Main, shared.clone()), (Start::Spawned, shared.clone())] {
        builder.check(move || {
            shared.1.fetch_add(1, Relaxed);
            shared.0(start);
        });
    }
    println!("checked: schedules={}", shared.1.load(Relaxed));
    assert!(shared.1.load(Relaxed) > 2, "the model has no race");
}
