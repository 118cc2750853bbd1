//! `chebgrad paper variance`: Figure 1, the weighted variance of each degree distribution.

use std::f64::consts::FRAC_PI_2;
use std::path::{Path, PathBuf};
use std::time::Instant;

use chebgrad::{Bounds, Distribution, Function, RandomizedSeries};
use chebgrad_io::{Cell, write_csv};
use serde::Serialize;

use crate::plot::{self, Panel, Scale, Series};
use crate::report::{Report, create_folder, number};

const DISTRIBUTIONS: [Distribution; 5] = [
    Distribution::Optimal,
    Distribution::Adapted,
    Distribution::NegativeBinomial,
    Distribution::Poisson,
    Distribution::Geometric,
];
const LOG_INTERVAL: (f64, f64) = (0.05, 0.95);
/// The mean degree that the paper uses in its experiments, and the report quotes.
const QUOTED_DEGREE: usize = 15;

#[derive(clap::Args)]
pub struct Args {
    /// Folder for variance.svg, variance.csv and coefficients.csv
    #[arg(long, value_name = "FOLDER")]
    output: PathBuf,
}

#[derive(Serialize)]
struct Variance {
    function: String,
    distribution: String,
    degree: usize,
    variance: f64,
    /// Where the sum was cut, if the whole of it is infinite.
    cut_at: Option<usize>,
}

impl Variance {
    fn new(
        function: &Function,
        bounds: Bounds,
        distribution: Distribution,
        degree: usize,
    ) -> chebgrad::Result<Self> {
        let series = RandomizedSeries::new(function, bounds, distribution, degree)?;
        let whole = series.weighted_variance();
        let cut_at = whole.is_infinite().then(|| (2 * degree).min(series.coefficients().len() - 1));
        let term = |j: usize| series.coefficients()[j].powi(2) * (1.0 / series.survival(j) - 1.0);
        let variance = cut_at.map_or(whole, |last| FRAC_PI_2 * (1..=last).map(term).sum::<f64>());
        Ok(Self {
            function: function.to_string(),
            distribution: distribution.to_string(),
            degree,
            variance,
            cut_at,
        })
    }

    fn cells(&self) -> [Cell<'_>; 5] {
        let cut_at = self.cut_at.map_or("".into(), Cell::from);
        [
            self.function.as_str().into(),
            self.distribution.as_str().into(),
            self.degree.into(),
            self.variance.into(),
            cut_at,
        ]
    }
}

pub fn run(args: Args) -> anyhow::Result<Report> {
    create_folder(&args.output)?;
    let started = Instant::now();
    let (mut panels, mut table) = (Vec::new(), Vec::new());
    let cases = [
        ("a", Function::Log, LOG_INTERVAL),
        ("b", Function::Sqrt, LOG_INTERVAL),
        ("c", Function::Exp, (-1.0, 1.0)),
    ];
    for (letter, function, (lower, upper)) in cases {
        let title = format!("({letter}) {function} x on [{lower}, {upper}]");
        let mut panel = Panel::new(title, "mean degree N", "weighted variance").y_scale(Scale::Log);
        for distribution in DISTRIBUTIONS {
            let at_degree =
                |degree| Variance::new(&function, Bounds::new(lower, upper)?, distribution, degree);
            let curve =
                (5..=100).step_by(5).map(at_degree).collect::<chebgrad::Result<Vec<_>>>()?;
            let cut = if curve.iter().any(|point| point.cut_at.is_some()) {
                " (infinite; cut short)"
            } else {
                ""
            };
            let points = curve.iter().map(|point| (point.degree as f64, point.variance));
            let line = Series::line(format!("{distribution}{cut}"), points);
            // Dashes keep the optimal curve in sight where the two coincide.
            panel = panel.with(if distribution == Distribution::Adapted {
                line.dashed()
            } else {
                line
            });
            table.extend(curve);
        }
        // On the full range of exp, down to 1e-300, the other curves would merge.
        panels.push(if matches!(function, Function::Exp) {
            panel.y_range(1e-50, 10.0)
        } else {
            panel
        });
    }
    let seconds = started.elapsed().as_secs_f64();
    let files =
        ["variance.svg", "variance.csv", "coefficients.csv"].map(|name| args.output.join(name));
    panels.push(coefficient_decay(&files[2])?);
    plot::save(&files[0], &panels)?;
    write_csv(
        &files[1],
        &["function", "distribution", "degree", "variance", "cut_at"],
        table.iter().map(Variance::cells),
    )?;

    let mut report = Report::default();
    table.retain(|point| point.degree == QUOTED_DEGREE);
    report.text(format!("Weighted variance at mean degree {QUOTED_DEGREE}"));
    for point in &table {
        let size = number(point.variance);
        let text = point
            .cut_at
            .map_or(size.clone(), |last| format!("infinite ({size} up to degree {last})"));
        report.row(&format!("{}, {}", point.function, point.distribution), text);
    }
    let files = files.map(|path| path.display().to_string());
    report
        .row("wrote", files.join(", "))
        .field("variances", table)
        .field("files", files)
        .field("seconds", seconds);
    Ok(report)
}

/// Sets the squared coefficients of log beside the geometric decay that Theorem 3 assumes.
fn coefficient_decay(csv: &Path) -> anyhow::Result<Panel> {
    let (lower, upper) = LOG_INTERVAL;
    let series = RandomizedSeries::new(
        &Function::Log,
        Bounds::new(lower, upper)?,
        Distribution::Fixed,
        100,
    )?;
    let rho = (upper.sqrt() + lower.sqrt()) / (upper.sqrt() - lower.sqrt());
    let squared = |j: usize| series.coefficients()[j].powi(2);
    let geometric = |j: usize| squared(1) * rho.powi(2 - 2 * j as i32);
    let degrees = || (1..series.coefficients().len()).take(100);
    let rows = degrees().map(|j| [j.into(), squared(j).into(), geometric(j).into()]);
    write_csv(csv, &["degree", "squared_coefficient", "geometric_bound"], rows)?;
    Ok(Panel::new("(d) coefficients of log x", "degree j", "squared coefficient")
        .y_scale(Scale::Log)
        .with(Series::points("b(j)²", degrees().map(|j| (j as f64, squared(j)))))
        .with(Series::line(
            "c ρ^(−2j), equal at j = 1",
            degrees().map(|j| (j as f64, geometric(j))),
        )))
}
