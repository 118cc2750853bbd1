//! Matrix Market.

use chebgrad_io::{MatrixOptions, TableOptions, read_matrix, read_matrix_from, read_vector};

use crate::support::{assert_refused, assert_warned, data, entries, gzip, matrix, utf16, zip};

const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";
const CLEAN: &str =
    "%%MatrixMarket matrix coordinate real symmetric\n% é\n2 2 3\n1 1 2\n2 1 -0.5\n2 2 3\n";

#[test]
fn untidy_files_read_as_the_clean_one() {
    let variations: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        format!("\n  {CLEAN}").into(),
        format!("\u{feff}{CLEAN}").into(),
        format!("```\n{CLEAN}```\n").into(),
        CLEAN.to_uppercase().into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace('\n', " \n\n\t").into(),
        CLEAN.replace(' ', "\t ").into(),
        CLEAN.replace("symmetric", "hermitian").into(),
        CLEAN.replace("2 1 -0.5", "1 2 -.5D+00 % above the diagonal").into(),
        CLEAN.replace("2 1 -0.5", "2.0e0 000000001 -0.5000000000000000000000001").into(),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        gzip(CLEAN.as_bytes()),
        zip(&[("a.mtx", CLEAN.as_bytes())]),
    ];
    for bytes in variations {
        assert_eq!(
            entries(matrix(&bytes)),
            [[2.0, -0.5], [-0.5, 3.0]],
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn long_values_are_parsed_and_duplicates_summed() {
    let file = matrix(format!("{GENERAL}1 2 3\n1 2 0.3333333333333333333333333\n1 1 1\n1 1 +2\n"));
    assert!(file.as_ref().unwrap().warnings[0].contains("summed"));
    assert_eq!(entries(file), [[3.0, 1.0 / 3.0]]);
}

#[test]
fn wrong_counts_name_both() {
    assert_refused(
        matrix(format!("{GENERAL}2 2 3\n1 1 1\n2 2 1\n")),
        &["line 2", "declares 3", "holds 2"],
    );
    assert_refused(matrix(format!("{GENERAL}2 2 1\n1 1 1\n2 2 1\n")), &["declares 1", "holds 2"]);
    assert_refused(
        matrix("%%MatrixMarket matrix array real general\n60000 60000\n1\n2\n"),
        &["declares 3600000000", "holds 2"],
    );
}

#[test]
fn a_last_number_that_is_cut_short_is_pointed_out() {
    let diagonal = |values: &str| {
        let lines: Vec<_> =
            values.split(' ').zip(1..).map(|(value, at)| format!("{at} {at} {value}")).collect();
        format!("{GENERAL}{0} {0} {0}\n{1}", lines.len(), lines.join("\n"))
    };
    for cut in [
        "2.000e+06 3.000e+06 4.000e+0",
        "2E6 3.5E6 4.25",
        "2.50 3.25 4.2",
        "0.8414709848078965 0.909297426825681 0.141",
        "2 3.5 4.",
        "1204 3310 1999 8452 71",
        "2.5 3.25 4.12",
        "2.5 3.5 4",
        "2 3 4",
        "7",
    ] {
        assert_warned(&matrix(diagonal(cut)).unwrap().warnings, "cut short");
        assert_eq!(matrix(diagonal(cut) + "\n").unwrap().warnings, [""; 0], "{cut}");
    }
    for whole in [
        "2.000e+06 -3.000e+06 1.000e-100 4.000e+06",
        "12.500000 3.250000 -0.125000 4.000000",
        &format!("{}4", "4 -1 ".repeat(8)),
    ] {
        assert_eq!(matrix(diagonal(whole)).unwrap().warnings, [""; 0], "{whole}");
    }
    let long = format!("{}1.2", "1.250 ".repeat(200_000));
    assert_warned(&matrix(gzip(diagonal(&long).as_bytes())).unwrap().warnings, "\"1.2\"");
    let array = "%%MatrixMarket matrix array real general\n3 1\n1.0e+01\n2.0e+01\n3.0";
    assert_warned(&matrix(array).unwrap().warnings, "cut short");
}

#[test]
fn huge_declared_sizes_are_refused_from_the_size_line() {
    for size in ["2 2 1000000000000", "1000000000000 1000000000000 2", "4000000000 4000000000 2"] {
        assert_refused(
            matrix(format!("{GENERAL}{size}\n1 1 1\n2 2 1\n")),
            &["line 2", "over the limit"],
        );
    }
}

#[test]
fn mistakes_name_their_line_and_cause() {
    for (entry, cause) in [
        ("0 1 1", "row \"0\""),
        ("1 3 1", "column \"3\""),
        ("1.5 1 1", "whole number"),
        ("1 1", "has 2"),
        ("1 1 1 0", "has 4"),
        ("1 1 nan", "finite"),
        ("1 1 1e999", "finite"),
        ("1 1 1,5", "\"1,5\""),
    ] {
        assert_refused(matrix(format!("{GENERAL}2 2 2\n1 1 1\n\n{entry}\n")), &["line 5", cause]);
    }
    assert_refused(matrix(CLEAN.replace("real", "complex")), &["line 4", "4 fields"]);
    assert_refused(matrix(CLEAN.replace("matrix", "vector")), &["vector object"]);
    assert_refused(matrix(CLEAN.replace("symmetric", "diagonal")), &["symmetry", "\"diagonal\""]);
    assert_refused(matrix(CLEAN.replace("2 2 3\n1", "2 3 3\n1")), &["2 x 3", "symmetric"]);
    assert_refused(matrix(CLEAN.replace("1 1 2", "1 2 -0.5")), &["entries of both", "general"]);
    assert_refused(matrix(GENERAL), &["size line"]);
    assert_refused(matrix(format!("{GENERAL}0 0 0\n")), &["empty"]);
    assert_refused(
        read_matrix_from("a.mtx", "1 1 1\n1 1 5\n".as_bytes(), &MatrixOptions::default()),
        &["%%MatrixMarket"],
    );
}

#[test]
fn a_file_of_many_pieces_reads_the_same_on_any_threads() {
    let n = 60_000usize;
    let lines = (0..3 * n)
        .map(|k| format!("{} {} {}\n", k * 7919 % n + 1, k * 7919 % n % 3 + 1, 0.1 * k as f64));
    let text = format!("{GENERAL}{n} 3 {}\n{}", 3 * n, lines.collect::<String>());
    let mut expected = vec![vec![0.0; 3]; n];
    (0..3 * n).for_each(|k| expected[k * 7919 % n][k * 7919 % n % 3] += 0.1 * k as f64);
    for threads in [1, 2, 5] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert!(entries(pool.install(|| matrix(&text))) == expected);
        assert_refused(
            pool.install(|| matrix(format!("{text}x\n{text}"))),
            &[&format!("line {}", 3 * n + 3)],
        );
    }
}

#[test]
#[ignore = "needs CHEBGRAD_DATA"]
fn every_public_sample_is_read_or_refused_for_a_reason() {
    let folder = data("matrix-market");
    let read = |name: &str| read_matrix(folder.join(name), &MatrixOptions::default());
    let identity = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    let names =
        folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = names.filter(|name| name.contains(".mtx")).collect();
    assert!(!names.is_empty());
    for name in names {
        let (stem, file) = (name.split('.').next().unwrap(), read(&name));
        let written_out = format!("{stem}_general.mtx");
        match stem {
            _ if stem.contains("complex_hermitian") => assert_refused(file, &["complex"]),
            "matrix_array_complex_general" => assert_eq!(entries(file)[2], [3.0, 33.0]),
            "matrix_coordinate_complex_general" => assert_eq!(entries(file), identity),
            _ if stem.starts_with("vector") => {
                assert_refused(file, &["vector object"]);
                let vector =
                    read_vector(folder.join(&name), &TableOptions::default(), &mut Vec::new());
                assert_eq!(vector.unwrap(), [101.0, 202.0, 0.0, 404.0]);
            }
            "matrix_coordinate_real_skew-symmetric" => {
                assert_refused(file, &["line 6", "zero diagonal"])
            }
            "matrix_coordinate_real_symmetric" => {
                assert_eq!(entries(file), [[0.0, 0.0, 10.0], [0.0, 0.0, 20.0], [10.0, 20.0, 30.0]]);
            }
            "matrix_coordinate_pattern_symmetric" => {
                assert_eq!(entries(file), [[0.0, 0.0, 1.0], [0.0, 0.0, 1.0], [1.0, 1.0, 1.0]]);
            }
            "2col_array" => assert_eq!(entries(file), [[10.0, 20.0], [11.0, 21.0], [12.0, 22.0]]),
            "row_3by4" => assert_eq!(entries(file), [[1.0, 2.0, 3.0, 4.0], [0.0; 4], [0.0; 4]]),
            "kepner_gilbert_graph" => {
                let rows = entries(file);
                assert_eq!(
                    rows.iter().map(|row| row.iter().sum()).collect::<Vec<f64>>(),
                    [1.0, 1.0, 3.0, 2.0, 2.0, 2.0, 1.0]
                );
            }
            _ if stem.contains("nist_ex1") => {
                let rows = entries(file);
                assert_eq!(
                    (rows[3].as_slice(), rows[2][2]),
                    ([0.0, 250.5, 0.0, -280.0, 33.32].as_slice(), 0.015)
                );
                assert_eq!(rows, entries(read("nist_ex1.mtx")));
            }
            _ if stem.starts_with("matrix_array") => {
                assert_eq!(entries(file), [[1.0, 11.0], [2.0, 22.0], [3.0, 33.0]])
            }
            _ if stem.starts_with("matrix_coordinate") || stem == "eye3_array" => {
                assert_eq!(entries(file), identity)
            }
            _ if folder.join(&written_out).exists() => {
                assert_eq!(entries(file), entries(read(&written_out)), "{name}")
            }
            _ => assert!(
                folder.join(name.replace("_general", "")).exists() && stem.ends_with("_general"),
                "{name} is not covered"
            ),
        }
    }
}
