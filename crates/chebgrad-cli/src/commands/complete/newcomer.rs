//! The ratings of a user who was not in the fit.

use std::path::PathBuf;

use anyhow::{bail, ensure};
use chebgrad_io::{Kind, Missing, Table, open_as_table};

use super::filled;
use super::input::ROLES;
use crate::report::Report;
use crate::table_args::TableArgs;

type Rating = (String, f64);

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct NewcomerArgs {
    /// A rating by a new user; may be repeated
    #[arg(long, value_name = "ITEM=RATING", value_parser = rated, allow_hyphen_values = true)]
    rated: Vec<Rating>,
    /// A new user's rows of item and rating; or a list or table like that of the fit, of which
    /// --user picks
    #[arg(long, value_name = "FILE")]
    ratings: Option<PathBuf>,
    /// Column of items in that file, by name or number [default: from the header, or by order]
    #[arg(long, value_name = "COL", requires = "ratings")]
    item: Option<String>,
    /// Column of ratings [default: from the header, or by order]
    #[arg(long, value_name = "COL", requires = "ratings")]
    rating: Option<String>,
    #[command(flatten)]
    table: TableArgs,
}

fn rated(text: &str) -> Result<Rating, &'static str> {
    let parse = || {
        let (item, rating) = text.rsplit_once('=')?;
        Some((item.trim().to_owned(), rating.trim().parse().ok()?))
    };
    parse().ok_or("expected an item, = and a number, as in Heat=4.5")
}

impl NewcomerArgs {
    pub fn is_given(&self) -> bool {
        !self.rated.is_empty() || self.ratings.is_some()
    }

    /// The ratings in the file, and then those of the flags. `items` are those of the model.
    pub fn read(
        &self,
        user: Option<&str>,
        items: &[String],
        report: &mut Report,
    ) -> anyhow::Result<Vec<Rating>> {
        let Some(path) = &self.ratings else { return Ok(self.rated.clone()) };
        let flags = [self.item.as_deref(), self.rating.as_deref()];
        let table = open_as_table(path, &self.table.options().expect(flags.into_iter().flatten()))?;
        let source = table.source();
        ensure!(table.width() > 1, "{source}: there is one column, not an item and a rating");
        let has_the_items =
            table.width() > 2 && items.iter().all(|item| table.names().contains(item));
        let (own, users) = match has_the_items && flags == [None; 2] {
            true => from_row(&table, user, report)?,
            false => from_list(&table, flags, user, report)?,
        };
        if user.is_none() && users > 1 {
            bail!("{source}: these are the ratings of {users} users; pick one with --user");
        }
        let whose = user.map(|user| format!(" by user '{user}'")).unwrap_or_default();
        ensure!(!own.is_empty(), "{source}: there are no ratings{whose}");
        Ok([own, self.rated.clone()].concat())
    }
}

/// The user's ratings in a table with holes, and the number of its users.
fn from_row(
    table: &Table,
    user: Option<&str>,
    report: &mut Report,
) -> anyhow::Result<(Vec<Rating>, usize)> {
    let (ratings, _) = filled::read(table, report)?;
    let (users, items) = (ratings.users(), ratings.items());
    let own = ratings
        .entries()
        .iter()
        .filter(|entry| user.is_none_or(|id| users[entry.0 as usize] == id));
    Ok((own.map(|entry| (items[entry.1 as usize].clone(), entry.2)).collect(), users.len()))
}

/// The same for a list, which needs no column of users.
fn from_list(
    table: &Table,
    [item, rating]: [Option<&str>; 2],
    user: Option<&str>,
    report: &mut Report,
) -> anyhow::Result<(Vec<Rating>, usize)> {
    let (has_users, mut warnings) = (user.is_some() && table.width() > 2, Vec::new());
    let mut columns = match table.one_users_columns([item, rating])?.filter(|_| !has_users) {
        Some(columns) => columns.to_vec(),
        None => table.rating_columns(&[None, item, rating], &mut warnings)?,
    };
    columns.reverse();
    let kinds = [Kind::Number, Kind::Text, Kind::Text];
    let wanted: Vec<_> = columns.iter().copied().zip(kinds).collect();
    let rows = table.read(&wanted, Missing::Skip)?;
    let roles = columns.into_iter().zip(ROLES.into_iter().rev());
    report.warn_all(&rows.warnings).warn_all(warnings);
    report.read(rows.reading.clone().used_as("ratings", roles));

    let users = rows.columns.get(2).map(|column| column.labels());
    let is_own = |&row: &usize| user.zip(users).is_none_or(|(id, users)| users.get(row) == id);
    let (values, items) = (rows.columns[0].numbers(), rows.columns[1].labels());
    let own = (0..rows.len()).filter(is_own).map(|row| (items.get(row).to_owned(), values[row]));
    Ok((own.collect(), users.map_or(1, |users| users.names.len())))
}
