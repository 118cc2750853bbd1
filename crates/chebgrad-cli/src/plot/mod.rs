//! Plots as SVG: panels of lines, points and bands.

mod axis;
mod draw;
mod thin;

use std::path::Path;

pub use axis::Scale;

/// One set of axes.
pub struct Panel {
    title: String,
    x_label: String,
    y_label: String,
    x_scale: Scale,
    y_scale: Scale,
    y_range: Option<(f64, f64)>,
    series: Vec<Series>,
}

impl Panel {
    pub fn new(
        title: impl Into<String>,
        x_label: impl Into<String>,
        y_label: impl Into<String>,
    ) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            x_scale: Scale::Linear,
            y_scale: Scale::Linear,
            y_range: None,
            series: Vec::new(),
        }
    }

    pub fn x_scale(self, x_scale: Scale) -> Self {
        Self { x_scale, ..self }
    }

    pub fn y_scale(self, y_scale: Scale) -> Self {
        Self { y_scale, ..self }
    }

    /// Fixes the vertical range. What lies outside is cut off.
    pub fn y_range(self, low: f64, high: f64) -> Self {
        Self { y_range: Some((low, high)), ..self }
    }

    /// Adds a series on top of the earlier ones.
    pub fn with(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }
}

/// Data with one look and one entry in the legend. An empty label has no entry.
pub struct Series {
    label: String,
    shape: Shape,
    /// `[x, low, high]`, where the last two are equal unless this is a band.
    data: Vec<[f64; 3]>,
    color: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Line,
    Dashes,
    Points,
    Band,
}

impl Series {
    fn new(label: impl Into<String>, shape: Shape, data: impl Iterator<Item = [f64; 3]>) -> Self {
        Self { label: label.into(), shape, data: data.collect(), color: None }
    }

    pub fn line(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::new(label, Shape::Line, points.into_iter().map(|(x, y)| [x, y, y]))
    }

    pub fn points(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { shape: Shape::Points, ..Self::line(label, points) }
    }

    /// The area between two curves, from `(x, low, high)` in order of `x`.
    pub fn band(
        label: impl Into<String>,
        limits: impl IntoIterator<Item = (f64, f64, f64)>,
    ) -> Self {
        Self::new(label, Shape::Band, limits.into_iter().map(<[f64; 3]>::from))
    }

    pub fn dashed(self) -> Self {
        Self { shape: Shape::Dashes, ..self }
    }

    /// Picks a colour of the palette. By default the series of a panel take them in turn.
    pub fn color(self, index: usize) -> Self {
        Self { color: Some(index), ..self }
    }
}

/// Draws the panels in a grid and writes the file.
pub fn save(path: impl AsRef<Path>, panels: &[Panel]) -> anyhow::Result<()> {
    let svg = draw::figure(panels)?;
    Ok(chebgrad_io::write_atomic(path, |out| out.write_all(svg.as_bytes()))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let name = "<script>\"a\" & b\u{1b}</script>";
        let panel = Panel::new(name, name, name).with(Series::line(name, [(0.0, 1.0), (1.0, 2.0)]));
        let svg = draw::figure(&[panel]).unwrap();
        assert!(!svg.contains("<script") && !svg.contains('\u{1b}'));
        assert_eq!(svg.matches("&lt;script&gt;").count(), 4);
    }

    #[test]
    fn awkward_data_still_draws() {
        let awkward = [
            vec![],
            vec![(1.0, 1.0)],
            vec![(0.0, f64::NAN), (-1.0, 0.0)],
            vec![(-1e308, 1e-320), (1e308, 1e308)],
            vec![(1e15, 0.0), (1e15 + 0.125, 0.0)],
        ];
        for scale in [Scale::Linear, Scale::Log, Scale::Time] {
            for points in &awkward {
                let panel = Panel::new("title", "x", "y").x_scale(scale).y_scale(scale);
                let band = Series::band("band", points.iter().map(|&(x, y)| (x, -y, y)));
                let svg = draw::figure(&[panel
                    .with(band)
                    .with(Series::line("", points.clone()).dashed())])
                .unwrap();
                assert!(svg.contains("title") && !svg.contains("NaN"));
            }
        }
    }

    #[test]
    fn a_million_points_make_a_small_file() {
        let wave = || (0..1_000_000).map(|i| (f64::from(i), (f64::from(i) * 1e-5).sin()));
        let panel = Panel::new("", "", "").y_range(-0.5, 0.5);
        let svg =
            draw::figure(&[panel.with(Series::points("", wave())).with(Series::line("", wave()))])
                .unwrap();
        assert!(svg.contains("<circle") && svg.len() < 300_000, "{} bytes", svg.len());
    }
}
