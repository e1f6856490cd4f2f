//! Writes postcard's format.
//!
//! Postcard's own serializer leaves a skipped field out in silence, which shifts every later field
//! when the row is read, and it drops the message of a `Serialize` that fails. It also copies each
//! integer from a buffer of its own; here an integer is spread in a register and stored at once.

use std::fmt::{Display, Write};

use serde::Serialize;
use serde::ser::{self, Error as _};

use super::{MORE, Refusal};

type Done = Result<(), Refusal>;

pub(super) struct Encoder<'a> {
    pub(super) out: &'a mut Vec<u8>,
    /// Where `out` may end. Parts of a fixed size can pass it, so the caller checks once more.
    pub(super) end: usize,
}

/// The low 56 bits, 7 to a byte.
#[inline(always)]
fn spread(bits: u64) -> u64 {
    let bits = bits & 0x0000_0000_0fff_ffff | (bits & 0x00ff_ffff_f000_0000) << 4;
    let bits = bits & 0x0000_3fff_0000_3fff | (bits & 0x0fff_c000_0fff_c000) << 2;
    bits & 0x007f_007f_007f_007f | (bits & 0x3f80_3f80_3f80_3f80) << 1
}

impl Encoder<'_> {
    #[inline(always)]
    fn varint(&mut self, mut value: u128) {
        if value < 0x80 {
            return self.out.push(value as u8);
        }
        while value >> 56 != 0 {
            self.out.extend_from_slice(&(spread(value as u64) | MORE).to_le_bytes());
            value >>= 56;
        }
        let word = spread(value as u64);
        let unused = word.leading_zeros() / 8;
        let end = self.out.len() + 8 - unused as usize;
        self.out.extend_from_slice(&(word | MORE >> 8 >> (8 * unused)).to_le_bytes());
        self.out.truncate(end);
    }

    #[inline(always)]
    fn check_room(&self, bytes: usize) -> Done {
        if self.out.len() + bytes <= self.end { Ok(()) } else { Err(Refusal::TooLarge) }
    }

    #[inline(always)]
    fn part(&mut self, value: &(impl Serialize + ?Sized)) -> Done {
        value.serialize(Encoder { out: self.out, end: self.end })
    }

    /// A part of which there can be any number.
    #[inline(always)]
    fn item(&mut self, value: &(impl Serialize + ?Sized)) -> Done {
        self.check_room(0)?;
        self.part(value)
    }

    #[inline(always)]
    fn after(mut self, number: usize) -> Result<Self, Refusal> {
        self.varint(number as u128);
        Ok(self)
    }

    #[inline(always)]
    fn counted(self, len: Option<usize>) -> Result<Self, Refusal> {
        const UNKNOWN: &str = "a map or sequence does not tell its length, as with `flatten`";
        self.after(len.ok_or_else(|| Refusal::custom(UNKNOWN))?)
    }
}

macro_rules! scalars {
    ($this:ident, $value:ident; $($($method:ident $type:ty),* => $write:expr;)*) => {$($(
        #[inline(always)]
        #[allow(clippy::useless_conversion, reason = "one line serves several widths")]
        fn $method(self, $value: $type) -> Done {
            let $this = &mut { self };
            $write;
            Ok(())
        }
    )*)*};
}

impl ser::Serializer for Encoder<'_> {
    type Ok = ();
    type Error = Refusal;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    scalars! { this, value;
        serialize_bool bool, serialize_u8 u8 => this.out.push(value.into());
        serialize_i8 i8 => this.out.push(value as u8);
        serialize_u16 u16, serialize_u32 u32, serialize_u64 u64, serialize_u128 u128
            => this.varint(value.into());
        serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128
            => this.varint((if value < 0 { !(value << 1) } else { value << 1 }).cast_unsigned().into());
        serialize_f32 f32, serialize_f64 f64 => this.out.extend_from_slice(&value.to_le_bytes());
    }

    #[inline]
    fn serialize_char(self, value: char) -> Done {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    #[inline(always)]
    fn serialize_str(self, value: &str) -> Done {
        self.serialize_bytes(value.as_bytes())
    }

    #[inline(always)]
    fn serialize_bytes(self, value: &[u8]) -> Done {
        self.check_room(value.len())?;
        self.after(value.len())?.out.extend_from_slice(value);
        Ok(())
    }

    fn collect_str<T: Display + ?Sized>(mut self, value: &T) -> Done {
        struct Text<'a, 'b>(&'a mut Encoder<'b>, Done);

        impl Write for Text<'_, '_> {
            fn write_str(&mut self, text: &str) -> std::fmt::Result {
                self.1 = self.0.check_room(text.len());
                self.1.as_ref().map_err(|_| std::fmt::Error)?;
                self.0.out.extend_from_slice(text.as_bytes());
                Ok(())
            }
        }

        let start = self.out.len();
        let mut text = Text(&mut self, Ok(()));
        let written = write!(text, "{value}");
        text.1.and(written.map_err(Refusal::custom))?;
        let len = self.out.len() - start;
        self.varint(len as u128);
        self.out[start..].rotate_left(len);
        Ok(())
    }

    #[inline(always)]
    fn serialize_none(self) -> Done {
        self.serialize_u8(0)
    }

    #[inline(always)]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        self.after(1)?.part(value)
    }

    #[inline(always)]
    fn serialize_unit(self) -> Done {
        Ok(())
    }

    #[inline(always)]
    fn serialize_unit_struct(self, _: &str) -> Done {
        Ok(())
    }

    #[inline(always)]
    fn serialize_unit_variant(self, _: &str, variant: u32, _: &str) -> Done {
        self.serialize_u32(variant)
    }

    #[inline(always)]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Done {
        value.serialize(self)
    }

    #[inline(always)]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        variant: u32,
        _: &str,
        value: &T,
    ) -> Done {
        self.after(variant as usize)?.part(value)
    }

    #[inline(always)]
    fn serialize_seq(self, len: Option<usize>) -> Result<Self, Refusal> {
        self.counted(len)
    }

    #[inline(always)]
    fn serialize_map(self, len: Option<usize>) -> Result<Self, Refusal> {
        self.counted(len)
    }

    #[inline(always)]
    fn serialize_tuple(self, _: usize) -> Result<Self, Refusal> {
        Ok(self)
    }

    #[inline(always)]
    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Self, Refusal> {
        Ok(self)
    }

    #[inline(always)]
    fn serialize_struct(self, _: &str, _: usize) -> Result<Self, Refusal> {
        Ok(self)
    }

    #[inline(always)]
    fn serialize_tuple_variant(
        self,
        _: &str,
        nth: u32,
        _: &str,
        _: usize,
    ) -> Result<Self, Refusal> {
        self.after(nth as usize)
    }

    #[inline(always)]
    fn serialize_struct_variant(
        self,
        _: &str,
        nth: u32,
        _: &str,
        _: usize,
    ) -> Result<Self, Refusal> {
        self.after(nth as usize)
    }

    #[inline(always)]
    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! compounds {
    ($($trait:ident { $($method:ident($($name:ty)?) => $write:ident),* } $($skip:ident)?;)*) => {$(
        impl ser::$trait for Encoder<'_> {
            type Ok = ();
            type Error = Refusal;

            $(
                #[inline(always)]
                fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? value: &T) -> Done {
                    self.$write(value)
                }
            )*

            $(
                #[cold]
                fn $skip(&mut self, field: &str) -> Done {
                    Err(Refusal::custom(format_args!(
                        "`skip_serializing_if` leaves out the field `{field}`, and rows are stored \
                         without field names"
                    )))
                }
            )?

            #[inline(always)]
            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq { serialize_element() => item };
    SerializeMap { serialize_key() => item, serialize_value() => part };
    SerializeTuple { serialize_element() => part };
    SerializeTupleStruct { serialize_field() => part };
    SerializeTupleVariant { serialize_field() => part };
    SerializeStruct { serialize_field(&str) => part } skip_field;
    SerializeStructVariant { serialize_field(&str) => part } skip_field;
}
