//! A workload's tables, described so that any store can hold them with their types.

use std::hash::Hash;

use anyhow::Result;
use serde::Deserialize;

/// The type of a secondary key: 15 digits.
pub type Number = [u8; 15];

/// A primary key, which packs into an integer of the same order for stores that sort.
pub trait Packed: dlht_txn::Key + Copy + Eq + Hash {
    fn pack(self) -> u64;
    fn unpack(packed: u64) -> Self;
}

impl Packed for u32 {
    #[inline]
    fn pack(self) -> u64 {
        self.into()
    }

    fn unpack(packed: u64) -> Self {
        packed as u32
    }
}

impl Packed for (u32, u8) {
    #[inline]
    fn pack(self) -> u64 {
        self.0.pack() << 8 | u64::from(self.1)
    }

    fn unpack(packed: u64) -> Self {
        ((packed >> 8) as u32, packed as u8)
    }
}

impl Packed for (u32, u8, u8) {
    #[inline]
    fn pack(self) -> u64 {
        (self.0, self.1).pack() << 8 | u64::from(self.2)
    }

    fn unpack(packed: u64) -> Self {
        ((packed >> 16) as u32, (packed >> 8) as u8, packed as u8)
    }
}

/// One table.
pub trait Relation: Member {
    type Key: Packed;
    type Row: dlht_txn::Row + Copy + PartialEq + Send + Sync;
    /// What a read gets: the row, or a form of it that borrows from the store.
    type View<'a>: Deserialize<'a>;

    /// The average number of rows for each unit of the schema.
    const ROWS_PER_UNIT: f64 = 1.0;
    /// The key of a row in the table's unique index, if it has one.
    const SECONDARY: Option<fn(&Self::Row) -> Number> = None;

    fn view(row: &Self::Row) -> Self::View<'_>;

    /// The rows that one unit starts with, in key order.
    fn rows(schema: &Self::Schema, unit: u32) -> impl Iterator<Item = (Self::Key, Self::Row)>;

    /// The rows that the table starts with, in key order.
    fn all_rows(schema: &Self::Schema) -> impl Iterator<Item = (Self::Key, Self::Row)> {
        (0..schema.units()).flat_map(|unit| Self::rows(schema, unit))
    }
}

/// A table's place in its schema.
pub trait Member: Sized + 'static {
    type Schema: Schema;
    const NAME: &'static str;
    /// A place in [`Schema::TABLES`].
    const PLACE: usize;

    fn of<F: Family>(tables: &TablesOf<Self::Schema, F>) -> &F::Table<Self>
    where
        Self: Relation;

    fn of_mut<F: Family>(tables: &mut TablesOf<Self::Schema, F>) -> &mut F::Table<Self>
    where
        Self: Relation;
}

/// What a store keeps for each table.
pub trait Family {
    type Table<T: Relation>;
}

/// Makes what a store keeps for each table.
pub trait Maker<S: Schema, F: Family> {
    fn make<T: Relation<Schema = S>>(&mut self) -> Result<F::Table<T>>;
}

/// Does something for each table.
pub trait Visitor<S: Schema> {
    fn visit<T: Relation<Schema = S>>(&mut self) -> Result<()>;
}

pub type TablesOf<S, F> = <S as Schema>::Tables<F>;

/// A set of tables, sized by a number of units: subscribers or accounts.
pub trait Schema: Sized + Sync + 'static {
    type Tables<F: Family>;
    const TABLES: &'static [&'static str];

    fn units(&self) -> u32;
    fn make<F: Family>(maker: &mut impl Maker<Self, F>) -> Result<Self::Tables<F>>;
    fn visit(visitor: &mut impl Visitor<Self>) -> Result<()>;
}

/// Implements [`Schema`] for a type with a field of its units, and [`Member`] for its tables.
macro_rules! schema {
    ($schema:ident.$units:ident { $($name:ident: $table:ident),+ $(,)? }) => {
        const _: () = {
            use $crate::schema::{Family, Maker, Member, Schema, Visitor};

            pub struct Tables<F: Family> {
                $($name: F::Table<$table>),+
            }

            enum Place {
                $($table),+
            }

            impl Schema for $schema {
                type Tables<F: Family> = Tables<F>;
                const TABLES: &'static [&'static str] = &[$(stringify!($name)),+];

                fn units(&self) -> u32 {
                    self.$units
                }

                fn make<F: Family>(maker: &mut impl Maker<Self, F>) -> anyhow::Result<Tables<F>> {
                    Ok(Tables { $($name: maker.make::<$table>()?),+ })
                }

                fn visit(visitor: &mut impl Visitor<Self>) -> anyhow::Result<()> {
                    $(visitor.visit::<$table>()?;)+
                    Ok(())
                }
            }

            $(impl Member for $table {
                type Schema = $schema;
                const NAME: &'static str = stringify!($name);
                const PLACE: usize = Place::$table as usize;

                #[inline(always)]
                fn of<F: Family>(tables: &Tables<F>) -> &F::Table<Self> {
                    &tables.$name
                }

                #[inline(always)]
                fn of_mut<F: Family>(tables: &mut Tables<F>) -> &mut F::Table<Self> {
                    &mut tables.$name
                }
            })+
        };
    };
}

/// The key and row types of a [`Relation`] whose reads copy the row.
macro_rules! plain_rows {
    ($key:ty => $row:ty) => {
        type Key = $key;
        type Row = $row;
        type View<'a> = $row;

        #[inline(always)]
        fn view(row: &$row) -> $row {
            *row
        }
    };
}

pub(crate) use {plain_rows, schema};
