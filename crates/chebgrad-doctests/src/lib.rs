//! The Markdown pages as doctests. Their Python and console examples run in python/tests.

#[cfg(doctest)]
include!(concat!(env!("OUT_DIR"), "/pages.rs"));
