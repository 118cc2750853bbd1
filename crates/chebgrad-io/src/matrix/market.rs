//! Matrix Market: the banner, the size line, and what the entries add up to.

use std::cmp::Ordering;
use std::io::{BufRead, BufReader, Cursor, Read};

use chebgrad::DenseMatrix;

use super::assemble::{Assembler, Entry, Mirror};
use super::market_body::{self, Line};
use super::{MatrixFile, Wanted, check_shape};
use crate::encoding;
use crate::error::{Fault, Parsed, quoted};
use crate::source::Stream;

/// The start of a file as lower-case ASCII, whether it is UTF-8 or UTF-16.
fn ascii_start(head: &[u8]) -> String {
    let ascii = head.iter().filter(|byte| (1..128).contains(*byte));
    ascii.map(|&byte| char::from(byte.to_ascii_lowercase())).collect()
}

/// The words after `%%MatrixMarket`, if this lower-case line is the banner.
fn banner_words(line: &str) -> Option<&str> {
    line.trim_start().strip_prefix('%')?.trim_start_matches(['%', ' ']).strip_prefix("matrixmarket")
}

fn is_filler(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || line.starts_with(['%', '#', '`'])
}

pub(super) fn has_banner(head: &[u8]) -> bool {
    let start = ascii_start(head);
    start
        .split(['\n', '\r'])
        .take_while(|line| is_filler(line))
        .any(|line| banner_words(line).is_some())
}

struct Banner {
    vector: bool,
    coordinate: bool,
    pattern: bool,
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
        if field == "complex" {
            Err("the entries are complex, and chebgrad works on real matrices".into())
        } else if vector && wanted == Wanted::Matrix {
            Err("the file holds a vector object, not a matrix".into())
        } else if field == "pattern" && !coordinate {
            Err("an array cannot have the field pattern".into())
        } else {
            Ok(Self { vector, coordinate, pattern: field == "pattern", mirror })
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

pub(super) fn read(
    name: &str,
    mut stream: Stream,
    label: Option<&str>,
    wanted: Wanted,
) -> Parsed<MatrixFile> {
    // Comments may be in any code page. Only UTF-16 and old Mac line ends need decoding.
    if stream.head().iter().take(8).any(|&byte| byte == 0)
        || encoding::has_bare_return(stream.head())
    {
        let text = encoding::decode(stream.into_bytes()?, label, &mut Vec::new())?;
        stream = Stream::new(Cursor::new(text))?;
    }
    let mut reader = BufReader::new(stream);
    let (banner, [rows, cols, declared], header_lines) = read_header(&mut reader, wanted)?;
    let layout = Line {
        indices: usize::from(banner.coordinate) * if banner.vector { 1 } else { 2 },
        has_value: !banner.pattern,
        sides: [rows as u32, cols as u32],
        zero_diagonal: banner.coordinate && banner.mirror == Mirror::Negated,
    };
    let check_count = |held: usize| {
        let message =
            format!("the size line declares {declared} entries, but the file holds {held}");
        if held as u64 == declared { Ok(()) } else { Err(Fault::at(header_lines, message)) }
    };
    let (rows, cols) = (rows as usize, cols as usize);
    if !banner.coordinate {
        let keep = |entries: &[Entry]| entries.iter().map(|entry| entry.2).collect();
        let (pieces, held) = market_body::read(reader, layout, header_lines, keep)?;
        check_count(held)?;
        return Ok(MatrixFile::new(from_columns(rows, cols, &pieces, banner.mirror)?));
    }
    let assembler = Assembler::new(rows, cols, declared as usize, banner.mirror);
    let keep = |entries: &[Entry]| (assembler.piece(entries), triangles(entries, banner.mirror));
    let (pieces, held) = market_body::read(reader, layout, header_lines, keep)?;
    check_count(held)?;
    let both_triangles = [0, 1].iter().all(|&side| pieces.iter().any(|piece| piece.1[side]));
    let (matrix, repeats) = assembler.join(pieces.into_iter().map(|piece| piece.0).collect())?;
    // Mirroring a file that already holds the whole matrix would double its entries.
    if repeats && both_triangles {
        return Err(Fault::new(
            "the banner says that one triangle is stored, but the file holds entries of both and \
             they overlap; if it holds the whole matrix, its banner should say general",
        ));
    }
    let mut file = MatrixFile::new(matrix);
    file.warnings
        .extend(repeats.then(|| format!("{name}: entries given more than once were summed")));
    Ok(file)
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

/// An array lists its columns in turn, each from the diagonal down if it is mirrored.
fn from_columns(
    rows: usize,
    cols: usize,
    pieces: &[Vec<f64>],
    mirror: Mirror,
) -> Parsed<DenseMatrix<'static>> {
    let mut dense = vec![0.0; rows * cols];
    let mut values = pieces.iter().flatten();
    for column in 0..cols {
        let first = match mirror {
            Mirror::None => 0,
            Mirror::Same => column,
            Mirror::Negated => column + 1,
        };
        for (row, &value) in (first..rows).zip(values.by_ref()) {
            dense[row * cols + column] = value;
            if let Some(sign) = mirror.sign() {
                dense[column * cols + row] = sign * value;
            }
        }
    }
    Ok(DenseMatrix::new(rows, cols, dense)?)
}
