//! `chebgrad complete` and `chebgrad paper completion`.

mod commands;
mod layouts;
mod public_data;
mod scratch;
#[path = "../support/mod.rs"]
mod support;
