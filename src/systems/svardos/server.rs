//! Loads a remote source, which is either a static mirror or a SvarDOS server.
//!
//! A mirror has `_index.json` beside its package files. A server is a PHP script: `?a=search`
//! returns a plain-text listing, and `?a=pull` returns a package. Both are read into a list of
//! [`RemotePackage`].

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
/// About a hundred times as many packages as the real server has.
const MAX_REMOTE_PACKAGES: usize = 50_000;
/// The most versions of one package that are read from an index or a listing.
const MAX_VERSIONS_PER_PACKAGE: usize = 128;

/// One version of a package on a mirror or a server. The cache stores a list of these
/// for either kind.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RemotePackage {
    name: String,
    version: String,
    summary: String,
    categories: Vec<String>,
    hardware: Vec<String>,
    size: Option<u64>,
    pub origin: Origin,
    /// Other versions that the server lists, but that its `pull` query cannot request.
    #[serde(rename = "withheld")]
    unavailable_versions: Vec<String>,
}

/// Asks the server for the packages in a category, or for all of them if `category` is empty.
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

/// Fetches a source's packages, trying it first as a mirror and then as a server. `with_categories`
/// also fetches a server's categories, at the cost of one request for each.
fn fetch_package_list(
    fetcher: &Fetcher,
    location: &Location,
    with_categories: bool,
) -> Result<Vec<RemotePackage>> {
    let is_index_file = location.has_extension("json");
    let (base, index) = if is_index_file {
        (location.parent(), location.clone())
    } else {
        (location.clone(), location.join(INDEX_FILE))
    };
    let mirror = fetcher
        .fetch_bytes(&index, limits::MAX_TEXT_BYTES)
        .and_then(|bytes| parse_mirror_index(&bytes, &base).map_err(|error| error.context(&index)));
    let mirror_error = match mirror {
        Err(error)
            if !is_index_file
                && !matches!(error.kind, ErrorKind::Unreachable | ErrorKind::Cancelled)
                && location.as_path().is_none() =>
        {
            error
        }
        other => return other,
    };
    let script = script_url(location);
    let mut packages = fetch_category_listing(fetcher, &script, "")?;
    if packages.is_empty() {
        let not_a_repository = Error::invalid(format!(
            "{location} has no {INDEX_FILE}, and does not respond like a SvarDOS server"
        ));
        return Err(if mirror_error.kind == ErrorKind::NotFound {
            not_a_repository
        } else {
            mirror_error
        });
    }
    let categories =
        if with_categories { fetch_categories(fetcher, &base)? } else { BTreeSet::new() };
    for category in &categories {
        let members = match fetch_category_listing(fetcher, &script, category) {
            Err(error) if error.kind == ErrorKind::NotFound => continue,
            other => other?,
        };
        let members: BTreeSet<_> = members.into_iter().map(|package| package.name).collect();
        packages
            .iter_mut()
            .filter(|package| members.contains(&package.name))
            .for_each(|package| package.categories.push(category.clone()));
    }
    Ok(packages)
}

/// Returns the categories to ask a server about: the known ones, and any more in its `_cats.json`.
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

/// Lists the packages of a mirror or a server, through the cache. Credentials are removed from the
/// URLs before they are cached, and added back afterwards.
pub fn load(fetcher: &Fetcher, location: &Location) -> Result<Listing> {
    let fetcher = &fetcher.for_index_check(location);
    let download_as_json = |_: Option<&[u8]>| {
        let mut packages = fetch_package_list(fetcher, location, true)?;
        for RemotePackage { origin, .. } in &mut packages {
            origin.location = origin.location.without_credentials();
        }
        Ok(IndexDownload::New(versioned_json::to_unversioned_json(&packages)?))
    };
    fetcher.load_index(location, None, download_as_json, |bytes| {
        let packages: Vec<RemotePackage> =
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
            unavailable_versions,
        } in packages
        {
            let mut details =
                PackageDetails { description: summary.clone(), ..PackageDetails::default() };
            details.add_attribute("Category", categories.join(", "));
            details.add_attribute("Hardware", hardware.join(" "));
            details.add_attribute(
                "Checksum",
                origin.checksum.as_ref().map(Checksum::to_string).unwrap_or_default(),
            );
            details.add_attribute("Not for download", unavailable_versions.join(", "));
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

/// Reads a list of words from JSON. PHP writes a list with gaps as an object, and a list of one
/// word may be a plain string.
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

fn check_package_limit(packages: &[RemotePackage]) -> Result<()> {
    if packages.len() > MAX_REMOTE_PACKAGES {
        Err(limits::too_many("packages", MAX_REMOTE_PACKAGES))
    } else {
        Ok(())
    }
}

/// Parses a mirror's `_index.json`. The package files are in the folder `base`.
pub fn parse_mirror_index(bytes: &[u8], base: &Location) -> Result<Vec<RemotePackage>> {
    let text = decode(bytes, CodePage::Dos437).text;
    let index: BTreeMap<String, Value> = serde_json::from_str(&text)
        .map_err(|error| Error::invalid(format!("it is not a mirror's index: {error}")))?;
    let mut packages = Vec::new();
    for (name, package) in &index {
        let versions = package["versions"].as_object().into_iter().flatten();
        for (file, version) in versions
            .filter(|(file, _)| !file.contains(['/', '\\', ':']))
            .take(MAX_VERSIONS_PER_PACKAGE)
        {
            let checksum = version["bsum"]
                .as_u64()
                .map(|bsum| Checksum::new(Algorithm::Bsd, &format!("{bsum:04x}")));
            packages.push(RemotePackage {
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
        check_package_limit(&packages)?;
    }
    if packages.is_empty() { Err(Error::invalid("it lists no packages")) } else { Ok(packages) }
}

/// Parses the line that starts a package in a listing, `NAME  ver: VERSION  size: 3K  BSUM: BC07`.
/// The version may contain spaces.
fn parse_heading(line: &str, script: &str) -> Option<RemotePackage> {
    let (name, rest) = line.split_once("ver: ")?;
    let (rest, bsum) = rest.rsplit_once("BSUM: ")?;
    let (version, size) = rest.rsplit_once("size: ")?;
    let name =
        Some(name.trim().to_lowercase()).filter(|name| name.len() <= limits::MAX_NAME_BYTES)?;
    let checksum = Checksum::new(
        Algorithm::Bsd,
        &format!("{:04x}", u16::from_str_radix(bsum.trim(), 16).ok()?),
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

/// Parses a server's plain-text listing. Each package has a heading for its preferred version, then
/// a wrapped description, then optionally `[alt versions: NAME-VERSION, ...]`.
pub fn parse_listing(bytes: &[u8], script: &str) -> Result<Vec<RemotePackage>> {
    let mut blocks: Vec<(RemotePackage, String)> = Vec::new();
    for line in decode(bytes, CodePage::Dos437).non_empty_lines() {
        match (parse_heading(line, script), blocks.last_mut()) {
            (Some(package), _) => blocks.push((package, String::new())),
            (None, Some((_, text))) => text.extend([line, " "]),
            (None, None) => {}
        }
    }
    let mut packages = Vec::new();
    for (mut preferred, body) in blocks {
        let (summary, other_versions) = body.split_once("[alt versions:").unwrap_or((&body, ""));
        preferred.summary = text::truncate_to_bytes(summary.trim(), 400).into();
        let prefix = format!("{}-", preferred.name);
        let other_versions = other_versions
            .trim()
            .trim_end_matches(']')
            .split(", ")
            .filter_map(|other| other.trim().strip_prefix(&prefix));
        // The server splits `NAME-VERSION` at every hyphen and reads a space as a plus, so versions
        // that contain either cannot be requested.
        let (unavailable_versions, downloadable): (Vec<_>, Vec<_>) = other_versions
            .take(MAX_VERSIONS_PER_PACKAGE)
            .partition(|version| version.contains(['-', ' ']));
        let alternates = downloadable.into_iter().map(|version| {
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
        let alternates: Vec<_> = alternates.collect();
        packages.push(RemotePackage {
            unavailable_versions: unavailable_versions.into_iter().map(str::to_owned).collect(),
            ..preferred
        });
        packages.extend(alternates);
        check_package_limit(&packages)?;
    }
    Ok(packages)
}
