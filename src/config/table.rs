//! Reads typed values from a TOML table, with errors that give the file and line.

use std::path::Path;

use toml_edit::{Document, Item, TableLike};

use crate::base::{Error, Result, text};

fn line_number_at(source: &str, offset: usize) -> usize {
    source.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

/// Parses `source` as TOML. `file` is only used in errors.
pub fn parse<'a>(source: &'a str, file: &Path) -> Result<Document<&'a str>> {
    Document::parse(source).map_err(|error| {
        let line = line_number_at(source, error.span().map_or(0, |span| span.start));
        let error =
            Error::invalid(format!("{}, line {line}: {}", file.display(), error.message().trim()));
        match source.lines().nth(line - 1) {
            Some(text) if text.contains('\\') => {
                error.hint("put a path with backslashes in single quotes: 'C:\\disk'")
            }
            _ => error,
        }
    })
}

/// A table of the config file. Its getters return `None` if the key is absent, and an error with
/// the key's line if the value has the wrong type.
pub struct ConfigTable<'a> {
    items: &'a dyn TableLike,
    /// The text of the whole file, for computing line numbers.
    source: &'a str,
    file: &'a Path,
    /// The byte offset of the table's name. Errors about a missing key point there.
    start: usize,
}

impl<'a> ConfigTable<'a> {
    pub fn top_level(document: &'a Document<&'a str>, file: &'a Path) -> Self {
        Self { items: document.as_table(), source: document.raw(), file, start: 0 }
    }

    pub fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.items.iter().map(|(key, _)| key)
    }

    fn key_offset(&self, key: &str) -> usize {
        self.items.key(key).and_then(|key| key.span()).map_or(self.start, |span| span.start)
    }

    /// Returns the location of `key` as "FILE, line N".
    pub fn config_line(&self, key: &str) -> String {
        format!(
            "{}, line {}",
            self.file.display(),
            line_number_at(self.source, self.key_offset(key))
        )
    }

    /// Returns an error about `key`. `problem` continues a sentence that starts with the key.
    pub fn error(&self, key: &str, problem: &str) -> Error {
        Error::invalid(format!("{}: `{key}` {problem}", self.config_line(key)))
    }

    pub fn reject_unknown_keys(&self, known: &[&str]) -> Result<()> {
        let Some(key) = self.keys().find(|key| !known.contains(key)) else { return Ok(()) };
        Err(self.error(key, "is not a known setting").hint(text::did_you_mean_hint(key, known)))
    }

    /// Converts the value of `key` with `read`. `expected` names the type in the error if it fails.
    fn get<T>(
        &self,
        key: &str,
        expected: &str,
        read: impl FnOnce(&'a Item) -> Option<T>,
    ) -> Result<Option<T>> {
        self.items
            .get(key)
            .map(|item| read(item).ok_or_else(|| self.error(key, &format!("must be {expected}"))))
            .transpose()
    }

    pub fn string(&self, key: &str) -> Result<Option<&'a str>> {
        self.get(key, "a string in quotes", Item::as_str)
    }

    pub fn boolean(&self, key: &str) -> Result<Option<bool>> {
        self.get(key, "true or false", Item::as_bool)
    }

    pub fn number(&self, key: &str) -> Result<Option<i64>> {
        self.get(key, "a whole number", Item::as_integer)
    }

    /// Reads a size in bytes, given either as an integer or as a string with a unit.
    pub fn size(&self, key: &str) -> Result<Option<u64>> {
        self.get(key, "a size, such as \"1440 KB\"", |item| {
            item.as_str().map_or_else(|| item.as_integer()?.try_into().ok(), text::parse_size)
        })
    }

    /// Reads a list of strings. A single string counts as a list of one.
    pub fn strings(&self, key: &str) -> Result<Option<Vec<String>>> {
        self.get(key, "a list of strings", |item| match item.as_str() {
            Some(only) => Some(vec![only.to_owned()]),
            None => {
                item.as_array()?.iter().map(|value| value.as_str().map(str::to_owned)).collect()
            }
        })
    }

    pub fn table(&self, key: &str) -> Result<Option<Self>> {
        self.get(key, "a table", |item| {
            Some(Self { items: item.as_table_like()?, start: self.key_offset(key), ..*self })
        })
    }
}
