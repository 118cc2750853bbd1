//! Lists of edges and of entries: which columns are the ends, and which lines are no edges.

use chebgrad_io::{Graph, MatrixFile, MatrixOptions, Table, TableFormat, TableOptions};

use crate::support::{assert_refused, assert_warned, entries, matrix, matrix_with};

fn options() -> MatrixOptions {
    MatrixOptions::default().graph(Graph::Adjacency)
}

#[track_caller]
fn graph_with(text: &str, table: TableOptions) -> MatrixFile {
    matrix_with(text, options().table(table)).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

#[track_caller]
fn graph(text: &str) -> MatrixFile {
    graph_with(text, TableOptions::default())
}

fn edges() -> impl Iterator<Item = (usize, usize)> {
    (1..9).flat_map(|a| (a + 1..9).map(move |b| (a, b))).filter(|(a, b)| (a + b) % 3 != 0)
}

/// 18 edges between 8 nodes. In `pattern`, K is the row, A and B are the ends, and W is a weight.
fn list(pattern: &str) -> String {
    let line = |((a, b), k): ((usize, usize), usize)| {
        let cells = [("K", k), ("A", a), ("B", b), ("W", 10 * (a + b))];
        let fill =
            |line: String, (mark, value): (&str, usize)| line.replace(mark, &value.to_string());
        cells.into_iter().fold(pattern.to_owned(), fill) + "\n"
    };
    edges().zip(1..).map(line).collect()
}

/// Checks for the graph of `list`, followed by nodes without edges up to `nodes`.
#[track_caller]
fn assert_graph(file: MatrixFile, nodes: usize, weighted: bool, warning: Option<&str>) {
    let mut expected = vec![vec![0.0; nodes]; nodes];
    for (a, b) in edges() {
        let weight = if weighted { 10.0 * (a + b) as f64 } else { 1.0 };
        (expected[a - 1][b - 1], expected[b - 1][a - 1]) = (weight, weight);
    }
    let reading = file.reading.to_string();
    match warning {
        Some(words) => assert_warned(&file.warnings, words),
        None => assert_eq!(file.warnings, [""; 0], "{reading}"),
    }
    assert_eq!(entries(Ok(file)), expected, "{reading}");
}

#[test]
fn names_say_which_columns_are_the_ends() {
    for (header, pattern, weighted) in [
        ("OBJECTID,MYID,NID,WEIGHT", "K,A,B,W", true),
        ("id,protein1,protein2,weight", "K,pA,pB,W", true),
        ("id,user,friend", "K,A,B", false),
        ("edge_id,left gene,right gene", "eK,A,B", false),
        ("interaction,gene_a,gene_b,combined", "iK,gA,gB,W", true),
        ("weight,one,other", "W.0,A,B", true),
        ("year,exporter,importer,value", "2020,A,B,W", true),
        (",Unnamed: 0,u,v", "K,K,A,B", false),
        (",,trips", "A,B,W", true),
        (",,u,v", "A,0,A,B", false),
        ("No.,source,target", "K,A,B", false),
        ("source,target,edge_type,year", "A,B,A,200B", false),
        ("from,to,lanes,edge_weight", "A,B,2,W", true),
    ] {
        assert_graph(graph(&format!("{header}\n{}", list(pattern))), 8, weighted, None);
    }
    let reversed = matrix_with("to_node,from_node\na,b\nb,a\nc,a\n", options().directed(true));
    assert_eq!(entries(reversed)[0], [0.0, 1.0, 1.0]);
}

#[test]
fn ends_that_only_the_content_shows_are_said_aloud() {
    for (header, pattern, weighted) in [
        ("id,who,whom\n", "K,A,B", false),
        ("call_id,caller_id,callee_id\n", "K,A,B", false),
        ("X,from,to\n", "K,A,B", false),
        ("V1,V2,V3\n", "K,A,B", false),
        (",whom,trips\n", "A,B,W", true),
        ("", "K,A,B", false),
        ("", "K A B W", true),
        ("", "K,pA,pB", false),
        ("", "pA binds pB", false),
        ("", "13000000K A B", false),
    ] {
        let text = format!("{header}{}", list(pattern).replace("13000000", "130000000"));
        assert_graph(graph(&text), 8, weighted, Some("--labels"));
    }
    // A tree has each node once as a source.
    let tree: String =
        (1..12).map(|node| format!("{node},{},{}\n", node / 2, 50 + node % 3)).collect();
    assert_eq!(entries(Ok(graph(&tree)))[1][..4], [51.0, 0.0, 52.0, 50.0]);
    for header in ["id,parent,depth", "id,boss,weight"] {
        let file = graph(&format!("{header}\n{tree}"));
        assert_eq!((file.matrix.rows(), file.warnings.len()), (12, 0));
    }
    assert_warned(&graph(&list("A,B,K")).warnings, "may number the rows");
}

#[test]
fn labels_set_columns_of_a_list_aside() {
    let labels = |names: &[&str]| TableOptions::default().labels(names);
    let text = format!("id,who,whom,km,cars\n{}", list("K,A,B,B,W"));
    assert_refused(matrix_with(&text, options()), &["--labels"]);
    assert_graph(graph_with(&text, labels(&["id", "km"])), 8, true, None);
    assert_graph(graph_with(&list("W,A,B"), labels(&["1"])), 8, false, None);
    assert_eq!(graph_with(&list("K,A,B"), labels(&[])).matrix.rows(), 18);
    let told = options().format(TableFormat::Edges).table(labels(&["1"]));
    assert_refused(matrix_with(list("A,B"), told), &["--labels"]);
}

#[test]
fn entries_and_ratings_may_be_numbered_too() {
    let (body, expected) = ("1,1,1,4\n2,2,1,1\n3,1,2,1\n4,2,2,3\n5,3,3,2\n", [1.0, 3.0, 0.0]);
    for header in ["id,row,col,value", "n,i,j,x", "id,r,c,x"] {
        assert_eq!(entries(matrix(format!("{header}\n{body}")))[1], expected, "{header}");
    }
    let told = MatrixOptions::default().format(TableFormat::Triplets);
    assert_eq!(entries(matrix_with(body, told))[1], expected);
    let first = || TableOptions::default().labels(["1"]);
    assert_eq!(entries(matrix_with(body, MatrixOptions::default().table(first())))[1], expected);
    for (header, options) in [
        ("id,who,what,marks\n", TableOptions::default()),
        ("rating_id,user,item,rating\n", TableOptions::default()),
        ("rating_id,who,what,marks\n", TableOptions::default()),
        ("", first()),
    ] {
        let table =
            Table::from_reader("t", format!("{header}{body}").as_bytes(), &options).unwrap();
        assert_eq!(
            table.rating_columns(&[None; 3], &mut Vec::new()).unwrap(),
            [1, 2, 3],
            "{header}"
        );
    }
}
