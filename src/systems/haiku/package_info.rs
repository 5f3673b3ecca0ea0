//! Parses `.PackageInfo`, the text file in which an author describes a package, into attributes.
//!
//! Each entry is a key followed by one value, or by a list in braces:
//!
//! ```text
//! name hello
//! version 1.0-1
//! requires {
//!     lib:libz >= 1.2
//! }
//! ```

use std::collections::BTreeSet;

use super::attributes::id;
use super::encode::{Attribute, number_attribute, text_attribute};
use super::metadata::ARCHITECTURES;
use super::package_info_lexer::{SyntaxError, Token, TokenStream};
use crate::base::text::{did_you_mean_hint, format_list};
use crate::catalog::Operator;

pub const FILE_NAME: &str = ".PackageInfo";

type ParseResult<T> = Result<T, SyntaxError>;

/// The keys of the file, each with its attribute's id, in the order in which Haiku writes them.
pub const ATTRIBUTE_KEYS: [(&str, u8); 25] = [
    ("name", id::NAME),
    ("summary", id::SUMMARY),
    ("description", id::DESCRIPTION),
    ("vendor", id::VENDOR),
    ("packager", id::PACKAGER),
    ("base-package", id::BASE_PACKAGE),
    ("flags", id::FLAGS),
    ("architecture", id::ARCHITECTURE),
    ("version", id::MAJOR),
    ("copyrights", id::COPYRIGHT),
    ("licenses", id::LICENCE),
    ("urls", id::URL),
    ("source-urls", id::SOURCE_URL),
    ("provides", id::PROVIDES),
    ("requires", id::REQUIRES),
    ("supplements", id::SUPPLEMENTS),
    ("conflicts", id::CONFLICTS),
    ("freshens", id::FRESHENS),
    ("replaces", id::REPLACES),
    ("global-writable-files", id::WRITABLE_FILE),
    ("user-settings-files", id::SETTINGS_FILE),
    ("users", id::USER),
    ("groups", id::GROUP),
    ("post-install-scripts", id::POST_INSTALL),
    ("pre-uninstall-scripts", id::PRE_UNINSTALL),
];

/// The names of the package flags, indexed by bit number.
const FLAG_NAMES: [&str; 2] = ["approve_license", "system_package"];
/// The names of a writable file's update types, indexed by the number that an attribute stores.
const UPDATE_TYPES: [&str; 3] = ["keep-old", "manual", "auto-merge"];

/// A parsed `.PackageInfo`.
pub struct PackageInfo {
    /// The package's attributes, in the order of [`ATTRIBUTE_KEYS`].
    pub attributes: Vec<Attribute>,
    /// The lines with a `;` that pawl reads as a separator, but Haiku as part of the preceding
    /// word.
    pub unspaced_semicolon_lines: Vec<usize>,
}

struct PackageInfoParser {
    tokens: TokenStream,
    attributes: Vec<Attribute>,
}

/// Parses the text of a `.PackageInfo`. Missing keys are not errors here; `lint` reports them.
pub fn parse(source: &str) -> ParseResult<PackageInfo> {
    let mut parser =
        PackageInfoParser { tokens: TokenStream::tokenise(source)?, attributes: Vec::new() };
    let mut seen = BTreeSet::new();
    while *parser.tokens.peek() != Token::End {
        if *parser.tokens.peek() == Token::Separator {
            parser.tokens.next_token();
            continue;
        }
        let word = parser.tokens.expect_word("an attribute's name")?;
        let Some((key, id)) =
            ATTRIBUTE_KEYS.into_iter().find(|(key, _)| key.eq_ignore_ascii_case(&word))
        else {
            let hint = did_you_mean_hint(&word, &ATTRIBUTE_KEYS.map(|(key, _)| key));
            return Err(parser
                .tokens
                .syntax_error(format!("`{word}` is not an attribute; {hint}")));
        };
        if !seen.insert(id) {
            return Err(parser.tokens.syntax_error(format!("`{key}` is given twice")));
        }
        // Both keys can name the base package, and in Haiku the later one wins.
        if matches!(id, id::BASE_PACKAGE | id::REQUIRES) {
            parser.attributes.retain(|attribute| attribute.id != id::BASE_PACKAGE);
        }
        parser.parse_value(key, id)?;
    }
    let PackageInfoParser { tokens, mut attributes } = parser;
    if !seen.contains(&id::FLAGS) {
        attributes.push(number_attribute(id::FLAGS, 0));
    }
    attributes
        .sort_by_key(|attribute| ATTRIBUTE_KEYS.iter().position(|(_, id)| *id == attribute.id));
    Ok(PackageInfo { attributes, unspaced_semicolon_lines: tokens.unspaced_semicolon_lines })
}

/// Returns whether `name` is valid for a user or a group.
pub fn is_valid_user_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Parses `major[.minor[.micro]][~prerelease][-revision]` into an attribute that has the major part
/// as its value and the other parts as children. An error says why the text is not a version.
fn version_attribute(id: u8, text: &str) -> Result<Attribute, &'static str> {
    let text = text.to_ascii_lowercase();
    let (rest, revision) = match text.rsplit_once('-') {
        Some((rest, digits)) => (
            rest,
            digits
                .parse::<u32>()
                .map_err(|_| "the revision after its last `-` must be a number")?,
        ),
        None => (text.as_str(), 0),
    };
    let (rest, prerelease) =
        rest.rsplit_once('~').map_or((rest, None), |(rest, pre)| (rest, Some(pre)));
    let mut parts = rest.splitn(3, '.');
    let major = parts.next();
    let minor = parts.next();
    let micro = parts.next();
    if major == Some("") || prerelease == Some("") || minor == Some("") && micro.is_some() {
        return Err("a part of it is empty");
    }
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_.".contains(&byte);
    if !rest.bytes().chain(prerelease.unwrap_or_default().bytes()).all(is_allowed) {
        return Err(
            "it may have only letters, digits, `_` and `.`, then `~PRERELEASE` and `-REVISION`",
        );
    }
    let optional_parts = [(id::MINOR, minor), (id::MICRO, micro), (id::PRERELEASE, prerelease)];
    let mut children: Vec<_> = optional_parts
        .into_iter()
        .filter_map(|(id, part)| Some(text_attribute(id, part.filter(|part| !part.is_empty())?)))
        .collect();
    if revision > 0 {
        children.push(number_attribute(id::REVISION, revision.into()));
    }
    Ok(text_attribute(id, major.unwrap_or_default()).with_children(children))
}

impl PackageInfoParser {
    /// Parses what follows `key`, and adds the resulting attributes.
    fn parse_value(&mut self, key: &str, id: u8) -> ParseResult<()> {
        let what = format!("the value of `{key}`");
        match id {
            id::NAME => self.push_attribute(|parser| parser.parse_name(id)),
            id::SUMMARY | id::DESCRIPTION | id::VENDOR | id::PACKAGER | id::BASE_PACKAGE => self
                .push_attribute(|parser| {
                    Ok(text_attribute(id, &parser.tokens.expect_word(&what)?))
                }),
            id::MAJOR => self.push_attribute(|parser| parser.parse_version(id)),
            id::ARCHITECTURE => self.push_attribute(|parser| {
                Ok(number_attribute(id, parser.parse_choice(&ARCHITECTURES)?))
            }),
            id::FLAGS => {
                let mut flags = 0;
                self.parse_list(|parser| {
                    parser.parse_choice(&FLAG_NAMES).map(|bit| flags |= 1 << bit)
                })?;
                self.push_attribute(|_| Ok(number_attribute(id, flags)))
            }
            id::PROVIDES => self.parse_braced_list(key, Self::parse_resolvable),
            id::REQUIRES | id::SUPPLEMENTS | id::CONFLICTS | id::FRESHENS => {
                self.parse_braced_list(key, |parser| parser.parse_resolvable_expression(id))
            }
            id::WRITABLE_FILE => self.parse_braced_list(key, Self::parse_writable_file),
            id::SETTINGS_FILE => self.parse_braced_list(key, Self::parse_settings_file),
            id::USER => self.parse_braced_list(key, Self::parse_user),
            id::REPLACES => {
                self.parse_list(|parser| parser.push_attribute(|parser| parser.parse_name(id)))
            }
            _ => self.parse_list(|parser| {
                parser.push_attribute(|parser| {
                    Ok(text_attribute(id, &parser.tokens.expect_word(&what)?))
                })
            }),
        }
    }

    fn push_attribute(
        &mut self,
        read: impl FnOnce(&mut Self) -> ParseResult<Attribute>,
    ) -> ParseResult<()> {
        let attribute = read(self)?;
        self.attributes.push(attribute);
        Ok(())
    }

    /// Calls `read` for each item of a list in braces, or once for a single item without braces.
    fn parse_list(
        &mut self,
        mut read: impl FnMut(&mut Self) -> ParseResult<()>,
    ) -> ParseResult<()> {
        if !self.tokens.consume_if("{") {
            return read(self);
        }
        let unclosed = self.tokens.syntax_error("the `{` on this line is never closed");
        while !self.tokens.consume_if("}") {
            match self.tokens.peek() {
                Token::End => return Err(unclosed),
                Token::Separator => _ = self.tokens.next_token(),
                _ => read(self)?,
            }
        }
        Ok(())
    }

    /// Parses a list whose braces are mandatory, and adds the attribute that `read` makes of each
    /// item.
    fn parse_braced_list(
        &mut self,
        key: &str,
        read: impl Fn(&mut Self) -> ParseResult<Attribute>,
    ) -> ParseResult<()> {
        if *self.tokens.peek() != Token::Symbol("{") {
            return Err(self
                .tokens
                .syntax_error(format!("`{key}` must be followed by `{{` on the same line")));
        }
        self.parse_list(|parser| parser.push_attribute(&read))
    }

    fn is_at_end_of_item(&self) -> bool {
        matches!(self.tokens.peek(), Token::Separator | Token::Symbol("}") | Token::End)
    }

    /// Reads a word that must be one of `choices`, ignoring case, and returns its index.
    fn parse_choice(&mut self, choices: &[&str]) -> ParseResult<u64> {
        let what = format!("one of {}", choices.join(", "));
        let word = self.tokens.expect_word(&what)?;
        let position = choices.iter().position(|choice| choice.eq_ignore_ascii_case(&word));
        position
            .map(|index| index as u64)
            .ok_or_else(|| self.tokens.syntax_error(format!("`{word}` is not {what}")))
    }

    fn parse_name(&mut self, id: u8) -> ParseResult<Attribute> {
        let name = self.tokens.expect_word("a name")?;
        match name
            .chars()
            .find(|&character| character.is_ascii_whitespace() || "-/<>=!".contains(character))
        {
            Some(character) => Err(self
                .tokens
                .syntax_error(format!("the name `{name}` must not contain `{character}`"))),
            None => Ok(text_attribute(id, &name.to_ascii_lowercase())),
        }
    }

    fn parse_version(&mut self, id: u8) -> ParseResult<Attribute> {
        let word = self.tokens.expect_word("a version")?;
        version_attribute(id, &word).map_err(|reason| {
            self.tokens.syntax_error(format!("`{word}` is not a version: {reason}"))
        })
    }

    /// Parses an item of `provides`, which Haiku calls a resolvable:
    /// `NAME [= VERSION [compat >= VERSION]]`.
    fn parse_resolvable(&mut self) -> ParseResult<Attribute> {
        let name = self.parse_name(id::PROVIDES)?;
        let mut children = Vec::new();
        if self.tokens.consume_if("=") {
            children.push(self.parse_version(id::MAJOR)?);
        } else if !self.is_at_end_of_item() {
            return Err(self
                .tokens
                .syntax_error(format!("only `= VERSION` can follow `{}`", name.as_text())));
        }
        if self.tokens.consume_if("compat") || self.tokens.consume_if("compatible") {
            if !self.tokens.consume_if(">=") {
                return Err(self.tokens.syntax_error("`compat` must be followed by `>=`"));
            }
            children.push(self.parse_version(id::COMPATIBLE)?);
        }
        Ok(name.with_children(children))
    }

    /// Parses an item of `requires` or a similar list: `NAME [OPERATOR VERSION]`. In `requires`, a
    /// `base` after the version also makes `NAME` the base package.
    fn parse_resolvable_expression(&mut self, id: u8) -> ParseResult<Attribute> {
        let name = self.parse_name(id)?;
        if self.is_at_end_of_item() {
            return Ok(name);
        }
        let Some(operator) =
            Operator::ALL.into_iter().find(|operator| self.tokens.consume_if(operator.symbol()))
        else {
            let symbols = Operator::ALL.map(Operator::symbol).join(" ");
            return Err(self
                .tokens
                .syntax_error(format!("only one of {symbols} can follow `{}`", name.as_text())));
        };
        let children =
            vec![number_attribute(id::OPERATOR, operator as u64), self.parse_version(id::MAJOR)?];
        if id == id::REQUIRES && self.tokens.consume_if("base") {
            if self.attributes.iter().any(|known| known.id == id::BASE_PACKAGE) {
                return Err(self.tokens.syntax_error("a package can have only one base package"));
            }
            self.attributes.push(text_attribute(id::BASE_PACKAGE, name.as_text()));
        }
        Ok(name.with_children(children))
    }

    /// Parses `PATH [directory] [UPDATE_TYPE]`.
    fn parse_writable_file(&mut self) -> ParseResult<Attribute> {
        let path = self.tokens.expect_word("a path")?;
        let mut children = Vec::new();
        if self.tokens.consume_if("directory") {
            children.push(number_attribute(id::IS_WRITABLE_DIRECTORY, 1));
        }
        if !self.is_at_end_of_item() {
            children.push(number_attribute(id::UPDATE_TYPE, self.parse_choice(&UPDATE_TYPES)?));
        }
        Ok(text_attribute(id::WRITABLE_FILE, &path).with_children(children))
    }

    /// Parses `PATH [directory | template PATH]`.
    fn parse_settings_file(&mut self) -> ParseResult<Attribute> {
        let path = self.tokens.expect_word("a path")?;
        let mut children = Vec::new();
        if !self.is_at_end_of_item() {
            children.push(match self.parse_choice(&["directory", "template"])? {
                0 => number_attribute(id::IS_WRITABLE_DIRECTORY, 1),
                _ => text_attribute(id::TEMPLATE, &self.tokens.expect_word("the template's path")?),
            });
        }
        Ok(text_attribute(id::SETTINGS_FILE, &path).with_children(children))
    }

    /// Parses `NAME [real-name TEXT] [home PATH] [shell PATH] [groups GROUP...]`.
    fn parse_user(&mut self) -> ParseResult<Attribute> {
        const USER_KEYS: [(&str, u8); 4] = [
            ("real-name", id::REAL_NAME),
            ("home", id::HOME),
            ("shell", id::SHELL),
            ("groups", id::USER_GROUP),
        ];
        let name = self.tokens.expect_word("a user's name")?;
        let mut children = Vec::new();
        while !self.is_at_end_of_item() {
            let Some((key, id)) =
                USER_KEYS.into_iter().find(|(key, _)| self.tokens.consume_if(key))
            else {
                let keys = format_list(&USER_KEYS.map(|(key, _)| key));
                return Err(self.tokens.syntax_error(format!("a user can only have {keys}")));
            };
            children.push(text_attribute(
                id,
                &self.tokens.expect_word(&format!("the value of `{key}`"))?,
            ));
            while id == id::USER_GROUP && !self.is_at_end_of_item() {
                children.push(text_attribute(id, &self.tokens.expect_word("a group's name")?));
            }
        }
        children.sort_by_key(|child| child.id);
        Ok(text_attribute(id::USER, &name).with_children(children))
    }
}
