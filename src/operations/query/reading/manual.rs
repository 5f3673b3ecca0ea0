//! Which of a package's files is its README or its manual.

use super::contents::PackageContents;
use crate::transaction::Node;

/// Best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum ManualRank {
    Readme,
    NamedAfterPackage,
    Manual,
    OwnManPage,
    OtherReadme,
    ManPage,
    Document,
    WebPage,
}

const TEXT_EXTENSIONS: [&str; 10] =
    ["", "txt", "md", "doc", "me", "1st", "rst", "man", "en", "eng"];
const MANUAL_KEYWORDS: [&str; 6] = ["manual", "guide", "help", "usage", "intro", "overview"];
const NON_MANUAL_PREFIXES: [&str; 11] = [
    "licen", "copy", "change", "history", "authors", "todo", "news", "contrib", "bugs", "thanks",
    "credits",
];

/// `path` is in lower case, with forward slashes.
fn rank_as_manual(path: &str, package: &str) -> Option<ManualRank> {
    let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
    let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
    let is_in = |start: &str| folders.split('/').any(|folder| folder.starts_with(start));
    let is_text = TEXT_EXTENSIONS.contains(&ending);
    // With no ending and outside the documentation, it is a program.
    let is_document = is_text && (!ending.is_empty() || is_in("doc") || is_in("help"));
    let is_man_page = is_in("man") && ending.starts_with(|c: char| c.is_ascii_digit());
    let is_own =
        stem == package || package.strip_suffix(stem).is_some_and(|kind| kind.ends_with('-'));
    Some(match stem {
        _ if NON_MANUAL_PREFIXES.iter().any(|start| stem.starts_with(start)) && !is_own
            || is_in("licen")
            || folders.ends_with("authors") =>
        {
            return None;
        }
        "readme" | "read" | "read_me" | "read me" if is_text => ManualRank::Readme,
        _ if is_own && is_document => ManualRank::NamedAfterPackage,
        _ if is_document && MANUAL_KEYWORDS.iter().any(|word| stem.contains(word)) => {
            ManualRank::Manual
        }
        _ if is_own && is_man_page => ManualRank::OwnManPage,
        _ if matches!(ending, "html" | "htm") && (is_in("doc") || stem == "readme" || is_own) => {
            ManualRank::WebPage
        }
        _ if stem.starts_with("readme") && !matches!(ending, "com" | "exe" | "pdf" | "gz") => {
            ManualRank::OtherReadme
        }
        _ if is_own && ending == "hlp" => ManualRank::OwnManPage,
        _ if is_man_page => ManualRank::ManPage,
        _ if is_document || is_own && is_in("doc") => ManualRank::Document,
        _ => return None,
    })
}

/// Its position among the members.
pub fn find_manual(contents: &PackageContents) -> Option<usize> {
    let package = contents.package_name.to_lowercase();
    let ranked = contents.entries.iter().enumerate().filter_map(|(position, member)| {
        let Node::File(content, _) = &member.node else { return None };
        let path = member.display_path.to_lowercase().replace(contents.profile.path_separator, "/");
        let likeness = rank_as_manual(&path, &package).filter(|_| content.size() > 0)?;
        // One that is deep down is about a part.
        let is_apart = !path.contains(&package) && path.matches('/').count() > 2;
        let is_translated = !["/en/", "/english/", ".en"].iter().any(|sign| path.contains(sign));
        let is_stray = is_apart && likeness == ManualRank::Readme;
        let place =
            (path.matches('/').count(), is_translated, !path.contains("/index."), path.len());
        Some((is_stray, likeness, place, position))
    });
    ranked.min().map(|(.., position)| position)
}
