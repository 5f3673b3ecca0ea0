//! The packages of a listing, whose attributes are decoded when they are wanted.

use std::sync::{Arc, Mutex, OnceLock};

use super::attributes::{AttributeCursor, AttributeSection, id};
use super::heap::{Heap, header_field};
use super::metadata::{self, HeaderAttributes};
use super::settings::RepositoryInfo;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, Location, Result};
use crate::catalog::{ListingIndex, Origin, PackageDetails, Relation, SearchField};

/// An index's packages, and what it says of itself.
pub fn decompress_index(file: &[u8]) -> Result<(AttributeSection, RepositoryInfo)> {
    let heap = Heap::open(file, b"hpkr", file.len() as u64, |range| {
        Ok(file[range.start as usize..range.end as usize].to_vec())
    })?;
    let info_length = header_field(file, 40, 4)?;
    let length = header_field(file, 48, 8)?;
    let start = heap.uncompressed_size.checked_sub(length).filter(|&start| start >= info_length);
    let start =
        start.ok_or_else(|| Error::invalid("its sections are larger than its heap"))? as usize;
    let bytes = heap.decompress_all(file)?;
    let info = RepositoryInfo::from_bmessage(&bytes[start - info_length as usize..start]);
    Ok((AttributeSection::new(bytes, start, header_field(file, 56, 8)?)?, info))
}

/// An index that has been read before need not be inflated for its list.
#[derive(Default)]
pub struct LazySection {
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

pub enum HaikuListingIndex {
    Repository { base: Location, section: LazySection, package_offsets: Arc<Vec<u32>> },
    PackageFiles(Vec<(Location, AttributeSection)>),
}

impl HaikuListingIndex {
    fn package_cursor(&self, position: usize) -> AttributeCursor<'_> {
        match self {
            Self::Repository { section, package_offsets: starts, .. } => {
                section.get().cursor_at(starts[position] as usize)
            }
            Self::PackageFiles(files) => {
                files[position].1.cursor_at(files[position].1.attributes_start)
            }
        }
    }
}

/// Every package was read to its end when it was listed, so none of these can fail.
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
            Self::PackageFiles(files) => files[position].0.clone().into(),
            Self::Repository { base, .. } => {
                let mut columns = HeaderAttributes::default();
                _ = columns.read(&mut self.package_cursor(position));
                let sum = metadata::read_first_text(self.package_cursor(position), id::CHECKSUM)
                    .unwrap_or_default();
                let sum = sum.filter(|hex| !hex.is_empty());
                Origin {
                    location: base.join(&format!("packages/{}", columns.canonical_file_name())),
                    checksum: sum.map(|hex| Checksum::new(Algorithm::Sha256, &hex)),
                }
            }
        }
    }
}
