//! The points that one term gives each row of a block.

use super::columns::{BLOCK_ROWS, Block};
use super::fit::{self, InProse, Points};
use super::initials;
use super::term::{Mode, Term, letters_of};
use super::words::{Dictionary, Role, WORD_BYTES};
use crate::base::text::clip;

/// One or two letters start a word of nearly every description.
const SHORTEST_HIDDEN_START: usize = 3;

/// The best that a term has found in each part of a row.
#[derive(Clone, Copy, Default)]
pub struct Found {
    name: Points,
    summary: Points,
    provide: Points,
    description: Points,
}

impl Found {
    fn is_nothing(self) -> bool {
        self.name | self.summary | self.provide | self.description == 0
    }

    /// The best part counts, and whole words in the others confirm it a little.
    #[inline]
    pub fn points(self) -> Points {
        let Self { name, summary, provide, description } = self;
        let best = name.max(summary).max(provide).max(description);
        let whole = |points, least| if points >= least && points < best { points } else { 0 };
        let others = whole(name, fit::WORD_END_IN_NAME)
            + whole(summary, fit::WORD_OF_SUMMARY)
            + whole(provide, fit::WORD_OF_PROVIDE)
            + whole(description, fit::WORD_OF_DESCRIPTION);
        best + others / 6
    }
}

/// `word` is one of the term's spellings.
pub fn in_name(term: &Term, word: &str, name: &str, at: usize) -> Points {
    if word != term.text {
        let is_whole = fit::in_name(name, at, word.len()) >= fit::WORD_OF_NAME;
        return if is_whole { fit::WORD_OF_SUMMARY } else { 0 };
    }
    let is_at_end = at + term.text.len() == name.len();
    let is_anchored = match term.mode {
        Mode::Fuzzy | Mode::Exact => true,
        Mode::NameStart => at == 0,
        Mode::NameEnd => is_at_end,
        Mode::WholeName => at == 0 && is_at_end,
    };
    if is_anchored { fit::in_name(name, at, term.text.len()) } else { 0 }
}

pub fn in_summary(term: &Term, word: &str, summary: &str, at: usize) -> Points {
    match (term.mode, fit::in_prose(summary, at, word)) {
        (Mode::NameStart | Mode::NameEnd | Mode::WholeName, _) => 0,
        (_, InProse::Word) => fit::WORD_OF_SUMMARY,
        _ if word != term.text => 0,
        (_, InProse::WordStart) => fit::WORD_START_IN_SUMMARY,
        (Mode::Exact, InProse::Inside) => fit::INSIDE_WORD,
        (Mode::Fuzzy, InProse::Inside) => 0,
    }
}

/// The spellings to look for out of sight.
pub fn hidden_spellings(term: &Term) -> impl Iterator<Item = &str> {
    let all = term.spellings().chain(term.library());
    all.filter(|_| term.looks_deep()).map(|word| clip(word, WORD_BYTES))
}

/// For an entry of the dictionary that starts with `word`, one of the term's spellings.
pub fn in_entry(term: &Term, word: &str, entry: &str, role: Role) -> Points {
    let is_whole = fit::ends_word(word, &entry[word.len()..]);
    let may_be_start = word.len() >= SHORTEST_HIDDEN_START && word == term.text;
    match role {
        Role::ProvideWithKind if !word.contains(':') => 0,
        Role::ProvideWithKind | Role::Provide
            if entry == word && term.variant.as_deref() != Some(word) =>
        {
            fit::WHOLE_PROVIDE
        }
        _ if word != term.text && term.library() == Some(word) => 0,
        Role::InDescription if is_whole => fit::WORD_OF_DESCRIPTION,
        _ if is_whole => fit::WORD_OF_PROVIDE,
        _ if !may_be_start => 0,
        Role::InDescription => fit::WORD_START_IN_DESCRIPTION,
        _ => fit::WORD_START_IN_PROVIDE,
    }
}

/// For a name that has the term's letters, but not in one piece.
fn loosely(name: &str, word: &str) -> Points {
    let penalty = fit::scattered(name, word).filter(|&penalty| penalty <= fit::loosest(word));
    penalty
        .map_or(0, |penalty| fit::INSIDE_WORD - (penalty as Points).clamp(1, fit::INSIDE_WORD - 1))
}

fn raise(best: &mut Points, points: Points) {
    *best = points.max(*best);
}

/// `found` has a place for each row of the block.
pub fn score(term: &Term, block: &Block, words: Option<&Dictionary>, found: &mut [Found]) {
    found.fill(Found::default());
    for word in term.spellings() {
        let letter =
            initials::bit_of(word).filter(|_| term.mode == Mode::Fuzzy && word == term.text);
        if let Some((bit, initials)) = letter.zip(block.initials.get()) {
            for (row, (found, initials)) in found.iter_mut().zip(initials).enumerate() {
                raise(&mut found.name, initials.in_name(bit, || block.names.get(row)));
                raise(&mut found.summary, initials.in_summary(bit));
            }
            continue;
        }
        block.names.each_place(word, |row, name, at| {
            raise(&mut found[row].name, in_name(term, word, name, at));
        });
        block.summaries.each_place(word, |row, summary, at| {
            if found[row].summary < fit::WORD_OF_SUMMARY {
                raise(&mut found[row].summary, in_summary(term, word, summary, at));
            }
        });
    }
    if let Some(words) = words {
        hidden_spellings(term).for_each(|word| score_hidden(term, word, words, found));
    }
    // One letter cannot be scattered.
    if term.mode == Mode::Fuzzy && term.typed().len() > 1 {
        let wanted = letters_of(term.typed());
        for (row, (found, letters)) in found.iter_mut().zip(&block.letters).enumerate() {
            if wanted & !letters == 0 && found.is_nothing() {
                found.name = loosely(block.names.get(row), term.typed());
            }
        }
    }
}

/// The rows, by their positions in the block, that have the term out of sight.
pub fn mentioning(term: &Term, words: &Dictionary) -> impl Iterator<Item = usize> {
    let mut found = vec![Found::default(); BLOCK_ROWS];
    hidden_spellings(term).for_each(|word| score_hidden(term, word, words, &mut found));
    (0..BLOCK_ROWS).filter(move |&row| !found[row].is_nothing())
}

fn score_hidden(term: &Term, word: &str, words: &Dictionary, found: &mut [Found]) {
    let must_be_whole = word.len() < SHORTEST_HIDDEN_START;
    for (number, entry) in words.starting_with(word, must_be_whole) {
        if must_be_whole && !fit::ends_word(word, &entry[word.len()..]) {
            continue;
        }
        let mut last = None;
        for (row, role) in words.mentions(number) {
            let points = match last {
                Some((known, points)) if known == role => points,
                _ => last.insert((role, in_entry(term, word, entry, role))).1,
            };
            let Found { provide, description, .. } = &mut found[row];
            raise(if role == Role::InDescription { description } else { provide }, points);
        }
    }
}
