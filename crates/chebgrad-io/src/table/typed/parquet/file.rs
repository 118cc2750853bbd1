//! One Parquet file: its footer, and the columns that it and its place in a folder give it.

use foldhash::{HashMap, HashSet};
use percent_encoding::percent_decode_str;

use super::frame::{self, Range};
use super::pages::{self, Cells, Growth};
use super::schema::{self, Field};
use super::thrift::{Value, damaged};
use crate::error::{Fault, Parsed};
use crate::table::typed::sheet::push_text;

/// The parsed footer takes some thirty times as much.
const MAX_FOOTER_BYTES: usize = 64 << 20;

pub(super) struct File<'a> {
    bytes: &'a [u8],
    footer: Value<'a>,
    pub rows: usize,
    pub columns: Vec<Column>,
    /// How many of the first columns are the index of a frame.
    pub levels: usize,
    pub categories: Vec<String>,
}

pub(super) enum Column {
    Stored(Field),
    Counted(Range),
    /// The name of a folder such as `year=2020` holds one cell for all rows.
    Key {
        name: String,
        cell: String,
    },
}

impl Column {
    pub fn name(&self) -> &str {
        match self {
            Self::Stored(Field { name, .. })
            | Self::Counted(Range { name, .. })
            | Self::Key { name, .. } => name,
        }
    }
}

fn footer(file: &[u8]) -> Parsed<Value<'_>> {
    let footer = file.strip_suffix(b"PAR1").and_then(|rest| {
        let (rest, length) = rest.split_last_chunk()?;
        rest.get(rest.len().checked_sub(u32::from_le_bytes(*length) as usize)?..)
    });
    let mut footer = footer.ok_or_else(|| Fault::new("the Parquet file is cut short"))?;
    if footer.len() > MAX_FOOTER_BYTES {
        return Err(Fault::new("the metadata of the Parquet file is over the limit of 64 MiB"));
    }
    Value::take_struct(&mut footer)
}

fn count_rows(footer: &Value) -> Parsed<usize> {
    footer.list(4).iter().try_fold(0usize, |rows, group| Ok(rows.saturating_add(group.size(3)?)))
}

pub(super) fn declared_rows(file: &[u8]) -> Parsed<usize> {
    count_rows(&footer(file)?)
}

/// The columns in a path such as `year=2020/month=1/part.0.parquet`.
fn keys(path: &str) -> Vec<Column> {
    let mut keys: Vec<(&str, String)> = Vec::new();
    for step in path.rsplit_once('/').map_or("", |path| path.0).split('/') {
        match (step.split_once('='), keys.last_mut()) {
            (Some((name, value)), _) => keys.push((name, value.to_owned())),
            // Dask and fastparquet leave a slash in a value as it is.
            (None, Some((_, value))) => *value += &format!("/{step}"),
            (None, None) => {}
        }
    }
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let column = |(name, value): (&str, String)| {
        let mut cell = String::new();
        if value != "__HIVE_DEFAULT_PARTITION__" {
            push_text(&mut cell, &decode(&value));
        }
        Column::Key { name: decode(name), cell }
    };
    keys.into_iter().map(column).collect()
}

impl<'a> File<'a> {
    pub fn open(path: &str, bytes: &'a [u8], warnings: &mut Vec<String>) -> Parsed<Self> {
        let footer = footer(bytes)?;
        let mut fields = schema::fields(&footer, warnings)?;
        if fields.is_empty() {
            return Err(Fault::new("the Parquet file has no column of single values"));
        }
        let (rows, pandas) = (count_rows(&footer)?, frame::pandas(&footer));
        frame::restore_times(&footer, &pandas, &mut fields);
        let mut levels = frame::index_first(&pandas, &mut fields);
        let stored: HashSet<String> = fields.iter().map(|field| field.name.clone()).collect();
        let range =
            frame::range(&pandas, rows, warnings).filter(|range| !stored.contains(&range.name));
        levels += usize::from(range.is_some());
        let mut columns = Vec::from_iter(range.map(Column::Counted));
        columns.extend(fields.into_iter().map(Column::Stored));
        // A key goes where the frame had it, or else to the front: the last column is the target.
        let place: HashMap<_, _> =
            frame::columns(&pandas).map(|column| column.0).zip(0..).collect();
        for key in keys(path).into_iter().rev().filter(|key| !stored.contains(key.name())) {
            let is_before = |other: &&Column| {
                place.get(other.name()).zip(place.get(key.name())).is_some_and(|(a, b)| a < b)
            };
            columns.insert(levels + columns[levels..].iter().filter(is_before).count(), key);
        }
        let categories = frame::categories(&footer, &pandas);
        Ok(Self { bytes, footer, rows, columns, levels, categories })
    }

    /// Appends the rows. Each of `order` is the place of one of this file's columns, if it has it.
    pub fn write(
        &self,
        order: &[Option<usize>],
        growth: &mut Growth,
        text: &mut String,
    ) -> Parsed<()> {
        let columns: Vec<_> = order.iter().map(|at| at.map(|at| &self.columns[at])).collect();
        let mut written = 0;
        for group in self.footer.list(4) {
            let rows = group.size(3)?;
            let read = |column: &Option<&Column>| match column {
                Some(Column::Stored(field)) => {
                    let chunk = group.list(1).get(field.chunk).and_then(|chunk| chunk.field(3));
                    let chunk = chunk.ok_or_else(|| damaged("a column is missing or encrypted"))?;
                    pages::read(self.bytes, chunk, field, rows, growth)
                }
                Some(Column::Counted(Range { start, step, .. })) => {
                    let number = |row: usize| start.wrapping_add(step.wrapping_mul(row as i64));
                    Cells::of((written..written + rows).map(|row| number(row).to_string()), growth)
                }
                Some(Column::Key { cell, .. }) => Cells::of((0..rows).map(|_| cell), growth),
                None => Ok(Cells::default()),
            };
            let cells = columns.iter().map(read).collect::<Parsed<Vec<_>>>()?;
            for row in 0..rows {
                let start = text.len();
                for column in &cells {
                    text.push_str(column.get(row).unwrap_or_default());
                    text.push(',');
                }
                text.pop();
                text.push_str(if text.len() == start { "\"\"\n" } else { "\n" });
            }
            written += rows;
        }
        Ok(())
    }
}
