//! Rows and their encoding, which is postcard's.

use postcard::ser_flavors::Flavor;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// The most bytes that an encoded row may have: 64 MiB.
pub const MAX_ROW_BYTES: usize = 64 << 20;

/// The row type of a table: any type that derives serde's `Serialize` and `Deserialize`.
///
/// Rows are stored without field names, so the attributes that need a self-describing format
/// (`flatten`, `untagged`, `tag`, `skip_serializing_if`) do not work, and give an error.
pub trait Row: Serialize + DeserializeOwned + 'static {}

impl<R: Serialize + DeserializeOwned + 'static> Row for R {}

struct Append<'a> {
    out: &'a mut Vec<u8>,
    end: usize,
}

impl Flavor for Append<'_> {
    type Output = ();

    #[inline(always)]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.try_extend(&[byte])
    }

    #[inline(always)]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        if self.out.len() + bytes.len() > self.end {
            return Err(postcard::Error::SerializeBufferFull);
        }
        self.out.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Appends the row to `out`, or on an error leaves `out` as it was.
#[inline]
pub fn encode_row<R: Row>(row: &R, out: &mut Vec<u8>) -> Result<(), Error> {
    let start = out.len();
    postcard::serialize_with_flavor(row, Append { out, end: start + MAX_ROW_BYTES }).map_err(
        |error| {
            out.truncate(start);
            match error {
                postcard::Error::SerializeBufferFull => Error::RowTooLarge,
                _ => failure::<R>("encode", &error),
            }
        },
    )
}

/// The inverse of `encode_row`.
#[inline]
pub fn decode_row<R: Row>(bytes: &[u8]) -> Result<R, Error> {
    match postcard::take_from_bytes(bytes) {
        Ok((row, [])) => Ok(row),
        Ok(_) => Err(failure::<R>("decode", &"bytes are left over")),
        Err(error) => Err(failure::<R>("decode", &error)),
    }
}

/// Decodes the row's first fields, and does not look at the rest.
#[inline]
pub fn decode_row_prefix<'a, V: Deserialize<'a>>(bytes: &'a [u8]) -> Result<V, Error> {
    postcard::from_bytes(bytes).map_err(|error| failure::<V>("decode", &error))
}

#[cold]
fn failure<R>(verb: &str, cause: &dyn std::fmt::Display) -> Error {
    Error::Encoding(format!("cannot {verb} a row as {}: {cause}", std::any::type_name::<R>()))
}
