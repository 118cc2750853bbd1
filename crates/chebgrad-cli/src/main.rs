//! The `chebgrad` command.

fn main() {}
