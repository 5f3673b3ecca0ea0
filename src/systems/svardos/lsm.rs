//! Parses LSM (Linux Software Map) files, which hold a package's metadata, and the file list that
//! follows the metadata in an installed package's record.

use super::encode_dos_or_utf8;
use crate::base::Checksum;
use crate::base::checksum::Algorithm;
use crate::base::decode::{self, CodePage, DecodedText, TextQuirk};
use crate::catalog::PackageDetails;

/// The categories of the SvarDOS server, each with its title. Any other top-level folder of a
/// package also counts as a category.
pub const CATEGORIES: [(&str, &str); 9] = [
    ("games", "Games"),
    ("progs", "Programs"),
    ("devel", "Programming"),
    ("drivers", "Drivers"),
    ("bin", "Commands"),
    ("shells", "Shells"),
    ("core", "The base system"),
    ("kernel", "Kernels"),
    ("msdos_compat", "MS-DOS's commands"),
];

/// The `key: value` fields of an LSM file.
///
/// Parsing never fails, because real files vary: lines that are not understood are ignored, and
/// keys match in any case. Like PKG.EXE, this uses the first `version`.
pub struct Lsm {
    /// Each key and its value, in the file's order. Continuation lines are joined with newlines.
    fields: Vec<(String, String)>,
    /// The decoded text, up to the file list.
    pub text: DecodedText,
}

/// Returns true if a line starts like `C:\`. PKG.EXE treats any such line as a file of the package.
fn is_file_line(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [_, b':', b'\\' | b'/', ..])
}

/// A file in a record's list: its DOS path, and its CRC-32 if the list gives one.
pub type ListedFile = (String, Option<Checksum>);

/// Parses `PATH?CRC`, or a path alone.
fn parse_file_line(line: &[u8]) -> ListedFile {
    let line = decode::decode_string(line.trim_ascii(), CodePage::Dos437).replace('/', "\\");
    let line = line.trim_end_matches('\x1a');
    let (path, crc) = line.split_once('?').unwrap_or((line, ""));
    (path.to_owned(), (crc.len() == 8).then(|| Checksum::new(Algorithm::Crc32, crc)))
}

/// Returns the files of a legacy `.LST` list whose paths are relative to DOSDIR.
pub fn parse_relative_files(list: &[u8]) -> Vec<ListedFile> {
    let text = decode::decode(list, CodePage::Dos437);
    let is_relative = |line: &&str| {
        !line.contains([':', ' ', '\t']) && !line.starts_with(['\\', '/', '.', '#', ';'])
    };
    text.non_empty_lines()
        .filter(is_relative)
        .map(|line| parse_file_line(&encode_dos_or_utf8(line)))
        .collect()
}

/// Returns the files with absolute paths in a record or in a legacy `.LST` list.
pub fn parse_absolute_files(record: &[u8]) -> Vec<ListedFile> {
    let parse_lines = |bytes: &[u8]| -> Vec<_> {
        bytes
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .filter(|line| is_file_line(line))
            .map(parse_file_line)
            .collect()
    };
    // The list is appended as raw bytes, even if the LSM before it has another encoding. Decode the
    // whole file only if that finds nothing, as when an editor has saved it as UTF-16.
    let files = parse_lines(record);
    if !files.is_empty() {
        return files;
    }
    parse_lines(decode::decode(record, CodePage::Dos437).text.as_bytes())
}

impl Lsm {
    pub fn parse(bytes: &[u8]) -> Self {
        let metadata_lines =
            bytes.split_inclusive(|&byte| byte == b'\n').take_while(|line| !is_file_line(line));
        let text =
            decode::decode(&bytes[..metadata_lines.map(<[u8]>::len).sum()], CodePage::Dos437);
        let mut fields: Vec<(String, String)> = Vec::new();
        for line in text
            .text
            .lines()
            .filter(|line| !line.trim().is_empty() && !is_file_line(line.as_bytes()))
        {
            let field = line.split_once(':').map(|(key, value)| (key.trim(), value.trim()));
            // An indented line continues the previous field, unless it has a key that
            // PKG.EXE reads. PKG.EXE trims each line first, so it finds those keys even
            // when they are indented.
            let is_key = |key: &str| {
                !line.starts_with([' ', '\t'])
                    || ["version", "warn"]
                        .iter()
                        .any(|native_key| key.eq_ignore_ascii_case(native_key))
            };
            match (field.filter(|(key, _)| is_key(key)), fields.last_mut()) {
                (Some((key, value)), _) => fields.push((key.to_owned(), value.to_owned())),
                (None, Some((_, value))) if line.starts_with([' ', '\t']) => {
                    value.extend(["\n", line.trim()])
                }
                (None, _) => {}
            }
        }
        Self { fields, text }
    }

    fn values_of(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.fields
            .iter()
            .filter(move |(field_key, _)| field_key.eq_ignore_ascii_case(key))
            .map(|(_, value)| value.trim())
    }

    fn first_line_of(&self, key: &'static str) -> &str {
        self.values_of(key).next().and_then(|value| value.lines().next()).unwrap_or_default()
    }

    /// Returns the version, or `?` if the file gives none.
    pub fn version(&self) -> &str {
        Some(self.first_line_of("version")).filter(|version| !version.is_empty()).unwrap_or("?")
    }

    pub fn summary(&self) -> String {
        self.values_of("description").next().unwrap_or_default().replace('\n', " ")
    }

    /// Returns the lines of the `warn` fields, which are shown to the user after an install.
    pub fn warn_lines(&self) -> impl Iterator<Item = &str> {
        self.values_of("warn").flat_map(str::lines)
    }

    pub fn licences(&self) -> Vec<String> {
        let names = ["copying-policy", "license"].map(|key| self.first_line_of(key));
        names.into_iter().filter(|name| !name.is_empty()).map(str::to_owned).collect()
    }

    pub fn keywords(&self) -> String {
        self.first_line_of("keywords").to_owned()
    }

    /// Returns the words of the `hwreq` field, such as `386` and `vga`, in lower case.
    pub fn hardware_requirements(&self) -> Vec<String> {
        self.first_line_of("hwreq").split_whitespace().map(str::to_lowercase).collect()
    }

    /// Returns a warning that names `file`, if PKG.EXE may be unable to read the file's encoding.
    pub fn encoding_warning(&self, file: impl std::fmt::Display) -> Option<String> {
        self.text.encoding_warnings(
            file,
            super::NATIVE_TOOL,
            &[TextQuirk::ByteOrderMark, TextQuirk::Utf16],
        )
    }

    pub fn details(&self) -> PackageDetails {
        let mut details = PackageDetails {
            description: self.summary(),
            licences: self.licences(),
            keywords: self.keywords(),
            ..PackageDetails::default()
        };
        for (key, value) in &self.fields {
            let mut chars = key.chars();
            let label = match key.to_lowercase().as_str() {
                "description" => continue,
                "hwreq" => "Hardware".to_owned(),
                _ => chars
                    .next()
                    .into_iter()
                    .flat_map(char::to_uppercase)
                    .chain(chars.flat_map(char::to_lowercase))
                    .collect(),
            };
            // Limit the attributes: each addition scans them all, and a hostile file may
            // have thousands.
            if details.attributes.len() < 200 {
                details.add_attribute(&label, value.trim());
            }
        }
        details
    }
}

/// Returns the space-separated tags that the `cat:` and `hw:` search filters match.
pub fn filter_tags(categories: &[String], hardware: &[String]) -> String {
    let categories = categories.iter().map(|category| format!("cat:{category}"));
    categories
        .chain(hardware.iter().map(|requirement| format!("hw:{requirement}")))
        .collect::<Vec<_>>()
        .join(" ")
}
