//! `chebgrad complete fit`.

use std::path::PathBuf;

use anyhow::{Context as _, ensure};
use chebgrad_io::{Cell, ModelFile, check_outputs, write_csv};
use chebgrad_models::completion::{Checkpoint, Fit, Model, fit};

use super::filled;
use super::input::{Input, RatingsArgs, Shape};
use super::settings::Settings;
use crate::context::Context;
use crate::plot::{self, Panel, Series};
use crate::report::{Report, number};

#[derive(clap::Args)]
pub struct Args {
    /// Rows of user, item and rating; or a table with a row for each user, and holes
    ratings: PathBuf,
    /// Ratings to measure the error on
    #[arg(long, value_name = "RATINGS")]
    test: Option<PathBuf>,
    /// Save the model, for `predict` and `recommend`
    #[arg(long, value_name = "OUT")]
    model: Option<PathBuf>,
    /// Write a table back with its holes filled
    #[arg(long, value_name = "OUT.csv")]
    output: Option<PathBuf>,
    /// Plot the test error and the objective against time
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Write the numbers behind that plot
    #[arg(long, value_name = "OUT.csv")]
    history: Option<PathBuf>,
    #[command(flatten)]
    input: RatingsArgs,
    #[command(flatten)]
    settings: Settings,
}

pub fn run(args: &Args, context: &Context) -> anyhow::Result<Report> {
    let outputs = [&args.model, &args.output, &args.plot, &args.history];
    check_outputs(outputs.into_iter().flatten(), args.test.iter().chain([&args.ratings]))?;
    let mut report = Report::default();
    let input = args.input.read(&args.ratings, &mut report)?;
    ensure!(
        matches!(input.shape, Shape::Table(_)) || args.output.is_none(),
        "{}: --output fills the holes of a table, but this was read as a row for each rating; \
         pass --layout table, or save a --model and run `complete predict`",
        input.source
    );
    let test = args
        .test
        .as_ref()
        .map(|path| args.input.read_like(path, Some(&input), &mut report))
        .transpose()?;
    if args.test.as_ref() == Some(&args.ratings) {
        report.warn("the test ratings are those of the fit; --test FILE:NAME takes another part");
    }

    let options = args.settings.options().seed(context.seed).monitor(context.monitor());
    let options = options.history(args.plot.is_some() || args.history.is_some());
    let options = options.test(test.as_ref().map(|test| &test.ratings));
    let fit = fit(&input.ratings, &options).with_context(|| input.source.clone())?;

    if let Some(path) = &args.model {
        ModelFile::MATRIX_COMPLETION.save(path, &fit.model)?;
    }
    if let (Some(path), Shape::Table(frame)) = (&args.output, &input.shape) {
        filled::write(path, frame, &input.ratings, &fit.model)?;
    }
    if let Some(path) = &args.history {
        write_csv(path, &HISTORY_COLUMNS, fit.history.iter().map(history_cells))?;
    }
    if let Some(path) = &args.plot {
        plot::save(path, &panels(&fit))?;
    }
    describe(&fit, &mut report);
    report.field("seed", context.seed);
    if let Some(test) = &test {
        count_unseen(test, &fit.model, &mut report);
    }
    Ok(report)
}

pub const HISTORY_COLUMNS: [&str; 4] = ["iteration", "seconds", "objective", "test_rmse"];

pub fn history_cells(point: &Checkpoint) -> [Cell<'static>; 4] {
    let [objective, error] = [point.objective, point.test_rmse].map(|x| x.unwrap_or(f64::NAN));
    [point.iteration.into(), point.seconds.into(), objective.into(), error.into()]
}

fn describe(fit: &Fit, report: &mut Report) {
    report
        .both("users", fit.model.users().len())
        .both("items", fit.model.items().len())
        .both("ratings", fit.ratings)
        .both("duplicates", fit.duplicates)
        .both("solver", fit.solver.to_string())
        .both("rank", fit.model.rank())
        .both("iterations", fit.iterations);
    let figures = [
        ("lambda", "lambda", Some(fit.lambda)),
        ("weighting", "weighting", Some(fit.weighting)),
        ("epsilon", "epsilon", fit.epsilon),
        ("objective", "objective", Some(fit.objective)),
        ("validation_rmse", "validation RMSE", fit.validation_rmse),
        ("test_rmse", "test RMSE", fit.test_rmse),
        ("seconds", "seconds", Some(fit.seconds)),
    ];
    for (key, label, value) in figures {
        report.field(key, value);
        if let Some(value) = value {
            report.row(label, number(value));
        }
    }
    report.warn_all(&fit.warnings);
}

fn count_unseen(test: &Input, model: &Model, report: &mut Report) {
    let (users, items, entries) =
        (test.ratings.users(), test.ratings.items(), test.ratings.entries());
    let is_unseen = |&&(user, item, _): &&(u32, u32, f64)| {
        !model.predict(&users[user as usize], &items[item as usize]).known
    };
    let unseen = entries.iter().filter(is_unseen).count();
    report.field("test_ratings", entries.len()).field("test_unseen", unseen);
    report.row("test ratings", format!("{} ({unseen} with an unseen id)", entries.len()));
    if unseen == entries.len() {
        report.warn(format!("{}: no pair has both its ids in the training data", test.source));
    }
}

fn panels(fit: &Fit) -> Vec<Panel> {
    let (search, solve): (Vec<&Checkpoint>, Vec<_>) =
        fit.history.iter().partition(|point| point.iteration == 0);
    let errors = |points: &[&Checkpoint]| -> Vec<(f64, f64)> {
        points.iter().filter_map(|point| Some((point.seconds, point.test_rmse?))).collect()
    };
    let solver = fit.solver.to_string();
    let mut panels = Vec::new();
    if let Some(error) = fit.test_rmse {
        let mut panel = Panel::new("Test error", "seconds", "test RMSE")
            .with(Series::line(&solver, errors(&solve)))
            .with(Series::points(
                format!("the model, rank {}", fit.model.rank()),
                [(fit.seconds, error)],
            ));
        if !search.is_empty() {
            panel = panel.with(Series::line("choosing λ", errors(&search)).dashed());
        }
        panels.push(panel);
    }
    let objective = solve.iter().filter_map(|point| Some((point.seconds, point.objective?)));
    panels.push(
        Panel::new("Objective", "seconds", "objective").with(Series::line(solver, objective)),
    );
    panels
}
