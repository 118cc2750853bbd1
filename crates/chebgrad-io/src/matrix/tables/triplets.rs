//! Rows of row, column and value, whose repeats are summed as SciPy and MATLAB sum them.

use foldhash::HashSet;

use super::list::List;
use super::pairs::{self, Meaning, Pairs};
use crate::error::{Fault, Result, counted, quoted};
use crate::guess::pairs::Columns;
use crate::matrix::assemble::{Assembler, Entry, Mirror};
use crate::matrix::file::{MatrixFile, check_shape};
use crate::matrix::nodes;

/// Whether there are entries off the diagonal, and none has its mirror image.
fn is_one_sided(entries: &[Entry]) -> bool {
    let places = entries.iter().map(|entry| (entry.0, entry.1));
    let off: HashSet<(u32, u32)> = places.filter(|(row, column)| row != column).collect();
    !off.is_empty() && !off.iter().any(|&(row, column)| off.contains(&(column, row)))
}

/// `guessed` says that no flag asked for triplets, so half of a symmetric matrix may be meant.
pub(super) fn read(
    list: &List,
    columns: Option<Columns>,
    rectangular: bool,
    guessed: bool,
    size: Option<usize>,
) -> Result<MatrixFile> {
    let table = list.table();
    let located = |fault: Fault| fault.in_file(table.source());
    let mut notes = Vec::new();
    let columns =
        columns.map_or_else(|| pairs::columns(table, Meaning::Triplets, &mut notes), Ok)?;
    let Pairs { names, mut entries, mut warnings, mut reading } =
        pairs::read(list, columns, Meaning::Triplets, !rectangular, size)?;
    let index = |name: &String| u64::try_from(nodes::whole(name)?).ok();
    let indices =
        names.each_ref().map(|names| names.iter().map(index).collect::<Option<Vec<u64>>>());
    let mut sides = names.each_ref().map(Vec::len);
    let is_odd = |name: &&String| {
        index(name).is_none() && name.contains(['.', '-']) && name.parse::<f64>().is_ok()
    };
    if let Some(odd) = names.iter().flatten().find(is_odd) {
        return Err(located(Fault::new(format!(
            "the index {} is not a whole number from 0",
            quoted(odd)
        ))));
    }
    let labels = if let [Some(rows), Some(cols)] = &indices {
        let base = u64::from(rows.first() != Some(&0) && cols.first() != Some(&0));
        let [height, width] =
            [rows, cols].map(|used| used.last().map_or(0, |last| last + 1 - base));
        check_shape(height, width, entries.len() as u64).map_err(located)?;
        for entry in &mut entries {
            *entry = (
                (rows[entry.0 as usize] - base) as u32,
                (cols[entry.1 as usize] - base) as u32,
                entry.2,
            );
        }
        sides = [height as usize, width as usize];
        reading.notes.push(format!("indices count from {base}"));
        if sides[0] > rows.len() && !rectangular {
            let unused = counted(sides[0] - rows.len(), "row");
            notes.push(format!(
                "the matrix has {unused} without an entry; --format edges leaves such rows out"
            ));
        }
        // Rows without names are numbered from 1.
        sides.map(|side| (base == 0).then(|| (0..side).map(|index| index.to_string()).collect()))
    } else {
        names.map(Some)
    };
    let mirror =
        if guessed && !rectangular && is_one_sided(&entries) { Mirror::Same } else { Mirror::None };
    if mirror == Mirror::Same {
        notes.push("no entry has its mirror image, so each was given one; --format triplets takes them as they are".to_owned());
    }
    reading.notes.push("repeats are summed".to_owned());
    warnings.extend(notes.iter().map(|note| table.about(note)));
    let matrix = Assembler::new(sides[0], sides[1], entries.len(), mirror)
        .build(&entries)
        .map_err(located)?;
    let [labels, column_labels] = labels;
    Ok(MatrixFile {
        labels,
        column_labels,
        nodes_were_sorted: true,
        warnings,
        reading,
        ..MatrixFile::new(matrix)
    })
}
