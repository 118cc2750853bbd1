//! Matrix completion.

use chebgrad::{Distribution, Result};
use chebgrad_io::ModelFile;
use chebgrad_models::completion::{self, Options, Ratings};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::host;
use crate::keywords::{Keywords, configure, fields};
use crate::model_class::model_class;

type Fitted<'py> = (Completion, Bound<'py, PyDict>);

fn fit<'py>(
    keywords: &Keywords<'py>,
    ratings: impl FnOnce() -> Result<Ratings> + Send,
) -> PyResult<Fitted<'py>> {
    let options = configure!(
        keywords,
        Options,
        set[schatten, offsets, seed],
        choose[solver, scaling],
        optional[epsilon, rank, weighting, iterations, time_limit, probes, degree]
    );
    let options = options.lambda(keywords.get::<f64>("lam")?);
    let options =
        keywords.set(options, "range", |o, [low, high]: [f64; 2]| o.range((low, high)))?;
    let options =
        keywords.choose(options, "distribution", |o, d: Distribution| o.distribution(d))?;
    let fit = host::run(keywords, |host| completion::fit(&ratings()?, &options.monitor(host)))?;
    let fields = fields!(
        keywords.py(),
        solver: fit.solver.to_string(),
        weighting: fit.weighting,
        objective: fit.objective,
        iterations: fit.iterations,
        validation_rmse: fit.validation_rmse,
        seconds: fit.seconds,
        warnings: fit.warnings,
    );
    Ok((Completion(fit.model), fields))
}

model_class!(Completion(completion::Model), ModelFile::MATRIX_COMPLETION, {
    #[staticmethod]
    fn fit_table<'py>(
        keywords: Keywords<'py>,
        users: Vec<String>,
        items: Vec<String>,
        table: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Fitted<'py>> {
        let table = table.as_slice()?;
        fit(&keywords, || Ratings::from_table(users, items, table))
    }

    /// Users and items each come as their distinct ids, and every rating's index into those.
    #[staticmethod]
    fn fit_ratings<'py>(
        keywords: Keywords<'py>,
        users: (Vec<String>, PyReadonlyArray1<'py, u32>),
        items: (Vec<String>, PyReadonlyArray1<'py, u32>),
        ratings: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Fitted<'py>> {
        let pairs = users.1.as_slice()?.iter().zip(items.1.as_slice()?);
        let entries = pairs.zip(ratings.as_slice()?).map(|((&i, &j), &r)| (i, j, r)).collect();
        let (users, items) = (users.0, items.0);
        fit(&keywords, || Ratings::new(users, items, entries))
    }

    /// The rows with their holes filled, flat.
    fn fill_rows<'py>(
        &self,
        keywords: Keywords<'py>,
        rows: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let mut rows = rows.as_slice()?.to_vec();
        host::run(&keywords, |_| self.0.fill_rows(&mut rows))?;
        Ok(rows.into_pyarray(keywords.py()))
    }

    fn predict(&self, py: Python<'_>, pairs: Vec<(String, String)>) -> (Vec<f64>, Vec<bool>) {
        let predictions = pairs.iter().map(|(user, item)| self.0.predict(user, item));
        py.detach(|| predictions.map(|prediction| (prediction.value, prediction.known)).unzip())
    }

    fn recommend(&self, user: &str, top: usize) -> Vec<(String, f64)> {
        self.0.recommend(user, top).into_iter().map(|best| (best.item, best.value)).collect()
    }

    fn knows_user(&self, user: &str) -> bool {
        self.0.knows_user(user)
    }

    fn items(&self) -> Vec<String> {
        self.0.items().into()
    }

    fn rank(&self) -> usize {
        self.0.rank()
    }

    fn data_weight(&self) -> f64 {
        self.0.lambda()
    }
});
