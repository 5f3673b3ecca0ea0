//! Where each of the letters a to z stands in a row. A query's first key matches nearly every row
//! in several places, and visiting them all would take more than a frame.

use super::points::{self, Points, ProseMatch};

/// Each field has a bit for each letter.
#[derive(Clone, Copy, Default)]
pub struct LetterMasks {
    in_name: u32,
    starts_name_word: u32,
    starts_summary_word: u32,
    is_summary_word: u32,
}

/// The bit of a word that is one such letter.
pub fn single_letter_bit(word: &str) -> Option<u32> {
    match word.as_bytes() {
        [letter @ b'a'..=b'z'] => Some(1 << (letter - b'a')),
        _ => None,
    }
}

/// Each letter of a folded text, with its place and its bit.
fn letters_with_bits(text: &str) -> impl Iterator<Item = (usize, &str, u32)> {
    let places = text.match_indices(|c: char| c.is_ascii_lowercase());
    places.filter_map(|(at, letter)| Some((at, letter, single_letter_bit(letter)?)))
}

impl LetterMasks {
    pub fn new(name: &str, summary: &str) -> Self {
        let mut found = Self::default();
        for (at, _, bit) in letters_with_bits(name) {
            found.in_name |= bit;
            if points::name_match_points(name, at, 1) > points::INSIDE_WORD {
                found.starts_name_word |= bit;
            }
        }
        for (at, letter, bit) in letters_with_bits(summary) {
            match points::classify_prose_match(summary, at, letter) {
                ProseMatch::WholeWord => found.is_summary_word |= bit,
                ProseMatch::WordStart => found.starts_summary_word |= bit,
                ProseMatch::InsideWord => {}
            }
        }
        found
    }

    /// The name is read only if one of its words starts with the letter.
    pub fn name_points<'n>(self, bit: u32, name: impl FnOnce() -> &'n str) -> Points {
        if self.starts_name_word & bit == 0 {
            return if self.in_name & bit == 0 { 0 } else { points::INSIDE_WORD };
        }
        let name = name();
        let letter = b'a' + bit.trailing_zeros() as u8;
        let places = (0..name.len()).filter(|&at| name.as_bytes()[at] == letter);
        places.map(|at| points::name_match_points(name, at, 1)).max().unwrap_or(0)
    }

    pub fn summary_points(self, bit: u32) -> Points {
        if self.is_summary_word & bit != 0 {
            points::WORD_OF_SUMMARY
        } else if self.starts_summary_word & bit != 0 {
            points::WORD_START_IN_SUMMARY
        } else {
            0
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_letter_gets_the_points_of_its_best_place() {
        let name = "libxml2_r";
        let summary = "an x parser, in c++ and élan";
        let found = LetterMasks::new(name, summary);
        let points = |letter| {
            let bit = single_letter_bit(letter).unwrap();
            (found.name_points(bit, || name), found.summary_points(bit))
        };
        assert_eq!(points("x"), (points::name_match_points(name, 3, 1), points::WORD_OF_SUMMARY));
        assert_eq!(points("r"), (points::WORD_OF_NAME, 0));
        assert_eq!(points("l"), (points::name_match_points(name, 0, 1), 0));
        assert_eq!(points("i"), (points::INSIDE_WORD, points::WORD_START_IN_SUMMARY));
        assert_eq!(points("c"), (0, points::WORD_START_IN_SUMMARY));
        assert_eq!(points("z"), (0, 0));
    }
}
