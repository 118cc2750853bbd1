//! Turns bytes in any usual encoding into text with `\n` or `\r\n` line ends.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Fault, Parsed, quoted};

/// How much of a file the guesses look at.
const SAMPLE_BYTES: usize = 1 << 16;

/// Decodes `bytes`. A byte-order mark outranks `label`, which outranks a guess; a guess is noted.
pub(crate) fn decode(
    bytes: Vec<u8>,
    label: Option<&str>,
    warnings: &mut Vec<String>,
) -> Parsed<String> {
    let named = label.map(encoding_named).transpose()?;
    let mut text = match Encoding::for_bom(&bytes).map(|found| found.0).or(named).or(utf16(&bytes))
    {
        Some(encoding) if encoding != UTF_8 => decode_as(&bytes, encoding)?,
        marked => {
            if looks_binary(&bytes) {
                return Err(Fault::new("this is a binary file, not text in a known encoding"));
            }
            match String::from_utf8(bytes) {
                Ok(text) => text,
                Err(error) if named.is_some() => decode_as(error.as_bytes(), UTF_8)?,
                Err(error) => guess(error.as_bytes(), marked.is_some(), warnings)?,
            }
        }
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    // MS-DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    if has_bare_return(text.as_bytes()) {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn encoding_named(label: &str) -> Parsed<&'static Encoding> {
    // Windows and Python know these code pages by names that the Encoding Standard lacks.
    let standard = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        _ => label,
    };
    Encoding::for_label_no_replacement(standard.as_bytes()).ok_or_else(|| {
        Fault::new(format!(
            "--encoding {} is unknown; examples are utf-8, utf-16, windows-1252 and shift_jis",
            quoted(label)
        ))
    })
}

/// UTF-16 without a byte-order mark shows as a zero in every other byte.
fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let zeros = |first| sample.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > sample.len() / 4 && even <= odd / 16 => Some(UTF_16LE),
        (even, odd) if even > sample.len() / 4 && odd <= even / 16 => Some(UTF_16BE),
        _ => None,
    }
}

fn looks_binary(bytes: &[u8]) -> bool {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let is_control = |byte: &&u8| matches!(byte, 1..=8 | 14..=25 | 28..=31);
    sample.iter().filter(is_control).count() > 2 + sample.len() / 50
        || sample.iter().filter(|&&byte| byte == 0).count() > sample.len() / 2
}

pub(crate) fn has_bare_return(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'\r', bytes).any(|at| bytes.get(at + 1).is_some_and(|&next| next != b'\n'))
}

fn decode_as(bytes: &[u8], encoding: &'static Encoding) -> Parsed<String> {
    let (text, damaged) = encoding.decode_with_bom_removal(bytes);
    if damaged {
        let before = text.split('\u{fffd}').next().unwrap_or_default();
        let message = format!("the text is not valid {}; name its --encoding", encoding.name());
        return Err(Fault::at(before.matches('\n').count() + 1, message));
    }
    Ok(text.into_owned())
}

/// Decodes bytes that are not valid UTF-8: UTF-8 with a few stray bytes, or a legacy code page.
fn guess(bytes: &[u8], marked_utf8: bool, warnings: &mut Vec<String>) -> Parsed<String> {
    let (mut accented, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        accented += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    if marked_utf8 || accented > 2 * stray {
        warnings.push("the text is UTF-8 with stray bytes, which were read as windows-1252".into());
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
        return Ok(text);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let mut fed = 0;
    for line in bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.is_ascii()) {
        detector.feed(line, false);
        fed += line.len();
        if fed > 16 * SAMPLE_BYTES {
            break;
        }
    }
    let encoding = detector.guess(None, Utf8Detection::Deny);
    warnings.push(format!(
        "the text is not UTF-8 and was read as {}; if names look wrong, pass --encoding",
        encoding.name()
    ));
    decode_as(bytes, encoding)
}
