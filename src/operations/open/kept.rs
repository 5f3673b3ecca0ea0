//! Results about a catalog that the next run can start from.

use std::io;
use std::marker::PhantomData;

use super::target::Target;
use crate::base::Result;
use crate::base::packed::{Packer, Unpacker};
use crate::catalog::{Arrangement, Catalog};
use crate::fetch::{Cache, Slot, WORTH_KEEPING};

pub trait Kept: Sized {
    /// The ending of its file.
    const KIND: &str;
    /// With fewer packages it is made as fast as it is read.
    const WORTH_KEEPING: usize = WORTH_KEEPING;

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()>;

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self>;
}

/// The place of one result, which must depend on nothing but a catalog and some premises.
pub struct Keeping<T> {
    slot: Option<(Slot, String)>,
    result: PhantomData<T>,
}

impl<T: Kept> Keeping<T> {
    pub fn new(target: &Target, catalog: &Catalog, premises: &str) -> Self {
        let find = || {
            let key = format!("{} {} {premises}", target.system.profile().id, catalog.digest());
            (Cache::at(&target.environment.cache).derived(T::KIND, &target.cache_subject()), key)
        };
        Self { slot: (catalog.package_count() >= T::WORTH_KEEPING).then(find), result: PhantomData }
    }

    pub fn recall(&self) -> Option<T> {
        self.slot.as_ref().and_then(|(slot, key)| slot.load(key, T::unpack))
    }

    pub fn keep(&self, made: &T) {
        self.slot.iter().for_each(|(slot, key)| slot.store(key, |packer| made.pack(packer)));
    }

    pub fn recall_or(&self, make: impl FnOnce() -> Result<T>) -> Result<T> {
        self.recall().map_or_else(|| make().inspect(|made| self.keep(made)), Ok)
    }
}

/// The first list waits for these, and so for the catalog's digest, which takes longer than they
/// do unless the sources are large indexes.
pub const WORTH_KEEPING_FOR_THE_LIST: usize = 20 * WORTH_KEEPING;

impl Kept for Arrangement {
    const KIND: &str = "rows";
    const WORTH_KEEPING: usize = WORTH_KEEPING_FOR_THE_LIST;

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        self.pack(packer)
    }

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        Self::unpack(unpacker)
    }
}
