//! The flags of every command that reads a table.

use std::path::Path;

use chebgrad_io::{DateOrder, Decimal, Separator, Table, TableOptions};
use clap::builder::BoolishValueParser;

#[derive(clap::Args, Clone, Default)]
#[command(about = None, long_about = None)]
pub struct TableArgs {
    /// Between cells: comma, semicolon, tab, pipe, space or ::
    #[arg(long, value_name = "SEP", help_heading = HEADING)]
    separator: Option<Separator>,
    /// Decimal mark: point or comma
    #[arg(long, value_name = "MARK", help_heading = HEADING)]
    decimal: Option<Decimal>,
    /// Order in dates such as 03/04/2020: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER", help_heading = HEADING)]
    date_order: Option<DateOrder>,
    /// Text encoding, such as windows-1252 or shift_jis
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    encoding: Option<String>,
    /// Whether there is a row of column names
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true, help_heading = HEADING)]
    header: Option<bool>,
    /// Ignore this many lines at the top
    #[arg(long, value_name = "N", help_heading = HEADING)]
    skip_rows: Option<usize>,
    /// Sheet of a workbook, by name or number
    #[arg(long, value_name = "SHEET", help_heading = HEADING)]
    sheet: Option<String>,
    /// A further spelling of a missing value, such as -999; may be repeated. With "", a node
    /// called NA or null is kept
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = HEADING)]
    missing: Vec<String>,
    /// Columns that label the rows and hold no numbers, by name or number; or none
    #[arg(long, value_name = "COL[,COL...]", value_delimiter = ',', help_heading = HEADING)]
    labels: Vec<String>,
    /// Whether the last row holds totals, and is left out
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true, help_heading = HEADING)]
    totals: Option<bool>,
    /// Whether lines that start with a mark such as # or % are comments
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true, help_heading = HEADING)]
    comments: Option<bool>,
    /// File in an archive, variable of a MATLAB file, or array of an .npz file. Any input may
    /// also be written FILE:NAME
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub part: Option<String>,
}

const HEADING: &str = "Reading tables (found from the content unless given)";

/// Whether `--part` is given, to whichever command.
pub fn has_part(matches: &clap::ArgMatches) -> bool {
    matches.try_contains_id("part").is_ok_and(|is_given| is_given)
        || matches.subcommand().is_some_and(|(_, inner)| has_part(inner))
}

impl TableArgs {
    pub fn options(&self) -> TableOptions {
        let options = self.spelling().totals(self.totals).part(self.part.as_deref());
        match self.labels.is_empty() {
            true => options,
            false => options.labels(self.labels.iter().filter(|name| *name != "none")),
        }
    }

    /// The options that also hold for a second file with other columns.
    pub fn spelling(&self) -> TableOptions {
        TableOptions::default()
            .separator(self.separator)
            .decimal(self.decimal)
            .date_order(self.date_order)
            .encoding(self.encoding.as_deref())
            .header(self.header)
            .skip_rows(self.skip_rows.unwrap_or(0))
            .sheet(self.sheet.as_deref())
            .missing(&self.missing)
            .comments(self.comments)
    }

    /// Opens a table in which the command will look for the columns `expected`.
    pub fn open(&self, path: impl AsRef<Path>, expected: &[&str]) -> chebgrad_io::Result<Table> {
        Table::open(path, &self.options().expect(expected))
    }
}
