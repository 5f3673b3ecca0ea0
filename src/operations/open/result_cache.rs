//! Results about a catalog that the next run can start from.

use std::io;
use std::marker::PhantomData;

use super::target::Target;
use crate::base::Result;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::catalog::{Catalog, RowOrder};
use crate::fetch::{Cache, CacheSlot, MIN_PACKAGES_TO_CACHE};

pub trait Cacheable: Sized {
    /// The ending of its file.
    const FILE_EXTENSION: &str;
    /// With fewer packages it is made as fast as it is read.
    const MIN_PACKAGES: usize = MIN_PACKAGES_TO_CACHE;

    fn write_to_cache(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()>;

    fn read_from_cache(unpacker: &mut BinaryReader<'_>) -> Option<Self>;
}

/// The place of one result, which must depend on nothing but a catalog and some premises.
pub struct CachedResult<T> {
    slot_and_key: Option<(CacheSlot, String)>,
    result_type: PhantomData<T>,
}

impl<T: Cacheable> CachedResult<T> {
    pub fn new(target: &Target, catalog: &Catalog, premises: &str) -> Self {
        let find = || {
            let key = format!("{} {} {premises}", target.system.profile().id, catalog.digest());
            (
                Cache::new(&target.environment.cache_dir)
                    .derived_slot(T::FILE_EXTENSION, &target.cache_id()),
                key,
            )
        };
        Self {
            slot_and_key: (catalog.package_count() >= T::MIN_PACKAGES).then(find),
            result_type: PhantomData,
        }
    }

    pub fn load_cached(&self) -> Option<T> {
        self.slot_and_key.as_ref().and_then(|(slot, key)| slot.load(key, T::read_from_cache))
    }

    pub fn store(&self, made: &T) {
        self.slot_and_key
            .iter()
            .for_each(|(slot, key)| slot.store(key, |packer| made.write_to_cache(packer)));
    }

    pub fn load_or_compute(&self, make: impl FnOnce() -> Result<T>) -> Result<T> {
        self.load_cached().map_or_else(|| make().inspect(|made| self.store(made)), Ok)
    }
}

/// The first list waits for these, and so for the catalog's digest, which takes longer than they
/// do unless the sources are large indexes.
pub const MIN_PACKAGES_TO_CACHE_LIST: usize = 20 * MIN_PACKAGES_TO_CACHE;

impl Cacheable for RowOrder {
    const FILE_EXTENSION: &str = "rows";
    const MIN_PACKAGES: usize = MIN_PACKAGES_TO_CACHE_LIST;

    fn write_to_cache(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.write_to(packer)
    }

    fn read_from_cache(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        Self::read_from(unpacker)
    }
}
