//! Rows and their encoding, which is postcard's.

mod decode;
mod encode;
#[cfg(test)]
mod tests;

use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, de, ser};

use self::decode::Decoder;
use self::encode::Encoder;
use crate::error::Error;

/// The most bytes that an encoded row may have: 64 MiB.
pub const MAX_ROW_BYTES: usize = 64 << 20;

/// The bit in each byte of an integer that tells that another byte follows.
const MORE: u64 = 0x8080_8080_8080_8080;

/// The row type of a table: any type that derives serde's `Serialize` and `Deserialize`.
///
/// Rows are stored without field names, so the attributes that need a self-describing format give an
/// error: `flatten`, `untagged` and `tag` when the table is created, and `skip_serializing_if` on a
/// named field when a write would skip it.
///
/// Otherwise `Deserialize` must read what `Serialize` writes. It does not after `skip_serializing` or
/// `skip_deserializing` alone, a conditional skip in a tuple struct, or a skipped variant before
/// other variants. Creating a table tries a few made-up rows, which finds some such types but not all.
pub trait Row: Serialize + DeserializeOwned + 'static {}

impl<R: Serialize + DeserializeOwned + 'static> Row for R {}

/// Why a row was not encoded or decoded.
#[derive(Debug)]
enum Refusal {
    TooLarge,
    Message(Box<str>),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooLarge => "the row is too large",
            Self::Message(message) => message,
        })
    }
}

impl std::error::Error for Refusal {}

impl ser::Error for Refusal {
    #[cold]
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Message(message.to_string().into())
    }
}

impl de::Error for Refusal {
    #[cold]
    fn custom<T: fmt::Display>(message: T) -> Self {
        ser::Error::custom(message)
    }
}

/// Appends the row to `out`, or on an error leaves `out` as it was.
#[inline]
pub fn encode_row<R: Row>(row: &R, out: &mut Vec<u8>) -> Result<(), Error> {
    let start = out.len();
    let end = start + MAX_ROW_BYTES;
    match row.serialize(Encoder { out, end }) {
        Ok(()) if out.len() <= end => Ok(()),
        outcome => {
            out.truncate(start);
            Err(match outcome {
                Err(Refusal::Message(message)) => failure::<R>("encode", &message),
                _ => Error::RowTooLarge,
            })
        }
    }
}

/// The inverse of `encode_row`.
#[inline]
pub fn decode_row<R: Row>(bytes: &[u8]) -> Result<R, Error> {
    let mut decoder = Decoder(bytes);
    match R::deserialize(&mut decoder) {
        Ok(row) if decoder.0.is_empty() => Ok(row),
        Ok(_) => Err(failure::<R>("decode", &"bytes are left over")),
        Err(refusal) => Err(failure::<R>("decode", &refusal)),
    }
}

/// Decodes the row's first fields, and does not look at the rest.
#[inline]
pub fn decode_row_prefix<'a, V: Deserialize<'a>>(bytes: &'a [u8]) -> Result<V, Error> {
    V::deserialize(&mut Decoder(bytes)).map_err(|refusal| failure::<V>("decode", &refusal))
}

#[cold]
fn failure<R>(verb: &str, cause: &dyn fmt::Display) -> Error {
    Error::Encoding(format!("cannot {verb} a row as {}: {cause}", std::any::type_name::<R>()))
}
