//! The points that a term earns for each kind of match, which determine the ranking.

/// A match's score. Higher is better, and zero means no match.
pub type Points = u16;

pub const WHOLE_NAME: Points = 1000;
/// A whole name that is only one of the query's words, such as `file` in `file manager`. A summary
/// that has the words as a phrase earns more.
pub const WHOLE_NAME_AMONG_WORDS: Points = 248;
/// `python` in `python3`.
const NAME_WITH_NUMBER: Points = 240;
/// `xzcat` in `cmd:xzcat`.
pub const WHOLE_PROVIDE: Points = 164;
const FIRST_WORD_OF_NAME: Points = 156;
/// `mixer` in `sdl_mixer`, and `png` in `libpng16`.
pub const WORD_OF_NAME: Points = 144;
pub const START_OF_NAME: Points = 128;
pub const WORD_OF_SUMMARY: Points = 120;
/// `edit` as a word of the name, when the term is `editor`.
pub const FORM_IN_NAME: Points = 112;
pub const WORD_START_IN_NAME: Points = 100;
/// `chess` in `gnuchess`.
pub const WORD_END_IN_NAME: Points = 96;
pub const FORM_IN_SUMMARY: Points = 88;
pub const WORD_START_IN_SUMMARY: Points = 80;
pub const WORD_OF_DESCRIPTION: Points = 64;
pub const WORD_OF_PROVIDE: Points = 60;
pub const WORD_START_IN_PROVIDE: Points = 44;
pub const WORD_START_IN_DESCRIPTION: Points = 40;
pub const FORM_IN_HIDDEN_FIELD: Points = 40;
/// `irc` in `circle`. A match with this many points or fewer is loose, like scattered characters.
pub const INSIDE_WORD: Points = 32;
/// Added when the query's words appear together and in order in the summary.
pub const PHRASE_BONUS: Points = 48;

/// The penalty for each piece of a scattered match that starts in the middle of a word.
const MID_WORD_PENALTY: usize = 4;

/// Returns true at either end of `name`, next to punctuation, and between a letter and a digit.
fn is_name_word_boundary(name: &[u8], offset: usize) -> bool {
    let (Some(before), Some(after)) =
        (offset.checked_sub(1).map(|offset| name[offset]), name.get(offset))
    else {
        return true;
    };
    let is_punctuation = |byte: u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
    is_punctuation(before)
        || is_punctuation(*after)
        || before.is_ascii_digit() != after.is_ascii_digit()
}

/// Returns true at a word boundary, or just after a leading `lib`.
fn starts_name_word(name: &[u8], offset: usize) -> bool {
    is_name_word_boundary(name, offset) || name[..offset] == *b"lib"
}

/// Scores a match of `length` bytes at `offset` in `name`.
pub fn name_match_points(name: &str, offset: usize, length: usize) -> Points {
    let name = name.as_bytes();
    let end = offset + length;
    match (starts_name_word(name, offset), is_name_word_boundary(name, end)) {
        _ if length == name.len() => WHOLE_NAME,
        _ if offset == 0 && name[end..].iter().all(u8::is_ascii_digit) => NAME_WITH_NUMBER,
        (_, true) if offset == 0 => FIRST_WORD_OF_NAME,
        (true, true) => WORD_OF_NAME,
        _ if offset == 0 => START_OF_NAME,
        (true, false) => WORD_START_IN_NAME,
        (false, true) if length > 2 => WORD_END_IN_NAME,
        (false, _) => INSIDE_WORD,
    }
}

/// How a match lines up with the words of running text, such as a summary.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProseMatch {
    InsideWord,
    WordStart,
    WholeWord,
}

/// Returns true if `word`, followed by `rest`, is a whole word. A plural `s` is allowed after three
/// or more bytes, and a `+` continues the word, so that `c` is not a whole word in `c++`.
pub fn is_word_end(word: &str, rest: &str) -> bool {
    let rest = if word.len() > 2 { rest.strip_prefix('s').unwrap_or(rest) } else { rest };
    !rest.starts_with(|next: char| next.is_alphanumeric() || next == '+')
}

pub fn classify_prose_match(text: &str, offset: usize, word: &str) -> ProseMatch {
    if text[..offset].ends_with(char::is_alphanumeric) && word.starts_with(char::is_alphanumeric) {
        ProseMatch::InsideWord
    } else if is_word_end(word, &text[offset + word.len()..]) {
        ProseMatch::WholeWord
    } else {
        ProseMatch::WordStart
    }
}

/// Measures how scattered the bytes of `word` are in `name`, or returns `None` if they do not all
/// occur in order. Gaps, pieces that start mid-word and a different first byte add to the penalty.
pub fn subsequence_penalty(name: &str, word: &str) -> Option<usize> {
    let name = name.as_bytes();
    let word = word.as_bytes();
    // Scan forwards to find where the earliest match ends.
    let mut end = 0;
    for wanted_byte in word {
        end += name[end..].iter().position(|byte| byte == wanted_byte)? + 1;
    }
    // Then scan backwards from there, taking each byte as late as possible, for the tightest match.
    let mid_word = |offset| if starts_name_word(name, offset) { 0 } else { MID_WORD_PENALTY };
    let mut start = end;
    let mut penalty = 0;
    for wanted_byte in word.iter().rev() {
        let offset = name[..start].iter().rposition(|byte| byte == wanted_byte)?;
        if offset + 1 < start {
            penalty += 1 + (start - offset) / 2 + mid_word(start);
        }
        start = offset;
    }
    let has_same_first_byte = name.first() == word.first();
    Some(penalty + if has_same_first_byte { 0 } else { 1 + 2 * mid_word(start) })
}

/// Returns the highest penalty that still counts as a match. Anything looser is a coincidence.
pub fn max_subsequence_penalty(word: &str) -> usize {
    4 + 4 * word.len()
}
