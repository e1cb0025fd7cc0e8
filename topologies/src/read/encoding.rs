//! From bytes as people save them to plain text with `\n` line ends.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

const SAVE_AS_UTF8: &str = "save it as UTF-8";

/// Decodes a file. If its encoding had to be guessed, a note says so.
pub fn decode(bytes: &[u8], notes: &mut Vec<String>) -> Result<String, Error> {
    let archives: [&[u8]; 4] = [b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"];
    if archives.iter().any(|magic| bytes.starts_with(magic)) {
        return Err(Error::new("the file is compressed").help("unpack it, or export it as plain text"));
    }
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => strictly(bytes, UTF_16LE)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => strictly(bytes, UTF_16BE)?,
        [0xef, 0xbb, 0xbf, ..] => strictly(bytes, UTF_8)?,
        _ => match (std::str::from_utf8(bytes), declared(bytes)) {
            // Files are often converted to UTF-8 with their declaration left as it was.
            (Ok(text), _) => text.to_owned(),
            (_, Some(encoding)) => strictly(bytes, encoding)?,
            (Err(fault), None) => guess(bytes, fault.valid_up_to(), notes),
        },
    };
    // Old editors end a file with Ctrl-Z, and web pages leave invisible characters in what is copied.
    let text = text.trim_end_matches(['\0', '\x1a']).replace("\r\r\n", "\n").replace("\r\n", "\n");
    let plain = text.chars().filter_map(|c| match c {
        '\r' => Some('\n'),
        '\u{a0}' | '\u{202f}' => Some(' '),
        '\u{feff}' | '\u{200b}' => None,
        c => Some(c),
    });
    if text.contains('\0') {
        return Err(not_text());
    }
    Ok(plain.collect())
}

fn not_text() -> Error {
    Error::new("this is not a text file").help("name a topology file; if this is one, save it as UTF-8")
}

fn strictly(bytes: &[u8], encoding: &'static Encoding) -> Result<String, Error> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    let damaged =
        || Error::new(format!("the file starts as {} text but is damaged or cut short", encoding.name()));
    text.map(String::from).ok_or_else(|| damaged().help(SAVE_AS_UTF8))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Error> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = units.iter().map(|&bytes| char::from_u32(unit(bytes))).collect();
    text.filter(|_| rest.is_empty()).ok_or_else(not_text)
}

/// The legacy encoding that an XML declaration or DOT's `charset` names near the start.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]);
    let (_, rest) = start.split_once("encoding=").or_else(|| start.split_once("charset="))?;
    let label = rest.trim_start_matches(['"', '\'']).split(['"', '\'', ';', ']', ' ', '\r', '\n']).next()?;
    Encoding::for_label_no_replacement(label.as_bytes())
        .filter(|encoding| encoding.output_encoding() != UTF_8)
}

fn guess(bytes: &[u8], first_fault: usize, notes: &mut Vec<String>) -> String {
    let line = bytes[..first_fault].iter().filter(|&&byte| byte == b'\n').count() + 1;
    let encoding = if is_mostly_utf8(bytes) {
        UTF_8
    } else {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let line_start = bytes[..first_fault].iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
        let sample = line_start.max(first_fault.saturating_sub(1024))..bytes.len().min(first_fault + 65_536);
        detector.feed(&bytes[sample], false);
        detector.guess(None, Utf8Detection::Deny)
    };
    let how = if encoding == UTF_8 {
        "without its stray bytes".to_owned()
    } else {
        format!("as {}", encoding.name())
    };
    notes.push(format!(
        "line {line} is not UTF-8, so the file was read {how}; if names look wrong, {SAVE_AS_UTF8}"
    ));
    encoding.decode_without_bom_handling(bytes).0.replace(char::REPLACEMENT_CHARACTER, "")
}

/// Text in a code page hardly ever has more valid UTF-8 sequences than invalid ones.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let valid: usize =
        bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    valid > bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}
