//! A package's `sources`, each matched with its line of `checksums`.

use std::collections::HashMap;
use std::path::PathBuf;

use super::flavour::Flavour;
use super::recipe::{NATIVE_TOOL, Recipe, UNSUPPORTED_QUIRKS, split_fields};
use crate::base::{Error, Result, limits};
use crate::disk::TargetPath;

pub const NAME_COLLISION_HINT: &str =
    "give one of them a destination folder, as a second word on its line";

#[derive(Debug, Clone, PartialEq)]
pub enum BuildSourceKind {
    Git { url: String, revision: Option<String> },
    Url,
    Folder(PathBuf),
    File(PathBuf),
}

#[derive(Debug, Clone, PartialEq)]
pub struct BuildSource {
    /// As the file has it.
    pub raw_text: String,
    /// With the markers filled in.
    pub expanded_text: String,
    pub kind: BuildSourceKind,
    /// Within the build folder.
    pub destination: TargetPath,
    /// Its line of `checksums`. Git and folder sources have none.
    pub checksum: Option<String>,
}

/// Fills in `VERSION` and its kin. A backslash before a marker keeps it as it is.
pub fn expand_markers(source: &str, name: &str, version: &str, release: &str) -> String {
    let mut parts = version.splitn(4, ['.', '-', '_', '+']);
    let [major, minor, patch, ident] = [(); 4].map(|()| parts.next().unwrap_or_default());
    let markers = [
        ("VERSION", version),
        ("RELEASE", release),
        ("MAJOR", major),
        ("MINOR", minor),
        ("PATCH", patch),
        ("IDENT", ident),
        ("PACKAGE", name),
    ];
    let mut out = String::new();
    let mut rest = source;
    while let Some(first) = rest.chars().next() {
        let escaped = rest.strip_prefix('\\');
        let found = markers.iter().find_map(|(marker, value)| {
            Some((escaped.unwrap_or(rest).strip_prefix(marker)?, marker, value))
        });
        match found {
            Some((after, marker, value)) => {
                out += if escaped.is_some() { marker } else { value };
                rest = after;
            }
            None => {
                out.push(first);
                rest = &rest[first.len_utf8()..];
            }
        }
    }
    out
}

pub fn parse_git_source(source: &str) -> Result<BuildSourceKind> {
    // `@` also ends a user's name, as in git@host:path, which is not a branch.
    let host_end = source.find("://").map_or(source.find(':').unwrap_or(0), |at| {
        at + 3 + source[at + 3..].find('/').unwrap_or(0)
    });
    let split = source.rfind(['@', '#']).filter(|&at| at > host_end);
    let (url, revision) = split.map_or((source, None), |at| {
        (&source[..at], Some(&source[at + 1..]).filter(|text| !text.is_empty()))
    });
    if url.is_empty()
        || url.starts_with('-')
        || url.contains("::") && !url.contains("[")
        || revision.is_some_and(|text| text.starts_with(['-', '+']))
    {
        return Err(Error::invalid(format!(
            "git+{source} is not a git address: git could take it for an option or a command"
        )));
    }
    Ok(BuildSourceKind::Git { url: url.into(), revision: revision.map(str::to_owned) })
}

impl BuildSource {
    pub fn needs_checksum(&self) -> bool {
        matches!(self.kind, BuildSourceKind::Url | BuildSourceKind::File(_))
    }

    pub fn file_name(&self) -> &str {
        let whole = if let BuildSourceKind::Git { url, .. } = &self.kind {
            url
        } else {
            &self.expanded_text
        };
        whole.trim_end_matches('/').rsplit('/').next().unwrap_or(whole)
    }
}

/// Also returns what kiss would stumble on.
pub fn read(recipe: &Recipe, flavour: Flavour) -> Result<(Vec<BuildSource>, Vec<String>)> {
    let lines = recipe.read_text("sources")?.unwrap_or_default();
    let sums = recipe.read_text("checksums")?.unwrap_or_default();
    let warnings = [("sources", &lines), ("checksums", &sums)].map(|(name, text)| {
        text.encoding_warnings(recipe.folder.join(name).display(), NATIVE_TOOL, UNSUPPORTED_QUIRKS)
    });
    let mut sums = split_fields(&sums).map(|(sum, _)| sum.to_owned());
    let source = |(written, destination): (&str, &str)| {
        if written.len() > limits::MAX_PATH_BYTES {
            return Err(limits::too_large("a line", limits::MAX_PATH_BYTES as u64));
        }
        let text = match flavour {
            Flavour::Original => expand_markers(
                written.trim_end_matches('/'),
                &recipe.name,
                &recipe.version,
                &recipe.release,
            ),
            Flavour::Fork => written.to_owned(),
        };
        let place = match text.strip_prefix("git+") {
            Some(source) => parse_git_source(source)?,
            None if text.contains("://") => BuildSourceKind::Url,
            None => {
                let path = recipe.folder.join(&text);
                if recipe.has_folder(&text) {
                    BuildSourceKind::Folder(path)
                } else {
                    BuildSourceKind::File(path)
                }
            }
        };
        let sum = if matches!(place, BuildSourceKind::Url | BuildSourceKind::File(_)) {
            sums.next()
        } else {
            None
        };
        Ok(BuildSource {
            raw_text: written.into(),
            expanded_text: text,
            kind: place,
            destination: TargetPath::parse(destination)?,
            checksum: sum,
        })
    };
    let sources =
        split_fields(&lines).take(limits::MAX_ATTRIBUTES).map(source).collect::<Result<_>>();
    let sources =
        sources.map_err(|error| error.context(recipe.folder.join("sources").display()))?;
    Ok((sources, warnings.into_iter().flatten().collect()))
}

/// Fails if two different sources would be cached under one name, so that one would stand in for
/// the other. kiss shares that cache, and so its layout cannot change.
pub fn check_name_collisions(sources: &[BuildSource]) -> Result<()> {
    let mut by_name = HashMap::new();
    for source in sources
        .iter()
        .filter(|source| matches!(source.kind, BuildSourceKind::Url | BuildSourceKind::Git { .. }))
    {
        if let Some(other) =
            by_name.insert((&source.destination, source.file_name()), &source.expanded_text)
            && *other != source.expanded_text
        {
            let message = format!(
                "{other} and {} would both be saved as {}",
                source.expanded_text,
                source.file_name()
            );
            return Err(Error::invalid(message).hint(NAME_COLLISION_HINT));
        }
    }
    Ok(())
}
