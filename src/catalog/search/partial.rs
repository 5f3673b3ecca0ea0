//! Chooses the words to leave out of a query when no row clearly has them all.

use super::ScoredTerm;
use super::points::{self, Points};

/// A row with this many points or fewer may have matched by accident: loosely, or by a prefix or
/// another form of the word in a hidden field, as "read the manual" matches `reader`.
const WEAK_MATCH: Points = points::WORD_START_IN_PROVIDE;

/// Returns the positions in `terms` of the words to leave out, or `None` if that would not help.
///
/// As few words as possible are left out. Among equal choices the most common words go, because a
/// rare word says more about what the user wants. A weak match does not count as having a word,
/// and at least one term that is not negated always remains.
pub fn terms_to_leave_out(terms: &[ScoredTerm], admitted: &[bool]) -> Option<Vec<usize>> {
    let positive_count = terms.iter().filter(|scored| !scored.term.negated).count();
    // Each optional term needs one bit. Any further terms are required.
    let optional: Vec<_> = (0..terms.len())
        .filter(|&position| terms[position].term.is_plain_word())
        .take(u64::BITS as usize)
        .collect();
    if positive_count < 2 || optional.is_empty() {
        return None;
    }
    let mut is_candidate = admitted.to_vec();
    let mut missing_by_row = vec![0u64; admitted.len()];
    for (position, scored) in terms.iter().enumerate() {
        if let Ok(bit) = optional.binary_search(&position) {
            for (missing, &points) in missing_by_row.iter_mut().zip(&scored.points) {
                *missing |= u64::from(points <= WEAK_MATCH) << bit;
            }
        } else {
            for (is_candidate, &points) in is_candidate.iter_mut().zip(&scored.points) {
                *is_candidate &= (points > 0) != scored.term.negated;
            }
        }
    }
    let mut choices = Vec::new();
    let mut fewest_missing = positive_count - 1;
    for (&missing, is_candidate) in missing_by_row.iter().zip(is_candidate) {
        let count = missing.count_ones() as usize;
        if !is_candidate || count > fewest_missing {
            continue;
        }
        if count == 0 {
            return None;
        }
        if count < fewest_missing {
            fewest_missing = count;
            choices.clear();
        }
        if !choices.contains(&missing) {
            choices.push(missing);
        }
    }
    let commonness: Vec<_> =
        optional.iter().map(|&position| commonness_of(&terms[position])).collect();
    let bits_of = |choice: u64| (0..optional.len()).filter(move |bit| choice >> bit & 1 == 1);
    let total_of = |choice| bits_of(choice).map(|bit| commonness[bit]).sum::<f64>();
    // In a tie, the later words have the higher bits and are left out.
    let best = choices.into_iter().max_by(|&left, &right| {
        total_of(left).total_cmp(&total_of(right)).then(left.cmp(&right))
    })?;
    Some(bits_of(best).map(|bit| optional[bit]).collect())
}

/// Returns the logarithm of the number of rows that have the term, as in inverse document
/// frequency.
fn commonness_of(scored: &ScoredTerm) -> f64 {
    (scored.points.iter().filter(|&&points| points > WEAK_MATCH).count() as f64).ln_1p()
}
