//! Opens files, folders and standard input.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::folder;
use super::limits::check_size;
use crate::error::{Error, Result};

/// The name of an input in messages.
pub(crate) fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens a file, a folder of Parquet parts, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    let open = || -> io::Result<Box<dyn Read + Send>> {
        if path == Path::new("-") {
            return Ok(Box::new(io::stdin()));
        } else if path.is_dir() {
            return Ok(Box::new(Cursor::new(folder::join(path)?)));
        }
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        check_size(size, size)?;
        Ok(Box::new(file))
    };
    open().map_err(|source| Error::Io { path: name_of(path), source })
}
