//! Parses one word of a query, and normalises text so that it can be compared.

use super::word_forms::WordForms;

/// Words that say nothing about which package is wanted, as in `a program for editing images`.
const FILLER_WORDS: &str = "a an and any app application applications apps are best by can do for \
    from good how i in into is me my need of on or please program programs \
    software some something that the there to tool tools utilities utility \
    want what where which with";

/// The punctuation of a sentence, which is dropped from the ends of a plain word.
const PUNCTUATION: [char; 10] = ['(', ')', ',', ';', '?', '!', '“', '”', '‘', '’'];

/// How a term must match a row. The operators are the same as fzf's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MatchMode {
    Fuzzy,
    /// `'word`
    Exact,
    /// `^word`
    NameStart,
    /// `word$`
    NameEnd,
    /// `^word$`
    WholeName,
}

/// One word of a query, parsed and normalised.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SearchTerm {
    /// The normalised text to search for. It is never empty.
    pub text: String,
    /// An alternative form, such as the singular, which only matches as a whole word.
    pub variant: Option<String>,
    /// The word's other forms, such as `edit` for `editor`. Only a fuzzy term has them.
    pub forms: Option<WordForms>,
    pub mode: MatchMode,
    /// True if the term excludes the rows that it matches.
    pub negated: bool,
    /// The word as the user typed it, without operators.
    pub raw_text: String,
    /// The original normalised text, if `text` has been replaced by a typo correction.
    pub typo: Option<String>,
}

impl SearchTerm {
    /// Parses a word and its operators. Returns `None` if there is only an operator so far.
    pub fn parse(word: &str, negated: bool) -> Option<Self> {
        let (mode, text) = match (word.strip_prefix('\''), word.strip_prefix('^')) {
            (Some(rest), _) => (MatchMode::Exact, rest.strip_suffix('\'').unwrap_or(rest)),
            (_, Some(rest)) => match rest.strip_suffix('$') {
                Some(inner) => (MatchMode::WholeName, inner),
                None => (MatchMode::NameStart, rest),
            },
            _ => match word.strip_suffix('$') {
                Some(rest) => (MatchMode::NameEnd, rest),
                None if negated => (MatchMode::Exact, word),
                None => {
                    let trimmed = word.trim_matches(PUNCTUATION);
                    (MatchMode::Fuzzy, if trimmed.is_empty() { word } else { trimmed })
                }
            },
        };
        let raw_text = text.trim();
        if raw_text.is_empty() {
            return None;
        }
        let term = Self {
            text: String::new(),
            variant: None,
            forms: None,
            mode,
            negated,
            raw_text: raw_text.into(),
            typo: None,
        };
        Some(term.with_text(normalise(raw_text)))
    }

    fn with_text(self, text: String) -> Self {
        if self.mode != MatchMode::Fuzzy {
            return Self { text, ..self };
        }
        Self { variant: variant_of(&text), forms: WordForms::of(&text), text, ..self }
    }

    /// Returns true for a single word with no operator. No other term is ever dropped from a query.
    pub fn is_plain_word(&self) -> bool {
        self.mode == MatchMode::Fuzzy && !self.negated && !self.text.contains(' ')
    }

    pub fn is_filler(&self) -> bool {
        self.is_plain_word() && FILLER_WORDS.split(' ').any(|filler| filler == self.text)
    }

    /// Returns this term searching for `correction`, with the original text saved in `typo`.
    pub fn with_correction(self, correction: String) -> Self {
        Self { typo: Some(self.text.clone()), ..self }.with_text(correction)
    }

    /// Returns the text before any typo correction. Scattered matches in names use this text.
    pub fn uncorrected_text(&self) -> &str {
        self.typo.as_deref().unwrap_or(&self.text)
    }

    /// Returns true if the term also searches provides, descriptions and the other hidden fields.
    pub fn searches_hidden_fields(&self) -> bool {
        !self.negated && matches!(self.mode, MatchMode::Fuzzy | MatchMode::Exact)
    }

    /// Returns `libz` for `libz.so.1`, since a library is provided under its bare name.
    pub fn library_stem(&self) -> Option<&str> {
        let (stem, rest) = self.text.rsplit_once(".so")?;
        let is_version = rest.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit());
        (is_version && !stem.is_empty()).then_some(stem)
    }

    /// Iterates over the text and then its alternative form, if it has one.
    pub fn variants(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&*self.text).chain(self.variant.as_deref())
    }
}

/// Returns the singular or unhyphenated form of normalised text: `game` for `games`, `library` for
/// `libraries`, and `cdrom` for `cd_rom`.
fn variant_of(text: &str) -> Option<String> {
    if text.trim_matches('_').contains('_') && !text.starts_with('_') {
        return Some(text.replace('_', ""));
    }
    let singular = match text.strip_suffix("ies") {
        Some(stem) if stem.len() > 3 => format!("{stem}y"),
        _ => text.strip_suffix('s')?.to_owned(),
    };
    (singular.len() >= 4 && !singular.ends_with('s')).then_some(singular)
}

/// Converts to lower case, with newlines as spaces and hyphens as underscores, as in Haiku's
/// provides. Each character maps to exactly one, so character positions are the same in the
/// original.
pub fn normalise(text: &str) -> String {
    let mut normalised = String::with_capacity(text.len());
    push_normalised(&mut normalised, text);
    normalised
}

pub fn push_normalised(out: &mut String, text: &str) {
    let start = out.len();
    if text.is_ascii() && memchr::memchr2(b'-', b'\n', text.as_bytes()).is_none() {
        out.push_str(text);
        out[start..].make_ascii_lowercase();
    } else {
        out.extend(text.chars().map(normalise_char));
    }
}

pub fn normalise_char(character: char) -> char {
    match character {
        '-' => '_',
        '\n' => ' ',
        _ if character.is_ascii() => character.to_ascii_lowercase(),
        _ => character.to_lowercase().next().unwrap_or(character),
    }
}

/// Returns a bit mask of the bytes in `text`. Different bytes may share a bit, so a mask can rule
/// a match out but cannot confirm one.
pub fn char_mask_of(text: &str) -> u64 {
    text.bytes().fold(0, |mask, byte| mask | 1 << (byte % 64))
}
