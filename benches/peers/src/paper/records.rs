//! Batched workloads on an `AllocatorMap` with keys and values of any size.
//!
//! A key and its value both begin with the key's number, and are padded.

use std::alloc::GlobalAlloc;
use std::time::Duration;

use anyhow::Result;
use dlht::allocator::{DefaultAllocator, IntoValue, Value};
use dlht::{AllocatorMap, Namespace, OnFailure, Request, WyHash};

use crate::harness::timed::{self, Tally};
use crate::load::keys::Rng;
use crate::load::work::{STEP, share};

const PADDING: u8 = 0x5a;

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// At least 8.
    pub key_len: usize,
    /// Cut 0, 1 or 2 bytes off each key.
    pub mixed_keys: bool,
    /// A multiple of 8.
    pub value_len: usize,
    /// A power of two.
    pub namespaces: usize,
}

impl Shape {
    pub const PLAIN: Self = Self { key_len: 8, mixed_keys: false, value_len: 32, namespaces: 1 };

    fn namespace(self, number: u64) -> Namespace {
        Namespace::new(number as u16 & (self.namespaces - 1) as u16).expect("at most 4,096")
    }

    fn key(self, number: u64, padded: &[u8]) -> &[u8] {
        &padded[..self.key_len - if self.mixed_keys { (number % 3) as usize } else { 0 }]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Takes the reference only, as the paper's Get does.
    Get,
    GetAndRead,
    InsDel,
}

impl Access {
    pub fn label(self) -> &'static str {
        match self {
            Self::Get => "Get, batched",
            Self::GetAndRead => "Get and read the value, batched",
            Self::InsDel => "InsDel, batched",
        }
    }
}

/// A value of fixed or variable size.
pub trait Stored: Value + AsRef<[u8]> + Send + Sync {
    type Source<'a>: IntoValue<Self> + Clone;
    fn source(bytes: &[u8]) -> Self::Source<'_>;
}

impl Stored for [u8] {
    type Source<'a> = &'a [u8];
    fn source(bytes: &[u8]) -> &[u8] {
        bytes
    }
}

impl Stored for [u8; 32] {
    type Source<'a> = Self;
    fn source(bytes: &[u8]) -> Self {
        bytes.try_into().expect("the shape has 32-byte values")
    }
}

/// Padded byte strings of one length, enough for a step.
struct Strings {
    bytes: Vec<u8>,
    len: usize,
}

impl Strings {
    fn new(len: usize) -> Self {
        Self { bytes: vec![PADDING; STEP * len], len }
    }

    fn numbered(&mut self, numbers: &[u64]) -> impl Iterator<Item = &[u8]> {
        self.bytes.chunks_exact_mut(self.len).zip(numbers).map(|(string, number)| {
            string[..8].copy_from_slice(&number.to_le_bytes());
            &*string
        })
    }
}

fn sum_of_words(bytes: &[u8]) -> u64 {
    bytes.as_chunks().0.iter().fold(0, |sum, word| sum.wrapping_add(u64::from_le_bytes(*word)))
}

pub struct Records<V: Stored + ?Sized, A: GlobalAlloc = DefaultAllocator> {
    map: AllocatorMap<V, WyHash, A>,
    shape: Shape,
    keys: usize,
}

impl<V: Stored + ?Sized, A: GlobalAlloc + Default + Send + Sync> Records<V, A> {
    pub fn load(shape: Shape, keys: usize, threads: usize) -> Result<Self> {
        let keys = keys.next_multiple_of(shape.namespaces);
        let map = AllocatorMap::<V>::builder().capacity(keys).allocator(A::default()).build()?;
        let records = Self { map, shape, keys };
        share(keys, threads, || {
            let mut write = records.writer(false);
            move |numbers| write(&numbers.map(|number| number as u64).collect::<Vec<_>>())
        })?;
        Ok(records)
    }

    pub fn run(&self, access: Access, threads: usize, time: Duration) -> Result<f64> {
        if access != Access::InsDel {
            return timed::for_time(threads, time, |_| self.reader(access == Access::GetAndRead));
        }
        timed::for_time(threads, time, |thread| {
            let (mut rng, mut write) = (Rng::seeded(), self.writer(true));
            // These numbers are never loaded, and fit in the shortest key.
            let first = (thread as u64 + 1) << 36;
            move || write(&[(); STEP / 2].map(|()| first + rng.below(1 << 36)))
        })
    }

    /// Inserts the keys with the given numbers, and with `remove` takes each out again.
    fn writer(&self, remove: bool) -> impl FnMut(&[u64]) -> Tally {
        let shape = self.shape;
        let (mut keys, mut values) = (Strings::new(shape.key_len), Strings::new(shape.value_len));
        move |numbers| {
            let mut requests = Vec::with_capacity(2 * numbers.len());
            let entries = keys.numbered(numbers).zip(values.numbered(numbers));
            for (&number, (key, value)) in numbers.iter().zip(entries) {
                let key = (shape.namespace(number), shape.key(number, key));
                requests.push(Request::Insert(key, V::source(value)));
                if remove {
                    requests.push(Request::Remove(key));
                }
            }
            let mut right = 0;
            self.map.pin().batch(&requests, OnFailure::Continue, |_, response| {
                right += usize::from(response.is_success());
            });
            Tally { done: requests.len(), right }
        }
    }

    /// Each step reads from one namespace.
    fn reader(&self, read_values: bool) -> impl FnMut() -> Tally {
        let shape = self.shape;
        let (mut rng, mut strings) = (Rng::seeded(), Strings::new(shape.key_len));
        let padding = sum_of_words(&vec![PADDING; shape.value_len - 8]);
        move || {
            let (space, in_each) = (rng.below(shape.namespaces), self.keys / shape.namespaces);
            let numbers = [(); STEP].map(|()| rng.below(in_each) * shape.namespaces as u64 + space);
            let keys = strings.numbered(&numbers).zip(&numbers);
            let keys: Vec<_> = keys.map(|(key, &number)| shape.key(number, key)).collect();
            let (guard, mut right) = (self.map.pin(), 0);
            for (found, number) in guard.get_many(shape.namespace(space), &keys).zip(&numbers) {
                right += usize::from(found.is_some_and(|value| {
                    !read_values || sum_of_words(value.as_ref()) == number.wrapping_add(padding)
                }));
            }
            Tally { done: STEP, right }
        }
    }
}
