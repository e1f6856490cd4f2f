//! What the storage layer refuses. `dlht-txn` turns these into its own errors.

#[derive(Debug)]
pub enum Error {
    KeyTooLarge(usize),
    RowTooLarge,
    Encoding(String),
    InvalidName,
    TooManyTables,
    TypeMismatch { name: String, has: String, asked: String },
}
