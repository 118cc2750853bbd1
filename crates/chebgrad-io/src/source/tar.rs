//! tar archives.

use std::io::{Cursor, Read};

use super::folder;
use super::members::{self, Selector};
use crate::error::{Fault, Parsed};

/// The name and the content of the data file.
pub(super) fn data_file(
    bytes: Vec<u8>,
    part: &mut Selector,
) -> Parsed<(String, impl Read + use<>)> {
    let damaged = |error| Fault::new(format!("the tar archive is damaged or cut short: {error}"));
    let mut files = Vec::new();
    for entry in tar::Archive::new(bytes.as_slice()).entries().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if entry.header().entry_type().is_file() && !members::is_litter(&path) {
            files.push((path, entry.raw_file_position(), entry.size()));
        }
    }
    let paths: Vec<&str> = files.iter().map(|file| file.0.as_str()).collect();
    let read = |at: usize| {
        let (_, start, size) = files[at];
        let content = bytes.get(start as usize..).unwrap_or_default();
        Ok(content[..content.len().min(size as usize)].to_vec())
    };
    if let Some((path, folder)) = folder::join_packed(&paths, part, read)? {
        return Ok((path, Cursor::new(folder).take(u64::MAX)));
    }
    let (path, start, size) = files.swap_remove(part.choose(&paths)?);
    let mut content = Cursor::new(bytes);
    content.set_position(start);
    Ok((path, content.take(size)))
}
