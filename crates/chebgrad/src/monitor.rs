//! Progress reports and cancellation.

/// Watches a long computation, and may stop it.
pub trait Monitor: Sync {
    /// Receives the state of the work, often enough for a progress bar.
    fn progress(&self, _progress: &Progress<'_>) {}

    /// Polled between steps. Once it is true, the work ends with the result so far.
    fn cancelled(&self) -> bool {
        false
    }
}

/// The state of a running computation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done, in a few words.
    pub stage: &'a str,
    /// The share of this stage that is done, where it is known.
    pub fraction: Option<f64>,
    /// The estimate or objective so far.
    pub value: Option<f64>,
    /// The half-width of its 95% interval.
    pub error: Option<f64>,
}

impl<'a> Progress<'a> {
    /// A report with no value yet.
    pub fn new(stage: &'a str, fraction: Option<f64>) -> Self {
        Self { stage, fraction, value: None, error: None }
    }
}
