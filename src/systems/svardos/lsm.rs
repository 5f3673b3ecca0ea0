//! LSM files: a package's description and, once it is installed, the list of its files.

use crate::base::Checksum;
use crate::base::checksum::Algorithm;
use crate::base::decode::{self, CodePage, DecodedText, TextQuirk};
use crate::catalog::PackageDetails;

/// Those of today's server, with their titles. Any other top folder of a package counts as one too.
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

pub struct Lsm {
    /// In the file's order, with continuation lines joined by newlines.
    fields: Vec<(String, String)>,
    pub text: DecodedText,
}

/// PKG.EXE takes any line that starts so for a file of the package.
fn is_file_line(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [_, b':', b'\\' | b'/', ..])
}

/// A DOS path, with its CRC if it has one.
pub type ListedFile = (String, Option<Checksum>);

fn parse_file_line(line: &[u8]) -> ListedFile {
    let line = decode::decode_string(line.trim_ascii(), CodePage::Dos437).replace('/', "\\");
    let line = line.trim_end_matches('\x1a');
    let (path, crc) = line.split_once('?').unwrap_or((line, ""));
    (path.to_owned(), (crc.len() == 8).then(|| Checksum::new(Algorithm::Crc32, crc)))
}

/// The lines of an older `.LST` that count from DOSDIR.
pub fn parse_relative_files(list: &[u8]) -> Vec<ListedFile> {
    let text = decode::decode(list, CodePage::Dos437);
    let is_relative = |line: &&str| {
        !line.contains([':', ' ', '\t']) && !line.starts_with(['\\', '/', '.', '#', ';'])
    };
    let as_bytes = |line: &str| decode::encode_dos(line).unwrap_or_else(|| line.into());
    text.non_empty_lines()
        .filter(is_relative)
        .map(|line| parse_file_line(&as_bytes(line)))
        .collect()
}

/// The whole paths in a record or an older `.LST`.
pub fn parse_absolute_files(record: &[u8]) -> Vec<ListedFile> {
    let of = |bytes: &[u8]| -> Vec<_> {
        bytes
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .filter(|line| is_file_line(line))
            .map(parse_file_line)
            .collect()
    };
    // The list is raw bytes even after an LSM in another encoding, unless an editor saved it all.
    Some(of(record))
        .filter(|files| !files.is_empty())
        .unwrap_or_else(|| of(decode::decode(record, CodePage::Dos437).text.as_bytes()))
}

impl Lsm {
    pub fn parse(bytes: &[u8]) -> Self {
        let head =
            bytes.split_inclusive(|&byte| byte == b'\n').take_while(|line| !is_file_line(line));
        let text = decode::decode(&bytes[..head.map(<[u8]>::len).sum()], CodePage::Dos437);
        let mut fields: Vec<(String, String)> = Vec::new();
        for line in text
            .text
            .lines()
            .filter(|line| !line.trim().is_empty() && !is_file_line(line.as_bytes()))
        {
            let field = line.split_once(':').map(|(key, value)| (key.trim(), value.trim()));
            // PKG.EXE trims a line first, so it finds its own keys even when they are indented.
            let is_key = |key: &str| {
                !line.starts_with([' ', '\t'])
                    || ["version", "warn"].iter().any(|own| key.eq_ignore_ascii_case(own))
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
            .filter(move |(known, _)| known.eq_ignore_ascii_case(key))
            .map(|(_, value)| value.trim())
    }

    fn first_line_of(&self, key: &'static str) -> &str {
        self.values_of(key).next().and_then(|value| value.lines().next()).unwrap_or_default()
    }

    pub fn version(&self) -> &str {
        Some(self.first_line_of("version")).filter(|version| !version.is_empty()).unwrap_or("?")
    }

    pub fn summary(&self) -> String {
        self.values_of("description").next().unwrap_or_default().replace('\n', " ")
    }

    pub fn warn_lines(&self) -> impl Iterator<Item = &str> {
        self.values_of("warn").flat_map(str::lines)
    }

    pub fn licences(&self) -> Vec<String> {
        let stated = ["copying-policy", "license"].map(|key| self.first_line_of(key));
        stated.into_iter().filter(|name| !name.is_empty()).map(str::to_owned).collect()
    }

    pub fn keywords(&self) -> String {
        self.first_line_of("keywords").to_owned()
    }

    pub fn hardware_requirements(&self) -> Vec<String> {
        self.first_line_of("hwreq").split_whitespace().map(str::to_lowercase).collect()
    }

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
            let mut letters = key.chars();
            let label = match key.to_lowercase().as_str() {
                "description" => continue,
                "hwreq" => "Hardware".to_owned(),
                _ => letters
                    .next()
                    .into_iter()
                    .flat_map(char::to_uppercase)
                    .chain(letters.flat_map(char::to_lowercase))
                    .collect(),
            };
            // Finding a label is a scan, and a hostile file could have thousands.
            if details.attributes.len() < 200 {
                details.add_attribute(&label, value.trim());
            }
        }
        details
    }
}

/// The words that `cat:` and `hw:` filter by.
pub fn filter_tags(categories: &[String], hardware: &[String]) -> String {
    let categories = categories.iter().map(|category| format!("cat:{category}"));
    categories.chain(hardware.iter().map(|need| format!("hw:{need}"))).collect::<Vec<_>>().join(" ")
}
