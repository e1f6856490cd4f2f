//! Types that fit in half a slot.

use crate::raw::Word;

/// A key or value of at most 8 bytes.
///
/// Two keys are the same, and two values are equal for `compare_exchange`, when their bits are.
/// No bit pattern is reserved. Implement it for your own small types:
///
/// ```
/// #[derive(Clone, Copy)]
/// struct PageId(u32);
///
/// impl dlht::Inline for PageId {
///     fn to_bits(self) -> u64 {
///         self.0.into()
///     }
///
///     fn from_bits(bits: u64) -> Self {
///         Self(bits as u32)
///     }
/// }
/// ```
pub trait Inline: Copy {
    /// The bits that stand for this value.
    fn to_bits(self) -> u64;

    /// The inverse of [`to_bits`](Self::to_bits). It is only given bits that came from there.
    fn from_bits(bits: u64) -> Self;
}

macro_rules! inline {
    ($($type:ty: |$value:pat_param| $to:expr, |$bits:pat_param| $from:expr;)*) => {$(
        impl Inline for $type {
            #[inline(always)]
            fn to_bits(self) -> u64 {
                let $value = self;
                $to
            }

            #[inline(always)]
            fn from_bits($bits: u64) -> Self {
                $from
            }
        }
    )*};
    ($($integer:ty),*) => {
        inline! { $($integer: |value| value as u64, |bits| bits as Self;)* }
    };
}

inline!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);
inline! {
    (): |()| 0, |_| ();
    bool: |value| value.into(), |bits| bits != 0;
    char: |value| value.into(), |bits| char::from_u32(bits as u32).unwrap_or_default();
    f32: |value| f32::to_bits(value).into(), |bits| f32::from_bits(bits as u32);
    f64: |value| f64::to_bits(value), |bits| f64::from_bits(bits);
}

#[inline(always)]
pub(super) fn to_word(value: impl Inline) -> Word {
    std::ptr::without_provenance_mut(value.to_bits() as usize)
}

#[inline(always)]
pub(super) fn from_word<V: Inline>(word: Word) -> V {
    V::from_bits(word.addr() as u64)
}
