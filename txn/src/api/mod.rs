//! The public types, and what only they need.

mod backup;
mod build;
mod builder;
mod closer;
mod database;
mod durable;
mod futures;
mod hints;
mod indexes;
mod inspect;
mod load;
mod migrate;
mod pool;
mod prepared;
mod range;
mod rewrite;
mod run;
mod schema;
mod single;
mod snapshot;
mod transaction;
mod two_phase;

pub(crate) use self::backup::Image;
pub use self::builder::Builder;
pub use self::database::Database;
pub use self::hints::Hints;
pub use self::inspect::{Culprit, TableStats};
pub use self::prepared::Prepared;
pub use self::range::Range;
pub use self::snapshot::Snapshot;
pub use self::transaction::{RowRef, Transaction};
