//! The envelope around a saved model.
//!
//! In order: the magic bytes, the length of the kind (one byte), the kind, the format version
//! (four bytes), the model as CBOR, and the CRC-32 of all that. Integers are little-endian. This
//! frame never changes, so any release can name the kind and version of any other's file.

use std::io::Read;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Fault, Parsed, Result, quoted};
use crate::output::write_atomic;
use crate::source::{self, MODEL_MAGIC as MAGIC};

/// What messages call a model that is not in a file.
const IN_MEMORY: &str = "model data";

/// A kind of model file, with the newest version of its format that this release knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModelFile {
    kind: &'static str,
    version: u32,
}

impl ModelFile {
    /// A fitted Gaussian process.
    pub const GAUSSIAN_PROCESS: Self = Self::new("gaussian-process", 3);
    /// A fitted matrix completion model.
    pub const MATRIX_COMPLETION: Self = Self::new("matrix-completion", 1);

    /// A kind that is written in format `version` and read in that or any older one.
    ///
    /// # Panics
    ///
    /// If `kind` is longer than 255 bytes.
    pub const fn new(kind: &'static str, version: u32) -> Self {
        assert!(kind.len() <= u8::MAX as usize, "the name of a kind has at most 255 bytes");
        Self { kind, version }
    }

    /// The bytes of the file for `model`.
    pub fn to_bytes(self, model: &impl Serialize) -> Result<Vec<u8>> {
        let mut bytes = MAGIC.to_vec();
        bytes.push(self.kind.len() as u8);
        bytes.extend(self.kind.as_bytes());
        bytes.extend(self.version.to_le_bytes());
        ciborium::into_writer(model, &mut bytes)
            .map_err(|error| Fault::new(format!("cannot be saved: {error}")).in_file(IN_MEMORY))?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }

    /// The model in `bytes`. Damage, another kind and a newer version are each refused by name.
    pub fn from_bytes<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T> {
        self.decode(bytes).map_err(|fault| fault.in_file(IN_MEMORY))
    }

    /// Writes `model` to `path`, whole or not at all.
    pub fn save(self, path: impl AsRef<Path>, model: &impl Serialize) -> Result<()> {
        let bytes = self.to_bytes(model)?;
        write_atomic(path, |out| out.write_all(&bytes))
    }

    /// Reads the model at `path`, with the checks of [`from_bytes`](Self::from_bytes).
    pub fn load<T: DeserializeOwned>(self, path: impl AsRef<Path>) -> Result<T> {
        let name = source::name_of(path.as_ref());
        let mut bytes = Vec::new();
        let mut stream =
            source::gunzip(source::open(path.as_ref())?).map_err(|fault| fault.in_file(&name))?;
        // A large data file given by mistake is refused from its first bytes.
        let wanted = if stream.head().starts_with(MAGIC) { u64::MAX } else { MAGIC.len() as u64 };
        if let Err(source) = stream.by_ref().take(wanted).read_to_end(&mut bytes) {
            return Err(Error::Io { path: name, source });
        }
        self.decode(&bytes).map_err(|fault| fault.in_file(&name))
    }

    fn decode<T: DeserializeOwned>(self, bytes: &[u8]) -> Parsed<T> {
        if !bytes.starts_with(MAGIC) {
            return Err(Fault::new("this is not a chebgrad model file, or its start is damaged"));
        }
        let (kind, version, payload) = open_envelope(bytes).ok_or_else(|| {
            Fault::new("the model file is damaged or cut short: its checksum does not match")
        })?;
        if kind != self.kind {
            let message =
                format!("this is a {} model, not a {} model", quoted(kind), quoted(self.kind));
            return Err(Fault::new(message));
        }
        if version > self.version {
            return Err(Fault::new(format!(
                "the model has format version {version}, from a newer chebgrad; this one reads \
                 versions up to {}",
                self.version
            )));
        }
        ciborium::from_reader(payload).map_err(|error| {
            let cause = match error {
                ciborium::de::Error::Semantic(_, cause) => cause,
                _ => "its content is not valid CBOR".to_owned(),
            };
            Fault::new(format!("the model file is damaged: {cause}"))
        })
    }
}

/// The kind, version and payload, if the checksum holds.
fn open_envelope(bytes: &[u8]) -> Option<(&str, u32, &[u8])> {
    let (body, checksum) = bytes.split_last_chunk()?;
    if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let (&length, rest) = body.strip_prefix(MAGIC)?.split_first()?;
    let (kind, rest) = rest.split_at_checked(length.into())?;
    let (version, payload) = rest.split_first_chunk()?;
    Some((str::from_utf8(kind).ok()?, u32::from_le_bytes(*version), payload))
}
