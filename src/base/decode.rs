//! Decodes text files in whatever encoding and line endings they were saved with. Every parser of
//! a text format starts here.

use super::encoding::Encoding;

use std::fmt::Display;

use yore::code_pages::{CP437, CP1252};

/// The legacy encoding to assume for text that is not valid UTF-8.
#[derive(Debug, Clone, Copy)]
pub enum CodePage {
    Dos437,
    Windows1252,
}

/// A way in which a file differs from plain UTF-8 with LF line endings. pawl tolerates all of
/// these, but a system's native tools may not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TextQuirk {
    ByteOrderMark,
    Utf16,
    CodePage,
    CarriageReturns,
    CtrlZ,
    TrailingSpaces,
    NoFinalNewline,
}

impl TextQuirk {
    fn description(self) -> &'static str {
        match self {
            Self::ByteOrderMark => "a byte-order mark",
            Self::Utf16 => "UTF-16 encoding",
            Self::CodePage => "bytes that are not UTF-8",
            Self::CarriageReturns => "CRLF line ends",
            Self::CtrlZ => "a Ctrl-Z at the end",
            Self::TrailingSpaces => "trailing spaces",
            Self::NoFinalNewline => "no final newline",
        }
    }
}

/// The normalised text of a file, and the quirks that were found while decoding it.
#[derive(Debug, Default)]
pub struct DecodedText {
    /// The text with LF line endings, and without a byte-order mark or Ctrl-Z.
    pub text: String,
    pub quirks: Vec<TextQuirk>,
}

impl DecodedText {
    /// Iterates over the trimmed lines, skipping blank ones.
    pub fn non_empty_lines(&self) -> impl Iterator<Item = &str> {
        self.text.lines().map(str::trim).filter(|line| !line.is_empty())
    }

    /// Returns a warning if the file has any of the `unsupported` quirks, which the native `tool`
    /// cannot read.
    pub fn encoding_warnings(
        &self,
        file: impl Display,
        tool: &str,
        unsupported: &[TextQuirk],
    ) -> Option<String> {
        let found: Vec<_> = self
            .quirks
            .iter()
            .filter(|quirk| unsupported.contains(quirk))
            .map(|quirk| quirk.description())
            .collect();
        if found.is_empty() {
            return None;
        }
        let quirks = super::text::format_list(&found);
        Some(format!("{file} has {quirks}: pawl reads it, but {tool} may not"))
    }
}

/// Decodes a text file as UTF-16, as UTF-8 or, if it is neither, with the `fallback` code page.
pub fn decode(bytes: &[u8], fallback: CodePage) -> DecodedText {
    let mut quirks = Vec::new();
    let mut text = if let Some(text) = decode_utf16(bytes) {
        quirks.push(TextQuirk::Utf16);
        text
    } else if let Ok(text) = str::from_utf8(bytes) {
        text.to_owned()
    } else {
        quirks.push(TextQuirk::CodePage);
        decode_code_page(bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes), fallback)
    };
    if text.starts_with('\u{feff}') {
        if quirks.is_empty() {
            quirks.push(TextQuirk::ByteOrderMark);
        }
        text = text.trim_start_matches('\u{feff}').to_owned();
    }
    // PKG.EXE appends its file list after an LSM's Ctrl-Z, so keep the text that follows one.
    if text.contains('\x1a') {
        quirks.push(TextQuirk::CtrlZ);
        text.retain(|c| c != '\x1a');
    }
    if text.contains('\r') {
        quirks.push(TextQuirk::CarriageReturns);
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    if text.lines().any(|line| line.ends_with([' ', '\t'])) {
        quirks.push(TextQuirk::TrailingSpaces);
    }
    if !text.is_empty() && !text.ends_with('\n') {
        quirks.push(TextQuirk::NoFinalNewline);
    }
    DecodedText { text, quirks }
}

/// Decodes a text file from a system other than DOS, falling back to Windows-1252.
pub fn decode_non_dos(bytes: &[u8]) -> DecodedText {
    decode(bytes, CodePage::Windows1252)
}

/// Decodes a string from a binary format, as UTF-8 if it is valid. Nothing is trimmed.
pub fn decode_string(bytes: &[u8], fallback: CodePage) -> String {
    str::from_utf8(bytes).map_or_else(|_| decode_code_page(bytes, fallback), str::to_owned)
}

pub fn decode_code_page(bytes: &[u8], page: CodePage) -> String {
    match page {
        CodePage::Dos437 => CP437.decode(bytes).into_owned(),
        CodePage::Windows1252 => CP1252.decode(bytes).into_owned(),
    }
}

/// Encodes `text` as CP437, or returns `None` if that lacks one of its characters.
pub fn encode_dos(text: &str) -> Option<Vec<u8>> {
    CP437.encode(text).ok().map(|bytes| bytes.into_owned())
}

fn decode_utf16(bytes: &[u8]) -> Option<String> {
    let complete_units = &bytes[..bytes.len() / 2 * 2];
    Some(
        Encoding::detect_utf16(bytes)?
            .char_indices(complete_units)
            .map(|(_, character)| character)
            .collect(),
    )
}

/// Returns true if `bytes` start like HTML. Servers and proxies may send an error or login page
/// with status 200 in place of the requested file.
pub fn is_web_page(bytes: &[u8]) -> bool {
    let head = bytes[..bytes.len().min(256)].trim_ascii_start().to_ascii_lowercase();
    ["<!doctype html", "<html", "<head", "<body", "<br", "<b>", "<h1"]
        .iter()
        .any(|start| head.starts_with(start.as_bytes()))
}
