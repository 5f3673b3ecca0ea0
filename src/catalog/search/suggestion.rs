//! The word that was probably meant, for one that stands nowhere.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::columns::RowBlock;
use super::term::char_mask_of;
use super::word_index::WordIndex;

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Suggestion {
    pub edit_distance: usize,
    /// Swapped letters are likelier than wrong ones.
    pub has_different_chars: bool,
    first_char_differs: bool,
    pub is_part_of_name: bool,
    pub word: String,
}

struct TypedWord<'t> {
    text: &'t str,
    char_mask: u64,
    max_edit_distance: usize,
}

impl<'t> TypedWord<'t> {
    fn new(text: &'t str, most: usize) -> Self {
        let allowed = match text.chars().count() {
            0..3 => 0,
            3..6 => 1,
            _ => 2,
        };
        Self { text, char_mask: char_mask_of(text), max_edit_distance: allowed.min(most) }
    }

    /// Whether a text with these letters lacks too many of the typed ones.
    fn has_too_many_missing_chars(&self, letters: u64) -> bool {
        (self.char_mask & !letters).count_ones() as usize > self.max_edit_distance
    }

    fn evaluate_candidate(&self, word: &str, is_part_of_name: bool) -> Option<Suggestion> {
        let gap = word.len().abs_diff(self.text.len());
        if gap > self.max_edit_distance || word.len() < 3 {
            return None;
        }
        let letters = char_mask_of(word);
        if self.has_too_many_missing_chars(letters)
            || (letters & !self.char_mask).count_ones() as usize > self.max_edit_distance
        {
            return None;
        }
        let slips = strsim::osa_distance(self.text, word);
        let has_other_letters = letters != self.char_mask || gap > 0;
        let starts_otherwise = word.as_bytes()[0] != self.text.as_bytes()[0];
        // Short words are all near each other, and so are a word and its first two thirds.
        let is_chance = match self.text.len() {
            0..4 => has_other_letters,
            4..9 if slips == 2 => {
                let odd_letters = (letters ^ self.char_mask).count_ones();
                starts_otherwise || odd_letters > 2 || word.len() + 2 == self.text.len()
            }
            _ => false,
        };
        let word = (slips <= self.max_edit_distance && slips > 0 && !is_chance)
            .then(|| word.to_owned())?;
        Some(Suggestion {
            edit_distance: slips,
            has_different_chars: has_other_letters,
            first_char_differs: starts_otherwise,
            is_part_of_name,
            word,
        })
    }
}

/// Among the names, and the words that they are made of.
pub fn suggest_from_names(text: &str, blocks: &[RowBlock]) -> Option<Suggestion> {
    let typed = TypedWord::new(text, 2);
    let mut best = None::<Suggestion>;
    let mut consider = |word: &str, is_part| {
        if let Some(near) = typed.evaluate_candidate(word, is_part)
            && best.as_ref().is_none_or(|best| near < *best)
        {
            best = Some(near);
        }
    };
    for block in blocks {
        for (row, &letters) in block.name_char_masks.iter().enumerate() {
            if typed.has_too_many_missing_chars(letters) {
                continue;
            }
            let name = block.names.get(row);
            consider(name, false);
            for word in name.split('_') {
                let stem = word.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
                consider(stem, true);
                stem.strip_prefix("lib").into_iter().for_each(|stem| consider(stem, true));
            }
        }
    }
    best
}

/// Among what is provided and described. There are so many words that the first letter must be
/// right, and the commonest wins.
pub fn suggest_from_word_index(text: &str, index: &WordIndex) -> Option<String> {
    let typed = TypedWord::new(text, if text.len() < 9 { 1 } else { 2 });
    let initial = &text[..text.chars().next().filter(|_| text.len() > 4)?.len_utf8()];
    let mut counts = HashMap::<Suggestion, usize>::new();
    for words in &index.blocks {
        for (number, word) in words.entries_with_prefix(initial, false) {
            if let Some(near) = typed.evaluate_candidate(word, false) {
                *counts.entry(near).or_default() += words.postings(number).len();
            }
        }
    }
    let ranked =
        counts.into_iter().map(|(near, count)| (near.edit_distance, Reverse(count), near.word));
    ranked.min().map(|(.., word)| word)
}
