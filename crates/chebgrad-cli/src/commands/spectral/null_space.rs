//! The flags that leave out a null space.

use std::path::PathBuf;

use anyhow::ensure;
use chebgrad::{Block, Error, Operator, Options, Prepared, Pseudo};
use chebgrad_io::{MatrixFile, VectorFile};

use super::job::SpectralArgs;
use crate::matrix_args::HEADING;
use crate::report::Report;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct NullArgs {
    /// Leave out the null space of a graph Laplacian: one vector for each connected component
    #[arg(long, conflicts_with_all = ["shift", "bounds"], help_heading = HEADING)]
    pseudo: bool,
    /// Leave out the null space that the columns of this file span. Implies --pseudo
    #[arg(long, value_name = "FILE", conflicts_with_all = ["shift", "bounds"], help_heading = HEADING)]
    pub null_space: Option<PathBuf>,
}

pub enum NullSpace {
    OfLaplacian,
    Given(Block),
}

impl NullArgs {
    pub fn is_given(&self) -> bool {
        self.pseudo || self.null_space.is_some()
    }

    /// What is to be left out of the matrix in `file`, if anything.
    pub fn load(
        &self,
        spectral: &SpectralArgs,
        file: &MatrixFile,
        report: &mut Report,
    ) -> anyhow::Result<Option<NullSpace>> {
        ensure!(
            !self.is_given() || file.imaginary.is_none(),
            "a null space can be left out only of a real matrix, and with real vectors"
        );
        let Some(path) = &self.null_space else {
            return Ok(self.pseudo.then_some(NullSpace::OfLaplacian));
        };
        let mut vectors = VectorFile::read_several(path, &spectral.vector_options(file))?;
        vectors.iter_mut().try_for_each(|vector| vector.align(file))?;
        report.warn_all(&vectors[0].warnings).read(vectors[0].reading.clone());
        let rows = vectors[0].values.len();
        let values = (0..rows).flat_map(|row| vectors.iter().map(move |vector| vector.values[row]));
        Ok(Some(NullSpace::Given(Block::from_vec(rows, vectors.len(), values.collect())?)))
    }
}

impl NullSpace {
    pub fn leave_out_of<'a>(
        &self,
        operator: &'a dyn Operator,
        options: &Options,
    ) -> chebgrad::Result<Pseudo<'a>> {
        match self {
            Self::Given(vectors) => Pseudo::new(operator, vectors, options),
            Self::OfLaplacian => Pseudo::laplacian(operator, options).map_err(with_advice),
        }
    }

    pub fn prepare<A: Operator>(
        &self,
        matrix: A,
        options: &Options,
    ) -> chebgrad::Result<Prepared<A>> {
        match self {
            Self::Given(vectors) => Prepared::with_null_space(matrix, vectors, options),
            Self::OfLaplacian => Prepared::laplacian(matrix, options).map_err(with_advice),
        }
    }
}

fn with_advice(error: Error) -> Error {
    match error {
        Error::InvalidInput(cause) => Error::InvalidInput(format!(
            "{cause}; --graph laplacian makes a Laplacian of a graph's weights"
        )),
        error => error,
    }
}
