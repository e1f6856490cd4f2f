//! A deserializer that makes up a small value of any type, in several ways, since a type may check
//! its input.

use serde::de::value::{SeqDeserializer, U32Deserializer};
use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, IntoDeserializer, VariantAccess, Visitor,
};

use super::probe::Stop;

const TEXTS: [&str; 8] = [
    "1",
    "",
    "a",
    "a@example.org",
    "https://example.org/",
    "2000-01-01T00:00:00Z",
    "2000-01-01",
    "2000-01-01T00:00:00",
];
const BYTE_COUNTS: [usize; 8] = [16, 0, 1, 4, 8, 20, 32, 64];
pub(super) const TRIES: usize = TEXTS.len();
/// Ends a recursion that the chosen variants do not.
const MOST_DEPTH: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    /// Which of the ways.
    nth: usize,
    depth: usize,
}

impl Sample {
    pub(super) fn new(nth: usize) -> Self {
        Self { nth, depth: 0 }
    }

    fn inner(self) -> Result<Self, Stop> {
        if self.depth < MOST_DEPTH { Ok(Self { depth: self.depth + 1, ..self }) } else { Err(Stop) }
    }

    fn elements<'de, V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_seq(SeqDeserializer::new(std::iter::repeat_n(self.inner()?, len)))
    }
}

impl IntoDeserializer<'_, Stop> for Sample {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! numbers {
    ($($method:ident $visit:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
            visitor.$visit((self.nth % 2 == 0).into())
        }
    )*};
}

impl<'de> Deserializer<'de> for Sample {
    type Error = Stop;

    numbers! {
        deserialize_bool visit_bool deserialize_f32 visit_f32 deserialize_f64 visit_f64
        deserialize_u8 visit_u8 deserialize_u16 visit_u16 deserialize_u32 visit_u32
        deserialize_i8 visit_i8 deserialize_i16 visit_i16 deserialize_i32 visit_i32
        deserialize_u64 visit_u64 deserialize_u128 visit_u128
        deserialize_i64 visit_i64 deserialize_i128 visit_i128
    }

    serde::forward_to_deserialize_any!(unit unit_struct identifier ignored_any);

    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_unit()
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_char('a')
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_borrowed_str(TEXTS[self.nth])
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_borrowed_bytes(&[1; 64][..BYTE_COUNTS[self.nth]])
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_none()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, it: V) -> Result<V::Value, Stop> {
        it.visit_newtype_struct(self.inner()?)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.elements(usize::from(self.nth >= TRIES / 2), visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.elements(len, visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.elements(len, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_map(serde::de::value::MapDeserializer::new(std::iter::empty::<((), ())>()))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &[&str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.elements(fields.len(), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &[&str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        let variant = self.nth.checked_rem(variants.len()).ok_or(Stop)?;
        visitor.visit_enum(Variant(variant as u32, self.inner()?))
    }
}

struct Variant(u32, Sample);

impl<'de> EnumAccess<'de> for Variant {
    type Error = Stop;
    type Variant = Sample;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Sample), Stop> {
        Ok((seed.deserialize(U32Deserializer::new(self.0))?, self.1))
    }
}

impl<'de> VariantAccess<'de> for Sample {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.elements(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: &[&str], it: V) -> Result<V::Value, Stop> {
        self.elements(fields.len(), it)
    }
}
