//! Caches results that are slow to compute from a catalog, so that the next run can reuse them.

use std::io;
use std::marker::PhantomData;

use super::target::Target;
use crate::base::Result;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::catalog::{Catalog, RowOrder};
use crate::fetch::{Cache, CacheSlot, MIN_PACKAGES_TO_CACHE};

/// A result that can be stored in the cache, in a binary format of its own.
pub trait Cacheable: Sized {
    /// The extension of the cache file. Each type needs a different one.
    const FILE_EXTENSION: &str;
    /// The smallest catalog to cache for. With fewer packages, computing is as fast as loading.
    const MIN_PACKAGES: usize = MIN_PACKAGES_TO_CACHE;

    fn write_to_cache(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()>;

    /// Reads what `write_to_cache` wrote. Returns `None` if the data is invalid.
    fn read_from_cache(reader: &mut BinaryReader<'_>) -> Option<Self>;
}

/// The cache entry for one result of one target.
///
/// The result must depend only on the catalog and on the `inputs` string. Both are part of the key,
/// so a stored result is ignored once either changes.
pub struct CachedResult<T> {
    /// `None` if the catalog is too small for caching to help.
    slot_and_key: Option<(CacheSlot, String)>,
    result_type: PhantomData<T>,
}

impl<T: Cacheable> CachedResult<T> {
    pub fn new(target: &Target, catalog: &Catalog, inputs: &str) -> Self {
        let slot_and_key = (catalog.package_count() >= T::MIN_PACKAGES).then(|| {
            let key = format!("{} {} {inputs}", target.system.profile().id, catalog.digest());
            let cache = Cache::new(&target.environment.cache_dir);
            (cache.derived_slot(T::FILE_EXTENSION, &target.cache_id()), key)
        });
        Self { slot_and_key, result_type: PhantomData }
    }

    pub fn load_cached(&self) -> Option<T> {
        self.slot_and_key.as_ref().and_then(|(slot, key)| slot.load(key, T::read_from_cache))
    }

    pub fn store(&self, value: &T) {
        if let Some((slot, key)) = &self.slot_and_key {
            slot.store(key, |writer| value.write_to_cache(writer));
        }
    }

    /// Returns the cached result, or else computes and stores it.
    pub fn load_or_compute(&self, compute: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(value) = self.load_cached() {
            return Ok(value);
        }
        let value = compute()?;
        self.store(&value);
        Ok(value)
    }
}

/// A higher `MIN_PACKAGES` for results that are needed before the package list first appears.
/// A cache lookup needs the catalog's digest, which takes longer than computing these results
/// unless the sources are large indexes.
pub const MIN_PACKAGES_TO_CACHE_LIST: usize = 20 * MIN_PACKAGES_TO_CACHE;

impl Cacheable for RowOrder {
    const FILE_EXTENSION: &str = "rows";
    const MIN_PACKAGES: usize = MIN_PACKAGES_TO_CACHE_LIST;

    fn write_to_cache(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.write_to(writer)
    }

    fn read_from_cache(reader: &mut BinaryReader<'_>) -> Option<Self> {
        Self::read_from(reader)
    }
}
