//! One NumPy array, in the format that `numpy.lib.format` describes.

use chebgrad::DenseMatrix;

use crate::error::{Fault, Parsed};
use crate::matrix::file::{MatrixFile, Part, Wanted};
use crate::source::NUMPY_MAGIC;

const QUOTES: [char; 2] = ['\'', '"'];

/// An array whose data are all there.
pub(super) struct Array<'a> {
    pub shape: Vec<usize>,
    pub data: &'a [u8],
    element: Element<'a>,
    by_columns: bool,
}

/// The type of the elements, from a name such as `<f8`.
struct Element<'a> {
    name: &'a str,
    kind: u8,
    bytes: usize,
}

impl<'a> Element<'a> {
    fn parse(name: &'a str) -> Parsed<Self> {
        let &[b'<' | b'>' | b'|', kind, ..] = name.as_bytes() else { return Err(damaged()) };
        if kind == b'O' {
            return Err(not_numbers(
                "pickled objects (scipy.sparse.save_npz saves a sparse matrix)",
            ));
        }
        // Text is counted in characters of four bytes.
        let unit = if kind == b'U' { 4 } else { 1 };
        let bytes = name.get(2..).and_then(|size| size.parse::<usize>().ok()?.checked_mul(unit));
        Ok(Self { name, kind, bytes: bytes.ok_or_else(|| unknown_type(name))? })
    }
}

impl<'a> Array<'a> {
    pub fn parse(bytes: &'a [u8]) -> Parsed<Self> {
        let (header, data) = split_header(bytes)
            .ok_or_else(|| Fault::new("the header of the NumPy array is damaged or cut short"))?;
        let element = match entry(header, "descr")? {
            list if list.starts_with('[') => return Err(not_numbers("records")),
            text => Element::parse(enclosed(text, &QUOTES, &QUOTES)?)?,
        };
        let by_columns = match entry(header, "fortran_order")? {
            text if text.starts_with("True") => true,
            text if text.starts_with("False") => false,
            _ => return Err(damaged()),
        };
        let shape = shape(header)?;
        let (values, held) = (shape.iter().product::<usize>(), data.len());
        let data = values.checked_mul(element.bytes).and_then(|length| data.get(..length));
        let data = data.ok_or_else(|| {
            Fault::new(format!("the array declares {values} values, but holds only {held} bytes"))
        })?;
        Ok(Self { shape, data, element, by_columns })
    }

    pub fn is_boolean(&self) -> bool {
        self.element.kind == b'b'
    }

    pub fn is_complex(&self) -> bool {
        self.element.kind == b'c'
    }

    /// One part of the elements in the order stored, each passed through `convert`.
    fn map<T>(&self, part: Part, convert: impl Fn(f64) -> T) -> Parsed<Vec<T>> {
        let big_endian = self.element.name.starts_with('>');
        macro_rules! read {
            ($type:ty) => {
                read!($type, 1)
            };
            ($type:ty, $parts:literal) => {{
                let number = |&bytes| {
                    if big_endian {
                        <$type>::from_be_bytes(bytes)
                    } else {
                        <$type>::from_le_bytes(bytes)
                    }
                };
                let elements = self.data.as_chunks().0.as_chunks::<$parts>().0.iter();
                let at = (part as usize).min($parts - 1);
                Ok(elements.map(|parts| convert(number(&parts[at]) as f64)).collect())
            }};
        }
        match (self.element.kind, self.element.bytes) {
            (b'f', 8) => read!(f64),
            (b'f', 4) => read!(f32),
            (b'c', 16) => read!(f64, 2),
            (b'c', 8) => read!(f32, 2),
            (b'i', 8) => read!(i64),
            (b'i', 4) => read!(i32),
            (b'i', 2) => read!(i16),
            (b'i', 1) => read!(i8),
            (b'u', 8) => read!(u64),
            (b'u', 4) => read!(u32),
            (b'u', 2) => read!(u16),
            (b'u' | b'b', 1) => read!(u8),
            _ => Err(unknown_type(self.element.name)),
        }
    }

    /// The real parts of the elements.
    pub fn numbers(&self) -> Parsed<Vec<f64>> {
        self.part(Part::Real, Wanted::Matrix)
    }

    /// One part of the elements with the last index running fastest, whichever way they are stored.
    pub fn part(&self, part: Part, wanted: Wanted) -> Parsed<Vec<f64>> {
        let stored = self.map(part, |number| wanted.entry(number))?;
        if !self.by_columns {
            return Ok(stored);
        }
        let position = |mut index: usize| {
            self.shape.iter().rev().fold(0, |position, &side| {
                let along = index % side;
                index /= side;
                position * side + along
            })
        };
        Ok((0..stored.len()).map(|index| stored[position(index)]).collect())
    }

    /// The elements as indices. Those that cannot be one become `u32::MAX`, which is out of range.
    pub fn indices(&self) -> Parsed<Vec<u32>> {
        let index =
            |number: f64| if f64::from(number as u32) == number { number as u32 } else { u32::MAX };
        if self.by_columns {
            Ok(self.numbers()?.into_iter().map(index).collect())
        } else {
            self.map(Part::Real, index)
        }
    }
}

/// The header, which is the text of a Python dictionary, and the data after it.
fn split_header(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let ([1, _, a, b, rest @ ..] | [2 | 3, _, a, b, 0, 0, rest @ ..]) =
        bytes.strip_prefix(NUMPY_MAGIC)?
    else {
        return None;
    };
    let (header, data) = rest.split_at_checked(u16::from_le_bytes([*a, *b]).into())?;
    // Only the names in a record go past ASCII, and records are refused.
    Some((header.utf8_chunks().next()?.valid(), data))
}

/// The header from the value of `key` on.
fn entry<'a>(header: &'a str, key: &str) -> Parsed<&'a str> {
    let value = || header.split_once(key)?.1.strip_prefix(QUOTES)?.trim_start().strip_prefix(':');
    value().map(str::trim_start).ok_or_else(damaged)
}

/// What lies between the mark that `text` opens with and the first that closes.
fn enclosed<'a>(text: &'a str, opens: &[char], closes: &[char]) -> Parsed<&'a str> {
    let inside = text.strip_prefix(opens).and_then(|rest| rest.split_once(closes));
    Ok(inside.ok_or_else(damaged)?.0)
}

/// Sides whose product cannot overflow, in whichever order they are multiplied.
fn shape(header: &str) -> Parsed<Vec<usize>> {
    let list = enclosed(entry(header, "shape")?, &['(', '['], &[')', ']'])?;
    let sides = list.trim().split_terminator(',').map(|side| side.trim().parse().ok());
    let size = |sides: &[usize]| sides.iter().map(|&side| side.max(1) as f64).product::<f64>();
    let sides = sides.collect::<Option<Vec<_>>>().filter(|sides| size(sides) <= 1e15);
    sides.ok_or_else(|| Fault::new("the NumPy array declares an impossible shape"))
}

/// The sides of the array that starts with these bytes.
pub(super) fn declared_shape(head: &[u8]) -> Option<Vec<usize>> {
    shape(split_header(head)?.0).ok()
}

fn damaged() -> Fault {
    Fault::new("the header of the NumPy array is damaged")
}

fn unknown_type(name: &str) -> Fault {
    not_numbers(&format!("the type {}", name.escape_debug()))
}

fn not_numbers(what: &str) -> Fault {
    Fault::new(format!(
        "the array holds {what}, not float64, float32, complex128, complex64, integers or booleans"
    ))
}

pub(in crate::matrix) fn read(bytes: &[u8], wanted: Wanted) -> Parsed<MatrixFile> {
    let array = Array::parse(bytes)?;
    let (rows, cols) = match (array.shape.as_slice(), wanted) {
        (&[rows, cols], _) => (rows, cols),
        (&[rows], Wanted::Vector | Wanted::Vectors) => (rows, 1),
        (shape, _) => {
            return Err(Fault::new(format!(
                "the array has the shape {shape:?}, and a matrix has two dimensions"
            )));
        }
    };
    MatrixFile::of_parts(array.is_complex(), |part| {
        Ok(DenseMatrix::new(rows, cols, array.part(part, wanted)?)?.into())
    })
}
