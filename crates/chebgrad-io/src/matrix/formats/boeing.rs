//! Harwell-Boeing and Rutherford-Boeing: compressed columns in Fortran's fixed fields.

use std::cmp::Ordering;

use super::boeing_body::Cards;
use super::fortran::Format;
use crate::error::{Fault, Parsed, counted, quoted};
use crate::matrix::assemble::{Assembler, Mirror, entries_of_columns};
use crate::matrix::file::{MatrixFile, check_shape};

pub(in crate::matrix) fn read(text: &str) -> Parsed<MatrixFile> {
    let mut cards = Cards { rest: text, line: 0 };
    let [_title, lengths, sizes, formats] = [(); 4].map(|()| cards.next().unwrap_or_default());
    // Only Harwell-Boeing counts the lines of right-hand sides, and describes them on line 5.
    let right_sides = lengths.split_whitespace().nth(4).and_then(|count| count.parse().ok());
    let right_sides: usize = right_sides.unwrap_or(0);
    if right_sides > 0 {
        cards.next();
    }
    let mut words = sizes.split_whitespace();
    let kind = words.next().unwrap_or_default().to_ascii_uppercase();
    let (has_values, mirror) = type_of(&kind).map_err(|message| Fault::at(3, message))?;
    let [Some(rows), Some(cols), Some(count)] = [(); 3].map(|()| words.next()?.parse().ok()) else {
        return Err(Fault::at(
            3,
            "the type must be followed by the rows, the columns and the entries",
        ));
    };
    check_shape(rows, cols, count)?;
    let (rows, cols, count) = (rows as usize, cols as usize, count as usize);
    if mirror != Mirror::None && rows != cols {
        return Err(Fault::at(3, format!("a {rows} x {cols} matrix cannot be symmetric")));
    }
    let mut depth = 0;
    let mut formats = formats.split_inclusive(|c: char| {
        depth += i64::from(c == '(') - i64::from(c == ')');
        c == ')' && depth == 0
    });
    let mut warnings = Vec::new();
    let mut take = |count: usize, what: &str| {
        let text = formats.next().unwrap_or_default().trim();
        let unknown =
            || format!("the Fortran format {} is not like (16I5) or (1P,4E20.12)", quoted(text));
        let format = Format::parse(text).ok_or_else(|| Fault::at(4, unknown()))?;
        cards.take(&format, count, what, &mut warnings)
    };
    let starts = from_zero(take(cols + 1, "column pointers")?);
    let indices = from_zero(take(count, "row indices")?);
    let (complex, hermitian) = (kind.starts_with('C'), kind.contains('H'));
    let values = match has_values {
        true => take(count * (1 + usize::from(complex)), "values")?,
        false => vec![1.0; indices.len()],
    };
    // Whatever is missing from the matrix was taken from the lines below it.
    let left = cards.rest.lines().filter(|line| !line.trim().is_empty()).count();
    if left != right_sides {
        warnings.push(format!(
            "the matrix ends on line {} and has {} below it, but the header declares {right_sides}",
            cards.line,
            counted(left, "line")
        ));
    }
    let (mut entries, mut has_diagonal) = (Vec::new(), false);
    let file = MatrixFile::of_parts(complex, |part| {
        entries = entries_of_columns(rows, &starts, &indices, &part.of(&values, complex))?;
        has_diagonal |= entries.iter().any(|entry| entry.0 == entry.1 && entry.2 != 0.0);
        let assembler = Assembler::new(rows, cols, count, part.mirror(mirror, hermitian));
        Ok(assembler.build(&entries)?.into())
    })?;
    let has = |side| entries.iter().any(|entry| entry.0.cmp(&entry.1) == side);
    let mirrored =
        entries.iter().filter(|entry| mirror != Mirror::None && entry.0 != entry.1).count();
    let repeats = file.matrix.values().len() < count + mirrored;
    if repeats && mirror != Mirror::None && has(Ordering::Less) && has(Ordering::Greater) {
        return Err(Fault::at(
            3,
            "the type says that one triangle is stored, but the file holds both",
        ));
    }
    if mirror == Mirror::Negated && has_diagonal {
        return Err(Fault::at(3, "a skew-symmetric matrix has a zero diagonal, and this has not"));
    }
    Ok(file.with_warnings(warnings).summed_if(repeats))
}

/// What is no index from 1 becomes `u32::MAX`, which is out of range.
fn from_zero(numbers: Vec<f64>) -> Vec<u32> {
    let index = |number: f64| if number.fract() == 0.0 { number as u32 } else { 0 };
    numbers.into_iter().map(|number| index(number).wrapping_sub(1)).collect()
}

/// Whether the file holds values, and what it leaves to be mirrored.
fn type_of(kind: &str) -> Result<(bool, Mirror), String> {
    let unknown = || format!("the Harwell-Boeing type {} is unknown", quoted(kind));
    let &[field, symmetry, assembly] = kind.as_bytes() else { return Err(unknown()) };
    let mirror = match symmetry {
        b'S' | b'H' => Mirror::Same,
        b'Z' => Mirror::Negated,
        b'U' | b'R' => Mirror::None,
        _ => return Err(unknown()),
    };
    match (field, assembly) {
        (b'Q', _) => Err("the Rutherford-Boeing file keeps its values in another file".into()),
        (_, b'E') => {
            Err("the Harwell-Boeing file holds unassembled elements; save the assembled matrix"
                .into())
        }
        _ => Ok((field != b'P', mirror)),
    }
}
