//! Finds the other forms of a query word, such as `edit` and `editing` for `editor`.
//!
//! Stemming every row on each keystroke would be too slow, so only the query is stemmed. Common
//! suffixes are added to the word's root, and the Snowball stemmer decides which of the results are
//! forms of the same word. One scan for the root then finds them all.

use frostem::{Algorithm, Stemmer};

/// A shorter root starts too many unrelated words.
const MIN_ROOT_LEN: usize = 3;

/// The fewest letters before `er` or `or` in an agent noun. This excludes `color` and `paper`.
const MIN_VERB_LEN: usize = 4;

/// No longer word is stemmed, which bounds the work for pasted text.
const MAX_WORD_LEN: usize = 24;

const SUFFIXES: [&str; 22] = [
    "", "s", "e", "es", "ed", "ing", "ings", "er", "ers", "or", "ors", "ion", "ions", "ation",
    "ations", "ement", "ment", "y", "ies", "ied", "ier", "ying",
];

/// The forms of one word, each of which is `root` followed by a suffix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WordForms {
    pub root: String,
    /// Sorted. Many of these do not make real words, and so never match.
    suffixes: Vec<String>,
}

impl WordForms {
    /// Returns the forms of a normalised word. Returns `None` if it is not made of English letters,
    /// or if it is its own root, since a search for the word then finds every form as a prefix.
    pub fn of(word: &str) -> Option<Self> {
        if word.len() > MAX_WORD_LEN || !word.bytes().all(|byte| byte.is_ascii_lowercase()) {
            return None;
        }
        let stems = stems_of(word);
        let root = stems.iter().map(|stem| root_of(word, stem)).min_by_key(|root| root.len())?;
        if root.len() < MIN_ROOT_LEN || root == word {
            return None;
        }
        // A suffix follows the root, the root with its last letter doubled (`debugging`), or a
        // longer part of the word (`emulat` in `emulator`).
        let doubled_letter = &root[root.len() - 1..];
        let links = (root.len()..=word.len()).map(|end| &word[root.len()..end]);
        let mut suffixes: Vec<_> = links
            .chain([doubled_letter, "at"])
            .flat_map(|link| SUFFIXES.map(|suffix| format!("{link}{suffix}")))
            .collect();
        suffixes.sort_unstable();
        suffixes.dedup();
        suffixes.retain(|suffix| {
            stems_of(&format!("{root}{suffix}")).iter().any(|stem| stems.contains(stem))
        });
        Some(Self { root: root.to_owned(), suffixes })
    }

    /// Returns the length of the first word of `text`, if that word is one of the forms.
    pub fn length_at_start_of(&self, text: &str) -> Option<usize> {
        let rest = text.strip_prefix(&self.root)?;
        let suffix = &rest[..rest.find(|next: char| !next.is_alphabetic()).unwrap_or(rest.len())];
        let position = self.suffixes.binary_search_by(|known| known.as_str().cmp(suffix));
        position.is_ok().then_some(self.root.len() + suffix.len())
    }
}

/// Returns the word's stem and, if it looks like an agent noun, the stem of its verb. Snowball
/// leaves `editor` and `burner` alone, but reduces `editing` and `burning`. Both stems are needed
/// because some verbs, such as `render`, only look like agent nouns.
fn stems_of(word: &str) -> Vec<String> {
    let stemmer = Stemmer::new(Algorithm::English);
    let mut stems = vec![stemmer.stem(word).into_owned()];
    let singular = word.strip_suffix('s').unwrap_or(word);
    if let Some(verb) = singular.strip_suffix("er").or_else(|| singular.strip_suffix("or"))
        && verb.len() >= MIN_VERB_LEN
    {
        stems.push(stemmer.stem(&format!("{verb}ing")).into_owned());
    }
    stems
}

/// Returns the start that `word` shares with `stem`, without a last letter that a suffix can
/// change, as in `write` and `writing` or `copy` and `copies`.
fn root_of<'w>(word: &'w str, stem: &str) -> &'w str {
    let stem = stem.strip_suffix(['e', 'i', 'y']).unwrap_or(stem);
    let shared = word.bytes().zip(stem.bytes()).take_while(|(left, right)| left == right).count();
    &word[..shared]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finds(query: &str, word: &str) -> bool {
        let is_form = |forms: WordForms| forms.length_at_start_of(word) == Some(word.len());
        word.starts_with(query) || WordForms::of(query).is_some_and(is_form)
    }

    #[test]
    fn the_forms_of_a_word_find_each_other() {
        for family in [
            "edit editor editors editing edited",
            "burn burner burning",
            "record recorder recording recordings",
            "debug debugger debugging",
            "format formatter formatted",
            "write writer writing",
            "copy copier copies copying",
            "play player playing",
            "emulate emulator emulation",
            "compress compressor compression",
            "render renderer rendering",
            "manage manager management",
        ] {
            for query in family.split(' ') {
                for word in family.split(' ') {
                    assert!(finds(query, word), "{query} should find {word}");
                }
            }
        }
    }

    #[test]
    fn words_that_only_start_alike_are_not_forms() {
        assert!(!finds("reader", "readme"));
        assert!(!finds("reader", "ready"));
        assert!(!finds("player", "place"));
        assert!(!finds("color", "cole"));
        assert!(!finds("games", "gamma"));
    }

    #[test]
    fn only_english_words_with_a_shorter_root_have_forms() {
        for word in ["e", "ies", "user", "python", "mp3s", "éditeurs", "cmd:editor"] {
            assert_eq!(WordForms::of(word), None, "{word}");
        }
    }
}
