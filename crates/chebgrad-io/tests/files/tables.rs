//! An ordinary table reads as a clean one, and an ambiguous one is refused with the remedy.

use chebgrad_io::Kind::{Number, NumberOrTime, Text, Time};
use chebgrad_io::{DateOrder, Decimal, Kind, Missing, Rows, Table, TableOptions, format_time};

use crate::support::{assert_refused, assert_warned, data, read, read_with, utf16};

const CLEAN: &str =
    "date,load,site\n2020-01-30,1225.5,Nörd\n2020-01-31,-3.25,south\n2020-02-01,7,Nörd\n";
const BY_NAME: &[(&str, Kind)] = &[("date", NumberOrTime), ("load", Number), ("site", Text)];
const BY_NUMBER: &[(&str, Kind)] = &[("1", NumberOrTime), ("2", Number), ("3", Text)];
const RATINGS: &[(&str, Kind)] = &[("1", Text), ("2", Text), ("3", Number)];

#[track_caller]
fn assert_clean(bytes: impl AsRef<[u8]>) -> Rows {
    let shown = String::from_utf8_lossy(bytes.as_ref());
    let [_, by_name] = [BY_NUMBER, BY_NAME].map(|wanted| {
        let rows = read(&bytes, wanted).unwrap_or_else(|error| panic!("{error}\n{shown}"));
        let days: Vec<String> =
            rows.columns[0].numbers().iter().map(|&time| format_time(time)).collect();
        assert_eq!(days, ["2020-01-30", "2020-01-31", "2020-02-01"], "{shown}");
        assert_eq!(rows.columns[1].numbers(), [1225.5, -3.25, 7.0], "{shown}");
        assert_eq!(rows.columns[2].labels().names, ["Nörd", "south"], "{shown}");
        assert_eq!(rows.columns[2].labels().codes, [0, 1, 0], "{shown}");
        rows
    });
    by_name
}

fn numbers(text: &str) -> Vec<f64> {
    read(text, &[("y", Number)]).unwrap().columns.remove(0).into_numbers()
}

#[test]
fn encodings_and_line_ends() {
    assert!(assert_clean(CLEAN).warnings.is_empty());
    assert_clean(format!("\u{feff}{CLEAN}"));
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_clean(utf16(CLEAN, order));
        assert_clean(utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t")), order));
    }
    for end in ["\r\n", "\r", "\r\r\n", "\n\n", "\n  \n", ",\n", "\n,,\n"] {
        assert_clean(CLEAN.replace('\n', end));
    }
    assert_clean(CLEAN.trim_end());
    assert_clean(CLEAN.replacen('ö', "o\u{308}", 1));
    let mixed = ["id\nZoë\nZoë\nZoë\nZo".as_bytes(), b"\xeb\n"].concat();
    assert_eq!(read(mixed, &[("id", Text)]).unwrap().columns[0].labels().names, ["Zoë"]);
    let legacy = encoding_rs::WINDOWS_1252.encode(CLEAN).0;
    assert!(assert_clean(&legacy).warnings[0].contains("--encoding"));
    assert_refused(
        read_with(&legacy, BY_NAME, TableOptions::default().encoding("utf-8")),
        &["line 2", "UTF-8"],
    );
}

#[test]
fn a_named_code_page_is_used() {
    let bytes = encoding_rs::SHIFT_JIS.encode("user,y\n表示,1\n").0;
    let rows =
        read_with(bytes, &[("user", Text)], TableOptions::default().encoding("cp932")).unwrap();
    assert_eq!(rows.columns[0].labels().get(0), "表示");
}

#[test]
fn separators_and_quotes() {
    for separator in [";", "\t", "|", "::", " ", "   ", ", ", " ; "] {
        assert_clean(CLEAN.replace(',', separator));
        let quoted = CLEAN
            .lines()
            .map(|line| format!("\"{}\"\r\n", line.replace(',', &format!("\"{separator}\""))));
        assert_clean(quoted.collect::<String>());
    }
    let text = "id,y\n\"a,\"\"b\"\"\nc\",1\n\"Heat\" (1995),2\n12\" record,x\n";
    let rows = read(text, &[("id", Text)]).unwrap();
    assert_eq!(rows.columns[0].labels().names, ["a,\"b\"\nc", "\"Heat\" (1995)", "12\" record"]);
    assert_refused(read(text, &[("y", Number)]), &["t.csv, line 5", "\"x\"", "not a number"]);
    assert_refused(read("id,y\na,1\n\"b,2\nc,3\n", &[("y", Number)]), &["line 3", "quote"]);
}

#[test]
fn rows_around_the_table() {
    for above in [
        "Report\n\n",
        "Report 2020,,\n,,\n",
        "# made: 2021-09-24\n# by: hand\n",
        "sep=,\n",
        "```csv\n",
        "When,What,\n",
    ] {
        assert_clean(format!("{above}{CLEAN}"));
    }
    for units in ["day,kW,\n", ",-,\n"] {
        assert_clean(CLEAN.replace("site\n", &format!("site\n{units}")));
    }
    assert_clean(format!("# {CLEAN}"));
    assert_clean(CLEAN.replace("date,load,site", " DATE ,Load,Site "));
    assert!(assert_clean(format!("{CLEAN}Total,1229.25,\n")).warnings[0].contains("line 5"));
    assert!(assert_clean(format!("{CLEAN}date,load,site\n")).warnings[0].contains("header again"));
    assert_eq!(numbers("Station,17\nHeight,412\n\nx,y\n1,2\n3,4\n5,6\n"), [2.0, 4.0, 6.0]);
}

#[test]
fn a_header_or_none() {
    for body in [
        "1,10,4\n2,10,3.5\n",
        "zed,Heat,4\n2,10,3.5\n",
        "ann,Heat,4\nTotal,Up,3.5\n",
        "#1,NA,4\n#2,None,3.5\n",
    ] {
        for header in ["", "userId,movieId,rating\n", "who,what,stars\n"] {
            let rows = read(format!("{header}{body}"), RATINGS).unwrap();
            assert_eq!(rows.columns[2].numbers(), [4.0, 3.5], "{header}{body}");
        }
    }
    let pairs = &RATINGS[..2];
    assert_eq!(read("user,item\nann,Heat\n", pairs).unwrap().len(), 1);
    assert_eq!(read("bob,Up\nann,Heat\n", pairs).unwrap().len(), 2);
    assert_eq!(
        read_with("a,b\nann,Heat\n", pairs, TableOptions::default().header(true)).unwrap().len(),
        1
    );
    assert_eq!(read("user,item,rating\n", RATINGS).unwrap().len(), 0);
    assert_refused(read("1,2\n3,4\n", &[("y", Number)]), &["no header", "--header yes"]);
    assert_refused(read("Y,y \n3,4\n", &[("z", Number)]), &["\"z\"", "\"Y\", \"y\""]);
    assert_refused(read("y,y\n3,4\n", &[("y", Number)]), &["columns 1 and 2"]);
    assert_refused(read("", RATINGS), &["no rows"]);
}

#[test]
fn one_column_is_not_split() {
    assert_eq!(numbers("y\n1,5\n2,25\n"), [1.5, 2.25]);
    for header in ["", "when\n"] {
        let rows = read(format!("{header}1970-01-01 09:00\n1970-01-01 10:00\n"), &[("1", Time)]);
        assert_eq!(rows.unwrap().columns[0].numbers(), [32_400.0, 36_000.0]);
    }
    assert_eq!(
        read("1970-01-01 09:00:00,5\n", &[("2", Number)]).unwrap().columns[0].numbers(),
        [5.0]
    );
}

#[test]
fn ids_that_look_alike_stay_apart_with_a_note() {
    for (first, second) in [("ann", "Ann"), ("ann", "ann."), ("ann", "ａｎｎ"), ("7", "007")] {
        let rows = read(format!("{first},1,4\n{second},1,5\n"), RATINGS).unwrap();
        assert_eq!(rows.columns[0].labels().names, [first, second]);
        assert!(rows.warnings[0].contains("look alike"));
    }
}

#[test]
fn row_labels_of_pandas_and_r() {
    for text in [",x,y\n0,5,6\n1,7,8\n", "\"x\" \"y\"\n\"1\" 5 6\n\"2\" 7 8\n"] {
        assert!(
            Table::from_reader("t", text.as_bytes(), &TableOptions::default())
                .unwrap()
                .has_row_labels()
        );
        assert_eq!(numbers(text), [6.0, 8.0]);
    }
}

#[test]
fn spellings_of_numbers() {
    let european = CLEAN.replace(',', ";").replace('.', ",");
    for thousands in ["1225", "1.225", "1\u{a0}225", "1'225"] {
        assert_clean(european.replace("1225", thousands));
    }
    assert_clean(CLEAN.replace("1225.5", "\"1,225.5\""));
    for negative in ["\u{2212}3.25", "(3.25)", "3.25-", "-.325D+01", "-$3.25", "－３．２５"] {
        assert_clean(CLEAN.replace("-3.25", negative));
    }
    assert_eq!(numbers("x;y\n1;1,234\n2;0,5\n"), [1.234, 0.5]);
    assert_eq!(numbers("x;y\n1,5;1.234\n2;7\n"), [1234.0, 7.0]);
    assert_eq!(numbers("x,y\n1,1.234\n"), [1.234]);
    let doubtful = "x;y\n1;1,234\n2;7\n";
    assert_refused(read(doubtful, &[("y", Number)]), &["line 2", "1,234", "--decimal"]);
    let rows =
        read_with(doubtful, &[("y", Number)], TableOptions::default().decimal(Decimal::Point))
            .unwrap();
    assert_eq!(rows.columns[0].numbers(), [1234.0, 7.0]);
    assert_refused(read("x;y\n1;0,5\n2;0.5\n", &[("y", Number)]), &["line 3", "decimal mark"]);
    assert_refused(read("x,y\n1,inf\n", &[("y", Number)]), &["line 2", "finite"]);
    assert_refused(read("x,y\n1,2\n3,4\n5,6,5\n", &[("y", Number)]), &["line 4", "3 cells"]);
    assert_refused(read("x,y\n1,2,5\n2,4,5\n3,6,5\n", &[("y", Number)]), &["line 2", "3 cells"]);
}

#[test]
fn missing_values_are_counted() {
    let text = "x,y\n1,2\n2,\n3,NaN\n4,n/a\n5,#DIV/0!\n6,-999.0\n7,8\n";
    let table =
        Table::from_reader("t", text.as_bytes(), &TableOptions::default().missing(["-999"]))
            .unwrap();
    let rows = table.read(&[(0, Text), (1, Number)], Missing::Skip).unwrap();
    assert_eq!((rows.columns[1].numbers(), rows.skipped), ([2.0, 8.0].as_slice(), 5));
    assert_eq!(rows.columns[0].labels().names, ["1", "7"]);
    assert_eq!(rows.warnings, ["t: skipped 5 rows with a missing value, first on line 3"]);
    let kept = table.read(&[(1, Number)], Missing::Keep).unwrap();
    assert_eq!(kept.columns[0].numbers().iter().filter(|value| value.is_nan()).count(), 5);
    assert_refused(table.read(&[(1, Number)], Missing::Refuse), &["line 3", "no value"]);
}

#[test]
fn a_last_value_that_may_be_cut_short_is_pointed_out() {
    let warnings = |cells: &str, end: &str| {
        let text = format!("x;y\n1;{}{end}", cells.replace(' ', "\n1;"));
        read(text, &[("x", Number)]).unwrap().warnings
    };
    for cut in [
        "2.000e+06 3.000e+06 4.000e+0",
        "0.25 0.8414709848078965 114.11",
        "2,5 3,25 4,",
        "2 3 4.",
        "7 1204 71",
        "9 10 11",
        "2020-01-29 2020-01-30 2020-01-3",
    ] {
        assert_warned(&warnings(cut, ""), "cut short");
        assert_eq!(warnings(cut, "\n"), [""; 0], "{cut}");
    }
    for whole in ["12.50 -3.25 4.75", "3 5 4", "12 10 11", "a1 b22 c3", "1.25 2.5 \"3\""] {
        assert_eq!(warnings(whole, ""), [""; 0], "{whole}");
    }
}

#[test]
fn spellings_of_dates() {
    for days in [
        ["30/01/2020", "31/01/2020", "01/02/2020"],
        ["1/30/20", "1/31/20", "2/1/20"],
        ["30.01.20", "31.01.20", "01.02.20"],
        ["20200130", "20200131", "20200201"],
        ["2020/1/30", "2020年1月31日", "2020-02"],
        ["30 Jan 2020", "\"January 31st, 2020\"", "01-FEB-20"],
        ["2020-01-30T00:00:00Z", "2020-01-31 02:00:00.000 +0200", "2020-01-31T19:00-05:00"],
        ["1/30/2020 12:00 AM", "\"Fri, 31 Jan 2020 00:00:00 GMT\"", "20200201T000000"],
    ] {
        assert_clean(
            CLEAN
                .replace("2020-02-01", days[2])
                .replace("2020-01-31,", &format!("{},", days[1]))
                .replace("2020-01-30,", &format!("{},", days[0])),
        );
    }
    let doubtful = "t\n03/04/2020\n05/04/2020\n";
    assert_refused(
        read(doubtful, &[("t", NumberOrTime)]),
        &["line 2", "03/04/2020", "--date-order dmy or --date-order mdy"],
    );
    let rows =
        read_with(doubtful, &[("t", Time)], TableOptions::default().date_order(DateOrder::Mdy))
            .unwrap();
    assert_eq!(format_time(rows.columns[0].numbers()[1]), "2020-05-04");
    assert_refused(
        read("t\n13/04/2020\n04/13/2020\n", &[("t", Time)]),
        &["line 3", "another order"],
    );
    assert_refused(read("t\n2020-02-28\n2020-02-30\n", &[("t", Time)]), &["line 3", "not a date"]);
    assert!(!read("t\n20200131\n20200132\n", &[("t", NumberOrTime)]).unwrap().columns[0].is_time());
}

#[test]
fn serial_dates_are_numbers_with_a_note() {
    let rows = read("date\n43831\n43832\n", &[("date", NumberOrTime)]).unwrap();
    assert_eq!(rows.columns[0].numbers(), [43_831.0, 43_832.0]);
    assert!(rows.warnings[0].contains("serial dates"));
}

#[test]
#[ignore = "needs CHEBGRAD_DATA"]
fn public_tables_read_as_they_are() {
    let open = |name: &str, wanted: &[(usize, Kind)]| {
        let table = Table::open(data(name), &TableOptions::default()).unwrap();
        table.read(wanted, Missing::Skip).unwrap()
    };
    let co2 = open("gp/co2.csv", &[(0, NumberOrTime), (1, Number)]);
    assert_eq!(
        (format_time(co2.columns[0].numbers()[0]).as_str(), co2.skipped),
        ("1958-03-29", 59)
    );
    let humidity = open("gp/humidity-train.csv", &[(0, NumberOrTime), (1, NumberOrTime)]);
    let (seconds, hours) = (humidity.columns[0].numbers(), humidity.columns[1].numbers());
    assert_eq!(humidity.len(), 16_930);
    assert!(seconds.iter().zip(hours).all(|(s, h)| s - seconds[0] == 3600.0 * (h - hours[0])));
    for (name, last, rows) in [
        ("gp/sound-train.csv", 1, 59_309),
        ("gp/precipitation-2010-01.csv.gz", 7, 53_743),
        ("gp/elevators-train.csv.gz", 18, 14_940),
        ("ratings/ml-latest-small/ratings.csv", 2, 100_836),
        ("ratings/movietweetings/ratings.dat", 2, 100_000),
    ] {
        let read = open(name, &[(0, Text), (last, Number)]);
        assert_eq!((read.len(), read.warnings.len()), (rows, 0), "{name}");
    }
}
