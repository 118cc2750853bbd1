//! The MATRIX argument: a file or a gallery matrix.

use std::path::PathBuf;

use anyhow::{Context as _, anyhow};
use chebgrad::{Matrix, gallery};
use chebgrad_io::{Graph, MatrixOptions, TableFormat, read_matrix};

use crate::report::Report;
use crate::table_args::TableArgs;

pub const HEADING: &str = "The matrix";

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct MatrixArgs {
    /// Matrix Market, .npy, .npz, a table or an edge list, perhaps in gzip or zip; - for standard
    /// input; or gallery:laplacian1d:M, gallery:laplacian2d:M or gallery:laplacian3d:M
    matrix: PathBuf,
    /// Take the input as a graph and use its adjacency, laplacian or normalized-laplacian matrix
    #[arg(long, value_name = "MATRIX", help_heading = HEADING)]
    graph: Option<Graph>,
    /// What the rows of a table are: dense or edges [default: from the content]
    #[arg(long, help_heading = HEADING)]
    format: Option<TableFormat>,
    #[command(flatten)]
    pub table: TableArgs,
}

impl MatrixArgs {
    /// What messages call the matrix.
    pub fn name(&self) -> String {
        match self.matrix.to_string_lossy().as_ref() {
            "-" => "standard input".to_owned(),
            name => name.to_owned(),
        }
    }

    /// The matrix and the names of its rows, if it has any. The reader's warnings go to `report`.
    pub fn load(
        &self,
        rectangular: bool,
        report: &mut Report,
    ) -> anyhow::Result<(Matrix<'static>, Option<Vec<String>>)> {
        if let Some(entry) = self.matrix.to_str().and_then(|name| name.strip_prefix("gallery:")) {
            return Ok((self.generate(entry).with_context(|| self.name())?, None));
        }
        let options = MatrixOptions::default()
            .graph(self.graph)
            .format(self.format)
            .rectangular(rectangular)
            .table(self.table.options());
        let file = read_matrix(&self.matrix, &options)?;
        report.warn_all(file.warnings);
        Ok((file.matrix, file.labels))
    }

    fn generate(&self, entry: &str) -> anyhow::Result<Matrix<'static>> {
        anyhow::ensure!(self.graph.is_none(), "--graph is for files, not for gallery matrices");
        let sizes = entry.strip_prefix("laplacian").and_then(|rest| rest.split_once("d:"));
        let (dimensions, side) = sizes
            .and_then(|(dimensions, side)| dimensions.parse().ok().zip(side.parse().ok()))
            .ok_or_else(|| anyhow!("the gallery has laplacian1d:M, laplacian2d:M and laplacian3d:M, with M points a side"))?;
        Ok(gallery::laplacian(dimensions, side)?.into())
    }
}
