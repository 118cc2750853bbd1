//! Matrix completion.

use chebgrad::{Distribution, Result};
use chebgrad_io::ModelFile;
use chebgrad_models::completion::{self, Options, Ratings};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::array::Array;
use crate::host;
use crate::keywords::{Keywords, configure, fields};
use crate::model_class::model_class;

type Fitted<'py> = (Completion, Bound<'py, PyDict>);
/// Distinct ids, and for each rating its index into them.
type Coded = (Vec<String>, Array<u32>);
/// Items with their ratings.
type Scored = Vec<(String, f64)>;
type Predicted<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyArray1<bool>>);

fn fit<'py>(
    keywords: &Keywords<'py>,
    ratings: impl FnOnce() -> Result<Ratings> + Send + 'static,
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
    let fit =
        host::run(keywords, move |host| completion::fit(&ratings()?, &options.monitor(host)))?;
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
    Ok((Completion(fit.model.into()), fields))
}

model_class!(Completion(completion::Model), ModelFile::MATRIX_COMPLETION, {
    #[staticmethod]
    fn fit_table<'py>(
        keywords: Keywords<'py>,
        users: Vec<String>,
        items: Vec<String>,
        table: Array<f64>,
    ) -> PyResult<Fitted<'py>> {
        fit(&keywords, move || Ratings::from_table(users, items, &table))
    }

    #[staticmethod]
    fn fit_ratings<'py>(
        keywords: Keywords<'py>,
        users: Coded,
        items: Coded,
        ratings: Array<f64>,
    ) -> PyResult<Fitted<'py>> {
        fit(&keywords, move || {
            let pairs = users.1.iter().zip(&*items.1);
            let entries = pairs.zip(&*ratings).map(|((&i, &j), &r)| (i, j, r)).collect();
            Ratings::new(users.0, items.0, entries)
        })
    }

    /// The rows with their holes filled, flat.
    fn fill_rows<'py>(
        &self,
        keywords: Keywords<'py>,
        rows: Array<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let model = self.0.clone();
        let filled = host::run(&keywords, move |_| {
            let mut rows = rows.to_vec();
            model.fill_rows(&mut rows).map(|()| rows)
        })?;
        Ok(filled.into_pyarray(keywords.py()))
    }

    /// Each pair's rating, and whether both of its ids are known.
    fn predict<'py>(
        &self,
        py: Python<'py>,
        users: Coded,
        items: Coded,
    ) -> PyResult<Predicted<'py>> {
        let model = self.0.clone();
        let (values, known): (Vec<_>, Vec<_>) = host::run_plain(py, move || {
            let pairs = users.1.iter().zip(&*items.1);
            pairs
                .map(|(&i, &j)| model.predict(&users.0[i as usize], &items.0[j as usize]))
                .map(|prediction| (prediction.value, prediction.known))
                .unzip()
        })?;
        Ok((values.into_pyarray(py), known.into_pyarray(py)))
    }

    fn recommend(&self, py: Python<'_>, user: String, top: usize) -> PyResult<Scored> {
        let model = self.0.clone();
        host::run_plain(py, move || {
            model.recommend(&user, top).into_iter().map(|best| (best.item, best.value)).collect()
        })
    }

    /// The items for a new user, and the warnings.
    fn recommend_new(
        &self,
        keywords: Keywords<'_>,
        ratings: Scored,
        top: usize,
    ) -> PyResult<(Scored, Vec<String>)> {
        let model = self.0.clone();
        let list = host::run(&keywords, move |_| model.recommend_new(&ratings, top))?;
        Ok((list.items.into_iter().map(|best| (best.item, best.value)).collect(), list.warnings))
    }

    fn knows_user(&self, user: &str) -> bool {
        self.0.knows_user(user)
    }

    fn items(&self) -> &[String] {
        self.0.items()
    }

    fn rank(&self) -> usize {
        self.0.rank()
    }

    fn data_weight(&self) -> f64 {
        self.0.lambda()
    }
});
