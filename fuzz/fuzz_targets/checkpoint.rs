//! Opens a database whose checkpoint is made from the input.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    dlht_txn::fuzz::checkpoint(input);
});
