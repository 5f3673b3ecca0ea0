//! Sources at an address: a static mirror with `_index.json`, or the SvarDOS server's own protocol.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::lsm;
use crate::base::checksum::Algorithm;
use crate::base::decode::{CodePage, decode};
use crate::base::{Checksum, Error, ErrorKind, Location, Result, limits, stored, text};
use crate::catalog::{Details, Header, Listing, Origin, PlainIndex};
use crate::fetch::{Downloaded, Fetcher};

pub const MIRROR_INDEX: &str = "_index.json";
/// A hundred times what the real server has.
const MOST_OFFERS: usize = 50_000;

/// One version of a package. A list of these is what gets cached, whichever protocol gave it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Offer {
    name: String,
    version: String,
    summary: String,
    categories: Vec<String>,
    hardware: Vec<String>,
    size: Option<u64>,
    pub origin: Origin,
    /// Versions that the server lists and has no way to send.
    withheld: Vec<String>,
}

fn search(fetcher: &Fetcher, script: &str, category: &str) -> Result<Vec<Offer>> {
    let query = Location::Url(format!("{script}?a=search&p=::{category}&lang=en"));
    parse_listing(&fetcher.bytes(&query, limits::TEXT_BYTES)?, script)
        .map_err(|error| error.within(&query))
}

fn script_of(location: &Location) -> String {
    let url = location.in_full();
    if url.ends_with(".php") { url } else { format!("{}/", url.trim_end_matches('/')) }
}

fn download(fetcher: &Fetcher, location: &Location, with_categories: bool) -> Result<Vec<Offer>> {
    let named = location.has_extension("json");
    let (base, index) = if named {
        (location.parent(), location.clone())
    } else {
        (location.clone(), location.join(MIRROR_INDEX))
    };
    let mirror = fetcher
        .bytes(&index, limits::TEXT_BYTES)
        .and_then(|bytes| parse_mirror(&bytes, &base).map_err(|error| error.within(&index)));
    let mirror_error = match mirror {
        Err(error)
            if !named
                && !matches!(error.kind, ErrorKind::Unreachable | ErrorKind::Cancelled)
                && location.path().is_none() =>
        {
            error
        }
        other => return other,
    };
    let script = script_of(location);
    let mut offers = search(fetcher, &script, "")?;
    if offers.is_empty() {
        let neither = Error::invalid(format!(
            "{location} has no {MIRROR_INDEX}, and does not answer as a SvarDOS server"
        ));
        return Err(if mirror_error.kind == ErrorKind::NotFound { neither } else { mirror_error });
    }
    let categories = if with_categories { categories_at(fetcher, &base)? } else { BTreeSet::new() };
    for category in &categories {
        let members = match search(fetcher, &script, category) {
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

fn categories_at(fetcher: &Fetcher, base: &Location) -> Result<BTreeSet<String>> {
    let published = match fetcher.bytes(&base.join("_cats.json"), limits::TEXT_BYTES) {
        Err(error) if error.is_cancelled() => return Err(error),
        reply => serde_json::from_slice(&reply.unwrap_or_default()).unwrap_or(Value::Null),
    };
    let is_plain =
        |word: &String| word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    Ok(words(&published)
        .into_iter()
        .filter(is_plain)
        .chain(lsm::CATEGORIES.map(|(name, _)| name.to_owned()))
        .collect())
}

pub fn answers(fetcher: &Fetcher, location: &Location) -> bool {
    download(fetcher, location, false).is_ok()
}

pub fn load(fetcher: &Fetcher, location: &Location) -> Result<Listing> {
    let fetcher = &fetcher.for_index_of(location);
    let as_json = |_: Option<&[u8]>| {
        let mut offers = download(fetcher, location, true)?;
        for Offer { origin, .. } in &mut offers {
            origin.location = origin.location.without_credentials();
        }
        Ok(Downloaded::New(stored::to_json(&offers)?))
    };
    fetcher.index(location, None, as_json, |bytes| {
        let offers: Vec<Offer> =
            serde_json::from_slice(bytes).map_err(|error| Error::invalid(error.to_string()))?;
        let mut index = PlainIndex::default();
        for Offer { name, version, summary, categories, hardware, size, origin, withheld } in offers
        {
            let mut details = Details { description: summary.clone(), ..Details::default() };
            details.add("Category", categories.join(", "));
            details.add("Hardware", hardware.join(" "));
            details.add(
                "Checksum",
                origin.checksum.as_ref().map(Checksum::to_string).unwrap_or_default(),
            );
            details.add("Not for download", withheld.join(", "));
            let tags = lsm::tags(&categories, &hardware);
            let header = Header {
                name: &name,
                version: &version,
                summary: &summary,
                tags: &tags,
                size,
                ..Header::default()
            };
            let origin =
                Origin { location: origin.location.with_credentials_of(location), ..origin };
            index.push(header, Vec::new(), details, origin)?;
        }
        Ok(index.finish())
    })
}

/// PHP writes a list with gaps as an object, and a list of one may be a plain string.
fn words(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => text
            .split_whitespace()
            .take(32)
            .map(|word| text::clip(word, 32).to_lowercase())
            .collect(),
        Value::Array(items) => items.iter().flat_map(words).take(32).collect(),
        Value::Object(items) => items.values().flat_map(words).take(32).collect(),
        _ => Vec::new(),
    }
}

fn check_count(offers: &[Offer]) -> Result<()> {
    if offers.len() > MOST_OFFERS { Err(limits::too_many("packages", MOST_OFFERS)) } else { Ok(()) }
}

pub fn parse_mirror(bytes: &[u8], base: &Location) -> Result<Vec<Offer>> {
    let text = decode(bytes, CodePage::Dos437).text;
    let index: BTreeMap<String, Value> = serde_json::from_str(&text)
        .map_err(|error| Error::invalid(format!("it is not a mirror's index: {error}")))?;
    let mut offers = Vec::new();
    for (name, package) in &index {
        let versions = package["versions"].as_object().into_iter().flatten();
        for (file, version) in
            versions.filter(|(file, _)| !file.contains(['/', '\\', ':'])).take(limits::DEPTH)
        {
            let checksum = version["bsum"]
                .as_u64()
                .map(|sum| Checksum::new(Algorithm::Bsd, &format!("{sum:04x}")));
            offers.push(Offer {
                name: text::clip(name, limits::NAME_BYTES).to_lowercase(),
                version: version["ver"]
                    .as_str()
                    .filter(|text| !text.is_empty())
                    .unwrap_or("?")
                    .into(),
                summary: text::clip(package["desc"].as_str().unwrap_or_default(), 400).into(),
                categories: words(&package["cats"]),
                hardware: [&version["hwreq"], &package["hwreq"]]
                    .into_iter()
                    .map(words)
                    .find(|words| !words.is_empty())
                    .unwrap_or_default(),
                size: None,
                origin: Origin { location: base.join(file), checksum },
                withheld: Vec::new(),
            });
        }
        check_count(&offers)?;
    }
    if offers.is_empty() { Err(Error::invalid("it lists no packages")) } else { Ok(offers) }
}

/// `NAME  ver: VERSION  size: 3K  BSUM: BC07`, where the version may hold spaces.
fn parse_heading(line: &str, script: &str) -> Option<Offer> {
    let (name, rest) = line.split_once("ver: ")?;
    let (rest, sum) = rest.rsplit_once("BSUM: ")?;
    let (version, size) = rest.rsplit_once("size: ")?;
    let name = Some(name.trim().to_lowercase()).filter(|name| name.len() <= limits::NAME_BYTES)?;
    let checksum = Checksum::new(
        Algorithm::Bsd,
        &format!("{:04x}", u16::from_str_radix(sum.trim(), 16).ok()?),
    );
    Some(Offer {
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
        withheld: Vec::new(),
    })
}

pub fn parse_listing(bytes: &[u8], script: &str) -> Result<Vec<Offer>> {
    let mut blocks: Vec<(Offer, String)> = Vec::new();
    for line in decode(bytes, CodePage::Dos437).lines() {
        match (parse_heading(line, script), blocks.last_mut()) {
            (Some(offer), _) => blocks.push((offer, String::new())),
            (None, Some((_, text))) => text.extend([line, " "]),
            (None, None) => {}
        }
    }
    let mut offers = Vec::new();
    for (mut preferred, words) in blocks {
        let (summary, others) = words.split_once("[alt versions:").unwrap_or((&words, ""));
        preferred.summary = text::clip(summary.trim(), 400).into();
        let prefix = format!("{}-", preferred.name);
        let others = others
            .trim()
            .trim_end_matches(']')
            .split(", ")
            .filter_map(|other| other.trim().strip_prefix(&prefix));
        // The server cuts `NAME-VERSION` at every hyphen, and takes a space for a plus.
        let (withheld, usable): (Vec<_>, Vec<_>) =
            others.take(limits::DEPTH).partition(|version| version.contains(['-', ' ']));
        let older = usable.into_iter().map(|version| {
            let location = Location::with_query(
                script,
                &[("a", "pull"), ("p", &format!("{prefix}{version}"))],
            );
            Offer {
                version: version.into(),
                size: None,
                origin: location.into(),
                ..preferred.clone()
            }
        });
        let older: Vec<_> = older.collect();
        offers.push(Offer {
            withheld: withheld.into_iter().map(str::to_owned).collect(),
            ..preferred
        });
        offers.extend(older);
        check_count(&offers)?;
    }
    Ok(offers)
}
