//! How well a word fits the place where it stands. These points are the ranking.

pub type Points = u16;

pub const WHOLE_NAME: Points = 1000;
/// `python` in `python3`.
const NAME_WITH_NUMBER: Points = 240;
/// `xzcat` in `cmd:xzcat`.
pub const WHOLE_PROVIDE: Points = 164;
const FIRST_WORD_OF_NAME: Points = 156;
/// `mixer` in `sdl_mixer`, and `png` in `libpng16`.
pub const WORD_OF_NAME: Points = 144;
const START_OF_NAME: Points = 128;
pub const WORD_OF_SUMMARY: Points = 120;
const WORD_START_IN_NAME: Points = 100;
/// `chess` in `gnuchess`.
pub const WORD_END_IN_NAME: Points = 96;
pub const WORD_START_IN_SUMMARY: Points = 80;
pub const WORD_OF_DESCRIPTION: Points = 64;
pub const WORD_OF_PROVIDE: Points = 60;
pub const WORD_START_IN_PROVIDE: Points = 44;
pub const WORD_START_IN_DESCRIPTION: Points = 40;
/// `irc` in `circle`, which means no more than scattered letters do.
pub const INSIDE_WORD: Points = 32;
/// For the words of a query that also stand in its order.
pub const PHRASE_BONUS: Points = 48;

/// The penalty for a piece of a scattered word that starts in the middle of a name's word.
const MID_WORD_PENALTY: usize = 4;

/// A change from letters to digits parts the words of a name too.
fn is_name_word_boundary(name: &[u8], at: usize) -> bool {
    let (Some(before), Some(after)) = (at.checked_sub(1).map(|at| name[at]), name.get(at)) else {
        return true;
    };
    let is_mark = |byte: u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
    is_mark(before) || is_mark(*after) || before.is_ascii_digit() != after.is_ascii_digit()
}

fn starts_name_word(name: &[u8], at: usize) -> bool {
    is_name_word_boundary(name, at) || name[..at] == *b"lib"
}

/// For the `length` bytes at `at`.
pub fn name_match_points(name: &str, at: usize, length: usize) -> Points {
    let name = name.as_bytes();
    let end = at + length;
    match (starts_name_word(name, at), is_name_word_boundary(name, end)) {
        _ if length == name.len() => WHOLE_NAME,
        _ if at == 0 && name[end..].iter().all(u8::is_ascii_digit) => NAME_WITH_NUMBER,
        (_, true) if at == 0 => FIRST_WORD_OF_NAME,
        (true, true) => WORD_OF_NAME,
        _ if at == 0 => START_OF_NAME,
        (true, false) => WORD_START_IN_NAME,
        (false, true) if length > 2 => WORD_END_IN_NAME,
        (false, _) => INSIDE_WORD,
    }
}

/// How a word stands in prose.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProseMatch {
    InsideWord,
    WordStart,
    WholeWord,
}

/// Whether a word ends where `rest` begins. Its plural is the same word.
pub fn is_word_end(word: &str, rest: &str) -> bool {
    let rest = rest.strip_prefix('s').filter(|_| word.len() > 2).unwrap_or(rest);
    !rest.starts_with(|next: char| next.is_alphanumeric() || next == '+')
}

pub fn classify_prose_match(text: &str, at: usize, word: &str) -> ProseMatch {
    if text[..at].ends_with(char::is_alphanumeric) && word.starts_with(char::is_alphanumeric) {
        ProseMatch::InsideWord
    } else if is_word_end(word, &text[at + word.len()..]) {
        ProseMatch::WholeWord
    } else {
        ProseMatch::WordStart
    }
}

/// How loosely a name has the word's letters in order, if it has them. Zero is unbroken.
pub fn subsequence_penalty(name: &str, word: &str) -> Option<usize> {
    let name = name.as_bytes();
    let word = word.as_bytes();
    let mut end = 0;
    for letter in word {
        end += name[end..].iter().position(|byte| byte == letter)? + 1;
    }
    // Back from that end, each letter as late as it can be: the tightest such match.
    let mid_word = |at| if starts_name_word(name, at) { 0 } else { MID_WORD_PENALTY };
    let mut start = end;
    let mut penalty = 0;
    for letter in word.iter().rev() {
        let at = name[..start].iter().rposition(|byte| byte == letter)?;
        if at + 1 < start {
            penalty += 1 + (start - at) / 2 + mid_word(start);
        }
        start = at;
    }
    let starts_alike = name.first() == word.first();
    Some(penalty + if starts_alike { 0 } else { 1 + 2 * mid_word(start) })
}

/// Beyond this, a name has the letters by chance.
pub fn max_subsequence_penalty(word: &str) -> usize {
    4 + 4 * word.len()
}
