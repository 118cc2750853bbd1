//! Matrix, table and model files.
