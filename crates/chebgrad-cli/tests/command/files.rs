//! What every command says of its input, and what its output leaves alone.

use std::fs;

use serde_json::json;

use crate::support::{chebgrad, failure, json};
use crate::{Scratch, assert_close, column};

#[test]
fn a_command_says_how_it_read_its_input() {
    let scratch = Scratch::new();
    let edges = scratch.file("e.csv", "Friends\nto;note;from;weight\na;x;b;1,5\n;;;\nb;y;c;2\n");
    let args = ["sum", &edges, "--graph", "laplacian", "--function", "power:1"];
    let result = json(&args);
    let read = &result["read"][0];
    assert_eq!(json!([read["layout"], read["header_line"], read["rows"]]), json!(["edges", 2, 2]));
    let roles: Vec<_> = read["columns"].as_array().unwrap().iter().map(|at| &at["role"]).collect();
    assert_eq!(json!(roles), json!(["target", null, "source", "weight"]));
    assert_eq!(read["left_out"][1], json!({ "reason": "empty", "rows": 1, "first_line": 4 }));
    let text = String::from_utf8(chebgrad().args(args).output().unwrap().stdout).unwrap();
    assert!(text.contains("as edges: semicolon-separated text, header on line 2"), "{text}");
}

#[test]
fn a_failure_says_how_the_table_was_read() {
    let scratch = Scratch::new();
    let message = failure(&["logdet", &scratch.file("t.csv", "0,1\n2,1\n1,2\n")]);
    assert!(message.contains("as edges") && message.contains("--format"), "{message}");
}

#[test]
fn info_describes_a_table_that_is_no_matrix() {
    let scratch = Scratch::new();
    let table =
        scratch.file("t.csv", "day,site,level,n\n2020-01-31,north,1.5,1\n2020-02-01,south,,2\n");
    let result = json(&["info", &table]);
    assert_eq!(json!([result["matrix"], result["rows"], result["columns"]]), json!([false, 2, 4]));
    let holds: Vec<_> =
        result["read"][0]["columns"].as_array().unwrap().iter().map(|at| &at["holds"]).collect();
    assert_eq!(json!(holds), json!(["dates", "text", "numbers, 1 missing", "whole numbers"]));
    assert!(failure(&["info", &table, "--format", "dense"]).contains("line 3"));
}

#[test]
fn apply_matches_a_vector_by_node() {
    let scratch = Scratch::new();
    let edges = scratch.file("e.csv", "source,target\nnorth,east\neast,south\n");
    let (vector, out) =
        (scratch.file("v.csv", "node,heat\nnorth,1\neast,0\nsouth,0\n"), scratch.path("o.csv"));
    json(&[
        "apply",
        &edges,
        "--graph",
        "laplacian",
        "--function",
        "power:1",
        "--vector",
        &vector,
        "--output",
        &out,
    ]);
    assert!(fs::read_to_string(&out).unwrap().starts_with("row,value,error\neast,"));
    assert_close(&column(&out, "value"), &[-1.0, 1.0, 0.0], 1e-9);
}

#[test]
fn no_output_replaces_an_input() {
    let scratch = Scratch::new();
    let (own, other) = (scratch.file("a.csv", "1\n"), scratch.file("b.csv", "2\n"));
    for line in [
        "logdet A --gradient A",
        "density A --plot A",
        "diag A --function exp --output A",
        "apply B --function exp --vector A --output A",
        "gp fit B --test A --model A",
        "gp predict A B --output A",
        "complete fit A --history A",
        "complete predict B A --output A",
    ] {
        let word = |word| match word {
            "A" => own.as_str(),
            "B" => other.as_str(),
            _ => word,
        };
        let message = failure(&line.split(' ').map(word).collect::<Vec<_>>());
        assert!(message.contains("also an input"), "{line}: {message}");
    }
    assert_eq!(fs::read_to_string(own).unwrap(), "1\n");
}

#[cfg(unix)]
#[test]
fn output_to_an_open_descriptor_follows_what_is_there() {
    let scratch = Scratch::new();
    for (output, redirection, start) in [
        ("/dev/stdout", ">>", "earlier\nrow,"),
        ("$1", ">>", "earlier\nrow,"),
        ("/dev/fd/3", "3>>", "earlier\nrow,"),
        ("/dev/stdout", ">", "row,value,error\n1,"),
    ] {
        let log = scratch.file("log", "earlier\n");
        let script = format!(
            r#""$0" diag gallery:laplacian1d:3 --function exp --output "{output}" {redirection} "$1""#
        );
        let mut shell = std::process::Command::new("sh");
        assert!(
            shell
                .args(["-c", &script, env!("CARGO_BIN_EXE_chebgrad"), &log])
                .output()
                .unwrap()
                .status
                .success()
        );
        assert!(fs::read_to_string(&log).unwrap().starts_with(start), "{script}");
    }
}

#[test]
fn a_vector_may_be_a_part_of_its_file() {
    let scratch = Scratch::new();
    let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/../chebgrad-io/tests/files/samples");
    let (archive, out) = (format!("{samples}/suitesparse.tar.gz"), scratch.path("out.csv"));
    let apply = ["apply", "--function", "power:1", "--output", &out];
    json(&[&apply[..], &[&archive, "--vector", &format!("{archive}:m_b.mtx")]].concat());
    assert_close(&column(&out, "value"), &[3.0, 1.5, 3.0], 1e-6);
    let plain = ["gallery:laplacian1d:3", "--vector", &archive, "--part", "m_b.mtx"];
    assert!(!json(&[&apply[..], &plain].concat())["warnings"].to_string().contains("--part"));
    assert_close(&column(&out, "value"), &[1.0, 0.0, 1.0], 1e-6);
    let unused = json(&["info", &out, "--part", "m_b.mtx"]);
    assert!(unused["warnings"].to_string().contains("--part was not used"), "{unused}");
}
