//! What the name of a column says about it.

use unicode_normalization::UnicodeNormalization;

/// The names for the roles in a file of ratings, the likeliest first. Each may end in "id".
pub(super) const USERS: &[&str] =
    &["user", "customer", "reviewer", "member", "rater", "reader", "listener", "username", "uid"];
pub(super) const ITEMS: &[&str] = &[
    "item", "movie", "product", "book", "isbn", "asin", "business", "film", "song", "track",
    "anime", "game", "joke", "recipe", "article", "iid",
];
pub(super) const RATINGS: &[&str] = &["rating", "stars", "score", "bookrating", "overall"];
/// The names for the two ends of an edge, and for the two indices of an entry.
pub(super) const ENDS: &[[&str; 2]] = &[
    ["source", "target"],
    ["from", "to"],
    ["src", "dst"],
    ["source", "destination"],
    ["origin", "destination"],
    ["fromnode", "tonode"],
    ["node1", "node2"],
    ["src", "dest"],
    ["origin", "dest"],
    ["sender", "receiver"],
    ["sender", "recipient"],
    ["focal", "neighbor"],
];
/// What else tells the two ends apart, as a name or within one. Other columns have such names too.
const MATES: &[[&str; 2]] = &[
    ["0", "1"],
    ["1", "2"],
    ["a", "b"],
    ["u", "v"],
    ["x", "y"],
    ["start", "end"],
    ["left", "right"],
    ["head", "tail"],
    ["ego", "alter"],
    ["parent", "child"],
    ["user", "friend"],
    ["id", "nid"],
    ["id", "parent"],
    ["id", "neighbor"],
    ["id", "neighbour"],
    ["", "parent"],
    ["", "near"],
    ["", "neighbor"],
    ["", "neighbour"],
];
/// What is measured of an edge.
const MEASURES: &[&str] = &[
    "w",
    "value",
    "val",
    "count",
    "score",
    "cost",
    "length",
    "distance",
    "dist",
    "capacity",
    "strength",
    "similarity",
    "frequency",
];
/// The last words of names for a sort of thing, whose numbers are codes.
const CATEGORIES: &[&str] = &["type", "kind", "class", "category", "layer", "group", "relation"];
pub(super) const INDICES: &[[&str; 2]] =
    &[["row", "col"], ["row", "column"], ["rows", "cols"], ["rows", "columns"], ["i", "j"]];
/// Names for what tells the rows of a table apart.
const KEYS: &[&str] = &["id", "index", "name", "label", "key", "subject", "patient", "node", "row"];
/// What databases, GIS and data frames call the number of a row.
const ROW_NUMBERS: &[&str] = &[
    "index",
    "idx",
    "level0",
    "rowid",
    "rownames",
    "rowname",
    "rownumber",
    "rownum",
    "rownr",
    "objectid",
    "oid",
    "fid",
    "ogcfid",
    "edge",
    "edgeid",
    "eid",
    "linkid",
];
/// Other names that head a column more often than they stand in one.
const COMMON: &[&str] = &["title", "date", "time", "year", "country", "weight", "value", "type"];
/// What programs call the columns that have no names, before a number.
const PLACEHOLDERS: &[&str] =
    &["v", "x", "c", "col", "column", "var", "node", "level", "field", "id"];
const TOTALS: &[&str] = &["total", "totals", "grandtotal", "sum", "mean", "average", "summe"];

/// What is left of a name when case, spacing and Unicode form are set aside.
pub(crate) fn name_key(name: &str) -> String {
    let letters = name.trim_start_matches('#').nfkc().flat_map(char::to_lowercase);
    letters.filter(|&c| !c.is_whitespace() && c != '_').collect()
}

fn letters(name: &str) -> String {
    name_key(name).replace(|c: char| !c.is_alphanumeric(), "")
}

/// The place of a name in a list, where it may lack a final "id".
pub(super) fn rank(name: &str, list: &[&str]) -> Option<usize> {
    let name = letters(name);
    list.iter().position(|known| *known == name || Some(*known) == name.strip_suffix("id"))
}

/// Whether the last word is "id": `patient_id` or `movieId`, but not `acid` or `GRID`.
pub(super) fn ends_in_id(name: &str) -> bool {
    let Some((before, end)) = name.len().checked_sub(2).and_then(|at| name.split_at_checked(at))
    else {
        return false;
    };
    let starts_word = |last: char| !last.is_alphabetic() || (last.is_lowercase() && end != "id");
    end.eq_ignore_ascii_case("id") && before.chars().next_back().is_none_or(starts_word)
}

/// The name that pandas, Dask or readr makes up for an index that has none.
pub(crate) fn is_made_up(name: &str) -> bool {
    is_stored_index(name) || name.starts_with("Unnamed: ") || name == "...1"
}

/// Those of them that only an index has, wherever its column stands.
pub(crate) fn is_stored_index(name: &str) -> bool {
    name.starts_with("__index_level_") || name.starts_with("__null_dask_index__")
}

pub(super) fn names_row_numbers(name: &str) -> bool {
    is_made_up(name) || name == "#" || ROW_NUMBERS.contains(&letters(name).as_str())
}

/// Whether these are the ids of the rows themselves, and not of something in them.
pub(super) fn names_own_ids(name: &str) -> bool {
    names_row_numbers(name) || ["id", "key", "row", "no", "nr"].contains(&letters(name).as_str())
}

pub(super) fn names_ids(name: &str) -> bool {
    ends_in_id(name) || names_row_numbers(name) || rank(name, KEYS).or(rank(name, USERS)).is_some()
}

pub(super) fn names_times(name: &str) -> bool {
    let name = letters(name);
    ["time", "date", "timestamp"].iter().any(|word| name.ends_with(word))
        || ["year", "month", "day"].contains(&name.as_str())
}

pub(super) fn names_weights(name: &str) -> bool {
    letters(name).trim_end_matches('s').ends_with("weight")
}

pub(super) fn names_measures(name: &str) -> bool {
    names_weights(name) || MEASURES.contains(&letters(name).as_str())
}

pub(super) fn names_categories(name: &str) -> bool {
    let name = letters(name);
    CATEGORIES.iter().any(|word| name.ends_with(word))
}

/// Whether two of `names` differ only as the ends of an edge do: `gene_a` and `gene_b`.
pub(super) fn are_mates(names: &[String], first: usize, second: usize) -> bool {
    let [first, second] = [first, second].map(|at| letters(&names[at]));
    let differ_in = |&[own, other]: &[&str; 2]| {
        // V1 and V2 are no pair beside V3.
        let series: &[&str] = match own {
            "0" => &["2"],
            "1" => &["0", "3"],
            "a" => &["c"],
            _ => &[],
        };
        first.match_indices(own).any(|(at, _)| {
            let with = |word| [&first[..at], word, &first[at + own.len()..]].concat();
            with(other) == second
                && !series.iter().any(|&word| names.iter().any(|name| letters(name) == with(word)))
        })
    };
    !first.is_empty() && ENDS.iter().chain(INDICES).chain(MATES).any(differ_in)
}

pub(super) fn names_totals(name: &str) -> bool {
    TOTALS.contains(&letters(name).as_str())
}

pub(super) fn is_usual(name: &str) -> bool {
    let lists = [USERS, ITEMS, RATINGS, KEYS, COMMON, ENDS.as_flattened(), &["col", "column"]];
    stem(name).is_none()
        && (ends_in_id(name) || lists.iter().any(|list| rank(name, list).is_some()))
}

pub(super) fn is_placeholder(name: &str) -> bool {
    stem(name).is_some_and(|stem| PLACEHOLDERS.contains(&letters(stem).as_str()))
}

/// What stands before the number that ends a name such as `u17`.
pub(crate) fn stem(name: &str) -> Option<&str> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    (!stem.is_empty() && stem.len() < name.len()).then_some(stem)
}
