//! Fortran's formats, such as `(1P,4(1X,E19.12))`, and how its input reads a number under them.

use std::ops::Range;

/// Repeats are written out, up to this many edits.
const MOST_EDITS: usize = 1 << 16;
const MAX_DEPTH: usize = 8;

#[derive(Clone, Copy)]
enum Edit {
    Number { letter: char, width: usize, decimals: i32 },
    Right(usize),
    Left(usize),
    Column(usize),
    NextLine,
    Scale(i32),
    BlanksAreZeros(bool),
}

pub(super) struct Format {
    edits: Vec<Edit>,
    /// Where a format that has run out starts again: at its last outermost group.
    reversion: usize,
}

/// The place of one number on a line, and the rules that hold there.
#[derive(Clone, Default)]
pub(super) struct Field {
    pub columns: Range<usize>,
    /// Whether Fortran would write an exponent here.
    pub is_scientific: bool,
    /// A number without a point has this many digits after an implied one.
    decimals: i32,
    /// A number without an exponent was written times ten to this power.
    scale: i32,
    blanks_are_zeros: bool,
}

impl Format {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.to_ascii_uppercase().replace(' ', "");
        let mut format = Self { edits: Vec::new(), reversion: 0 };
        format.push_group(&mut text.strip_prefix('(')?, 0)?;
        let has_number = format.edits.iter().any(|edit| matches!(edit, Edit::Number { .. }));
        has_number.then_some(format)
    }

    /// Adds the edits up to the closing bracket.
    fn push_group(&mut self, text: &mut &str, depth: usize) -> Option<()> {
        while !skip(text, ")") {
            // These only part the edits, or concern output.
            if [",", ":", "SP", "SS", "S"].iter().any(|word| skip(text, word)) {
                continue;
            }
            let sign = if !skip(text, "+") && skip(text, "-") { -1 } else { 1 };
            let (count, start) = (integer(text), self.edits.len());
            if skip(text, "P") {
                self.edits.push(Edit::Scale(sign * count? as i32));
            } else if skip(text, "X") {
                self.edits.push(Edit::Right(count.unwrap_or(1)));
            } else {
                if depth < MAX_DEPTH && skip(text, "(") {
                    self.push_group(text, depth + 1)?;
                    self.reversion = start;
                } else {
                    self.edits.push(Edit::parse(text)?);
                }
                let (once, repeats) = (start..self.edits.len(), count.unwrap_or(1).checked_sub(1)?);
                (once.end + once.len().checked_mul(repeats)? <= MOST_EDITS).then_some(())?;
                (0..repeats).for_each(|_| self.edits.extend_from_within(once.clone()));
            }
        }
        Some(())
    }

    /// The fields of each line in turn, without end.
    pub fn lines(&self) -> impl Iterator<Item = Vec<Field>> {
        let (mut next, mut mode) = (0, Field::default());
        std::iter::repeat_with(move || {
            let (mut fields, mut at) = (Vec::new(), 0usize);
            while let Some(&edit) = self.edits.get(next) {
                next += 1;
                match edit {
                    Edit::Number { letter, width, decimals } => {
                        let field = Field { columns: at..at + width, ..mode };
                        fields.push(match letter {
                            'I' => Field { scale: 0, ..field },
                            _ => Field { decimals, is_scientific: letter != 'F', ..field },
                        });
                        at += width;
                    }
                    Edit::Right(step) => at += step,
                    Edit::Left(step) => at = at.saturating_sub(step),
                    Edit::Column(column) => at = column,
                    Edit::NextLine => return fields,
                    Edit::Scale(scale) => mode.scale = scale,
                    Edit::BlanksAreZeros(are) => mode.blanks_are_zeros = are,
                }
            }
            next = self.reversion;
            fields
        })
    }
}

impl Edit {
    fn parse(text: &mut &str) -> Option<Self> {
        const NAMES: [&str; 13] =
            ["/", "BN", "BZ", "TR", "TL", "T", "ES", "EN", "E", "D", "F", "G", "I"];
        Some(match NAMES.into_iter().find(|name| skip(text, name))? {
            "/" => Self::NextLine,
            name @ ("BN" | "BZ") => Self::BlanksAreZeros(name == "BZ"),
            "TR" => Self::Right(integer(text)?),
            "TL" => Self::Left(integer(text)?),
            "T" => Self::Column(integer(text)?.checked_sub(1)?),
            name => {
                let width = integer(text).filter(|&width| width > 0)?;
                let decimals = if skip(text, ".") { integer(text)? as i32 } else { 0 };
                // The digits of the exponent matter only to output.
                if name.starts_with(['E', 'G']) && skip(text, "E") {
                    integer(text)?;
                }
                Self::Number { letter: name.chars().next()?, width, decimals }
            }
        })
    }
}

fn skip(text: &mut &str, start: &str) -> bool {
    text.strip_prefix(start).map(|rest| *text = rest).is_some()
}

fn integer(text: &mut &str) -> Option<usize> {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = text[..text.len() - rest.len()].parse::<u16>().ok()?;
    *text = rest;
    Some(number.into())
}

impl Field {
    /// The finite number that Fortran reads from this text. The default field reads it as it stands.
    pub fn read(&self, text: &str) -> Option<f64> {
        let is_literal = self.scale == 0 && !self.blanks_are_zeros && !self.implies_point(text);
        let literal = is_literal.then(|| fast_float2::parse(text.trim()).ok()).flatten();
        literal.or_else(|| self.read_by_the_rules(text)).filter(|number| number.is_finite())
    }

    pub fn implies_point(&self, text: &str) -> bool {
        self.decimals > 0 && !text.contains('.')
    }

    /// Whether the scale factor changes this number, though it was meant for one with an exponent.
    pub fn rescales(&self, text: &str) -> bool {
        self.is_scientific
            && self.scale != 0
            && self.read(text) != Self { scale: 0, ..self.clone() }.read(text)
    }

    fn read_by_the_rules(&self, text: &str) -> Option<f64> {
        const LETTERS: [char; 6] = ['E', 'e', 'D', 'd', 'Q', 'q'];
        let text = text.trim_start().replace(' ', if self.blanks_are_zeros { "0" } else { "" });
        if text.is_empty() {
            return Some(0.0);
        }
        // An exponent of three digits has its sign, but no letter.
        let at_sign = || text.rfind(['+', '-']).filter(|&at| at > 0).map(|at| text.split_at(at));
        let (digits, exponent) = match text.split_once(LETTERS).or_else(at_sign) {
            Some((digits, exponent)) => (digits, exponent.parse::<i16>().ok()?.into()),
            None => (text.as_str(), -self.scale),
        };
        let implied = if self.implies_point(digits) { self.decimals } else { 0 };
        format!("{digits}e{}", exponent - implied).parse().ok()
    }
}
