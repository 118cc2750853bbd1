//! Replaces a file in one step.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use super::target::{Target, is_same_file};
use crate::error::{Error, Fault, Result};
use crate::source::split_part;

/// Writes a file beside `path` and then renames it, so that `path` is never half written.
///
/// A name that ends in `.gz` is compressed. A pipe, a device or an open descriptor is appended to.
pub fn write_atomic(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    replace(path.as_ref(), Box::new(write))
}

/// Writes the content of a file.
type Content<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

fn replace(path: &Path, write: Content<'_>) -> Result<()> {
    let fill = |file: &mut dyn Write| {
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz")) {
            let mut out = BufWriter::new(GzEncoder::new(file, Compression::fast()));
            write(&mut out)?;
            out.into_inner().map_err(|error| error.into_error())?.finish()?.flush()
        } else {
            let mut out = BufWriter::with_capacity(1 << 16, file);
            write(&mut out)?;
            out.flush()
        }
    };
    let attempt = || match Target::of(path)? {
        Target::File(target) => {
            let mut draft = draft(&target)?;
            fill(draft.as_file_mut())?;
            draft.as_file().sync_all()?;
            draft.persist(target).map(drop).map_err(|error| error.error)
        }
        Target::Stdout => fill(&mut io::stdout()),
        Target::Stderr => fill(&mut io::stderr()),
        Target::Stream => fill(&mut File::options().append(true).open(path)?),
    };
    attempt().map_err(|source| cannot_write(path, source))
}

/// Fails now if [`write_atomic`] could not create `path`, so that a long run is not lost.
pub fn check_writable(path: impl AsRef<Path>) -> Result<()> {
    check_outputs([path], [""; 0])
}

/// Fails now if an output could not be written, or would replace an input or another output.
pub fn check_outputs(
    outputs: impl IntoIterator<Item = impl AsRef<Path>>,
    inputs: impl IntoIterator<Item = impl AsRef<Path>>,
) -> Result<()> {
    let inputs: Vec<_> = inputs.into_iter().collect();
    let mut files = Vec::new();
    for output in outputs {
        let path = output.as_ref();
        let refuse = |cause: &str| {
            let message = format!("{cause}, which would be lost; give the output another name");
            Err(Fault::new(message).in_file(&path.display().to_string()))
        };
        if inputs.iter().any(|input| is_same_file(path, split_part(input.as_ref()).0)) {
            return refuse("this output is also an input");
        }
        if let Target::File(file) = Target::of(path).map_err(|error| cannot_write(path, error))? {
            if files.contains(&file) {
                return refuse("this file is also named for another output");
            }
            draft(&file).map_err(|error| cannot_write(path, error))?;
            files.push(file);
        }
    }
    Ok(())
}

fn cannot_write(path: &Path, source: io::Error) -> Error {
    let source = io::Error::new(source.kind(), format!("cannot be written: {source}"));
    Error::Io { path: path.display().to_string(), source }
}

/// An empty file beside the target, with its permissions.
fn draft(target: &Path) -> io::Result<NamedTempFile> {
    let permissions = fs::metadata(target).ok().map(|metadata| metadata.permissions());
    if permissions.as_ref().is_some_and(fs::Permissions::readonly) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
    }
    // File::create_new gives the usual permissions, where a temporary file would be private.
    let draft = tempfile::Builder::new()
        .prefix(".chebgrad-")
        .make_in(target.parent().unwrap_or(target), |name| File::create_new(name))?;
    if let Some(permissions) = permissions {
        draft.as_file().set_permissions(permissions)?;
    }
    Ok(draft)
}
