//! One `NAME=VALUE` of `--fixed`.

use anyhow::{Result, ensure};
use chebgrad_models::gp::Input;

use super::duration::Distance;

#[derive(Clone)]
pub struct Fixed {
    pub name: String,
    value: Distance,
}

impl Fixed {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (name, value) =
            text.rsplit_once('=').ok_or("expected a name and its value, as in noise_sd=0.1")?;
        Ok(Self { name: name.trim().into(), value: Distance::parse(value.trim())? })
    }

    /// A duration must suit each of the kernel's `inputs` that it is meant for. The fit checks the name.
    pub fn value(&self, inputs: &[Input]) -> Result<f64> {
        let is = |parameter: &str| self.name.to_ascii_lowercase().starts_with(parameter);
        ensure!(
            is("lengthscale") || is("period") || !self.value.is_duration,
            "{} is no duration: leave out the unit",
            self.name
        );
        let is_meant = |(at, input): &(usize, &Input)| match self.name.split_once(':') {
            Some((_, name)) => input.name.eq_ignore_ascii_case(name.trim()),
            None => *at == 0 || !is("period"),
        };
        let mut meant = inputs.iter().enumerate().filter(is_meant);
        meant.try_fold(self.value.value, |_, (_, input)| self.value.along(input))
    }
}
