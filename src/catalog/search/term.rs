//! One word of a query, and the spelling in which words are compared.

/// How a word must lie in a row. The signs are fzf's.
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

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SearchTerm {
    /// Folded, and never empty.
    pub text: String,
    /// Another spelling of it, which counts only as a whole word.
    pub variant: Option<String>,
    pub mode: MatchMode,
    /// It leaves out the rows that it matches.
    pub negated: bool,
    pub raw_text: String,
    /// What was typed, folded, where `text` is a guess at what was meant.
    pub typo: Option<String>,
}

impl SearchTerm {
    /// `None` for a sign whose word is yet to be typed.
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
                None => (MatchMode::Fuzzy, word),
            },
        };
        let written = text.trim();
        let term = Self {
            text: String::new(),
            variant: None,
            mode,
            negated,
            raw_text: written.into(),
            typo: None,
        };
        (!written.is_empty()).then(|| term.with_text(normalise(written)))
    }

    fn with_text(self, text: String) -> Self {
        Self { variant: variant_of(&text).filter(|_| self.mode == MatchMode::Fuzzy), text, ..self }
    }

    /// With `meant` in place of what was typed.
    pub fn with_correction(self, meant: String) -> Self {
        Self { typo: Some(self.text.clone()), ..self }.with_text(meant)
    }

    /// The letters that a name may have scattered.
    pub fn uncorrected_text(&self) -> &str {
        self.typo.as_deref().unwrap_or(&self.text)
    }

    /// Whether it looks at what a package provides, and at its description.
    pub fn searches_hidden_fields(&self) -> bool {
        !self.negated && matches!(self.mode, MatchMode::Fuzzy | MatchMode::Exact)
    }

    /// `libz` for `libz.so.1`, since a library is provided under its bare name.
    pub fn library_stem(&self) -> Option<&str> {
        let (stem, rest) = self.text.rsplit_once(".so")?;
        let is_version = rest.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit());
        (is_version && !stem.is_empty()).then_some(stem)
    }

    pub fn variants(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&*self.text).chain(self.variant.as_deref())
    }
}

/// `game` for `games`, `library` for `libraries`, and `cdrom` for `cd-rom`.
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

/// Lower case, with hyphens as underscores, as Haiku spells what is provided. Each character
/// gives one, so a position holds in both spellings.
pub fn normalise(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    push_normalised(&mut folded, text);
    folded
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

pub fn normalise_char(letter: char) -> char {
    match letter {
        '-' => '_',
        '\n' => ' ',
        _ if letter.is_ascii() => letter.to_ascii_lowercase(),
        _ => letter.to_lowercase().next().unwrap_or(letter),
    }
}

/// Which letters a text has. Two letters may share a bit.
pub fn char_mask_of(text: &str) -> u64 {
    text.bytes().fold(0, |mask, byte| mask | 1 << (byte % 64))
}
