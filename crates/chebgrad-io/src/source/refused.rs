//! The formats that are known but not read, and what to do with each.

/// As in PNG, the high bit and the line ends show a transfer that treated the file as text.
pub(crate) const MODEL_MAGIC: &[u8] = b"\x89chebgrad\r\n";

const MARKS: [(&[u8], &str); 8] = [
    (b"\xfd7zXZ\0", "an xz file; unpack it first, or use gzip or zip"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard file; unpack it first, or use gzip or zip"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook; save it as .xlsx or CSV"),
    (b"\x89HDF", "an HDF5 file; save it as Matrix Market, .npy or CSV"),
    (
        b"MATLAB 7.3 MAT",
        "a MATLAB 7.3 file, which is HDF5; save it again with save(FILE, 'A', '-v7'), or take the \
         Matrix Market download",
    ),
    (b"ARROW1", "an Arrow or Feather file; save it as Parquet or CSV"),
    (b"PARE\x15", "an encrypted Parquet file; save it without encryption"),
    (MODEL_MAGIC, "a chebgrad model file, not data"),
];

/// What the file that starts with these bytes is, and the remedy, if it is one of them. `text`
/// is the same start in lower case.
pub(super) fn refusal(head: &[u8], text: &str) -> Option<&'static str> {
    let marked = MARKS.iter().find(|(start, _)| head.starts_with(start)).map(|mark| mark.1);
    let graph = || pajek(text).or_else(|| marked_up_graph(text));
    marked.or_else(graph).or_else(|| dbase(head)).or_else(|| arcgis_weights(head))
}

fn pajek(text: &str) -> Option<&'static str> {
    let lines = text.split(['\n', '\r']).map(str::trim_start);
    let mut lines = lines.filter(|line| !line.is_empty() && !line.starts_with('%'));
    let count = lines.find(|line| !line.starts_with("*network"))?.strip_prefix("*vertices")?;
    count.trim_start().starts_with(|first: char| first.is_ascii_digit()).then_some(
        "a Pajek file; convert it with scipy.io.mmwrite(\"graph.mtx\", \
         networkx.to_scipy_sparse_array(networkx.read_pajek(FILE)))",
    )
}

fn marked_up_graph(text: &str) -> Option<&'static str> {
    let is_xml = text.starts_with('<') && (text.contains("<graphml") || text.contains("<gexf"));
    // igraph and Gephi say who wrote the file first.
    let is_preamble =
        |line: &&str| ["creator ", "version "].iter().any(|key| line.starts_with(key));
    let mut words = text.lines().skip_while(is_preamble).flat_map(str::split_whitespace);
    let is_gml = words.next() == Some("graph") && words.next() == Some("[");
    (is_xml || is_gml).then_some(
        "a graph in GML, GraphML or GEXF; read it with NetworkX, and save it with write_edgelist",
    )
}

/// It has a version, a date and lengths, and from byte 32 the name and the type of its first column.
fn dbase(head: &[u8]) -> Option<&'static str> {
    let [_version, _year, month, day] = *head.first_chunk()?;
    let is_column = matches!(head.get(32..44)?, [b'!'..=0xff, .., 0, b'A'..=b'Z']);
    (month <= 12 && day <= 31 && head[12..14] == [0, 0] && is_column).then_some(
        "a dBASE table (.dbf); save it as CSV from a spreadsheet or a GIS, or with ogr2ogr \
         table.csv FILE",
    )
}

/// It has a line of settings, then the number of units and whether their rows are standardised.
fn arcgis_weights(head: &[u8]) -> Option<&'static str> {
    let (line, rest) = head.split_at(memchr::memchr(b'\n', head)?);
    let is_settings = line.contains(&b';') && !line.contains(&0);
    (is_settings && matches!(rest, [b'\n', _, _, _, 0, 0 | 1, 0, 0, 0, ..])).then_some(
        "an ArcGIS weights file (.swm); convert it with libpysal.graph.Graph.from_W(\
         libpysal.io.open(FILE).read()).to_gwt(\"weights.gwt\")",
    )
}
