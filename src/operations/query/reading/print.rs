//! A file as a terminal may be shown it: decoded and inert, or else in hexadecimal.

use std::io::{BufReader, Read, Write};

use super::contents::Readable;
use super::hex::HexRows;
use crate::base::encoding::Encoding;
use crate::base::{Monitor, Result, limits, text};
use crate::transaction::Content;

/// How much of a file tells its encoding.
pub const HEAD_BYTES: u64 = 64 << 10;

pub fn write_for_people(file: &Readable, out: &mut dyn Write, monitor: &Monitor) -> Result<()> {
    Content::read_each(&[&file.content], monitor, |_, reader| {
        let head = limits::read_all(reader.take(HEAD_BYTES), HEAD_BYTES)?;
        let mut whole = head.chain(reader);
        match Encoding::of(&head, file.usual_encoding) {
            Some(encoding) => write_text(&mut whole, encoding, out),
            None => write_hex(&mut BufReader::new(whole), file.content.size(), out),
        }
    })
}

fn write_text(reader: &mut dyn Read, encoding: Encoding, out: &mut dyn Write) -> Result<()> {
    let mut bytes = Vec::new();
    let mut last = '\n';
    loop {
        let is_at_end = reader.take(HEAD_BYTES).read_to_end(&mut bytes)? == 0;
        // The last bytes may be the start of a character.
        let mut used = 0;
        let whole = if is_at_end { bytes.len() } else { bytes.len().saturating_sub(3) };
        let mut shown = String::new();
        while used < whole
            && let Some((letter, length)) = encoding.first_letter(&bytes[used..])
        {
            used += length;
            match letter {
                '\u{feff}' => continue,
                '\x1a' if is_at_end && used == bytes.len() => continue,
                '\n' if last == '\r' => {}
                '\n' | '\r' => shown.push('\n'),
                _ if letter == '\t' || !text::is_active(letter) => shown.push(letter),
                _ => shown += &text::inert(&letter.to_string()),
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
    let rows = HexRows::fitting(80, size);
    let mut offset = 0;
    loop {
        let mut bytes = Vec::new();
        if reader.take(rows.length as u64).read_to_end(&mut bytes)? == 0 {
            return Ok(());
        }
        let row: String = rows.pieces(offset, &bytes).into_iter().map(|(_, piece)| piece).collect();
        writeln!(out, "{row}")?;
        offset += bytes.len() as u64;
    }
}
