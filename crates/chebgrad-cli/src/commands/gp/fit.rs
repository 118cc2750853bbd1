//! `chebgrad gp fit`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use chebgrad_io::{Cell, ModelFile, check_outputs, write_csv};
use chebgrad_models::gp::{self, Approximation, Fit, Kernel, Mean, Model, Solver};

use super::duration::{Distance, describe};
use super::figure;
use super::fixed::Fixed;
use super::observations::{Columns, Observations};
use super::scores::Scores;
use crate::context::Context;
use crate::report::{Report, number, with_error};
use crate::table_args::TableArgs;

const SOLVING: &str = "Solving (chosen from the data unless given)";

#[derive(clap::Args)]
pub struct Args {
    /// Table of inputs and a target; - for standard input
    data: PathBuf,
    /// Input columns, by name or number; they may hold dates [default: all but the target, ids and text]
    #[arg(long, value_name = "COL[,COL...]", value_delimiter = ',')]
    x: Vec<String>,
    /// Target column [default: the last but ids and text]
    #[arg(long, value_name = "COL")]
    y: Option<String>,
    /// Columns with no part in the kernel: in the mean, numbers get a slope and text an effect for each level
    #[arg(long, value_name = "COL[,COL...]", value_delimiter = ',')]
    covariates: Vec<String>,
    /// Covariates that get an effect for each level, even if the levels are numbers
    #[arg(long, value_name = "COL[,COL...]", value_delimiter = ',')]
    categories: Vec<String>,
    /// Estimate an intercept (constant), and a slope along each input (linear) [default: the target's mean]
    #[arg(long, value_name = "constant|linear")]
    mean: Option<Mean>,
    /// Column with a known standard deviation for each row, on top of the fitted one
    #[arg(long, value_name = "COL")]
    noise: Option<String>,
    /// Two inputs are longitude and latitude in degrees, by their names or else the first two; their length scale is in km
    #[arg(long)]
    lonlat: bool,
    /// Table with the same columns, on which to measure the error
    #[arg(long, value_name = "DATA")]
    test: Option<PathBuf>,
    /// Save the model here, for `gp predict`
    #[arg(long, value_name = "OUT")]
    model: Option<PathBuf>,
    /// Draw the data, the mean and the 95% band; with two inputs, maps of the mean and the sd
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Write the parameters after each step
    #[arg(long, value_name = "OUT.csv")]
    history: Option<PathBuf>,
    /// auto; rbf, matern12, matern32, matern52, periodic or rq; or sums and products, as in 'rbf+rbf*periodic'
    #[arg(long, default_value = "rbf")]
    kernel: Kernel,
    /// Hold noise_sd, signal_sd, lengthscale, period or alpha at a value, as in period=1y; lengthscale2 is the second kernel's, and lengthscale:COL one input's
    #[arg(long, value_name = "NAME=VALUE[,...]", value_delimiter = ',', value_parser = Fixed::parse)]
    fixed: Vec<Fixed>,
    /// auto, exact, vecchia, sgd, sgd-det, svrg or lanczos
    #[arg(long, default_value = "auto", help_heading = SOLVING)]
    solver: Solver,
    /// Take Vecchia's likelihood with this many neighbours
    #[arg(long, value_name = "M", help_heading = SOLVING)]
    neighbors: Option<usize>,
    /// Interpolate on this many nodes per input
    #[arg(long, value_name = "N", help_heading = SOLVING)]
    grid: Option<usize>,
    /// Mean polynomial degree, or Lanczos steps (N of them here, where logdet takes N/2)
    #[arg(long, value_name = "N", help_heading = SOLVING)]
    degree: Option<usize>,
    /// Probe vectors per step
    #[arg(long, value_name = "M", help_heading = SOLVING)]
    probes: Option<usize>,
    /// Most steps to take; 0 keeps the starting values [default: 200]
    #[arg(long, value_name = "N", help_heading = SOLVING)]
    iterations: Option<usize>,
    /// Starting length scale, or one per input; for dates a duration such as 6h or 30d
    #[arg(long, value_name = "L[,L...]", value_delimiter = ',', value_parser = Distance::parse, help_heading = SOLVING)]
    lengthscale: Vec<Distance>,
    /// Starting standard deviation of the signal
    #[arg(long, value_name = "SD", help_heading = SOLVING)]
    signal_sd: Option<f64>,
    /// Starting standard deviation of the noise
    #[arg(long, value_name = "SD", help_heading = SOLVING)]
    noise_sd: Option<f64>,
    /// Starting period along the first input; for dates a duration such as 1y
    #[arg(long, value_name = "P", value_parser = Distance::parse, help_heading = SOLVING)]
    period: Option<Distance>,
    #[command(flatten)]
    table: TableArgs,
}

impl Args {
    fn options<'a>(
        &self,
        training: &Observations,
        context: &'a Context,
    ) -> Result<gp::Options<'a>> {
        fn set<'a, T>(
            options: gp::Options<'a>,
            value: Option<T>,
            setter: fn(gp::Options<'a>, T) -> gp::Options<'a>,
        ) -> gp::Options<'a> {
            value.into_iter().fold(options, setter)
        }
        let inputs = &training.inputs[..training.inputs.len() - training.covariates];
        let count = self.lengthscale.len();
        ensure!(
            count < 2 || count == inputs.len(),
            "{count} length scales were given for {} inputs",
            inputs.len()
        );
        let lengths = self
            .lengthscale
            .iter()
            .zip(inputs.iter().cycle())
            .map(|(length, input)| length.along(input));
        let lengths =
            Some(lengths.collect::<Result<Vec<_>>>()?).filter(|lengths| !lengths.is_empty());
        let period = self.period.map(|period| period.along(&inputs[0])).transpose()?;
        let options = gp::Options::default().kernel(self.kernel.clone()).solver(self.solver);
        let options =
            options.covariates((inputs.len()..training.inputs.len()).collect()).lonlat(self.lonlat);
        let levels = training.levels.iter().enumerate();
        let options = (levels.filter_map(|(column, levels)| Some((column, levels.clone()?))))
            .fold(options, |options, (column, levels)| options.category(column, levels));
        let options = set(options, self.mean, gp::Options::mean);
        let options = set(options, training.noise.clone().map(|noise| noise.1), gp::Options::noise);
        let options = set(options, self.neighbors, gp::Options::neighbors);
        let options = set(options, self.grid, gp::Options::grid);
        let options = set(options, self.degree, gp::Options::degree);
        let options = set(options, self.probes, gp::Options::probes);
        let options = set(options, self.iterations, gp::Options::iterations);
        let options = set(options, lengths, gp::Options::lengthscale);
        let options = set(options, self.signal_sd, gp::Options::signal_sd);
        let options = set(options, self.noise_sd, gp::Options::noise_sd);
        let options = set(options, period, gp::Options::period);
        let options = self.fixed.iter().try_fold(options, |options, fixed| {
            fixed.value(inputs).map(|value| options.fixed(&fixed.name, value))
        })?;
        let names = training.inputs.iter().map(|input| input.name.clone()).collect();
        Ok(options.input_names(names).seed(context.seed).monitor(context.monitor()))
    }
}

pub fn run(args: &Args, context: &Context) -> Result<Report> {
    let outputs = [&args.model, &args.plot, &args.history];
    check_outputs(outputs.into_iter().flatten(), args.test.iter().chain([&args.data]))?;
    let mut report = Report::default();
    let columns = Columns {
        x: &args.x,
        y: args.y.as_deref(),
        covariates: &args.covariates,
        categories: &args.categories,
        noise: args.noise.as_deref(),
    };
    let training = Observations::training(&args.data, columns, &args.table, &mut report)?;
    let test = args
        .test
        .as_deref()
        .map(|path| training.alike(path, &args.table, &mut report))
        .transpose()?;

    let mut fit = gp::fit(&training.x, &training.y, &args.options(&training, context)?)
        .with_context(|| args.data.display().to_string())?;
    fit.model = fit.model.with_names(training.inputs.clone(), &training.target)?;
    if let Some(path) = &args.model {
        ModelFile::GAUSSIAN_PROCESS.save(path, &fit.model)?;
    }
    if let Some(path) = &args.history {
        write_history(path, &fit)?;
    }

    describe_fit(&mut report, &fit, training.skipped);
    let fixed: Vec<&str> = args.fixed.iter().map(|fixed| fixed.name.as_str()).collect();
    if !fixed.is_empty() {
        report.row("fixed", fixed.join(", "));
    }
    report.field("fixed", fixed);
    for score in ["test_rmse", "test_mae", "test_crps", "test_coverage"] {
        report.field(score, None::<f64>);
    }
    let mut extras = || -> Result<()> {
        if let Some(test) = &test {
            describe_test(&mut report, &fit.model, test, context)?;
        }
        if let Some(path) = &args.plot {
            report.warn_all(figure::save(
                path,
                &fit.model,
                &training,
                test.as_ref(),
                context.monitor(),
            )?);
        }
        Ok(())
    };
    match extras() {
        // The model is saved by now, and the report of it is still worth having.
        Err(_) if context.interrupted() => {
            report.warn("the test or the plot was left unfinished");
        }
        Err(error) if error.is::<chebgrad::Error>() => {
            report.warn(format!("the test or the plot failed: {error}")).fall_short();
        }
        outcome => outcome?,
    }
    report
        .row("seconds", format!("{:.2}", fit.seconds))
        .field("seconds", fit.seconds)
        .field("seed", context.seed);
    if !fit.converged {
        report.fall_short();
    }
    Ok(report)
}

fn describe_fit(report: &mut Report, fit: &Fit, skipped: usize) {
    let (model, parameters) = (&fit.model, fit.model.hyperparameters());
    report.both("points", model.points()).field("skipped", skipped).field("inputs", model.inputs());
    report.both("kernel", model.kernel().to_string());
    for (index, term) in parameters.terms.iter().enumerate() {
        let is_whole = parameters.terms.len() == 1;
        if !is_whole {
            report.row(&format!("term {} sd", index + 1), number(term.signal_sd));
        }
        for factor in &term.factors {
            let owner = if is_whole && term.factors.len() == 1 {
                String::new()
            } else {
                format!("  {} ", factor.kernel)
            };
            report.row(&format!("{owner}length scale"), describe(&factor.lengthscale, model));
            if let Some(period) = &factor.period {
                report.row(&format!("{owner}period"), describe(period, model));
            }
            if let Some(alpha) = factor.alpha {
                report.row(&format!("{owner}alpha"), number(alpha));
            }
        }
    }
    if model.rotation() != 0.0 {
        report.row("rotation", format!("{:.1} degrees", model.rotation()));
    }
    for coefficient in model.coefficients() {
        let (value, error) = (number(coefficient.value), number(coefficient.standard_error));
        let (label, value) = match coefficient.baseline {
            Some(baseline) => ("effect of ", format!("{value} against {baseline}")),
            None if coefficient.name == "intercept" => ("", value),
            None => ("slope along ", value),
        };
        report.row(
            &format!("{label}{}", coefficient.name),
            format!("{value} (standard error {error})"),
        );
    }
    report
        .row("signal sd", number(parameters.signal_sd))
        .row("noise sd", number(parameters.noise_sd));
    if let Some(value) = fit.nll_per_point {
        report.row(
            "-log likelihood",
            format!("{} per point", with_error(value, fit.nll_error.filter(|error| *error > 0.0))),
        );
    }
    let (neighbors, rank, detail) = match fit.approximation {
        Approximation::Vecchia(count) => (Some(count), None, format!(", {count} neighbours")),
        Approximation::LowRank(rank) => (None, Some(rank), format!(", {rank} pivots")),
        _ => (None, None, String::new()),
    };
    report.row("likelihood", format!("{}{detail}", fit.approximation));
    report
        .field("likelihood", fit.approximation.to_string())
        .field("neighbors", neighbors)
        .field("rank", rank);
    report.both("solver", fit.solver.to_string()).both("iterations", fit.iterations);
    if let Some(shape) = &fit.grid {
        report.row("grid", shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x "));
    }
    report
        .field("lengthscale", &parameters.lengthscale)
        .field("signal_sd", parameters.signal_sd)
        .field("noise_sd", parameters.noise_sd)
        .field("terms", &parameters.terms)
        .field("prior_mean", model.prior_mean())
        .field("coefficients", model.coefficients())
        .field("rotation", model.rotation())
        .field("nll_per_point", fit.nll_per_point)
        .field("nll_error", fit.nll_error)
        .field("grid", &fit.grid)
        .field("converged", fit.converged)
        .warn_all(&fit.warnings);
}

fn describe_test(
    report: &mut Report,
    model: &Model,
    test: &Observations,
    context: &Context,
) -> Result<()> {
    let prediction = model.predict(&test.x, Some(context.monitor()))?;
    let Scores { rmse, mae, crps, coverage } =
        Scores::new(test, &prediction, model.hyperparameters().noise_sd);
    for (label, field, score) in
        [("RMSE", "test_rmse", rmse), ("MAE", "test_mae", mae), ("CRPS", "test_crps", crps)]
    {
        report.row(&format!("test {label}"), number(score)).field(field, score);
    }
    report.row(
        "in the 95% interval",
        format!("{:.1}% of {} test points", 100.0 * coverage, test.y.len()),
    );
    report.field("test_coverage", coverage).warn_all(&prediction.warnings);
    Ok(())
}

fn write_history(path: &Path, fit: &Fit) -> Result<()> {
    let lengths: Vec<String> =
        match &fit.model.inputs()[..fit.model.hyperparameters().lengthscale.len()] {
            [_] => vec!["lengthscale".into()],
            inputs => inputs.iter().map(|input| format!("lengthscale_{}", input.name)).collect(),
        };
    let fixed = ["iteration", "seconds", "nll_per_point", "signal_sd", "noise_sd"];
    let header: Vec<&str> = fixed.into_iter().chain(lengths.iter().map(String::as_str)).collect();
    let rows = fit.history.iter().enumerate().map(|(index, iterate)| {
        let parameters = &iterate.hyperparameters;
        let numbers = [
            iterate.seconds,
            iterate.nll_per_point.unwrap_or(f64::NAN),
            parameters.signal_sd,
            parameters.noise_sd,
        ];
        let numbers = numbers.into_iter().chain(parameters.lengthscale.iter().copied());
        std::iter::once(Cell::from(index)).chain(numbers.map(Cell::from))
    });
    Ok(write_csv(path, &header, rows)?)
}
