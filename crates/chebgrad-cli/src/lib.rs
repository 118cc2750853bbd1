//! The `chebgrad` command as a library, so that the Python package can ship it too.

mod allocator;
mod commands;
mod context;
mod matrix_args;
mod plot;
mod report;
mod storage;
mod table_args;

use std::ffi::OsString;
use std::io::{self, Write};

use clap::{CommandFactory, FromArgMatches, Parser};

#[doc(hidden)]
pub use allocator::Allocator;
use commands::Command;
use context::Context;
use report::describe;

const DONE: u8 = 0;
const FAILED: u8 = 1;
const USAGE: u8 = 2;
const FELL_SHORT: u8 = 3;

/// Log-determinants and other spectral sums with error bars, and models fitted with their gradients
#[derive(Parser)]
#[command(
    name = "chebgrad",
    bin_name = "chebgrad",
    version,
    after_help = "\
Exit status: 0 done; 1 bad input or failure; 2 usage; 3 a result is printed, but the tolerance \
was not reached or Ctrl-C ended the run."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Every command", next_display_order = 1000)]
struct Common {
    /// Print one JSON object on standard output, and nothing else
    #[arg(long, global = true)]
    json: bool,
    /// Seed of all random choices
    #[arg(long, global = true, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// Number of threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// Show no progress and no warnings
    #[arg(long, short, global = true)]
    quiet: bool,
}

/// Runs the command line `args`, whose first item is the program's name, and returns the exit status.
///
/// It handles Ctrl-C for as long as it runs.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let parsed = Cli::command()
        .try_get_matches_from(args)
        .and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, table_args::has_part(&matches))));
    let outcome = match parsed {
        Ok((cli, has_part)) => execute(cli, has_part),
        Err(error) => {
            let _ = error.print();
            return if error.use_stderr() { USAGE } else { DONE };
        }
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "error: {}", describe(&error));
        FAILED
    })
}

fn execute(Cli { command, common }: Cli, has_part: bool) -> anyhow::Result<u8> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(common.threads.map_or(0, usize::from))
        .build()
        .map_err(|error| anyhow::anyhow!("cannot start threads: {error}"))?;
    let context = Context::new(common.seed, common.quiet)?;
    let mut report = pool.install(|| command.run(&context, Cli::command))?;
    if has_part && !report.read_a_part() {
        report.warn("--part was not used, since no input has parts to choose from");
    }
    if context.interrupted() {
        report
            .field("interrupted", true)
            .warn("Ctrl-C ended the run; this is the result so far")
            .fall_short();
    }
    drop(context);
    match report.print(common.json, common.quiet) {
        // A reader such as `head` may stop early.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::anyhow!("standard output: {error}"))
        }
        _ => Ok(if report.fell_short() { FELL_SHORT } else { DONE }),
    }
}
