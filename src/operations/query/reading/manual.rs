//! Guesses which of a package's files is its README or manual.

use super::contents::PackageContents;
use crate::transaction::Node;

/// The kinds of file that may be a package's manual, best first.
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

/// A file's merit as the manual. The fields are compared in order, and the lowest value wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ManualCandidate {
    /// A README deep in a folder that is not named after the package usually covers only one part.
    is_nested_readme: bool,
    rank: ManualRank,
    depth: usize,
    /// True unless the path marks the file as English.
    may_be_translation: bool,
    is_not_index_page: bool,
    path_length: usize,
    /// The file's position in the package's entries.
    position: usize,
}

const TEXT_EXTENSIONS: [&str; 10] =
    ["", "txt", "md", "doc", "me", "1st", "rst", "man", "en", "eng"];
const MANUAL_KEYWORDS: [&str; 6] = ["manual", "guide", "help", "usage", "intro", "overview"];
/// The starts of the names of documents that are not manuals, such as licences and change logs.
const NON_MANUAL_PREFIXES: [&str; 11] = [
    "licen", "copy", "change", "history", "authors", "todo", "news", "contrib", "bugs", "thanks",
    "credits",
];

/// Ranks a file by its path, or returns `None` if it cannot be the manual. `path` must be in lower
/// case, with forward slashes.
fn rank_as_manual(path: &str, package: &str) -> Option<ManualRank> {
    let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    let is_in = |prefix: &str| folders.split('/').any(|folder| folder.starts_with(prefix));
    let is_text = TEXT_EXTENSIONS.contains(&extension);
    // A file with no extension outside the documentation folders is probably a program.
    let is_document = is_text && (!extension.is_empty() || is_in("doc") || is_in("help"));
    let is_man_page = is_in("man") && extension.starts_with(|c: char| c.is_ascii_digit());
    let is_named_after_package =
        stem == package || package.strip_suffix(stem).is_some_and(|kind| kind.ends_with('-'));
    let has_non_manual_name = NON_MANUAL_PREFIXES.iter().any(|prefix| stem.starts_with(prefix));
    if (has_non_manual_name && !is_named_after_package)
        || is_in("licen")
        || folders.ends_with("authors")
    {
        return None;
    }
    let rank = if is_text && matches!(stem, "readme" | "read" | "read_me" | "read me") {
        ManualRank::Readme
    } else if is_named_after_package && is_document {
        ManualRank::NamedAfterPackage
    } else if is_document && MANUAL_KEYWORDS.iter().any(|word| stem.contains(word)) {
        ManualRank::Manual
    } else if is_named_after_package && is_man_page {
        ManualRank::OwnManPage
    } else if matches!(extension, "html" | "htm")
        && (is_in("doc") || stem == "readme" || is_named_after_package)
    {
        ManualRank::WebPage
    } else if stem.starts_with("readme") && !matches!(extension, "com" | "exe" | "pdf" | "gz") {
        ManualRank::OtherReadme
    } else if is_named_after_package && extension == "hlp" {
        ManualRank::OwnManPage
    } else if is_man_page {
        ManualRank::ManPage
    } else if is_document || (is_named_after_package && is_in("doc")) {
        ManualRank::Document
    } else {
        return None;
    };
    Some(rank)
}

/// Returns the position in `contents.entries` of the file most likely to be the manual.
pub fn find_manual(contents: &PackageContents) -> Option<usize> {
    let package = contents.package_name.to_lowercase();
    let candidates = contents.entries.iter().enumerate().filter_map(|(position, entry)| {
        let Node::File(content, _) = &entry.node else { return None };
        if content.size() == 0 {
            return None;
        }
        let path = entry.display_path.to_lowercase().replace(contents.profile.path_separator, "/");
        let rank = rank_as_manual(&path, &package)?;
        let depth = path.matches('/').count();
        Some(ManualCandidate {
            is_nested_readme: rank == ManualRank::Readme && depth > 2 && !path.contains(&package),
            rank,
            depth,
            may_be_translation: !["/en/", "/english/", ".en"]
                .iter()
                .any(|marker| path.contains(marker)),
            is_not_index_page: !path.contains("/index."),
            path_length: path.len(),
            position,
        })
    });
    candidates.min().map(|candidate| candidate.position)
}
