//! Tables, as columns and as matrices. The first byte picks the options.

#![no_main]

use chebgrad_io::{Graph, Kind, MatrixOptions, Missing, Table, TableOptions, read_matrix_from};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let chosen = |bit: u8| choice >> bit & 1 == 1;
    let options = TableOptions::default()
        .header(chosen(1).then_some(chosen(2)))
        .skip_rows(chosen(3).into())
        .expect(chosen(6).then_some("when"));
    if let Ok(table) = Table::from_reader("input", bytes, &options) {
        for column in 0..table.width().min(3) {
            let wanted = [(0, Kind::Text), (column, Kind::NumberOrTime)];
            if let Ok(rows) = table.read(&wanted, Missing::Skip) {
                let numbers = rows.columns[1].numbers();
                assert_eq!(numbers.len(), rows.columns[0].labels().codes.len());
                assert!(numbers.iter().all(|number| number.is_finite()));
            }
        }
    }
    let graph = chosen(0).then_some(Graph::NormalizedLaplacian);
    let options = MatrixOptions::default().graph(graph).table(options);
    if let Ok(file) = read_matrix_from("input", bytes, &options) {
        assert!(file.labels.is_none_or(|labels| labels.len() == file.matrix.rows()));
    }
});
