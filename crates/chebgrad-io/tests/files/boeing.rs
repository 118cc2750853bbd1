//! Harwell-Boeing and Rutherford-Boeing.

use crate::formats::SQUARE;
use crate::support::{assert_refused, assert_warned, entries, matrix, sample};

#[test]
fn harwell_boeing_files() {
    assert_eq!(entries(matrix(sample("scipy.rua"))), SQUARE);
    let file = |cards: &str, kind: &str, rest: &str| {
        format!("Title\n{cards}\n{kind}  3 3 5 0\n(4I1)  (3I1)  (1P,3D9.1)\n{rest}")
    };
    let lower = "1356\n122\n33\n  4.0D+00-1.00D+00     25.0\n1.000-100   3.0E 0\n";
    assert_eq!(entries(matrix(file("5 1 2 2", "rsa", lower))), SQUARE);
    let with_right_side = format!("F  1  0\n{lower}  9.0 9.0 9.0\n");
    assert_eq!(
        entries(matrix(file("6 1 2 2 1", "RSA", &with_right_side).replace('\n', "\r\n"))),
        SQUARE
    );
    assert_eq!(entries(matrix(file("3 1 2 0", "PUA", "1356\n122\n33\n")))[1], [1.0, 1.0, 0.0]);
    assert_refused(
        matrix(file("5 1 2 2", "RSA", "1356\n122\n")),
        &["declares 5 row indices", "holds 3"],
    );
    assert_refused(matrix(file("5 1 2 2", "RSA", &lower.replace("33", "34"))), &["outside"]);
    assert_refused(matrix(file("5 1 2 2", "CSA", lower)), &["line 9", "expected 3 values"]);
    assert_refused(matrix(file("5 1 2 2", "RSE", lower)), &["unassembled"]);
    assert_refused(
        matrix(file("5 1 2 2", "RSA", lower).replace("3 3 5", "3 3 9000000000")),
        &["limit"],
    );
}

/// One column of five values.
fn column(format: &str, values: &str) -> String {
    format!("Title\n3 1 1 1\nRRA  5 1 5 0\n(2I2)  (5(1X,I1))  {format}\n 1 6\n 1 2 3 4 5\n{values}")
}

#[track_caller]
fn assert_read(file: &str, values: [f64; 5], warning: Option<&str>) {
    let found = matrix(file).unwrap();
    assert_eq!(found.matrix.values(), values, "{file}");
    match warning {
        Some(words) => assert_warned(&found.warnings, words),
        None => assert_eq!(found.warnings, [""; 0], "{file}"),
    }
}

#[test]
fn formats_mean_what_they_mean_to_fortran() {
    for (format, values) in [
        ("(4(1PE8.1))", " 4.0E+00-1.0E+00 2.5E+00 3.0E+01\n 5.0E-01\n"),
        ("(1P2ES9.1E3)", " 4.0E+000-1.0E+000\n 2.5E+000 3.0E+001\n 5.0E-001\n"),
        ("(5F4.2)", " 400-100 2503000  50\n"),
        ("(5F5.2)", "400  -100 250  3000 50\n"),
        ("(2P,5F5.0)", " 400.-100. 250.3000.  50.\n"),
        ("(-1P,3F4.2,0P,2F4.1)", "0.40-.100.2530.0 0.5\n"),
        ("(2(2X,G6.1),EN7.1)", "    4.+0   -1.D0 2.5q+0\n  0.3+02  .5E 00\n"),
        ("(F3.0,2(F4.1))", " 4.-1.0 2.5\n30.0 0.5\n"),
        ("(F3.0/(2F4.1))", " 4.\n-1.0 2.5\n30.0 0.5\n"),
        ("(2(I2,TR1),T9,3F4.1)", " 4|-1|   2.530.0 0.5\n"),
        ("(BZ,5F4.2)", " 4  -1   25 3     5 \n"),
        ("(5F4.2)", &format!("{:72}00000007\n", " 400-100 2503000  50")),
        ("(5E20.12)", "4.0 -1.0 2.5 30.0 0.5\n"),
    ] {
        assert_read(&column(format, values), [4.0, -1.0, 2.5, 30.0, 0.5], None);
    }
    for format in ["(5A4)", "(0F4.1)", "(5F0.1)", "(4X)", "(5(F4.1)", "(9999(9999(9999F4.1)))"] {
        assert_refused(matrix(column(format, "1 2 3 4 5\n")), &["line 4", "Fortran format"]);
    }
}

#[test]
fn what_a_writer_may_not_have_meant_is_said() {
    for (format, values, read, warning) in [
        ("(5F4.1)", " 1.0     3.0 4.0 5.0\n", [1.0, 0.0, 3.0, 4.0, 5.0], "as Fortran does"),
        ("(5F4.0)", "  1. 2 0  3.  4.  5.\n", [1.0, 20.0, 3.0, 4.0, 5.0], "as Fortran does"),
        ("(5F4.1)", " 1.0   2 3.0 4.0 5.0\n", [1.0, 0.2, 3.0, 4.0, 5.0], "no decimal point"),
        ("(5E4.1)", "   1   2   3   4   5\n", [0.1, 0.2, 0.3, 0.4, 0.5], "no decimal point"),
        ("(1P5G4.1)", " 1.0 2.0 3.0 4.0 5.0\n", [0.1, 0.2, 0.3, 0.4, 0.5], "no exponent"),
        ("(5E20.12)", "1 2 3 4 5\n", [1.0, 2.0, 3.0, 4.0, 5.0], "as it stands"),
        ("(5I2)", " 1 2 3 4 5 6\n", [1.0, 2.0, 3.0, 4.0, 5.0], "left out \"6\""),
        ("(5I2)", " 1 2 3 4 5\n 6\n", [1.0, 2.0, 3.0, 4.0, 5.0], "1 line below it"),
    ] {
        assert_read(&column(format, values), read, Some(warning));
    }
}

#[test]
fn no_cut_passes_in_silence_but_that_of_the_line_end() {
    let scipy = String::from_utf8(sample("scipy.rua")).unwrap();
    for whole in [
        column("(3E9.2)", " 1.00E+06 2.00E+06 3.00E+06\n 4.00E+06 5.00E+06\n"),
        column("(4F6.2)", "   100   200   300   400\n   525\n"),
        "Title\n2 1 1 0\nPRA 12 1 2 0\n(2I3) (2I3)\n  1  3\n  2 12\n".to_owned(),
        scipy,
    ] {
        let whole = whole.trim_end();
        assert_eq!(matrix(whole).unwrap().warnings, [""; 0]);
        for end in whole.rfind(')').unwrap()..whole.len() {
            let cut = &whole[..end];
            assert!(!matrix(cut).is_ok_and(|file| file.warnings.is_empty()), "{cut}");
        }
    }
}
