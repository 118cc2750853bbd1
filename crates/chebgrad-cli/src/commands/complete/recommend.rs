//! `chebgrad complete recommend`.

use std::path::PathBuf;

use chebgrad_io::ModelFile;
use chebgrad_models::completion::Model;
use serde_json::json;

use crate::report::{Report, number};

#[derive(clap::Args)]
pub struct Args {
    /// A model saved by `complete fit`
    model: PathBuf,
    /// The user's id
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    user: String,
    /// How many items to list, of those that the user has not rated
    #[arg(long, value_name = "K", default_value_t = 10)]
    top: usize,
}

pub fn run(args: &Args) -> anyhow::Result<Report> {
    let model: Model = ModelFile::MATRIX_COMPLETION.load(&args.model)?;
    let user = args.user.trim();
    let (known, best) = (model.knows_user(user), model.recommend(user, args.top));
    let mut report = Report::default();
    report.row("item", "prediction");
    for choice in &best {
        report.row(&choice.item, number(choice.value));
    }
    let list = best.iter().map(|choice| json!({ "item": choice.item, "prediction": choice.value }));
    report.field("user", user).field("known", known).field("items", list.collect::<Vec<_>>());
    if !known {
        report.warn(format!(
            "user '{user}' had no rating in training, so these are the items best liked by all"
        ));
    }
    Ok(report)
}
