//! What a file leaves open is settled by whole columns, and said aloud where doubt remains.

use chebgrad_io::Kind::{Number, NumberOrTime, Text};
use chebgrad_io::{
    Graph, MatrixOptions, Missing, Result, Rows, Table, TableFormat, TableOptions, VectorFile,
    format_time,
};

use crate::support::{
    assert_refused, assert_warned, entries, matrix, matrix_with, read, read_with,
};

fn table(text: &str) -> Table {
    Table::from_reader("t", text.as_bytes(), &TableOptions::default()).unwrap()
}

/// The first column, with every row kept.
fn kept(text: &str, options: TableOptions) -> Rows {
    let table = Table::from_reader("t", text.as_bytes(), &options).unwrap();
    table.read(&[(0, Text)], Missing::Keep).unwrap()
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|row| line(row) + "\n").collect()
}

/// Three measurements of a row.
fn measured(row: usize) -> String {
    [3, 5, 7].map(|step| format!("{}.5", 40 + (row + 1) * step % 11)).join(",")
}

#[track_caller]
fn assert_header(text: &str, header: bool, flag: Option<&str>) {
    let rows = kept(text, TableOptions::default());
    assert_eq!(rows.reading.header, Some(header), "{text}");
    match flag {
        Some(flag) => assert_warned(&rows.warnings, flag),
        None => assert!(rows.warnings.is_empty(), "{text}: {:?}", rows.warnings),
    }
}

#[test]
fn a_header_above_text_is_a_row_whose_cells_stand_nowhere_else() {
    let ring = "ann,bob\nbob,cy\ncy,dee\ndee,ann\n";
    for first in ["node1,node2", "\"V1\",\"V2\"", "userId,film"] {
        assert_header(&format!("{first}\n{ring}"), true, None);
    }
    assert_header(&format!("links,rechts\n{ring}"), true, Some("--header no"));
    assert_header(&format!("eve,ann\n{ring}"), false, None);
    assert_header("\"\",\"V1\",\"V2\"\n\"1\",\"a\",\"b\"\n\"2\",\"b\",\"c\"\n", true, None);
    assert_header("v1,v2\nv3,v4\nv4,v5\n", false, None);
    assert_header("eve,max\nann,bob\ncy,dee\n", false, Some("--header yes"));
    // The evidence may lie far below the top.
    let far = format!("product,price\n{}cat,price\n", ring.repeat(100));
    assert_header(&far, false, Some("--header yes"));
}

#[test]
fn a_header_of_numbers_is_unlike_its_columns() {
    let labelled = lines(12, |row| format!("c{row},{}", measured(row)));
    for first in [
        "country,2001,2002,2003",
        "Land,17,3,420",
        ",1990,2000,2010",
        "site,2020-01,2020-02,2020-03",
    ] {
        assert_header(&format!("{first}\n{labelled}"), true, Some("--header no"));
    }
    assert_header(&labelled, false, None);
    let stars = lines(20, |row| format!("{row},{},,{},{}", row % 5 + 1, row % 3 + 1, row % 2 + 1));
    assert_header(&format!("userId,1,2,3,4\n{stars}"), true, Some("--header no"));
    let bare = lines(12, measured);
    assert_header(&format!("0,1,2\n{bare}"), true, Some("--header no"));
    assert_header(&format!("41,45,47.5\n{bare}"), false, None);
    assert_header(
        &format!("0,1\n{}", lines(5, |row| format!("0.{row}1,0.9{row}"))),
        false,
        Some("--header yes"),
    );
    assert_header("0,1\n2.0,0.5\n0.5,3.0\n", true, Some("--header no"));
    assert_header("1,2,3\n2,50.5,1.5\n3,1.5,70.5\n", false, None);
}

#[test]
fn totals_are_rows_that_add_up() {
    let body = "name,a,b,c\np,1,2,3\nq,4,5,6\nr,7,8,12\n";
    for last in ["Total,12,15,21\n", "Gesamt,12,15,21\n\n", "Sum,12,15,21\nMean,4,5,7\n# end\n"] {
        let rows = kept(&format!("{body}{last}"), TableOptions::default());
        assert_eq!(rows.columns[0].labels().names, ["p", "q", "r"], "{last}");
        assert_warned(&rows.warnings, "--totals no");
        assert!(kept(&format!("{body}{last}"), TableOptions::default().totals(false)).len() > 3);
    }
    let company = format!("{body}Total,3,1,4\n");
    assert_eq!(kept(&company, TableOptions::default()).len(), 4);
    assert_warned(&kept(&company, TableOptions::default()).warnings, "--totals yes");
    assert_eq!(kept(&company, TableOptions::default().totals(true)).len(), 3);
    let unlabelled = kept("a,b,c\n1,2,3\n4,5,6\n7,8,12\n12,15,21\n", TableOptions::default());
    assert_eq!(unlabelled.len(), 4);
    assert_warned(&unlabelled.warnings, "--totals yes");
    let margins = ",a,b,All\na,2,1,3\nb,1,2,3\nTotal,3,3,6\n";
    assert_eq!(entries(matrix(margins)), [[2.0, 1.0], [1.0, 2.0]]);
}

#[test]
fn no_row_vanishes() {
    let count = |text: &str| kept(text, TableOptions::default()).len();
    for text in [
        "a,b\n1,2\n,\n3,4\n",
        "a,b\n,\n1,2\n,\n",
        ",\n1,2\n3,4\n",
        "x\n1.5\n\"\"\n3.5\n",
        "x\n1.5\n\n3.5\n\n",
    ] {
        assert_eq!(count(text), 3, "{text}");
        assert_warned(&kept(text, TableOptions::default()).warnings, "no value at all");
    }
    assert_eq!(count("x\n\n1.5\n\n3.5\n\n"), 2);
    for header in ["", ",a,b\n"] {
        let text =
            format!("{header}% urban,1,2\n# beds,3,4\n# a note, or two\nrooms,5,6\nage,7,8\n");
        let rows = kept(&text, TableOptions::default());
        assert_eq!(rows.columns[0].labels().names, ["% urban", "# beds", "rooms", "age"]);
        assert_warned(&rows.warnings, "--comments yes");
        assert_eq!(kept(&text, TableOptions::default().comments(true)).len(), 2);
    }
    assert_eq!(count("x,y\n1,2\n# 3,4\n5,6\n"), 2);
}

#[test]
fn columns_of_ids_are_no_measurements() {
    let labels = |header: &str, cell: fn(usize) -> String| {
        let mut warnings = Vec::new();
        let text = format!(
            "{header},a,b,c\n{}",
            lines(12, |row| format!("{},{}", cell(row), measured(row)))
        );
        (table(&text).label_columns(&mut warnings).unwrap(), warnings.len())
    };
    assert_eq!(labels("patient_id", |row| (row * 5 % 12).to_string()), (vec![0], 0));
    assert_eq!(labels("case", |row| format!("71000000000000000{row:02}")), (vec![0], 0));
    assert_eq!(labels("fips", |row| format!("0{}", 1001 + row * 5 % 12)), (vec![0], 0));
    assert_eq!(labels("site,visitId", |row| format!("north,{row}")), (vec![0, 1], 1));
    assert_eq!(labels("year", |row| (1990 + row).to_string()), (vec![0], 1));
    assert_eq!(labels("income", |row| (900 + row * 5 % 12).to_string()), (vec![], 1));
    assert_eq!(labels("acid", |row| (row % 4).to_string()), (vec![], 0));
}

#[test]
fn each_role_of_a_rating_is_found_by_itself() {
    let roles = |header: &str, pattern: &str| {
        let row = |k: usize| {
            let cells = [
                ("K", k),
                ("U", k / 20),
                ("I", k * 7 % 150),
                ("R", k % 5 + 1),
                ("T", 1_300_000_000 + k),
            ];
            cells.iter().fold(pattern.to_owned(), |row, (mark, value)| {
                row.replace(mark, &value.to_string())
            })
        };
        let mut warnings = Vec::new();
        let columns = table(&(header.to_owned() + &lines(300, row)))
            .rating_columns(&[None; 3], &mut warnings);
        (columns.unwrap(), !warnings.is_empty())
    };
    assert_eq!(
        roles("review_id,user_id,business_id,stars\n", "rK,uU,bI,R"),
        (vec![1, 2, 3], false)
    );
    assert_eq!(roles("gadget,user_id,rating\n", "gI,uU,R"), (vec![1, 0, 2], false));
    assert_eq!(roles("rating,who,movie\n", "R,uU,mI"), (vec![1, 2, 0], false));
    assert_eq!(roles("", "U,I,R,T"), (vec![0, 1, 2], false));
    assert_eq!(roles("", "U,I,T,R"), (vec![0, 1, 3], true));
    assert_eq!(roles("", "K,U,I,R"), (vec![1, 2, 3], true));
    assert_eq!(roles("", "U,R,I"), (vec![0, 1, 2], true));
    assert_eq!(roles("user,item,helpful,liking\n", "U,I,R,R"), (vec![0, 1, 2], true));
}

#[test]
fn triplets_are_summed_and_keep_their_direction() {
    let elements = "0,0,3\n0,1,-1\n1,0,-1\n1,1,3\n1,1,3\n1,2,-1\n2,1,-1\n2,2,3\n";
    for header in ["", "row,col,value\n", "I,J,V\n"] {
        let file = matrix(format!("{header}{elements}"));
        assert_eq!(entries(file), [[3.0, -1.0, 0.0], [-1.0, 6.0, -1.0], [0.0, -1.0, 3.0]]);
    }
    assert_eq!(
        entries(matrix("value,row,col,note\n4,1,1,a\n5,2,2,b\n6,3,3,c\n"))[2],
        [0.0, 0.0, 6.0]
    );
    let (half, told) =
        ("row,col,x\n1,1,2\n2,1,1\n", MatrixOptions::default().format(TableFormat::Triplets));
    assert_warned(&matrix(half).unwrap().warnings, "--format triplets");
    assert_eq!(entries(matrix(half)), [[2.0, 1.0], [1.0, 0.0]]);
    assert_eq!(entries(matrix_with(half, told.clone())), [[2.0, 0.0], [1.0, 0.0]]);
    assert_eq!(entries(matrix_with("1 3 2\n", told.clone().rectangular(true))), [[0.0, 0.0, 2.0]]);
    assert_refused(matrix_with("1 1 2\n1 9000000000 2\n", told.clone()), &["limit"]);
    assert_refused(matrix_with("1 1 2\n1.5 1 2\n", told), &["\"1.5\""]);
    assert_warned(
        &matrix("1 2 5\n2 3 1\n1 2 5\n3 4 1\n").unwrap().warnings,
        "--format triplets sums",
    );
}

#[test]
fn a_small_square_may_be_the_weights_of_a_graph() {
    let graph = |text| matrix_with(text, MatrixOptions::default().graph(Graph::Laplacian)).unwrap();
    let (named, bare) =
        (graph(",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n"), graph("0,1,1\n1,0,1\n1,1,0\n"));
    assert!(named.warnings.is_empty());
    assert_warned(&bare.warnings, "--format edges");
    for file in [named, bare] {
        assert_eq!(entries(Ok(file)), [[2.0, -1.0, -1.0], [-1.0, 2.0, -1.0], [-1.0, -1.0, 2.0]]);
    }
    let path = graph("0 1\n1 2\n");
    assert_eq!(path.matrix.rows(), 3);
    assert_warned(&path.warnings, "--format dense");
}

#[test]
fn a_list_may_have_times_beside_it() {
    let timed = lines(5, |row| format!("{row} {} 2 120000000{row}", row + 1));
    let file = matrix_with(timed, MatrixOptions::default().graph(Graph::Adjacency));
    assert_eq!(entries(file)[1], [2.0, 0.0, 2.0, 0.0, 0.0, 0.0]);
}

#[test]
fn nodes_come_out_as_they_went_in() {
    let file = matrix("source,target\n01001,01003\n01003,7\n007,01001\n").unwrap();
    assert_eq!(file.labels.unwrap(), ["007", "01001", "01003", "7"]);
    assert_warned(&file.warnings, "look alike");
    let long = matrix("source,target\n7100000000000000001,7100000000000000002\n").unwrap();
    assert_eq!(long.labels.unwrap(), ["7100000000000000001", "7100000000000000002"]);
}

#[test]
fn the_values_of_a_vector_go_to_their_rows() {
    let aligned = |rows: &str, text: &str| -> Result<(Vec<f64>, usize)> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let mut vector = VectorFile::read(&file, &TableOptions::default())?;
        vector.align(&matrix(rows)?)?;
        Ok((vector.values, vector.warnings.len()))
    };
    let (named, numbered) = ("from,to\nnorth,east\neast,south\n", "from,to\n30,10\n10,20\n");
    let (plain, headed) = ("4,1,0\n1,2.5,1\n0,1,3\n", "east,north,south\n4,1,0\n1,2.5,1\n0,1,3\n");
    for (rows, text, warnings) in [
        (named, "row,value,error\nnorth,2,0\nsouth,3,0\neast,1,0\n", 0),
        (named, "south 3\nnorth 2\neast 1\n", 0),
        (named, "north,south,east\n2,3,1\n", 0),
        (headed, "place,heat\nsouth,3\nnorth,2\neast,1\n", 0),
        (numbered, "node,heat\n30.0,3\n10.0,1\n20.0,2\n", 0),
        (plain, "row,value\n3,3\n1,1\n2,2\n", 0),
        (numbered, "1\n2\n3\n", 0),
        (named, "1\n2\n3\n", 1),
        (named, ",heat\n0,1\n1,2\n2,3\n", 1),
    ] {
        assert_eq!(aligned(rows, text).unwrap(), (vec![1.0, 2.0, 3.0], warnings), "{text}");
    }
    assert_refused(aligned(named, "north,2\nsouth,3\nwest,1\n"), &["no value for \"east\""]);
    assert_refused(aligned(named, "north,2\nsouth,3\neast,1\nwest,1\n"), &["4 entries", "needs 3"]);
}

#[test]
fn a_likely_code_for_no_value_is_named() {
    let warnings = |last: &str, options| {
        read_with(format!("y\n12.5\n-3\n14\n9\n{last}\n"), &[("y", Number)], options)
            .unwrap()
            .warnings
    };
    for (cell, code) in
        [("-999.0", "-999"), ("9999", "9999"), ("-99.99", "-99.99"), ("1e+20", "1e20")]
    {
        assert_warned(&warnings(cell, TableOptions::default()), &format!("--missing {code}"));
        assert_warned(&warnings(cell, TableOptions::default().missing([code])), "skipped 1 row");
    }
    assert!(warnings("-998", TableOptions::default()).is_empty());
    assert!(warnings("700\n999", TableOptions::default()).is_empty());
}

#[test]
fn a_month_with_two_digits_is_excels_month_and_year() {
    let rows = read("t\nNov-18\nDec-18\nJan-19\n", &[("t", NumberOrTime)]).unwrap();
    assert_eq!(format_time(rows.columns[0].numbers()[2]), "2019-01-01");
    assert_refused(
        read("t\nJan-30\nJan-31\nFeb-01\n", &[("t", NumberOrTime)]),
        &["without its year"],
    );
}
