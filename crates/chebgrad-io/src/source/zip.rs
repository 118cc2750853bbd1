//! zip archives, which workbooks and `.npz` files are too.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::folder;
use super::limits::Budget;
use super::members::{self, Selector};
use super::stream::Stream;
use crate::error::{Fault, Parsed};

/// A zip archive in memory.
pub(crate) struct Archive {
    zip: ZipArchive<Cursor<Vec<u8>>>,
    /// The files in it, without folders and the extras that macOS adds.
    pub names: Vec<String>,
    budget: Budget,
    unpacked: u64,
}

impl Archive {
    pub(super) fn new(bytes: Vec<u8>, budget: Budget) -> Parsed<Self> {
        let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable_zip)?;
        let mut names = Vec::new();
        let mut declared = 0u64;
        for index in 0..zip.len() {
            let file = zip.by_index_raw(index).map_err(unreadable_zip)?;
            let name = file.name().map_err(unreadable_zip)?;
            declared = declared.saturating_add(file.size());
            if file.is_file() && !members::is_litter(&name) {
                names.push(name.to_string());
            }
        }
        budget.check(declared)?;
        Ok(Self { zip, names, budget, unpacked: 0 })
    }

    pub fn holds(&self, name: &str) -> bool {
        self.names.iter().any(|held| held == name)
    }

    pub fn is_workbook(&self) -> bool {
        self.holds("xl/workbook.xml")
    }

    pub fn is_numpy(&self) -> bool {
        !self.names.is_empty() && self.names.iter().all(|name| name.ends_with(".npy"))
    }

    pub fn read(&mut self, name: &str) -> Parsed<Vec<u8>> {
        let mut bytes = Vec::new();
        let file = self.zip.by_name(name).map_err(unreadable_zip)?;
        self.unpacked += self.budget.spend(file).read_to_end(&mut bytes)? as u64;
        self.budget.check(self.unpacked)?;
        Ok(bytes)
    }

    /// The start of a file.
    pub fn head(&mut self, name: &str) -> Parsed<Vec<u8>> {
        Ok(Stream::new(self.zip.by_name(name).map_err(unreadable_zip)?)?.head().to_vec())
    }

    /// The archive for a reader with no limits of its own. Declared sizes can be false, so every
    /// file is unpacked once first.
    pub fn into_checked_bytes(mut self) -> Parsed<Vec<u8>> {
        for name in self.names.clone() {
            self.read(&name)?;
        }
        Ok(self.zip.into_inner().into_inner())
    }

    /// The name and the content of the data file.
    pub(super) fn data_file(&mut self, part: &mut Selector) -> Parsed<(String, Vec<u8>)> {
        let names = self.names.clone();
        let paths: Vec<&str> = names.iter().map(String::as_str).collect();
        if let Some(folder) = folder::join_packed(&paths, part, |at| self.read(paths[at]))? {
            return Ok(folder);
        }
        let path = paths[part.choose(&paths)?].to_owned();
        self.read(&path).map(|bytes| (path, bytes))
    }
}

fn unreadable_zip(error: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the zip archive cannot be read: {error}"))
}
