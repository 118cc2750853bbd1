//! What the classes of fitted models share: their files, and pickles that hold the same bytes.

/// Declares a class around a model, with its own methods after the shared ones.
macro_rules! model_class {
    ($class:ident($model:ty), $file:expr, { $($methods:tt)* }) => {
        #[pyclass(frozen, module = "chebgrad._native")]
        pub struct $class($model);

        #[pymethods]
        impl $class {
            #[new]
            fn new(bytes: &[u8]) -> PyResult<Self> {
                $file.from_bytes(bytes).map(Self).map_err($crate::errors::file_exception)
            }

            fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
                Ok(($file.to_bytes(&self.0).map_err($crate::errors::file_exception)?,))
            }

            #[staticmethod]
            fn load(py: Python<'_>, path: std::path::PathBuf) -> PyResult<Self> {
                py.detach(|| $file.load(path)).map(Self).map_err($crate::errors::file_exception)
            }

            fn save(&self, py: Python<'_>, path: std::path::PathBuf) -> PyResult<()> {
                py.detach(|| $file.save(path, &self.0)).map_err($crate::errors::file_exception)
            }

            $($methods)*
        }
    };
}
pub(crate) use model_class;
