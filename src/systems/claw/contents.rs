//! A package's own files: fetching them, and reading them as C2 whatever the source's format.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use super::DATABASE;
use super::c2::{self, Script};
use super::legacy::{self, Entry};
use super::source::top_of;
use crate::base::decode::{decode_modern, is_web_page};
use crate::base::{Error, ErrorKind, IoContext, Location, Result, limits};
use crate::catalog::Origin;
use crate::disk::{TargetPath, host_path};
use crate::fetch::{Fetcher, Reach};
use crate::systems::{FetchedPackage, Member, PackageRef};
use crate::transaction::{Content, Node};

pub fn is_legacy(package: &PackageRef) -> bool {
    package.origin.location.has_extension("lua")
}

/// Returns the package's `.c2x` or `local.lua`, with its files at their paths above it.
pub fn fetch(fetcher: &Fetcher, package: &PackageRef) -> Result<PathBuf> {
    let Origin { location, checksum } = &package.origin;
    let Location::Url(url) = location else { return fetcher.file(location, None) };
    let top = location.parent().parent().parent();
    let script_sum = checksum.as_ref().map_or("", |checksum| &checksum.hex);
    let mirror = fetcher
        .cache_path(&top.join(&format!("{} {} {script_sum}", package.name, package.version)));
    let script =
        if is_legacy(package) { "local.lua".into() } else { c2::script_name(&package.name) };
    let payload = host_path(&mirror, &TargetPath::fixed(DATABASE).child(&script)?)?;
    fetcher.download(url, &payload, checksum.as_ref(), true)?;

    let contents =
        Contents::read(&FetchedPackage { package: package.clone(), payload: payload.clone() })?;
    for path in contents.script.files.iter().filter(|path| !contents.made.contains_key(*path)) {
        let from = top.join(path.as_str());
        let to = host_path(&mirror, path)?;
        // Packages change upstream without a new version, and there is no checksum to tell.
        fetcher.download(
            &from.in_full(),
            &to,
            None,
            to == payload || fetcher.reach != Reach::Network,
        )?;
        let head = limits::read_all(limits::open_file(&to).cannot("read", &to)?.take(256), 256)?;
        if is_web_page(&head)
            && ![".htm", ".html", ".md"].iter().any(|ending| path.name().ends_with(ending))
        {
            _ = std::fs::remove_file(&to);
            return Err(Error::new(
                ErrorKind::Network,
                format!("{from} is a web page, not the package's file"),
            ));
        }
    }
    Ok(payload)
}

pub struct Contents {
    top: PathBuf,
    pub script: Script,
    description: Vec<u8>,
    /// The `.c2p` and the `.c2x` of a package from an older index.
    made: BTreeMap<TargetPath, Vec<u8>>,
}

impl Contents {
    pub fn read(delivery: &FetchedPackage) -> Result<Self> {
        let FetchedPackage { package, payload } = delivery;
        let top = top_of(payload).to_owned();
        let bytes = limits::read_file(payload, limits::TEXT_BYTES)?;
        let naming = |error: Error| error.within(&package.origin.location).of(&package.name);
        if !is_legacy(package) {
            let panel = payload.with_file_name(c2::panel_name(&package.name, &package.version));
            let panel = limits::read_optional(&panel, limits::TEXT_BYTES)?.unwrap_or_default();
            let description = c2::summary_of(&decode_modern(&panel).text).into();
            return Ok(Self {
                top,
                script: Script::parse(&bytes).map_err(naming)?,
                description,
                made: BTreeMap::new(),
            });
        }
        let index = legacy::Index::parse(&bytes).map_err(naming)?;
        let entry = index
            .entry(&package.name)
            .ok_or_else(|| naming(Error::invalid("the package is no longer listed")))?;
        package.must_be(&entry.name, &entry.version.to_string())?;
        let script = Script::parse(&entry.script_file().1).map_err(naming)?;
        let in_database =
            |(name, bytes): (String, _)| Ok((TargetPath::fixed(DATABASE).child(&name)?, bytes));
        let made = [entry.panel_file(), entry.script_file()]
            .into_iter()
            .map(in_database)
            .collect::<Result<_>>()?;
        Ok(Self { top, script, description: entry.description.clone(), made })
    }

    pub fn member(&self, path: &TargetPath) -> Result<Member> {
        let content = match self.made.get(path) {
            Some(bytes) => bytes.clone().into(),
            None => Content::of_file(&host_path(&self.top, path)?)?,
        };
        Ok(Member { shown: path.to_string(), node: Node::file(content) })
    }

    /// The entry for a disk that keeps an older database, and has no use for the C2 files.
    pub fn legacy_entry(&self, package: &PackageRef) -> Entry {
        let files = self.script.files.iter().filter(|path| !c2::is_record(path, &package.name));
        let mut folders: Vec<_> = self.script.folders.iter().map(TargetPath::to_string).collect();
        if folders.ends_with(&["data".into(), DATABASE.into()]) {
            folders.truncate(folders.len() - 2);
        }
        Entry {
            name: package.name.clone(),
            description: self.description.clone(),
            version: package.version.parse().unwrap_or(0),
            dependencies: self.script.dependencies.clone(),
            folders,
            files: files.map(TargetPath::to_string).collect(),
            extra: Vec::new(),
        }
    }
}
