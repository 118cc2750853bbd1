//! `chebgrad complete recommend`.

use std::path::PathBuf;

use chebgrad_io::ModelFile;
use chebgrad_models::completion::Model;
use serde_json::json;

use super::newcomer::NewcomerArgs;
use crate::report::{Report, number};

#[derive(clap::Args)]
pub struct Args {
    /// A model saved by `complete fit`
    model: PathBuf,
    /// The user's id
    #[arg(long, value_name = "ID", allow_hyphen_values = true, required_unless_present_any = ["rated", "ratings"])]
    user: Option<String>,
    /// How many items to list, of those that the user has not rated
    #[arg(long, value_name = "K", default_value_t = 10)]
    top: usize,
    #[command(flatten)]
    newcomer: NewcomerArgs,
}

pub fn run(args: &Args) -> anyhow::Result<Report> {
    let model: Model = ModelFile::MATRIX_COMPLETION.load(&args.model)?;
    let user = args.user.as_deref().map(str::trim);
    let known = user.is_some_and(|user| model.knows_user(user));
    let mut report = Report::default();
    let best = match user.filter(|_| !args.newcomer.is_given()) {
        Some(user) => {
            if !known {
                report.warn(format!(
                    "user '{user}' had no rating in training, so these are the items best liked by \
                     all; give the user's ratings with --rated or --ratings"
                ));
            }
            model.recommend(user, args.top)
        }
        None => {
            let ratings = args.newcomer.read(user, model.items(), &mut report)?;
            let list = model.recommend_new(&ratings, args.top)?;
            report.field("ratings", list.ratings).warn_all(list.warnings);
            if known {
                report.warn("the user was in training, but only the ratings given here were used");
            }
            list.items
        }
    };
    report.row("item", "prediction");
    for choice in &best {
        report.row(&choice.item, number(choice.value));
    }
    let list = best.iter().map(|choice| json!({ "item": choice.item, "prediction": choice.value }));
    report.field("user", user).field("known", known).field("items", list.collect::<Vec<_>>());
    Ok(report)
}
