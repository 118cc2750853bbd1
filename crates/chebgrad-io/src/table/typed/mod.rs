//! Files whose cells have types, as comma-separated text in which only text is in quotes.

pub(crate) mod dimacs;
pub(crate) mod networkx;
pub(super) mod parquet;
pub(crate) mod sheet;
pub(super) mod workbook;
