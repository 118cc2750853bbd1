//! Writes files whole or not at all, and CSV that a spreadsheet will not run.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// Writes a file beside `path` and then renames it, so that `path` is never half written.
///
/// A name that ends in `.gz` is compressed. A pipe or a device is written in place.
pub fn write_atomic(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    let fill = |file: &File| {
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz")) {
            let mut out = BufWriter::new(GzEncoder::new(file, Compression::fast()));
            write(&mut out)?;
            out.into_inner()?.finish().map(drop)
        } else {
            let mut out = BufWriter::with_capacity(1 << 16, file);
            write(&mut out)?;
            out.flush()
        }
    };
    let replace = || match draft(path)? {
        Some((draft, target)) => {
            fill(draft.as_file())?;
            draft.as_file().sync_all()?;
            draft.persist(target).map(drop).map_err(|error| error.error)
        }
        None => fill(&File::create(path)?),
    };
    replace().map_err(|source| cannot_write(path, source))
}

/// Fails now if [`write_atomic`] could not create `path`, so that a long run is not lost.
pub fn check_writable(path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    draft(path).map(drop).map_err(|source| cannot_write(path, source))
}

fn cannot_write(path: &Path, source: io::Error) -> Error {
    let source = io::Error::new(source.kind(), format!("cannot be written: {source}"));
    Error::Io { path: path.display().to_string(), source }
}

/// An empty file beside the target, and the target behind any link. `None` for a pipe or device.
fn draft(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    let existing = fs::metadata(path).ok();
    match &existing {
        Some(metadata) if metadata.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Some(metadata) if !metadata.is_file() => return Ok(None),
        Some(metadata) if metadata.permissions().readonly() => {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
        }
        _ => {}
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = target.parent().unwrap_or(&target);
    if !folder.is_dir() {
        return Err(io::Error::new(io::ErrorKind::NotFound, "its folder does not exist"));
    }
    // File::create_new gives the usual permissions, where a temporary file would be private.
    let draft = tempfile::Builder::new()
        .prefix(".chebgrad-")
        .make_in(folder, |name| File::create_new(name))?;
    if let Some(metadata) = existing {
        draft.as_file().set_permissions(metadata.permissions())?;
    }
    Ok(Some((draft, target)))
}

/// One cell of a CSV file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cell<'a> {
    /// Text. If a spreadsheet would take it for a formula, it gets a leading apostrophe.
    Text(Cow<'a, str>),
    /// A number, in the fewest digits that read back the same. NaN is an empty cell.
    Number(f64),
    /// A whole number.
    Integer(i64),
    /// `true` or `false`.
    Bool(bool),
}

impl<'a> From<&'a str> for Cell<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Cell<'_> {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl From<f64> for Cell<'_> {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<usize> for Cell<'_> {
    fn from(count: usize) -> Self {
        i64::try_from(count).map_or(Self::Number(count as f64), Self::Integer)
    }
}

impl From<bool> for Cell<'_> {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl Cell<'_> {
    fn spell(&self, out: &mut Vec<u8>) -> io::Result<()> {
        match self {
            Self::Text(text) if looks_like_formula(text) => write!(out, "'{text}"),
            Self::Text(text) => write!(out, "{text}"),
            Self::Number(number) if number.is_nan() => Ok(()),
            Self::Number(number) => write_number(out, *number),
            Self::Integer(integer) => write!(out, "{integer}"),
            Self::Bool(flag) => write!(out, "{flag}"),
        }
    }
}

pub(crate) fn write_number(out: &mut dyn Write, number: f64) -> io::Result<()> {
    if number == 0.0 || (1e-5..1e16).contains(&number.abs()) {
        write!(out, "{number}")
    } else {
        write!(out, "{number:e}")
    }
}

/// Apostrophes are looked past, so that the reader can take exactly one off again.
pub(crate) fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches([' ', '\'']).starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !text.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Writes a CSV file with a header row, through [`write_atomic`].
pub fn write_csv<'a>(
    path: impl AsRef<Path>,
    header: &[impl AsRef<str>],
    rows: impl IntoIterator<Item = impl IntoIterator<Item = Cell<'a>>>,
) -> Result<()> {
    write_atomic(path, |out| {
        let mut writer = csv::Writer::from_writer(out);
        let mut field = Vec::new();
        let mut write_cell = |writer: &mut csv::Writer<_>, cell: Cell| -> io::Result<()> {
            field.clear();
            cell.spell(&mut field)?;
            Ok(writer.write_field(&field)?)
        };
        for name in header {
            write_cell(&mut writer, name.as_ref().into())?;
        }
        writer.write_record(None::<&[u8]>)?;
        for row in rows {
            for cell in row {
                write_cell(&mut writer, cell)?;
            }
            writer.write_record(None::<&[u8]>)?;
        }
        writer.flush()
    })
}
