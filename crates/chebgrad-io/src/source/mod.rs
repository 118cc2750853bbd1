//! Opens an input, takes off its wrapping within stated limits, and tells its format.

pub(crate) mod folder;
mod format;
mod gzip;
mod limits;
mod locate;
mod members;
mod open;
mod refused;
mod stream;
mod tar;
mod unpack;
mod zip;

pub(crate) use format::{Format, NUMPY_MAGIC, banner_words, is_filler};
pub(crate) use limits::Budget;
pub(crate) use locate::{split_part, unpack_file};
pub(crate) use members::{HOW_TO_CHOOSE, called, only};
pub(crate) use open::{name_of, open};
pub(crate) use refused::MODEL_MAGIC;
pub(crate) use stream::Stream;
pub(crate) use unpack::{Content, Unpacked, gunzip, unpack};
pub(crate) use zip::Archive;
