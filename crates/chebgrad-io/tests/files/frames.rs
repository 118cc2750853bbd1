//! Parquet as the libraries of data frames write it.

use std::fs;
use std::path::Path;

use chebgrad_io::Kind::{Number, NumberOrTime, Text};
use chebgrad_io::{Graph, MatrixOptions, Missing, Result, Table, TableOptions, format_time};

use crate::support::{
    assert_refused, assert_warned, entries, matrix_with, read, sample, sample_path, zip,
};

fn open(path: impl AsRef<Path>) -> Result<Table> {
    Table::open(path, &TableOptions::default())
}

fn times(file: &str, column: &str) -> Vec<f64> {
    read(sample(file), &[(column, NumberOrTime)]).unwrap().columns.remove(0).into_numbers()
}

#[test]
fn durations_and_periods_are_times_in_any_unit() {
    for (file, column) in [("polars", "ms"), ("polars", "ns"), ("duckdb", "wait")] {
        assert_eq!(times(&format!("{file}.parquet"), column), [3_600.0, 7_200.0, 129_600.0]);
    }
    let spelled = read("wait\n01:00:00\n36:00:00\n100:00:30\n", &[("wait", NumberOrTime)]).unwrap();
    assert_eq!(spelled.columns[0].numbers(), [3_600.0, 129_600.0, 360_030.0]);
    for (column, start) in
        [("D", "2020-02-06"), ("W", "2020-02-10"), ("M", "2020-03-01"), ("Q", "2020-04-01")]
    {
        assert_eq!(format_time(times("periods.parquet", column)[1]), start);
    }
}

#[test]
fn numbers_are_categories_where_their_type_says_so() {
    for (file, is_coded) in [
        ("coded-pyarrow", true),
        ("coded-fastparquet", true),
        ("coded-polars", true),
        ("polars", false),
    ] {
        let table = open(sample_path(&format!("{file}.parquet"))).unwrap();
        assert_eq!(
            [0, 1].map(|column| table.holds_categories(column)),
            [false, is_coded],
            "{file}"
        );
    }
}

#[test]
fn a_bad_value_matters_only_in_a_column_that_is_read() {
    assert_eq!(times("duckdb.parquet", "y"), [4.0, 5.0, 6.0]);
    let until = read(sample("duckdb.parquet"), &[("until", NumberOrTime)]);
    assert_refused(until, &["\"until\"", "out of range"]);
}

#[test]
fn an_index_may_be_stacked_or_out_of_date() {
    let graph = MatrixOptions::default().graph(Graph::Adjacency);
    assert_eq!(entries(matrix_with(sample("stacked.parquet"), graph)), [[0.0, 2.0], [2.0, 0.0]]);
    let rows = read(sample("appended.parquet"), &[("1", Number)]).unwrap();
    assert_eq!(rows.columns[0].numbers(), [0.5, 1.5, 2.5, 0.5, 1.5, 2.5]);
    assert_warned(&rows.warnings, "left out the index \"t\"");
}

#[test]
fn a_folder_of_parts_is_one_table() {
    let table = open(sample_path("dask")).unwrap();
    assert_eq!(table.names(), ["column 1", "site", "x", "y"]);
    assert_eq!(table.id_columns().unwrap(), [0]);
    let rows = table.read(&[(1, Text), (3, Number)], Missing::Refuse).unwrap();
    assert_eq!(rows.columns[0].labels().names, ["a b", "c"]);
    assert_eq!((rows.columns[1].numbers(), rows.warnings.len()), ([4.0, 5.0, 6.0].as_slice(), 0));
}

#[test]
fn parts_come_in_order_and_their_flaws_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let put = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    put("notes.txt", b"notes");
    assert_refused(open(&folder), &["folder", "Parquet"]);
    put("_SUCCESS", b"");
    put("part.10.parquet", &sample("duckdb.parquet"));
    put("part.2.parquet", &sample("appended.parquet"));
    let table = open(&folder).unwrap();
    let rows = table.read(&[(table.column("wait").unwrap(), Number)], Missing::Keep).unwrap();
    assert_eq!(rows.columns[0].numbers().iter().position(|wait| !wait.is_nan()), Some(6));
    assert_warned(&rows.warnings, "\"part.2.parquet\" lacks \"wait\"");
    assert_warned(&rows.warnings, "not Parquet: \"notes.txt\"");
    put("part.3.parquet", b"");
    assert_refused(open(&folder), &["part.3.parquet", "cut short"]);
    fs::create_dir(folder.path().join("_delta_log")).unwrap();
    assert_refused(open(&folder), &["versions"]);
}

#[test]
fn an_index_is_ids_unless_it_dates_a_series() {
    for (text, ids) in [
        ("level_0,index,x,y\n0,5,0.5,1\n1,3,1.5,2\n", &[0, 1][..]),
        (",x,y\n2020-01-01,0.5,1\n2020-01-02,1.5,2\n", &[0]),
        (",y\n2020-01-01,1\n2020-01-02,2\n", &[]),
        (",y\n1950,1\n1951,2\n", &[]),
        (",y\n0.0,1\n0.25,2\n", &[]),
        (",y\n0,1\n1,2\n", &[0]),
    ] {
        let table = Table::from_reader("t", text.as_bytes(), &TableOptions::default()).unwrap();
        assert_eq!(table.id_columns().unwrap(), ids, "{text}");
    }
}

#[test]
fn parts_may_be_in_an_archive() {
    let (short, long) = (sample("duckdb.parquet"), sample("appended.parquet"));
    let open = |archive: &[u8], part| {
        Table::from_reader("t", archive, &TableOptions::default().part(part))
    };
    let waits = |archive: &[u8], part| {
        let table = open(archive, part).unwrap();
        let rows = table.read(&[(table.column("wait").unwrap(), Number)], Missing::Keep).unwrap();
        (rows.len(), rows.columns[0].numbers().iter().position(|wait| !wait.is_nan()))
    };
    let mut files: Vec<(&str, &[u8])> = vec![
        ("README.md", b"notes"),
        ("train/part.10.parquet", &short),
        ("train/part.2.parquet", &long),
        ("train/_SUCCESS", b""),
    ];
    let mut tar = tar::Builder::new(Vec::new());
    for (path, bytes) in &files {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, path, *bytes).unwrap();
    }
    for archive in [zip(&files), tar.into_inner().unwrap()] {
        assert_eq!(waits(&archive, None), (9, Some(6)));
        assert_eq!(waits(&archive, Some("part.10.parquet")), (3, Some(0)));
    }
    files.push(("test/site=a/0.parquet", &short));
    assert_refused(open(&zip(&files), None), &["FILE:NAME"]);
    assert_eq!(waits(&zip(&files), Some("train")), (9, Some(6)));
    assert_eq!(open(&zip(&files), Some("test/")).unwrap().names()[0], "site");
    files.push(("train/_delta_log/0.json", b"{}"));
    assert_refused(open(&zip(&files), Some("train")), &["versions"]);
    let apart = zip(&[("train.parquet", &short), ("test.parquet", &short)]);
    assert_refused(open(&apart, None), &["2 files"]);
}
