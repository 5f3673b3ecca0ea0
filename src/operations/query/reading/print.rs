//! Prints a file safely to a terminal: as text with control characters escaped, or as a hex dump.

use std::io::{BufReader, Read, Write};

use super::contents::ReadableFile;
use super::hex::HexRowFormat;
use crate::base::encoding::Encoding;
use crate::base::{Monitor, Result, limits, text};
use crate::transaction::Content;

/// How many bytes from the start of a file are used to detect its encoding.
pub const ENCODING_SAMPLE_BYTES: u64 = 64 << 10;

/// Writes the file as text if it has a recognisable encoding, and otherwise as a hex dump.
pub fn write_for_terminal(
    file: &ReadableFile,
    out: &mut dyn Write,
    monitor: &Monitor,
) -> Result<()> {
    Content::read_each(&[&file.content], monitor, |_, reader| {
        let head = limits::read_all(reader.take(ENCODING_SAMPLE_BYTES), ENCODING_SAMPLE_BYTES)?;
        let mut full_reader = head.chain(reader);
        match Encoding::detect(&head, file.default_encoding) {
            Some(encoding) => write_text(&mut full_reader, encoding, out),
            None => write_hex(&mut BufReader::new(full_reader), file.content.size(), out),
        }
    })
}

/// Writes decoded text with `\n` line endings, including a final one. Drops byte order marks and a
/// trailing DOS end-of-file mark, and escapes other control characters except tabs.
fn write_text(reader: &mut dyn Read, encoding: Encoding, out: &mut dyn Write) -> Result<()> {
    let mut bytes = Vec::new();
    let mut previous = '\n';
    loop {
        let is_at_end = reader.take(ENCODING_SAMPLE_BYTES).read_to_end(&mut bytes)? == 0;
        let mut consumed = 0;
        // Leave the last three bytes for the next round: they may be an incomplete character.
        let decode_limit = if is_at_end { bytes.len() } else { bytes.len().saturating_sub(3) };
        let mut output = String::new();
        while consumed < decode_limit
            && let Some((character, length)) = encoding.first_char(&bytes[consumed..])
        {
            consumed += length;
            match character {
                '\u{feff}' => continue,
                '\x1a' if is_at_end && consumed == bytes.len() => continue,
                '\n' if previous == '\r' => {}
                '\n' | '\r' => output.push('\n'),
                _ if character == '\t' || !text::is_control_or_bidi(character) => {
                    output.push(character)
                }
                _ => output += &text::escape_controls(&character.to_string()),
            }
            previous = character;
        }
        bytes.drain(..consumed);
        if is_at_end && !matches!(previous, '\n' | '\r') {
            output.push('\n');
        }
        out.write_all(output.as_bytes())?;
        if is_at_end {
            return Ok(());
        }
    }
}

fn write_hex(reader: &mut dyn Read, size: u64, out: &mut dyn Write) -> Result<()> {
    let row_format = HexRowFormat::for_width(80, size);
    let mut offset = 0;
    loop {
        let mut bytes = Vec::new();
        if reader.take(row_format.bytes_per_row as u64).read_to_end(&mut bytes)? == 0 {
            return Ok(());
        }
        let row: String =
            row_format.format_row(offset, &bytes).into_iter().map(|(_, span)| span).collect();
        writeln!(out, "{row}")?;
        offset += bytes.len() as u64;
    }
}
