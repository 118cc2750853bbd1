//! Parquet files with flat columns.
//!
//! The `parquet` crate is not used here because it allocates what a page merely declares, and needs
//! a C compiler for Zstandard, which Polars writes by default.

mod arrow;
mod encodings;
mod file;
mod frame;
mod pages;
mod parts;
mod schema;
mod thrift;
mod times;

pub(crate) use parts::read;
