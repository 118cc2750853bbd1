//! What a user can say about a table when its content does not settle it.

use std::str::FromStr;

/// What stands between the cells of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Separator {
    /// `,`
    Comma,
    /// `;`
    Semicolon,
    /// A tab.
    Tab,
    /// `|`
    Pipe,
    /// `::`, as in MovieLens.
    DoubleColon,
    /// Any run of spaces and tabs.
    Space,
}

impl Separator {
    pub(crate) fn mark(self) -> Option<&'static str> {
        match self {
            Self::Comma => Some(","),
            Self::Semicolon => Some(";"),
            Self::Tab => Some("\t"),
            Self::Pipe => Some("|"),
            Self::DoubleColon => Some("::"),
            Self::Space => None,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Comma => "comma",
            Self::Semicolon => "semicolon",
            Self::Tab => "tab",
            Self::Pipe => "pipe",
            Self::DoubleColon => "::",
            Self::Space => "space",
        }
    }
}

impl FromStr for Separator {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "," | "comma" => Ok(Self::Comma),
            ";" | "semicolon" => Ok(Self::Semicolon),
            "\t" | "\\t" | "tab" => Ok(Self::Tab),
            "|" | "pipe" => Ok(Self::Pipe),
            "::" => Ok(Self::DoubleColon),
            " " | "space" => Ok(Self::Space),
            _ => Err("expected comma, semicolon, tab, pipe, space or ::".into()),
        }
    }
}

/// The mark before the fraction of a number. The other mark may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl FromStr for Decimal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "." | "point" => Ok(Self::Point),
            "," | "comma" => Ok(Self::Comma),
            _ => Err("expected point or comma".into()),
        }
    }
}

/// The order of the three numbers in a date such as `03/04/20`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

impl DateOrder {
    pub(crate) const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Dmy => "dmy",
            Self::Mdy => "mdy",
            Self::Ymd => "ymd",
        }
    }
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::ALL.into_iter().find(|order| text.eq_ignore_ascii_case(order.name()));
        named.ok_or_else(|| "expected dmy, mdy or ymd".into())
    }
}

/// How to read a table. Whatever is left unset is found from the content.
#[derive(Clone, Debug, Default)]
pub struct TableOptions {
    pub(crate) separator: Option<Separator>,
    pub(crate) decimal: Option<Decimal>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) encoding: Option<String>,
    pub(crate) header: Option<bool>,
    pub(crate) skip_rows: usize,
    pub(crate) sheet: Option<String>,
    pub(crate) missing: Vec<String>,
    pub(crate) expected: Vec<String>,
    pub(crate) comments: Option<bool>,
    pub(crate) totals: Option<bool>,
    pub(crate) labels: Option<Vec<String>>,
    pub(crate) part: Option<String>,
}

impl TableOptions {
    /// Sets the separator.
    pub fn separator(mut self, separator: impl Into<Option<Separator>>) -> Self {
        self.separator = separator.into();
        self
    }

    /// Sets the decimal mark.
    pub fn decimal(mut self, decimal: impl Into<Option<Decimal>>) -> Self {
        self.decimal = decimal.into();
        self
    }

    /// Sets the order of day, month and year.
    pub fn date_order(mut self, order: impl Into<Option<DateOrder>>) -> Self {
        self.date_order = order.into();
        self
    }

    /// Names the text encoding, such as `windows-1252`. A byte-order mark outranks it.
    pub fn encoding<'a>(mut self, label: impl Into<Option<&'a str>>) -> Self {
        self.encoding = label.into().map(str::to_owned);
        self
    }

    /// Says whether the table has a row of column names.
    pub fn header(mut self, header: impl Into<Option<bool>>) -> Self {
        self.header = header.into();
        self
    }

    /// Ignores this many lines at the top of the file.
    pub fn skip_rows(mut self, lines: usize) -> Self {
        self.skip_rows = lines;
        self
    }

    /// Picks the sheet of a workbook, by name or by number from 1.
    pub fn sheet<'a>(mut self, sheet: impl Into<Option<&'a str>>) -> Self {
        self.sheet = sheet.into().map(str::to_owned);
        self
    }

    /// Picks the file of an archive, the variable of a MATLAB file or the array of an `.npz` file.
    pub fn part<'a>(mut self, part: impl Into<Option<&'a str>>) -> Self {
        self.part = part.into().map(str::to_owned);
        self
    }

    /// Names the columns that label the rows, which may be none. The others hold numbers.
    pub fn labels(mut self, columns: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.labels = Some(columns.into_iter().map(|name| name.as_ref().to_owned()).collect());
        self
    }

    /// Says whether the lines that start with `# ` or `% ` are comments. In a list of edges the
    /// mark needs no space after it.
    pub fn comments(mut self, comments: impl Into<Option<bool>>) -> Self {
        self.comments = comments.into();
        self
    }

    /// Says whether the last row sums the others up, and is to be left out.
    pub fn totals(mut self, totals: impl Into<Option<bool>>) -> Self {
        self.totals = totals.into();
        self
    }

    /// Adds spellings of a missing value, such as `-999`, to the usual ones. With the empty
    /// one, `NA` and its like are names among names.
    pub fn missing(mut self, spellings: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.missing.extend(spellings.into_iter().map(|text| text.as_ref().to_owned()));
        self
    }

    /// Adds column names that the caller will ask for. They help to find the header row.
    pub fn expect(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.expected.extend(names.into_iter().map(|name| name.as_ref().to_owned()));
        self
    }
}
