//! Sources at an address: a static mirror with `_index.json`, or the SvarDOS server's own protocol.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::lsm;
use crate::base::checksum::Algorithm;
use crate::base::decode::{CodePage, decode};
use crate::base::{Checksum, Error, ErrorKind, Location, Result, limits, text, versioned_json};
use crate::catalog::{EagerListingBuilder, Listing, Origin, PackageDetails, PackageHeader};
use crate::fetch::{Fetcher, IndexDownload};

pub const INDEX_FILE: &str = "_index.json";
/// A hundred times what the real server has.
const MAX_REMOTE_PACKAGES: usize = 50_000;

/// One version of a package. A list of these is what gets cached, whichever protocol gave it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RemotePackage {
    name: String,
    version: String,
    summary: String,
    categories: Vec<String>,
    hardware: Vec<String>,
    size: Option<u64>,
    pub origin: Origin,
    /// Versions that the server lists and has no way to send.
    #[serde(rename = "withheld")]
    unavailable_versions: Vec<String>,
}

fn fetch_category_listing(
    fetcher: &Fetcher,
    script: &str,
    category: &str,
) -> Result<Vec<RemotePackage>> {
    let query = Location::Url(format!("{script}?a=search&p=::{category}&lang=en"));
    parse_listing(&fetcher.fetch_bytes(&query, limits::MAX_TEXT_BYTES)?, script)
        .map_err(|error| error.context(&query))
}

fn script_url(location: &Location) -> String {
    let url = location.to_unredacted_string();
    if url.ends_with(".php") { url } else { format!("{}/", url.trim_end_matches('/')) }
}

fn fetch_package_list(
    fetcher: &Fetcher,
    location: &Location,
    with_categories: bool,
) -> Result<Vec<RemotePackage>> {
    let named = location.has_extension("json");
    let (base, index) = if named {
        (location.parent(), location.clone())
    } else {
        (location.clone(), location.join(INDEX_FILE))
    };
    let mirror = fetcher
        .fetch_bytes(&index, limits::MAX_TEXT_BYTES)
        .and_then(|bytes| parse_mirror_index(&bytes, &base).map_err(|error| error.context(&index)));
    let mirror_error = match mirror {
        Err(error)
            if !named
                && !matches!(error.kind, ErrorKind::Unreachable | ErrorKind::Cancelled)
                && location.as_path().is_none() =>
        {
            error
        }
        other => return other,
    };
    let script = script_url(location);
    let mut offers = fetch_category_listing(fetcher, &script, "")?;
    if offers.is_empty() {
        let neither = Error::invalid(format!(
            "{location} has no {INDEX_FILE}, and does not answer as a SvarDOS server"
        ));
        return Err(if mirror_error.kind == ErrorKind::NotFound { neither } else { mirror_error });
    }
    let categories =
        if with_categories { fetch_categories(fetcher, &base)? } else { BTreeSet::new() };
    for category in &categories {
        let members = match fetch_category_listing(fetcher, &script, category) {
            Err(error) if error.kind == ErrorKind::NotFound => continue,
            other => other?,
        };
        let members: BTreeSet<_> = members.into_iter().map(|offer| offer.name).collect();
        offers
            .iter_mut()
            .filter(|offer| members.contains(&offer.name))
            .for_each(|offer| offer.categories.push(category.clone()));
    }
    Ok(offers)
}

fn fetch_categories(fetcher: &Fetcher, base: &Location) -> Result<BTreeSet<String>> {
    let published = match fetcher.fetch_bytes(&base.join("_cats.json"), limits::MAX_TEXT_BYTES) {
        Err(error) if error.is_cancelled() => return Err(error),
        reply => serde_json::from_slice(&reply.unwrap_or_default()).unwrap_or(Value::Null),
    };
    let is_plain =
        |word: &String| word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    Ok(words_from_json(&published)
        .into_iter()
        .filter(is_plain)
        .chain(lsm::CATEGORIES.map(|(name, _)| name.to_owned()))
        .collect())
}

pub fn is_repository(fetcher: &Fetcher, location: &Location) -> bool {
    fetch_package_list(fetcher, location, false).is_ok()
}

pub fn load(fetcher: &Fetcher, location: &Location) -> Result<Listing> {
    let fetcher = &fetcher.for_index_check(location);
    let as_json = |_: Option<&[u8]>| {
        let mut offers = fetch_package_list(fetcher, location, true)?;
        for RemotePackage { origin, .. } in &mut offers {
            origin.location = origin.location.without_credentials();
        }
        Ok(IndexDownload::New(versioned_json::to_unversioned_json(&offers)?))
    };
    fetcher.load_index(location, None, as_json, |bytes| {
        let offers: Vec<RemotePackage> =
            serde_json::from_slice(bytes).map_err(|error| Error::invalid(error.to_string()))?;
        let mut index = EagerListingBuilder::default();
        for RemotePackage {
            name,
            version,
            summary,
            categories,
            hardware,
            size,
            origin,
            unavailable_versions: withheld,
        } in offers
        {
            let mut details =
                PackageDetails { description: summary.clone(), ..PackageDetails::default() };
            details.add_attribute("Category", categories.join(", "));
            details.add_attribute("Hardware", hardware.join(" "));
            details.add_attribute(
                "Checksum",
                origin.checksum.as_ref().map(Checksum::to_string).unwrap_or_default(),
            );
            details.add_attribute("Not for download", withheld.join(", "));
            let tags = lsm::filter_tags(&categories, &hardware);
            let header = PackageHeader {
                name: &name,
                version: &version,
                summary: &summary,
                tags: &tags,
                size,
                ..PackageHeader::default()
            };
            let origin =
                Origin { location: origin.location.with_credentials_of(location), ..origin };
            index.push(header, Vec::new(), details, origin)?;
        }
        Ok(index.finish())
    })
}

/// PHP writes a list with gaps as an object, and a list of one may be a plain string.
fn words_from_json(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => text
            .split_whitespace()
            .take(32)
            .map(|word| text::truncate_to_bytes(word, 32).to_lowercase())
            .collect(),
        Value::Array(items) => items.iter().flat_map(words_from_json).take(32).collect(),
        Value::Object(items) => items.values().flat_map(words_from_json).take(32).collect(),
        _ => Vec::new(),
    }
}

fn check_package_limit(offers: &[RemotePackage]) -> Result<()> {
    if offers.len() > MAX_REMOTE_PACKAGES {
        Err(limits::too_many("packages", MAX_REMOTE_PACKAGES))
    } else {
        Ok(())
    }
}

pub fn parse_mirror_index(bytes: &[u8], base: &Location) -> Result<Vec<RemotePackage>> {
    let text = decode(bytes, CodePage::Dos437).text;
    let index: BTreeMap<String, Value> = serde_json::from_str(&text)
        .map_err(|error| Error::invalid(format!("it is not a mirror's index: {error}")))?;
    let mut offers = Vec::new();
    for (name, package) in &index {
        let versions = package["versions"].as_object().into_iter().flatten();
        for (file, version) in
            versions.filter(|(file, _)| !file.contains(['/', '\\', ':'])).take(limits::MAX_DEPTH)
        {
            let checksum = version["bsum"]
                .as_u64()
                .map(|sum| Checksum::new(Algorithm::Bsd, &format!("{sum:04x}")));
            offers.push(RemotePackage {
                name: text::truncate_to_bytes(name, limits::MAX_NAME_BYTES).to_lowercase(),
                version: version["ver"]
                    .as_str()
                    .filter(|text| !text.is_empty())
                    .unwrap_or("?")
                    .into(),
                summary: text::truncate_to_bytes(package["desc"].as_str().unwrap_or_default(), 400)
                    .into(),
                categories: words_from_json(&package["cats"]),
                hardware: [&version["hwreq"], &package["hwreq"]]
                    .into_iter()
                    .map(words_from_json)
                    .find(|words| !words.is_empty())
                    .unwrap_or_default(),
                size: None,
                origin: Origin { location: base.join(file), checksum },
                unavailable_versions: Vec::new(),
            });
        }
        check_package_limit(&offers)?;
    }
    if offers.is_empty() { Err(Error::invalid("it lists no packages")) } else { Ok(offers) }
}

/// `NAME  ver: VERSION  size: 3K  BSUM: BC07`, where the version may hold spaces.
fn parse_heading(line: &str, script: &str) -> Option<RemotePackage> {
    let (name, rest) = line.split_once("ver: ")?;
    let (rest, sum) = rest.rsplit_once("BSUM: ")?;
    let (version, size) = rest.rsplit_once("size: ")?;
    let name =
        Some(name.trim().to_lowercase()).filter(|name| name.len() <= limits::MAX_NAME_BYTES)?;
    let checksum = Checksum::new(
        Algorithm::Bsd,
        &format!("{:04x}", u16::from_str_radix(sum.trim(), 16).ok()?),
    );
    Some(RemotePackage {
        origin: Origin {
            location: Location::with_query(script, &[("a", "pull"), ("p", &name)]),
            checksum: Some(checksum),
        },
        name,
        version: Some(version.trim()).filter(|text| !text.is_empty()).unwrap_or("?").into(),
        summary: String::new(),
        categories: Vec::new(),
        hardware: Vec::new(),
        size: text::parse_size(size),
        unavailable_versions: Vec::new(),
    })
}

pub fn parse_listing(bytes: &[u8], script: &str) -> Result<Vec<RemotePackage>> {
    let mut blocks: Vec<(RemotePackage, String)> = Vec::new();
    for line in decode(bytes, CodePage::Dos437).non_empty_lines() {
        match (parse_heading(line, script), blocks.last_mut()) {
            (Some(offer), _) => blocks.push((offer, String::new())),
            (None, Some((_, text))) => text.extend([line, " "]),
            (None, None) => {}
        }
    }
    let mut offers = Vec::new();
    for (mut preferred, words) in blocks {
        let (summary, others) = words.split_once("[alt versions:").unwrap_or((&words, ""));
        preferred.summary = text::truncate_to_bytes(summary.trim(), 400).into();
        let prefix = format!("{}-", preferred.name);
        let others = others
            .trim()
            .trim_end_matches(']')
            .split(", ")
            .filter_map(|other| other.trim().strip_prefix(&prefix));
        // The server cuts `NAME-VERSION` at every hyphen, and takes a space for a plus.
        let (withheld, usable): (Vec<_>, Vec<_>) =
            others.take(limits::MAX_DEPTH).partition(|version| version.contains(['-', ' ']));
        let older = usable.into_iter().map(|version| {
            let location = Location::with_query(
                script,
                &[("a", "pull"), ("p", &format!("{prefix}{version}"))],
            );
            RemotePackage {
                version: version.into(),
                size: None,
                origin: location.into(),
                ..preferred.clone()
            }
        });
        let older: Vec<_> = older.collect();
        offers.push(RemotePackage {
            unavailable_versions: withheld.into_iter().map(str::to_owned).collect(),
            ..preferred
        });
        offers.extend(older);
        check_package_limit(&offers)?;
    }
    Ok(offers)
}
