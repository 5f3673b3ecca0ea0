//! Reads and writes `local.lua`, in which older CLAW releases describe all packages, and converts
//! its entries to C2.

use super::DATABASE_FOLDER;
use super::c2::{self, C2Record};
use super::lua::{self, LuaValue};
use crate::base::decode::{self, CodePage, TextQuirk};
use crate::base::{Error, Result, limits};

/// The longest string in the packed format, which stores a length in one byte.
const MAX_PACKED_STRING_BYTES: usize = u8::MAX as usize;

/// The two formats of `local.lua`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LegacyFormat {
    /// `return { NAME = { desc = ..., v = ..., deps = ..., dirs = ..., files = ... } }`.
    Table,
    /// `return "..."`, with binary entries in one string. KittenOS r2 to r4 use this format.
    Packed,
}

/// One package in a `local.lua`. Authors describe the packages of a draft in the same form.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LegacyEntry {
    pub name: String,
    /// Raw bytes, because the packed format cuts the text at 255 bytes, even within a character.
    pub description: Vec<u8>,
    pub version: u64,
    pub dependencies: Vec<String>,
    pub folders: Vec<String>,
    pub files: Vec<String>,
    /// Table fields that CLAW ignores, preserved for when the table is written back.
    pub unknown_fields: Vec<(Option<LuaValue>, LuaValue)>,
}

/// A parsed `local.lua`, which remembers its format so that it is written back the same way.
#[derive(Debug, PartialEq)]
pub struct LegacyIndex {
    pub format: LegacyFormat,
    pub entries: Vec<LegacyEntry>,
    /// An error for each table entry that could not be read, and so is not in `entries`.
    pub errors: Vec<Error>,
}

/// A `.c2p` or `.c2x` that is generated from a [`LegacyEntry`].
pub struct RecordFile {
    /// The file's name in the database folder.
    pub name: String,
    pub contents: Vec<u8>,
}

fn decode_text(bytes: &[u8]) -> String {
    decode::decode_string(bytes, CodePage::Windows1252)
}

impl LegacyEntry {
    /// Returns the `.c2p` that upstream's converter would write for this entry.
    pub fn panel_file(&self) -> RecordFile {
        let last_line = format!("\nv{} deps {}", self.version, self.dependencies.join(", "));
        let contents =
            [self.name.as_bytes(), b"\n", &self.description, last_line.as_bytes()].concat();
        RecordFile { name: c2::panel_file_name(&self.name, self.version), contents }
    }

    /// Returns the `.c2x` that upstream's converter would write, which also lists both record
    /// files.
    pub fn script_file(&self) -> RecordFile {
        let lists = [('?', &self.dependencies), ('/', &self.folders), ('+', &self.files)];
        let mut script: String = lists
            .iter()
            .flat_map(|(prefix, items)| items.iter().map(move |item| format!("{prefix}{item}\n")))
            .collect();
        let script_name = c2::script_file_name(&self.name);
        let panel = c2::panel_file_name(&self.name, self.version);
        script += &format!(
            "/data\n/{DATABASE_FOLDER}\n+{DATABASE_FOLDER}/{script_name}\n+{DATABASE_FOLDER}/{panel}\n"
        );
        RecordFile { name: script_name, contents: script.into_bytes() }
    }

    pub fn to_c2_record(&self) -> C2Record {
        let panel = Some(self.panel_file().contents);
        let script = Some(self.script_file().contents);
        C2Record { name: self.name.clone(), version: Some(self.version), panel, script }
    }

    /// Reads one item of the table format, whose key is the package's name.
    fn from_table(key: Option<LuaValue>, value: LuaValue) -> Result<Self> {
        let (Some(LuaValue::Text(name)), LuaValue::Table(fields)) = (key, value) else {
            return Err(Error::invalid("an entry is not a name with a table"));
        };
        let name = decode_text(&name);
        let mut entry = Self { name: name.clone(), ..Self::default() };
        for (key, value) in fields {
            let field = if let Some(LuaValue::Text(field)) = &key {
                decode_text(field)
            } else {
                String::new()
            };
            let type_error = |kind: &str| {
                Error::invalid(format!("`{field}` of {name} is not {kind}")).for_package(&name)
            };
            let string = |(_, item): &(_, LuaValue)| {
                if let LuaValue::Text(item) = item { Some(decode_text(item)) } else { None }
            };
            let list = || {
                let strings = if let LuaValue::Table(items) = &value {
                    items.iter().map(string).collect()
                } else {
                    None
                };
                strings.ok_or_else(|| type_error("a list of strings"))
            };
            match (field.as_str(), &value) {
                ("desc", LuaValue::Text(description)) => entry.description = description.clone(),
                ("v", LuaValue::Scalar(number)) => {
                    entry.version = number
                        .strip_suffix(".0")
                        .unwrap_or(number)
                        .parse()
                        .map_err(|_| type_error("a whole number"))?;
                }
                ("desc", _) => return Err(type_error("a string")),
                ("v", _) => return Err(type_error("a whole number")),
                ("deps", _) => entry.dependencies = list()?,
                ("dirs", _) => entry.folders = list()?,
                ("files", _) => entry.files = list()?,
                _ => entry.unknown_fields.push((key, value)),
            }
        }
        Ok(entry)
    }

    /// Returns the key and the value of this entry's item in the table format.
    fn to_table(&self) -> (Option<LuaValue>, LuaValue) {
        let string = |text: &str| LuaValue::Text(text.into());
        let list = |items: &[String]| {
            LuaValue::Table(items.iter().map(|item| (None, string(item))).collect())
        };
        let fields = [
            ("desc", LuaValue::Text(self.description.clone())),
            ("v", LuaValue::Scalar(self.version.to_string())),
            ("deps", list(&self.dependencies)),
            ("dirs", list(&self.folders)),
            ("files", list(&self.files)),
        ];
        let fields = fields.into_iter().map(|(key, value)| (Some(string(key)), value));
        (
            Some(string(&self.name)),
            LuaValue::Table(fields.chain(self.unknown_fields.iter().cloned()).collect()),
        )
    }

    /// Reads one packed entry and advances `rest`. Returns `None` if the entry is cut short.
    ///
    /// An entry is the name, the description, a big-endian `u16` version, and the lists of folders,
    /// files and dependencies. Each string and each list starts with a one-byte length.
    fn read_packed(rest: &mut &[u8]) -> Option<Self> {
        fn string<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
            let length = *rest.split_off_first()?;
            rest.split_off(..usize::from(length))
        }
        fn list(rest: &mut &[u8]) -> Option<Vec<String>> {
            (0..*rest.split_off_first()?).map(|_| string(rest).map(decode_text)).collect()
        }
        let name = decode_text(string(rest)?);
        let description = string(rest)?.to_vec();
        let version = u16::from_be_bytes(rest.split_off(..2)?.try_into().ok()?).into();
        let folders = list(rest)?;
        let files = list(rest)?;
        let dependencies = list(rest)?;
        Some(Self {
            name,
            description,
            version,
            dependencies,
            folders,
            files,
            unknown_fields: Vec::new(),
        })
    }

    /// Appends this entry in the packed format. Returns `None` if a string, a list or the version
    /// is too large for it. Only the description is truncated instead.
    fn write_packed(&self, out: &mut Vec<u8>) -> Option<()> {
        fn string(bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
            out.push(bytes.len().try_into().ok()?);
            out.extend(bytes);
            Some(())
        }
        string(self.name.as_bytes(), out)?;
        string(&self.description[..self.description.len().min(MAX_PACKED_STRING_BYTES)], out)?;
        out.extend(u16::try_from(self.version).ok()?.to_be_bytes());
        [&self.folders, &self.files, &self.dependencies].into_iter().try_for_each(|list| {
            out.push(list.len().try_into().ok()?);
            list.iter().try_for_each(|item| string(item.as_bytes(), out))
        })
    }
}

impl LegacyIndex {
    /// Parses either format. Packed entries are also accepted without the `return "..."` around
    /// them, as the specification describes them.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if bytes.len() as u64 > limits::MAX_TEXT_BYTES {
            return Err(limits::too_large("it", limits::MAX_TEXT_BYTES));
        }
        if decode::is_web_page(bytes) {
            return Err(Error::invalid("it is a web page, not a CLAW index"));
        }
        // Packed entries are raw bytes that text decoding would corrupt, so only convert UTF-16 and
        // strip a byte-order mark.
        let decoded = decode::decode_non_dos(bytes);
        let source = if decoded.quirks.contains(&TextQuirk::Utf16) {
            decoded.text.as_bytes()
        } else {
            bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes)
        };
        match lua::parse(source)? {
            Some(LuaValue::Table(items)) => {
                let mut index =
                    Self { format: LegacyFormat::Table, entries: Vec::new(), errors: Vec::new() };
                for (key, value) in items {
                    match LegacyEntry::from_table(key, value) {
                        Ok(entry) => index.entries.push(entry),
                        Err(error) => index.errors.push(error),
                    }
                }
                Ok(index)
            }
            Some(LuaValue::Text(packed)) => Self::parse_packed(&packed),
            Some(LuaValue::Scalar(_)) => {
                Err(Error::invalid("it returns neither a table nor a string"))
            }
            None => Self::parse_packed(bytes)
                .map_err(|_| Error::invalid("it is neither `return {...}` nor packed entries")),
        }
    }

    fn parse_packed(mut rest: &[u8]) -> Result<Self> {
        let mut entries = Vec::new();
        while !rest.is_empty() {
            let truncated =
                || Error::invalid(format!("packed entry {} is truncated", entries.len() + 1));
            entries.push(LegacyEntry::read_packed(&mut rest).ok_or_else(truncated)?);
            if entries.len() > limits::MAX_ENTRIES {
                return Err(limits::too_many("packages", limits::MAX_ENTRIES));
            }
        }
        Ok(Self { format: LegacyFormat::Packed, entries, errors: Vec::new() })
    }

    /// Returns the entry with this name. If there are several, the last wins, as in a Lua table.
    pub fn find_entry(&self, name: &str) -> Option<&LegacyEntry> {
        self.entries.iter().rfind(|entry| entry.name == name)
    }

    /// Serialises the index in its own format. Fails if an entry does not fit the packed format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        if self.format == LegacyFormat::Table {
            return Ok(lua::serialise(&LuaValue::Table(
                self.entries.iter().map(LegacyEntry::to_table).collect(),
            )));
        }
        let mut packed = Vec::new();
        for entry in &self.entries {
            entry.write_packed(&mut packed).ok_or_else(|| {
                let message = format!(
                    "{} does not fit in this target's older database format, which allows 255 \
                     files with names of up to 255 bytes",
                    entry.name
                );
                Error::invalid(message).for_package(&entry.name)
            })?;
        }
        Ok(lua::serialise(&LuaValue::Text(packed)))
    }
}
