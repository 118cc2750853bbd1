//! Lists of edges and of entries: which columns are the ends, and which lines are no edges.

use chebgrad_io::Kind::{Number, Text};
use chebgrad_io::{
    Graph, MatrixFile, MatrixOptions, Missing, Table, TableFormat, TableOptions, open_as_table,
};

use crate::support::{assert_refused, assert_warned, entries, matrix, matrix_with, read, sample};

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
        ("", "A binds B", false),
        ("", "13000000K A B", false),
    ] {
        let text = format!("{header}{}", list(pattern).replace("13000000", "130000000"));
        assert_graph(graph(&text), 8, weighted, Some("--labels"));
    }
    let reversed: String = list("K A B").split_inclusive('\n').rev().collect();
    assert_graph(graph(&reversed), 8, false, Some("--labels"));
    let sides = graph(&list("K,uA,mB"));
    assert_eq!(sides.matrix.values().iter().sum::<f64>(), 36.0);
    assert!(sides.labels.unwrap().iter().all(|node| node.starts_with(['u', 'm'])));
    let file = graph(&format!("minutes,one,other\n{}", list("W.5,A,B")));
    assert_warned(&file.warnings, "\"minutes\" as the weight");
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
    for (header, pattern, names) in [
        ("id,from,to,weight\n", "K,nA,nB,W", &["from", "to"][..]),
        ("source,target,trips\n", "A,B,W", &["source"]),
        ("", "nA,nB,W", &["1", "2"]),
        ("", "A,B", &["1"]),
        ("from,to,u,v\n", "1990,200B,A,B", &["from", "to"]),
    ] {
        let file = graph_with(&format!("{header}{}", list(pattern)), labels(names));
        assert_graph(file, 8, pattern.contains('W'), None);
    }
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

/// The list with `line` at its top, in its middle and at its end.
fn with_line(pattern: &str, line: &str) -> [String; 3] {
    let text = list(pattern);
    let middle = text.match_indices('\n').nth(8).unwrap().0 + 1;
    [0, middle, text.len()].map(|at| format!("{}{line}\n{}", &text[..at], &text[at..]))
}

#[test]
fn a_marker_for_no_value_is_no_node() {
    for marker in ["", "NA", "NaN", "nan", "null", "None", "<NA>", "#N/A", "\\N", "?"] {
        for (pattern, line) in
            [("A,B", "3,M"), ("A.0,B.0", "M,3.0"), ("nA,nB", "n3,M"), ("nA;nB;W", "M;n3;M")]
        {
            let separator = &pattern[pattern.find([',', ';']).unwrap()..][..1];
            let names = &["from", "to", "weight"][..pattern.split(separator).count()];
            for text in with_line(pattern, &line.replace('M', marker)) {
                let file = graph(&format!("{}\n{text}", names.join(separator)));
                assert_graph(file, 8, pattern.contains('W'), Some("1 row with one end"));
            }
        }
    }
    assert_graph(graph(&(list("A B") + "NA NA\n")), 8, false, Some("missing value"));
    let rooted = list("A B") + "1 -1\n";
    assert_warned(&graph(&rooted).warnings, "--missing -1");
    assert_warned(&graph(&(list("A B") + "1 unknown\n")).warnings, "\"unknown\" for a node");
    // A hole turns a column of pandas into floats.
    assert_graph(graph(&format!("from;to\n{}9;\n", list("A;B,0"))), 9, false, Some("one end"));
    assert_graph(
        graph_with(&rooted, TableOptions::default().missing(["-1"])),
        8,
        false,
        Some("one end"),
    );
    assert_refused(matrix("row,col,value\n1,1,2\n2,NA,3\n2,2,1\n"), &["line 3", "no value"]);
    assert_refused(matrix("from,to,weight\n1,2,2\n2,3,NA\n"), &["line 3", "no value"]);
}

#[test]
fn a_marker_that_may_be_a_name_is_said_aloud() {
    let nodes = |text, missing: &[&str]| {
        let file = graph_with(text, TableOptions::default().missing(missing));
        (file.labels.unwrap().join(" "), file.warnings.join(" "))
    };
    let (countries, words) = ("from,to\nZA,NA\nNA,AO\nZA,\n", "from,to\nthe,null\nthe,end\n");
    for (text, missing, expected, warning) in [
        (countries, &[][..], "AO NA ZA", "--missing \"NA\""),
        (countries, &["NA"], "AO ZA", "3 rows with one end"),
        ("from,to\nNa,Cl\nK,Cl\n", &[], "Cl K Na", "--missing \"Na\""),
        (words, &[], "end the", "--missing \"\""),
        (words, &[""], "end null the", ""),
    ] {
        let (names, warnings) = nodes(text, missing);
        assert_eq!(names, expected);
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{warnings}"
        );
    }
    let ratings =
        read("user,item,r\n1,Up,4\nNA,Up,3\n2,None,5\n", &[("user", Text), ("item", Text)])
            .unwrap();
    assert_eq!(ratings.columns[0].labels().names, ["1", "2"]);
    assert_eq!(ratings.columns[1].labels().names, ["Up", "None"]);
    assert_warned(&ratings.warnings, "--missing \"None\"");
}

#[test]
fn a_comment_is_no_edge_wherever_it_stands() {
    for mark in ["#", "# ", "%", "% ", "  #", "#\t", "## ", "//", "// ", "!", "* ", "-- "] {
        for (pattern, edge) in [
            ("A B", "1 9"),
            ("A,B,W", "1,9,5"),
            ("A\tB", "a note of some words"),
            ("nA nB", "n1 n9"),
            ("nA,nB", "n1,n9"),
            ("nA;nB;W", "n1;n9;5"),
            ("nA nB W", "two words"),
            ("A B {}", "1 9 {}"),
        ] {
            // NetworkX's own lists have no marks of other languages.
            if pattern.ends_with('}') && !mark.contains(['#', '%']) {
                continue;
            }
            for text in with_line(pattern, &format!("{mark}{edge}")) {
                let mut file = graph(&text);
                file.warnings.retain(|warning| !warning.contains("--comments no"));
                assert_graph(file, 8, pattern.contains('W'), None);
            }
        }
    }
    for pattern in ["A B # seen twice", "A,B,W #checked", "nA nB % new", "A B {} # old"] {
        assert_graph(graph(&list(pattern)), 8, pattern.contains('W'), None);
    }
    assert_graph(graph(&(list("A B") + "; 1 9\n")), 8, false, None);
    for (pattern, line) in [("A;B", ";3"), ("A B", "-- 3"), ("A,B", "--,3")] {
        assert_graph(graph(&(list(pattern) + line + "\n")), 8, false, Some("one end"));
    }
    let quoted = list("\"nA\",\"nB\"") + "\"#n1\",\"n9\"\n";
    assert_warned(&graph(&quoted).warnings, "--comments yes");
    assert_graph(graph_with(&quoted, TableOptions::default().comments(true)), 8, false, None);
    assert_graph(graph(&list("nA,nB # new")), 8, false, Some("--comments no"));
    assert_graph(graph(&format!("#,from,to\n{}", list("K,A,B"))), 8, false, None);
    assert_graph(graph(&format!("#weight,to,from\n{}", list("W,A,B"))), 8, true, None);
    let file = graph(&format!("# distance between towns\n{}", list("A B W")));
    assert_graph(file, 8, true, Some("--labels"));
    let rows = read("x,y\n1,2\n#3,4\n%5,6\n7,8\n", &[("y", Number)]).unwrap();
    assert_eq!(rows.columns[0].numbers(), [2.0, 8.0]);
}

#[test]
fn names_may_have_spaces_between_tabs() {
    assert_graph(graph(&list("no A\tno B\t{'weight': W}")), 8, true, None);
}

#[test]
fn hashtags_are_nodes() {
    for pattern in ["#tA,#tB", "#tA #tB"] {
        assert_graph(graph(&list(pattern)), 8, false, Some("--comments yes"));
    }
    assert_eq!(graph("tag,user\n#a,ann\n#b,ann\n#b,bob\n").matrix.rows(), 4);
    let bands = graph("from,to\nBlur,Pulp\n*NSYNC,Pulp\n!!!,Blur\n");
    assert_eq!(bands.labels.unwrap(), ["!!!", "*NSYNC", "Blur", "Pulp"]);
    assert_graph(graph(&list("Room #A,Room #B")), 8, false, None);
    let kept = graph_with("from,to\na,b\n#c,b\n", TableOptions::default().comments(false));
    assert_eq!(kept.labels.unwrap(), ["#c", "a", "b"]);
    assert_eq!(entries(matrix("% urban,2,1,0\nbeds,1,2,0\nrooms,0,0,1\n"))[0], [2.0, 1.0, 0.0]);
}

#[test]
fn a_line_of_counts_is_no_edge() {
    for (counts, pattern, nodes, warning) in [
        ("8 18", "A B", 8, Some("--header no")),
        ("18,8", "A,B", 8, Some("--header no")),
        ("# nodes and edges\n10 18", "A B", 10, Some("added 2 nodes")),
        ("8.0e+00 1.8e+01", "A.0 B.0", 8, Some("--header no")),
        ("8 18", "A B W", 8, None),
        ("8,18,", "A,B,W", 8, None),
        ("8 8 18", "A B", 8, None),
        ("8 8 18", "A B W", 8, Some("--header no")),
        ("9 18", "nA nB", 9, Some("added 1 node")),
        ("8 18", "10A 10B", 8, Some("--header no")),
        ("11", "A B", 11, Some("added 3 nodes")),
        ("18", "A B", 8, Some("--header no")),
        ("9\n18", "A B", 9, Some("added 1 node")),
        ("n=8 m=18", "A B W", 8, None),
        ("8 nodes, 18 edges", "nA nB", 8, None),
        ("Nodes: 9\nEdges: 18", "A,B,W", 9, Some("added 1 node")),
        ("vertices,8,edges,18\nfrom,to", "A,B", 8, None),
        ("# 10 nodes, 18 edges", "A B", 10, Some("added 2 nodes")),
        ("8 25", "A B", 8, Some("cut short")),
        ("# Nodes: 10 Edges: 18", "A\tB", 10, Some("added 2 nodes")),
        ("# Nodes: 900 Edges: 5000", "A\tB", 8, Some("cut short")),
        ("# Nodes: 5", "A\tB", 8, Some("has 8 nodes, not 5")),
        ("c a graph\np edge 9 18", "e A B", 9, Some("added 1 node")),
        ("p sp 8 18\nc arcs", "a A B W", 8, None),
        ("p max 8 18\nn 1 s\nn 2 t", "a A B W", 8, None),
        ("% sym unweighted\n% 18 9 9", "A B", 9, Some("added 1 node")),
    ] {
        let file = graph(&format!("{counts}\n{}", list(pattern)));
        assert_graph(file, nodes, pattern.contains('W'), warning);
    }
    assert_graph(graph(&format!("8 18\n{}{}", list("A B"), list("B A"))), 8, false, Some("size"));
    assert_eq!(
        entries(matrix("3 3 4\n1 1 4\n2 1 1\n2 2 3\n3 3 2\n")),
        [[4.0, 1.0, 0.0], [1.0, 3.0, 0.0], [0.0, 0.0, 2.0]]
    );
    let wide = MatrixOptions::default().format(TableFormat::Triplets).rectangular(true);
    assert_eq!(entries(matrix_with("2 4 3\n1 1 5\n2 3 1\n1 2 7\n", wide))[1], [0.0, 0.0, 1.0, 0.0]);
    let noted = MatrixOptions::default().format(TableFormat::Triplets).rectangular(true);
    assert_eq!(entries(matrix_with("# m=2 n=3\n1 1 5\n2 3 1\n1 2 7\n", noted)).len(), 2);
    assert_eq!(graph("n 7\na 7\nb 5\nn 5\n").reading.rows, Some(4));
    assert_eq!(graph("1 5 3.0\n1 4 2.5\n1 3 1.0\n1 2 0.5\n").reading.rows, Some(4));
    let told = graph_with("4 3\n1 2\n2 3\n1 4\n", TableOptions::default().header(false));
    for file in [told, graph("4 3\n3 2\n2 1\n1 0\n")] {
        assert_warned(&file.warnings, "--skip-rows 1");
        assert_eq!(file.reading.rows, Some(4));
    }
}

#[test]
fn a_line_of_counts_is_no_rating() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (first, rows, warnings) in [("7 8 18", 18, 1), ("7 8 5", 19, 0)] {
        std::fs::write(&file, format!("{first}\n{}", list("A B A"))).unwrap();
        let table = open_as_table(&file, &TableOptions::default()).unwrap();
        let ratings = table.read(&[(2, Number)], Missing::Refuse).unwrap();
        assert_eq!((ratings.len(), ratings.warnings.len()), (rows, warnings));
    }
}

#[test]
fn a_node_may_have_no_edge() {
    for (pattern, node) in [("nA nB", "n9"), ("A,B", "9,"), ("nA,nB,W", "n9,,"), ("A B {}", "9")] {
        for text in with_line(pattern, node) {
            assert_graph(graph(&text), 9, pattern.contains('W'), Some("1 row with one end"));
        }
    }
    assert_graph(graph(&list("370A1 370B1")), 8, false, None);
    let named = graph("Otto\nPia\nAnnika Bo\nBo Cleo\nCleo Annika\n");
    assert_eq!(named.labels.unwrap(), ["Annika", "Bo", "Cleo", "Otto", "Pia"]);
    assert_graph(graph(&format!("Friends\n{}", list("A B"))), 8, false, Some("--header no"));
    let nodes: String = (1..=30).map(|node| format!("{node}\n")).collect();
    for text in [nodes.clone() + &list("A B"), list("A B") + &nodes] {
        assert_graph(graph(&text), 30, false, Some("30 rows with one end"));
    }
    let neighbours = graph("#make.py\n# GMT Fri Jan  1 00:00:00 2027\n# \na b c\nb c\nc\nd\n");
    assert_eq!(neighbours.warnings, [""; 0]);
    let rows = entries(Ok(neighbours));
    assert_eq!(
        [&rows[0], &rows[2], &rows[3]],
        [&[0.0, 1.0, 1.0, 0.0], &[1.0, 1.0, 0.0, 0.0], &[0.0; 4]]
    );
}

#[test]
fn a_list_may_be_cut_inside_its_last_number() {
    for text in [list("10A 10B"), list("A,B,W.25"), format!("8 18\n#1 9 5\n{}", list("A B W"))] {
        assert_warned(&graph(&text[..text.len() - 2]).warnings, "cut short");
    }
}

#[test]
fn the_number_of_nodes_may_be_given() {
    let sized = |text: &str, nodes| matrix_with(text, options().nodes(nodes));
    assert_graph(sized(&list("A B"), 12).unwrap(), 12, false, None);
    assert_eq!(sized("0 2\n2 4\n4 0\n", 5).unwrap().labels.unwrap(), ["0", "1", "2", "3", "4"]);
    assert_eq!(sized("from,to\nb,a\n", 3).unwrap().labels.unwrap(), ["a", "b", "isolated 1"]);
    assert_refused(sized(&list("A B"), 7), &["8 nodes, not 7"]);
    assert_refused(sized(&list("A B"), usize::MAX), &["limit"]);
    assert_refused(sized(",a,b\na,0,1\nb,1,0\n", 3), &["2 rows, not 3"]);
}

#[test]
fn pandas_calls_a_series_0() {
    for (header, pattern) in [
        (",level_0,level_1,0", "K,A,B,W"),
        ("caller,callee,0", "nA,nB,W"),
        ("caller,callee,0", "A,B,W"),
        (",0", "A,B"),
    ] {
        let file = graph(&format!("{header}\n{}", list(pattern)));
        assert_graph(file, 8, pattern.contains('W'), Some("--header no"));
    }
    assert_eq!(graph(",friend\nann,bob\nann,eve\nbob,eve\n").matrix.rows(), 3);
    assert_eq!(graph(&format!("n1,n9,0\n{}", list("nA,nB,W"))).reading.rows, Some(19));
}

#[test]
fn a_merged_cell_is_the_end_of_each_of_its_rows() {
    assert_eq!(entries(matrix_with(sample("merged.xlsx"), options()))[0], [0.0, 2.0, 3.0]);
}

#[test]
fn pandas_numbers_the_columns_that_have_no_names() {
    for pattern in ["nA,nB,W", "nA\tnB\tW", "A,B,W.0"] {
        let header = if pattern.contains(',') { "0,1,2" } else { "0\t1\t2" };
        assert_graph(graph(&format!("{header}\n{}", list(pattern))), 8, true, Some("--header no"));
    }
    for (header, pattern) in [("0,1", "A,B"), ("0,1,2", "A,B,W")] {
        let text = format!("{header}\n{}", list(pattern));
        assert_warned(&graph(&text).warnings, "--header yes");
        let told = graph_with(&text, TableOptions::default().header(true));
        assert_graph(told, 8, pattern.contains('W'), None);
    }
    for plain in [format!("0,1\n0,2\n{}", list("A,B")), format!("0 1 2\n{}", list("A B W.5"))] {
        let file = graph(&plain);
        assert_eq!((file.matrix.rows(), file.warnings.len()), (9, 0));
    }
    let ratings = read(format!("0,1,2\n{}", list("uA,mB,W")), &[("3", Number)]).unwrap();
    assert_eq!(ratings.len(), 18);
}

#[test]
fn row_names_may_have_no_cell_in_the_header() {
    for (header, pattern) in [
        (r#""from" "to" "weight""#, r#""K7" A B W"#),
        (r#""from","to","weight""#, r#""K","nA","nB",W"#),
        ("from\tto\tweight", "K7\tA\tB\tW"),
        ("    from  to  weight", "K0  A  B  W"),
    ] {
        assert_graph(graph(&format!("{header}\n{}", list(pattern))), 8, true, None);
    }
    assert_refused(matrix_with(format!("from to\n{}", list("K7 A B")), options()), &["3 cells"]);
}
