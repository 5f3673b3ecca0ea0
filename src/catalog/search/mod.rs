//! Ranks the rows for the words of a query.
//!
//! Names match fuzzily. Summaries, provides and descriptions match by a word or a word's start.
//! Scoring every name with fuzzy-matcher takes several frames on a large index, so it orders only
//! those loose matches that can reach the screen.

mod columns;
mod evidence;
mod fit;
mod guess;
mod initials;
mod score;
mod term;
mod words;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::io;
use std::ops::Range;

use fuzzy_matcher::FuzzyMatcher;

use super::{Catalog, RowId};
use crate::base::joined;
use crate::base::packed::{Packer, Unpacker};
use columns::{BLOCK_ROWS, Block, in_blocks};
pub use evidence::{Evidence, Excerpt};
use fit::{InProse, Points};
use score::Found;
pub use term::{Mode, Term};
pub use words::WordIndex;

/// How many of the best loose matches fuzzy-matcher puts in their final order.
const SCORED: usize = 150;

/// Letters that lie this close in a name were meant so, and are no slip.
const TIGHT: Points = fit::INSIDE_WORD - 13;

const BLOCKS_FOR_TWO_THREADS: usize = 4;

/// Sorts best first, and as one integer, which is fast.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u64);

impl Key {
    const LOOSE: u64 = 1 << 63;

    /// Of two that fit alike, the shorter text is more about the word.
    fn new(standing: Standing, length: usize, row: usize) -> Self {
        let loose = if standing.is_loose { Self::LOOSE } else { 0 };
        let lack = u64::from(Points::MAX - standing.points);
        let length = length.min(0xfff) as u64;
        Self(loose | lack << 44 | length << 32 | row as u64)
    }

    fn is_loose(self) -> bool {
        self.0 & Self::LOOSE != 0
    }

    fn row(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Of a row, after the terms so far.
#[derive(Clone, Copy)]
struct Standing {
    is_in: bool,
    /// Some term is in it only by its letters.
    is_loose: bool,
    points: Points,
}

impl Standing {
    fn take(&mut self, term: &Term, points: Points) {
        self.is_in &= (points > 0) != term.negated;
        if !term.negated {
            self.is_loose |= points <= fit::INSIDE_WORD;
            self.points = self.points.saturating_add(points);
        }
    }
}

#[derive(Default)]
pub struct Ranked {
    /// Best first.
    pub rows: Vec<RowId>,
    /// As they were searched for, with any guesses.
    pub terms: Vec<Term>,
}

impl Ranked {
    /// The rows that have one of the terms out of sight. No other has any such evidence to look for.
    pub fn mentioned(&self, words: &WordIndex) -> HashSet<RowId> {
        let mut rows = HashSet::new();
        for (block, first) in words.blocks.iter().zip((0..).step_by(BLOCK_ROWS)) {
            let found = self.terms.iter().flat_map(|term| score::mentioning(term, block));
            rows.extend(found.map(|row| RowId((first + row) as u32)));
        }
        rows
    }

    /// The words that say so, if a term was taken for a slip.
    pub fn guess(&self) -> Option<String> {
        let guesses = self
            .terms
            .iter()
            .filter(|term| term.slip.is_some())
            .map(|term| (&*term.written, &*term.text));
        let (typed, meant): (Vec<_>, Vec<_>) = guesses.unzip();
        let typed = typed.join(" ");
        let meant = meant.join(" ");
        (!typed.is_empty())
            .then(|| format!("no package has \"{typed}\", so pawl guessed \"{meant}\""))
    }
}

pub struct SearchIndex {
    blocks: Vec<Block>,
}

impl SearchIndex {
    pub fn new(catalog: &Catalog) -> Self {
        Self { blocks: in_blocks(catalog, |rows| Block::new(catalog, rows)) }
    }

    pub fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        packer.value(&self.blocks.len())?;
        self.blocks.iter().try_for_each(|block| block.pack(packer))
    }

    pub fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        let count: usize = unpacker.value()?;
        Some(Self { blocks: (0..count).map(|_| Block::unpack(unpacker)).collect::<Option<_>>()? })
    }

    /// Makes searches for one letter faster, and changes no result.
    pub fn note_initials(&self) {
        self.blocks.iter().for_each(Block::note_initials);
    }

    /// The admitted rows that match every term. Without `words`, only names and summaries count.
    pub fn search(&self, terms: &[Term], words: Option<&WordIndex>, admitted: &[bool]) -> Ranked {
        let mut terms = terms.to_vec();
        let (mut keys, best) = self.keys(&terms, words, admitted);
        for (term, best) in terms.iter_mut().zip(best) {
            if let Some(meant) = words.and_then(|words| self.guess(term, best, words)) {
                *term = term.clone().corrected(meant);
            }
        }
        if terms.iter().any(|term| term.slip.is_some()) {
            (keys, _) = self.keys(&terms, words, admitted);
        }
        if ranks(&terms) {
            self.order_loose(&terms, &mut keys);
        }
        Ranked { rows: keys.into_iter().map(|key| RowId(key.row() as u32)).collect(), terms }
    }

    /// Best first. Also gives the most points that each term has in any row at all.
    fn keys(
        &self,
        terms: &[Term],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> (Vec<Key>, Vec<Points>) {
        let count = self.blocks.len();
        let of_blocks = |blocks| self.keys_in(blocks, terms, words, admitted);
        if count < BLOCKS_FOR_TWO_THREADS {
            return of_blocks(0..count);
        }
        // Not on rayon's threads, behind whose background work a key would wait.
        let ((mut keys, best), (more, also)) = std::thread::scope(|scope| {
            let second = scope.spawn(|| of_blocks(count / 2..count));
            (of_blocks(0..count / 2), joined(second))
        });
        keys.extend(more);
        if ranks(terms) {
            // The stable sort only has to merge the two halves.
            keys.sort();
        }
        (keys, best.into_iter().zip(also).map(|(one, other)| one.max(other)).collect())
    }

    fn keys_in(
        &self,
        blocks: Range<usize>,
        terms: &[Term],
        words: Option<&WordIndex>,
        admitted: &[bool],
    ) -> (Vec<Key>, Vec<Points>) {
        let mut keys = Vec::with_capacity(admitted.len());
        let mut best = vec![0; terms.len()];
        let mut found = vec![Found::default(); BLOCK_ROWS];
        let mut standings = Vec::new();
        let phrase = phrase_of(terms);
        let mut points = Vec::new();
        for (number, admitted) in
            admitted.chunks(BLOCK_ROWS).enumerate().take(blocks.end).skip(blocks.start)
        {
            let block = &self.blocks[number];
            standings.clear();
            standings.extend(admitted.iter().map(|&is_in| Standing {
                is_in,
                is_loose: false,
                points: 0,
            }));
            for (term, best) in terms.iter().zip(&mut best) {
                let found = &mut found[..admitted.len()];
                score::score(term, block, words.map(|words| &words.blocks[number]), found);
                // In loops of their own, which the compiler does for many rows at once.
                points.clear();
                points.extend(found.iter().map(|found| found.points()));
                *best = points.iter().copied().fold(*best, Points::max);
                standings
                    .iter_mut()
                    .zip(&points)
                    .for_each(|(standing, &points)| standing.take(term, points));
            }
            if let Some(phrase) = &phrase {
                reward_phrase(phrase, block, &mut standings);
            }
            for (row, mut standing) in
                standings.iter().copied().enumerate().filter(|(_, one)| one.is_in)
            {
                if block.is_companion[row] && standing.points < fit::WHOLE_NAME {
                    standing.points /= 2;
                }
                let length = 4 * block.names.length_of(row) + block.summaries.length_of(row) / 4;
                keys.push(Key::new(standing, length, number * BLOCK_ROWS + row));
            }
        }
        if ranks(terms) {
            keys.sort_unstable();
        }
        (keys, best)
    }

    /// `best` is the most points that the term has anywhere.
    fn guess(&self, term: &Term, best: Points, words: &WordIndex) -> Option<String> {
        if term.mode != Mode::Fuzzy || best > fit::INSIDE_WORD {
            return None;
        }
        // A short word that a name has the letters of is more likely an abbreviation.
        let may_be_abbreviated = best >= TIGHT && term.text.len() < 5;
        match guess::among_names(&term.text, &self.blocks) {
            Some(near) if near.slips == 1 && !(near.has_other_letters && may_be_abbreviated) => {
                Some(near.word)
            }
            _ if best >= TIGHT => None,
            // One slip from a word of the descriptions is likelier than two from a name.
            near => guess::among_words(&term.text, words).or(near.map(|near| near.word)),
        }
    }

    fn order_loose(&self, terms: &[Term], keys: &mut [Key]) {
        let first = keys.partition_point(|key| !key.is_loose());
        let past = keys.len().min(first + SCORED);
        let matcher = evidence::matcher();
        keys[first..past].sort_by_cached_key(|key| {
            let block = &self.blocks[key.row() / BLOCK_ROWS];
            let row = key.row() % BLOCK_ROWS;
            let score = |term: &Term| matcher.fuzzy_match(block.names.get(row), term.typed());
            let total: i64 = terms.iter().filter(|term| !term.negated).filter_map(score).sum();
            (block.is_companion[row], Reverse(total))
        });
    }
}

/// If not, the rows keep their order.
fn ranks(terms: &[Term]) -> bool {
    terms.iter().any(|term| !term.negated)
}

/// The words as they would stand in a sentence, if there are several.
fn phrase_of(terms: &[Term]) -> Option<String> {
    let words: Vec<_> =
        terms.iter().filter(|term| term.looks_deep()).map(|term| &*term.text).collect();
    (words.len() > 1).then(|| words.join(" "))
}

fn reward_phrase(phrase: &str, block: &Block, standings: &mut [Standing]) {
    let mut last = None;
    block.summaries.each_place(phrase, |row, summary, at| {
        if fit::in_prose(summary, at, phrase) != InProse::Inside && last.replace(row) != Some(row) {
            standings[row].points = standings[row].points.saturating_add(fit::PHRASE);
        }
    });
    for joined in [phrase.replace(' ', "_"), phrase.replace(' ', "")] {
        block.names.each_place(&joined, |row, name, _| {
            if name.len() == joined.len() {
                standings[row].points = standings[row].points.saturating_add(fit::WHOLE_NAME);
                standings[row].is_loose = false;
            }
        });
    }
}
