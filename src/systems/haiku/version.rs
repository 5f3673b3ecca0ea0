//! Orders and matches Haiku's versions, as its solver libsolv does.
//!
//! A version has the form `major[.minor[.micro]][~prerelease][-revision]`. A pre-release is older
//! than the same version without one.

use std::cmp::Ordering;

use crate::catalog::Operator;

/// Splits `text` after its leading digits, or after its leading non-digits if `digits` is false.
fn split_leading_run(text: &str, digits: bool) -> (&str, &str) {
    text.split_at(
        text.bytes().position(|byte| byte.is_ascii_digit() != digits).unwrap_or(text.len()),
    )
}

/// Returns a key that orders digit strings of any length by value, with the empty string first.
fn numeric_sort_key(digits: &str) -> impl Ord {
    let significant = digits.trim_start_matches('0');
    (!digits.is_empty(), significant.len(), significant)
}

/// Compares one part of two versions by alternating runs: non-digits as text, digits as numbers.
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
            Ordering::Equal => {
                a = a_next;
                b = b_next;
            }
            unequal => return unequal,
        }
    }
    a.len().cmp(&b.len())
}

/// Splits `text` around the one-byte separator at `position`, if there is one.
fn split_at_char(text: &str, position: Option<usize>) -> (&str, Option<&str>) {
    position.map_or((text, None), |position| (&text[..position], Some(&text[position + 1..])))
}

/// Compares two versions. `lone_revision` is the result if they differ only in that `a` has a
/// revision and `b` has none.
fn compare_with_revision_rule(a: &str, b: &str, lone_revision: Ordering) -> Ordering {
    let (a, a_revision) = split_at_char(a, a.rfind('-'));
    let (b, b_revision) = split_at_char(b, b.rfind('-'));
    let (a, a_pre) = split_at_char(a, a.find('~'));
    let (b, b_pre) = split_at_char(b, b.find('~'));
    let compare_optional = |a, b, if_only_a: Ordering| match (a, b) {
        (Some(a), Some(b)) => compare_part(a, b),
        (Some(_), None) => if_only_a,
        (None, Some(_)) => if_only_a.reverse(),
        (None, None) => Ordering::Equal,
    };
    compare_part(a, b)
        .then_with(|| compare_optional(a_pre, b_pre, Ordering::Less))
        .then_with(|| compare_optional(a_revision, b_revision, lone_revision))
}

/// Orders two versions. A version with a revision is newer than the same version without one.
pub fn compare(a: &str, b: &str) -> Ordering {
    compare_with_revision_rule(a, b, Ordering::Greater)
}

/// Returns whether a provide at version `provided` meets the requirement `operator bound`.
///
/// A version without a revision matches every revision of that version. A provide that is
/// compatible back to `compatible_version` meets `>=` or `>` only if the bound is no older than
/// that.
pub fn provide_satisfies(
    provided: &str,
    compatible_version: Option<&str>,
    operator: Operator,
    bound: &str,
) -> bool {
    let meets_bound = |version: &str, operator: Operator| {
        let order = compare_with_revision_rule(version, bound, Ordering::Equal);
        // If only the bound has a revision, some revision of `version` meets any operator.
        let only_bound_has_revision = || !version.contains('-') && bound.contains('-');
        (order == Ordering::Equal && only_bound_has_revision()) || operator.accepts(order)
    };
    match compatible_version {
        Some(compatible_version)
            if matches!(operator, Operator::GreaterOrEqual | Operator::Greater) =>
        {
            meets_bound(provided, operator)
                && meets_bound(compatible_version, Operator::LessOrEqual)
        }
        _ => meets_bound(provided, operator),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Operator::*;

    #[test]
    fn versions_are_ordered() {
        let ascending = [
            "1~alpha", "1~beta2", "1~beta10", "1", "1-1", "1-2", "1.0", "1.9", "1.10", "1.10a",
            "r1~beta1", "r1",
        ];
        for pair in ascending.windows(2) {
            assert_eq!(compare(pair[0], pair[1]), Ordering::Less, "{pair:?}");
            assert_eq!(compare(pair[1], pair[0]), Ordering::Greater, "{pair:?}");
        }
        assert_eq!(compare("1.02", "1.2"), Ordering::Equal);
    }

    #[test]
    fn a_provide_meets_bounds_back_to_its_compatible_version() {
        let satisfied = ["1.9", "2", "2.5", "2.6"]
            .map(|bound| provide_satisfies("2.5", Some("2"), GreaterOrEqual, bound));
        assert_eq!(satisfied, [false, true, true, false]);
        assert!(provide_satisfies("2.5", None, GreaterOrEqual, "1"));
    }

    #[test]
    fn a_version_without_a_revision_matches_any_revision() {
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
