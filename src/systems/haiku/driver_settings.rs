//! Parses Haiku's "driver settings" syntax, which `repo.info` and a volume's repository settings use.
//!
//! A setting is a key and its values, up to a line end or a `;`. An `=` may follow the key. A word
//! may be in single or double quotes, a backslash escapes the next character, and a `#` before a word
//! starts a comment. Braces enclose the sub-settings of a setting.

use std::collections::BTreeMap;
use std::iter::Peekable;
use std::str::Chars;

use super::package_info_lexer::SyntaxError;
use crate::base::decode::decode_non_dos;

#[derive(Default)]
pub struct Settings {
    /// The first value of each top-level key, or an empty string if it has none. The last setting
    /// of a key wins.
    pub values: BTreeMap<String, String>,
    /// If set, Haiku refuses the text, and `values` has only what precedes the error.
    pub error: Option<SyntaxError>,
}

struct Parser<'t> {
    characters: Peekable<Chars<'t>>,
    line: usize,
}

impl Parser<'_> {
    fn error(&self, message: &str) -> SyntaxError {
        SyntaxError { line: self.line, message: message.into() }
    }

    /// Reads a word. Unless it is quoted, it ends at white space, `;` or `=`.
    fn read_word(&mut self) -> Result<String, SyntaxError> {
        let unclosed = self.error("a quote on this line is never closed");
        let quote = self.characters.next_if(|&first| first == '"' || first == '\'');
        let ends_word =
            |next: char| quote.is_none() && (next.is_ascii_whitespace() || ";=".contains(next));
        let mut word = String::new();
        while let Some(mut character) = self.characters.next_if(|&next| !ends_word(next)) {
            if Some(character) == quote {
                return Ok(word);
            }
            if character == '\\' {
                character =
                    self.characters.next().ok_or_else(|| self.error("it ends with a backslash"))?;
            }
            self.line += usize::from(character == '\n');
            word.push(character);
        }
        if quote.is_some() { Err(unclosed) } else { Ok(word) }
    }

    fn read_settings(&mut self, values: &mut BTreeMap<String, String>) -> Result<(), SyntaxError> {
        let mut depth = 0usize;
        let mut words_in_setting = 0;
        let mut key = String::new();
        while let Some(&next) = self.characters.peek() {
            match next {
                '#' => while self.characters.next_if(|&next| next != '\n').is_some() {},
                '\n' | ';' | '{' | '}' => {
                    self.characters.next();
                    self.line += usize::from(next == '\n');
                    words_in_setting = 0;
                    depth = (depth + usize::from(next == '{'))
                        .checked_sub(usize::from(next == '}'))
                        .ok_or_else(|| self.error("this `}` closes nothing"))?;
                }
                _ if next == '=' || next.is_ascii_whitespace() => _ = self.characters.next(),
                _ => {
                    let word = self.read_word()?;
                    match (depth, words_in_setting) {
                        (0, 0) => {
                            key = word;
                            values.insert(key.clone(), String::new());
                        }
                        (0, 1) => _ = values.insert(key.clone(), word),
                        _ => {}
                    }
                    words_in_setting += 1;
                }
            }
        }
        if depth == 0 { Ok(()) } else { Err(self.error("a `{` is never closed")) }
    }
}

pub fn parse(bytes: &[u8]) -> Settings {
    let text = decode_non_dos(bytes).text;
    let mut values = BTreeMap::new();
    let error =
        Parser { characters: text.chars().peekable(), line: 1 }.read_settings(&mut values).err();
    Settings { values, error }
}

/// Formats a setting as a line.
pub fn format_line(key: &str, value: &str) -> String {
    let value = value.replace(char::is_control, " ").replace('\\', "\\\\").replace('"', "\\\"");
    format!("{key} \"{value}\"\n")
}

#[cfg(test)]
mod tests {
    /// These are the summaries that Haiku's `package_repo create` put in the index.
    #[test]
    fn values_are_read_as_haiku_reads_them() {
        for (text, expected) in [
            ("summary Mine # a comment", "Mine"),
            ("summary a#b", "a#b"),
            ("summary two words", "two"),
            ("summary = 'All \"mine\"'", "All \"mine\""),
            (r#"summary="The \"best\"""#, "The \"best\""),
            (r"summary a\ b", "a b"),
            ("summary a=b", "a"),
            ("summary old; summary 'a;b'\r\n", "a;b"),
            ("summary outer\nmore {\nsummary inner\n}", "outer"),
        ] {
            let settings = super::parse(text.as_bytes());
            assert!(settings.error.is_none(), "{text}");
            assert_eq!(settings.values["summary"], expected);
        }
        for text in ["\nsummary \"open", "\n}", "\na {"] {
            assert_eq!(
                super::parse(text.as_bytes()).error.map(|error| error.line),
                Some(2),
                "{text}"
            );
        }
    }
}
