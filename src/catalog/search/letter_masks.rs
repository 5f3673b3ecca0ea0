//! A fast path for one-letter terms. The first keystroke of a query matches nearly every row in
//! several places, and visiting each occurrence would take more than a frame.

use super::points::{self, Points, ProseMatch};

/// Records how each of the letters a to z occurs in one row. Each field has one bit per letter.
#[derive(Clone, Copy, Default)]
pub struct LetterMasks {
    in_name: u32,
    starts_name_word: u32,
    starts_summary_word: u32,
    is_summary_word: u32,
}

/// Returns the mask bit for `word` if it is a single letter from a to z.
pub fn single_letter_bit(word: &str) -> Option<u32> {
    match word.as_bytes() {
        [letter @ b'a'..=b'z'] => Some(1 << (letter - b'a')),
        _ => None,
    }
}

/// Iterates over the letters a to z in normalised text, each with its offset and its mask bit.
fn letters_with_bits(text: &str) -> impl Iterator<Item = (usize, &str, u32)> {
    let offsets = text.match_indices(|c: char| c.is_ascii_lowercase());
    offsets.filter_map(|(offset, letter)| Some((offset, letter, single_letter_bit(letter)?)))
}

impl LetterMasks {
    pub fn new(name: &str, summary: &str) -> Self {
        let mut masks = Self::default();
        for (offset, _, bit) in letters_with_bits(name) {
            masks.in_name |= bit;
            if points::name_match_points(name, offset, 1) > points::INSIDE_WORD {
                masks.starts_name_word |= bit;
            }
        }
        for (offset, letter, bit) in letters_with_bits(summary) {
            match points::classify_prose_match(summary, offset, letter) {
                ProseMatch::WholeWord => masks.is_summary_word |= bit,
                ProseMatch::WordStart => masks.starts_summary_word |= bit,
                ProseMatch::InsideWord => {}
            }
        }
        masks
    }

    /// Returns the letter's points in the name. `name` is called only if the letter starts one of
    /// its words.
    pub fn name_points<'n>(self, bit: u32, name: impl FnOnce() -> &'n str) -> Points {
        if self.starts_name_word & bit == 0 {
            return if self.in_name & bit == 0 { 0 } else { points::INSIDE_WORD };
        }
        let name = name();
        let letter = b'a' + bit.trailing_zeros() as u8;
        let offsets = (0..name.len()).filter(|&offset| name.as_bytes()[offset] == letter);
        offsets.map(|offset| points::name_match_points(name, offset, 1)).max().unwrap_or(0)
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
    fn a_letter_gets_the_points_of_its_best_occurrence() {
        let name = "libxml2_r";
        let summary = "an x parser, in c++ and élan";
        let masks = LetterMasks::new(name, summary);
        let points = |letter| {
            let bit = single_letter_bit(letter).unwrap();
            (masks.name_points(bit, || name), masks.summary_points(bit))
        };
        assert_eq!(points("x"), (points::name_match_points(name, 3, 1), points::WORD_OF_SUMMARY));
        assert_eq!(points("r"), (points::WORD_OF_NAME, 0));
        assert_eq!(points("l"), (points::name_match_points(name, 0, 1), 0));
        assert_eq!(points("i"), (points::INSIDE_WORD, points::WORD_START_IN_SUMMARY));
        assert_eq!(points("c"), (0, points::WORD_START_IN_SUMMARY));
        assert_eq!(points("z"), (0, 0));
    }
}
