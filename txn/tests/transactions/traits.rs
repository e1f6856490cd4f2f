//! What the public types and bounds let a caller write.

use std::panic::{RefUnwindSafe, UnwindSafe};

use dlht_txn::lock::LockManager;
use dlht_txn::{Database, Key, Table, UniqueIndex};

const _: () = {
    const fn is_unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    is_unwind_safe::<Database>();
    is_unwind_safe::<Table<u8, String>>();
    is_unwind_safe::<UniqueIndex<String, u8, String>>();
    is_unwind_safe::<LockManager>();
};

#[test]
fn the_key_bound_leaves_common_names_to_the_caller() {
    trait Codec {
        fn encode(&self) -> u8 {
            1
        }
        fn decode() -> u8 {
            2
        }
        fn describe() -> u8 {
            3
        }
    }
    impl Codec for u8 {}
    fn call<K: Key + Codec>(key: K) -> [u8; 3] {
        [key.encode(), K::decode(), K::describe()]
    }
    assert_eq!(call(0_u8), [1, 2, 3]);
}
