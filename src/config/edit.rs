//! Edits the config file while preserving its comments, layout and line endings.

use std::path::Path;

use toml_edit::{Array, DocumentMut, Item, Table, TableLike, value};

use super::{Config, FORMAT_VERSION};
use crate::base::atomic::replace_durably;
use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::location::ImagePath;
use crate::base::{Error, ErrorKind, Location, Result, limits};

/// Applies `edit` to the config file, creating the file if necessary. The result is parsed before
/// it is saved, so an edit never leaves a file that pawl would reject.
fn edit_file(file: &Path, edit: impl FnOnce(&mut DocumentMut) -> Result<()>) -> Result<()> {
    let before = decode_non_dos(
        &limits::read_file_if_exists(file, limits::MAX_TEXT_BYTES)?.unwrap_or_default(),
    );
    let mut document: DocumentMut = before
        .text
        .parse()
        .map_err(|error| Error::invalid(format!("{}: {error}", file.display())))?;
    if document.is_empty() {
        // Move any comments above `version`. They would otherwise end up below the new tables.
        let comments = document.trailing().as_str().unwrap_or_default().to_owned();
        document.set_trailing("");
        document["version"] = value(FORMAT_VERSION);
        document
            .key_mut("version")
            .into_iter()
            .for_each(|mut key| key.leaf_decor_mut().set_prefix(&comments));
    }
    edit(&mut document)?;
    let line_ending =
        if before.quirks.contains(&TextQuirk::CarriageReturns) { "\r\n" } else { "\n" };
    let after = document.to_string().replace('\n', line_ending);
    Config::parse(after.as_bytes(), file.to_owned())?;
    // Resolve links, so that a config that is a link into the user's dotfiles stays a link.
    replace_durably(&file.canonicalize().unwrap_or(file.to_owned()), after.as_bytes())
}

/// Returns the `targets` table, creating it if necessary.
fn targets_table(document: &mut DocumentMut) -> Result<&mut dyn TableLike> {
    let mut implicit = Table::new();
    implicit.set_implicit(true);
    document
        .entry("targets")
        .or_insert(Item::Table(implicit))
        .as_table_like_mut()
        .ok_or_else(|| Error::invalid("`targets` must be a table"))
}

/// Adds `[targets.NAME]`. A root such as `dos.img#5` is saved as `root` and `partition`. Without
/// `sources`, that key is left out, so the target uses the sources that its disk declares.
pub fn add_target(
    file: &Path,
    name: &str,
    root: &Path,
    system: &str,
    sources: Option<&[Location]>,
) -> Result<()> {
    edit_file(file, |document| {
        let targets = targets_table(document)?;
        if targets.contains_key(name) {
            return Err(Error::invalid(format!("a target named {name} already exists"))
                .hint("choose another name"));
        }
        let mut target = Table::new();
        let image = ImagePath::detect(root);
        let host_path = image.as_ref().map_or(root, |image| &image.file);
        target["root"] = value(host_path.to_string_lossy().as_ref());
        if let Some(number) = image.and_then(|image| image.partition) {
            target["partition"] = value(i64::from(number));
        }
        target["system"] = value(system);
        if let Some(sources) = sources {
            target["sources"] =
                value(sources.iter().map(Location::to_unredacted_string).collect::<Array>());
        }
        targets.insert(name, Item::Table(target));
        Ok(())
    })
}

/// Removes a target, and also `default_target` if that names it.
pub fn remove_target(file: &Path, name: &str) -> Result<()> {
    edit_file(file, |document| {
        // The comments above a table may be about the whole file, so they are moved to its end.
        let removed = targets_table(document)?.remove(name);
        let comments = removed
            .as_ref()
            .and_then(|item| item.as_table()?.decor().prefix()?.as_str())
            .filter(|text| text.contains('#'));
        document.set_trailing(format!(
            "{}{}",
            comments.unwrap_or_default(),
            document.trailing().as_str().unwrap_or_default()
        ));
        if document.get("default_target").and_then(Item::as_str) == Some(name) {
            document.remove("default_target");
        }
        Ok(())
    })
}

/// Applies `edit` to a target's `sources` array. If the config has no such array, it is first
/// created from `current`, the sources that the target uses now.
fn edit_sources(
    file: &Path,
    name: &str,
    current: &[Location],
    edit: impl FnOnce(&mut Array),
) -> Result<()> {
    edit_file(file, |document| {
        let missing = || {
            Error::new(
                ErrorKind::NotFound,
                format!("{} has no target named {name}", file.display()),
            )
        };
        let target = targets_table(document)?
            .get_mut(name)
            .and_then(Item::as_table_like_mut)
            .ok_or_else(missing)?;
        if target.get("sources").is_none_or(|sources| !sources.is_array()) {
            target.insert(
                "sources",
                value(current.iter().map(Location::to_unredacted_string).collect::<Array>()),
            );
        }
        target.get_mut("sources").and_then(Item::as_array_mut).map(edit).ok_or_else(missing)
    })
}

/// Appends `source` to a target's sources, unless it is in `current`, the sources in use now.
pub fn add_source(
    file: &Path,
    target: &str,
    current: &[Location],
    source: &Location,
) -> Result<()> {
    if current.contains(source) {
        return Ok(());
    }
    edit_sources(file, target, current, |sources| sources.push(source.to_unredacted_string()))
}

/// Removes the source at the index `position` of `current`, the sources that the target uses now.
pub fn remove_source(
    file: &Path,
    target: &str,
    current: &[Location],
    position: usize,
) -> Result<()> {
    edit_sources(file, target, current, |sources| {
        if position < sources.len() {
            sources.remove(position);
        }
    })
}
