//! Fetches a package's files, and presents them as a C2 package whatever the source's format.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use super::c2::{self, InstallScript};
use super::legacy::{self, LegacyEntry, RecordFile};
use super::source::base_dir_of;
use super::{DATABASE_FOLDER, in_database};
use crate::base::decode::{decode_non_dos, is_web_page};
use crate::base::{Error, ErrorKind, IoContext, Location, Result, limits};
use crate::catalog::Origin;
use crate::disk::{TargetPath, host_path};
use crate::fetch::{Fetcher, NetworkAccess};
use crate::systems::{FetchedPackage, PackageEntry, PackageRef};
use crate::transaction::{Content, Node};

/// The number of bytes at the start of a download that are checked for being a web page.
const WEB_PAGE_PROBE_BYTES: u64 = 256;

/// Returns whether the package is described by a `local.lua` rather than a `.c2x`.
pub fn is_from_legacy_index(package: &PackageRef) -> bool {
    package.origin.location.has_extension("lua")
}

/// Makes a package's files available on this machine, and returns the path of its `.c2x` or
/// `local.lua`. A remote package is downloaded into a cache folder that is laid out like its
/// repository. A local one is used where it is.
pub fn fetch_package(fetcher: &Fetcher, package: &PackageRef) -> Result<PathBuf> {
    let Origin { location, checksum } = &package.origin;
    let Location::Url(url) = location else { return fetcher.fetch_file(location, None) };
    // The origin is a file in `data/app-claw/`, three levels below the repository's root.
    let base_dir = location.parent().parent().parent();
    let script_checksum = checksum.as_ref().map_or("", |checksum| &checksum.hex);
    let cache_dir = fetcher.cache_path(
        &base_dir.join(&format!("{} {} {script_checksum}", package.name, package.version)),
    );
    let script = if is_from_legacy_index(package) {
        "local.lua".into()
    } else {
        c2::script_file_name(&package.name)
    };
    let payload = host_path(&cache_dir, &in_database(&script)?)?;
    fetcher.download(url, &payload, checksum.as_ref(), true)?;

    let contents =
        ClawPackage::read(&FetchedPackage { package: package.clone(), payload: payload.clone() })?;
    for path in
        contents.script.files.iter().filter(|path| !contents.generated_files.contains_key(*path))
    {
        let remote_file = base_dir.join(path.as_str());
        let cached_file = host_path(&cache_dir, path)?;
        // Packages change upstream without a new version, and their files have no checksums. So a
        // cached file is reused only when offline, or if it is the script that was just verified.
        let may_reuse = cached_file == payload || fetcher.network_access != NetworkAccess::Online;
        fetcher.download(&remote_file.to_unredacted_string(), &cached_file, None, may_reuse)?;
        let head = limits::read_all(
            limits::open_regular_file(&cached_file)
                .cannot("read", &cached_file)?
                .take(WEB_PAGE_PROBE_BYTES),
            WEB_PAGE_PROBE_BYTES,
        )?;
        if is_web_page(&head)
            && ![".htm", ".html", ".md"].iter().any(|extension| path.name().ends_with(extension))
        {
            _ = std::fs::remove_file(&cached_file);
            return Err(Error::new(
                ErrorKind::Network,
                format!("{remote_file} is a web page, not the package's file"),
            ));
        }
    }
    Ok(payload)
}

/// A fetched package in C2 form: its script, and access to the files that the script lists.
pub struct ClawPackage {
    /// The folder on this machine to which the script's paths are relative.
    base_dir: PathBuf,
    pub script: InstallScript,
    description: Vec<u8>,
    /// The `.c2p` and `.c2x` that pawl generates for a package from a `local.lua`. Empty otherwise.
    generated_files: BTreeMap<TargetPath, Vec<u8>>,
}

impl ClawPackage {
    /// Reads the package whose payload [`fetch_package`] returned.
    pub fn read(fetched: &FetchedPackage) -> Result<Self> {
        let FetchedPackage { package, payload } = fetched;
        let base_dir = base_dir_of(payload).to_owned();
        let bytes = limits::read_file(payload, limits::MAX_TEXT_BYTES)?;
        let add_context =
            |error: Error| error.context(&package.origin.location).for_package(&package.name);
        if !is_from_legacy_index(package) {
            let panel =
                payload.with_file_name(c2::panel_file_name(&package.name, &package.version));
            let panel =
                limits::read_file_if_exists(&panel, limits::MAX_TEXT_BYTES)?.unwrap_or_default();
            let description = c2::panel_summary(&decode_non_dos(&panel).text).into();
            return Ok(Self {
                base_dir,
                script: InstallScript::parse(&bytes).map_err(add_context)?,
                description,
                generated_files: BTreeMap::new(),
            });
        }
        let index = legacy::LegacyIndex::parse(&bytes).map_err(add_context)?;
        let entry = index
            .find_entry(&package.name)
            .ok_or_else(|| add_context(Error::invalid("the package is no longer listed")))?;
        package.require_name_and_version(&entry.name, &entry.version.to_string())?;
        let script = InstallScript::parse(&entry.script_file().contents).map_err(add_context)?;
        let with_path = |file: RecordFile| Ok((in_database(&file.name)?, file.contents));
        let generated_files = [entry.panel_file(), entry.script_file()]
            .into_iter()
            .map(with_path)
            .collect::<Result<_>>()?;
        Ok(Self { base_dir, script, description: entry.description.clone(), generated_files })
    }

    /// Returns the entry for one of the script's files.
    pub fn package_entry(&self, path: &TargetPath) -> Result<PackageEntry> {
        let content = match self.generated_files.get(path) {
            Some(bytes) => bytes.clone().into(),
            None => Content::from_file(&host_path(&self.base_dir, path)?)?,
        };
        Ok(PackageEntry::new(path.to_string(), Node::file(content)))
    }

    /// Converts the package to an entry for a target that still uses `local.lua`. The C2 record
    /// files are left out, since such a target has no use for them.
    pub fn to_legacy_entry(&self, package: &PackageRef) -> LegacyEntry {
        let files =
            self.script.files.iter().filter(|path| !c2::is_record_file(path, &package.name));
        let mut folders: Vec<_> = self.script.folders.iter().map(TargetPath::to_string).collect();
        // A converted script ends its folders with these two, which are only for the record files.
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
