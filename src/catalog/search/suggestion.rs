//! Suggests a correction for a search term that looks like a typo.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::columns::RowBlock;
use super::term::char_mask_of;
use super::word_index::WordIndex;

/// A possible correction.
///
/// The field order matters: the derived `Ord` compares fields from top to bottom, and the smallest
/// suggestion is chosen. Reordering the fields changes which correction wins.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Suggestion {
    pub edit_distance: usize,
    /// False if the characters are only rearranged, a likelier typo than a wrong character.
    pub has_different_chars: bool,
    first_char_differs: bool,
    /// True if the word was taken from within a name. A whole name is preferred.
    pub is_part_of_name: bool,
    pub word: String,
}

struct TypedWord<'t> {
    text: &'t str,
    char_mask: u64,
    max_edit_distance: usize,
}

impl<'t> TypedWord<'t> {
    /// Allows more edits for a longer word, up to `edit_limit`.
    fn new(text: &'t str, edit_limit: usize) -> Self {
        let allowed = match text.chars().count() {
            0..3 => 0,
            3..6 => 1,
            _ => 2,
        };
        Self { text, char_mask: char_mask_of(text), max_edit_distance: allowed.min(edit_limit) }
    }

    /// Returns true if text with this mask lacks too many of the typed characters to be a match.
    fn has_too_many_missing_chars(&self, char_mask: u64) -> bool {
        (self.char_mask & !char_mask).count_ones() as usize > self.max_edit_distance
    }

    /// Returns `word` as a suggestion if the typed word is a plausible typo of it. The cheap length
    /// and mask checks run before the edit distance is computed.
    fn evaluate_candidate(&self, word: &str, is_part_of_name: bool) -> Option<Suggestion> {
        let length_difference = word.len().abs_diff(self.text.len());
        if length_difference > self.max_edit_distance || word.len() < 3 {
            return None;
        }
        let char_mask = char_mask_of(word);
        if self.has_too_many_missing_chars(char_mask)
            || (char_mask & !self.char_mask).count_ones() as usize > self.max_edit_distance
        {
            return None;
        }
        let edit_distance = strsim::osa_distance(self.text, word);
        let has_different_chars = char_mask != self.char_mask || length_difference > 0;
        let first_char_differs = word.as_bytes()[0] != self.text.as_bytes()[0];
        // Reject accidental similarity: short words are all close to each other, and a word is
        // close to its own first two thirds.
        let is_coincidence = match self.text.len() {
            0..4 => has_different_chars,
            4..9 if edit_distance == 2 => {
                let unshared_chars = (char_mask ^ self.char_mask).count_ones();
                first_char_differs || unshared_chars > 2 || word.len() + 2 == self.text.len()
            }
            _ => false,
        };
        if edit_distance == 0 || edit_distance > self.max_edit_distance || is_coincidence {
            return None;
        }
        Some(Suggestion {
            edit_distance,
            has_different_chars,
            first_char_differs,
            is_part_of_name,
            word: word.to_owned(),
        })
    }
}

/// Returns the best correction among the package names and the words within them.
pub fn suggest_from_names(text: &str, blocks: &[RowBlock]) -> Option<Suggestion> {
    let typed = TypedWord::new(text, 2);
    let mut best = None::<Suggestion>;
    let mut consider = |word: &str, is_part_of_name| {
        if let Some(suggestion) = typed.evaluate_candidate(word, is_part_of_name)
            && best.as_ref().is_none_or(|best| suggestion < *best)
        {
            best = Some(suggestion);
        }
    };
    for block in blocks {
        for (row, &char_mask) in block.name_char_masks.iter().enumerate() {
            if typed.has_too_many_missing_chars(char_mask) {
                continue;
            }
            let name = block.names.get(row);
            consider(name, false);
            for word in name.split('_') {
                let stem = word.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
                consider(stem, true);
                if let Some(without_lib) = stem.strip_prefix("lib") {
                    consider(without_lib, true);
                }
            }
        }
    }
    best
}

/// Returns the best correction among the words of the hidden fields. There are so many that the
/// first character must match. The closest word wins, and then the most common.
pub fn suggest_from_word_index(text: &str, index: &WordIndex) -> Option<String> {
    if text.len() <= 4 {
        return None;
    }
    let typed = TypedWord::new(text, if text.len() < 9 { 1 } else { 2 });
    let initial = &text[..text.chars().next()?.len_utf8()];
    let mut counts = HashMap::<Suggestion, usize>::new();
    for dictionary in &index.blocks {
        for (entry_index, word) in dictionary.entries_with_prefix(initial, false) {
            if let Some(suggestion) = typed.evaluate_candidate(word, false) {
                *counts.entry(suggestion).or_default() += dictionary.postings(entry_index).len();
            }
        }
    }
    let ranked = counts
        .into_iter()
        .map(|(suggestion, count)| (suggestion.edit_distance, Reverse(count), suggestion.word));
    ranked.min().map(|(.., word)| word)
}
