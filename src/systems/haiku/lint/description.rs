//! Checks a package's description of itself: the attributes that come from `.PackageInfo`.

use crate::systems::haiku::attributes::id;
use crate::systems::haiku::encode::{Attribute, find_all, first_text};
use crate::systems::haiku::package_info::{self, ATTRIBUTE_KEYS, is_valid_user_name};
use crate::systems::publishing::LintLocation;

const MANDATORY_ATTRIBUTES: [u8; 10] = [
    id::NAME,
    id::SUMMARY,
    id::DESCRIPTION,
    id::VENDOR,
    id::PACKAGER,
    id::ARCHITECTURE,
    id::MAJOR,
    id::COPYRIGHT,
    id::LICENCE,
    id::PROVIDES,
];

/// The schemes whose addresses Haiku accepts only with a host.
const SCHEMES_WITH_HOST: [&str; 12] = [
    "afp", "finger", "ftp", "gopher", "http", "https", "imap", "ipp", "nntp", "pop", "sftp",
    "telnet",
];

/// Returns true if Haiku's `package` tool accepts the address.
fn is_valid_url(url: &str) -> bool {
    let Some((scheme, rest)) = url.split_once(':') else { return false };
    let is_scheme = scheme.starts_with(|first: char| first.is_ascii_alphabetic())
        && scheme
            .chars()
            .all(|character| character.is_ascii_alphanumeric() || "+-.".contains(character));
    if !is_scheme || url.contains([' ', '\t', '\r', '\n', '<', '>', '"']) {
        return false;
    }
    let authority = rest
        .strip_prefix("//")
        .and_then(|rest| rest.split(['/', '?', '#']).next())
        .unwrap_or_default();
    let host = authority.split_once('@').map_or(authority, |(_, host)| host);
    let is_ipv6 = |address: &str| {
        !address.is_empty()
            && address.chars().all(|character| character == ':' || character.is_ascii_hexdigit())
    };
    if host
        .strip_prefix('[')
        .and_then(|host| host.split_once(']'))
        .is_some_and(|(address, _)| is_ipv6(address))
    {
        return true;
    }
    let ends_host = |character: char| {
        character.is_ascii() && !character.is_ascii_alphanumeric() && !"-_.%".contains(character)
    };
    let host = host.split(ends_host).next().unwrap_or_default();
    if host.is_empty() && SCHEMES_WITH_HOST.contains(&scheme) {
        return false;
    }
    let has_path =
        !rest.strip_prefix("//").map_or(rest, |rest| &rest[authority.len()..]).is_empty();
    !host.starts_with('.') && !host.contains("..") && (has_path || scheme != "file")
}

/// Checks what Haiku checks of every package that it reads from an index. One failure makes it
/// refuse the whole index.
pub fn check_completeness(attributes: &[Attribute], report: &mut LintLocation<'_>) {
    for (key, id) in ATTRIBUTE_KEYS.into_iter().filter(|(_, id)| MANDATORY_ATTRIBUTES.contains(id))
    {
        if !find_all(attributes, id)
            .any(|found| id == id::ARCHITECTURE || !found.as_text().is_empty())
        {
            report.error(
                "missing-field",
                format!("`{key}` is missing or empty"),
                format!("set `{key}` in {}", package_info::FILE_NAME),
            );
        }
    }
    for (key, id) in
        [("global-writable-files", id::WRITABLE_FILE), ("user-settings-files", id::SETTINGS_FILE)]
    {
        if find_all(attributes, id).any(|file| file.as_text().is_empty()) {
            report.error("missing-field", format!("`{key}` has an empty path"), "remove that line");
        }
    }
    for account in find_all(attributes, id::USER)
        .chain(find_all(attributes, id::GROUP))
        .filter(|account| !is_valid_user_name(account.as_text()))
    {
        report.error(
            "account",
            format!("`{}` is not a valid user or group name", account.as_text()),
            "use only letters, digits and `_`",
        );
    }
    for group in find_all(attributes, id::USER)
        .flat_map(|user| find_all(&user.children, id::USER_GROUP))
        .map(Attribute::as_text)
    {
        if !find_all(attributes, id::GROUP).any(|declared| declared.as_text() == group) {
            report.error(
                "account",
                format!("a user is in the group `{group}`, which is not declared"),
                "add it to `groups`",
            );
        }
    }
}

/// Checks that the mandatory attributes are present, and that the values are well formed.
pub fn check_attributes(attributes: &[Attribute], report: &mut LintLocation<'_>) {
    check_completeness(attributes, report);
    if find_all(attributes, id::MAJOR)
        .any(|version| find_all(&version.children, id::REVISION).next().is_none())
    {
        report.error("version", "the version has no revision", "end it with `-1`");
    }
    if first_text(attributes, id::SUMMARY).contains('\n') {
        report.error(
            "summary",
            "the summary has more than one line",
            "move the rest to the description",
        );
    }
    let name = first_text(attributes, id::NAME);
    if !first_text(attributes, id::PROVIDES).is_empty()
        && !find_all(attributes, id::PROVIDES).any(|provide| provide.as_text() == name)
    {
        report.warning(
            "provides-itself",
            format!("it does not provide `{name}`, so nothing can depend on it"),
            format!("add `{name} = VERSION` to `provides`"),
        );
    }
    for url in find_all(attributes, id::URL)
        .chain(find_all(attributes, id::SOURCE_URL))
        .map(Attribute::as_text)
    {
        if !is_valid_url(url) {
            report.error(
                "url",
                format!("`{url}` is not a valid address"),
                "write it as https://HOST/PATH, with no spaces, quotes or angle brackets",
            );
        }
    }
}

#[cfg(test)]
mod tests {
    /// These are the verdicts of Haiku's `package create`.
    #[test]
    fn addresses_are_judged_as_haiku_judges_them() {
        for url in [
            "https://a.example",
            "git://me@a.example:1/b",
            "mailto:me",
            "http://[::1]/",
            "file:///a",
            "git+https://a",
            "x:",
        ] {
            assert!(super::is_valid_url(url), "{url}");
        }
        for url in [
            "a.example",
            "git@a.example:b",
            "https://",
            "http:/a",
            "http://a/b c",
            "<http://a>",
            "http://a..b",
            "http://.a",
            "1a:b",
            "file:",
        ] {
            assert!(!super::is_valid_url(url), "{url}");
        }
    }
}
