//! `chebgrad paper gp`: Figure 3, test error against time for SGD and the Lanczos baseline.

use std::f64::consts::TAU;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use chebgrad::{DenseMatrix, Random};
use chebgrad_io::{Cell, check_outputs, write_csv};
use chebgrad_models::gp::{self, Hyperparameters, Input, Options, Solver};
use serde::Serialize;

use crate::commands::gp::observations::{Columns, Observations};
use crate::context::Context;
use crate::plot::{self, Panel, Scale, Series};
use crate::report::{Report, create_folder, number};
use crate::table_args::TableArgs;

/// The paper's settings.
const DEGREE: usize = 15;
const PROBES: usize = 30;
/// The automatic starting values leave the solvers little to do, so at the paper's settings
/// the length scale and the noise start this many times too large.
const HANDICAP: f64 = 4.0;
/// An error within this share of the target has reached it.
const MARGIN: f64 = 0.005;

#[derive(clap::Args)]
pub struct Args {
    /// Table with one input and a target [default: a generated stand-in]
    data: Option<PathBuf>,
    /// Folder for gp.svg and gp.csv
    #[arg(long, value_name = "FOLDER")]
    output: PathBuf,
    /// Input column [default: the one that is not the target]
    #[arg(long, value_name = "COL", requires = "data")]
    x: Option<String>,
    /// Target column [default: the last]
    #[arg(long, value_name = "COL", requires = "data")]
    y: Option<String>,
    /// Test rows [default: a random 3% of DATA]
    #[arg(long, value_name = "DATA", requires = "data")]
    test: Option<PathBuf>,
    /// Nodes of the grid; the paper has 3000
    #[arg(long, value_name = "N", default_value_t = 3000)]
    grid: usize,
    /// Most steps of each solver
    #[arg(long, value_name = "N", default_value_t = 25)]
    iterations: usize,
    #[command(flatten)]
    table: TableArgs,
}

#[derive(Serialize)]
struct Point {
    seconds: f64,
    test_rmse: f64,
    nll_per_point: f64,
}

#[derive(Serialize)]
struct Curve {
    solver: &'static str,
    /// Until the test error is first within the margin of the common target.
    seconds_to_target: Option<f64>,
    #[serde(flatten)]
    last: Point,
}

/// A draw of 12,000 points from a process with an RBF kernel, by random Fourier features.
fn stand_in(seed: u64) -> Result<Observations> {
    let (points, features, length, noise_sd) = (12_000, 1000, 12.0, 0.15);
    let mut random = Random::new(seed, 0);
    let waves: Vec<(f64, f64)> =
        (0..features).map(|_| (random.normal() / length, TAU * random.uniform())).collect();
    let signal = |x: f64| {
        waves.iter().map(|(rate, phase)| (rate * x + phase).cos()).sum::<f64>()
            * (2.0 / f64::from(features)).sqrt()
    };
    let x: Vec<f64> = (0..points).map(|x| x as f64).collect();
    Ok(Observations {
        noise: None,
        inputs: vec![Input::new("x", false)],
        covariates: 0,
        levels: vec![None],
        target: "y".into(),
        y: x.iter().map(|x| signal(*x) + noise_sd * random.normal()).collect(),
        x: DenseMatrix::new(points, 1, x)?,
        skipped: 0,
    })
}

impl Args {
    /// The training and the test data.
    fn read(&self, seed: u64, report: &mut Report) -> Result<(Observations, Observations)> {
        let all = match &self.data {
            Some(path) => Observations::training(
                path,
                Columns { x: self.x.as_slice(), y: self.y.as_deref(), ..Columns::default() },
                &self.table,
                report,
            )?,
            None => stand_in(seed)?,
        };
        ensure!(
            all.inputs.len() == 1,
            "the experiment takes one input, not {}: name it with --x",
            all.inputs.len()
        );
        ensure!(all.y.len() >= 100, "the experiment needs at least 100 rows, not {}", all.y.len());
        if let Some(path) = &self.test {
            let test = all.alike(path, &self.table, report)?;
            return Ok((all, test));
        }
        let (mut rows, mut random): (Vec<usize>, _) =
            ((0..all.y.len()).collect(), Random::new(seed, 1));
        rows.sort_by_cached_key(|_| random.next_u64());
        let (test, training) = rows.split_at(3 * rows.len() / 100);
        Ok((all.subset(training)?, all.subset(test)?))
    }
}

fn starting_at<'a>(options: &Options<'a>, start: &Hyperparameters, handicap: f64) -> Options<'a> {
    let options = options.clone().lengthscale(vec![handicap * start.lengthscale[0]]);
    options.signal_sd(start.signal_sd).noise_sd(handicap * start.noise_sd)
}

/// Runs a solver, and afterwards measures each of its iterates, so that measuring takes none of its time.
fn trace(training: &Observations, test: &Observations, options: &Options) -> Result<Vec<Point>> {
    let measure = |iterate: &gp::Checkpoint| {
        let fixed = starting_at(options, &iterate.hyperparameters, 1.0).iterations(0);
        let fit = gp::fit(&training.x, &training.y, &fixed)?;
        let test_rmse = test.rmse(&fit.model.predict_mean(&test.x)?);
        Ok(Point {
            seconds: iterate.seconds,
            test_rmse,
            nll_per_point: fit.nll_per_point.unwrap_or(f64::NAN),
        })
    };
    let fit = gp::fit(&training.x, &training.y, options)?;
    ensure!(!fit.interrupted, "interrupted before the figure was complete");
    fit.history.iter().map(measure).collect()
}

pub fn run(args: &Args, context: &Context) -> Result<Report> {
    create_folder(&args.output)?;
    let files = ["gp.svg", "gp.csv"].map(|name| args.output.join(name));
    check_outputs(&files, args.data.iter().chain(&args.test))?;
    let mut report = Report::default();
    let (training, test) = args.read(context.seed, &mut report)?;
    let source = match args.data.as_deref().and_then(|path| path.file_name()) {
        Some(name) => name.to_string_lossy().into_owned(),
        None => "a generated stand-in".into(),
    };
    let base = Options::default().seed(context.seed).monitor(context.monitor());
    let start =
        gp::fit(&training.x, &training.y, &base.clone().iterations(0))?.model.hyperparameters();
    let base = base.iterations(args.iterations);
    let paper = starting_at(&base, &start, HANDICAP).grid(args.grid).degree(DEGREE).probes(PROBES);
    let runs = [
        ("sgd", paper.clone().solver(Solver::Sgd)),
        ("lanczos", paper.solver(Solver::Lanczos)),
        ("sgd with its defaults", base.solver(Solver::Sgd)),
    ];
    let traces = runs.iter().map(|(name, options)| Ok((*name, trace(&training, &test, options)?)));
    let traces = traces.collect::<Result<Vec<_>>>()?;

    let panel = |title: String, label: &str, measure: fn(&Point) -> f64| {
        traces.iter().fold(
            Panel::new(title, "seconds", label).x_scale(Scale::Log),
            |panel, (name, points)| {
                panel.with(Series::line(
                    *name,
                    points.iter().map(|point| (point.seconds, measure(point))),
                ))
            },
        )
    };
    let errors = panel(format!("Test error on {source}"), "test RMSE", |point| point.test_rmse)
        .y_scale(Scale::Log);
    let title = format!("Likelihood (degree {DEGREE}, {PROBES} probes, {} nodes)", args.grid);
    plot::save(
        &files[0],
        &[errors, panel(title, "-log likelihood per point", |point| point.nll_per_point)],
    )?;
    let rows = traces.iter().flat_map(|(name, points)| {
        let source = source.as_str();
        points.iter().enumerate().map(move |(index, point)| -> [Cell; 6] {
            [
                source.into(),
                (*name).into(),
                index.into(),
                point.seconds.into(),
                point.test_rmse.into(),
                point.nll_per_point.into(),
            ]
        })
    });
    write_csv(
        &files[1],
        &["data", "solver", "iteration", "seconds", "test_rmse", "nll_per_point"],
        rows,
    )?;

    // The error that both of the paper's solvers end at or below.
    let target = traces[..2]
        .iter()
        .filter_map(|(_, points)| Some(points.last()?.test_rmse))
        .fold(0.0, f64::max);
    let summarise = |(solver, mut points): (&'static str, Vec<Point>)| {
        let reached = points.iter().find(|point| point.test_rmse <= (1.0 + MARGIN) * target);
        Some(Curve {
            solver,
            seconds_to_target: reached.map(|point| point.seconds),
            last: points.pop()?,
        })
    };
    let curves: Vec<Curve> = traces.into_iter().filter_map(summarise).collect();
    report.both("data", &source).row("target RMSE", number(target)).field("target_rmse", target);
    for curve in &curves {
        let reached = curve.seconds_to_target.map_or("never at the target".into(), |seconds| {
            format!("at the target after {seconds:.3} s")
        });
        report
            .row(curve.solver, format!("{reached}; ends at RMSE {}", number(curve.last.test_rmse)));
    }
    let files = files.map(|path| path.display().to_string());
    report
        .row("wrote", files.join(", "))
        .field("stand_in", args.data.is_none())
        .field("solvers", curves)
        .field("files", files);
    Ok(report)
}
