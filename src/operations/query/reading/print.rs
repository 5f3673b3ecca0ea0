//! A file as a terminal may be shown it: decoded and inert, or else in hexadecimal.

use std::io::{BufReader, Read, Write};

use super::contents::ReadableFile;
use super::hex::HexRowFormat;
use crate::base::encoding::Encoding;
use crate::base::{Monitor, Result, limits, text};
use crate::transaction::Content;

/// How much of a file tells its encoding.
pub const ENCODING_SAMPLE_BYTES: u64 = 64 << 10;

pub fn write_for_terminal(
    file: &ReadableFile,
    out: &mut dyn Write,
    monitor: &Monitor,
) -> Result<()> {
    Content::read_each(&[&file.content], monitor, |_, reader| {
        let head = limits::read_all(reader.take(ENCODING_SAMPLE_BYTES), ENCODING_SAMPLE_BYTES)?;
        let mut whole = head.chain(reader);
        match Encoding::detect(&head, file.default_encoding) {
            Some(encoding) => write_text(&mut whole, encoding, out),
            None => write_hex(&mut BufReader::new(whole), file.content.size(), out),
        }
    })
}

fn write_text(reader: &mut dyn Read, encoding: Encoding, out: &mut dyn Write) -> Result<()> {
    let mut bytes = Vec::new();
    let mut last = '\n';
    loop {
        let is_at_end = reader.take(ENCODING_SAMPLE_BYTES).read_to_end(&mut bytes)? == 0;
        // The last bytes may be the start of a character.
        let mut used = 0;
        let whole = if is_at_end { bytes.len() } else { bytes.len().saturating_sub(3) };
        let mut shown = String::new();
        while used < whole
            && let Some((letter, length)) = encoding.first_char(&bytes[used..])
        {
            used += length;
            match letter {
                '\u{feff}' => continue,
                '\x1a' if is_at_end && used == bytes.len() => continue,
                '\n' if last == '\r' => {}
                '\n' | '\r' => shown.push('\n'),
                _ if letter == '\t' || !text::is_control_or_bidi(letter) => shown.push(letter),
                _ => shown += &text::escape_controls(&letter.to_string()),
            }
            last = letter;
        }
        bytes.drain(..used);
        if is_at_end && !matches!(last, '\n' | '\r') {
            shown.push('\n');
        }
        out.write_all(shown.as_bytes())?;
        if is_at_end {
            return Ok(());
        }
    }
}

fn write_hex(reader: &mut dyn Read, size: u64, out: &mut dyn Write) -> Result<()> {
    let rows = HexRowFormat::for_width(80, size);
    let mut offset = 0;
    loop {
        let mut bytes = Vec::new();
        if reader.take(rows.bytes_per_row as u64).read_to_end(&mut bytes)? == 0 {
            return Ok(());
        }
        let row: String =
            rows.format_row(offset, &bytes).into_iter().map(|(_, piece)| piece).collect();
        writeln!(out, "{row}")?;
        offset += bytes.len() as u64;
    }
}
