//! Matrix Market: the banner, the size line, and what the entries add up to.

use std::cmp::Ordering;
use std::io::{BufRead, BufReader, Cursor, Read};

use chebgrad::DenseMatrix;

use super::cut::{self, Tail};
use super::market_body::{self, Line};
use crate::encoding;
use crate::error::{Fault, Parsed, quoted};
use crate::matrix::assemble::{Assembler, Entry, Mirror};
use crate::matrix::file::{MatrixFile, Part, Wanted, check_shape};
use crate::source::{Stream, banner_words, is_filler};

struct Banner {
    vector: bool,
    coordinate: bool,
    pattern: bool,
    complex: bool,
    hermitian: bool,
    /// That of the real part.
    mirror: Mirror,
}

impl Banner {
    fn parse(words: &str, wanted: Wanted) -> Result<Self, String> {
        let mut words = words.split_whitespace();
        let mut choose = |what: &str, known: &[&str], default: Option<usize>| {
            let word = words.next();
            word.map_or(default, |word| known.iter().position(|known| *known == word)).ok_or_else(
                || {
                    format!(
                        "the banner's {what} is {}, not one of {}",
                        word.map_or("missing".into(), quoted),
                        known.join(", ")
                    )
                },
            )
        };
        let vector = choose("object", &["matrix", "vector"], None)? == 1;
        let coordinate = choose("format", &["array", "coordinate"], None)? == 1;
        const FIELDS: [&str; 6] =
            ["real", "double", "integer", "unsigned-integer", "pattern", "complex"];
        let field = FIELDS[choose("field", &FIELDS, None)?];
        let symmetry =
            choose("symmetry", &["general", "symmetric", "hermitian", "skew-symmetric"], Some(0))?;
        let mirror = [Mirror::None, Mirror::Same, Mirror::Same, Mirror::Negated][symmetry];
        if vector && wanted.is_matrix() {
            Err("the file holds a vector object, not a matrix".into())
        } else if field == "pattern" && !coordinate {
            Err("an array cannot have the field pattern".into())
        } else {
            let (pattern, complex) = (field == "pattern", field == "complex");
            Ok(Self { vector, coordinate, pattern, complex, hermitian: symmetry == 2, mirror })
        }
    }

    /// The rows, the columns and the number of lines of entries.
    fn size(&self, line: &str) -> Parsed<[u64; 3]> {
        let numbers: Option<Vec<u64>> =
            line.split_whitespace().map(|word| word.parse().ok()).collect();
        let (rows, cols, entries) = match (self.vector, self.coordinate, numbers.as_deref()) {
            (false, true, Some(&[rows, cols, entries])) => (rows, cols, entries),
            (false, false, Some(&[rows, cols])) => (rows, cols, rows.saturating_mul(cols)),
            (true, true, Some(&[rows, entries])) => (rows, 1, entries),
            (true, false, Some(&[rows])) => (rows, 1, rows),
            _ => {
                let sides = if self.vector { "the length" } else { "the rows, the columns" };
                let entries = if self.coordinate { " and the number of entries" } else { "" };
                let message = format!(
                    "the size line must give {sides}{entries}, and is {}",
                    quoted(line.trim())
                );
                return Err(Fault::new(message));
            }
        };
        check_shape(rows, cols, entries)?;
        match self.mirror {
            Mirror::None => Ok([rows, cols, entries]),
            _ if rows != cols => Err(Fault::new(format!(
                "a {rows} x {cols} matrix cannot be symmetric or skew-symmetric"
            ))),
            _ if self.coordinate => Ok([rows, cols, entries]),
            Mirror::Same => Ok([rows, cols, (entries + rows) / 2]),
            Mirror::Negated => Ok([rows, cols, (entries - rows) / 2]),
        }
    }
}

/// A file that has been read up to its entries.
pub(in crate::matrix) struct Market<'a> {
    reader: BufReader<Tail<Stream<'a>>>,
    banner: Banner,
    /// The rows, the columns and the lines of entries.
    size: [usize; 3],
    header_lines: usize,
    wanted: Wanted,
}

impl<'a> Market<'a> {
    pub fn open(mut stream: Stream<'a>, label: Option<&str>, wanted: Wanted) -> Parsed<Self> {
        // Comments may be in any code page. Only UTF-16 and old Mac line ends need decoding.
        if stream.head().iter().take(8).any(|&byte| byte == 0)
            || encoding::has_bare_return(stream.head())
        {
            let text = encoding::decode(stream.into_bytes()?, label, &mut Vec::new())?;
            stream = Stream::new(Cursor::new(text))?;
        }
        let mut reader = BufReader::new(Tail::new(stream));
        let (banner, size, header_lines) = read_header(&mut reader, wanted)?;
        Ok(Self { reader, banner, size: size.map(|count| count as usize), header_lines, wanted })
    }

    pub fn is_sparse(&self) -> bool {
        self.banner.coordinate
    }

    pub fn has_values(&self) -> bool {
        !self.banner.pattern
    }

    pub fn is_complex(&self) -> bool {
        self.banner.complex
    }

    /// What `keep` makes of each piece of the entries, in the order of the file.
    fn pieces<T: Send>(
        mut self,
        warnings: &mut Vec<String>,
        keep: impl Fn(&[Entry]) -> T + Sync,
    ) -> Parsed<Vec<T>> {
        let (banner, [rows, cols, declared]) = (self.banner, self.size);
        let layout = Line {
            indices: usize::from(banner.coordinate) * if banner.vector { 1 } else { 2 },
            values: usize::from(!banner.pattern) + usize::from(banner.complex),
            sides: [rows as u32, cols as u32],
            zero_diagonal: banner.coordinate && banner.mirror == Mirror::Negated,
            wanted: self.wanted,
        };
        let (pieces, held) = market_body::read(&mut self.reader, layout, self.header_lines, keep)?;
        if held != declared {
            let message =
                format!("the size line declares {declared} entries, but the file holds {held}");
            return Err(Fault::at(self.header_lines, message));
        }
        warnings.extend(cut::open_last_column(&self.reader.get_ref().lines(), declared));
        Ok(pieces)
    }

    /// The entries of a real sparse file as they are listed, each followed by its mirror image.
    pub fn entries(self, warnings: &mut Vec<String>) -> Parsed<Vec<Entry>> {
        let sign = self.banner.mirror.sign();
        let with_image = |&(row, column, value): &Entry| {
            let image = sign.filter(|_| row != column).map(|sign| (column, row, sign * value));
            std::iter::once((row, column, value)).chain(image)
        };
        Ok(self
            .pieces(warnings, |entries| entries.iter().flat_map(with_image).collect::<Vec<_>>())?
            .concat())
    }

    pub fn matrix(self) -> Parsed<MatrixFile> {
        let mut warnings = Vec::new();
        let file =
            if self.is_sparse() { self.sparse(&mut warnings) } else { self.dense(&mut warnings) };
        Ok(file?.with_warnings(warnings))
    }

    fn dense(self, warnings: &mut Vec<String>) -> Parsed<MatrixFile> {
        let Banner { complex, hermitian, mirror, .. } = self.banner;
        let [rows, cols, _] = self.size;
        let pieces: Vec<Vec<f64>> =
            self.pieces(warnings, |entries| entries.iter().map(|entry| entry.2).collect())?;
        MatrixFile::of_parts(complex, |part| {
            let values = pieces.iter().flatten().copied().skip(part as usize);
            let values = values.step_by(1 + usize::from(complex));
            let sign = part.mirror(mirror, hermitian).sign();
            Ok(from_columns(rows, cols, values, mirror, sign)?.into())
        })
    }

    fn sparse(self, warnings: &mut Vec<String>) -> Parsed<MatrixFile> {
        let Banner { complex, hermitian, mirror, .. } = self.banner;
        let [rows, cols, declared] = self.size;
        let assembler =
            |part: Part| Assembler::new(rows, cols, declared, part.mirror(mirror, hermitian));
        let mut pieces = self.pieces(warnings, |entries| {
            let piece = |part: Part| assembler(part).piece(&part.of(entries, complex));
            let parts = [Some(piece(Part::Real)), complex.then(|| piece(Part::Imaginary))];
            (parts, triangles(entries, mirror))
        })?;
        let both_triangles = [0, 1].iter().all(|&side| pieces.iter().any(|piece| piece.1[side]));
        let mut repeats = false;
        let file = MatrixFile::of_parts(complex, |part| {
            let own = pieces.iter_mut().filter_map(|piece| piece.0[part as usize].take());
            let matrix;
            (matrix, repeats) = assembler(part).join(own.collect())?;
            Ok(matrix.into())
        })?;
        // Mirroring a file that already holds the whole matrix would double its entries.
        if repeats && both_triangles {
            return Err(Fault::new(
                "the banner says that one triangle is stored, but the file holds entries of both and \
                 they overlap; if it holds the whole matrix, its banner should say general",
            ));
        }
        Ok(file.summed_if(repeats))
    }
}

/// Reads up to the size line, and returns the banner, the size and the number of that line.
fn read_header(reader: &mut impl BufRead, wanted: Wanted) -> Parsed<(Banner, [u64; 3], usize)> {
    let mut banner: Option<Banner> = None;
    let mut bytes = Vec::new();
    let mut number = 0;
    loop {
        bytes.clear();
        number += 1;
        match reader.by_ref().take(market_body::MAX_LINE as u64).read_until(b'\n', &mut bytes)? {
            0 => return Err(Fault::new("the file ends before its size line")),
            market_body::MAX_LINE => return Err(Fault::at(number, market_body::LINE_TOO_LONG)),
            _ => {}
        }
        let line = String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_lowercase();
        match (banner.take(), banner_words(&line)) {
            (None, Some(words)) => {
                banner = Some(
                    Banner::parse(words, wanted).map_err(|message| Fault::at(number, message))?,
                )
            }
            (found, _) if is_filler(&line) => banner = found,
            (None, None) => {
                return Err(Fault::at(number, "the %%MatrixMarket banner must come first"));
            }
            (Some(banner), _) => {
                let size = banner.size(&line).map_err(|fault| Fault::at(number, fault.message))?;
                return Ok((banner, size, number));
            }
        }
    }
}

/// Whether a mirrored file has entries below the diagonal, and above it.
fn triangles(entries: &[Entry], mirror: Mirror) -> [bool; 2] {
    let has =
        |side| mirror != Mirror::None && entries.iter().any(|entry| entry.0.cmp(&entry.1) == side);
    [Ordering::Greater, Ordering::Less].map(has)
}

/// An array lists its columns in turn, each from the diagonal down if it is mirrored. The
/// images are `sign` times the values.
fn from_columns(
    rows: usize,
    cols: usize,
    mut values: impl Iterator<Item = f64>,
    mirror: Mirror,
    sign: Option<f64>,
) -> Parsed<DenseMatrix<'static>> {
    let mut dense = vec![0.0; rows * cols];
    for column in 0..cols {
        let first = match mirror {
            Mirror::None => 0,
            Mirror::Same => column,
            Mirror::Negated => column + 1,
        };
        for (row, value) in (first..rows).zip(values.by_ref()) {
            dense[row * cols + column] = value;
            if let Some(sign) = sign.filter(|_| row != column) {
                dense[column * cols + row] = sign * value;
            }
        }
    }
    Ok(DenseMatrix::new(rows, cols, dense)?)
}
