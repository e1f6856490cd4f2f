//! Reads postcard's format.
//!
//! Postcard's own deserializer drops the message of a `Deserialize` that fails, and reads an integer
//! a byte at a time, with a branch that mispredicts; here it is gathered in a register.

use serde::de::{self, DeserializeSeed, Error as _, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::{MORE, Refusal};
use crate::key::{self, word_of};

/// The bytes that have not been read.
pub(super) struct Decoder<'de>(pub(super) &'de [u8]);

#[cold]
fn too_short() -> Refusal {
    Refusal::custom("the bytes end too soon")
}

#[cold]
fn not_a(what: &str) -> Refusal {
    Refusal::custom(format_args!("the bytes are not a valid {what}"))
}

/// The low 7 bits of each byte.
#[inline(always)]
fn gather(word: u64) -> u64 {
    let bits = word & 0x007f_007f_007f_007f | (word & 0x7f00_7f00_7f00_7f00) >> 1;
    let bits = bits & 0x0000_3fff_0000_3fff | (bits & 0x3fff_0000_3fff_0000) >> 2;
    bits & 0x0000_0000_0fff_ffff | (bits & 0x0fff_ffff_0000_0000) >> 4
}

/// An integer of any length, and how many bytes it has.
#[inline(never)]
fn long_varint(bytes: &[u8]) -> Result<(u128, usize), Refusal> {
    let mut value = 0;
    for (at, &byte) in bytes.iter().enumerate() {
        let (bits, shift) = (u128::from(byte & 0x7f), 7 * at as u32);
        if shift >= u128::BITS || bits.leading_zeros() < shift {
            return Err(not_a("integer"));
        }
        value |= bits << shift;
        if byte < 0x80 {
            return Ok((value, at + 1));
        }
    }
    Err(too_short())
}

impl<'de> Decoder<'de> {
    #[inline(always)]
    fn take(&mut self, len: usize) -> Result<&'de [u8], Refusal> {
        self.0.split_off(..len).ok_or_else(too_short)
    }

    #[inline(always)]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Refusal> {
        key::take(&mut self.0).ok_or_else(too_short)
    }

    #[inline(always)]
    fn flag(&mut self, what: &str) -> Result<bool, Refusal> {
        match self.array()? {
            [byte @ (0 | 1)] => Ok(byte == 1),
            _ => Err(not_a(what)),
        }
    }

    #[inline(always)]
    fn varint<T: TryFrom<u128>>(&mut self) -> Result<T, Refusal> {
        let word = self.0.first_chunk().map_or_else(|| word_of(self.0), |&w| u64::from_le_bytes(w));
        let (value, len) = match !word & MORE {
            0 => long_varint(self.0)?,
            ends => {
                (gather(word & (ends ^ (ends - 1))).into(), ends.trailing_zeros() as usize / 8 + 1)
            }
        };
        self.take(len)?;
        T::try_from(value).map_err(|_| not_a(std::any::type_name::<T>()))
    }

    /// A length or a variant's number, which nearly always has one byte.
    #[inline(always)]
    fn count(&mut self) -> Result<usize, Refusal> {
        if let [byte @ ..0x80, ref rest @ ..] = *self.0 {
            self.0 = rest;
            return Ok(byte.into());
        }
        let (value, len) = long_varint(self.0)?;
        self.take(len)?;
        usize::try_from(value).map_err(|_| not_a("length"))
    }

    #[inline(always)]
    fn bytes(&mut self) -> Result<&'de [u8], Refusal> {
        let len = self.count()?;
        self.take(len)
    }

    #[inline(always)]
    fn text(&mut self) -> Result<&'de str, Refusal> {
        str::from_utf8(self.bytes()?).map_err(|_| not_a("string"))
    }
}

/// Reads a signed integer, whose sign is stored in the lowest bit.
macro_rules! signed {
    ($this:ident, $unsigned:ty) => {{
        let bits: $unsigned = $this.varint()?;
        (bits >> 1 ^ (bits & 1).wrapping_neg()).cast_signed()
    }};
}

macro_rules! methods {
    ($this:ident, $visitor:ident; $($method:ident($($name:tt: $type:ty),*) => $body:expr;)*) => {$(
        #[inline(always)]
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
        deserialize_bool() => visitor.visit_bool(self.flag("bool")?);
        deserialize_u8() => visitor.visit_u8(u8::from_le_bytes(self.array()?));
        deserialize_u16() => visitor.visit_u16(self.varint()?);
        deserialize_u32() => visitor.visit_u32(self.varint()?);
        deserialize_u64() => visitor.visit_u64(self.varint()?);
        deserialize_u128() => visitor.visit_u128(self.varint()?);
        deserialize_i8() => visitor.visit_i8(i8::from_le_bytes(self.array()?));
        deserialize_i16() => visitor.visit_i16(signed!(self, u16));
        deserialize_i32() => visitor.visit_i32(signed!(self, u32));
        deserialize_i64() => visitor.visit_i64(signed!(self, u64));
        deserialize_i128() => visitor.visit_i128(signed!(self, u128));
        deserialize_f32() => visitor.visit_f32(f32::from_le_bytes(self.array()?));
        deserialize_f64() => visitor.visit_f64(f64::from_le_bytes(self.array()?));
        deserialize_char() => visitor.visit_char(self.text()?.parse().map_err(|_| not_a("char"))?);
        deserialize_str() => visitor.visit_borrowed_str(self.text()?);
        deserialize_string() => self.deserialize_str(visitor);
        deserialize_bytes() => visitor.visit_borrowed_bytes(self.bytes()?);
        deserialize_byte_buf() => self.deserialize_bytes(visitor);
        deserialize_option() =>
            if self.flag("Option")? { visitor.visit_some(self) } else { visitor.visit_none() };
        deserialize_unit() => visitor.visit_unit();
        deserialize_unit_struct(_: &str) => visitor.visit_unit();
        deserialize_newtype_struct(_: &str) => visitor.visit_newtype_struct(self);
        deserialize_seq() => visitor.visit_seq(Parts { left: self.count()?, decoder: self });
        deserialize_map() => visitor.visit_map(Parts { left: self.count()?, decoder: self });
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

    #[inline]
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

    #[inline(always)]
    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Refusal> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.decoder).map(Some)
    }

    /// As the provided method, which is not inlined.
    #[inline(always)]
    fn next_element<T: de::Deserialize<'de>>(&mut self) -> Result<Option<T>, Refusal> {
        self.next_element_seed(std::marker::PhantomData)
    }

    /// No more than the bytes left, so that a wrong length reserves little memory.
    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.left).filter(|&left| left <= self.decoder.0.len())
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

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        de::SeqAccess::size_hint(self)
    }
}

impl<'de> de::EnumAccess<'de> for &mut Decoder<'de> {
    type Error = Refusal;
    type Variant = Self;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Refusal> {
        let number = u32::try_from(self.count()?).map_err(|_| not_a("variant"))?;
        let variant = IntoDeserializer::<Refusal>::into_deserializer(number);
        Ok((seed.deserialize(variant)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for &mut Decoder<'de> {
    type Error = Refusal;

    #[inline]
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
