//! What can go wrong with a file.

use std::io;

/// The result of reading or writing a file.
pub type Result<T> = std::result::Result<T, Error>;

/// A file that could not be read or written. The message is complete in itself.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("{path}: {source}")]
    Io {
        /// The file.
        path: String,
        /// The refusal.
        source: io::Error,
    },
    /// The content is wrong, ambiguous or over a limit.
    #[error("{path}{}: {message}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    Invalid {
        /// The file.
        path: String,
        /// The line, counted from 1, where one line is at fault.
        line: Option<usize>,
        /// The cause, and the remedy where there is one.
        message: String,
    },
}

/// An error in content, before the name of the file is attached.
#[derive(Debug)]
pub(crate) struct Fault {
    pub line: Option<usize>,
    pub message: String,
}

pub(crate) type Parsed<T> = std::result::Result<T, Fault>;

impl Fault {
    pub fn new(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }

    pub fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    pub fn in_file(self, path: &str) -> Error {
        Error::Invalid { path: path.to_owned(), line: self.line, message: self.message }
    }
}

impl From<chebgrad::Error> for Fault {
    fn from(error: chebgrad::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::new("the file is cut short"),
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                Self::new(format!("the file is damaged: {error}"))
            }
            _ => Self::new(error.to_string()),
        }
    }
}

/// Text from a file as a message shows it: quoted, short and without control characters.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let mut shown = String::from('"');
    for (index, character) in text.chars().enumerate() {
        if index == SHOWN {
            shown.push_str("...");
            break;
        } else if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown + "\""
}

/// The warning for a file that stops at its `last` number.
pub(crate) fn may_be_cut(last: &str) -> String {
    format!(
        "the file may be cut short, since it ends in {} with no line end; if it is whole, add one",
        quoted(last)
    )
}

/// "1 row", "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few of some names from a file, as a message shows them.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let mut shown: Vec<String> = names.by_ref().take(SHOWN).map(quoted).collect();
    shown.extend(names.next().map(|_| "...".to_owned()));
    shown.join(", ")
}
