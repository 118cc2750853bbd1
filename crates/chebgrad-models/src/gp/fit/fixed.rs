//! The parameters that the user holds fixed, and how they are named.

use chebgrad::{Error, Result};

use crate::gp::kernel::{Kernel, Role, Shape};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Parameter {
    Signal,
    Noise,
    Length,
    Period,
    Alpha,
}

const NAMES: [(Parameter, &str); 5] = [
    (Parameter::Signal, "signal_sd"),
    (Parameter::Noise, "noise_sd"),
    (Parameter::Length, "lengthscale"),
    (Parameter::Period, "period"),
    (Parameter::Alpha, "alpha"),
];

#[derive(Clone, Copy)]
pub(super) struct Fixed {
    pub parameter: Parameter,
    /// Which of those that the kernel has, from 0.
    nth: usize,
    /// The place of its input among the kernel's. Longitude and latitude are both 0.
    pub input: Option<usize>,
    /// In the data's units.
    pub value: f64,
}

impl Fixed {
    /// Reads a name such as `lengthscale2:depth`. `inputs` names the kernel's inputs in its order.
    pub fn new(
        (text, value): (&str, f64),
        kernel: &Kernel,
        inputs: &[String],
        lonlat: bool,
    ) -> Result<Self> {
        let refuse = |cause: String| Error::InvalidInput(format!("cannot fix {text}: {cause}"));
        let (numbered, input) =
            text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b.trim())));
        let numbered = numbered.trim().replace('-', "_").to_ascii_lowercase();
        let name = numbered.trim_end_matches(|letter: char| letter.is_ascii_digit());
        let number = numbered[name.len()..].parse::<usize>().ok();
        let &(parameter, _) = NAMES.iter().find(|(_, known)| *known == name).ok_or_else(|| {
            refuse(format!("the parameters are {}", NAMES.map(|(_, name)| name).join(", ")))
        })?;
        let (count, nth) = (parameter.count_in(kernel), number.unwrap_or(1).wrapping_sub(1));
        if nth >= count || (number.is_none() && name != numbered) {
            return Err(refuse(match kernel.is_auto() {
                true => "the kernel auto may not have it, so name the kernel".into(),
                false => format!("the kernel {kernel} has {count} of that kind, counted from 1"),
            }));
        }
        if parameter == Parameter::Signal && number.is_none() && kernel.terms.len() != 1 {
            return Err(refuse("each term has its own, so say which, as in signal_sd1".into()));
        }
        if !(1e-100..=1e100).contains(&value) {
            return Err(refuse(format!(
                "it must be positive (from 1e-100 to 1e100), but is {value}"
            )));
        }
        let input = match (parameter, input) {
            (Parameter::Length | Parameter::Period, Some(name)) => {
                let exact = inputs.iter().position(|own| own == name);
                let found =
                    exact.or_else(|| inputs.iter().position(|own| own.eq_ignore_ascii_case(name)));
                Some(found.ok_or_else(|| {
                    refuse(format!("the kernel's inputs are {}", inputs.join(", ")))
                })?)
            }
            (_, Some(_)) => return Err(refuse(format!("{name} is the same for all inputs"))),
            (_, None) => (parameter == Parameter::Period).then_some(0),
        };
        let input = input.map(|at| if lonlat && at == 1 { 0 } else { at });
        Ok(Self { parameter, nth, input, value })
    }

    pub fn contradicts(&self, other: &Self) -> bool {
        (self.parameter, self.nth, self.input) == (other.parameter, other.nth, other.input)
            && self.value != other.value
    }
}

impl Parameter {
    /// How many the kernel has, not counting its inputs. `auto` has a first term, and may add a season.
    fn count_in(self, kernel: &Kernel) -> usize {
        let of_shape = |wanted: Shape| kernel.shapes().filter(|shape| *shape == wanted).count();
        match self {
            Self::Alpha => of_shape(Shape::RationalQuadratic),
            _ if kernel.is_auto() => 1,
            Self::Noise => 1,
            Self::Signal => kernel.terms.len(),
            Self::Length => kernel.shapes().count(),
            Self::Period => of_shape(Shape::Periodic),
        }
    }
}

/// For each role, the logarithm that it is held at, for targets divided by `scale`. `input` gives
/// the input of an axis. A value for one input comes before one for all.
pub(super) fn held(
    fixed: &[Fixed],
    roles: &[Role],
    scale: f64,
    input: impl Fn(usize) -> usize,
) -> Vec<Option<f64>> {
    let key = |role: &Role| match *role {
        Role::Signal => (Parameter::Signal, 0),
        Role::Noise => (Parameter::Noise, 0),
        Role::Alpha => (Parameter::Alpha, 0),
        Role::Length { axis, .. } => (Parameter::Length, axis),
        Role::Period { axis, .. } => (Parameter::Period, axis),
    };
    let value = |(index, role): (usize, &Role)| {
        let (parameter, axis) = key(role);
        let nth = roles[..index].iter().filter(|earlier| key(earlier) == key(role)).count();
        let is_own = |own: &&Fixed| {
            (own.parameter, own.nth) == (parameter, nth)
                && own.input.is_none_or(|at| at == input(axis))
        };
        let unit = if matches!(role, Role::Signal | Role::Noise) { scale } else { 1.0 };
        fixed.iter().filter(is_own).max_by_key(|own| own.input).map(|own| (own.value / unit).ln())
    };
    roles.iter().enumerate().map(value).collect()
}
