//! The one table reader: delimited text and Excel workbooks.

mod column;
mod conventions;
mod layout;
mod number;
mod options;
mod read;
mod records;
mod sample;
mod time;
mod workbook;

use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;

use unicode_normalization::UnicodeNormalization;

pub(crate) use column::lookalikes;
pub use column::{Column, Kind, Labels, Missing, Rows};
pub(crate) use number::is_number;
pub use options::{DateOrder, Decimal, Separator, TableOptions};
pub use time::format_time;

use crate::encoding;
use crate::error::{Fault, Parsed, Result, counted, quoted};
use crate::source::{self, Content};
use layout::Layout;

/// A table whose layout is known and whose columns can be read.
///
/// It holds the text of the file, so drop it once the columns are out.
///
/// ```
/// use chebgrad_io::{Kind, Missing, Table, TableOptions};
///
/// let text = "Site;Level\nnorth;1,5\nsouth;n/a\n";
/// let table = Table::from_reader("levels", text.as_bytes(), &TableOptions::default())?;
/// let rows = table.read(&[(table.column("level")?, Kind::Number)], Missing::Skip)?;
/// assert_eq!(rows.columns[0].numbers(), [1.5]);
/// assert_eq!(rows.skipped, 1);
/// # Ok::<(), chebgrad_io::Error>(())
/// ```
pub struct Table {
    source: String,
    text: String,
    layout: Layout,
    names: Vec<String>,
    options: TableOptions,
    warnings: Vec<String>,
}

impl Table {
    /// Opens a file, or standard input for `-`. It may be packed with gzip or zip.
    pub fn open(path: impl AsRef<Path>, options: &TableOptions) -> Result<Self> {
        let path = path.as_ref();
        Self::from_reader(&source::name_of(path), source::open(path)?, options)
    }

    /// Reads a table from anywhere. Messages call it `name`.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send,
        options: &TableOptions,
    ) -> Result<Self> {
        source::unpack(reader)
            .and_then(|content| Self::from_content(name, content, options))
            .map_err(|fault| fault.in_file(name))
    }

    pub(crate) fn from_content(
        name: &str,
        content: Content,
        options: &TableOptions,
    ) -> Parsed<Self> {
        let mut options = options.clone();
        let mut warnings = Vec::new();
        let text = match content {
            Content::Archive(archive) if archive.is_workbook() => {
                options.separator = Some(Separator::Comma);
                workbook::to_csv(
                    archive.into_checked_bytes()?,
                    options.sheet.as_deref(),
                    &mut warnings,
                )?
            }
            Content::Stream(stream) if !stream.head().starts_with(b"\x93NUMPY") => {
                encoding::decode(stream.into_bytes()?, options.encoding.as_deref(), &mut warnings)?
            }
            _ => return Err(Fault::new("this is a NumPy file, not a table; save it as CSV")),
        };
        let layout = layout::detect(&text, &options, &mut warnings)?;
        let names = (0..layout.width)
            .map(|index| match layout.header.as_ref().map(|names| &names[index]) {
                Some(name) if !name.is_empty() => column::tidy(name).into_owned(),
                _ => format!("column {}", index + 1),
            })
            .collect();
        Ok(Self { source: name.to_owned(), text, layout, names, options, warnings })
    }

    /// What messages call this table: the name of its file.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The names of the columns. One without a name is `column 1`, `column 2` and so on.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.names.len()
    }

    /// Whether the table has a row of column names.
    pub fn has_header(&self) -> bool {
        self.layout.header.is_some()
    }

    /// Whether the header leaves the first column unnamed, as pandas and R do for row labels.
    pub fn has_row_labels(&self) -> bool {
        let header = self.layout.header.as_deref().unwrap_or_default();
        header.len() > 1 && matches!(header[0].as_str(), "" | "Unnamed: 0")
    }

    /// Whether the first column holds text and the others numbers.
    pub(crate) fn starts_with_text(&self) -> bool {
        self.width() > 1 && self.layout.value_columns.first() == Some(&1)
    }

    /// Whether the top of the column holds text and never a number.
    pub(crate) fn is_text(&self, column: usize) -> bool {
        self.layout.text_columns.binary_search(&column).is_ok()
    }

    /// Whether the table has no header and its first row is 0, 1, 2 and so on.
    pub(crate) fn first_row_counts_from_zero(&self) -> bool {
        let mut counts = false;
        let first_row = read::for_each_row(self, |_, cells| {
            counts = cells.iter().zip(0..).all(|(cell, number)| cell.parse() == Ok(number));
            Ok(ControlFlow::Break(()))
        });
        first_row.is_ok() && counts && !self.has_header() && self.width() > 2
    }

    /// The index, from 0, of the column with this name or this number from 1.
    ///
    /// An exact name comes first, then one that differs in case, spaces or underscores.
    pub fn column(&self, name: &str) -> Result<usize> {
        self.find_column(name.trim()).map_err(|fault| fault.in_file(&self.source))
    }

    fn find_column(&self, name: &str) -> Parsed<usize> {
        let columns_where = |matches: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.width()).filter(|&index| matches(&self.names[index])).collect()
        };
        let mut found = columns_where(&|candidate| candidate == name);
        let number =
            name.parse::<usize>().ok().filter(|number| (1..=self.width()).contains(number));
        if found.is_empty() {
            let key = name_key(name);
            found = number.map_or_else(
                || columns_where(&|other| name_key(other) == key),
                |number| vec![number - 1],
            );
        }
        let name = quoted(name);
        Err(Fault::new(match found.as_slice() {
            [index] => return Ok(*index),
            [first, second, ..] => format!(
                "columns {} and {} are both called {name}; give the number instead",
                first + 1,
                second + 1
            ),
            [] if self.has_header() => {
                let mut shown: Vec<String> =
                    self.names.iter().take(30).map(|name| quoted(name)).collect();
                shown.extend((self.width() > shown.len()).then(|| "...".to_owned()));
                format!("there is no column {name}; the columns are {}", shown.join(", "))
            }
            [] => format!(
                "there is no column {name}: the table has {} and no header row; give a column by \
                 its number, or pass --header yes",
                counted(self.width(), "column")
            ),
        }))
    }

    /// Reads the given columns, each as its [`Kind`]. A column may be asked for more than once.
    pub fn read(&self, columns: &[(usize, Kind)], missing: Missing) -> Result<Rows> {
        read::read(self, columns, missing).map_err(|fault| fault.in_file(&self.source))
    }
}

/// What is left of a column name when case, spacing and Unicode form are set aside.
fn name_key(name: &str) -> String {
    let letters = name.trim_start_matches('#').nfkc().flat_map(char::to_lowercase);
    letters.filter(|&c| !c.is_whitespace() && c != '_').collect()
}
