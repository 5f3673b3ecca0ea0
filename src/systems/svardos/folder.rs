//! Loads a package file, or a folder of package files, as a source.

use std::collections::HashSet;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::archive::PackageArchive;
use super::{has_extension, lsm};
use crate::base::location::file_name;

use crate::base::{IoContext, Location, Result};
use crate::catalog::{EagerListingBuilder, Listing, PackageDetails, PackageHeader};
use crate::disk::image_path;
use crate::fetch::Fetcher;

/// The data that a listing needs about a package file. Summaries are cached, so that an unchanged
/// archive is not opened again.
#[derive(Serialize, Deserialize)]
struct PackageSummary {
    size: u64,
    name: String,
    version: String,
    summary: String,
    tags: String,
    licences: Vec<String>,
    keywords: String,
    warning: Option<String>,
}

impl PackageSummary {
    fn read(path: &Path) -> Result<Self> {
        let size = image_path::open_file(path)
            .and_then(|mut file| file.seek(SeekFrom::End(0)))
            .cannot("read", path)?;
        let archive = PackageArchive::open(path)?;
        let tags = lsm::filter_tags(&archive.categories(), &archive.lsm.hardware_requirements());
        let version = archive.lsm.version().into();
        let summary = archive.lsm.summary();
        let warning = archive.lsm.encoding_warning(format_args!("the LSM of {}", path.display()));
        let licences = archive.lsm.licences();
        let keywords = archive.lsm.keywords();
        Ok(Self { size, name: archive.name, version, summary, tags, licences, keywords, warning })
    }

    fn add_to_index(&self, index: &mut EagerListingBuilder, path: PathBuf) -> Result<()> {
        let Self { name, version, summary, tags, licences, keywords, size, warning } = self;
        index.listing.warnings.extend(warning.clone());
        let header = PackageHeader {
            name,
            version,
            summary,
            tags,
            size: Some(*size),
            ..PackageHeader::default()
        };
        let details = PackageDetails {
            description: summary.clone(),
            licences: licences.clone(),
            keywords: keywords.clone(),
            ..PackageDetails::default()
        };
        index.push(header, Vec::new(), details, Location::Path(path).into())
    }
}

pub fn load_file(path: &Path) -> Result<Listing> {
    let mut index = EagerListingBuilder::default();
    PackageSummary::read(path)?.add_to_index(&mut index, path.to_owned())?;
    Ok(index.finish())
}

/// Lists the packages in a folder. A package that cannot be read is reported and skipped.
pub fn load(fetcher: &Fetcher, folder: &Path) -> Result<Listing> {
    let mut files: Vec<_> =
        image_path::list(folder)?.into_iter().map(|path| (file_name(&path), path)).collect();
    let lowercase_names: HashSet<_> = files.iter().map(|(name, _)| name.to_lowercase()).collect();
    // A `.zip` beside an `.svp` of the same name is its source code.
    files.retain(|(name, _)| match name.to_lowercase().rsplit_once('.') {
        Some((stem, "zip")) => !lowercase_names.contains(&format!("{stem}.svp")),
        other => other.is_some_and(|(_, extension)| extension == "svp"),
    });
    // List `NAME.svp` before `NAME-VERSION.svp`. It is the packager's choice among
    // unordered versions.
    files.sort_by_key(|(name, _)| name.contains('-'));

    let (names, paths): (Vec<_>, Vec<_>) = files.into_iter().unzip();
    let summaries = fetcher.load_summaries(folder, &paths, &[], PackageSummary::read);
    let mut index = EagerListingBuilder::default();
    for ((name, path), summary) in names.into_iter().zip(paths).zip(summaries) {
        let stem = name.split(['.', '-']).next().unwrap_or_default().to_lowercase();
        if let Some(summary) =
            index.skip_on_error(summary.map_err(|error| error.for_package(&stem)))?
        {
            summary.add_to_index(&mut index, path)?;
        }
    }
    Ok(index.finish())
}

/// Returns the `.zip` of source code that is beside an `.svp`, if there is one.
pub fn find_source_archive(package: &Path) -> Option<PathBuf> {
    if !has_extension(package, "svp") {
        return None;
    }
    ["zip", "ZIP"]
        .map(|extension| package.with_extension(extension))
        .into_iter()
        .find(|path| path.is_file())
}
