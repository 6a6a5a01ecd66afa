//! Building a statement and running it on either database.

use std::borrow::Cow;

use anyhow::{Context, Result};
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, Row as _, TypeInfo, ValueRef};

use super::tx::Open;
use super::{Db, FromRow, Pools, Row, Selected, Tx, Value};

/// Keeps a statement well under both databases' limits on parameters.
pub(super) const ROWS_PER_STATEMENT: usize = 256;

/// Starts a statement. Each `?` takes the next bound value; users' text never goes in `text`.
///
/// To run on both databases, wrap `SUM` in `CAST(... AS BIGINT)`, keep flags as 0 and 1, and
/// name the table on the right of an upsert's `SET`.
pub fn sql(text: impl Into<Cow<'static, str>>) -> Query {
    Query { text: text.into(), values: Vec::new() }
}

/// Starts a statement that reads a `T`. `from` is all that follows `FROM`.
pub fn select<T: Selected>(from: &str) -> Query {
    sql(format!("SELECT {} FROM {from}", T::columns()))
}

#[derive(Clone, Debug)]
#[must_use]
pub struct Query {
    text: Cow<'static, str>,
    values: Vec<Value>,
}

/// Where a statement runs: on its own, or in a transaction.
pub enum Target<'a> {
    Db(&'a Db),
    Tx(&'a mut Tx),
}

impl Target<'_> {
    pub fn reborrow(&mut self) -> Target<'_> {
        match self {
            Self::Db(db) => Target::Db(db),
            Self::Tx(tx) => Target::Tx(tx),
        }
    }
}

impl<'a> From<&'a Db> for Target<'a> {
    fn from(db: &'a Db) -> Self {
        Self::Db(db)
    }
}

impl<'a> From<&'a mut Tx> for Target<'a> {
    fn from(tx: &'a mut Tx) -> Self {
        Self::Tx(tx)
    }
}

macro_rules! driver_query {
    ($text:expr, $values:expr) => {
        $values.into_iter().fold(sqlx::query(AssertSqlSafe($text)), |query, value| match value {
            Value::Integer(value) => query.bind(value),
            Value::Real(value) => query.bind(value),
            Value::Text(value) => query.bind(value),
            Value::Bytes(value) => query.bind(value),
        })
    };
}

impl Query {
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Appends more SQL.
    pub fn push(mut self, text: &str) -> Self {
        self.text.to_mut().push_str(text);
        self
    }

    /// Appends `(?, ?, ...)` and binds the values, of which there must be some.
    pub fn list<V: Into<Value>>(mut self, values: impl IntoIterator<Item = V>) -> Self {
        for (index, value) in values.into_iter().enumerate() {
            self = self.push(if index == 0 { "(?" } else { ", ?" }).bind(value);
        }
        self.push(")")
    }

    /// Appends `LIMIT`.
    pub fn at_most(self, rows: usize) -> Self {
        self.push(" LIMIT ?").bind(rows)
    }

    /// Gives the number of rows changed.
    pub async fn execute(self, target: impl Into<Target<'_>>) -> Result<u64> {
        self.change(target.into()).await
    }

    /// Outside a transaction this only reads: run `RETURNING` in a [`Tx`].
    pub async fn all<T: FromRow>(self, target: impl Into<Target<'_>>) -> Result<Vec<T>> {
        self.fetch(target.into()).await?.into_iter().map(T::from_row).collect()
    }

    pub async fn optional<T: FromRow>(self, target: impl Into<Target<'_>>) -> Result<Option<T>> {
        self.fetch(target.into()).await?.into_iter().next().map(T::from_row).transpose()
    }

    pub async fn one<T: FromRow>(self, target: impl Into<Target<'_>>) -> Result<T> {
        self.optional(target).await?.context("a query that must return a row returned none")
    }

    /// [`Query::all`] for a statement with `IN {keys}` after its last `?`, for any number of keys.
    pub async fn all_in<T: FromRow>(
        self,
        keys: Vec<Value>,
        target: impl Into<Target<'_>>,
    ) -> Result<Vec<T>> {
        let mut target = target.into();
        let (before, after) = self.text.split_once("{keys}").context("no {keys} in the query")?;
        let mut rows = Vec::new();
        for keys in keys.chunks(ROWS_PER_STATEMENT) {
            let start = Query { text: before.to_owned().into(), values: self.values.clone() };
            rows.extend(start.list(keys.to_vec()).push(after).fetch(target.reborrow()).await?);
        }
        rows.into_iter().map(T::from_row).collect()
    }

    /// [`Query::all_in`] for a statement that returns nothing.
    pub async fn execute_in(self, keys: Vec<Value>, tx: &mut Tx) -> Result<()> {
        self.all_in::<Row>(keys, tx).await.map(drop)
    }

    async fn change(self, target: Target<'_>) -> Result<u64> {
        let Self { text, values } = self;
        Ok(match target {
            Target::Db(Db { pools: Pools::Sqlite { writer, .. }, .. }) => {
                driver_query!(text, values).execute(writer).await?.rows_affected()
            }
            Target::Tx(Tx { open: Open::Sqlite(open), .. }) => {
                driver_query!(text, values).execute(&mut **open).await?.rows_affected()
            }
            Target::Db(Db { pools: Pools::Postgres(pool), .. }) => {
                driver_query!(numbered(&text), values).execute(pool).await?.rows_affected()
            }
            Target::Tx(Tx { open: Open::Postgres(open), .. }) => {
                driver_query!(numbered(&text), values).execute(&mut **open).await?.rows_affected()
            }
        })
    }

    async fn fetch(self, target: Target<'_>) -> Result<Vec<Row>> {
        let Self { text, values } = self;
        match target {
            Target::Db(Db { pools: Pools::Sqlite { readers, .. }, .. }) => {
                from_sqlite(driver_query!(text, values).fetch_all(readers).await?)
            }
            Target::Tx(Tx { open: Open::Sqlite(open), .. }) => {
                from_sqlite(driver_query!(text, values).fetch_all(&mut **open).await?)
            }
            Target::Db(Db { pools: Pools::Postgres(pool), .. }) => {
                from_postgres(driver_query!(numbered(&text), values).fetch_all(pool).await?)
            }
            Target::Tx(Tx { open: Open::Postgres(open), .. }) => {
                from_postgres(driver_query!(numbered(&text), values).fetch_all(&mut **open).await?)
            }
        }
    }
}

/// Turns each `?` into PostgreSQL's `$1`, `$2`, ...
fn numbered(text: &str) -> String {
    let mut parts = text.split('?');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.zip(1..).fold(first, |text, (part, number)| text + "$" + &number.to_string() + part)
}

fn from_sqlite(rows: Vec<SqliteRow>) -> Result<Vec<Row>> {
    let value = |row: &SqliteRow, column: usize| {
        Ok(match row.try_get_raw(column)?.type_info().name() {
            "TEXT" => Value::Text(row.try_get_unchecked(column)?),
            "BLOB" => Value::Bytes(row.try_get_unchecked(column)?),
            "REAL" => Value::Real(row.try_get_unchecked(column)?),
            _ => Value::Integer(row.try_get_unchecked(column)?),
        })
    };
    rows.iter().map(|row| (0..row.len()).map(|column| value(row, column)).collect()).collect()
}

fn from_postgres(rows: Vec<PgRow>) -> Result<Vec<Row>> {
    let value = |row: &PgRow, column: usize| {
        Ok(match row.try_get_raw(column)?.type_info().name() {
            "INT8" => Value::Integer(row.try_get(column)?),
            "INT4" => Value::Integer(row.try_get::<Option<i32>, _>(column)?.map(i64::from)),
            "BOOL" => Value::Integer(row.try_get::<Option<bool>, _>(column)?.map(i64::from)),
            "FLOAT8" => Value::Real(row.try_get(column)?),
            "BYTEA" => Value::Bytes(row.try_get(column)?),
            _ => Value::Text(row.try_get(column)?),
        })
    };
    rows.iter().map(|row| (0..row.len()).map(|column| value(row, column)).collect()).collect()
}
