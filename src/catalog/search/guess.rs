//! The word that was probably meant, for one that stands nowhere.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::columns::Block;
use super::term::letters_of;
use super::words::WordIndex;

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Near {
    pub slips: usize,
    /// Swapped letters are likelier than wrong ones.
    pub has_other_letters: bool,
    starts_otherwise: bool,
    pub is_part_of_name: bool,
    pub word: String,
}

struct Typed<'t> {
    text: &'t str,
    letters: u64,
    allowed: usize,
}

impl<'t> Typed<'t> {
    fn new(text: &'t str, most: usize) -> Self {
        let allowed = match text.chars().count() {
            0..3 => 0,
            3..6 => 1,
            _ => 2,
        };
        Self { text, letters: letters_of(text), allowed: allowed.min(most) }
    }

    /// Whether a text with these letters lacks too many of the typed ones.
    fn is_far_from(&self, letters: u64) -> bool {
        (self.letters & !letters).count_ones() as usize > self.allowed
    }

    fn near(&self, word: &str, is_part_of_name: bool) -> Option<Near> {
        let gap = word.len().abs_diff(self.text.len());
        if gap > self.allowed || word.len() < 3 {
            return None;
        }
        let letters = letters_of(word);
        if self.is_far_from(letters)
            || (letters & !self.letters).count_ones() as usize > self.allowed
        {
            return None;
        }
        let slips = strsim::osa_distance(self.text, word);
        let has_other_letters = letters != self.letters || gap > 0;
        let starts_otherwise = word.as_bytes()[0] != self.text.as_bytes()[0];
        // Short words are all near each other, and so are a word and its first two thirds.
        let is_chance = match self.text.len() {
            0..4 => has_other_letters,
            4..9 if slips == 2 => {
                let odd_letters = (letters ^ self.letters).count_ones();
                starts_otherwise || odd_letters > 2 || word.len() + 2 == self.text.len()
            }
            _ => false,
        };
        let word = (slips <= self.allowed && slips > 0 && !is_chance).then(|| word.to_owned())?;
        Some(Near { slips, has_other_letters, starts_otherwise, is_part_of_name, word })
    }
}

/// Among the names, and the words that they are made of.
pub fn among_names(text: &str, blocks: &[Block]) -> Option<Near> {
    let typed = Typed::new(text, 2);
    let mut best = None::<Near>;
    let mut consider = |word: &str, is_part| {
        if let Some(near) = typed.near(word, is_part)
            && best.as_ref().is_none_or(|best| near < *best)
        {
            best = Some(near);
        }
    };
    for block in blocks {
        for (row, &letters) in block.letters.iter().enumerate() {
            if typed.is_far_from(letters) {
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
pub fn among_words(text: &str, index: &WordIndex) -> Option<String> {
    let typed = Typed::new(text, if text.len() < 9 { 1 } else { 2 });
    let initial = &text[..text.chars().next().filter(|_| text.len() > 4)?.len_utf8()];
    let mut counts = HashMap::<Near, usize>::new();
    for words in &index.blocks {
        for (number, word) in words.starting_with(initial, false) {
            if let Some(near) = typed.near(word, false) {
                *counts.entry(near).or_default() += words.mentions(number).len();
            }
        }
    }
    let ranked = counts.into_iter().map(|(near, count)| (near.slips, Reverse(count), near.word));
    ranked.min().map(|(.., word)| word)
}
