//! Which file of an archive holds the data.

use crate::error::{Fault, Parsed, listed, quoted};

/// `--part` goes to a command's first input, so any other needs its part in its path.
pub(crate) const HOW_TO_CHOOSE: &str =
    "name the one you mean as FILE:NAME or, for the first input, with --part";
/// Windows PowerShell writes backslashes into zip archives.
const FOLDER_MARKS: [char; 2] = ['/', '\\'];

fn file_name(path: &str) -> &str {
    path.rsplit(FOLDER_MARKS).next().unwrap_or(path)
}

fn stem(path: &str) -> &str {
    file_name(path).rsplit_once('.').map_or(file_name(path), |(stem, _)| stem)
}

/// Whether this is one of the extras that macOS adds to an archive.
pub(super) fn is_litter(path: &str) -> bool {
    path.starts_with("__MACOSX/")
        || path.ends_with(".DS_Store")
        || file_name(path).starts_with("._")
}

/// Whether this is a README or a licence, and not data about licences.
fn is_paperwork(path: &str) -> bool {
    const LICENCES: [&str; 5] = ["license", "licence", "licenses", "licences", "copying"];
    const DATA: [&str; 8] = ["csv", "tsv", "xlsx", "parquet", "mtx", "mat", "npy", "npz"];
    let name = file_name(path).to_lowercase();
    // LICENSE-MIT has more to its name only in capitals.
    let end = if stem(path).contains(char::is_lowercase) { &['.'][..] } else { &['.', '-', '_'] };
    let is_licence = name.split(end).next().is_some_and(|word| LICENCES.contains(&word));
    (is_licence || name.starts_with("readme")) && !name.split('.').any(|end| DATA.contains(&end))
}

pub(crate) fn only(mut found: impl Iterator<Item = usize>) -> Option<usize> {
    found.next().filter(|_| found.next().is_none())
}

/// The one of `paths` that is `name`, or else that ends in it.
pub(crate) fn called(paths: &[&str], name: &str) -> Option<usize> {
    let name = name.trim_start_matches("./");
    let folder = |at: &usize| paths[*at].trim_start_matches("./").strip_suffix(name);
    only((0..paths.len()).filter(|at| folder(at) == Some(""))).or_else(|| {
        only((0..paths.len()).filter(|at| folder(at).is_some_and(|up| up.ends_with(FOLDER_MARKS))))
    })
}

/// A name such as `data.mat:K`, as it is used up from one layer of an input to the next.
pub(super) struct Selector<'a> {
    left: Option<&'a str>,
    /// What to say if no deeper layer has a use for what is left.
    refusal: Option<Fault>,
}

impl<'a> Selector<'a> {
    pub fn new(part: Option<&'a str>) -> Self {
        Self { left: part, refusal: None }
    }

    /// The file that the name starts with, or else the one data file, which the name may lie in.
    pub fn choose(&mut self, paths: &[&str]) -> Parsed<usize> {
        let Some(part) = self.left else { return data_file(paths) };
        if let Some(index) = called(paths, part) {
            *self = Self::new(None);
            return Ok(index);
        }
        let nested = part
            .rmatch_indices([':', '/'])
            .find_map(|(at, _)| Some((called(paths, &part[..at])?, part[at + 1..].trim_start())));
        if let Some((index, inner)) = nested {
            let message = format!("{} has no part {}", quoted(paths[index]), quoted(inner));
            *self = Self { left: Some(inner), refusal: Some(Fault::new(message)) };
            return Ok(index);
        }
        let all = listed(paths.iter().copied());
        let lacking = || {
            Fault::new(format!("no one file is called {}; the archive holds {all}", quoted(part)))
        };
        self.refusal = Some(lacking());
        data_file(paths).map_err(|_| lacking())
    }

    /// The folder that the name is, or else the one that has all the data. `owners` has each file's
    /// folder up to its last slash, or its own path if it stands alone.
    pub fn choose_folder<'p>(&mut self, owners: impl Iterator<Item = &'p str>) -> Option<&'p str> {
        let mut owners = Vec::from_iter(owners.filter(|owner| !is_paperwork(owner)));
        owners.sort_unstable();
        owners.dedup();
        let index = match self.left {
            Some(name) => called(&owners, &format!("{}/", name.trim_end_matches('/'))),
            None => only(0..owners.len()),
        };
        let folder = Some(owners[index?]).filter(|owner| file_name(owner).is_empty())?;
        *self = Self::new(None);
        Some(folder)
    }

    /// What is left of the name, for content that `has_parts` to choose from.
    pub fn finish(self, has_parts: bool) -> Parsed<Option<String>> {
        match self.refusal {
            Some(refusal) if !has_parts => Err(refusal),
            _ => Ok(self.left.map(str::to_owned)),
        }
    }
}

fn data_file(paths: &[&str]) -> Parsed<usize> {
    let data: Vec<usize> = (0..paths.len()).filter(|&at| !is_paperwork(paths[at])).collect();
    // SuiteSparse has NAME.mtx or NAME.rb beside NAME_b.mtx, NAME_coord.mtx and the like.
    let is_suitesparse = |path: &str| {
        let start = format!("{}_", stem(path));
        let belongs = |other: &str| {
            other == path || other.split(FOLDER_MARKS).any(|step| step.starts_with(&start))
        };
        (path.ends_with(".mtx") || path.ends_with(".rb"))
            && data.iter().all(|&index| belongs(paths[index]))
    };
    // KONECT has out.NAME beside meta.NAME and the names of the nodes.
    let has_meta = paths.iter().any(|path| file_name(path).starts_with("meta."));
    let is_konect = |path: &str| has_meta && file_name(path).starts_with("out.");
    let is_main =
        |&at: &usize| data.len() == 1 || is_suitesparse(paths[at]) || is_konect(paths[at]);
    only(data.iter().copied().filter(is_main)).ok_or_else(|| match data.len() {
        0 => Fault::new("the archive holds no data file"),
        count => Fault::new(format!(
            "the archive holds {count} files ({}); {HOW_TO_CHOOSE}",
            listed(data.iter().map(|&index| paths[index]))
        )),
    })
}
