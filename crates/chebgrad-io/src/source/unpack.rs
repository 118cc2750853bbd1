//! Takes off layers of gzip, bzip2, zip and tar, which it knows by their first bytes.

use std::io::{self, Cursor, Read};

use bzip2::read::MultiBzDecoder;

use super::format::Format;
use super::limits::Budget;
use super::members::Selector;
use super::stream::Stream;
use super::zip::Archive;
use super::{gzip, tar};
use crate::error::{Fault, Parsed};

const MAX_LAYERS: usize = 3;
const GZIP: &[u8] = b"\x1f\x8b";

/// An input with its wrapping removed.
pub(crate) struct Unpacked<'a> {
    pub content: Content<'a>,
    /// The file that was taken from an archive.
    pub member: Option<String>,
    /// The name of the array or sheet that is wanted of it.
    pub inner: Option<String>,
    /// What the content may grow to, if it is packed within.
    pub budget: Budget,
}

pub(crate) enum Content<'a> {
    Stream(Format, Stream<'a>),
    Workbook(Archive),
    NumpyArrays(Archive),
}

impl Content<'_> {
    /// Whether it has arrays or sheets to choose from.
    pub(super) fn has_parts(&self) -> bool {
        !matches!(self, Self::Stream(format, _) if *format != Format::Matlab)
    }
}

/// Removes one gzip layer, if there is one.
pub(crate) fn gunzip<'a>(reader: impl Read + Send + 'a) -> Parsed<Stream<'a>> {
    let budget = Budget::default();
    let stream = Stream::new(budget.earn(reader))?;
    Ok(if stream.head().starts_with(GZIP) { inflate(stream, &budget)? } else { stream })
}

fn inflate<'a>(stream: Stream<'a>, budget: &Budget) -> io::Result<Stream<'a>> {
    Stream::new(budget.spend(gzip::Members::new(stream)))
}

/// Removes every layer. `part` names a file of an archive, an array or a sheet, or one within
/// another.
pub(crate) fn unpack<'a>(
    reader: Box<dyn Read + Send + 'a>,
    part: Option<&str>,
) -> Parsed<Unpacked<'a>> {
    let (budget, mut part, mut members) = (Budget::default(), Selector::new(part), Vec::new());
    let content = peel(Stream::new(budget.earn(reader))?, &budget, &mut part, &mut members)?;
    let inner = part.finish(content.has_parts())?;
    let member = (!members.is_empty()).then(|| members.join(": "));
    Ok(Unpacked { content, member, inner, budget })
}

/// Adds the file that it takes of each archive to `members`.
fn peel<'a>(
    mut stream: Stream<'a>,
    budget: &Budget,
    part: &mut Selector,
    members: &mut Vec<String>,
) -> Parsed<Content<'a>> {
    for _ in 0..=MAX_LAYERS {
        let has = |at: usize, mark: &[u8]| stream.head().get(at..at + mark.len()) == Some(mark);
        stream = if has(0, GZIP) {
            inflate(stream, budget)?
        } else if has(0, b"BZh") && has(4, b"1AY&SY") {
            Stream::new(budget.spend(MultiBzDecoder::new(stream))).map_err(|error| {
                Fault::new(format!("the bzip2 file is damaged or cut short: {error}"))
            })?
        } else if has(257, b"ustar\0") || has(257, b"ustar  \0") {
            let (path, file) = tar::data_file(stream.into_bytes()?, part)?;
            members.push(path);
            Stream::new(file)?
        } else if has(0, b"PK\x03\x04") || has(0, b"PK\x05\x06") {
            let mut archive = Archive::new(stream.into_bytes()?, budget.clone())?;
            if archive.is_workbook() {
                return Ok(Content::Workbook(archive));
            } else if archive.is_numpy() {
                return Ok(Content::NumpyArrays(archive));
            } else if archive.holds("mimetype") && archive.holds("content.xml") {
                return Err(Fault::new("this is an OpenDocument file; save it as .xlsx or CSV"));
            }
            let (path, bytes) = archive.data_file(part)?;
            members.push(path);
            Stream::new(Cursor::new(bytes))?
        } else {
            return Ok(Content::Stream(Format::of(stream.head())?, stream));
        };
    }
    Err(Fault::new(format!("the file is packed more than {MAX_LAYERS} times over")))
}
