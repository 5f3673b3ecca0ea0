//! Reads Haiku's descriptions of repositories: `repo.info`, the description inside an index, and
//! the repository settings on a volume. Also names the official repositories.

use std::collections::BTreeMap;
use std::path::Path;

use super::{bmessage, driver_settings};
use crate::base::{Location, Result};
use crate::systems::{Source, SystemContext};

use crate::base::location::expand_user_path;
use crate::catalog::Listing;
use crate::disk::{FileKind, TargetPath};
use crate::transaction::Tree;

/// Haiku's priority for a repository that states none. A lower number wins, so this is the worst.
const UNSET_PRIORITY: u8 = 255;

/// The parts of a repository's own description that pawl uses.
#[derive(Default)]
pub struct RepositoryInfo {
    pub name: Option<String>,
    pub priority: Option<u8>,
}

impl RepositoryInfo {
    /// Parses the text of a `repo.info` file.
    pub fn parse(bytes: &[u8]) -> Self {
        let mut fields = driver_settings::parse(bytes).values;
        Self {
            name: fields.remove("name").filter(|name| !name.is_empty()),
            priority: fields.get("priority").and_then(|text| text.parse().ok()),
        }
    }

    /// Reads the flattened BMessage at the start of an index's heap.
    pub fn from_bmessage(message: &[u8]) -> Self {
        // A string value is a 32-bit length, and then the text with a final NUL.
        let text = find_bmessage_field(message, b"name\0")
            .and_then(|value| value.get(size_of::<u32>()..)?.split(|&byte| byte == 0).next());
        let priority =
            find_bmessage_field(message, b"priority\0").and_then(|value| value.first().copied());
        Self { name: text.map(|text| String::from_utf8_lossy(text).into_owned()), priority }
    }

    /// Overwrites the listing's name and priority with those that this description has.
    pub fn apply_to(self, listing: &mut Listing) {
        listing.name = self.name.unwrap_or(std::mem::take(&mut listing.name));
        listing.priority = self.priority.or(listing.priority);
    }
}

/// Returns the bytes of a flattened BMessage from the start of a field's value onwards. `name` must
/// include its final NUL. The `bmessage` module describes the layout.
fn find_bmessage_field<'m>(message: &'m [u8], name: &[u8]) -> Option<&'m [u8]> {
    const FIELD_COUNT_OFFSET: usize = 40;
    const HASH_TABLE_SIZE_OFFSET: usize = 44;
    const HASH_TABLE_OFFSET: usize = 48;
    const BUCKET_SIZE: usize = 4;
    const FIELD_HEADER_SIZE: usize = 24;
    /// The position in a field's header of the offset of its name within the data.
    const FIELD_DATA_OFFSET: usize = 16;

    if !message.starts_with(bmessage::MAGIC) {
        return None;
    }
    let read_u32 =
        |offset: usize| Some(u32::from_le_bytes(*message.get(offset..)?.first_chunk()?) as usize);
    let field_count = read_u32(FIELD_COUNT_OFFSET)?;
    let fields_start = read_u32(HASH_TABLE_SIZE_OFFSET)?
        .checked_mul(BUCKET_SIZE)?
        .checked_add(HASH_TABLE_OFFSET)?;
    let data_start = field_count
        .checked_mul(FIELD_HEADER_SIZE)?
        .checked_add(fields_start)
        .filter(|&start| start <= message.len())?;
    (fields_start..data_start).step_by(FIELD_HEADER_SIZE).find_map(|field| {
        let name_start = data_start.checked_add(read_u32(field + FIELD_DATA_OFFSET)?)?;
        message.get(name_start..)?.strip_prefix(name)
    })
}

/// Parses a repository's address from a volume's settings. Haiku mounts the volume at `/boot`, so a
/// path below that is mapped to the volume's mount point on this machine.
fn resolve_address(cx: &SystemContext<'_>, address: &str) -> Option<Location> {
    let location = Location::parse(address, Path::new("/")).ok()?;
    let boot = expand_user_path("/boot", Path::new("/"));
    match location.as_path().and_then(|path| path.strip_prefix(&boot).ok()) {
        Some(volume_path) => Some(Location::Path(cx.mount_point.join(volume_path))),
        None => Some(location),
    }
}

/// Builds the source that the settings file of repository `name` describes. Returns `None` if there
/// is neither a usable address nor an index that Haiku has cached.
fn source_from_settings(
    cx: &SystemContext<'_>,
    tree: &Tree<'_>,
    name: &str,
    settings: &[u8],
) -> Result<Option<Source>> {
    let mut settings = driver_settings::parse(settings).values;
    settings.retain(|_, value| !value.is_empty());
    let mut native_cache = None;
    // The cache in home takes precedence over the one in system.
    for cache_folder in
        ["system/cache/package-repositories", "home/config/cache/package-repositories"]
    {
        let path = TargetPath::from_static(cache_folder).child(name)?;
        native_cache = tree.find_following_links(&path, FileKind::File)?.or(native_cache);
    }
    // Settings from before `baseurl` existed have the address in `url`.
    let old_address = settings
        .get("url")
        .filter(|url| url.contains("://") && !settings.contains_key("cfgversion"));
    let address =
        settings.get("baseurl").or(old_address).and_then(|address| resolve_address(cx, address));
    // Reject only a missing local path, and only if a cached index can take its place.
    let is_usable =
        |address: &Location| native_cache.is_none() || address.as_path().is_none_or(Path::exists);
    // Without a usable address, Haiku's cached index is the source, at its path on this machine.
    let cached =
        native_cache.as_ref().map(|cache| Location::Path(cx.mount_point.join(cache.as_str())));
    let Some(location) = address.filter(is_usable).or(cached) else { return Ok(None) };
    let priority = settings.get("priority").and_then(|text| text.parse().ok());
    Ok(Some(Source {
        location,
        name: Some(name.into()),
        priority,
        fallback_priority: Some(UNSET_PRIORITY),
        native_cache,
    }))
}

/// Returns the repositories that a volume's settings name, in order of priority. A settings file in
/// home overrides the one with the same name in system.
pub fn volume_sources(cx: &SystemContext<'_>) -> Result<Vec<Source>> {
    let tree = cx.tree();
    let mut sources = BTreeMap::new();
    for base_dir in ["system", "home/config"].map(TargetPath::from_static) {
        let folder = base_dir.join("settings/package-repositories")?;
        for name in tree.list(&folder)? {
            let Some(settings) = tree.read(&folder.child(&name)?)? else { continue };
            sources.extend(
                source_from_settings(cx, &tree, &name, &settings)?.map(|source| (name, source)),
            );
        }
    }
    let mut sources: Vec<_> = sources.into_values().collect();
    sources.sort_by_key(|source| source.priority.unwrap_or(UNSET_PRIORITY));
    Ok(sources)
}

/// Returns the official repositories for the release that the base system's version belongs to, or
/// those of the `master` branch if it belongs to none.
pub fn default_sources(architecture: Option<&str>, base_version: Option<&str>) -> Vec<Source> {
    let architecture = architecture.unwrap_or("x86_64");
    let branch = base_version.and_then(release_branch).unwrap_or("master".into());
    let official = |name: &str| {
        let folder = name.to_lowercase();
        Source::at_url(
            name,
            format!("https://eu.hpkg.haiku-os.org/{folder}/{branch}/{architecture}/current"),
        )
    };
    ["Haiku", "HaikuPorts"].map(official).into()
}

/// Returns the release branch of a base system's version, such as `r1beta5`, or `None` for a
/// nightly build. A release has a commit count after the `hrev` revision that it branched from, as
/// in `r1~beta5_hrev57937_113`. A nightly build has the revision alone.
fn release_branch(version: &str) -> Option<String> {
    let version =
        version.rsplit_once('-').map_or(version, |(without_revision, _)| without_revision);
    let release = match version.split_once("_hrev") {
        Some((release, revision)) => revision.contains('_').then_some(release)?,
        None => version,
    };
    let is_plain =
        release.starts_with('r') && release.chars().all(|c| c.is_ascii_alphanumeric() || c == '~');
    is_plain.then(|| release.replace('~', ""))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_release_has_its_branch_and_a_nightly_has_none() {
        let versions =
            ["r1~beta5_hrev57937_113-1", "r1~beta4-1", "r1~beta5_hrev58500-1", "1/../x-1"];
        assert_eq!(
            versions.map(super::release_branch),
            [Some("r1beta5".into()), Some("r1beta4".into()), None, None]
        );
    }
}
