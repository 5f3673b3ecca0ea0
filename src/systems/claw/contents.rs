//! A package's own files: fetching them, and reading them as C2 whatever the source's format.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use super::DATABASE_FOLDER;
use super::c2::{self, InstallScript};
use super::legacy::{self, LegacyEntry};
use super::source::base_dir_of;
use crate::base::decode::{decode_non_dos, is_web_page};
use crate::base::{Error, ErrorKind, IoContext, Location, Result, limits};
use crate::catalog::Origin;
use crate::disk::{TargetPath, host_path};
use crate::fetch::{Fetcher, NetworkAccess};
use crate::systems::{FetchedPackage, PackageEntry, PackageRef};
use crate::transaction::{Content, Node};

pub fn is_from_legacy_index(package: &PackageRef) -> bool {
    package.origin.location.has_extension("lua")
}

/// Returns the package's `.c2x` or `local.lua`, with its files at their paths above it.
pub fn fetch_package(fetcher: &Fetcher, package: &PackageRef) -> Result<PathBuf> {
    let Origin { location, checksum } = &package.origin;
    let Location::Url(url) = location else { return fetcher.fetch_file(location, None) };
    let top = location.parent().parent().parent();
    let script_sum = checksum.as_ref().map_or("", |checksum| &checksum.hex);
    let mirror = fetcher
        .cache_path(&top.join(&format!("{} {} {script_sum}", package.name, package.version)));
    let script = if is_from_legacy_index(package) {
        "local.lua".into()
    } else {
        c2::script_file_name(&package.name)
    };
    let payload = host_path(&mirror, &TargetPath::from_static(DATABASE_FOLDER).child(&script)?)?;
    fetcher.download(url, &payload, checksum.as_ref(), true)?;

    let contents =
        ClawPackage::read(&FetchedPackage { package: package.clone(), payload: payload.clone() })?;
    for path in
        contents.script.files.iter().filter(|path| !contents.generated_files.contains_key(*path))
    {
        let from = top.join(path.as_str());
        let to = host_path(&mirror, path)?;
        // Packages change upstream without a new version, and there is no checksum to tell.
        fetcher.download(
            &from.to_unredacted_string(),
            &to,
            None,
            to == payload || fetcher.network_access != NetworkAccess::Online,
        )?;
        let head =
            limits::read_all(limits::open_regular_file(&to).cannot("read", &to)?.take(256), 256)?;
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

pub struct ClawPackage {
    base_dir: PathBuf,
    pub script: InstallScript,
    description: Vec<u8>,
    /// The `.c2p` and the `.c2x` of a package from an older index.
    generated_files: BTreeMap<TargetPath, Vec<u8>>,
}

impl ClawPackage {
    pub fn read(delivery: &FetchedPackage) -> Result<Self> {
        let FetchedPackage { package, payload } = delivery;
        let top = base_dir_of(payload).to_owned();
        let bytes = limits::read_file(payload, limits::MAX_TEXT_BYTES)?;
        let naming =
            |error: Error| error.context(&package.origin.location).for_package(&package.name);
        if !is_from_legacy_index(package) {
            let panel =
                payload.with_file_name(c2::panel_file_name(&package.name, &package.version));
            let panel =
                limits::read_file_if_exists(&panel, limits::MAX_TEXT_BYTES)?.unwrap_or_default();
            let description = c2::panel_summary(&decode_non_dos(&panel).text).into();
            return Ok(Self {
                base_dir: top,
                script: InstallScript::parse(&bytes).map_err(naming)?,
                description,
                generated_files: BTreeMap::new(),
            });
        }
        let index = legacy::LegacyIndex::parse(&bytes).map_err(naming)?;
        let entry = index
            .find_entry(&package.name)
            .ok_or_else(|| naming(Error::invalid("the package is no longer listed")))?;
        package.require_name_and_version(&entry.name, &entry.version.to_string())?;
        let script = InstallScript::parse(&entry.script_file().1).map_err(naming)?;
        let in_database = |(name, bytes): (String, _)| {
            Ok((TargetPath::from_static(DATABASE_FOLDER).child(&name)?, bytes))
        };
        let made = [entry.panel_file(), entry.script_file()]
            .into_iter()
            .map(in_database)
            .collect::<Result<_>>()?;
        Ok(Self {
            base_dir: top,
            script,
            description: entry.description.clone(),
            generated_files: made,
        })
    }

    pub fn package_entry(&self, path: &TargetPath) -> Result<PackageEntry> {
        let content = match self.generated_files.get(path) {
            Some(bytes) => bytes.clone().into(),
            None => Content::from_file(&host_path(&self.base_dir, path)?)?,
        };
        Ok(PackageEntry { display_path: path.to_string(), node: Node::file(content) })
    }

    /// The entry for a disk that keeps an older database, and has no use for the C2 files.
    pub fn to_legacy_entry(&self, package: &PackageRef) -> LegacyEntry {
        let files =
            self.script.files.iter().filter(|path| !c2::is_record_file(path, &package.name));
        let mut folders: Vec<_> = self.script.folders.iter().map(TargetPath::to_string).collect();
        if folders.ends_with(&["data".into(), DATABASE_FOLDER.into()]) {
            folders.truncate(folders.len() - 2);
        }
        LegacyEntry {
            name: package.name.clone(),
            description: self.description.clone(),
            version: package.version.parse().unwrap_or(0),
            dependencies: self.script.dependencies.clone(),
            folders,
            files: files.map(TargetPath::to_string).collect(),
            unknown_fields: Vec::new(),
        }
    }
}
