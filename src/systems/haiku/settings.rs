//! What Haiku says about repositories: `repo.info`, a volume's settings, and an index's own name.

use std::collections::BTreeMap;
use std::path::Path;

use crate::base::decode::decode_non_dos;
use crate::base::{Location, Result};
use crate::systems::{Source, SystemContext};

use crate::base::location::expand_user_path;
use crate::catalog::Listing;
use crate::disk::{FileKind, TargetPath};
use crate::transaction::Tree;

/// Haiku's value for a repository that states no priority.
const UNSET_PRIORITY: u8 = 255;

/// Reads `key value` and `key=value` lines, with or without quotes.
pub fn parse_key_values(bytes: &[u8]) -> BTreeMap<String, String> {
    let pair = |line: &str| {
        let (key, value) = line.split_once(['=', ' ', '\t']).filter(|_| !line.starts_with('#'))?;
        let value = value.trim_start_matches(['=', ' ', '\t']).trim_end_matches(';');
        Some((key.to_owned(), value.trim_matches('"').to_owned()))
    };
    decode_non_dos(bytes).non_empty_lines().filter_map(pair).collect()
}

/// What a repository says of itself.
#[derive(Default)]
pub struct RepositoryInfo {
    pub name: Option<String>,
    pub priority: Option<u8>,
}

impl RepositoryInfo {
    /// From `repo.info`.
    pub fn parse(bytes: &[u8]) -> Self {
        let mut fields = parse_key_values(bytes);
        Self {
            name: fields.remove("name"),
            priority: fields.get("priority").and_then(|text| text.parse().ok()),
        }
    }

    /// From the head of an index.
    pub fn from_bmessage(message: &[u8]) -> Self {
        let text = find_bmessage_field(message, b"name\0")
            .and_then(|value| value.get(4..)?.split(|&byte| byte == 0).next());
        let priority =
            find_bmessage_field(message, b"priority\0").and_then(|value| value.first().copied());
        Self { name: text.map(|text| String::from_utf8_lossy(text).into_owned()), priority }
    }

    pub fn apply_to(self, listing: &mut Listing) {
        listing.name = self.name.unwrap_or(std::mem::take(&mut listing.name));
        listing.priority = self.priority.or(listing.priority);
    }
}

/// What follows a field's name in a flattened, little-endian BMessage.
fn find_bmessage_field<'m>(message: &'m [u8], name: &[u8]) -> Option<&'m [u8]> {
    const FIELD_HEADER_SIZE: usize = 24;
    let number = |at: usize| Some(u32::from_le_bytes(*message.get(at..)?.first_chunk()?) as usize);
    let count = number(40).filter(|_| message.starts_with(b"HMF1"))?;
    let fields = number(44)?.checked_mul(4)?.checked_add(48)?;
    let data = count
        .checked_mul(FIELD_HEADER_SIZE)?
        .checked_add(fields)
        .filter(|&data| data <= message.len())?;
    (fields..data).step_by(FIELD_HEADER_SIZE).find_map(|field| {
        let at = data.checked_add(number(field + 16)?)?;
        message.get(at..)?.strip_prefix(name)
    })
}

/// Haiku has its boot volume at `/boot`, wherever this machine has it.
fn resolve_address(cx: &SystemContext<'_>, address: &str) -> Option<Location> {
    let location = Location::parse(address, Path::new("/")).ok()?;
    let boot = expand_user_path("/boot", Path::new("/"));
    match location.as_path().and_then(|path| path.strip_prefix(&boot).ok()) {
        Some(within) => Some(Location::Path(cx.mount_point.join(within))),
        None => Some(location),
    }
}

fn source_from_settings(
    cx: &SystemContext<'_>,
    tree: &Tree<'_>,
    name: &str,
    settings: &[u8],
) -> Result<Option<Source>> {
    let settings = parse_key_values(settings);
    let mut native_cache = None;
    for caches in ["system/cache/package-repositories", "home/config/cache/package-repositories"] {
        let path = TargetPath::from_static(caches).child(name)?;
        native_cache = tree.find_following_links(&path, FileKind::File)?.or(native_cache);
    }
    // Settings from before `baseurl` existed have the address in `url`.
    let old_address = settings
        .get("url")
        .filter(|url| url.contains("://") && !settings.contains_key("cfgversion"));
    let address =
        settings.get("baseurl").or(old_address).and_then(|address| resolve_address(cx, address));
    let is_reachable =
        |address: &Location| native_cache.is_none() || address.as_path().is_none_or(Path::exists);
    // With no address, the cached index is the source, under the name that a user would give it.
    let cached =
        native_cache.as_ref().map(|cache| Location::Path(cx.mount_point.join(cache.as_str())));
    let Some(location) = address.filter(is_reachable).or(cached) else { return Ok(None) };
    let priority = settings.get("priority").and_then(|text| text.parse().ok());
    Ok(Some(Source {
        location,
        name: Some(name.into()),
        priority,
        fallback_priority: Some(UNSET_PRIORITY),
        native_cache,
    }))
}

/// The repositories that a volume names, best first. The user's settings hide the system's.
pub fn volume_sources(cx: &SystemContext<'_>) -> Result<Vec<Source>> {
    let tree = cx.tree();
    let mut sources = BTreeMap::new();
    for top in ["system", "home/config"].map(TargetPath::from_static) {
        let folder = top.join("settings/package-repositories")?;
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

/// The official repositories of the release that a base system belongs to.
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

/// A release counts its commits after the revision that it branched from, as in
/// `r1~beta5_hrev57937_113`. A nightly build has the revision alone.
fn release_branch(version: &str) -> Option<String> {
    let version = version.rsplit_once('-').map_or(version, |(own, _)| own);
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
