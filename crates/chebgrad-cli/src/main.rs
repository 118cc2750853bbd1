//! The `chebgrad` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    ExitCode::from(chebgrad_cli::run(std::env::args_os()))
}
