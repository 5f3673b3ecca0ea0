//! The order in which the SvarDOS server puts versions. Many real ones have none.

use std::cmp::Ordering;

const STAGES: [&str; 8] = ["alpha", "beta", "gamma", "delta", "pre", "rc", "", "patch"];
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// The fields are in the order of their weight.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct VersionKey {
    numbers: Vec<u64>,
    letter: Option<char>,
    stage: usize,
    stage_number: u64,
}

pub fn compare(a: &str, b: &str) -> Option<Ordering> {
    let a = a.trim().to_lowercase();
    let b = b.trim().to_lowercase();
    let is_same = a == b;
    let (a, a_revision) = split_revision(&a);
    let (b, b_revision) = split_revision(&b);
    let upstream = if a == b { Ordering::Equal } else { parse_key(a)?.cmp(&parse_key(b)?) };
    // `1.01` and `1.1` sort alike, and are two releases.
    Some(upstream.then(a_revision.cmp(&b_revision))).filter(|order| is_same || order.is_ne())
}

pub fn is_orderable(version: &str) -> bool {
    parse_key(split_revision(&version.trim().to_lowercase()).0).is_some()
}

/// The positions of those among one package's versions that the server cannot rank. One always stays.
pub fn unorderable_positions(versions: &[&str]) -> Vec<usize> {
    let unordered: Vec<_> = (0..versions.len()).filter(|&at| !is_orderable(versions[at])).collect();
    let spared = usize::from(unordered.len() == versions.len());
    unordered.into_iter().skip(spared).collect()
}

/// SvarDOS's own revision follows a `+`, or a `~` where the upstream version has a `+`.
fn split_revision(version: &str) -> (&str, u64) {
    let split = version.rsplit_once('~').or_else(|| version.rsplit_once('+'));
    split
        .and_then(|(upstream, revision)| Some((upstream, parse_number(revision)?)))
        .unwrap_or((version, 0))
}

fn parse_number(digits: &str) -> Option<u64> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}

fn parse_key(version: &str) -> Option<VersionKey> {
    let version = version.strip_prefix("release ").unwrap_or(version).replace(['-', '/'], ".");
    let version =
        version.strip_prefix("beta ").map_or(version.clone(), |rest| format!("{rest} beta"));
    let staged =
        STAGES.iter().enumerate().filter(|(_, word)| !word.is_empty()).find_map(|(stage, word)| {
            let (main, count) = version.rsplit_once(word)?;
            let count = if count.is_empty() { 0 } else { parse_number(count.trim_start())? };
            main.ends_with(|c: char| c == ' ' || c.is_ascii_digit())
                .then(|| (main.trim_end(), stage, count))
        });
    let (main, stage, stage_number) = staged.unwrap_or((&version, STAGES.len() - 2, 0));
    let letter = main.chars().next_back().filter(char::is_ascii_lowercase);
    let main = &main[..main.len() - usize::from(letter.is_some())];
    let dotted = || {
        main.split('.')
            .map(|part| if part.is_empty() { Some(0) } else { parse_number(part) })
            .collect()
    };
    let mut numbers: Vec<u64> = parse_date(main)
        .or_else(dotted)
        .filter(|_| main.starts_with(|c: char| c.is_ascii_digit()))?;
    while numbers.last() == Some(&0) {
        numbers.pop();
    }
    Some(VersionKey { numbers, letter, stage, stage_number })
}

/// `30jan99`, `30.jan.1999` or `2009sep11`, as year, month and day.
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
        let rising: [&[&str]; 8] = [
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
        for pair in rising.iter().flat_map(|list| list.windows(2)) {
            assert_eq!(compare(pair[0], pair[1]), Some(Ordering::Less), "{pair:?}");
        }
    }

    #[test]
    fn odd_versions_have_no_order() {
        assert_eq!([compare("?", "1.0"), compare("dnh3.2", "dnh3.3"), compare("", "1")], [None; 3]);
        assert_eq!([compare("1.01", "1.1"), compare("1.0", "1")], [None; 2]);
        assert_eq!(compare("dnh3.2", "DNH3.2"), Some(Ordering::Equal));
    }
}
