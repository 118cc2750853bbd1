//! Opens files and standard input, and takes off gzip and zip wrapping within stated limits.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use crate::error::{Error, Fault, Parsed, Result, quoted};

/// No input may be larger than this, packed or unpacked.
const MAX_BYTES: u64 = 32 << 30;
/// Any packed input may grow to this size,
const ALWAYS_UNPACKED: u64 = 256 << 20;
/// and beyond it to this multiple of its packed size. Numbers as text pack 3 to 20 times.
const MAX_RATIO: u64 = 200;
const MAX_LAYERS: usize = 3;
const GZIP: &[u8] = b"\x1f\x8b";
/// Enough of the start of a file to tell its format.
const HEAD_BYTES: u64 = 4096;

/// An opened input with its wrapping removed.
pub(crate) enum Content<'a> {
    Stream(Stream<'a>),
    /// A zip archive that is a format of its own: a workbook or NumPy arrays.
    Archive(Archive),
}

/// Bytes still to be read, of which the first few can be looked at.
pub(crate) struct Stream<'a> {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read + Send + 'a>,
}

impl<'a> Stream<'a> {
    pub fn new(mut reader: impl Read + Send + 'a) -> io::Result<Self> {
        let mut head = Vec::new();
        reader.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(Self { head: Cursor::new(head), rest: Box::new(reader) })
    }

    pub fn head(&self) -> &[u8] {
        self.head.get_ref()
    }

    pub fn into_bytes(mut self) -> io::Result<Vec<u8>> {
        let mut bytes = self.head.into_inner();
        self.rest.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self.rest.read(buffer),
            count => Ok(count),
        }
    }
}

/// Counts the bytes that pass, and fails once they outgrow what the file itself has supplied.
struct Metered<R> {
    reader: R,
    passed: Arc<AtomicU64>,
    packed: Arc<AtomicU64>,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let passed = self.passed.fetch_add(count as u64, Relaxed) + count as u64;
        check_size(passed, self.packed.load(Relaxed))?;
        Ok(count)
    }
}

fn check_size(unpacked: u64, packed: u64) -> io::Result<()> {
    if unpacked > MAX_BYTES {
        Err(io::Error::other(format!("the input is over the limit of {} GiB", MAX_BYTES >> 30)))
    } else if unpacked > ALWAYS_UNPACKED.max(packed.saturating_mul(MAX_RATIO)) {
        Err(io::Error::other(format!(
            "the file unpacks to over {} MiB and over {MAX_RATIO} times its size, which is the \
             limit; if that is as it should be, unpack it first",
            ALWAYS_UNPACKED >> 20
        )))
    } else {
        Ok(())
    }
}

/// A zip archive in memory.
pub(crate) struct Archive {
    zip: ZipArchive<Cursor<Vec<u8>>>,
    /// The files in it, without folders and the extras that macOS adds.
    pub names: Vec<String>,
    packed: Arc<AtomicU64>,
    unpacked: Arc<AtomicU64>,
}

impl Archive {
    fn new(bytes: Vec<u8>, packed: Arc<AtomicU64>) -> Parsed<Self> {
        let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable_zip)?;
        let mut names = Vec::new();
        let mut declared = 0u64;
        for index in 0..zip.len() {
            let file = zip.by_index_raw(index).map_err(unreadable_zip)?;
            let name = file.name().map_err(unreadable_zip)?;
            declared = declared.saturating_add(file.size());
            if file.is_file() && !name.starts_with("__MACOSX/") && !name.ends_with(".DS_Store") {
                names.push(name.to_string());
            }
        }
        check_size(declared, packed.load(Relaxed))?;
        Ok(Self { zip, names, packed, unpacked: Arc::default() })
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
        Metered {
            reader: self.zip.by_name(name).map_err(unreadable_zip)?,
            passed: self.unpacked.clone(),
            packed: self.packed.clone(),
        }
        .read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// The archive for a reader with no limits of its own. Declared sizes can be false, so every
    /// file is unpacked once first.
    pub fn into_checked_bytes(mut self) -> Parsed<Vec<u8>> {
        for name in self.names.clone() {
            self.read(&name)?;
        }
        Ok(self.zip.into_inner().into_inner())
    }

    /// The one data file. A licence or a README beside it does not count.
    fn only_file(&mut self) -> Parsed<Vec<u8>> {
        let is_data = |name: &&String| {
            let file = name.rsplit('/').next().unwrap_or(name).to_lowercase();
            !["readme", "licen", "copying"].iter().any(|start| file.starts_with(start))
        };
        let data: Vec<String> = self.names.iter().filter(is_data).cloned().collect();
        match data.as_slice() {
            [name] => self.read(name),
            [] => Err(Fault::new("the zip archive holds no data file")),
            _ => {
                let shown: Vec<String> = data.iter().take(8).map(|name| quoted(name)).collect();
                Err(Fault::new(format!(
                    "the zip archive holds {} files ({}); unpack the one you mean",
                    data.len(),
                    shown.join(", ")
                )))
            }
        }
    }
}

fn unreadable_zip(error: impl std::fmt::Display) -> Fault {
    Fault::new(format!("the zip archive cannot be read: {error}"))
}

/// The name of an input in messages.
pub(crate) fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens a file, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    let open_file = || {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(io::Error::new(io::ErrorKind::IsADirectory, "is a folder, not a file"));
        }
        check_size(metadata.len(), metadata.len())?;
        Ok(file)
    };
    match open_file() {
        Ok(file) => Ok(Box::new(file)),
        Err(source) => Err(Error::Io { path: name_of(path), source }),
    }
}

/// Removes one gzip layer, if there is one.
pub(crate) fn gunzip<'a>(reader: impl Read + Send + 'a) -> Parsed<Stream<'a>> {
    let (stream, packed) = metered(reader)?;
    Ok(if stream.head().starts_with(GZIP) { inflate(stream, &packed)? } else { stream })
}

/// The input as a stream, and the running count of the bytes taken from it.
fn metered<'a>(reader: impl Read + Send + 'a) -> io::Result<(Stream<'a>, Arc<AtomicU64>)> {
    let packed = Arc::new(AtomicU64::new(0));
    let stream = Stream::new(Metered { reader, passed: packed.clone(), packed: packed.clone() })?;
    Ok((stream, packed))
}

fn inflate<'a>(stream: Stream<'a>, packed: &Arc<AtomicU64>) -> io::Result<Stream<'a>> {
    let reader = MultiGzDecoder::new(stream);
    Stream::new(Metered { reader, passed: Arc::default(), packed: packed.clone() })
}

/// Removes gzip and zip layers, which it knows by their first bytes.
pub(crate) fn unpack<'a>(reader: impl Read + Send + 'a) -> Parsed<Content<'a>> {
    let (mut stream, packed) = metered(reader)?;
    for _ in 0..=MAX_LAYERS {
        let head = stream.head();
        if head.starts_with(GZIP) {
            stream = inflate(stream, &packed)?;
        } else if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
            let mut archive = Archive::new(stream.into_bytes()?, packed.clone())?;
            if archive.is_workbook() || archive.is_numpy() {
                return Ok(Content::Archive(archive));
            }
            if archive.holds("mimetype") && archive.holds("content.xml") {
                return Err(Fault::new("this is an OpenDocument file; save it as .xlsx or CSV"));
            }
            stream = Stream::new(Cursor::new(archive.only_file()?))?;
        } else if let Some(what) = unsupported_format(head) {
            return Err(Fault::new(format!("this is {what}")));
        } else {
            return Ok(Content::Stream(stream));
        }
    }
    Err(Fault::new(format!("the file is packed more than {MAX_LAYERS} times over")))
}

fn unsupported_format(head: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(usize, &[u8], &str); 9] = [
        (0, b"\xfd7zXZ\0", "an xz file; unpack it first, or use gzip or zip"),
        (0, b"\x28\xb5\x2f\xfd", "a Zstandard file; unpack it first, or use gzip or zip"),
        (4, b"1AY&SY", "a bzip2 file; unpack it first, or use gzip or zip"),
        (257, b"ustar", "a tar archive; unpack the file you mean"),
        (0, b"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook; save it as .xlsx or CSV"),
        (0, b"PAR1\x15", "a Parquet file; save it as CSV"),
        (0, b"\x89HDF", "an HDF5 file; save it as Matrix Market, .npy or CSV"),
        (0, b"MATLAB 5.0 MAT", "a MATLAB file; save it as Matrix Market, .npy or CSV"),
        (0, crate::model_file::MAGIC, "a chebgrad model file, not data"),
    ];
    SIGNATURES
        .iter()
        .find(|(at, signature, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(signature)))
        .map(|(_, _, what)| *what)
}
