//! MATLAB's files of versions 5 to 7: full and sparse arrays, also as fields of a structure.

use std::borrow::Cow;
use std::io::Read;

use chebgrad::{DenseMatrix, Matrix};

use super::arrays;
use crate::bytes::{take, take_array};
use crate::error::{Fault, Parsed};
use crate::matrix::assemble::{Assembler, Mirror, entries_of_columns};
use crate::matrix::file::{MatrixFile, Part, Wanted, check_shape};
use crate::source::Budget;

const HEADER_BYTES: usize = 128;
/// Types of data element.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// Classes of array. Those after the sparse one are full arrays of numbers.
const STRUCT: u32 = 2;
const SPARSE: u32 = 5;
const LAST_NUMERIC: u32 = 15;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;
/// SuiteSparse's deepest arrays are `Problem.aux.NAME`.
const MAX_DEPTH: usize = 3;
/// MATLAB's own limit.
const LONGEST_NAME: usize = 63;

fn damaged(what: &str) -> Fault {
    Fault::new(format!("the MATLAB file is damaged: {what}"))
}

#[derive(Clone, Copy)]
struct Element<'a> {
    kind: u32,
    data: &'a [u8],
    big_endian: bool,
}

impl<'a> Element<'a> {
    /// Takes the next of the elements that this one holds.
    fn next(&mut self) -> Parsed<Self> {
        let word = if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let tag = word(take_array(&mut self.data)?);
        // Up to four bytes share eight with their type and length.
        let (kind, length, room) = if tag >> 16 > 0 {
            (tag & 0xffff, tag as usize >> 16, 4)
        } else {
            let length = word(take_array(&mut self.data)?) as usize;
            (tag, length, if tag == COMPRESSED { length } else { length.next_multiple_of(8) })
        };
        let room = room.min(self.data.len());
        let data = take(&mut take(&mut self.data, room)?, length)?;
        Ok(Self { kind, data, ..*self })
    }

    /// MATLAB stores numbers in the narrowest type that holds them, whatever their class.
    fn map<T>(self, convert: impl Fn(f64) -> T) -> Parsed<Vec<T>> {
        macro_rules! read {
            ($type:ty) => {{
                let number =
                    if self.big_endian { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
                Ok(self
                    .data
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&bytes| convert(number(bytes) as f64))
                    .collect())
            }};
        }
        match self.kind {
            1 => read!(i8),
            2 => read!(u8),
            3 => read!(i16),
            4 => read!(u16),
            5 => read!(i32),
            6 => read!(u32),
            7 => read!(f32),
            9 => read!(f64),
            12 => read!(i64),
            13 => read!(u64),
            _ => Err(damaged("an array holds no numbers")),
        }
    }

    /// What cannot be an index becomes `u32::MAX`, which is out of range.
    fn indices(self) -> Parsed<Vec<u32>> {
        self.map(|number| if number >= 0.0 { number as u32 } else { u32::MAX })
    }
}

/// An array of numbers in two dimensions.
struct Variable<'a> {
    name: String,
    flags: u32,
    sides: [usize; 2],
    content: Element<'a>,
}

fn name_in(bytes: &[u8]) -> Cow<'_, str> {
    let bytes = &bytes[..bytes.len().min(LONGEST_NAME)];
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default())
}

/// Adds the array, or the arrays among its fields. A field is named by `path`, not by itself.
fn collect<'a>(
    mut array: Element<'a>,
    path: Option<String>,
    depth: usize,
    found: &mut Vec<Variable<'a>>,
) -> Parsed<()> {
    if array.kind != MATRIX || array.data.is_empty() {
        return Ok(());
    }
    let flags = array.next()?.indices()?.first().copied().unwrap_or(0);
    let class = flags & 0xff;
    if class != STRUCT && !(SPARSE..=LAST_NUMERIC).contains(&class) {
        return Ok(());
    }
    let (sides, own_name) = (array.next()?.indices()?, array.next()?.data);
    let name = path.unwrap_or_else(|| name_in(own_name).into_owned());
    match (class, sides.as_slice()) {
        // The workspace of functions and objects has no name.
        _ if name.is_empty() => {}
        (STRUCT, [1, 1]) if depth < MAX_DEPTH => {
            let width = array.next()?.indices()?.first().map_or(1, |&width| width.max(1) as usize);
            for field in array.next()?.data.chunks_exact(width) {
                collect(
                    array.next()?,
                    Some(format!("{name}.{}", name_in(field))),
                    depth + 1,
                    found,
                )?;
            }
        }
        (STRUCT, _) => {}
        (_, &[rows, cols]) => found.push(Variable {
            name,
            flags,
            sides: [rows as usize, cols as usize],
            content: array,
        }),
        _ => {}
    }
    Ok(())
}

impl<'a> Variable<'a> {
    fn read(&self, wanted: Wanted) -> Parsed<MatrixFile> {
        MatrixFile::of_parts(self.flags & COMPLEX_FLAG != 0, |part| self.read_part(part, wanted))
    }

    fn read_part(&self, part: Part, wanted: Wanted) -> Parsed<Matrix<'static>> {
        let ([rows, cols], mut content) = (self.sides, self.content);
        // The imaginary parts follow all the real ones.
        let values_in = |mut content: Element<'a>| match part {
            Part::Real => content.next(),
            Part::Imaginary => content.next().and_then(|_| content.next()),
        };
        if self.flags & 0xff != SPARSE {
            let stored = values_in(content)?.map(|number| wanted.entry(number))?;
            if rows.checked_mul(cols) != Some(stored.len()) {
                return Err(damaged(&format!(
                    "a {rows} x {cols} array holds {} values",
                    stored.len()
                )));
            }
            let by_rows: Vec<f64> =
                (0..stored.len()).map(|at| stored[at % cols * rows + at / cols]).collect();
            return Ok(DenseMatrix::new(rows, cols, by_rows)?.into());
        }
        let (mut indices, starts) = (content.next()?.indices()?, content.next()?.indices()?);
        let count = *starts
            .get(cols)
            .filter(|_| starts.len() == cols + 1)
            .ok_or_else(|| damaged("a sparse array has the wrong number of columns"))?
            as usize;
        let mut stored = values_in(content)?;
        // MATLAB writes a byte for each logical entry, and calls them doubles.
        if self.flags & LOGICAL_FLAG != 0 && stored.data.len() == indices.len() {
            stored.kind = 2;
        }
        // There may be room for more entries than are used.
        let mut values = stored.map(|number| wanted.entry(number))?;
        values.truncate(count);
        indices.truncate(count);
        let entries = entries_of_columns(rows, &starts, &indices, &values)?;
        check_shape(rows as u64, cols as u64, count as u64)?;
        Ok(Assembler::new(rows, cols, count, Mirror::None).build(&entries)?.into())
    }
}

pub(in crate::matrix) fn read(
    bytes: &[u8],
    part: Option<&str>,
    wanted: Wanted,
    budget: &Budget,
) -> Parsed<MatrixFile> {
    let mut data = bytes;
    let big_endian = take(&mut data, HEADER_BYTES)?.ends_with(b"MI");
    let mut file = Element { kind: 0, data, big_endian };
    let (mut stored, mut unpacked, mut grown) = (Vec::new(), Vec::new(), 0);
    while !file.data.is_empty() {
        let element = file.next()?;
        if element.kind != COMPRESSED {
            stored.push(element);
            continue;
        }
        // The tag within declares the size, which is checked before anything is unpacked.
        let mut reader = flate2::bufread::ZlibDecoder::new(element.data);
        let mut inner = vec![0; 8];
        reader.read_exact(&mut inner)?;
        let word = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let room = u64::from(word(take_array(&mut &inner[4..])?)).next_multiple_of(8);
        grown += room;
        budget.check(grown)?;
        // Reading past the end checks the checksum.
        reader.take(room + 1).read_to_end(&mut inner)?;
        unpacked.push(inner);
    }
    for data in &unpacked {
        stored.push(Element { data, ..file }.next()?);
    }
    let mut variables = Vec::new();
    stored.into_iter().try_for_each(|array| collect(array, None, 1, &mut variables))?;
    if variables.is_empty() {
        return Err(Fault::new(
            "the MATLAB file holds no two-dimensional array of numbers, outside cells and tables",
        ));
    }
    let listing: Vec<_> = variables.iter().map(|each| (&*each.name, &each.sides[..])).collect();
    let variable = &variables[arrays::choose(&listing, part, wanted)?];
    let mut file = variable.read(wanted)?;
    file.reading.enter(&variable.name);
    Ok(file)
}
