//! gzip, zip and workbooks, and the limits on unpacking.

use chebgrad_io::Kind::{Number, NumberOrTime, Text};
use chebgrad_io::{MatrixOptions, Table, TableOptions, check_outputs, format_time};

use crate::support::{assert_refused, gzip, matrix_with, read, read_with, sample, zip};

const TABLE: &[u8] = b"x,y\n1,2\n3,4\n";

#[test]
fn packed_tables_read_as_plain_ones() {
    let with_extras =
        zip(&[("data/README.txt", b"hello"), ("data/t.csv", TABLE), ("__MACOSX/._t.csv", b"")]);
    let in_two_members = [gzip(&TABLE[..6]), gzip(&TABLE[6..])].concat();
    let padded = [gzip(TABLE), vec![0; 512]].concat();
    for bytes in
        [gzip(TABLE), padded, in_two_members, with_extras, zip(&[("t.csv.gz", &gzip(TABLE))])]
    {
        assert_eq!(read(bytes, &[("y", Number)]).unwrap().columns[0].numbers(), [2.0, 4.0]);
    }
}

#[test]
fn what_cannot_be_unpacked_is_named() {
    let refused =
        |bytes: &[u8], words: &[&str]| assert_refused(read(bytes, &[("y", Number)]), words);
    let packed = gzip(TABLE);
    refused(&packed[..packed.len() - 5], &["t.csv", "cut short"]);
    refused(&[&packed[..packed.len() - 8], &[0; 8]].concat(), &["damaged"]);
    refused(&zip(&[("a.csv", TABLE), ("b.csv", TABLE)]), &["2 files", "a.csv", "b.csv"]);
    refused(&gzip(&gzip(&gzip(&packed))), &["packed more than"]);
    refused(b"BZh91AY&SY....", &["bzip2"]);
    refused(&(0..=255).collect::<Vec<u8>>(), &["binary"]);
    assert_refused(
        Table::open("no-such-file.csv", &TableOptions::default()),
        &["no-such-file.csv"],
    );
    assert_refused(Table::open(".", &TableOptions::default()), &["folder"]);
}

#[test]
fn a_part_is_found_or_refused_and_never_ignored() {
    let first = |archive: &[u8], part: Option<&str>| {
        let rows = read_with(archive, &[("y", Number)], TableOptions::default().part(part));
        rows.map(|rows| rows.columns[0].numbers()[0])
    };
    let other = b"x,y\n5,6\n7,8\n";
    for name in ["licensees.csv", "license.csv", "license_plates.txt", "readme_counts.csv.gz"] {
        let archive = zip(&[(name, other), ("t.csv", TABLE)]);
        assert_eq!(first(&archive, Some(name)).unwrap(), 6.0);
        assert_refused(first(&archive, None), &["2 files"]);
    }
    let single = zip(&[("LICENSE-MIT", other), ("Licence.txt", b"free"), ("d/t.csv", TABLE)]);
    assert_eq!(first(&single, None).unwrap(), 2.0);
    assert_eq!(first(&single, Some("LICENSE-MIT")).unwrap(), 6.0);
    assert_refused(first(&single, Some("u.csv")), &["\"u.csv\"", "\"d/t.csv\""]);
    assert_refused(first(&single, Some("t.csv:y")), &["has no part \"y\""]);

    let folders = zip(&[("a/b/t.csv", other), ("a/c/t.csv", TABLE), ("./a/t.csv", TABLE)]);
    assert_eq!(first(&folders, Some("b/t.csv")).unwrap(), 6.0);
    assert_eq!(first(&folders, Some("a/t.csv")).unwrap(), 2.0);
    assert_refused(first(&folders, Some("t.csv")), &["no one file"]);
    let windows = zip(&[("d\\README.txt", other), ("d\\t.csv", TABLE)]);
    assert_eq!([None, Some("t.csv")].map(|part| first(&windows, part).unwrap()), [2.0; 2]);
}

#[test]
fn a_part_may_lie_within_another() {
    let matlab = sample("several.mat");
    let (alone, beside) = (zip(&[("dataW", &matlab)]), zip(&[("a.mat", &matlab), ("t", TABLE)]));
    let nested = zip(&[("in.zip", &beside), ("t", TABLE)]);
    for (archive, part, found) in [
        (&alone, "W", "dataW: W"),
        (&beside, "a.mat:L", "a.mat: L"),
        (&beside, "a.mat/W", "a.mat: W"),
        (&nested, "in.zip: a.mat: W", "in.zip: a.mat: W"),
    ] {
        let options = MatrixOptions::default().table(TableOptions::default().part(part));
        assert_eq!(matrix_with(archive, options).unwrap().reading.part.unwrap(), found);
    }
}

#[test]
fn a_path_may_name_its_part() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("a.zip"), zip(&[("t.csv", TABLE), ("u.csv", b"z\n1\n")])).unwrap();
    std::fs::write(path("t.csv"), TABLE).unwrap();
    let options = TableOptions::default().part("t.csv");
    assert_eq!(Table::open(path("a.zip"), &options).unwrap().names(), ["x", "y"]);
    assert_eq!(Table::open(path("a.zip:u.csv"), &options).unwrap().names(), ["z"]);
    assert_refused(Table::open(path("a.zip:v.csv"), &options), &["no one file", "\"u.csv\""]);
    assert_refused(Table::open(path("t.csv:y"), &options), &["has no part \"y\""]);
    assert_refused(check_outputs([path("a.zip")], [path("a.zip:u.csv")]), &["also an input"]);
}

#[test]
fn a_small_file_may_not_unpack_without_end() {
    let four_gibibytes = gzip(&vec![b'1'; 1 << 22]).repeat(1024);
    assert_refused(read(four_gibibytes, &[("1", Number)]), &["unpacks to over 256 MiB"]);
}

fn workbook(sheets: [&str; 2]) -> Vec<u8> {
    let office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: u8, kind: &str, target: &str| {
        format!(r#"<Relationship Id="rId{id}" Type="{office}/{kind}" Target="{target}"/>"#)
    };
    let links = |links: &[String]| format!("<Relationships>{}</Relationships>", links.concat());
    let [first, second] =
        sheets.map(|rows| format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"));
    let book = format!(
        r#"<workbook xmlns:r="{office}"><sheets><sheet name="Data" sheetId="1" r:id="rId1"/><sheet name="More" sheetId="2" r:id="rId2"/></sheets></workbook>"#
    );
    let parts = links(&[
        link(1, "worksheet", "worksheets/sheet1.xml"),
        link(2, "worksheet", "worksheets/sheet2.xml"),
    ]);
    zip(&[
        ("_rels/.rels", links(&[link(1, "officeDocument", "xl/workbook.xml")]).as_bytes()),
        ("xl/workbook.xml", book.as_bytes()),
        ("xl/_rels/workbook.xml.rels", parts.as_bytes()),
        (
            "xl/styles.xml",
            br#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#,
        ),
        ("xl/worksheets/sheet1.xml", first.as_bytes()),
        ("xl/worksheets/sheet2.xml", second.as_bytes()),
    ])
}

#[test]
fn workbooks() {
    let text =
        |at: &str, text: &str| format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    let first = format!(
        r#"<row r="1">{}</row><row r="3">{}{}{}</row>
        <row r="4"><c r="B4" s="1"><v>43861</v></c><c r="C4"><v>7</v></c><c r="D4"><v>1.234</v></c></row>
        <row r="5"><c r="B5" s="1"><v>43862.5</v></c>{}<c r="D5"><v>2</v></c></row>
        <row r="6"><c r="B6" s="1"><v>43863</v></c><c r="C6"><v>8</v></c><c r="D6" t="e"><v>#DIV/0!</v></c></row>"#,
        text("B1", "Title"),
        text("B3", "When"),
        text("C3", "Id"),
        text("D3", "Y"),
        text("C5", "a, \"b\""),
    );
    let bytes = workbook([&first, r#"<row r="1"><c r="A1"><v>5</v></c></row>"#]);
    let rows = read(&bytes, &[("when", NumberOrTime), ("id", Text), ("y", Number)]).unwrap();
    let times: Vec<String> =
        rows.columns[0].numbers().iter().map(|&time| format_time(time)).collect();
    assert_eq!(times, ["2020-01-31", "2020-02-01T12:00:00"]);
    assert_eq!(rows.columns[1].labels().names, ["7", "a, \"b\""]);
    assert_eq!(rows.columns[2].numbers(), [1.234, 2.0]);
    assert!(rows.warnings.iter().any(|note| note.contains("missing value, first on line 6")));

    let sheet = |name| read_with(&bytes, &[("1", Number)], TableOptions::default().sheet(name));
    assert_eq!(sheet("more").unwrap().columns[0].numbers(), [5.0]);
    let as_part = read_with(&bytes, &[("1", Number)], TableOptions::default().part("More"));
    assert_eq!(as_part.unwrap().columns[0].numbers(), [5.0]);
    let behind_a_cover =
        workbook([&format!(r#"<row r="1">{}</row>"#, text("A1", "Export 7")), &first]);
    assert_eq!(read(behind_a_cover, &[("y", Number)]).unwrap().len(), 2);
    assert_refused(sheet("3"), &["\"Data\", \"More\""]);
}
