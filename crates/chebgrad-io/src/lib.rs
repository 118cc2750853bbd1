//! Matrices, tables and model files for chebgrad, in and out.
//!
//! Readers take files as people save them and decide by content, not by file name. What they
//! cannot decide they refuse, with the file, the line, the cause and the option that settles it.
//! Writers replace a file in one step, so a failed write leaves the old file whole.

mod encoding;
mod error;
mod matrix;
mod model_file;
mod output;
mod source;
mod table;

pub use error::{Error, Result};
pub use matrix::{
    Graph, MatrixFile, MatrixOptions, TableFormat, read_matrix, read_matrix_from, read_vector,
    write_matrix,
};
pub use model_file::ModelFile;
pub use output::{Cell, check_writable, write_atomic, write_csv};
pub use table::{
    Column, DateOrder, Decimal, Kind, Labels, Missing, Rows, Separator, Table, TableOptions,
    format_time,
};
