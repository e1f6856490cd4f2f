//! The standard traits.

use std::panic::RefUnwindSafe;

use dlht::allocator::{IntoValue, Value};
use dlht::{AllocatorMap, HashSet, InlinedMap};

use crate::support::records::NS;
use crate::support::run::{sorted, watchdog};

#[test]
fn collecting_and_extending_keep_the_last_value_of_a_key() {
    let _watchdog = watchdog();
    let mut map: InlinedMap<u32, u32> = (0..2000).map(|n| (n % 1000, n)).collect();
    map.extend([(0, 1000), (1000, 2000)]);
    assert_eq!(sorted(&map), Vec::from_iter((0..=1000).map(|n| (n, n + 1000))));

    let mut set: HashSet<i8> = [1, -1, 1].into_iter().collect();
    set.extend([1, 2]);
    assert_eq!(sorted(&set), [-1, 1, 2]);

    let mut names: AllocatorMap<str> = [(NS, "a", "x"), (NS, "a", "y")].into_iter().collect();
    names.extend([(NS, "b", String::from("z"))]);
    assert_eq!(sorted(names.pin().iter().map(|entry| entry.value())), ["y", "z"]);
}

#[test]
#[should_panic(expected = "the table is full and resizing is off")]
fn extending_a_full_table_panics() {
    let mut set = HashSet::<u32>::builder().resizing(false).build().unwrap();
    set.extend(0..1000);
}

#[test]
fn debug_shows_the_entries() {
    let _watchdog = watchdog();
    let (map, set) = (InlinedMap::<u8, char>::default(), HashSet::<u8>::default());
    let records = AllocatorMap::<str>::default();
    assert!(map.is_empty() && set.is_empty() && records.is_empty());
    map.insert(1, 'x').unwrap();
    set.insert(2).unwrap();
    records.pin().insert(NS, "k\0", "v").unwrap();
    assert_eq!(format!("{map:?} {set:?} {records:?}"), r#"{1: 'x'} {2} {0/"k\x00": "v"}"#);
}

const _: () = {
    const fn is_ref_unwind_safe<T: RefUnwindSafe>() {}
    is_ref_unwind_safe::<InlinedMap<u32, u64>>();
    is_ref_unwind_safe::<HashSet<u32>>();
    is_ref_unwind_safe::<AllocatorMap<str>>();
};

#[test]
fn the_sealed_traits_leave_common_names_to_the_caller() {
    trait Own: ToOwned {
        fn layout() -> u8 {
            1
        }
        fn pointer() -> u8 {
            2
        }
        fn elements(&self) -> u8 {
            3
        }
        fn write(&self) -> u8 {
            4
        }
    }
    impl Own for u8 {}
    fn call<V: Value + IntoValue<V> + Own>(value: V) -> (V::Owned, [u8; 4]) {
        (value.to_owned(), [V::layout(), V::pointer(), value.elements(), value.write()])
    }
    assert_eq!(call(0_u8), (0, [1, 2, 3, 4]));
}
