//! Which array to take of a MATLAB or `.npz` file.

use crate::error::{Fault, Parsed, counted, listed, quoted};
use crate::matrix::file::Wanted;
use crate::source::{self, HOW_TO_CHOOSE};

/// The array called `part`, or SuiteSparse's, or the only one of the shape that is wanted. Each is
/// given by its name and its sides.
pub(super) fn choose(
    arrays: &[(&str, &[usize])],
    part: Option<&str>,
    wanted: Wanted,
) -> Parsed<usize> {
    let names: Vec<&str> = arrays.iter().map(|array| array.0).collect();
    let all = || listed(names.iter().copied());
    if let Some(part) = part {
        return source::called(&names, part).ok_or_else(|| {
            Fault::new(format!("there is no array {}; the file holds {}", quoted(part), all()))
        });
    }
    let only = |fits: fn(&[usize]) -> bool| {
        source::only((0..arrays.len()).filter(|&at| fits(arrays[at].1)))
    };
    let vector = || source::called(&names, "Problem.b").or_else(|| only(is_vector));
    let found = match wanted {
        Wanted::Matrix | Wanted::Ratings => {
            source::called(&names, "Problem.A").or_else(|| only(is_matrix))
        }
        Wanted::Vector => vector(),
        Wanted::Vectors => {
            vector().or_else(|| only(|sides| is_matrix(sides) && sides[0] != sides[1]))
        }
    };
    found.or((arrays.len() == 1).then_some(0)).ok_or_else(|| {
        let count = counted(arrays.len(), "array");
        Fault::new(format!("the file holds {count} ({}); {HOW_TO_CHOOSE}", all()))
    })
}

fn is_matrix(sides: &[usize]) -> bool {
    matches!(*sides, [rows, cols] if rows.min(cols) > 1)
}

fn is_vector(sides: &[usize]) -> bool {
    matches!(*sides, [length] | [length, 1] | [1, length] if length > 1)
}
