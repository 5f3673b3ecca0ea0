//! `.PackageInfo`, read into the attributes that it stands for.

use std::collections::BTreeSet;

use super::attributes::id;
use super::encode::{Attribute, number, text};
use super::metadata::ARCHITECTURES;
use super::tokens::{Mistake, Token, Tokens};
use crate::base::text::{closest_hint, list};
use crate::catalog::Operator;

pub const FILE: &str = ".PackageInfo";

type Parsed<T> = Result<T, Mistake>;

/// Each key with its attribute, in the order in which Haiku writes them.
pub const KEYS: [(&str, u8); 25] = [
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

/// In the order of their bits.
const FLAGS: [&str; 2] = ["approve_license", "system_package"];
/// In the order of their numbers.
const UPDATE_TYPES: [&str; 3] = ["keep-old", "manual", "auto-merge"];

pub struct PackageInfo {
    pub attributes: Vec<Attribute>,
    pub tight_semicolons: Vec<usize>,
}

struct Parser {
    tokens: Tokens,
    attributes: Vec<Attribute>,
}

/// What is missing is for `lint` to say.
pub fn parse(source: &str) -> Parsed<PackageInfo> {
    let mut parser = Parser { tokens: Tokens::of(source)?, attributes: Vec::new() };
    let mut seen = BTreeSet::new();
    while *parser.tokens.peek() != Token::End {
        if *parser.tokens.peek() == Token::Separator {
            parser.tokens.take();
            continue;
        }
        let word = parser.tokens.word("an attribute's name")?;
        let Some((key, id)) = KEYS.into_iter().find(|(key, _)| key.eq_ignore_ascii_case(&word))
        else {
            let hint = closest_hint(&word, &KEYS.map(|(key, _)| key));
            return Err(parser.tokens.mistake(format!("`{word}` is not an attribute; {hint}")));
        };
        if !seen.insert(id) {
            return Err(parser.tokens.mistake(format!("`{key}` is given twice")));
        }
        parser.value_of(key, id)?;
    }
    let Parser { tokens, mut attributes } = parser;
    if !seen.contains(&id::FLAGS) {
        attributes.push(number(id::FLAGS, 0));
    }
    attributes.sort_by_key(|attribute| KEYS.iter().position(|(_, id)| *id == attribute.id));
    Ok(PackageInfo { attributes, tight_semicolons: tokens.tight_semicolons })
}

pub fn is_user_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// `major[.minor[.micro]][~prerelease][-revision]`, or why it is none.
fn version(id: u8, written: &str) -> Result<Attribute, &'static str> {
    let written = written.to_ascii_lowercase();
    let (rest, revision) = match written.rsplit_once('-') {
        Some((rest, digits)) => {
            (rest, digits.parse::<u32>().map_err(|_| "what follows its last `-` must be a number")?)
        }
        None => (written.as_str(), 0),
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
    let lesser = [(id::MINOR, minor), (id::MICRO, micro), (id::PRERELEASE, prerelease)];
    let mut children: Vec<_> = lesser
        .into_iter()
        .filter_map(|(id, part)| Some(text(id, part.filter(|part| !part.is_empty())?)))
        .collect();
    children.extend((revision > 0).then(|| number(id::REVISION, revision.into())));
    Ok(text(id, major.unwrap_or_default()).with(children))
}

impl Parser {
    fn value_of(&mut self, key: &str, id: u8) -> Parsed<()> {
        let what = format!("the value of `{key}`");
        match id {
            id::NAME => self.one(|parser| parser.name(id)),
            id::SUMMARY | id::DESCRIPTION | id::VENDOR | id::PACKAGER | id::BASE_PACKAGE => {
                self.one(|parser| Ok(text(id, &parser.tokens.word(&what)?)))
            }
            id::MAJOR => self.one(|parser| parser.version(id)),
            id::ARCHITECTURE => self.one(|parser| Ok(number(id, parser.choice(&ARCHITECTURES)?))),
            id::FLAGS => {
                let mut flags = 0;
                self.each(|parser| parser.choice(&FLAGS).map(|bit| flags |= 1 << bit))?;
                self.one(|_| Ok(number(id, flags)))
            }
            id::PROVIDES => self.braced(key, Self::provide),
            id::REQUIRES | id::SUPPLEMENTS | id::CONFLICTS | id::FRESHENS => {
                self.braced(key, |parser| parser.expression(id))
            }
            id::WRITABLE_FILE => self.braced(key, Self::writable_file),
            id::SETTINGS_FILE => self.braced(key, Self::settings_file),
            id::USER => self.braced(key, Self::user),
            id::REPLACES => self.each(|parser| parser.one(|parser| parser.name(id))),
            _ => self.each(|parser| parser.one(|parser| Ok(text(id, &parser.tokens.word(&what)?)))),
        }
    }

    fn one(&mut self, read: impl FnOnce(&mut Self) -> Parsed<Attribute>) -> Parsed<()> {
        let attribute = read(self)?;
        self.attributes.push(attribute);
        Ok(())
    }

    /// A list in braces, or one item without them.
    fn each(&mut self, mut read: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        if !self.tokens.take_if("{") {
            return read(self);
        }
        let unended = self.tokens.mistake("the `{` on this line is never closed");
        while !self.tokens.take_if("}") {
            match self.tokens.peek() {
                Token::End => return Err(unended),
                Token::Separator => _ = self.tokens.take(),
                _ => read(self)?,
            }
        }
        Ok(())
    }

    fn braced(&mut self, key: &str, read: impl Fn(&mut Self) -> Parsed<Attribute>) -> Parsed<()> {
        if *self.tokens.peek() != Token::Sign("{") {
            return Err(self
                .tokens
                .mistake(format!("`{key}` must be followed by `{{` on the same line")));
        }
        self.each(|parser| parser.one(&read))
    }

    fn is_at_end_of_item(&self) -> bool {
        matches!(self.tokens.peek(), Token::Separator | Token::Sign("}") | Token::End)
    }

    /// The position of the next word among `choices`.
    fn choice(&mut self, choices: &[&str]) -> Parsed<u64> {
        let what = format!("one of {}", choices.join(", "));
        let word = self.tokens.word(&what)?;
        let position = choices.iter().position(|choice| choice.eq_ignore_ascii_case(&word));
        position
            .map(|at| at as u64)
            .ok_or_else(|| self.tokens.mistake(format!("`{word}` is not {what}")))
    }

    fn name(&mut self, id: u8) -> Parsed<Attribute> {
        let name = self.tokens.word("a name")?;
        match name.chars().find(|&letter| letter.is_ascii_whitespace() || "-/<>=!".contains(letter))
        {
            Some(letter) => Err(self
                .tokens
                .mistake(format!("the name `{name}` must not have `{letter}` in it"))),
            None => Ok(text(id, &name.to_ascii_lowercase())),
        }
    }

    fn version(&mut self, id: u8) -> Parsed<Attribute> {
        let word = self.tokens.word("a version")?;
        version(id, &word)
            .map_err(|why| self.tokens.mistake(format!("`{word}` is not a version: {why}")))
    }

    fn provide(&mut self) -> Parsed<Attribute> {
        let name = self.name(id::PROVIDES)?;
        let mut children = Vec::new();
        if self.tokens.take_if("=") {
            children.push(self.version(id::MAJOR)?);
        } else if !self.is_at_end_of_item() {
            return Err(self
                .tokens
                .mistake(format!("only `= VERSION` can follow `{}`", name.text())));
        }
        if self.tokens.take_if("compat") || self.tokens.take_if("compatible") {
            if !self.tokens.take_if(">=") {
                return Err(self.tokens.mistake("`compat` must be followed by `>=`"));
            }
            children.push(self.version(id::COMPATIBLE)?);
        }
        Ok(name.with(children))
    }

    fn expression(&mut self, id: u8) -> Parsed<Attribute> {
        let name = self.name(id)?;
        if self.is_at_end_of_item() {
            return Ok(name);
        }
        let Some(operator) =
            Operator::ALL.into_iter().find(|operator| self.tokens.take_if(operator.symbol()))
        else {
            let symbols = Operator::ALL.map(Operator::symbol).join(" ");
            return Err(self
                .tokens
                .mistake(format!("only one of {symbols} can follow `{}`", name.text())));
        };
        let children = vec![number(id::OPERATOR, operator as u64), self.version(id::MAJOR)?];
        if id == id::REQUIRES && self.tokens.take_if("base") {
            if self.attributes.iter().any(|known| known.id == id::BASE_PACKAGE) {
                return Err(self.tokens.mistake("a package can have only one base package"));
            }
            self.attributes.push(text(id::BASE_PACKAGE, name.text()));
        }
        Ok(name.with(children))
    }

    fn writable_file(&mut self) -> Parsed<Attribute> {
        let path = self.tokens.word("a path")?;
        let mut children = Vec::new();
        if self.tokens.take_if("directory") {
            children.push(number(id::IS_FOLDER, 1));
        }
        if !self.is_at_end_of_item() {
            children.push(number(id::UPDATE_TYPE, self.choice(&UPDATE_TYPES)?));
        }
        Ok(text(id::WRITABLE_FILE, &path).with(children))
    }

    fn settings_file(&mut self) -> Parsed<Attribute> {
        let path = self.tokens.word("a path")?;
        let mut children = Vec::new();
        if !self.is_at_end_of_item() {
            children.push(match self.choice(&["directory", "template"])? {
                0 => number(id::IS_FOLDER, 1),
                _ => text(id::TEMPLATE, &self.tokens.word("the template's path")?),
            });
        }
        Ok(text(id::SETTINGS_FILE, &path).with(children))
    }

    fn user(&mut self) -> Parsed<Attribute> {
        const PARTS: [(&str, u8); 4] = [
            ("real-name", id::REAL_NAME),
            ("home", id::HOME),
            ("shell", id::SHELL),
            ("groups", id::USER_GROUP),
        ];
        let name = self.tokens.word("a user's name")?;
        let mut children = Vec::new();
        while !self.is_at_end_of_item() {
            let Some((key, id)) = PARTS.into_iter().find(|(key, _)| self.tokens.take_if(key))
            else {
                let keys = list(&PARTS.map(|(key, _)| key));
                return Err(self.tokens.mistake(format!("a user has only {keys}")));
            };
            children.push(text(id, &self.tokens.word(&format!("the value of `{key}`"))?));
            while id == id::USER_GROUP && !self.is_at_end_of_item() {
                children.push(text(id, &self.tokens.word("a group's name")?));
            }
        }
        children.sort_by_key(|child| child.id);
        Ok(text(id::USER, &name).with(children))
    }
}
