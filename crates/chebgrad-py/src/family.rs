//! The A(θ) of a term. One of the core's families is built once, and then needs no call to Python.

use chebgrad::{Affine, Differentiable, Entries, Result, Symmetric, Weighted};
use pyo3::prelude::*;

use crate::host::Host;
use crate::keywords::Keywords;
use crate::operand::Operand;
use crate::own_family::{Methods, OwnFamily, all_symmetric};

/// A family as `chebgrad._objective` describes it.
#[allow(clippy::large_enum_variant, reason = "a call has one for each term")]
pub enum Given {
    Weighted {
        rows: Operand,
        base: Option<Operand>,
    },
    Entries {
        pattern: Operand,
    },
    /// A list of stored matrices comes with its `parts`.
    Own {
        methods: Methods,
        parts: Option<Vec<Operand>>,
    },
}

pub struct Family<'a> {
    kind: Kind<'a>,
    /// Where one of the core's families stands.
    theta: Vec<f64>,
}

enum Kind<'a> {
    Weighted(Weighted<'a>),
    Entries(Entries),
    Affine(Affine<'a>),
    Own(OwnFamily<'a>),
}

impl Given {
    pub fn read(term: &Keywords<'_>) -> PyResult<Self> {
        if let Some(rows) = term.get("rows")? {
            return Ok(Self::Weighted { rows, base: term.get("base")? });
        }
        if let Some(pattern) = term.get("pattern")? {
            return Ok(Self::Entries { pattern });
        }
        Ok(Self::Own { methods: Methods::read(term)?, parts: term.get("parts")? })
    }

    pub fn open<'a>(&'a self, host: &'a Host) -> Result<Family<'a>> {
        let kind = match self {
            Self::Weighted { rows, base } => {
                let base = base.as_ref().map(|base| Symmetric::new(base.entries()?));
                Kind::Weighted(Weighted::new(rows.entries()?, base.transpose()?)?)
            }
            Self::Entries { pattern } => Kind::Entries(Entries::new(&pattern.rows()?)?),
            Self::Own { methods, parts } => {
                let terms = parts.as_ref().map(|parts| all_symmetric(parts, host));
                match terms.transpose()?.flatten() {
                    Some(terms) => {
                        let zeros = vec![0.0; terms.len()];
                        Kind::Affine(Affine::new(terms, &zeros)?)
                    }
                    None => Kind::Own(OwnFamily::new(methods, host)),
                }
            }
        };
        Ok(Family { kind, theta: Vec::new() })
    }
}

impl Family<'_> {
    pub fn at(&mut self, theta: &[f64]) -> Result<Box<dyn Differentiable + '_>> {
        // After an error a family stays where it was.
        if self.theta != theta {
            match &mut self.kind {
                Kind::Weighted(family) => family.set_theta(theta)?,
                Kind::Entries(family) => family.set_theta(theta)?,
                Kind::Affine(family) => family.set_theta(theta)?,
                Kind::Own(_) => {}
            }
            theta.clone_into(&mut self.theta);
        }
        Ok(match &mut self.kind {
            Kind::Weighted(family) => Box::new(&*family),
            Kind::Entries(family) => Box::new(&*family),
            Kind::Affine(family) => Box::new(&*family),
            Kind::Own(family) => family.at(theta)?,
        })
    }
}
