//! The files that people download. Those in `samples` were written by other programs.

use chebgrad_io::Kind::{Number, NumberOrTime, Text};
use chebgrad_io::{
    Graph, MatrixOptions, Missing, Table, TableOptions, format_time, open_as_table,
    read_matrix_from, read_vector,
};
use flate2::Compression;
use flate2::write::ZlibEncoder;

use crate::support::{
    assert_refused, assert_warned, data, entries, matrix, matrix_with, read, sample, sample_path,
};

pub const SQUARE: [[f64; 3]; 3] = [[4.0, -1.0, 0.0], [-1.0, 2.5, 1e-100], [0.0, 1e-100, 3.0]];
const PATH: [[f64; 3]; 3] = [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]];

fn part(name: &str) -> MatrixOptions {
    MatrixOptions::default().table(TableOptions::default().part(name))
}

#[test]
fn archives_give_their_matrix_and_not_what_lies_beside_it() {
    let file = matrix(sample("suitesparse.tar.gz")).unwrap();
    assert_eq!(file.reading.part.as_deref(), Some("m/m.mtx"));
    assert_eq!(entries(Ok(file)), SQUARE);
    assert_eq!(entries(matrix_with(sample("suitesparse.tar.gz"), part("m_b.mtx"))), [[1.0]; 3]);
    assert_refused(matrix_with(sample("suitesparse.tar.gz"), part("b")), &["\"m/m_b.mtx\""]);
    assert_eq!(entries(matrix(sample("konect.tar.bz2"))), PATH);
}

#[test]
fn matlab_files() {
    let file = matrix(sample("problem.mat")).unwrap();
    assert_eq!(file.reading.part.as_deref(), Some("Problem.A"));
    assert_eq!(entries(Ok(file)), SQUARE);
    let several = sample("several.mat");
    assert_refused(matrix(&several), &["\"W\", \"L\"", "--part"]);
    assert_eq!(
        entries(matrix_with(&several, part("W"))),
        [[1.0, 0.0, 2.0, 0.0], [0.0, 3.0, 0.0, 4.0]]
    );
    assert_eq!(
        entries(matrix_with(&several, part("L"))),
        [[1.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 1.0]]
    );
    assert_refused(matrix_with(&several, part("Z")), &["complex"]);
    let vector = read_vector(sample_path("several.mat"), &TableOptions::default(), &mut Vec::new());
    assert_eq!(vector.unwrap(), [1.0, 2.0, 3.0]);
    assert_refused(matrix(b"MATLAB 7.3 MAT-file"), &["MATLAB 7.3", "-v7"]);

    let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
    std::io::Write::write_all(&mut packer, &[14, u32::MAX].map(u32::to_le_bytes).concat()).unwrap();
    let packed = packer.finish().unwrap();
    let tag = [15, packed.len() as u32].map(u32::to_le_bytes).concat();
    assert_refused(matrix([&several[..128], &tag, &packed].concat()), &["unpacks to over"]);
}

#[test]
fn parquet_in_each_codec_and_encoding() {
    for name in ["snappy", "gzip", "zstd", "none"] {
        let table =
            Table::open(sample_path(&format!("{name}.parquet")), &TableOptions::default()).unwrap();
        assert_eq!(table.names(), ["name", "count", "level", "flag"]);
        let rows =
            table.read(&[(0, Text), (1, Number), (2, Number), (3, Number)], Missing::Keep).unwrap();
        assert_eq!(rows.len(), 140);
        for k in 0..140 {
            let [count, level, flag] = [1, 2, 3].map(|column| rows.columns[column].numbers()[k]);
            assert_eq!(rows.columns[0].labels().get(k), format!("user {}", k % 7));
            assert_eq!((count, flag), ((k * k) as f64 - 50.0, f64::from(k % 3 == 0)));
            assert!(if k % 10 == 3 { level.is_nan() } else { level == (k % 9) as f64 / 4.0 });
        }
    }
}

#[test]
fn parquet_types_mean_what_they_mean_to_pandas() {
    let wanted =
        ["day", "instant", "clock", "price", "half", "single"].map(|name| (name, NumberOrTime));
    let rows = read(sample("types.parquet"), &[&wanted[..], &[("id", Text)]].concat()).unwrap();
    let values: Vec<f64> = rows.columns[..6].iter().map(|column| column.numbers()[0]).collect();
    assert_eq!(values, [1_580_428_800.0, 1_580_472_000.0, 34_200.0, -12.345, 1.5, 0.1f32.into()]);
    assert_eq!(rows.columns[6].labels().get(0), u64::MAX.to_string());
    assert_warned(&rows.warnings, "\"list\"");
    let spark = read(sample("spark.parquet"), &[("instant", NumberOrTime)]).unwrap();
    assert_eq!(format_time(spark.columns[0].numbers()[0]), "2020-01-31T12:00:00");
    // The index comes first, as it does in the frame's CSV.
    let frame = read(sample("pandas.parquet"), &[("1", Text), ("2", NumberOrTime)]).unwrap();
    assert_eq!(frame.columns[0].labels().names, ["007", "b"]);
    assert_eq!(frame.columns[1].numbers(), [5_400.0, 129_600.0]);
}

#[test]
fn parquet_may_not_declare_more_than_it_holds() {
    // One required column of integers, and a group of 2^40 rows.
    let footer = b"\x29\x2c\x00\x15\x02\x38\x01x\x00\x29\x1c\x36\x80\x80\x80\x80\x80\x40\x00\x00";
    let file = [b"PAR1\x15", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    assert_refused(read(file, &[]), &["limit"]);
    let mut sound = sample("snappy.parquet");
    assert_refused(read(&sound[..sound.len() - 1], &[]), &["cut short"]);
    sound[40] ^= 1;
    assert_refused(read(sound, &[]), &["checksum"]);
}

#[test]
fn a_workbooks_cells_keep_their_types() {
    let wanted = [
        ("clock", NumberOrTime),
        ("wait", NumberOrTime),
        ("wait", Number),
        ("level", Number),
        ("flag", Number),
    ];
    let rows = read(sample("typed.xlsx"), &wanted).unwrap();
    let columns: Vec<&[f64]> = rows.columns.iter().map(|column| column.numbers()).collect();
    assert_eq!(
        columns,
        [[34_200.0, 0.0], [129_600.0, 21_600.0], [1.5, 0.25], [10.003, 9.5], [1.0, 0.0]]
    );
    assert_eq!(
        (rows.reading.left_out[0].reason, rows.reading.left_out[0].first_line),
        ("empty", 3)
    );
}

#[test]
fn repeats_of_a_boolean_entry_are_true() {
    assert_eq!(entries(matrix(sample("boolean.npz"))), [[0.0, 1.0], [1.0, 0.0]]);
    assert_eq!(entries(matrix(",a,b\na,False,True\nb,TRUE,false\n")), [[0.0, 1.0], [1.0, 0.0]]);
}

#[test]
fn spatial_weights_keep_their_direction_and_their_islands() {
    let directed = [[0.0, 1.0, 1.0, 0.0], [1.0, 0.0, 0.0, 0.0], [0.0; 4], [1.0, 0.0, 0.0, 0.0]];
    for first in ["4", "0 4 county map FIPS"] {
        let gal = matrix(format!("{first}\n09 2\n07 b\n07 1\n09\nb 0\n\na 1\n09\n")).unwrap();
        assert_eq!(gal.labels.as_deref().unwrap(), ["09", "07", "b", "a"]);
        assert_eq!(entries(Ok(gal)), directed);
    }
    let pairs = "1 2 1\n1 3 1\n2 1 1\n4 1 1\n";
    assert_eq!(entries(matrix(format!("0 4 map ID\n{pairs}"))), directed);
    let named = |name: &str, text: String| {
        read_matrix_from(name, text.as_bytes(), &MatrixOptions::default())
    };
    assert_eq!(entries(named("w.GWT", format!("4\n{pairs}"))), directed);
    assert_eq!(
        entries(matrix("0 3 map ID\n1 3 0.5\n3 1 2\n")),
        [[0.0, 0.0, 0.5], [0.0; 3], [2.0, 0.0, 0.0]]
    );
    assert_refused(matrix(format!("0 3 map ID\n{pairs}")), &["declares 3 units", "names 4"]);
    assert_refused(matrix(format!("0 4000000000 map ID\n{pairs}")), &["limit"]);
    assert_refused(named("w.gal", "2\n1 1\n2\n2 1\n3\n".into()), &["line 5", "\"3\"", "GAL"]);
}

#[test]
#[ignore = "needs CHEBGRAD_DATA"]
fn public_spatial_weights() {
    for (name, units, pairs) in [("columbus.gal", 49, 230), ("baltk4.GWT", 211, 844)] {
        let weights =
            matrix(std::fs::read(data(&format!("likelihoods/{name}"))).unwrap()).unwrap().matrix;
        assert_eq!((weights.rows(), weights.values().len()), (units, pairs));
    }
}

#[test]
fn the_lists_of_graph_tools() {
    let graph = |text: &str| matrix_with(text, MatrixOptions::default().graph(Graph::Adjacency));
    let weighted = [[0.0, 2.0, 0.0], [2.0, 0.0, 1.0], [0.0, 1.0, 0.0]];
    for text in [
        "0 1 {'weight':2}\n1 2 {}\n",
        "a b,c,{'note': \"x, 'weight': 9\", 'weight': np.float64(2.0)}\nc,d,{'weight': 1}\n",
        "(0, 0) (0, 1) {'weight': 2.0}\n(0, 1) (1, 1) {'color': 'red'}\n",
        "% sym posweighted\n% 2 3 3\n1 2 2 1200000000\n2\t3 1 1200000001\n",
        "% sym positive\n1 2\n2 3\n2 1\n",
        "Source,Target,Type,Id,Label,timeset,Weight\na,b,Undirected,0,,,2\nb,c,Undirected,1,,,1\n",
    ] {
        let file = graph(text).unwrap();
        assert!(file.warnings.is_empty(), "{text}: {:?}", file.warnings);
        assert_eq!(entries(Ok(file)), weighted, "{text}");
    }
    assert_eq!(
        entries(graph("Source,Target,Type,Id,Label\na,b,Undirected,7,\nb,c,Undirected,8,\n")),
        PATH
    );
    let two_sided = graph("% bip unweighted\n1 1\n2 1\n").unwrap();
    assert_eq!(two_sided.labels.as_deref().unwrap(), ["left 1", "left 2", "right 1"]);
    assert_eq!(entries(Ok(two_sided))[2], [1.0, 1.0, 0.0]);
    for directed in
        ["% asym unweighted\n1 2\n2 3\n", "Source,Target,Type\na,b,Directed\n", "1 2\n2 1\n2 3\n"]
    {
        assert_warned(&graph(directed).unwrap().warnings, "seems directed");
    }
    assert_warned(&graph("0 1 {'length': 2}\n").unwrap().warnings, "\"length\"");
    assert_refused(graph("Ann Lee Bob {}\n"), &["line 1", "NetworkX"]);
}

#[test]
fn ratings_as_matrix_market_keep_their_order_and_their_repeats() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "%%MatrixMarket matrix coordinate integer general\n9 9 3\n7 2 5\n1 1 0\n7 2 3\n";
    std::fs::write(&file, text).unwrap();
    let table = open_as_table(&file, &TableOptions::default()).unwrap();
    let rows = table.read(&[(0, Text), (2, Number)], Missing::Refuse).unwrap();
    assert_eq!(rows.columns[0].labels().names, ["7", "1"]);
    assert_eq!(rows.columns[1].numbers(), [5.0, 0.0, 3.0]);
    assert_refused(read(text, &[]), &["Matrix Market file, not a table"]);
}
