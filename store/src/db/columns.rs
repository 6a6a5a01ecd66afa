//! Structs whose fields are named columns, so that a statement and its reader cannot disagree.

use anyhow::Result;

use super::{FromRow, Row, Value};

/// A struct that is read from a row. [`selected!`](crate::selected) implements it.
pub trait Selected: FromRow {
    /// What follows `SELECT` or `RETURNING`.
    fn columns() -> String;

    /// Takes those columns from the row.
    fn take(row: &mut Row) -> Result<Self>;
}

/// A struct that is a row of one table. [`stored!`](crate::stored) implements it.
pub trait Stored: Selected {
    /// The columns' bare names, for an `INSERT`.
    fn names() -> String;

    /// In the order of [`Stored::names`].
    fn values(&self) -> Vec<Value>;
}

/// Reads a struct from the columns of a table that have its fields' names.
///
/// `field = "SQL"` reads an expression instead, and `field: Json` decodes the column. After a
/// semicolon come the fields that are [`Selected`] themselves.
#[macro_export]
macro_rules! selected {
    (@column $table:literal $field:ident) => { concat!($table, ".", stringify!($field)) };
    (@column $table:literal $field:ident $sql:literal) => { $sql };
    (@take $row:ident) => { $row.take()? };
    (@take $row:ident $wrapper:ident) => { $row.take::<$crate::$wrapper<_>>()?.0 };
    (
        $type:ty, $table:literal: $($field:ident $(: $wrapper:ident)? $(= $sql:literal)?),+ $(,)?
        $(; $($inner:ident: $inner_type:ty),+)?
    ) => {
        impl $crate::Selected for $type {
            fn columns() -> String {
                [
                    $($crate::selected!(@column $table $field $($sql)?),)+
                    $($(&<$inner_type as $crate::Selected>::columns(),)+)?
                ]
                .join(", ")
            }

            fn take(row: &mut $crate::Row) -> anyhow::Result<Self> {
                Ok(Self {
                    $($field: $crate::selected!(@take row $($wrapper)?),)+
                    $($($inner: $crate::Selected::take(row)?,)+)?
                })
            }
        }

        impl $crate::FromRow for $type {
            fn from_row(mut row: $crate::Row) -> anyhow::Result<Self> {
                $crate::Selected::take(&mut row)
            }
        }
    };
}

/// [`selected!`](crate::selected) for a struct that is written too.
#[macro_export]
macro_rules! stored {
    ($type:ty, $table:literal: $($field:ident),+ $(,)?) => {
        $crate::selected!($type, $table: $($field),+);

        impl $crate::Stored for $type {
            fn names() -> String {
                [$(stringify!($field)),+].join(", ")
            }

            fn values(&self) -> Vec<$crate::Value> {
                $crate::row![$(self.$field.clone()),+]
            }
        }
    };
}
