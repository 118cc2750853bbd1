//! The ratings of a user who was not in the fit.

use std::path::PathBuf;

use anyhow::{bail, ensure};
use chebgrad_io::{Kind, Missing, open_as_table};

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
    /// A new user's rows of item and rating; or rows of user, item and rating, of which --user picks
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

    /// The ratings in the file, and then those of the flags.
    pub fn read(&self, user: Option<&str>, report: &mut Report) -> anyhow::Result<Vec<Rating>> {
        let Some(path) = &self.ratings else { return Ok(self.rated.clone()) };
        let [item, rating] = [self.item.as_deref(), self.rating.as_deref()];
        let options = self.table.options().expect([item, rating].into_iter().flatten());
        let table = open_as_table(path, &options)?;
        let (source, mut warnings) = (table.source(), Vec::new());
        ensure!(table.width() > 1, "{source}: there is one column, not an item and a rating");
        let is_list = user.is_some() && table.width() > 2;
        let mut columns = match table.one_users_columns([item, rating])?.filter(|_| !is_list) {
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
        if let (None, Some(count @ 2..)) = (user, users.map(|users| users.names.len())) {
            bail!("{source}: these are the ratings of {count} users; pick one with --user");
        }
        let is_own = |&row: &usize| user.zip(users).is_none_or(|(id, users)| users.get(row) == id);
        let (values, items) = (rows.columns[0].numbers(), rows.columns[1].labels());
        let own =
            (0..rows.len()).filter(is_own).map(|row| (items.get(row).to_owned(), values[row]));
        let own: Vec<Rating> = own.collect();
        let whose = user.map(|user| format!(" by user '{user}'")).unwrap_or_default();
        ensure!(!own.is_empty(), "{source}: there are no ratings{whose}");
        Ok([own, self.rated.clone()].concat())
    }
}
