//! Reclamation that depends on which seat a guard gets.

use std::sync::Arc;

use crate::{AllocatorMap, Namespace};

#[test]
fn reclaim_empties_every_seat_that_the_thread_has_left() {
    let (map, alive) = (AllocatorMap::<Arc<()>>::new(), Arc::new(()));
    let guards = [map.pin(), map.pin(), map.pin()];
    for guard in &guards {
        guard.insert(Namespace::DEFAULT, "key", alive.clone()).unwrap();
        assert!(guard.remove(Namespace::DEFAULT, "key").is_some());
    }
    drop(guards);
    map.reclaim();
    assert_eq!(Arc::strong_count(&alive), 1);
    assert_eq!(map.stats().retired_bytes, 0);
}
