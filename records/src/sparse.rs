//! A column of JSON that most rows have no use for.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use store::{FromValue, Json, Value};

/// The default value is stored as NULL.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sparse<T>(pub T);

impl<T: Default + PartialEq + Serialize> From<Sparse<T>> for Value {
    fn from(Sparse(value): Sparse<T>) -> Self {
        (value != T::default()).then(|| serde_json::json!(value).to_string()).into()
    }
}

impl<T: Default + DeserializeOwned> FromValue for Sparse<T> {
    fn from_value(value: Value) -> Result<Self> {
        Ok(Self(Option::<Json<T>>::from_value(value)?.map(|json| json.0).unwrap_or_default()))
    }
}
