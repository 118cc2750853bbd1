//! The names of users or items.

use std::collections::HashMap;
use std::sync::Arc;

use chebgrad::{Error, Result};
use serde::{Deserialize, Serialize};

/// Distinct names with their positions. Clones share the storage.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
pub(super) struct Ids {
    names: Arc<[String]>,
    positions: Arc<HashMap<String, usize>>,
}

impl Ids {
    pub(super) fn names(&self) -> &[String] {
        &self.names
    }

    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    pub(super) fn position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }
}

impl TryFrom<Vec<String>> for Ids {
    type Error = Error;

    fn try_from(names: Vec<String>) -> Result<Self> {
        if u32::try_from(names.len()).is_err() {
            return Err(Error::TooLarge(format!("{} ids; the limit is 2³² − 1", names.len())));
        }
        let mut positions = HashMap::with_capacity(names.len());
        for (position, name) in names.iter().enumerate() {
            if positions.insert(name.clone(), position).is_some() {
                return Err(Error::InvalidInput(format!("the id '{name}' is listed twice")));
            }
        }
        Ok(Self { names: names.into(), positions: positions.into() })
    }
}

impl From<Ids> for Vec<String> {
    fn from(ids: Ids) -> Self {
        ids.names.to_vec()
    }
}
