//! Haiku's [`ListingIndex`], which keeps the packages' attributes encoded and decodes them on
//! demand.

use std::sync::{Arc, Mutex, OnceLock};

use super::attributes::{AttributeCursor, AttributeSection, id};
use super::header::{self, HPKR_MAGIC};
use super::heap::Heap;
use super::metadata::{self, HeaderAttributes};
use super::settings::RepositoryInfo;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, Location, Result};
use crate::catalog::{ListingIndex, Origin, PackageDetails, Relation, SearchField};

/// Decompresses an HPKR file, and returns its section of packages and the repository's description.
pub fn decompress_index(file: &[u8]) -> Result<(AttributeSection, RepositoryInfo)> {
    let heap = Heap::open(file, HPKR_MAGIC, file.len() as u64, |range| {
        Ok(file[range.start as usize..range.end as usize].to_vec())
    })?;
    let info_length = header::index::INFO_LENGTH.read(file)?;
    let length = header::index::PACKAGES.length.read(file)?;
    let start = heap.uncompressed_size.checked_sub(length).filter(|&start| start >= info_length);
    let start =
        start.ok_or_else(|| Error::invalid("its sections are larger than its heap"))? as usize;
    let bytes = heap.decompress_all(file)?;
    let info = RepositoryInfo::from_bmessage(&bytes[start - info_length as usize..start]);
    let strings_length = header::index::PACKAGES.strings_length.read(file)?;
    Ok((AttributeSection::new(bytes, start, strings_length)?, info))
}

/// An index's section of packages, decompressed on first use. A listing that comes from the cache
/// can show its package list without decompressing the index.
#[derive(Default)]
pub struct LazySection {
    /// The compressed file, which is freed once `section` has been made from it.
    hpkr_bytes: Mutex<Vec<u8>>,
    section: OnceLock<AttributeSection>,
}

impl LazySection {
    pub fn from_hpkr_bytes(file: Vec<u8>) -> Self {
        Self { hpkr_bytes: file.into(), ..Self::default() }
    }

    pub fn from_section(section: AttributeSection) -> Self {
        Self { section: section.into(), ..Self::default() }
    }

    fn get(&self) -> &AttributeSection {
        self.section.get_or_init(|| {
            let file = self
                .hpkr_bytes
                .lock()
                .map(|mut file| std::mem::take(&mut *file))
                .unwrap_or_default();
            decompress_index(&file).map(|(section, _)| section).unwrap_or_default()
        })
    }
}

/// The encoded attributes behind a listing. A package is identified by its position in the listing.
pub enum HaikuListingIndex {
    /// The packages of an HPKR index.
    Repository {
        /// The folder or URL that has `packages/`.
        base: Location,
        section: LazySection,
        /// The offset in `section` of each package's attributes.
        package_offsets: Arc<Vec<u32>>,
    },
    /// Separate package files, in a folder or installed on a volume.
    PackageFiles(Vec<ListedFile>),
}

/// A package file in a listing that has no index.
pub struct ListedFile {
    pub location: Location,
    pub attributes: AttributeSection,
}

impl HaikuListingIndex {
    fn package_cursor(&self, position: usize) -> AttributeCursor<'_> {
        match self {
            Self::Repository { section, package_offsets, .. } => {
                section.get().cursor_at(package_offsets[position] as usize)
            }
            Self::PackageFiles(files) => {
                let attributes = &files[position].attributes;
                attributes.cursor_at(attributes.attributes_start)
            }
        }
    }
}

/// Decoding errors are ignored here, because every package was validated when it was listed.
impl ListingIndex for HaikuListingIndex {
    fn for_each_relation(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>)) {
        _ = metadata::for_each_relation(self.package_cursor(position), visit);
    }

    fn details(&self, position: usize) -> PackageDetails {
        metadata::read_details(self.package_cursor(position)).unwrap_or_default()
    }

    fn for_each_searchable_text(&self, position: usize, visit: &mut dyn FnMut(SearchField, &str)) {
        _ = metadata::for_each_searchable_text(self.package_cursor(position), visit);
    }

    fn warm_up(&self) {
        if let Self::Repository { section, .. } = self {
            section.get();
        }
    }

    fn vendor(&self, position: usize) -> Option<String> {
        metadata::read_first_text(self.package_cursor(position), id::VENDOR).ok()?
    }

    fn origin(&self, position: usize) -> Origin {
        match self {
            Self::PackageFiles(files) => files[position].location.clone().into(),
            Self::Repository { base, .. } => {
                let mut header_attributes = HeaderAttributes::default();
                _ = header_attributes.read(&mut self.package_cursor(position));
                let sha256 = metadata::read_first_text(self.package_cursor(position), id::CHECKSUM)
                    .unwrap_or_default();
                let sha256 = sha256.filter(|hex| !hex.is_empty());
                Origin {
                    location: base
                        .join(&format!("packages/{}", header_attributes.canonical_file_name())),
                    checksum: sha256.map(|hex| Checksum::new(Algorithm::Sha256, &hex)),
                }
            }
        }
    }
}
