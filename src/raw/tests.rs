//! Tests that need the core's insides.

use super::header::Header;
use super::{NoRecords, State, Table, Word, fits};
use crate::builder::Options;
use crate::{Concurrent, Growth, Modulo};

fn word(value: usize) -> Word {
    std::ptr::without_provenance_mut(value)
}

#[test]
fn a_bin_is_correct_across_the_wrap_of_its_version() {
    const ROUNDS: usize = 20_000;
    let options = Options {
        capacity: 0,
        bins_per_link: 8,
        growth: Growth::Double,
        resizing: false,
        memory_cap: None,
    };
    let table = Table::<(Modulo, Concurrent, NoRecords)>::new(options, Modulo, NoRecords).unwrap();
    let pin = table.pin();
    let bin = &pin.root().bins()[0];
    bin.header.store(Header::versions_before_wrap(ROUNDS as u64));
    std::thread::scope(|scope| {
        for thread in 0..3 {
            let table = &table;
            scope.spawn(move || {
                let pin = table.pin();
                let spot = pin.spot(table.key(thread << 32, 0));
                for round in 0..ROUNDS {
                    assert!(pin.insert(spot, fits, word(round), State::Valid).is_ok());
                    assert_eq!(pin.put(spot, fits, None, word(!round)), Ok(word(round)));
                    assert_eq!(pin.get(spot, fits), Some(word(!round)));
                    assert_eq!(pin.delete(spot, fits, None), Some(word(!round)));
                    assert_eq!(pin.get(spot, fits), None);
                }
            });
        }
    });
    let header = bin.header.load();
    assert_eq!(header.version() as usize, 8 * ROUNDS, "nine changes a round, from below zero");
    assert!(header.is_quiet() && header.live().is_empty());
}
