//! The pages of one column in one group of rows.

use std::borrow::Cow;
use std::io::Read;

use super::encodings::{decode, hybrid, take_sized};
use super::schema::Field;
use super::thrift::{Value, damaged};
use crate::bytes::{take, take_array};
use crate::error::{Fault, Parsed};
use crate::source::Budget;

const DATA_PAGE: i64 = 0;
const DICTIONARY_PAGE: i64 = 2;
const DATA_PAGE_V2: i64 = 3;
const PLAIN: i64 = 0;
const PLAIN_DICTIONARY: i64 = 2;
const RLE: i64 = 3;
const RLE_DICTIONARY: i64 = 8;

/// The bytes that the file has grown to so far, as pages and as text.
pub(super) struct Growth<'a> {
    pub budget: &'a Budget,
    pub bytes: u64,
}

impl Growth<'_> {
    #[inline]
    pub fn add(&mut self, bytes: usize) -> Parsed<()> {
        self.bytes = self.bytes.saturating_add(bytes as u64);
        Ok(self.budget.check(self.bytes)?)
    }
}

/// Cells as they are spelled, end to end.
#[derive(Default)]
pub(super) struct Cells {
    text: String,
    ends: Vec<usize>,
}

impl Cells {
    pub fn of(spelled: impl Iterator<Item = impl AsRef<str>>, growth: &mut Growth) -> Parsed<Self> {
        let mut cells = Self::default();
        for cell in spelled {
            cells.push(cell.as_ref(), growth)?;
        }
        Ok(cells)
    }

    pub fn get(&self, index: usize) -> Option<&str> {
        let start = index.checked_sub(1).map_or(Some(&0), |before| self.ends.get(before))?;
        Some(&self.text[*start..*self.ends.get(index)?])
    }

    fn push(&mut self, cell: &str, growth: &mut Growth) -> Parsed<()> {
        self.text.push_str(cell);
        self.ends.push(self.text.len());
        growth.add(cell.len())
    }
}

fn decompress(packed: &[u8], codec: i64, size: usize) -> Parsed<Cow<'_, [u8]>> {
    let broken = || damaged("a page cannot be unpacked");
    let read = |reader: &mut dyn Read| {
        let mut page = Vec::new();
        reader.take(size as u64 + 1).read_to_end(&mut page).map(|_| page).map_err(|_| broken())
    };
    /// No tag of Snappy stands for more than this many times its own bytes.
    const SNAPPY_RATIO: usize = 22;
    const LZ4_RATIO: usize = 255;
    let lz4 = || {
        let is_possible = size <= LZ4_RATIO * packed.len();
        is_possible.then(|| lz4_flex::block::decompress(packed, size).ok())?
    };
    let page: Cow<[u8]> = match codec {
        _ if size == 0 => Cow::default(),
        0 => packed.into(),
        1 if snap::raw::decompress_len(packed) != Ok(size)
            || size > SNAPPY_RATIO * packed.len() =>
        {
            return Err(broken());
        }
        1 => snap::raw::Decoder::new().decompress_vec(packed).map_err(|_| broken())?.into(),
        2 => read(&mut flate2::read::MultiGzDecoder::new(packed))?.into(),
        4 => read(&mut brotli_decompressor::Decompressor::new(packed, 1 << 12))?.into(),
        7 => lz4().ok_or_else(broken)?.into(),
        // fastparquet puts the same blocks under the number of Hadoop's frames.
        5 if let Some(page) = lz4() => page.into(),
        6 => read(&mut ruzstd::decoding::StreamingDecoder::new(packed).map_err(|_| broken())?)?
            .into(),
        _ => {
            return Err(Fault::new(
                "the Parquet file is packed with LZO or Hadoop's LZ4; save it with Snappy, \
                 gzip or Zstandard",
            ));
        }
    };
    if page.len() == size { Ok(page) } else { Err(broken()) }
}

/// Spells `count` values of a page.
fn spell(
    field: &Field,
    bytes: &[u8],
    encoding: i64,
    count: usize,
    growth: &mut Growth,
) -> Parsed<Cells> {
    let (mut cells, mut cell) = (Cells::default(), String::new());
    decode(bytes, encoding, field.storage, count, &mut |value| {
        cell.clear();
        field.meaning.spell(value, &mut cell);
        cells.push(&cell, growth)
    })?;
    Ok(cells)
}

/// The `rows` cells of the column chunk that `chunk` describes.
pub(super) fn read(
    file: &[u8],
    chunk: &Value,
    field: &Field,
    rows: usize,
    growth: &mut Growth,
) -> Parsed<Cells> {
    let (codec, first_data) = (chunk.integer(4).unwrap_or(0), chunk.size(9)?);
    let start = chunk.size(11).ok().filter(|start| (1..first_data).contains(start));
    let mut rest = file.get(start.unwrap_or(first_data)..).unwrap_or_default();
    let (mut cells, mut dictionary) = (Cells::default(), Cells::default());
    while cells.ends.len() < rows {
        let header = Value::take_struct(&mut rest)?;
        let (mut size, mut packed) = (header.size(2)?, take(&mut rest, header.size(3)?)?);
        // Chunks could all point at one long run of pages, so what is merely passed over counts too.
        growth.add(size.max(packed.len()).max(1))?;
        if header.integer(4).is_some_and(|sum| sum as u32 != crc32fast::hash(packed)) {
            return Err(damaged("the checksum of a page does not match"));
        }
        let (kind, lacking) = (header.integer(1), || damaged("a page lacks its header"));
        let details = match kind {
            Some(DATA_PAGE) => header.field(5).ok_or_else(lacking)?,
            Some(DICTIONARY_PAGE) => header.field(7).ok_or_else(lacking)?,
            Some(DATA_PAGE_V2) => header.field(8).ok_or_else(lacking)?,
            _ => continue,
        };
        let count = details.size(1)?;
        if kind == Some(DICTIONARY_PAGE) {
            growth.add(count.saturating_mul(size_of::<usize>()))?;
            dictionary = spell(field, &decompress(packed, codec, size)?, PLAIN, count, growth)?;
            continue;
        } else if count > rows - cells.ends.len() {
            return Err(damaged("a column has more values than there are rows"));
        }
        let page;
        let (levels, mut values, encoding) = if kind == Some(DATA_PAGE) {
            page = decompress(packed, codec, size)?;
            let mut values = page.as_ref();
            if field.optional && details.integer(3) != Some(RLE) {
                return Err(Fault::new("the Parquet file is of a very old kind; save it again"));
            }
            let levels = if field.optional { take_sized(&mut values)? } else { &[] };
            (levels, values, details.integer(2))
        } else {
            let repetitions = take(&mut packed, details.size(6)?)?;
            let levels = take(&mut packed, details.size(5)?)?;
            size = size.saturating_sub(repetitions.len() + levels.len());
            page = decompress(packed, if details.integer(7) == Some(0) { 0 } else { codec }, size)?;
            (levels, page.as_ref(), details.integer(4))
        };
        let present = if field.optional { hybrid(levels, 1, count)? } else { vec![1; count] };
        let stored = present.iter().filter(|&&level| level == 1).count();
        let own;
        let (source, indices) = match encoding {
            Some(PLAIN_DICTIONARY | RLE_DICTIONARY) if stored > 0 => {
                let [width] = take_array(&mut values)?;
                (&dictionary, hybrid(values, width.into(), stored)?)
            }
            _ => {
                own = spell(field, values, encoding.unwrap_or(PLAIN), stored, growth)?;
                (&own, (0..stored as u32).collect())
            }
        };
        let mut indices = indices.into_iter();
        for level in present {
            let cell = if level == 1 {
                indices.next().and_then(|at| source.get(at as usize))
            } else {
                Some("")
            };
            cells.push(
                cell.ok_or_else(|| damaged("an index lies outside its dictionary"))?,
                growth,
            )?;
        }
    }
    Ok(cells)
}
