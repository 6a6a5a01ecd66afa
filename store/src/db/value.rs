//! Values on their way into and out of SQL.

use anyhow::{Context, Result, bail};
use crash::{
    BlobHash, BucketId, BucketStatus, Channel, CrashId, JobState, Kind, Role, UploadId, UploadState,
};
use jiff::Timestamp;
use serde::de::DeserializeOwned;

/// A parameter or a column. NULL keeps its type, because PostgreSQL asks for it.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Integer(Option<i64>),
    Real(Option<f64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

/// A row of [`Value`]s for [`Tx::execute_rows`](crate::Tx::execute_rows).
#[macro_export]
macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$($crate::Value::from($value)),*] };
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(
            self,
            Self::Integer(None) | Self::Real(None) | Self::Text(None) | Self::Bytes(None)
        )
    }

    /// The values of a list, for [`Query::all_in`](crate::Query::all_in).
    pub fn all<V: Into<Self>>(values: impl IntoIterator<Item = V>) -> Vec<Self> {
        values.into_iter().map(Into::into).collect()
    }
}

/// PostgreSQL cannot store NUL in text.
fn without_nul(text: String) -> String {
    if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text }
}

macro_rules! into_value {
    ($($type:ty => $variant:ident, $convert:expr;)*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Some(value).into()
            }
        }

        impl From<Option<$type>> for Value {
            fn from(value: Option<$type>) -> Self {
                Self::$variant(value.map($convert))
            }
        }
    )*};
}

into_value! {
    i64 => Integer, i64::from;
    i32 => Integer, i64::from;
    u32 => Integer, i64::from;
    bool => Integer, i64::from;
    u64 => Integer, |number| i64::try_from(number).unwrap_or(i64::MAX);
    usize => Integer, |number| i64::try_from(number).unwrap_or(i64::MAX);
    Timestamp => Integer, |time| time.as_millisecond();
    Kind => Text, |kind| kind.as_str().to_owned();
    f64 => Real, f64::from;
    Vec<u8> => Bytes, Vec::from;
    &[u8] => Bytes, Vec::from;
    String => Text, without_nul;
    &String => Text, |text| without_nul(text.clone());
    &str => Text, |text| without_nul(text.to_owned());
}

/// A type that one column can be read as.
pub trait FromValue: Sized {
    fn from_value(value: Value) -> Result<Self>;
}

macro_rules! from_value {
    ($($type:ty: $variant:ident($value:ident) => $convert:expr;)*) => {$(
        impl FromValue for $type {
            fn from_value(value: Value) -> Result<Self> {
                match value {
                    Value::$variant(Some($value)) => Ok($convert),
                    other => bail!("expected {} in a column, found {other:?}", stringify!($type)),
                }
            }
        }
    )*};
}

from_value! {
    i64: Integer(number) => number;
    u64: Integer(number) => number.try_into()?;
    bool: Integer(number) => number != 0;
    Timestamp: Integer(number) => Timestamp::from_millisecond(number)?;
    f64: Real(number) => number;
    Vec<u8>: Bytes(bytes) => bytes;
    String: Text(text) => text;
}

macro_rules! ids {
    ($($type:ty),*) => {
        into_value! { $(
            $type => Text, |id| without_nul(id.to_string());
            &$type => Text, |id| without_nul(id.to_string());
        )* }
        from_value! { $($type: Text(text) => text.into();)* }
    };
}

ids!(BlobHash, UploadId, CrashId, BucketId);

/// Keeps enums as the names that strum gives them.
#[macro_export]
macro_rules! stored_by_name {
    ($($type:ty),*) => {$(
        impl From<$type> for $crate::Value {
            fn from(value: $type) -> Self {
                <&str>::from(value).into()
            }
        }

        impl $crate::FromValue for $type {
            fn from_value(value: $crate::Value) -> anyhow::Result<Self> {
                let name = String::from_value(value)?;
                name.parse().map_err(|_| anyhow::anyhow!("`{name}` is no {}", stringify!($type)))
            }
        }
    )*};
}

stored_by_name!(BucketStatus, Channel, JobState, Role, UploadState);

impl FromValue for Kind {
    fn from_value(value: Value) -> Result<Self> {
        Ok(String::from_value(value)?.parse()?)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value) -> Result<Self> {
        if value.is_null() { Ok(None) } else { T::from_value(value).map(Some) }
    }
}

/// A text column that holds JSON.
pub struct Json<T>(pub T);

impl<T: DeserializeOwned> FromValue for Json<T> {
    fn from_value(value: Value) -> Result<Self> {
        Ok(Self(serde_json::from_str(&String::from_value(value)?)?))
    }
}

/// The columns of a result, taken in order.
pub struct Row(std::vec::IntoIter<Value>);

impl Row {
    pub fn take<T: FromValue>(&mut self) -> Result<T> {
        T::from_value(self.0.next().context("the query has too few columns")?)
    }

    pub fn into_values(self) -> Vec<Value> {
        self.0.collect()
    }
}

impl FromIterator<Value> for Row {
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        Self(Vec::from_iter(values).into_iter())
    }
}

/// A type that a whole row can be read as: a single value, a tuple, or a struct of the caller's.
pub trait FromRow: Sized {
    fn from_row(row: Row) -> Result<Self>;
}

impl FromRow for Row {
    fn from_row(row: Row) -> Result<Self> {
        Ok(row)
    }
}

impl<T: FromValue> FromRow for T {
    fn from_row(mut row: Row) -> Result<Self> {
        row.take()
    }
}

macro_rules! tuples {
    ($(($($type:ident)+))*) => {$(
        impl<$($type: FromValue),+> FromRow for ($($type,)+) {
            fn from_row(mut row: Row) -> Result<Self> {
                Ok(($(row.take::<$type>()?,)+))
            }
        }
    )*};
}

tuples! { (A B) (A B C) (A B C D) (A B C D E) }
