//! The same ratings, as different files hold them.

use serde_json::Value;

use crate::scratch::{Scratch, lines, plain_ratings, stars};
use crate::support::{failure, json};

fn fit(text: &str, flags: &[&str]) -> Value {
    let scratch = Scratch::new();
    json(&[&["complete", "fit", &scratch.write("ratings.txt", text)], flags].concat())
}

fn refusal(text: &str, flags: &[&str]) -> String {
    let scratch = Scratch::new();
    failure(&[&["complete", "fit", &scratch.write("ratings.txt", text)], flags].concat())
}

#[test]
fn every_layout_of_a_list_gives_the_same_fit() {
    let with_time = |s: &'static str| lines(move |u, i, r| format!("{u}{s}{i}{s}{r}{s}978300760"));
    let reversed = lines(|u, i, r| format!("{r},{i},{u}"));
    let named = ["--user", "who", "--item", "what", "--rating", "marks"];
    let files: [(String, &[&str]); 10] = [
        (format!("who,what,marks\n{}", plain_ratings()), &[]),
        (format!("userId,movieId,rating,timestamp\n{}", with_time(",")), &[]),
        (with_time("::"), &[]),
        (with_time("\t"), &[]),
        (
            lines(|u, i, r| format!("user {u};\"film; {i}\";{}", r.to_string().replace('.', ","))),
            &[],
        ),
        (lines(|u, i, r| format!("u{u},B00{i},{r}")), &[]),
        (format!("Rating,Item ID,User ID\n{reversed}"), &[]),
        (format!("marks,what,who\n{reversed}"), &named),
        (reversed.clone(), &["--user", "3", "--item", "2", "--rating", "1"]),
        (format!(",a,b,c\n{}", lines(|u, i, r| format!("{},{u},{i},{r}", 8 * u + i))), &[]),
    ];
    let plain = fit(&plain_ratings(), &[]);
    for (text, flags) in files {
        let report = fit(&text, flags);
        for key in ["users", "items", "ratings", "lambda", "objective"] {
            assert_eq!(report[key], plain[key], "{key} of\n{text}");
        }
    }
}

/// The ratings as a table of `width` items, with `label` before each row.
fn table(width: u32, label: impl Fn(u32) -> String) -> String {
    let cell = |user, item| stars(user, item).map_or(String::new(), |rating| rating.to_string());
    let row = |user| (1..=width).map(|item| cell(user, item)).collect::<Vec<_>>().join(",");
    (1..=12).map(|user| format!("{}{}\n", label(user), row(user))).collect()
}

#[test]
fn a_table_is_recognised_and_written_back_filled() {
    let names = "a,b,c,d,e,f,g,h";
    for (text, width, labels) in [
        (table(8, |_| String::new()), 8, 0),
        (format!("a,b,c,d\n{}", table(4, |_| String::new())), 4, 0),
        (table(4, |_| String::new()).replace(",,", ",NA,").replace("\n,", "\nNA,"), 4, 0),
        (format!("who,{names}\n{}", table(8, |user| format!("user {user},"))), 8, 1),
        (format!("userId,{names}\n{}", table(8, |user| format!("{user},"))), 8, 1),
        (format!(",{names}\n{}", table(8, |user| format!("{user},"))), 8, 1),
    ] {
        let scratch = Scratch::new();
        let report = fit(&text, &["--output", &scratch.path("filled.csv")]);
        assert_eq!([&report["users"], &report["items"]], [12, width], "{text}");
        assert!(report["warnings"][0].as_str().unwrap().contains("as a table with holes"));
        let rows = scratch.cells("filled.csv");
        assert_eq!((rows.len(), rows[1].len()), (13, width + labels));
        for (user, row) in (1..).zip(&rows[1..]) {
            for (item, cell) in (1..).zip(&row[labels..]) {
                let value: f64 = cell.parse().unwrap();
                let is_liked = user % 2 == item % 2;
                assert!(stars(user, item).is_none_or(|given| given == value));
                assert_eq!(value > 3.25, is_liked, "{user}, {item}: {value}");
            }
        }
    }
}

#[test]
fn ratings_as_matrix_market_give_the_same_fit() {
    let body = plain_ratings().replace(',', " ");
    let report =
        fit(&format!("%%MatrixMarket matrix coordinate real general\n12 8 77\n{body}"), &[]);
    assert_eq!(report["objective"], fit(&plain_ratings(), &[])["objective"]);
}

#[test]
fn a_filled_table_keeps_every_row_and_every_label() {
    let scratch = Scratch::new();
    let label =
        |user| format!("{},71000000000000000{user:02},", ["north", "% south"][user as usize % 2]);
    let text = format!("site,subject,a,b,c,d\n{}", table(4, label)).replacen(
        "\nnorth",
        "\n,,,,,\nnorth",
        1,
    );
    let report = fit(&text, &["--layout", "table", "--output", &scratch.path("filled.csv")]);
    assert_eq!([&report["users"], &report["items"]], [12, 4]);
    let filled = scratch.cells("filled.csv");
    assert_eq!(filled.len(), 14);
    for (given, filled) in text.lines().zip(&filled) {
        assert!(
            given.split(',').zip(filled).all(|(given, filled)| given.is_empty() || given == filled)
        );
        assert_eq!(filled.contains(&String::new()), given == ",,,,,");
    }
}

#[test]
fn rows_without_a_rating_are_skipped_and_counted() {
    let report = fit(&format!("{}3,9,\n4,9,NA\n", plain_ratings()), &[]);
    assert_eq!([&report["ratings"], &report["items"]], [77, 8]);
    assert!(report["warnings"][0].as_str().unwrap().contains("2 rows"), "{report}");
}

#[test]
fn unusable_files_are_refused_with_the_cause() {
    let typo = format!("{}3,9,good\n", plain_ratings());
    let cases: [(&str, &[&str], &str); 7] = [
        ("user,item,rating\n", &[], "no ratings"),
        ("user,item\n1,2\n3,4\n", &[], "no column left for the rating"),
        (&typo, &[], "line 78"),
        ("1,2,3\n", &["--rating", "2"], "cannot be in"),
        ("1,2,3\n", &["--output", "/dev/null"], "--layout table"),
        (
            "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 4\n1 2 3\n2 1 5\n",
            &["--layout", "table"],
            "leave out --layout table",
        ),
        ("id,a,b\nx,1,\nx,2,3\n", &["--layout", "table"], "'x' is listed twice"),
    ];
    for (text, flags, cause) in cases {
        let message = refusal(text, flags);
        assert!(message.contains("ratings.txt") && message.contains(cause), "{message}");
    }
}
