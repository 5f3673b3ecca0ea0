//! Which of a package's files is its README or its manual.

use super::contents::Contents;
use crate::transaction::Node;

/// Best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Readme,
    NamedAfterPackage,
    Manual,
    OwnManPage,
    OtherReadme,
    ManPage,
    Document,
    WebPage,
}

const TEXT_ENDINGS: [&str; 10] = ["", "txt", "md", "doc", "me", "1st", "rst", "man", "en", "eng"];
const MANUALS: [&str; 6] = ["manual", "guide", "help", "usage", "intro", "overview"];
const PAPERWORK: [&str; 11] = [
    "licen", "copy", "change", "history", "authors", "todo", "news", "contrib", "bugs", "thanks",
    "credits",
];

/// `path` is in lower case, with forward slashes.
fn likeness(path: &str, package: &str) -> Option<Likeness> {
    let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
    let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
    let is_in = |start: &str| folders.split('/').any(|folder| folder.starts_with(start));
    let is_text = TEXT_ENDINGS.contains(&ending);
    // With no ending and outside the documentation, it is a program.
    let is_document = is_text && (!ending.is_empty() || is_in("doc") || is_in("help"));
    let is_man_page = is_in("man") && ending.starts_with(|c: char| c.is_ascii_digit());
    let is_own =
        stem == package || package.strip_suffix(stem).is_some_and(|kind| kind.ends_with('-'));
    Some(match stem {
        _ if PAPERWORK.iter().any(|start| stem.starts_with(start)) && !is_own
            || is_in("licen")
            || folders.ends_with("authors") =>
        {
            return None;
        }
        "readme" | "read" | "read_me" | "read me" if is_text => Likeness::Readme,
        _ if is_own && is_document => Likeness::NamedAfterPackage,
        _ if is_document && MANUALS.iter().any(|word| stem.contains(word)) => Likeness::Manual,
        _ if is_own && is_man_page => Likeness::OwnManPage,
        _ if matches!(ending, "html" | "htm") && (is_in("doc") || stem == "readme" || is_own) => {
            Likeness::WebPage
        }
        _ if stem.starts_with("readme") && !matches!(ending, "com" | "exe" | "pdf" | "gz") => {
            Likeness::OtherReadme
        }
        _ if is_own && ending == "hlp" => Likeness::OwnManPage,
        _ if is_man_page => Likeness::ManPage,
        _ if is_document || is_own && is_in("doc") => Likeness::Document,
        _ => return None,
    })
}

/// Its position among the members.
pub fn manual_of(contents: &Contents) -> Option<usize> {
    let package = contents.package.to_lowercase();
    let ranked = contents.members.iter().enumerate().filter_map(|(position, member)| {
        let Node::File(content, _) = &member.node else { return None };
        let path = member.shown.to_lowercase().replace(contents.profile.separator, "/");
        let likeness = likeness(&path, &package).filter(|_| content.size() > 0)?;
        // One that is deep down is about a part.
        let is_apart = !path.contains(&package) && path.matches('/').count() > 2;
        let is_translated = !["/en/", "/english/", ".en"].iter().any(|sign| path.contains(sign));
        let is_stray = is_apart && likeness == Likeness::Readme;
        let place =
            (path.matches('/').count(), is_translated, !path.contains("/index."), path.len());
        Some((is_stray, likeness, place, position))
    });
    ranked.min().map(|(.., position)| position)
}
