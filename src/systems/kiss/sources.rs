//! Parses a recipe's `sources` file, and pairs each build source with its line of `checksums`.

use std::collections::HashMap;
use std::path::PathBuf;

use super::flavour::Flavour;
use super::recipe::{NATIVE_TOOL, Recipe, UNSUPPORTED_QUIRKS, split_fields};
use crate::base::{Error, Result, limits};
use crate::disk::TargetPath;

/// The most lines of a `sources` file that are read.
const MAX_SOURCES: usize = 65_536;

pub const NAME_COLLISION_HINT: &str =
    "give one of them a destination folder, as a second word on its line";

/// Where a build source comes from.
#[derive(Debug, Clone, PartialEq)]
pub enum BuildSourceKind {
    /// `git+URL`, with an optional `@BRANCH` or `#COMMIT`.
    Git { url: String, revision: Option<String> },
    /// A download from [`BuildSource::expanded_text`].
    Url,
    /// A local folder, usually inside the recipe.
    Folder(PathBuf),
    /// A local file, usually inside the recipe. The file may not exist.
    File(PathBuf),
}

/// One line of a `sources` file: something to put in the build folder before the build runs.
#[derive(Debug, Clone, PartialEq)]
pub struct BuildSource {
    /// The first word of the line, exactly as written.
    pub raw_text: String,
    /// `raw_text` with its markers expanded. Only the original kiss expands markers.
    pub expanded_text: String,
    pub kind: BuildSourceKind,
    /// The subfolder of the build folder to put the source in, from the line's second word.
    pub destination: TargetPath,
    /// The matching line of `checksums`, which may be `SKIP`. Git and folder sources have none.
    pub checksum: Option<String>,
}

/// The parsed `sources` file of a recipe.
pub struct SourcesFile {
    pub sources: Vec<BuildSource>,
    /// Warnings about text encodings in `sources` and `checksums` that kiss may not be
    /// able to read.
    pub warnings: Vec<String>,
}

/// Replaces markers such as `VERSION` and `MAJOR` with their values. A backslash escapes a marker.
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
    let mut expanded = String::new();
    let mut rest = source;
    while let Some(first) = rest.chars().next() {
        let escaped = rest.strip_prefix('\\');
        let matched = markers.iter().find_map(|(marker, value)| {
            Some((escaped.unwrap_or(rest).strip_prefix(marker)?, marker, value))
        });
        match matched {
            Some((after, marker, value)) => {
                expanded += if escaped.is_some() { marker } else { value };
                rest = after;
            }
            None => {
                expanded.push(first);
                rest = &rest[first.len_utf8()..];
            }
        }
    }
    expanded
}

/// Parses the text after `git+` into a URL and an optional revision. Rejects anything that git
/// could interpret as an option or a command.
pub fn parse_git_source(source: &str) -> Result<BuildSourceKind> {
    // An `@` before the end of the host follows a user name, as in git@host:path. It
    // starts no branch.
    let host_end = match source.find("://") {
        Some(scheme_end) => scheme_end + 3 + source[scheme_end + 3..].find('/').unwrap_or(0),
        None => source.find(':').unwrap_or(0),
    };
    let (url, revision) = match source.rfind(['@', '#']) {
        Some(separator) if separator > host_end => {
            (&source[..separator], Some(&source[separator + 1..]).filter(|text| !text.is_empty()))
        }
        _ => (source, None),
    };
    if url.is_empty()
        || url.starts_with('-')
        || url.contains("::") && !url.contains("[")
        || revision.is_some_and(|text| text.starts_with(['-', '+']))
    {
        return Err(Error::invalid(format!(
            "git+{source} is not a valid git address: git could mistake it for an option or a \
             command"
        )));
    }
    Ok(BuildSourceKind::Git { url: url.into(), revision: revision.map(str::to_owned) })
}

impl BuildSource {
    pub fn needs_checksum(&self) -> bool {
        matches!(self.kind, BuildSourceKind::Url | BuildSourceKind::File(_))
    }

    /// Returns the last component of the source's address, which is also its name in the cache.
    pub fn file_name(&self) -> &str {
        let address = if let BuildSourceKind::Git { url, .. } = &self.kind {
            url
        } else {
            &self.expanded_text
        };
        address.trim_end_matches('/').rsplit('/').next().unwrap_or(address)
    }
}

/// Reads a recipe's build sources. The lines of `checksums` are assigned, in order, to the sources
/// that need one.
pub fn read(recipe: &Recipe, flavour: Flavour) -> Result<SourcesFile> {
    let sources_text = recipe.read_text("sources")?.unwrap_or_default();
    let checksums_text = recipe.read_text("checksums")?.unwrap_or_default();
    let warnings =
        [("sources", &sources_text), ("checksums", &checksums_text)].map(|(name, text)| {
            text.encoding_warnings(
                recipe.folder.join(name).display(),
                NATIVE_TOOL,
                UNSUPPORTED_QUIRKS,
            )
        });
    let mut checksums = split_fields(&checksums_text).map(|(hex, _)| hex.to_owned());
    let parse_line = |(raw_text, destination): (&str, &str)| {
        if raw_text.len() > limits::MAX_PATH_BYTES {
            return Err(limits::too_large("a line", limits::MAX_PATH_BYTES as u64));
        }
        let text = match flavour {
            Flavour::Original => expand_markers(
                raw_text.trim_end_matches('/'),
                &recipe.name,
                &recipe.version,
                &recipe.release,
            ),
            Flavour::Fork => raw_text.to_owned(),
        };
        let kind = match text.strip_prefix("git+") {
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
        let checksum = if matches!(kind, BuildSourceKind::Url | BuildSourceKind::File(_)) {
            checksums.next()
        } else {
            None
        };
        Ok(BuildSource {
            raw_text: raw_text.into(),
            expanded_text: text,
            kind,
            destination: TargetPath::parse(destination)?,
            checksum,
        })
    };
    let sources =
        split_fields(&sources_text).take(MAX_SOURCES).map(parse_line).collect::<Result<_>>();
    let sources =
        sources.map_err(|error| error.context(recipe.folder.join("sources").display()))?;
    Ok(SourcesFile { sources, warnings: warnings.into_iter().flatten().collect() })
}

/// Fails if two different sources would be cached under the same name, so that one would be used in
/// place of the other. pawl cannot choose other names, because it shares the cache with kiss.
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
