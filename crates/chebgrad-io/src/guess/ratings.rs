//! Whether a file has a row for each rating, and which columns hold the user, item and rating.

use super::names::{
    ITEMS, RATINGS, USERS, ends_in_id, names_ids, names_own_ids, names_times, rank,
};
use super::survey::{MANY_VALUES, Survey};
use crate::cells::number;
use crate::error::{Fault, Parsed, quoted};

const ROLES: [(&str, &[&str]); 3] = [("user", USERS), ("item", ITEMS), ("rating", RATINGS)];
const RATING: usize = 2;
/// A file of numbers with more columns than this is a table.
const WIDEST_LIST: usize = 6;
/// A list may lack an id in one of this many rows. A table has more holes.
const ROWS_PER_HOLE: usize = 50;
/// In fewer rows it is no wonder if no user comes twice.
const FEWEST_ROWS: usize = 20;
/// The most steps of a usual scale of ratings: half stars from 0 to 10.
const LONGEST_SCALE: usize = 21;

/// The columns whose names fit a role, the likeliest first.
fn named(survey: &Survey, role: usize) -> Vec<usize> {
    let name = |column| survey.grid.header_name(column);
    let is = |column, letter: &str| name(column).eq_ignore_ascii_case(letter);
    // Alone, "i" is as likely to be the row.
    let has_letters = ["u", "i"].iter().all(|letter| (0..survey.width()).any(|at| is(at, letter)));
    let place = |column| {
        let by_letter = (has_letters && is(column, ["u", "i", "r"][role])).then_some(usize::MAX);
        Some((rank(name(column), ROLES[role].1).or(by_letter)?, !ends_in_id(name(column)), column))
    };
    let mut found: Vec<_> = (0..survey.width()).filter_map(place).collect();
    // A rating_id is no rating.
    found.retain(|&(_, is_plain, _)| is_plain || role != RATING);
    found.sort_unstable();
    found.into_iter().map(|place| place.2).collect()
}

/// Whether the header names enough roles to show that each row is a rating.
pub(crate) fn has_named_roles(survey: &Survey) -> bool {
    (0..ROLES.len()).filter(|&role| !named(survey, role).is_empty()).count() >= 2
}

/// Whether the rows are users and the columns items: the columns that would hold the ids hold
/// measurements, or there are many of numbers.
pub(crate) fn is_table(survey: &Survey) -> bool {
    let (grid, width) = (&survey.grid, survey.width());
    let first = usize::from(survey.has_row_labels());
    if width < first + 3 || has_named_roles(survey) {
        return false;
    }
    let is_numbers = |column: usize| survey.column(column).texts + survey.column(column).times == 0;
    let is_pivot = first == 0 && (1..width).all(|at| number::is_number(grid.header_name(at)));
    if (width > WIDEST_LIST || (is_pivot && !number::is_number(grid.header_name(0))))
        && (1..width).all(is_numbers)
    {
        return true;
    }
    // The first column may hold labels.
    let ids =
        || (first..first + 2).filter(|&column| is_numbers(column)).map(|at| survey.column(at));
    let holes: usize = ids().map(|column| column.missing).sum();
    is_numbers(first + 1)
        && (ids().any(|column| column.fractions > 0)
            || holes > (survey.rows() / ROWS_PER_HOLE).max(1))
}

/// The columns of the item and the rating, if the file has one user's ratings and none for the user.
pub(crate) fn of_one_user(survey: &Survey, given: [Option<usize>; 2]) -> Option<[usize; 2]> {
    let [item, rating] = [1, RATING].map(|role| named(survey, role).first().copied());
    let (item, rating) = (given[0].or(item), given[1].or(rating));
    let is_free = |&at: &usize| Some(at) != item && Some(at) != rating;
    let first = usize::from(survey.width() > 2 && survey.has_row_labels());
    let is_plain = survey.width() == first + 2 || item.and(rating).is_some();
    let mut free = (first..survey.width()).filter(is_free);
    let found = [item.or_else(|| free.next())?, rating.or_else(|| free.next())?];
    (is_plain && !named(survey, 0).iter().any(is_free)).then_some(found)
}

/// Whether a column without a telling name could play a role. Pairs to predict have no ratings.
fn fits(survey: &Survey, column: usize, role: usize, has_ratings: bool) -> bool {
    let (evidence, name) = (survey.column(column), survey.grid.header_name(column));
    if names_times(name) || evidence.is_dates() {
        false
    } else if role == RATING {
        evidence.is_numbers() && evidence.numbers > 0 && !evidence.is_stamps() && !ends_in_id(name)
    } else {
        // A column that tells all rows apart numbers the reviews, or the queries.
        let numbers_rows = match has_ratings {
            true => {
                let is_named = names_own_ids(name) || rank(name, RATINGS).is_some();
                (survey.rows() >= FEWEST_ROWS || is_named) && evidence.is_key()
            }
            false => names_ids(name) && evidence.is_key(),
        };
        !numbers_rows && (evidence.fractions == 0 || evidence.is_text())
    }
}

/// The columns of the user, the item and, if `given` has three places, the rating. A flag comes
/// first, then a name, and then the first free column that could play the role and is not in `labels`.
pub(crate) fn columns(
    survey: &Survey,
    labels: &[usize],
    given: &[Option<usize>],
    warnings: &mut Vec<String>,
) -> Parsed<Vec<usize>> {
    let (grid, has_ratings) = (&survey.grid, given.len() > RATING);
    let name = |column| quoted(&grid.name(column));
    let mut chosen = given.to_vec();
    let mut doubts = Vec::new();
    for role in 0..chosen.len() {
        if given[role].is_none() {
            let mut free =
                named(survey, role).into_iter().filter(|&at| !chosen.contains(&Some(at)));
            let (best, other) = (free.next(), free.next());
            chosen[role] = best;
            doubts.extend(other.map(|_| role));
        }
    }
    let open: Vec<usize> = (0..chosen.len()).filter(|&role| chosen[role].is_none()).collect();
    let is_displaced = |role: &&usize| given[**role + 1..].contains(&Some(**role));
    if let Some(&role) = open.iter().find(is_displaced).filter(|_| grid.layout.header.is_none()) {
        return Err(Fault::new(format!(
            "the {} cannot be in {}, as it is by default; name each column with its flag",
            ROLES[role].0,
            name(role)
        )));
    }
    let first = usize::from(survey.has_row_labels());
    let mut free: Vec<usize> =
        (first..survey.width()).filter(|&at| !chosen.contains(&Some(at))).collect();
    // Users and items are labels too, so the flag may name them.
    if free.iter().filter(|at| !labels.contains(at)).count() >= open.len() {
        free.retain(|at| !labels.contains(at));
    }
    for (done, &role) in open.iter().enumerate() {
        let Some(spare) = free.len().checked_sub(open.len() - done) else {
            let (lacking, width) = (ROLES[open[done + free.len()]].0, survey.width());
            return Err(Fault::new(format!(
                "there is no column left for the {lacking}: it has {width}"
            )));
        };
        let could = |&column: &usize| fits(survey, column, role, has_ratings);
        // The roles that are still open keep their order, so they need the columns to the right.
        let fitting = (spare > 0 || has_ratings).then(|| free[..=spare].iter().position(could));
        doubts.extend(fitting.is_some_and(|place| place != Some(0)).then_some(role));
        let place = fitting.flatten().unwrap_or(0);
        chosen[role] = free.drain(..=place).next_back();
    }
    let chosen: Vec<usize> = chosen.into_iter().flatten().collect();
    for (role, column) in chosen.iter().enumerate() {
        if chosen[..role].contains(column) {
            return Err(Fault::new(format!(
                "the {} cannot be in {} too; name each column with its flag",
                ROLES[role].0,
                name(*column)
            )));
        }
    }
    // Without a header the order is all there is to go by. With one, others may be meant.
    let has_rival = |&role: &usize| free.iter().any(|&at| fits(survey, at, role, has_ratings));
    doubts.extend(
        open.iter()
            .copied()
            .filter(|_| has_ratings && grid.layout.header.is_some())
            .filter(has_rival),
    );
    if open.contains(&RATING) && survey.column(chosen[RATING]).distinct >= MANY_VALUES {
        let is_scale = |&role: &usize| {
            let evidence = survey.column(chosen[role]);
            evidence.is_whole() && evidence.distinct <= LONGEST_SCALE
        };
        doubts.extend(open.iter().copied().any(|role| is_scale(&role)).then_some(RATING));
    }
    if !doubts.is_empty() {
        let roles =
            chosen.iter().zip(ROLES).map(|(&at, role)| format!("{} as the {}", name(at), role.0));
        let flags: Vec<String> = (0..chosen.len())
            .filter(|role| doubts.contains(role))
            .map(|role| format!("--{}", ROLES[role].0))
            .collect();
        warnings.push(format!(
            "took {}; if that is wrong, pass {}{}",
            roles.collect::<Vec<_>>().join(", "),
            flags.join(" and "),
            if has_ratings && doubts.contains(&0) { ", or --layout table" } else { "" }
        ));
    }
    Ok(chosen)
}
