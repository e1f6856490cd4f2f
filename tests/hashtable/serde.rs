//! The `serde` feature.

use dlht::{AllocatorMap, HashSet, InlinedMap, Namespace};
use serde_json::{from_str, to_string};

use crate::support::run::{sorted, watchdog};

#[test]
fn maps_and_sets_round_trip_without_their_shadows() {
    let _watchdog = watchdog();
    let map: InlinedMap<u64, i32> = (0..500).map(|n| (u64::MAX - n, -(n as i32))).collect();
    let _shadow = map.shadow_insert(0, 0).unwrap();
    let copy: InlinedMap<u64, i32> = from_str(&to_string(&map).unwrap()).unwrap();
    assert_eq!(sorted(&copy), sorted(&map));

    let set: HashSet<u16> = (0..500).collect();
    assert_eq!(sorted(&from_str::<HashSet<u16>>(&to_string(&set).unwrap()).unwrap()), sorted(&set));
}

#[test]
fn each_mode_has_its_format_and_takes_repeated_keys() {
    let _watchdog = watchdog();
    let map: InlinedMap<u8, u8> = from_str(r#"{"1":2,"1":3}"#).unwrap();
    assert_eq!(to_string(&map).unwrap(), r#"{"1":3}"#);
    assert_eq!(to_string(&from_str::<HashSet<u8>>("[1,1]").unwrap()).unwrap(), "[1]");
    let records: AllocatorMap<str> = from_str(r#"[[7,[107],"a"],[7,[107],"b"]]"#).unwrap();
    assert_eq!(records.pin().get(Namespace::new(7).unwrap(), "k"), Some("b"));
    assert_eq!(to_string(&records).unwrap(), r#"[[7,[107],"b"]]"#);
}

#[test]
fn bad_input_is_an_error() {
    let _watchdog = watchdog();
    let error = from_str::<AllocatorMap<[u8]>>("[[4096,[],[]]]").unwrap_err();
    assert!(error.to_string().contains("namespace 4096"), "{error}");
    assert!(from_str::<InlinedMap<u8, u8>>(r#"{"1":256}"#).is_err());
    assert!(from_str::<HashSet<u8>>("[1,").is_err());
}
