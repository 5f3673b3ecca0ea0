//! Compares versions as the SvarDOS server does. Many real versions, such as `dnh3.2`,
//! have no order.

use std::cmp::Ordering;

/// Release stages from oldest to newest. The empty string stands for a final release.
const STAGES: [&str; 8] = ["alpha", "beta", "gamma", "delta", "pre", "rc", "", "patch"];
/// The position of a final release in [`STAGES`].
const FINAL_STAGE: usize = 6;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// An upstream version in comparable form. The fields are in order of significance.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct VersionKey {
    /// The dotted numbers, or a date as year, month and day, without trailing zeros.
    numbers: Vec<u64>,
    /// A trailing letter, as in `1.0c`.
    letter: Option<char>,
    /// An index into [`STAGES`].
    stage: usize,
    /// The number after the stage, as in `1.0pre6`.
    stage_number: u64,
}

/// Compares two versions, ignoring case. Returns `None` if they differ but have no order.
pub fn compare(a: &str, b: &str) -> Option<Ordering> {
    let a = a.trim().to_lowercase();
    let b = b.trim().to_lowercase();
    let is_same = a == b;
    let (a, a_revision) = split_revision(&a);
    let (b, b_revision) = split_revision(&b);
    let upstream = if a == b { Ordering::Equal } else { parse_key(a)?.cmp(&parse_key(b)?) };
    // `1.01` and `1.1` have equal keys but are different releases, so they have no order.
    Some(upstream.then(a_revision.cmp(&b_revision))).filter(|order| is_same || order.is_ne())
}

pub fn is_orderable(version: &str) -> bool {
    parse_key(split_revision(&version.trim().to_lowercase()).0).is_some()
}

/// Returns the positions, among one package's versions, of those that the server cannot rank. If no
/// version can be ranked, the first is exempt, so that the package still has one.
pub fn unorderable_positions(versions: &[&str]) -> Vec<usize> {
    let unordered: Vec<_> =
        (0..versions.len()).filter(|&index| !is_orderable(versions[index])).collect();
    let retained_count = usize::from(unordered.len() == versions.len());
    unordered.into_iter().skip(retained_count).collect()
}

/// Splits a version into the upstream version and SvarDOS's own revision, which defaults to 0. The
/// revision follows a `+`, or a `~` if the upstream version contains a `+`.
fn split_revision(version: &str) -> (&str, u64) {
    let split = version.rsplit_once('~').or_else(|| version.rsplit_once('+'));
    split
        .and_then(|(upstream, revision)| Some((upstream, parse_number(revision)?)))
        .unwrap_or((version, 0))
}

/// Parses digits only. `str::parse` alone would also accept a leading `+`.
fn parse_number(digits: &str) -> Option<u64> {
    if digits.bytes().all(|byte| byte.is_ascii_digit()) { digits.parse().ok() } else { None }
}

/// Parses a lower-case upstream version. Returns `None` if the version has no order.
fn parse_key(version: &str) -> Option<VersionKey> {
    let version = version.strip_prefix("release ").unwrap_or(version).replace(['-', '/'], ".");
    let version =
        version.strip_prefix("beta ").map_or(version.clone(), |rest| format!("{rest} beta"));
    // Split off a stage and its number, as in `1.0 rc 1`. Without one, this is a final release.
    let stage_suffix =
        STAGES.iter().enumerate().filter(|(_, word)| !word.is_empty()).find_map(|(stage, word)| {
            let (base, count) = version.rsplit_once(word)?;
            let count = if count.is_empty() { 0 } else { parse_number(count.trim_start())? };
            base.ends_with(|c: char| c == ' ' || c.is_ascii_digit())
                .then(|| (base.trim_end(), stage, count))
        });
    let (base, stage, stage_number) = stage_suffix.unwrap_or((&version, FINAL_STAGE, 0));
    let letter = base.chars().next_back().filter(char::is_ascii_lowercase);
    let base = &base[..base.len() - usize::from(letter.is_some())];
    let parse_dotted = || {
        base.split('.')
            .map(|part| if part.is_empty() { Some(0) } else { parse_number(part) })
            .collect()
    };
    if !base.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let mut numbers: Vec<u64> = parse_date(base).or_else(parse_dotted)?;
    while numbers.last() == Some(&0) {
        numbers.pop();
    }
    Some(VersionKey { numbers, letter, stage, stage_number })
}

/// Parses `30jan99`, `30.jan.1999` or `2009sep11` into year, month and day. A two-digit year is not
/// expanded, so it sorts before every four-digit one.
fn parse_date(text: &str) -> Option<Vec<u64>> {
    MONTHS.iter().zip(1..).find_map(|(name, month)| {
        let (before, after) = text.split_once(name)?;
        let before = before.trim_end_matches('.');
        let after = after.trim_start_matches('.');
        let (day, year) = match (before.len(), after.len()) {
            (4, 2) => (after, before),
            (2, 2 | 4) => (before, after),
            _ => return None,
        };
        Some(vec![parse_number(year)?, month, parse_number(day)?])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_sort_as_on_the_server() {
        let ascending: [&[&str]; 8] = [
            &["1.54", "1.54+1", "1.55+2", "1.55+10"],
            &["1.9", "1.10"],
            &[
                "1.0 alpha",
                "1.0 beta",
                "1.0pre6",
                "1.0pre9",
                "1.0 rc 1",
                "1.0",
                "1.0 patch 60",
                "1.0c",
            ],
            &["beta 0.95", "0.95"],
            &["28Jan96", "30jan99"],
            &["2008apr07", "2009sep11"],
            &["release 5", "release 6"],
            &["2.0+lfn", "2.0+lfn~1", "2.0+lfn~2"],
        ];
        for pair in ascending.iter().flat_map(|list| list.windows(2)) {
            assert_eq!(compare(pair[0], pair[1]), Some(Ordering::Less), "{pair:?}");
        }
    }

    #[test]
    fn unparsable_or_ambiguous_versions_have_no_order() {
        assert_eq!([compare("?", "1.0"), compare("dnh3.2", "dnh3.3"), compare("", "1")], [None; 3]);
        assert_eq!([compare("1.01", "1.1"), compare("1.0", "1")], [None; 2]);
        assert_eq!(compare("dnh3.2", "DNH3.2"), Some(Ordering::Equal));
    }
}
