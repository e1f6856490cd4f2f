//! The view and iterator of an [`InlinedMap`](crate::InlinedMap).

mod batch;
pub(crate) mod inline;
mod iter;
pub(crate) mod map;
mod pinned;
mod traits;

pub use self::iter::Iter;
pub use self::pinned::Pinned;
