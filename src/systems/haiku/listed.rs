//! The packages of a listing, whose attributes are decoded when they are wanted.

use std::sync::{Arc, Mutex, OnceLock};

use super::attributes::{Cursor, Section, id};
use super::heap::{Heap, field};
use super::metadata::{self, Columns};
use super::settings::Info;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, Location, Result};
use crate::catalog::{Details, Index, Origin, Relation, Said};

/// An index's packages, and what it says of itself.
pub fn inflate(file: &[u8]) -> Result<(Section, Info)> {
    let heap = Heap::open(file, b"hpkr", file.len() as u64, |range| {
        Ok(file[range.start as usize..range.end as usize].to_vec())
    })?;
    let info_length = field(file, 40, 4)?;
    let length = field(file, 48, 8)?;
    let start = heap.size.checked_sub(length).filter(|&start| start >= info_length);
    let start =
        start.ok_or_else(|| Error::invalid("its sections are larger than its heap"))? as usize;
    let bytes = heap.inflate_all(file)?;
    let info = Info::archived(&bytes[start - info_length as usize..start]);
    Ok((Section::new(bytes, start, field(file, 56, 8)?)?, info))
}

/// An index that has been read before need not be inflated for its list.
#[derive(Default)]
pub struct LazySection {
    file: Mutex<Vec<u8>>,
    section: OnceLock<Section>,
}

impl LazySection {
    pub fn of_file(file: Vec<u8>) -> Self {
        Self { file: file.into(), ..Self::default() }
    }

    pub fn ready(section: Section) -> Self {
        Self { section: section.into(), ..Self::default() }
    }

    fn get(&self) -> &Section {
        self.section.get_or_init(|| {
            let file =
                self.file.lock().map(|mut file| std::mem::take(&mut *file)).unwrap_or_default();
            inflate(&file).map(|(section, _)| section).unwrap_or_default()
        })
    }
}

pub enum Packages {
    Repository { base: Location, section: LazySection, starts: Arc<Vec<u32>> },
    Files(Vec<(Location, Section)>),
}

impl Packages {
    fn cursor(&self, position: usize) -> Cursor<'_> {
        match self {
            Self::Repository { section, starts, .. } => {
                section.get().cursor(starts[position] as usize)
            }
            Self::Files(files) => files[position].1.cursor(files[position].1.start),
        }
    }
}

/// Every package was read to its end when it was listed, so none of these can fail.
impl Index for Packages {
    fn relations(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>)) {
        _ = metadata::relations(self.cursor(position), visit);
    }

    fn details(&self, position: usize) -> Details {
        metadata::details(self.cursor(position)).unwrap_or_default()
    }

    fn each_said(&self, position: usize, visit: &mut dyn FnMut(Said, &str)) {
        _ = metadata::each_said(self.cursor(position), visit);
    }

    fn warm_up(&self) {
        if let Self::Repository { section, .. } = self {
            section.get();
        }
    }

    fn vendor(&self, position: usize) -> Option<String> {
        metadata::first_text(self.cursor(position), id::VENDOR).ok()?
    }

    fn origin(&self, position: usize) -> Origin {
        match self {
            Self::Files(files) => files[position].0.clone().into(),
            Self::Repository { base, .. } => {
                let mut columns = Columns::default();
                _ = columns.read(&mut self.cursor(position));
                let sum =
                    metadata::first_text(self.cursor(position), id::CHECKSUM).unwrap_or_default();
                let sum = sum.filter(|hex| !hex.is_empty());
                Origin {
                    location: base.join(&format!("packages/{}", columns.file_name())),
                    checksum: sum.map(|hex| Checksum::new(Algorithm::Sha256, &hex)),
                }
            }
        }
    }
}
