//! What Haiku says about repositories: `repo.info`, a volume's settings, and an index's own name.

use std::collections::BTreeMap;
use std::path::Path;

use crate::base::decode::decode_modern;
use crate::base::{Location, Result};
use crate::systems::{Context, Source};

use crate::disk::{Kind, TargetPath};

/// Haiku's value for a repository that states no priority.
const UNSET_PRIORITY: u8 = 255;

/// Reads `key value` and `key=value` lines, with or without quotes.
pub fn parse(bytes: &[u8]) -> BTreeMap<String, String> {
    let pair = |line: &str| {
        let (key, value) = line.split_once(['=', ' ', '\t']).filter(|_| !line.starts_with('#'))?;
        let value = value.trim_start_matches(['=', ' ', '\t']).trim_end_matches(';');
        Some((key.to_owned(), value.trim_matches('"').to_owned()))
    };
    decode_modern(bytes).lines().filter_map(pair).collect()
}

/// The `name` in the flattened, little-endian BMessage at the head of an index.
pub fn archived_name(message: &[u8]) -> Option<String> {
    const FIELD_HEADER: usize = 24;
    let number = |at: usize| Some(u32::from_le_bytes(*message.get(at..)?.first_chunk()?) as usize);
    let count = number(40).filter(|_| message.starts_with(b"HMF1"))?;
    let fields = number(44)?.checked_mul(4)?.checked_add(48)?;
    let data = count
        .checked_mul(FIELD_HEADER)?
        .checked_add(fields)
        .filter(|&data| data <= message.len())?;
    (fields..data).step_by(FIELD_HEADER).find_map(|field| {
        let at = data.checked_add(number(field + 16)?)?;
        let value = message.get(at..)?.strip_prefix(b"name\0")?.get(4..)?;
        Some(String::from_utf8_lossy(value.split(|&byte| byte == 0).next()?).into_owned())
    })
}

/// The repositories that a volume names, best first. The user's settings hide the system's.
pub fn volume_sources(cx: &Context<'_>) -> Result<Vec<Source>> {
    let (tree, mut sources) = (cx.tree(), BTreeMap::new());
    for top in ["home/config", "system"].map(TargetPath::fixed) {
        let folder = top.join("settings/package-repositories")?;
        for name in tree.list(&folder)? {
            let Some(bytes) =
                tree.read(&folder.child(&name)?)?.filter(|_| !sources.contains_key(&name))
            else {
                continue;
            };
            let settings = parse(&bytes);
            let mut native_cache = None;
            for caches in
                ["system/cache/package-repositories", "home/config/cache/package-repositories"]
            {
                let path = TargetPath::fixed(caches).child(&name)?;
                native_cache = tree.find_followed(&path, Kind::File)?.or(native_cache);
            }
            // Settings from before `baseurl` existed have the address in `url`.
            let old_address = settings
                .get("url")
                .filter(|url| url.contains("://") && !settings.contains_key("cfgversion"));
            let address = settings
                .get("baseurl")
                .or(old_address)
                .and_then(|address| Location::parse(address, Path::new("/")).ok());
            let reachable = |address: &Location| {
                native_cache.is_none() || address.path().is_none_or(Path::exists)
            };
            // With no address, the cached index is the source, under the name that a user would give it.
            let as_source =
                |cache: &TargetPath| Location::Path(cx.mount_point.join(cache.as_str()));
            let Some(location) = address.filter(reachable).or(native_cache.as_ref().map(as_source))
            else {
                continue;
            };
            let priority = settings
                .get("priority")
                .and_then(|text| text.parse().ok())
                .unwrap_or(UNSET_PRIORITY);
            sources.insert(
                name.clone(),
                Source { location, name: Some(name), priority, native_cache },
            );
        }
    }
    let mut sources: Vec<_> = sources.into_values().collect();
    sources.sort_by_key(|source| source.priority);
    Ok(sources)
}
