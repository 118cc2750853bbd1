//! Lists of neighbours.

use chebgrad_io::{MatrixFile, MatrixOptions, Result, TableOptions, VectorFile, read_matrix_from};

use crate::support::{assert_refused, assert_warned, entries};

const PATH: [[f64; 3]; 3] = [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]];

fn named(name: &str, text: impl AsRef<[u8]>) -> Result<MatrixFile> {
    read_matrix_from(name, text.as_ref(), &MatrixOptions::default())
}

#[test]
fn every_header_of_spatial_weights() {
    let gal = "30 1\n10\n10 2\n30 20\n20 1\n10\n";
    let gwt = "30 10 1\n10 30 1\n10 20 1\n20 10 1\n";
    for (name, body) in [("w.gal", gal), ("w.gwt", gwt)] {
        let marked = ["0 3 map ID", "1 3 map ID", "0 3 \"my map 2020\" ID", " 1\t3 10740 ID\r"];
        let others = ["3", "0 3", "1 3 map", "3 map ID", "2 3 2020 1"];
        let unnamed = marked.map(|header| ("w", header));
        for (name, header) in
            marked.iter().chain(&others).map(|&first| (name, first)).chain(unnamed)
        {
            let file = named(name, format!("{header}\n{body}")).unwrap();
            assert_eq!(file.labels.as_deref().unwrap(), ["30", "10", "20"], "{name}: {header}");
            assert_eq!(entries(Ok(file)), PATH);
        }
    }
    assert_refused(named("w.gal", format!("Counties\n3\n{gal}")), &["line 1", "number of units"]);
    assert_eq!(entries(named("w.gwt", "1 2 1\n3 2 1\n2 1 1\n2 3 1\n")), PATH);
}

#[test]
fn units_are_as_listed_and_a_doubtful_order_is_said() {
    let vector = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&vector, "value\n1\n10\n100\n").unwrap();
    for (pairs, units, is_doubtful) in [
        ("30 10,10 30,10 20,20 10", ["30", "10", "20"], false),
        ("c a,a c,a b,b a", ["c", "a", "b"], false),
        ("1 3,3 1", ["1", "2", "3"], false),
        ("0 1,1 0", ["0", "1", "2"], false),
        ("1 2,2 1", ["1", "2", "3"], true),
        ("3 1,1 3,1 2,2 1", ["3", "1", "2"], true),
        ("1 3,3 1,1 2,2 1", ["1", "2", "3"], true),
        ("30 10,10 30,30 20,20 30", ["30", "10", "20"], true),
        ("30 10,20 10", ["30", "20", "10"], true),
        ("30 10,10 30", ["30", "10", "island 1"], true),
    ] {
        let lines: String = pairs.split(',').map(|pair| format!("{pair} 1\n")).collect();
        let file = named("w.gwt", format!("0 3 map ID\n{lines}")).unwrap();
        assert_eq!(file.labels.as_deref().unwrap(), units, "{pairs}");
        let mut values = VectorFile::read(&vector, &TableOptions::default()).unwrap();
        values.align(&file).unwrap();
        assert_eq!(values.warnings.len(), usize::from(is_doubtful), "{pairs}");
        let rows = entries(Ok(file));
        for (from, to) in pairs.split(',').filter_map(|pair| pair.split_once(' ')) {
            let [from, to] =
                [from, to].map(|id| units.iter().position(|&unit| unit == id).unwrap());
            assert_eq!(rows[from][to], 1.0, "{pairs}");
        }
    }
}

#[test]
fn spatial_weights_that_may_be_cut_short_are_pointed_out() {
    let gal = "3\n1 0\n12 1\n5\n5 1\n12";
    assert_eq!(named("w.gal", gal).unwrap().warnings, [""; 0]);
    assert_warned(&named("w.gal", &gal[..gal.len() - 1]).unwrap().warnings, "cut short");
    assert_warned(&named("w.gwt", "2\n1 2 0.125\n2 1 0.1").unwrap().warnings, "cut short");
}
