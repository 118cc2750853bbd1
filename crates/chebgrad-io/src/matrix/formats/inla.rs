//! The graphs of INLA: the number of nodes, and then for each its id, a count and its neighbours.

use super::lists::{Lines, index, one_sided};
use crate::error::{Fault, Parsed, quoted};
use crate::matrix::assemble::{Assembler, Mirror};
use crate::matrix::file::{MatrixFile, check_shape};

/// The binary form has the same numbers in four bytes each, after −1.
pub(in crate::matrix) fn read_binary(bytes: &[u8]) -> Option<Parsed<MatrixFile>> {
    let words = bytes.strip_prefix(&[0xff; 4])?.as_chunks().0.iter();
    Some(from_numbers(words.map(|&word| Ok((u32::from_le_bytes(word) as usize, None)))))
}

/// Line ends mean no more than spaces do.
pub(super) fn read(lines: Lines) -> Parsed<MatrixFile> {
    let words = lines.flat_map(|(line, at)| line.split_whitespace().map(move |word| (word, at)));
    from_numbers(words.map(|(word, at)| match index(word) {
        Some(number) => Ok((number, Some(at))),
        None => Err(Fault::at(at, format!("INLA has an id or a count here, not {}", quoted(word)))),
    }))
}

/// Each number comes with its line, if it has one.
fn from_numbers(
    mut numbers: impl Iterator<Item = Parsed<(usize, Option<usize>)>>,
) -> Parsed<MatrixFile> {
    let mut next = |most: usize| match numbers.next().transpose()? {
        Some((number, _)) if number <= most => Ok(number),
        Some((number, line)) => {
            Err(Fault { line, message: format!("the INLA graph has {most} nodes, not {number}") })
        }
        None => Err(Fault::new("the INLA graph is cut short, or holds less than it declares")),
    };
    let count = next(usize::MAX)?;
    check_shape(count as u64, count as u64, count as u64)?;
    let (mut ids, mut entries) = (Vec::new(), Vec::new());
    for _ in 0..count {
        let id = next(count)? as u32;
        for _ in 0..next(count)? {
            entries.push((id, next(count)? as u32, 1.0));
        }
        ids.push(id);
    }
    if let Some((_, line)) = numbers.next().transpose()? {
        let message = format!("the INLA graph goes on after the {count} nodes that it declares");
        return Err(Fault { line, message });
    }

    ids.sort_unstable();
    let base = u32::from(ids.first() != Some(&0));
    let range = base..base + count as u32;
    if let Some((_, id)) = ids.iter().zip(range.clone()).find(|(id, wanted)| *id != wanted) {
        let message = format!("the INLA graph does not list each node once, near node {id}");
        return Err(Fault::new(message));
    } else if let Some((id, other, _)) = entries.iter().find(|entry| !range.contains(&entry.1)) {
        return Err(Fault::new(format!(
            "node {id} of the INLA graph lists {other}, but its {count} nodes count from {base}"
        )));
    }
    entries.iter_mut().for_each(|entry| *entry = (entry.0 - base, entry.1 - base, 1.0));
    entries.sort_by_key(|entry| (entry.0, entry.1));
    entries.dedup();
    let listed = entries.len();
    entries.retain(|entry| entry.0 != entry.1);

    let mut file =
        MatrixFile::new(Assembler::new(count, count, entries.len(), Mirror::None).build(&entries)?);
    if entries.len() < listed {
        file.warnings.push("no node is its own neighbour in INLA, so loops were left out".into());
    }
    file.warnings.extend(one_sided(&file.matrix).map(|(row, column)| {
        let (id, other) = (row + base, column + base);
        format!(
            "node {id} lists {other}, but {other} does not list {id}; the file may be cut short"
        )
    }));
    file.labels = (base == 0).then(|| range.map(|id| id.to_string()).collect());
    file.reading.format = "INLA graph".to_owned();
    file.reading.notes.push(format!("nodes count from {base}"));
    Ok(file)
}
