//! Futures, polled by hand, on a disk that can be held up.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, RwLock};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use crate::disk::fake::{Fake, Fault};
use crate::{Database, Durability, Error, Result, Table};

struct Bell(Sender<()>);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        _ = self.0.send(());
    }
}

fn bell() -> (Waker, Receiver<()>) {
    let (bell, rung) = channel();
    (Arc::new(Bell(bell)).into(), rung)
}

/// Polls again only when it is woken.
fn finish<T>(mut future: Pin<&mut (impl Future<Output = T> + Send)>) -> T {
    let (waker, rung) = bell();
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => rung.recv_timeout(Duration::from_secs(60)).expect("a lost wake-up"),
        }
    }
}

fn start<T>(future: Pin<&mut impl Future<Output = T>>) -> Poll<T> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

fn rows_after_a_crash(disk: &Fake) -> Result<usize> {
    let db =
        disk.after_power_loss(&mut fastrand::Rng::with_seed(1)).database(&Database::builder())?;
    db.snapshot().count(&db.table::<u8, u8>("t")?)
}

#[test]
fn no_poll_touches_the_disk_and_a_cancelled_commit_reaches_it() -> Result<()> {
    let (disk, gate, poller) = (Fake::default(), Arc::new(RwLock::new(())), thread::current().id());
    let db = disk.database(&Database::builder())?;
    let table: Table<u8, u8> = db.table("t")?;
    let (watched, held) = (gate.clone(), gate.write().unwrap());
    disk.watch(Some(Arc::new(move |_| {
        assert_ne!(thread::current().id(), poller);
        drop(watched.read());
    })));

    drop(db.run_async(|tx| tx.insert(&table, &0, &0)));
    assert!(start(pin!(db.run_async(|tx| tx.insert(&table, &1, &1)))).is_pending());
    assert!(matches!(start(pin!(db.run_async(|tx| tx.get(&table, &1)))), Poll::Ready(Ok(Some(1)))));
    let [mut plain, mut prepared] = [db.begin(), db.begin()];
    plain.insert(&table, &2, &2).and(prepared.insert(&table, &3, &3))?;
    let (mut plain, mut prepared) =
        (pin!(plain.commit_async()), pin!(prepared.prepare()?.commit_async()));
    assert!(start(plain.as_mut()).is_pending() && start(prepared.as_mut()).is_pending());
    assert_eq!(db.get(&table, &3)?, Some(3), "it holds no lock while it waits");

    drop(held);
    finish(plain).and(finish(prepared))?;
    assert_eq!(rows_after_a_crash(&disk)?, 3);
    disk.watch(None);
    Ok(())
}

#[test]
fn only_a_flush_waits_in_the_background_mode() -> Result<()> {
    let disk = Fake::default();
    let durable = disk.database(&Database::builder().durability(Durability::Background))?;
    for db in [Database::new(), durable.clone()] {
        let table: Table<u8, u8> = db.table("t")?;
        assert!(start(pin!(db.run_async(|tx| tx.insert(&table, &1, &1)))).is_ready());
        finish(pin!(db.flush_async()))?;
    }
    assert_eq!(rows_after_a_crash(&disk)?, 1);
    Ok(())
}

#[test]
fn a_failure_or_a_close_ends_the_wait() -> Result<()> {
    for fails in [true, false] {
        let disk = Fake::default();
        let db = disk.database(&Database::builder())?;
        let (table, mut tx) = (db.table::<u8, u8>("t")?, db.begin());
        tx.insert(&table, &1, &1)?;
        disk.set_fault(fails.then_some((0, Fault::Stop)));
        let mut commit = pin!(tx.commit_async());
        let first = start(commit.as_mut());
        let _open = fails.then_some(db);
        let outcome = if let Poll::Ready(outcome) = first { outcome } else { finish(commit) };
        assert!(if fails { matches!(outcome, Err(Error::Io { .. })) } else { outcome.is_ok() });
    }
    Ok(())
}

/// Starts a commit, and gives its future up while the log still has the waker that `make` returns.
fn cancel_a_commit(disk: &Fake, db: Database, make: impl FnOnce(Database) -> Waker) -> Result<()> {
    let (table, mut tx) = (db.table::<u8, u8>("t")?, db.begin());
    tx.insert(&table, &1, &1)?;
    let gate = Arc::new(RwLock::new(()));
    let (watched, _held) = (gate.clone(), gate.write().unwrap());
    disk.watch(Some(Arc::new(move |_| drop(watched.read()))));
    let waker = make(db);
    assert!(pin!(tx.commit_async()).poll(&mut Context::from_waker(&waker)).is_pending());
    Ok(())
}

#[test]
fn a_waker_may_drop_the_last_handle() -> Result<()> {
    /// As a task whose executor has gone: waking it drops all that it owns.
    struct Task(Option<Database>, Sender<bool>);

    impl Wake for Task {
        fn wake(self: Arc<Self>) {
            let Task(db, done) = &mut Arc::into_inner(self).expect("the log has the only one");
            let db = db.take();
            done.send(catch_unwind(AssertUnwindSafe(|| drop(db))).is_ok()).unwrap();
        }
    }

    let (disk, (done, outcome)) = (Fake::default(), channel());
    let db = disk.database(&Database::builder())?;
    let log = db.shared.log.clone().expect("it is durable");
    cancel_a_commit(&disk, db, |db| Arc::new(Task(Some(db), done)).into())?;
    assert_eq!(outcome.recv_timeout(Duration::from_secs(60)), Ok(true));
    let is_closed = || matches!(log.check_sound(), Err(Error::Closed));
    assert!((0..6000).any(|_| is_closed() || (thread::sleep(Duration::from_millis(10)), false).1));
    assert_eq!(rows_after_a_crash(&disk)?, 1);
    Ok(())
}

/// As the waker of an executor that has gone, and unwraps the result of a `send`.
struct Broken(Sender<()>);

impl Wake for Broken {
    fn wake(self: Arc<Self>) {
        _ = self.0.send(());
        resume_unwind(Box::new("on purpose"));
    }
}

#[test]
fn a_waker_that_panics_strands_no_other_task() -> Result<()> {
    let (disk, (woke, woken)) = (Fake::default(), channel());
    let db = disk.database(&Database::builder())?;
    cancel_a_commit(&disk, db.clone(), |_| Arc::new(Broken(woke)).into())?;
    woken.recv().unwrap();
    let table: Table<u8, u8> = db.table("t")?;
    finish(pin!(db.run_async(|tx| tx.insert(&table, &2, &2))))
}

#[test]
fn a_waker_that_panics_undoes_no_prepare() -> Result<()> {
    let disk = Fake::default();
    let db = disk.database(&Database::builder())?;
    let table: Table<u8, u8> = db.table("t")?;
    // As if the log's thread were slow, so that the one that prepares writes the group.
    db.shared.log.as_ref().expect("it is durable").flusher.stop();
    thread::sleep(Duration::from_millis(100));
    cancel_a_commit(&disk, db.clone(), |_| Arc::new(Broken(channel().0)).into())?;
    for _try in 0..2 {
        let mut tx = db.begin();
        _ = catch_unwind(AssertUnwindSafe(|| tx.upsert(&table, &2, &2).and(tx.prepare_as("id"))));
    }
    drop(db);
    assert_eq!(disk.database(&Database::builder())?.prepared_ids(), [b"id"]);
    Ok(())
}
