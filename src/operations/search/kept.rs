//! Results about a snapshot that the next run can start from.

use std::io;

use crate::base::packed::{Packer, Unpacker};
use crate::base::{Monitor, Result};
use crate::fetch::WORTH_KEEPING;
use crate::operations::Snapshot;

pub(super) trait Kept: Sized {
    /// The ending of its file.
    const KIND: &str;

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()>;

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self>;
}

/// What `make` gives, which must depend on nothing but the catalog and `premises`.
pub(super) fn kept_or<T: Kept>(
    snapshot: &Snapshot,
    premises: &str,
    make: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let Snapshot { target, catalog, sources, .. } = snapshot;
    if catalog.rows().len() < WORTH_KEEPING {
        return make();
    }
    let locations: Vec<_> = sources.iter().map(|source| &source.location).collect();
    let subject = format!("{:?} {locations:?}", target.has_root().then_some(&target.place));
    let slot = target.glance(&Monitor::default()).slot(T::KIND, &subject);
    let key = format!("{:?} {} {premises}", target.system, catalog.digest());
    if let Some(kept) = slot.load(&key, T::unpack) {
        return Ok(kept);
    }
    make().inspect(|made| slot.store(&key, |packer| made.pack(packer)))
}
