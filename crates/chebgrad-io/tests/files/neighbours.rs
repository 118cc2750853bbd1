//! Lists of neighbours.

use chebgrad_io::{
    Kind, MatrixFile, MatrixOptions, Missing, Result, TableOptions, VectorFile, open_as_table,
    read_matrix_from,
};

use crate::support::{assert_refused, assert_warned, entries, gzip, read};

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
    let spaced = "2\nNew York 1\nVermont\nVermont 1\nNew York\n";
    assert_refused(named("w.gal", spaced), &["line 2", "GAL has an id and its number"]);
    assert_eq!(entries(named("w.gwt", "1 2 1\n3 2 1\n2 1 1\n2 3 1\n")), PATH);
}

#[test]
fn spatial_weights_as_r_writes_them() {
    let pairs =
        [("New York", "Vermont"), ("Vermont", "New York"), ("Vermont", "7"), ("7", "Vermont")];
    let lines = pairs.map(|(from, to)| format!("\"{from}\" \"{to}\" 1\n")).concat();
    let file = named("w", format!("0 3 unknown unknown\n{lines}")).unwrap();
    assert_eq!(file.labels.as_deref().unwrap(), ["New York", "Vermont", "7"]);
    assert_eq!(entries(Ok(file)), PATH);
    let large = named("w", "0 1e+05 unknown unknown\n1 100000 1\n100000 1 1\n").unwrap();
    assert_eq!((large.matrix.rows(), large.matrix.values().len()), (100_000, 2));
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
fn islands_without_names_take_the_values_that_are_left() {
    let file = named("w.gwt", "0 4 map ID\n30 10 1\n10 30 1\n").unwrap();
    let aligned = |text: &str| {
        let vector = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&vector, text).unwrap();
        let mut values = VectorFile::read(&vector, &TableOptions::default())?;
        values.align(&file).map(|()| values.values)
    };
    assert_eq!(aligned("id,value\n10,1\n20,2\n30,3\n40,4\n").unwrap(), [3.0, 1.0, 2.0, 4.0]);
    assert_refused(aligned("id,value\n10,1\n20,2\n31,3\n40,4\n"), &["no value for \"30\""]);
    assert_refused(aligned("id,value\n10,1\n20,2\n30,3\n"), &["3 entries"]);
}

#[test]
fn a_gal_file_whose_ids_give_another_order_is_doubted() {
    let vector = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&vector, "value\n1\n10\n100\n").unwrap();
    for (units, is_doubtful) in [
        (["1", "2", "3"], false),
        (["0", "1", "2"], false),
        (["30", "10", "20"], false),
        (["3", "1", "2"], true),
        (["2", "1", "0"], true),
    ] {
        let [a, b, c] = units;
        let file = named("w.gal", format!("3\n{a} 1\n{b}\n{b} 2\n{a} {c}\n{c} 1\n{b}\n")).unwrap();
        assert_eq!(file.labels.as_deref().unwrap(), units);
        let mut values = VectorFile::read(&vector, &TableOptions::default()).unwrap();
        values.align(&file).unwrap();
        assert_eq!(values.warnings.len(), usize::from(is_doubtful), "{units:?}");
    }
}

#[test]
fn spatial_weights_that_may_be_cut_short_are_pointed_out() {
    let gal = "3\n1 0\n12 1\n5\n5 1\n12";
    assert_eq!(named("w.gal", gal).unwrap().warnings, [""; 0]);
    assert_warned(&named("w.gal", &gal[..gal.len() - 1]).unwrap().warnings, "cut short");
    assert_warned(&named("w.gwt", "2\n1 2 0.125\n2 1 0.1").unwrap().warnings, "cut short");
    let without_last = named("w.gwt", "3\n1 2 1\n2 1 1\n2 3 1\n").unwrap();
    assert_warned(&without_last.warnings, "\"3\" is a neighbour but starts no line");
}

/// A path, and a node without edges in its middle and at its end.
fn with_islands(first: f64, second: f64) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; 5]; 5];
    (rows[0][1], rows[1][0], rows[1][3], rows[3][1]) = (first, first, second, second);
    rows
}

#[test]
fn metis_graphs_in_every_format() {
    for (flags, own, has_weights) in [
        ("", "", false),
        ("0", "", false),
        ("1", "", true),
        ("001", "", true),
        ("10", "9 ", false),
        ("011", "9 ", true),
        ("010 3", "9 0 8 ", false),
        ("100", "7 ", false),
        ("101", "7 ", true),
        ("110", "7 9 ", false),
        ("111 2", "7 9 8 ", true),
    ] {
        let lists = match has_weights {
            true => ["2 6", "4 2.5 1 6", "", "2 2.5", ""],
            false => ["2", "4 1", "", "2", ""],
        };
        let body = lists.map(|list| format!("{own}{list}\n")).concat();
        let text = format!("% A graph\n5 2 {flags}\n{body}");
        let expected = if has_weights { with_islands(6.0, 2.5) } else { with_islands(1.0, 1.0) };
        for text in [
            text.replace('\n', " \r\n"),
            text.replace('\n', "\n% note\n"),
            format!("\n{text}\n\n"),
            text.trim_end().to_owned(),
            text,
        ] {
            for name in ["g.graph", "g.txt"] {
                let file = named(name, &text).unwrap();
                assert_eq!(file.reading.format, "METIS graph", "{text}");
                assert_eq!(entries(Ok(file)), expected, "{text}");
            }
        }
    }
}

#[test]
fn a_damaged_metis_graph_is_refused() {
    for (text, words) in [
        ("3 3\n2\n1 3\n2\n", "declares 3 edges"),
        ("3 2\n2\n1 3\n", "lists 3 ends"),
        ("3 2\n2\n1 3\n1\n", "3 does not list 2"),
        ("3 2\n1\n0 2\n1\n", "line 2: node 1 lists \"1\""),
        ("3 2\n2\n1 4\n2\n", "from 1 to 3"),
        ("3 2\n2 2\n1 1\n\n2\n", "line 5"),
        ("3 3\n2 2\n1 1 3\n2\n", "twice"),
        ("3 2 1\n2 5\n1 5 3 75\n2 7", "with that weight"),
        ("3 2 1\n2 5\n1 5 3\n2 7\n", "lacks its weight"),
        ("3 2 10 2\n1 1 2\n1 1 1 3\n1\n", "2 numbers"),
        ("3 2 12\n2\n1 3\n2\n", "first line"),
        ("4000000000 2\n2\n1 3\n2\n", "limit"),
    ] {
        assert_refused(named("g.graph", text), &[words]);
    }
}

#[test]
fn inla_graphs_count_from_0_or_1() {
    let numbers = [-1, 5, 1, 1, 2, 2, 2, 1, 4, 3, 0, 4, 1, 2, 5, 0];
    let from_zero = "5\n0 1 1\n1 2 0 3\n2 0\n3 1 1\n4 0\n";
    for (name, bytes) in [
        ("g.adj", b"5\n1 1 2\n2 2 1 4\n3 0\n4 1 2\n5 0\n".to_vec()),
        ("g", b"# map\r\n5\r\n5 0\r\n4 1 2 # coast\r\n\r\n3 0\r\n2 2\r\n4 1e+00\r\n1 1 2".to_vec()),
        ("g.graph", b"5 1 1 2 2 2 1 4 3 0 4 1 2 5 0\n".to_vec()),
        ("g.dat", from_zero.into()),
        ("g.dat", gzip(&numbers.map(i32::to_le_bytes).concat())),
    ] {
        let file = named(name, bytes).unwrap();
        assert_eq!((file.reading.format.as_str(), file.warnings.len()), ("INLA graph", 0));
        assert_eq!(entries(Ok(file)), with_islands(1.0, 1.0));
    }
    assert_eq!(named("g", from_zero).unwrap().labels.unwrap(), ["0", "1", "2", "3", "4"]);
    for (text, words) in [
        ("3\n1 1 2\n2 2 1 3\n3 1", "cut short"),
        ("3\n1 1 2\n2 2 1 4\n3 1 2\n", "line 3"),
        ("3\n1 1 2\n2 2 1 0\n3 1 2\n", "count from 1"),
        ("3\n1 1 2\n2 2 1 3\n2 1 2\n", "each node once"),
        ("2\n1 1 2\n2 1 1\n3 0\n", "goes on"),
    ] {
        assert_refused(named("g.graph", text), &[words]);
    }
    let one_way = named("g.graph", "3\n1 2 1 2\n2 2 1 3\n3 1 1").unwrap();
    assert_warned(&one_way.warnings, "3 does not list 2");
    assert_warned(&one_way.warnings, "loops");
}

#[test]
fn a_table_is_not_taken_for_a_graph_in_silence() {
    let edges = named("g.graph", "1 2\n2 3\n3 2\n2 1\n").unwrap();
    assert_eq!(edges.reading.layout.as_deref(), Some("edges"));
    assert_eq!(entries(Ok(edges)), PATH);
    let commented = format!("{:?}", named("g.txt", "1 2 1 # by road\n2 3 1\n"));
    assert!(!commented.contains("GWT"), "{commented}");
    let pendant = named("g.txt", "4 3\n2 3\n1 3\n1 2\n").unwrap();
    assert_eq!(pendant.reading.layout.as_deref(), Some("edges"));
    let dense = named("m.txt", "2 1 0\n1 2 1\n0 1 2\n").unwrap();
    assert_eq!((dense.matrix.values().len(), dense.warnings.len()), (9, 0));
    let square = "4 4\n2 4\n1 3\n2 4\n1 3\n";
    assert_eq!(named("g.graph", square).unwrap().warnings, [""; 0]);
    assert_warned(&named("g.txt", square).unwrap().warnings, "--format edges");
    let damaged = square.replacen("1 3", "1 4", 1);
    assert_warned(&named("g.graph", damaged).unwrap().warnings, "read as a table, since");
}

#[test]
fn lists_of_neighbours_as_ratings() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text, ratings) in [
        ("w.gwt", "0 2 map ID\nb,1 a 0.5\na b,1 2\n", ["b,1 a 0.5", "a b,1 2"]),
        ("w.GAL", "2\n30 1\n10\n10 1\n30\n", ["30 10 1", "10 30 1"]),
        ("metis.graph", "3 1 1\n3 7\n\n1 7\n", ["1 3 7", "3 1 7"]),
        ("inla.graph", "2\n0 1 1\n1 1 0\n", ["0 1 1", "1 0 1"]),
        ("table.graph", "user item rating\nann x 4\nbob y 2\n", ["ann x 4", "bob y 2"]),
    ] {
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        let table = open_as_table(path, &TableOptions::default()).unwrap();
        let rows = table.read(&[0, 1, 2].map(|at| (at, Kind::Text)), Missing::Keep).unwrap();
        let row = |at| [0, 1, 2].map(|column| rows.columns[column].labels().get(at)).join(" ");
        assert_eq!(Vec::from_iter((0..rows.len()).map(row)), ratings, "{name}");
    }
}

#[test]
fn other_formats_are_refused_with_a_way_to_convert_them() {
    for pajek in
        ["*Vertices 2\n1 \"a\"\n2 \"b\"\n*Edges\n1 2\n", "% x\r\n*Network n\r\n*vertices\t2\r\n"]
    {
        assert_refused(named("g", pajek), &["Pajek", "read_pajek"]);
    }
    for text in [
        "graph [\n  node [\n    id 0\n",
        "Creator \"igraph\"\nVersion 1\ngraph\n[\n  directed 0\n",
        "<?xml version='1.0'?>\n<graphml>\n",
    ] {
        assert_refused(named("g", text), &["GML", "write_edgelist"]);
    }
    assert_refused(named("g.lgl", "# 0\n1 5\n2 3\n# 1\n2 4\n"), &["LGL", "ncol"]);
    assert_eq!(entries(named("g.net", "1 2\n2 3\n3 2\n")), PATH);
    let start = [3, 124, 6, 17, 1, 0, 0, 0, 65, 0, 5, 0];
    let dbase = [&start[..], &[0; 20], b"AREA\0\0\0\0\0\0\0N", &[0; 20], b"\r  1.5"].concat();
    assert_refused(named("t", &dbase), &["dBASE", "CSV"]);
    assert_refused(read(&dbase, &[]), &["dBASE"]);
    for settings in ["ID;Unknown\n", "VERSION@10.1;UNIQUEID@ID\n"] {
        let weights = [settings.as_bytes(), &[1, 0, 7, 0].map(i32::to_le_bytes).concat()].concat();
        assert_refused(named("w", weights), &[".swm", "to_gwt"]);
    }
}

#[test]
fn comments_may_stand_above_spatial_weights() {
    let (gal, gwt) = ("1 1\n2\n2 2\n1 3\n3 1\n2\n", "1 2 1\n2 1 1\n2 3 1\n3 2 1\n");
    for (name, body) in [("w.gal", gal), ("w.gwt", gwt)] {
        assert_eq!(entries(named(name, format!("# rook\n\n0 3 map ID\n{body}"))), PATH);
    }
}
