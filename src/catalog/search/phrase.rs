//! The bonus for a row that has the query's words next to each other.

use super::RowScore;
use super::columns::RowBlock;
use super::points::{self, ProseMatch};
use super::term::SearchTerm;
use super::word_forms::WordForms;

/// Two or more words of a query, in order.
#[derive(PartialEq, Eq)]
pub struct Phrase {
    /// The words, joined with spaces.
    text: String,
    /// The length of `text` without its last word.
    last_word_offset: usize,
    last_word_forms: Option<WordForms>,
}

impl Phrase {
    /// Joins the plain and exact terms, or returns `None` if there are fewer than two.
    pub fn of<'t>(terms: impl Iterator<Item = &'t SearchTerm>) -> Option<Self> {
        let terms: Vec<_> = terms.filter(|term| term.searches_hidden_fields()).collect();
        let [_, .., last] = terms[..] else { return None };
        let text = terms.iter().map(|term| &*term.text).collect::<Vec<_>>().join(" ");
        Some(Self {
            last_word_offset: text.len() - last.text.len(),
            last_word_forms: last.forms.clone(),
            text,
        })
    }

    /// Adds a bonus, once per row, if the summary contains the phrase from the start of a word. A
    /// name that equals the phrase with its words joined counts as a whole-name match. The last
    /// word may be in another form there, so that `hex editor` spells `hexedit`.
    pub fn add_bonus(&self, block: &RowBlock, row_scores: &mut [RowScore]) {
        let mut last_row = None;
        block.summaries.for_each_occurrence(&self.text, |row, summary, offset| {
            if points::classify_prose_match(summary, offset, &self.text) != ProseMatch::InsideWord
                && last_row.replace(row) != Some(row)
            {
                row_scores[row].add_points(points::PHRASE_BONUS);
            }
        });
        for separator in ["_", ""] {
            let start = self.text[..self.last_word_offset].replace(' ', separator);
            let last_word = self.text[self.last_word_offset..].replace(' ', separator);
            let forms = self.last_word_forms.as_ref();
            let prefix = format!("{start}{}", forms.map_or(&last_word, |forms| &forms.root));
            block.names.for_each_occurrence(&prefix, |row, name, offset| {
                if offset > 0 {
                    return;
                }
                let rest = &name[start.len()..];
                if rest == last_word {
                    row_scores[row].add_points(points::WHOLE_NAME);
                    row_scores[row].is_loose = false;
                } else if forms.and_then(|forms| forms.length_at_start_of(rest)) == Some(rest.len())
                {
                    row_scores[row].add_points(points::WORD_OF_NAME);
                    row_scores[row].is_loose = false;
                }
            });
        }
    }
}
