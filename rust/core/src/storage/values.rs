//! Arrays, settings and results as plain data. Anything but a number, text or list is a map with a `type`.

use ciborium::Value;
use ndarray::Array2;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::container::{damaged, unreadable};
use crate::estimators::Cell;
use crate::{Error, Result};

/// An array's shape and its little-endian bytes, with the last axis running fastest.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Packed {
    shape: Vec<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    float64: Option<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    int64: Option<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bool: Option<Value>,
}

impl Packed {
    pub(super) fn floats<'a>(shape: &[usize], values: impl IntoIterator<Item = &'a f64>) -> Self {
        let bytes = values.into_iter().flat_map(|value| value.to_le_bytes()).collect();
        Self { shape: shape.into(), float64: Some(Value::Bytes(bytes)), ..Self::default() }
    }

    pub(super) fn matrix(values: &Array2<f64>) -> Self {
        Self::floats(values.shape(), values)
    }

    pub(super) fn counts(values: &[usize]) -> Self {
        let bytes = values.iter().flat_map(|&value| (value as u64).to_le_bytes()).collect();
        Self { shape: vec![values.len()], int64: Some(Value::Bytes(bytes)), ..Self::default() }
    }

    fn elements<const N: usize, T>(
        &self,
        bytes: &Option<Value>,
        axes: usize,
        read: fn([u8; N]) -> T,
    ) -> Result<Vec<T>> {
        let size = self.shape.iter().try_fold(N, |size, &length| size.checked_mul(length));
        let bytes = bytes
            .as_ref()
            .and_then(Value::as_bytes)
            .filter(|bytes| Some(bytes.len()) == size && self.shape.len() == axes);
        let bytes = bytes.ok_or_else(|| damaged("an array does not fill its shape"))?;
        Ok(bytes.as_chunks().0.iter().copied().map(read).collect())
    }

    pub(super) fn to_floats(&self) -> Result<Vec<f64>> {
        self.elements(&self.float64, 1, f64::from_le_bytes)
    }

    pub(super) fn to_matrix(&self) -> Result<Array2<f64>> {
        let values = self.elements(&self.float64, 2, f64::from_le_bytes)?;
        Array2::from_shape_vec((self.shape[0], self.shape[1]), values).map_err(damaged)
    }

    pub(super) fn to_counts(&self) -> Result<Vec<usize>> {
        self.elements(&self.int64, 1, |bytes| {
            usize::try_from(u64::from_le_bytes(bytes)).unwrap_or(usize::MAX)
        })
    }

    pub(super) fn to_cells(&self) -> Result<Vec<Cell>> {
        match (&self.int64, &self.bool) {
            (Some(_), _) => self.elements(&self.int64, 1, |bytes| Cell::Count(u64::from_le_bytes(bytes))),
            (_, Some(_)) => self.elements(&self.bool, 1, |[byte]| Cell::Flag(byte != 0)),
            _ => self.elements(&self.float64, 1, |bytes| Cell::Number(f64::from_le_bytes(bytes))),
        }
    }

    /// As an entry of the settings or the results.
    pub(super) fn to_value(&self) -> Result<Value> {
        let mut entries = plain(self)?.into_map().expect("a struct is a map");
        entries.insert(0, ("type".into(), "array".into()));
        Ok(Value::Map(entries))
    }
}

pub(super) fn plain(value: &impl Serialize) -> Result<Value> {
    Value::serialized(value).map_err(|ciborium::value::Error::Custom(cause)| {
        Error::InvalidInput(format!("cannot save this model, since a file holds only plain data ({cause})"))
    })
}

pub(super) fn read<T: DeserializeOwned>(value: &Value) -> Result<T> {
    value.deserialized().map_err(|ciborium::value::Error::Custom(cause)| unreadable(&cause))
}

/// A map from names to values.
pub(super) fn map<'a>(entries: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    Value::Map(entries.into_iter().map(|(name, value)| (name.into(), value)).collect())
}

pub(super) fn entry<'a>(map: &'a Value, name: &str) -> Option<&'a Value> {
    map.as_map()?.iter().find(|(key, _)| key.as_text() == Some(name)).map(|(_, value)| value)
}

pub(super) fn typed<'a>(kind: &str, fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    map([("type", kind.into())].into_iter().chain(fields))
}

/// One of Python's classes, as the arguments of its constructor.
pub(super) fn object<'a>(class: &str, arguments: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    typed(class, [("arguments", map(arguments))])
}

pub(super) fn list<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Value {
    Value::Array(items.into_iter().map(Into::into).collect())
}

pub(super) fn tuple<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Value {
    typed("tuple", [("items", list(items))])
}

pub(super) fn dict<'a>(entries: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    let (keys, values): (Vec<&str>, Vec<Value>) = entries.into_iter().unzip();
    typed("dict", [("keys", list(keys)), ("values", list(values))])
}

pub(super) fn optional(value: Option<impl Into<Value>>) -> Value {
    value.map_or(Value::Null, Into::into)
}
