//! Looking on while a row is encoded or decoded.

use std::any::TypeId;
use std::cell::RefCell;

use serde::de::{DeserializeOwned, DeserializeSeed};

use super::decode::Decoder;

/// Is told of each part of a row. After an error, the parts that it lay in are not left.
pub(super) trait Watch: Copy {
    const WATCHES: bool = true;

    /// The `nth` part of the current one begins. A variant counts by its number, all items as 0, and
    /// a map's values as 1. Only the encoder knows names.
    #[inline(always)]
    fn enter(self, _nth: usize, _name: &'static str, _type_name: &'static str) {}

    /// The current part, a `T`, ends.
    #[inline(always)]
    fn leave<T: ?Sized>(self, _bytes: &[u8]) {}

    /// The current part is read by the visitor `V`, which makes a value of the named type.
    #[inline(always)]
    fn visit<V>(self, _type_name: &'static str) {}

    /// The current part is read as a struct.
    #[inline(always)]
    fn fields(self, _names: &'static [&'static str]) {}

    /// How many of a struct's fields the row has.
    #[inline(always)]
    fn stored_fields(self, names: &'static [&'static str]) -> usize {
        names.len()
    }

    /// The encoder has met a shape that is not trusted.
    #[inline(always)]
    fn shape(self, _print: u64) {}
}

/// The bytes of a sequence are no parts of their own, as those of a string are not.
#[inline(always)]
pub(super) fn is_byte<T: ?Sized>() -> bool {
    let id = typeid::of::<T>();
    id == TypeId::of::<u8>() || id == TypeId::of::<&u8>()
}

impl Watch for () {
    const WATCHES: bool = false;
}

/// Reads rows that were stored when their structs had fewer fields.
#[derive(Clone, Copy)]
pub(super) struct Shortened<'a>(pub(super) &'a dyn Fn(&[&str]) -> usize);

impl Watch for Shortened<'_> {
    const WATCHES: bool = false;

    fn stored_fields(self, names: &'static [&'static str]) -> usize {
        self.0(names)
    }
}

/// For each type that has been met in real rows, the bytes of one value.
#[derive(Debug, Default)]
pub struct Examples(Vec<(TypeId, Box<[u8]>)>);

impl Examples {
    /// Adds those in the row, as far as it can be read, and tells whether any is new.
    pub(crate) fn add<R: DeserializeOwned>(&mut self, row: &[u8]) -> bool {
        let known = self.0.len();
        let _ = R::deserialize(&mut Decoder::new(row, &RefCell::new(&mut *self)));
        self.0.len() > known
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Makes the seed's value, or gives the seed back if there is no example.
    pub(crate) fn make<'de, S: DeserializeSeed<'de>>(
        &'de self,
        seed: S,
    ) -> Result<Option<S::Value>, S> {
        match self.find(typeid::of::<S::Value>()) {
            Some(bytes) => Ok(seed.deserialize(&mut Decoder::new(bytes, ())).ok()),
            None => Err(seed),
        }
    }

    fn find(&self, id: TypeId) -> Option<&[u8]> {
        self.0.iter().find(|example| example.0 == id).map(|example| &*example.1)
    }
}

impl Watch for &RefCell<&mut Examples> {
    fn leave<T: ?Sized>(self, bytes: &[u8]) {
        let (id, mut examples) = (typeid::of::<T>(), self.borrow_mut());
        // The decoder says `()` where it is not told the type.
        if id != TypeId::of::<()>() && examples.find(id).is_none() {
            examples.0.push((id, bytes.into()));
        }
    }
}
