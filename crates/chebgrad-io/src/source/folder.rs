//! A folder of Parquet parts, on disk or in an archive, as one stream, so that it takes the way of
//! any other input.
//!
//! The stream is a mark, and then each file's path and content behind their lengths.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use walkdir::WalkDir;

use super::limits::check_size;
use super::members::Selector;
use crate::bytes::{take, take_array};
use crate::error::{Fault, Parsed};

pub(super) const FOLDER_MAGIC: &[u8] = b"\x89folder\0";
/// The footers of all parts, as Dask and fastparquet gather them.
pub(crate) const SUMMARY: &str = "_metadata";
/// Delta Lake, Hudi and Iceberg keep the parts of earlier versions, and a log of which count.
const LOGS: [&str; 3] = ["_delta_log", ".hoodie", "metadata/version-hint.text"];
const HAS_LOG: &str =
    "is a table with versions, whose folder may hold deleted rows; export it to Parquet";
/// How the names of parts start in Dask, fastparquet, Spark, Arrow and DuckDB, before a number.
const PART_NAMES: [&str; 3] = ["part.", "part-", "data_"];

pub(crate) struct Member<'a> {
    /// From the folder on, with `/` between its steps.
    pub path: &'a str,
    /// `None` for a file that is not Parquet.
    pub parquet: Option<&'a [u8]>,
}

/// Writers hide their marks and checksums behind `_` or `.`, as in `_SUCCESS`.
fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != ".") || (name.starts_with('_') && !name.contains('='))
}

/// Sorts `part.2` before `part.10`.
fn natural_key(name: &[u8]) -> Vec<(usize, Vec<u8>)> {
    let runs = name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec())).collect()
}

/// A part that a failed write left empty still has its name.
fn is_parquet(path: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(path)?.take(4).read_to_end(&mut start)?;
    Ok(start == b"PAR1" || path.extension().is_some_and(|extension| extension == "parquet"))
}

pub(super) fn join(folder: &Path) -> io::Result<Vec<u8>> {
    if LOGS.iter().any(|log| folder.join(log).exists()) {
        return Err(io::Error::other(HAS_LOG));
    }
    let mut files = Vec::new();
    let walk = WalkDir::new(folder).min_depth(1).follow_links(true);
    let walk = walk.sort_by_key(|entry| natural_key(entry.file_name().as_encoded_bytes()));
    for entry in walk.into_iter().filter_entry(|entry| {
        let name = entry.file_name().to_string_lossy();
        !is_hidden(&name) || (entry.depth() == 1 && name == SUMMARY)
    }) {
        let entry = entry?;
        if entry.file_type().is_file() {
            files.push((is_parquet(entry.path())?, entry));
        }
    }
    // A project's folder may hold some Parquet too.
    let parts = files.iter().filter(|file| file.0).count();
    if parts == 0 || 2 * parts < files.len() {
        let message = "is a folder, and not one of Parquet parts";
        return Err(io::Error::new(io::ErrorKind::IsADirectory, message));
    }
    let mut stream = FOLDER_MAGIC.to_vec();
    for (is_parquet, entry) in files {
        let steps = entry.path().strip_prefix(folder).unwrap_or(entry.path());
        let path = Vec::from_iter(steps.iter().map(|step| step.to_string_lossy())).join("/");
        stream.push(is_parquet.into());
        push_sized(&mut stream, path.as_bytes());
        if is_parquet {
            let size = stream.len() as u64 + entry.metadata()?.len();
            check_size(size, size)?;
            push_sized(&mut stream, &fs::read(entry.path())?);
        }
    }
    Ok(stream)
}

/// The folder that a path is a part of, if a writer named it so. A train.parquet beside a
/// test.parquet is no part.
fn folder_of(path: &str) -> Option<&str> {
    let start_of_step = |at: usize| path[..at].rfind('/').map_or(0, |slash| slash + 1);
    let (folders, name) = path.split_at(start_of_step(path.len()));
    let number = PART_NAMES.iter().find_map(|start| name.strip_prefix(start));
    let is_numbered = number.is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    let keyed = folders.find('=').map(|at| &path[..start_of_step(at)]);
    keyed.or(is_numbered.then_some(folders)).filter(|_| name.ends_with(".parquet"))
}

/// The name and the stream of a folder among the `paths` of an archive, if that is what `part` picks.
pub(super) fn join_packed(
    paths: &[&str],
    part: &mut Selector,
    mut read: impl FnMut(usize) -> Parsed<Vec<u8>>,
) -> Parsed<Option<(String, Vec<u8>)>> {
    let mut files = Vec::from_iter(paths.iter().copied().zip(0..));
    files.retain(|file| !file.0.split('/').any(is_hidden));
    let owners = files.iter().map(|file| folder_of(file.0).unwrap_or(file.0));
    let Some(folder) = part.choose_folder(owners) else { return Ok(None) };
    let within = || paths.iter().map(|path| path.strip_prefix(folder).unwrap_or_default());
    if within().any(|path| LOGS.iter().any(|log| path.starts_with(log))) {
        return Err(Fault::new(format!("this {HAS_LOG}")));
    }
    files.retain(|file| folder_of(file.0) == Some(folder));
    files.sort_by_cached_key(|file| natural_key(file.0.as_bytes()));
    files.extend(within().position(|path| path == SUMMARY).map(|at| (paths[at], at)));
    let mut stream = FOLDER_MAGIC.to_vec();
    for (path, at) in files {
        stream.push(true.into());
        push_sized(&mut stream, &path.as_bytes()[folder.len()..]);
        push_sized(&mut stream, &read(at)?);
    }
    Ok(Some((format!("{folder}*"), stream)))
}

fn push_sized(stream: &mut Vec<u8>, bytes: &[u8]) {
    stream.extend((bytes.len() as u64).to_le_bytes());
    stream.extend(bytes);
}

fn take_sized<'a>(stream: &mut &'a [u8]) -> Parsed<&'a [u8]> {
    let length = u64::from_le_bytes(take_array(stream)?);
    take(stream, length as usize)
}

/// The files of a folder in their order. Any other input is one file without a path.
pub(crate) fn members(input: &[u8]) -> Parsed<Vec<Member<'_>>> {
    let Some(mut stream) = input.strip_prefix(FOLDER_MAGIC) else {
        return Ok(vec![Member { path: "", parquet: Some(input) }]);
    };
    let mut members = Vec::new();
    while let Some(&is_parquet) = stream.split_off_first() {
        let path = str::from_utf8(take_sized(&mut stream)?).unwrap_or_default();
        let parquet = (is_parquet == 1).then(|| take_sized(&mut stream)).transpose()?;
        members.push(Member { path, parquet });
    }
    Ok(members)
}
