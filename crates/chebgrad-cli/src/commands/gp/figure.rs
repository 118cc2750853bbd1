//! The picture of a fit: data, mean and band, or maps.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::Result;
use chebgrad::{DenseMatrix, Monitor};
use chebgrad_models::gp::{Input, Model};

use super::observations::Observations;
use super::scores::half_width;
use crate::plot::{self, Panel, Scale, Series};

/// Length scales that one panel can show. Longer data get a second panel with a close view.
const READABLE_LENGTHS: f64 = 80.0;

/// Cells along each side of a map.
const MAP_SIDE: usize = 96;

struct Painter<'a> {
    model: &'a Model,
    training: &'a Observations,
    test: Option<&'a Observations>,
    monitor: &'a dyn Monitor,
    warnings: Vec<String>,
}

impl Painter<'_> {
    fn extent(&self, axis: usize) -> (f64, f64) {
        let values = self
            .training
            .along(axis)
            .chain(self.test.into_iter().flat_map(|test| test.along(axis)));
        values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
    }

    /// The band and the mean at `count` places along one input, with the others as in `through`.
    fn curves(
        &mut self,
        through: &[f64],
        axis: usize,
        range: &RangeInclusive<f64>,
        count: usize,
    ) -> Result<[Series; 2]> {
        let places: Vec<f64> = (0..count)
            .map(|i| range.start() + (range.end() - range.start()) * i as f64 / (count - 1) as f64)
            .collect();
        let mut points = through.repeat(count);
        points
            .chunks_mut(through.len())
            .zip(&places)
            .for_each(|(point, place)| point[axis] = *place);
        let prediction = self
            .model
            .predict(&DenseMatrix::new(count, through.len(), points)?, Some(self.monitor))?;
        self.warnings.extend(prediction.warnings);
        let noise_sd = self.model.hyperparameters().noise_sd;
        let line = places.into_iter().zip(prediction.mean);
        let band = (line.clone().zip(prediction.sd)).map(|((x, mean), sd)| {
            (x, mean - half_width(sd, noise_sd), mean + half_width(sd, noise_sd))
        });
        Ok([
            Series::band("95% of new observations", band).color(0),
            Series::line("mean", line).color(0),
        ])
    }

    fn panel(&self, title: String, axis: usize) -> Panel {
        let input = &self.model.inputs()[axis];
        Panel::new(title, &input.name, self.model.target()).x_scale(scale(input))
    }

    fn series(&mut self, title: String, range: RangeInclusive<f64>, count: usize) -> Result<Panel> {
        let [band, mean] = self.curves(&[0.0], 0, &range, count)?;
        let dots = |label: &str, data: &Observations| {
            Series::points(
                label,
                data.along(0).zip(data.y.iter().copied()).filter(|(x, _)| range.contains(x)),
            )
        };
        let panel =
            self.panel(title, 0).with(band).with(dots("data", self.training).color(1)).with(mean);
        Ok(self.test.into_iter().fold(panel, |panel, test| panel.with(dots("test", test).color(2))))
    }

    fn along_one_input(&mut self) -> Result<Vec<Panel>> {
        let terms = self.model.hyperparameters().terms;
        let length = terms
            .iter()
            .flat_map(|term| &term.factors)
            .map(|factor| factor.lengthscale[0])
            .fold(f64::INFINITY, f64::min);
        let (low, high) = self.extent(0);
        let margin = if high > low { 0.03 * (high - low) } else { 1.0 };
        let count = (4.0 * (high - low) / length).clamp(600.0, 20_000.0) as usize;
        let mut panels = vec![self.series(
            format!("Kernel {}", self.model.kernel()),
            low - margin..=high + margin,
            count,
        )?];
        if high - low > READABLE_LENGTHS * length {
            let centre = median(self.test.unwrap_or(self.training).along(0));
            let half = 0.25 * READABLE_LENGTHS * length;
            panels.push(self.series("A close view".into(), centre - half..=centre + half, 600)?);
        }
        Ok(panels)
    }

    /// The mean and the sd over the first two inputs, with any covariates at their medians.
    fn maps(&mut self) -> Result<Vec<Panel>> {
        let (inputs, axes) = (self.model.inputs(), self.model.lonlat_columns().unwrap_or([0, 1]));
        let ([across, up], extents) = (axes.map(|at| &inputs[at]), axes.map(|at| self.extent(at)));
        let mut point: Vec<f64> =
            (0..inputs.len()).map(|axis| median(self.training.along(axis))).collect();
        let mut points = Vec::new();
        for cell in 0..MAP_SIDE * MAP_SIDE {
            for (axis, step) in [cell % MAP_SIDE, cell / MAP_SIDE].into_iter().enumerate() {
                let (low, high) = extents[axis];
                point[axes[axis]] = low + (high - low) * (step as f64 + 0.5) / MAP_SIDE as f64;
            }
            points.extend(&point);
        }
        let points = DenseMatrix::new(MAP_SIDE * MAP_SIDE, inputs.len(), points)?;
        let prediction = self.model.predict(&points, Some(self.monitor))?;
        self.warnings.extend(prediction.warnings);
        let map = |(what, values): (&str, Vec<f64>)| {
            let panel =
                Panel::new(format!("{what} of {}", self.model.target()), &across.name, &up.name);
            panel.x_scale(scale(across)).y_scale(scale(up)).with_map(extents, MAP_SIDE, &values)
        };
        Ok([("Mean", prediction.mean), ("Sd", prediction.sd)].map(map).into())
    }

    /// Observed against predicted, and slices along the inputs that matter most.
    fn along_many_inputs(&mut self) -> Result<Vec<Panel>> {
        let (label, data) =
            self.test.map_or(("training points", self.training), |test| ("test points", test));
        let shown = data
            .subset(&(0..data.y.len()).step_by(data.y.len().div_ceil(2000)).collect::<Vec<_>>())?;
        let means = self.model.predict_mean_with(&shown.x, self.monitor)?;
        let ends = [
            means.iter().copied().fold(f64::INFINITY, f64::min),
            means.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        ];
        let mut panels = vec![
            Panel::new(
                format!("Kernel {}", self.model.kernel()),
                "predicted mean",
                self.model.target(),
            )
            .with(Series::points(label, means.into_iter().zip(shown.y)).color(1))
            .with(Series::line("equal", ends.map(|end| (end, end))).color(0)),
        ];
        let lengths = self.model.hyperparameters().lengthscale;
        let through: Vec<f64> =
            (0..self.model.inputs().len()).map(|axis| median(self.training.along(axis))).collect();
        let influence = |axis: usize| {
            self.training.along(axis).map(|x| (x - through[axis]).abs()).sum::<f64>()
                / lengths[axis]
        };
        let mut axes: Vec<(f64, usize)> =
            (0..lengths.len()).map(|axis| (influence(axis), axis)).collect();
        axes.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, axis) in axes.into_iter().take(3) {
            let (low, high) = self.extent(axis);
            let [band, mean] = self.curves(&through, axis, &(low..=high), 300)?;
            panels.push(
                self.panel("Other inputs at their medians".into(), axis).with(band).with(mean),
            );
        }
        Ok(panels)
    }
}

fn scale(input: &Input) -> Scale {
    if input.time { Scale::Time } else { Scale::Linear }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// Draws the fit, and returns the warnings of its predictions.
pub fn save(
    path: &Path,
    model: &Model,
    training: &Observations,
    test: Option<&Observations>,
    monitor: &dyn Monitor,
) -> Result<Vec<String>> {
    let mut painter = Painter { model, training, test, monitor, warnings: Vec::new() };
    let panels = match (model.inputs().len(), model.hyperparameters().lengthscale.len()) {
        (1, _) => painter.along_one_input()?,
        (_, 2) => painter.maps()?,
        _ => painter.along_many_inputs()?,
    };
    plot::save(path, &panels)?;
    Ok(painter.warnings)
}
