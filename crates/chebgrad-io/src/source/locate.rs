//! Paths that name a part of their file, as `data.npz:b` does.

use std::path::Path;

use super::open::{name_of, open};
use super::unpack::{Unpacked, unpack};
use crate::error::{Fault, Result, quoted};

/// The file, and the part that follows it. A file whose own name has a colon comes first.
pub(crate) fn split_part(path: &Path) -> (&Path, Option<&str>) {
    let text = path.to_str().filter(|_| !path.exists()).unwrap_or_default();
    let mut splits =
        text.match_indices(':').map(|(at, _)| (Path::new(&text[..at]), Some(&text[at + 1..])));
    splits.find(|split| split.0.is_file()).unwrap_or((path, None))
}

/// Opens and unpacks a file. A part in its path outranks `part`.
pub(crate) fn unpack_file(path: &Path, part: Option<&str>) -> Result<Unpacked<'static>> {
    let (file, own) = split_part(path);
    let unpacked = unpack(open(file)?, own.or(part)).and_then(|unpacked| match own {
        Some(own) if unpacked.member.is_none() && !unpacked.content.has_parts() => {
            Err(Fault::new(format!("the file is no archive, and has no part {}", quoted(own))))
        }
        _ => Ok(unpacked),
    });
    unpacked.map_err(|fault| fault.in_file(&name_of(file)))
}
