//! `major[.minor[.micro]][~prerelease][-revision]`, ordered and matched as libsolv does for Haiku.

use std::cmp::Ordering;

use crate::catalog::Operator;

fn split_leading_run(text: &str, digits: bool) -> (&str, &str) {
    text.split_at(
        text.bytes().position(|byte| byte.is_ascii_digit() != digits).unwrap_or(text.len()),
    )
}

fn numeric_sort_key(digits: &str) -> impl Ord {
    let significant = digits.trim_start_matches('0');
    (!digits.is_empty(), significant.len(), significant)
}

/// Alternating runs: other characters compare as text, digits as numbers of any length.
fn compare_part(mut a: &str, mut b: &str) -> Ordering {
    while !a.is_empty() && !b.is_empty() {
        let (a_text, a_rest) = split_leading_run(a, false);
        let (b_text, b_rest) = split_leading_run(b, false);
        let (a_digits, a_next) = split_leading_run(a_rest, true);
        let (b_digits, b_next) = split_leading_run(b_rest, true);
        match a_text
            .cmp(b_text)
            .then_with(|| numeric_sort_key(a_digits).cmp(&numeric_sort_key(b_digits)))
        {
            Ordering::Equal => (a, b) = (a_next, b_next),
            unequal => return unequal,
        }
    }
    a.len().cmp(&b.len())
}

fn split_at_char(text: &str, at: Option<usize>) -> (&str, Option<&str>) {
    at.map_or((text, None), |at| (&text[..at], Some(&text[at + 1..])))
}

/// `lone_revision` is the order when only the first has a revision.
fn compare_with_revision_rule(a: &str, b: &str, lone_revision: Ordering) -> Ordering {
    let (a, a_revision) = split_at_char(a, a.rfind('-'));
    let (b, b_revision) = split_at_char(b, b.rfind('-'));
    let (a, a_pre) = split_at_char(a, a.find('~'));
    let (b, b_pre) = split_at_char(b, b.find('~'));
    let optional = |a, b, lone: Ordering| match (a, b) {
        (Some(a), Some(b)) => compare_part(a, b),
        (Some(_), None) => lone,
        (None, Some(_)) => lone.reverse(),
        (None, None) => Ordering::Equal,
    };
    compare_part(a, b)
        .then_with(|| optional(a_pre, b_pre, Ordering::Less))
        .then_with(|| optional(a_revision, b_revision, lone_revision))
}

pub fn compare(a: &str, b: &str) -> Ordering {
    compare_with_revision_rule(a, b, Ordering::Greater)
}

/// A side without a revision stands for every revision of its version.
pub fn provide_satisfies(
    provided: &str,
    oldest: Option<&str>,
    operator: Operator,
    bound: &str,
) -> bool {
    let within = |version: &str, operator: Operator| match compare_with_revision_rule(
        version,
        bound,
        Ordering::Equal,
    ) {
        Ordering::Equal if !version.contains('-') && bound.contains('-') => true,
        order => operator.accepts(order),
    };
    match oldest {
        Some(oldest) if matches!(operator, Operator::GreaterOrEqual | Operator::Greater) => {
            within(provided, operator) && within(oldest, Operator::LessOrEqual)
        }
        _ => within(provided, operator),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Operator::*;

    #[test]
    fn versions_are_ordered() {
        let rising = [
            "1~alpha", "1~beta2", "1~beta10", "1", "1-1", "1-2", "1.0", "1.9", "1.10", "1.10a",
            "r1~beta1", "r1",
        ];
        for pair in rising.windows(2) {
            assert_eq!(compare(pair[0], pair[1]), Ordering::Less, "{pair:?}");
            assert_eq!(compare(pair[1], pair[0]), Ordering::Greater, "{pair:?}");
        }
        assert_eq!(compare("1.02", "1.2"), Ordering::Equal);
    }

    #[test]
    fn a_provide_meets_bounds_back_to_its_compatible_version() {
        let met = ["1.9", "2", "2.5", "2.6"]
            .map(|bound| provide_satisfies("2.5", Some("2"), GreaterOrEqual, bound));
        assert_eq!(met, [false, true, true, false]);
        assert!(provide_satisfies("2.5", None, GreaterOrEqual, "1"));
    }

    #[test]
    fn a_side_without_a_revision_matches_any() {
        assert!(
            provide_satisfies("2.5", None, Equal, "2.5-3")
                && provide_satisfies("2.5-3", None, Equal, "2.5")
        );
        assert!(
            !provide_satisfies("2.5-2", None, Equal, "2.5-3")
                && !provide_satisfies("2.5-3", None, Greater, "2.5")
        );
    }
}
