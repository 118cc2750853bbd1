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
    pub(super) const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    pub(super) fn name(self) -> &'static str {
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
    pub(super) separator: Option<Separator>,
    pub(super) decimal: Option<Decimal>,
    pub(super) date_order: Option<DateOrder>,
    pub(crate) encoding: Option<String>,
    pub(crate) header: Option<bool>,
    pub(super) skip_rows: usize,
    pub(super) sheet: Option<String>,
    pub(super) missing: Vec<String>,
    pub(super) expected: Vec<String>,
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

    /// Adds spellings of a missing value, such as `-999`, to the usual ones.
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
