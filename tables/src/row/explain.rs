//! Decodes a row that postcard has refused once more, to learn why: its error type has no room for
//! the message of a `Deserialize` that fails.

use postcard::de_flavors::Slice;
use serde::de::{self, DeserializeSeed, Error as _, IntoDeserializer, Visitor};
use serde::{Deserialize, forward_to_deserialize_any};

use super::Refusal;

pub(super) fn why_not<'de, V: Deserialize<'de>>(bytes: &'de [u8]) -> Option<Refusal> {
    V::deserialize(&mut Decoder(postcard::Deserializer::from_bytes(bytes))).err()
}

impl From<postcard::Error> for Refusal {
    fn from(error: postcard::Error) -> Self {
        Self::custom(error)
    }
}

/// Leaves the scalars to postcard, and calls the visitors itself.
struct Decoder<'de>(postcard::Deserializer<'de, Slice<'de>>);

impl<'de> Decoder<'de> {
    fn scalar<T: Deserialize<'de>>(&mut self) -> Result<T, Refusal> {
        Ok(T::deserialize(&mut self.0)?)
    }
}

macro_rules! methods {
    ($this:ident, $visitor:ident; $($method:ident($($name:tt: $type:ty),*) => $body:expr;)*) => {$(
        fn $method<V: Visitor<'de>>(
            $this,
            $($name: $type,)*
            $visitor: V,
        ) -> Result<V::Value, Refusal> {
            $body
        }
    )*};
}

impl<'de> de::Deserializer<'de> for &mut Decoder<'de> {
    type Error = Refusal;

    methods! { self, visitor;
        deserialize_bool() => visitor.visit_bool(self.scalar()?);
        deserialize_u8() => visitor.visit_u8(self.scalar()?);
        deserialize_u16() => visitor.visit_u16(self.scalar()?);
        deserialize_u32() => visitor.visit_u32(self.scalar()?);
        deserialize_u64() => visitor.visit_u64(self.scalar()?);
        deserialize_u128() => visitor.visit_u128(self.scalar()?);
        deserialize_i8() => visitor.visit_i8(self.scalar()?);
        deserialize_i16() => visitor.visit_i16(self.scalar()?);
        deserialize_i32() => visitor.visit_i32(self.scalar()?);
        deserialize_i64() => visitor.visit_i64(self.scalar()?);
        deserialize_i128() => visitor.visit_i128(self.scalar()?);
        deserialize_f32() => visitor.visit_f32(self.scalar()?);
        deserialize_f64() => visitor.visit_f64(self.scalar()?);
        deserialize_char() => visitor.visit_char(self.scalar()?);
        deserialize_str() => visitor.visit_borrowed_str(self.scalar()?);
        deserialize_string() => self.deserialize_str(visitor);
        deserialize_bytes() => visitor.visit_borrowed_bytes(self.scalar()?);
        deserialize_byte_buf() => self.deserialize_bytes(visitor);
        deserialize_option() =>
            if self.scalar()? { visitor.visit_some(self) } else { visitor.visit_none() };
        deserialize_unit() => visitor.visit_unit();
        deserialize_unit_struct(_: &str) => visitor.visit_unit();
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self);
        deserialize_seq() => visitor.visit_seq(Parts { left: self.scalar()?, decoder: self });
        deserialize_map() => visitor.visit_map(Parts { left: self.scalar()?, decoder: self });
        deserialize_tuple(left: usize) => visitor.visit_seq(Parts { left, decoder: self });
        deserialize_tuple_struct(_: &str, len: usize) => self.deserialize_tuple(len, visitor);
        deserialize_struct(_: &str, fields: &[&str]) =>
            self.deserialize_tuple(fields.len(), visitor);
        deserialize_enum(_: &str, _: &[&str]) => visitor.visit_enum(self);
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Refusal> {
        Err(Refusal::custom("it needs a self-describing format"))
    }

    forward_to_deserialize_any!(identifier ignored_any);

    fn is_human_readable(&self) -> bool {
        false
    }
}

struct Parts<'a, 'de> {
    left: usize,
    decoder: &'a mut Decoder<'de>,
}

impl<'de> de::SeqAccess<'de> for Parts<'_, 'de> {
    type Error = Refusal;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Refusal> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.decoder).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_, 'de> {
    type Error = Refusal;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Refusal> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Refusal> {
        seed.deserialize(&mut *self.decoder)
    }
}

impl<'de> de::EnumAccess<'de> for &mut Decoder<'de> {
    type Error = Refusal;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Refusal> {
        let variant = IntoDeserializer::<Refusal>::into_deserializer(self.scalar::<u32>()?);
        Ok((seed.deserialize(variant)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for &mut Decoder<'de> {
    type Error = Refusal;

    fn unit_variant(self) -> Result<(), Refusal> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Refusal> {
        seed.deserialize(self)
    }

    methods! { self, visitor;
        tuple_variant(left: usize) => visitor.visit_seq(Parts { left, decoder: self });
        struct_variant(fields: &[&str]) => self.tuple_variant(fields.len(), visitor);
    }
}
