//! Reading ratings: a row for each rating, or a table with holes.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context as _, bail, ensure};
use chebgrad_io::{Column, Kind, Missing, Table};
use chebgrad_models::completion::Ratings;

use crate::report::Report;
use crate::table_args::TableArgs;

/// Column names that need no flag, in lower case and without punctuation or a final "id".
const USER_NAMES: &[&str] = &["user", "customer", "reviewer", "u"];
const ITEM_NAMES: &[&str] = &["item", "movie", "product", "book", "isbn", "asin", "i"];
const RATING_NAMES: &[&str] = &["rating", "score", "stars", "bookrating"];
const ROLE_NAMES: [&[&str]; 3] = [USER_NAMES, ITEM_NAMES, RATING_NAMES];
/// A file of numbers with more columns than this is a table.
const WIDEST_LIST: usize = 6;

/// The columns that name a pair.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct PairArgs {
    /// Column of user ids, by name or number [default: the first]
    #[arg(long, value_name = "COL")]
    user: Option<String>,
    /// Column of item ids [default: the second]
    #[arg(long, value_name = "COL")]
    item: Option<String>,
    #[command(flatten)]
    table: TableArgs,
}

impl PairArgs {
    /// Opens a file whose header, if it has one, may also name the column `other`.
    pub fn open(&self, path: &Path, other: Option<&str>) -> anyhow::Result<Table> {
        let named = [self.user.as_deref(), self.item.as_deref(), other];
        Ok(self.table.open(path, &named.into_iter().flatten().collect::<Vec<_>>())?)
    }

    /// The columns of the users and of the items.
    pub fn columns(&self, table: &Table) -> anyhow::Result<[usize; 2]> {
        let both = recognise(table, USER_NAMES).zip(recognise(table, ITEM_NAMES));
        let user = choose(table, self.user.as_deref(), both.map(|both| both.0), &[], "user")?;
        let taken = [user];
        Ok([user, choose(table, self.item.as_deref(), both.map(|both| both.1), &taken, "item")?])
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
    /// Column of ratings [default: the third]
    #[arg(long, value_name = "COL")]
    rating: Option<String>,
    #[command(flatten)]
    pair: PairArgs,
}

/// Ratings, and how the file held them.
pub struct Input {
    pub ratings: Ratings,
    pub source: String,
    pub is_table: bool,
    /// The name of a table's column of row labels, if it has one.
    pub label_column: Option<String>,
}

impl RatingsArgs {
    pub fn read(&self, path: &Path, report: &mut Report) -> anyhow::Result<Input> {
        self.read_as(self.layout, path, report)
    }

    fn read_as(&self, layout: Layout, path: &Path, report: &mut Report) -> anyhow::Result<Input> {
        let table = self.pair.open(path, self.rating.as_deref())?;
        let named = self.pair.user.is_some()
            || self.pair.item.is_some()
            || self.rating.is_some()
            || ROLE_NAMES.iter().filter_map(|names| recognise(&table, names)).count() >= 2;
        let input = match layout {
            Layout::Table => read_table(table, report)?,
            Layout::Auto if !named && looks_like_a_table(&table) => {
                let source = table.source().to_owned();
                let hint = "pass --layout ratings if each row is a user, an item and a rating";
                report.warn(format!("{source} was read as a table with holes; {hint}"));
                read_table(table, report)
                    .with_context(|| format!("not a table of numbers ({hint})"))?
            }
            _ => self.read_list(table, report)?,
        };
        ensure!(!input.ratings.entries().is_empty(), "{}: there are no ratings", input.source);
        Ok(input)
    }

    /// Reads the test ratings for `train`. A small sample of a list could pass for a table.
    pub fn read_test(
        &self,
        path: &Path,
        train: &Input,
        report: &mut Report,
    ) -> anyhow::Result<Input> {
        let layout = if train.is_table { self.layout } else { Layout::Ratings };
        self.read_as(layout, path, report)
    }

    fn read_list(&self, table: Table, report: &mut Report) -> anyhow::Result<Input> {
        let [user, item] = self.pair.columns(&table)?;
        let known = recognise(&table, RATING_NAMES).filter(|column| ![user, item].contains(column));
        let rating = choose(&table, self.rating.as_deref(), known, &[user, item], "rating")?;
        let wanted = [(user, Kind::Text), (item, Kind::Text), (rating, Kind::Number)];
        let rows = table.read(&wanted, Missing::Skip)?;
        let source = table.source().to_owned();
        drop(table);
        report.warn_all(&rows.warnings);

        let [users, items, values]: [Column; 3] = rows.columns.try_into().expect("three were read");
        let (users, items) = (users.into_labels(), items.into_labels());
        let pairs = users.codes.into_iter().zip(items.codes);
        let entries = pairs.zip(values.into_numbers()).map(|((user, item), r)| (user, item, r));
        let ratings = Ratings::new(users.names, items.names, entries.collect());
        let ratings = ratings.with_context(|| source.clone())?;
        Ok(Input { ratings, source, is_table: false, label_column: None })
    }
}

fn read_table(table: Table, report: &mut Report) -> anyhow::Result<Input> {
    let source = table.source().to_owned();
    let labelled = table.width() > 1
        && (table.has_row_labels()
            || recognise(&table, USER_NAMES).or(recognise(&table, &["", "name"])) == Some(0)
            || starts_with_words(&table)?);
    let first = usize::from(labelled);
    let kind = |column| (column, if column < first { Kind::Text } else { Kind::Number });
    let rows = table.read(&(0..table.width()).map(kind).collect::<Vec<_>>(), Missing::Keep)?;
    report.warn_all(&rows.warnings);

    let (labels, numbers) = rows.columns.split_at(first);
    let name = |row: usize| match labels {
        [labels] => labels.labels().get(row).to_owned(),
        _ => (row + 1).to_string(),
    };
    let row_values = |row: usize| numbers.iter().map(move |column| column.numbers()[row]);
    let values: Vec<f64> = (0..rows.len()).flat_map(row_values).collect();
    let (users, items) = ((0..rows.len()).map(name).collect(), table.names()[first..].to_vec());
    let ratings = Ratings::from_table(users, items, &values).with_context(|| source.clone())?;
    let unnamed = table.has_row_labels();
    let label_column =
        labelled.then(|| if unnamed { String::new() } else { table.names()[0].clone() });
    Ok(Input { ratings, source, is_table: true, label_column })
}

/// Whether most of the first column is not numbers. A stray word among numbers is an error.
fn starts_with_words(table: &Table) -> anyhow::Result<bool> {
    if table.read(&[(0, Kind::Number)], Missing::Keep).is_ok() {
        return Ok(false);
    }
    let rows = table.read(&[(0, Kind::Text)], Missing::Keep)?;
    let names = &rows.columns[0].labels().names;
    let words = names.iter().filter(|name| name.replace(',', ".").parse::<f64>().is_err());
    Ok(2 * words.count() > names.len())
}

/// Whether the columns that would hold the ids hold measurements, or there are many of numbers.
fn looks_like_a_table(table: &Table) -> bool {
    let first = usize::from(table.has_row_labels());
    let numbers = |columns: Range<usize>| {
        let wanted: Vec<_> = columns.map(|column| (column, Kind::Number)).collect();
        table.read(&wanted, Missing::Keep).ok()
    };
    if table.width() < first + 3 {
        return false;
    }
    if table.width() > WIDEST_LIST && numbers(1..table.width()).is_some() {
        return true;
    }
    // The first column may hold labels.
    let ids = numbers(first..first + 2).or_else(|| numbers(first + 1..first + 2));
    ids.is_some_and(|ids| {
        let values = || ids.columns.iter().flat_map(Column::numbers);
        let holes = values().filter(|value| value.is_nan()).count();
        values().any(|value| value.fract().abs() > 0.0) || holes > (ids.len() / 50).max(1)
    })
}

/// The one column whose name is among `names`.
fn recognise(table: &Table, names: &[&str]) -> Option<usize> {
    let matches = |&column: &usize| {
        let name = table.names()[column].to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        names.contains(&name.strip_suffix("id").unwrap_or(&name))
    };
    let mut found = (0..table.width()).filter(matches);
    found.next().filter(|_| found.next().is_none())
}

/// The column that a flag names, or else the one that the header does, or else the first free one.
fn choose(
    table: &Table,
    flag: Option<&str>,
    recognised: Option<usize>,
    taken: &[usize],
    role: &str,
) -> anyhow::Result<usize> {
    let source = table.source();
    let mut free =
        (usize::from(table.has_row_labels())..table.width()).filter(|c| !taken.contains(c));
    let column = flag.map(|name| table.column(name)).transpose()?.or(recognised);
    match column.or_else(|| free.next()) {
        Some(column) if !taken.contains(&column) => Ok(column),
        Some(column) => bail!(
            "{source}: the {role} cannot be in '{}' too; name each column with its flag",
            table.names()[column]
        ),
        None => bail!("{source}: there is no column left for the {role}: it has {}", table.width()),
    }
}
