//! Holds a thread at one of the points of `fuse`.

use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use crate::fuse::STALL;

/// Runs `work` in a thread up to the stall `name`, and holds it there for a second at most. The result lets
/// it go on, and waits for its end.
pub(super) fn stalled<T: Send + 'static, F: FnOnce() -> T + Send + 'static>(
    name: &'static str,
    work: F,
) -> impl FnOnce() -> T + use<T, F> {
    let ((arrive, arrived), (resume, resumed)) = (channel(), channel());
    let thread = thread::spawn(move || {
        let wait = move || {
            arrive.send(()).unwrap();
            _ = resumed.recv_timeout(Duration::from_secs(1));
        };
        STALL.set(Some((name, Box::new(wait))));
        work()
    });
    arrived.recv().unwrap();
    move || {
        _ = resume.send(());
        thread.join().unwrap()
    }
}
