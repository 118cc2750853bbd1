//! Matrices from NumPy files, tables and lists of edges.

use chebgrad_io::{
    Graph, Kind, MatrixOptions, Missing, TableFormat, TableOptions, VectorFile, open_as_table,
    read_matrix, read_vector,
};

use crate::support::{assert_refused, data, entries, matrix, matrix_with, sample, zip};

const WIDE: [[f64; 4]; 2] = [[1.0, 0.0, 2.0, 0.0], [0.0, 3.0, 0.0, 4.0]];

fn npy(descr: &str, fortran: bool, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    let start = [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()]
        .concat();
    start.into_iter().chain(data).collect()
}

fn integers(shape: &str, values: &[i32]) -> Vec<u8> {
    npy("<i4", false, shape, values.iter().flat_map(|value| value.to_le_bytes()))
}

fn list(values: &[i32]) -> Vec<u8> {
    integers(&format!("({},)", values.len()), values)
}

fn npz(format: &str, arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let (format, shape) = (npy("|S3", false, "()", format.bytes()), list(&[2, 4]));
    let mut files = vec![("format.npy", format.as_slice()), ("shape.npy", &shape)];
    files.extend(arrays.iter().map(|(name, bytes)| (*name, bytes.as_slice())));
    zip(&files)
}

#[test]
fn dense_numpy_arrays() {
    let by_rows = || WIDE.into_iter().flatten();
    let plain = npy("<f8", false, "(2, 4)", by_rows().flat_map(f64::to_le_bytes));
    assert_refused(matrix(&plain[..plain.len() - 1]), &["declares 8 values"]);
    for bytes in [
        zip(&[("arr_0.npy", &plain)]),
        plain,
        npy(">f4", false, "(2, 4)", by_rows().flat_map(|value| (value as f32).to_be_bytes())),
        npy("|u1", true, "(2, 4)", [1, 0, 0, 3, 2, 0, 0, 4]),
    ] {
        assert_eq!(entries(matrix(bytes)), WIDE);
    }
    assert_refused(matrix(npy("<c16", false, "(1, 1)", [1; 16])), &["complex"]);
    assert_refused(matrix(npy("|O", false, "()", [])), &["pickled", "save_npz"]);
    assert_refused(matrix(list(&[1, 2])), &["two dimensions"]);
    assert_refused(
        matrix(npy("<f8", false, "(4294967296, 4294967296)", [])),
        &["impossible shape"],
    );
    assert_refused(
        matrix(npy("<f8", false, "(1, 1)", f64::NAN.to_le_bytes())),
        &["entry (1, 1)", "NaN"],
    );
    assert_refused(matrix(zip(&[("a.npy", &list(&[1])), ("b.npy", &list(&[1]))])), &["2 arrays"]);
}

#[test]
fn an_array_of_an_npz_file_is_told_by_its_shape() {
    let square = integers("(2, 2)", &[2, 1, 1, 2]);
    let (scalar, tall) = (integers("()", &[7]), integers("(3, 2)", &[1, 2, 3, 4, 5, 6]));
    let file = tempfile::NamedTempFile::new().unwrap();
    let options = TableOptions::default();
    for shape in ["(2,)", "(2, 1)", "(1, 2)"] {
        let vector = integers(shape, &[5, 6]);
        let system = zip(&[("K.npy", &square), ("n.npy", &scalar), ("b.npy", &vector)]);
        assert_eq!(entries(matrix(&system)), [[2.0, 1.0], [1.0, 2.0]]);
        std::fs::write(&file, system).unwrap();
        assert_eq!(VectorFile::read(&file, &options).unwrap().values, [5.0, 6.0]);
    }
    let described = zip(&[("K.npy", &square), ("format.npy", &scalar)]);
    assert_eq!(entries(matrix(described)), [[2.0, 1.0], [1.0, 2.0]]);
    std::fs::write(&file, zip(&[("K.npy", &square), ("N.npy", &tall)])).unwrap();
    let several = VectorFile::read_several(&file, &options).unwrap();
    assert_eq!(several[1].values, [2.0, 4.0, 6.0]);
}

#[test]
fn nan_is_a_hole_among_ratings() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let column = |bytes: &[u8], column: usize| {
        std::fs::write(&file, bytes).unwrap();
        let table = open_as_table(&file, &TableOptions::default())?;
        let rows = table.read(&[(column, Kind::Number)], Missing::Keep);
        rows.map(|rows| format!("{:?}", rows.columns[0].numbers()))
    };
    // The first and the last row and column are all holes.
    let mut values = [f64::NAN; 12];
    (values[4], values[7]) = (1.5, 2.5);
    let dense = npy("<f8", false, "(4, 3)", values.into_iter().flat_map(f64::to_le_bytes));
    let market = format!(
        "%%MatrixMarket matrix array real general\n4 3\n{0}nan\n1.5\n2.5\nNaN\n{0}",
        "nan\n".repeat(4)
    );
    for bytes in [zip(&[("T.npy", &dense)]), dense, market.into(), sample("holes.mat")] {
        assert_eq!(column(&bytes, 1).unwrap(), "[NaN, 1.5, 2.5, NaN]");
        assert_eq!(column(&bytes, 2).unwrap(), "[NaN, NaN, NaN, NaN]");
        assert!(matrix(bytes).is_err());
    }
    let stored = |first: f64| {
        let data = npy("<f8", false, "(2,)", [first, 4.0].into_iter().flat_map(f64::to_le_bytes));
        npz("coo", &[("row.npy", list(&[0, 1])), ("col.npy", list(&[0, 3])), ("data.npy", data)])
    };
    assert_eq!(column(&stored(f64::NAN), 2).unwrap(), "[NaN, 4.0]");
    assert_refused(column(&stored(f64::INFINITY), 2), &["inf"]);
}

#[test]
fn ratings_that_scipy_sums_are_pointed_out() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (columns, warnings) in [([0, 3], 0), ([3, 3], 1)] {
        let arrays =
            [("row.npy", list(&[1, 1])), ("col.npy", list(&columns)), ("data.npy", list(&[5, 2]))];
        std::fs::write(&file, npz("coo", &arrays)).unwrap();
        let table = open_as_table(&file, &TableOptions::default()).unwrap();
        let rows = table.read(&[(2, Kind::Number)], Missing::Skip).unwrap();
        assert_eq!(rows.warnings.len(), warnings, "{:?}", rows.warnings);
    }
}

#[test]
fn numpy_headers_from_other_writers() {
    let with_header = |header: &str| {
        let length = (header.len() as u32).to_le_bytes();
        matrix(
            [b"\x93NUMPY\x02\x00", &length[..], header.as_bytes(), &[1, 0, 0, 3, 2, 0, 0, 4]]
                .concat(),
        )
    };
    let compact = r#"{"shape":(2,4,),"fortran_order" : True,"descr":"|u1"}"#;
    assert_eq!(entries(with_header(compact)), WIDE);
    for (good, bad, cause) in [
        ("\"|u1\"", "[('é', '|u1')]", "records"),
        ("|u1", "<M8[s]", "the type <M8[s]"),
        ("|u1", "|S1", "the type |S1"),
        ("|u1", "u1", "damaged"),
        ("True", "1", "damaged"),
        ("shape", "form", "damaged"),
        ("2,4", "2,,4", "impossible shape"),
        ("2,4", "-2,4", "impossible shape"),
    ] {
        assert_refused(with_header(&compact.replace(good, bad)), &[cause]);
    }
}

#[test]
fn every_sparse_format_of_scipy() {
    let compressed = |format, data, indices: &[i32], indptr: &[i32]| {
        npz(
            format,
            &[("data.npy", data), ("indices.npy", list(indices)), ("indptr.npy", list(indptr))],
        )
    };
    let coordinates = |rows: &[i32]| {
        npz(
            "coo",
            &[
                ("data.npy", list(&[4, 3, 2, 1])),
                ("row.npy", list(rows)),
                ("col.npy", list(&[3, 1, 2, 0])),
            ],
        )
    };
    for bytes in [
        compressed("csr", list(&[2, 1, 3, 4]), &[2, 0, 1, 3], &[0, 2, 4]),
        compressed("csc", list(&[1, 3, 2, 4]), &[0, 1, 0, 1], &[0, 1, 2, 3, 4]),
        compressed("bsr", integers("(2, 2, 2)", &[1, 0, 0, 3, 2, 0, 0, 4]), &[0, 1], &[0, 2]),
        coordinates(&[1, 1, 0, 0]),
        npz(
            "dia",
            &[
                ("data.npy", integers("(2, 4)", &[1, 3, 9, 9, 9, 9, 2, 4])),
                ("offsets.npy", list(&[0, 2])),
            ],
        ),
    ] {
        assert_eq!(entries(matrix(bytes)), WIDE);
    }
    assert_refused(matrix(coordinates(&[1, 1, -1, 0])), &["do not agree"]);
    assert_refused(matrix(compressed("csr", list(&[1]), &[0], &[0, 5, 1])), &["row offsets"]);
    assert_refused(matrix(npz("csr", &[])), &["lacks", "data"]);
}

#[test]
fn tables_of_entries() {
    for text in [
        "4,1,0\n1,2.5,1\n0,1,3\n",
        "4 1 0\n1 2.5 1\n0 1 3\n",
        "4;1;0\n1;2,5;1\n0;1;3\n",
        "a,b,c\n4,1,0\n1,2.5,1\n0,1,3\n",
        "0,1,2\n4,1,0\n1,2.5,1\n0,1,3\n",
        ",0,1,2\n0,4,1,0\n1,1,2.5,1\n2,0,1,3\n",
        "name,a,b,c\na,4,1,0\nb,1,2.5,1\nc,0,1,3\n",
        "a b c\na 4 1 0\nb 1 2.5 1\nc 0 1 3\n",
        ",c,a,b\na,0,4,1\nb,1,1,2.5\nc,3,0,1\n",
        "a,b,c,remark\n4,1,0,fine\n1,2.5,1,\n0,1,3,fine\n",
        ",10,20,30\n10,4,1,0\n20,1,2.5,1\n30,0,1,3\n",
    ] {
        assert_eq!(
            entries(matrix(text)),
            [[4.0, 1.0, 0.0], [1.0, 2.5, 1.0], [0.0, 1.0, 3.0]],
            "{text}"
        );
    }
    assert_eq!(entries(matrix("2,1\n1,2\n")), [[2.0, 1.0], [1.0, 2.0]]);
    // The first row of a symmetric matrix repeats its first column, as a header repeats labels.
    assert_refused(matrix(",-1.5,0\n-1.5,2,1\n0,1,3\n"), &["line 1", "no value"]);
    assert!(matrix(",1,2\n1,5,0\n2,0,5\n").unwrap().warnings[0].contains("--header no"));
    assert_eq!(entries(matrix("10 2 3\n12 4 5\n13 1 1\n"))[1], [12.0, 4.0, 5.0]);
    assert_eq!(entries(matrix("7")), [[7.0]]);
    assert_refused(matrix("1.5,2\n3,\n"), &["line 2", "no value"]);
}

#[test]
fn lists_of_edges() {
    let path = [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]];
    for text in [
        "0 1\n1 2\n2 1\n",
        "# graph\n# From\tTo\n9\t10\n10\t11\n10\t9\n",
        "source,target\na,b\nc,b\n",
        "Remark,Weight,Target,Source\nfine,1,b,a\nfine,1,b,c\n",
        "0 1 {}\n1 2 {}\n",
        "1.0 2.0 1\n2 3 1\n",
    ] {
        assert_eq!(entries(matrix(text)), path, "{text}");
    }
    let weighted = "1 2 1\n2 5 3\n5 5 7\n";
    let graph = |graph| matrix_with(weighted, MatrixOptions::default().graph(graph));
    let adjacency = graph(Graph::Adjacency).unwrap();
    assert_eq!(adjacency.labels.as_deref().unwrap(), ["1", "2", "5"]);
    assert!(adjacency.warnings[0].contains("2 node numbers"));
    assert_eq!(entries(Ok(adjacency)), [[0.0, 1.0, 0.0], [1.0, 0.0, 3.0], [0.0, 3.0, 7.0]]);
    assert_eq!(
        entries(graph(Graph::Laplacian)),
        [[1.0, -1.0, 0.0], [-1.0, 4.0, -3.0], [0.0, -3.0, 3.0]]
    );
    assert_eq!(entries(graph(Graph::NormalizedLaplacian))[0], [1.0, -0.5, 0.0]);
    assert_refused(matrix("a b 1\nb a 2\nb c 1\n"), &["\"a\" and \"b\"", "weights 1 and 2"]);

    assert_refused(matrix("from,to,weight\na,b,about 2\nb,c,1\nc,d,1\n"), &["line 2", "about 2"]);
    assert!(
        matrix("ann,bob\nBob,cy\ncy,dee\n").unwrap().warnings[0].contains("\"Bob\" and \"bob\"")
    );

    let rectangular = MatrixOptions::default().rectangular(true);
    assert_refused(
        matrix_with("1 2\n3 4\n5 6\n", rectangular.clone()),
        &["--format dense or --format edges"],
    );
    assert_eq!(
        entries(matrix_with("1 2\n3 4\n5 6\n", rectangular.format(TableFormat::Dense))).len(),
        3
    );
}

#[test]
#[ignore = "needs CHEBGRAD_DATA"]
fn a_public_list_of_edges() {
    let path = data("graphs/facebook_combined.txt");
    let matrix = read_matrix(path, &MatrixOptions::default()).unwrap().matrix;
    assert_eq!((matrix.rows(), matrix.values().len()), (4039, 2 * 88_234));
}

#[test]
fn vectors() {
    let folder = tempfile::tempdir().unwrap();
    let vector = |bytes: &[u8]| {
        std::fs::write(folder.path().join("v"), bytes).unwrap();
        read_vector(folder.path().join("v"), &TableOptions::default(), &mut Vec::new())
    };
    let texts = [
        "0\n1\n2\n",
        "v\n0\n1\n2\n",
        "0,1,2\n",
        ",0\n0,0\n1,1\n2,2\n",
        "row,value,error\n1,0,9\n2,1,9\n3,2,9\n",
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([list(&[0, 1, 2])]) {
        assert_eq!(vector(&bytes).unwrap(), [0.0, 1.0, 2.0], "{}", String::from_utf8_lossy(&bytes));
    }
    assert_refused(vector(b"0,5\n1,5\n"), &["2 x 2", "--decimal comma"]);
}
