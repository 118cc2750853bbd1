//! Reading ratings: a row for each rating, or a table with holes.

use std::path::Path;

use anyhow::{Context as _, ensure};
use chebgrad_io::{Column, Kind, Missing, Table, open_as_table};
use chebgrad_models::completion::Ratings;

use super::filled::{self, Frame};
use crate::report::Report;
use crate::table_args::TableArgs;

pub const ROLES: [&str; 3] = ["user", "item", "rating"];

/// The columns that name a pair.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct PairArgs {
    /// Column of user ids, by name or number [default: from the header, or the first]
    #[arg(long, value_name = "COL")]
    user: Option<String>,
    /// Column of item ids [default: from the header, or the second]
    #[arg(long, value_name = "COL")]
    item: Option<String>,
    #[command(flatten)]
    table: TableArgs,
}

impl PairArgs {
    /// Opens a file whose header, if it has one, may also name the column `other`.
    pub fn open(&self, path: &Path, other: Option<&str>) -> anyhow::Result<Table> {
        let named = [self.user.as_deref(), self.item.as_deref(), other];
        Ok(open_as_table(path, &self.table.options().expect(named.into_iter().flatten()))?)
    }

    /// The flags for the users and for the items.
    pub fn names(&self) -> [Option<&str>; 2] {
        [self.user.as_deref(), self.item.as_deref()]
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Layout {
    /// Decide by the content
    Auto,
    /// A row for each rating: user, item, rating
    Ratings,
    /// A row for each user and a column for each item, with holes
    Table,
}

/// How to read a file of ratings.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct RatingsArgs {
    /// How the file holds its ratings
    #[arg(long, value_enum, default_value = "auto")]
    layout: Layout,
    /// Column of ratings [default: from the header, or the third]
    #[arg(long, value_name = "COL")]
    rating: Option<String>,
    #[command(flatten)]
    pair: PairArgs,
}

/// Ratings, and how the file held them.
pub struct Input {
    pub ratings: Ratings,
    pub source: String,
    pub shape: Shape,
}

pub enum Shape {
    /// The names of all the columns, and those that hold the user, the item and the rating.
    List(Vec<String>, Vec<usize>),
    Table(Frame),
}

impl RatingsArgs {
    pub fn read(&self, path: &Path, report: &mut Report) -> anyhow::Result<Input> {
        self.read_like(path, None, report)
    }

    /// Reads test ratings as `train` was read. A small sample shows less than the whole.
    pub fn read_like(
        &self,
        path: &Path,
        train: Option<&Input>,
        report: &mut Report,
    ) -> anyhow::Result<Input> {
        let table = self.pair.open(path, self.rating.as_deref())?;
        let source = table.source().to_owned();
        let [user, item] = self.pair.names();
        let flags = [user, item, self.rating.as_deref()];
        let as_table = |report: &mut Report| {
            ensure!(
                table.names() != ROLES && table.names() != &ROLES[..2],
                "{source} lists its ratings, as a sparse matrix does; leave out --layout table, or \
                 save it as a dense table with NaN for its holes"
            );
            filled::read(&table, report).map(|(ratings, frame)| (ratings, Shape::Table(frame)))
        };
        let (ratings, shape) = match (self.layout, train.map(|train| &train.shape)) {
            (_, Some(Shape::List(names, columns))) if names == table.names() => {
                read_list(table, columns.clone(), report)?
            }
            (Layout::Table, None | Some(Shape::Table(_))) => as_table(report)?,
            (Layout::Auto, None | Some(Shape::Table(_)))
                if flags == [None; 3] && table.has_row_per_user() =>
            {
                let hint = "pass --layout ratings if each row is a user, an item and a rating";
                report.warn(format!("{source} was read as a table with holes; {hint}"));
                as_table(report).with_context(|| format!("not a table of numbers ({hint})"))?
            }
            _ => {
                let mut warnings = Vec::new();
                let columns = table.rating_columns(&flags, &mut warnings)?;
                report.warn_all(warnings);
                read_list(table, columns, report)?
            }
        };
        ensure!(!ratings.entries().is_empty(), "{source}: there are no ratings");
        Ok(Input { ratings, source, shape })
    }
}

fn read_list(
    table: Table,
    columns: Vec<usize>,
    report: &mut Report,
) -> anyhow::Result<(Ratings, Shape)> {
    let wanted: Vec<_> =
        columns.iter().copied().zip([Kind::Text, Kind::Text, Kind::Number]).collect();
    let rows = table.read(&wanted, Missing::Skip)?;
    let (source, names) = (table.source().to_owned(), table.names().to_vec());
    drop(table);
    report
        .warn_all(&rows.warnings)
        .read(rows.reading.used_as("ratings", columns.iter().copied().zip(ROLES)));

    let [users, items, values]: [Column; 3] = rows.columns.try_into().expect("three were read");
    let (users, items) = (users.into_labels(), items.into_labels());
    let pairs = users.codes.into_iter().zip(items.codes);
    let entries = pairs.zip(values.into_numbers()).map(|((user, item), r)| (user, item, r));
    let ratings = Ratings::new(users.names, items.names, entries.collect());
    Ok((ratings.context(source)?, Shape::List(names, columns)))
}
