//! Keyword arguments, read into the libraries' option builders.

use std::str::FromStr;

use chebgrad::Error;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::exception;

#[derive(FromPyObject)]
pub struct Keywords<'py>(Bound<'py, PyDict>);

impl<'py> Keywords<'py> {
    pub fn py(&self) -> Python<'py> {
        self.0.py()
    }

    /// The value, unless it is absent or `None`. A failure names the keyword.
    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        let Some(value) = self.0.get_item(name)?.filter(|value| !value.is_none()) else {
            return Ok(None);
        };
        value.extract().map(Some).map_err(|error: T::Error| {
            let error: PyErr = error.into();
            let message = format!("{name} cannot be {value:?}: {}", error.value(self.py()));
            if error.is_instance_of::<PyTypeError>(self.py()) {
                PyTypeError::new_err(message)
            } else {
                PyValueError::new_err(message)
            }
        })
    }

    pub fn require<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<T> {
        self.get(name)?.ok_or_else(|| PyTypeError::new_err(format!("{name} cannot be None")))
    }

    /// Passes the value, if there is one, to a builder's method.
    pub fn set<B, T: FromPyObjectOwned<'py>>(
        &self,
        builder: B,
        name: &str,
        method: impl FnOnce(B, T) -> B,
    ) -> PyResult<B> {
        Ok(match self.get(name)? {
            Some(value) => method(builder, value),
            None => builder,
        })
    }

    /// As [`Self::set`], for a method that takes `None` to mean its default.
    pub fn optional<B, T: FromPyObjectOwned<'py>>(
        &self,
        builder: B,
        name: &str,
        method: impl FnOnce(B, Option<T>) -> B,
    ) -> PyResult<B> {
        Ok(method(builder, self.get(name)?))
    }

    /// As [`Self::set`], for a choice that is given by its name.
    pub fn choose<B, T: FromStr<Err = Error>>(
        &self,
        builder: B,
        name: &str,
        method: impl FnOnce(B, T) -> B,
    ) -> PyResult<B> {
        Ok(match self.get::<String>(name)? {
            Some(text) => method(builder, text.parse().map_err(exception)?),
            None => builder,
        })
    }
}

/// Applies the keywords that have the names of a builder's methods.
macro_rules! configure {
    ($keywords:expr, $builder:ty, $($how:ident [$($name:ident),+]),+) => {{
        let builder = <$builder>::default();
        $($(let builder = $keywords.$how(builder, stringify!($name), <$builder>::$name)?;)+)+
        builder
    }};
}
pub(crate) use configure;

/// A dictionary from `name: value` pairs.
macro_rules! fields {
    ($py:expr, $($name:ident: $value:expr),+ $(,)?) => {{
        let fields = pyo3::types::PyDict::new($py);
        $(fields.set_item(stringify!($name), $value)?;)+
        fields
    }};
}
pub(crate) use fields;
