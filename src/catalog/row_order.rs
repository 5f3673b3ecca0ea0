//! Groups a catalog's packages into rows by name, and orders the packages within each row.

use std::cmp::Ordering;
use std::io;

use rayon::prelude::*;

use super::{Catalog, PackageId, RowId};
use crate::base::binary::{BinaryReader, BinaryWriter};

/// The grouping of a catalog's packages into rows. It takes a sort to compute, so it can be cached.
#[derive(Default)]
pub struct RowOrder {
    /// All packages, sorted by name. Within a name, installed ones come first, then the best offer.
    sorted_packages: Vec<PackageId>,
    /// The start and end of each row in `sorted_packages`.
    pub(super) row_ranges: Vec<[u32; 2]>,
    pub(super) row_by_package: Vec<RowId>,
}

impl RowOrder {
    pub fn compute(catalog: &Catalog) -> Self {
        let mut keyed_ids = Vec::with_capacity(catalog.package_count());
        for (listing, &start) in catalog.listings.iter().zip(&catalog.listing_starts) {
            keyed_ids.extend(
                listing
                    .headers()
                    .zip(start..)
                    .map(|(header, id)| (sort_key(header.name), PackageId(id))),
            );
        }
        // An index is mostly sorted already, and only the stable sort takes advantage of that.
        keyed_ids.par_sort();

        let mut sorted_packages = Vec::with_capacity(keyed_ids.len());
        let mut row_ranges = Vec::with_capacity(keyed_ids.len());
        let mut row_by_package = vec![RowId(0); keyed_ids.len()];
        for group in keyed_ids.chunk_by(|a, b| a.0 == b.0) {
            let start = sorted_packages.len();
            // Insertion sort, since some versions are incomparable and `sort` needs a total order.
            for &(_, id) in group {
                row_by_package[id.0 as usize] = RowId(row_ranges.len() as u32);
                let position = sorted_packages[start..]
                    .partition_point(|&other| !catalog.ranks_before(id, other));
                sorted_packages.insert(start + position, id);
            }
            row_ranges.push([start as u32, sorted_packages.len() as u32]);
        }
        Self { sorted_packages, row_ranges, row_by_package }
    }

    pub(super) fn packages_in(&self, row_range: &[u32; 2]) -> &[PackageId] {
        let [start, end] = *row_range;
        &self.sorted_packages[start as usize..end as usize]
    }

    pub fn write_to(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        writer.write_list(&self.sorted_packages.iter().map(|id| id.0).collect::<Vec<_>>())?;
        writer.write_list(&self.row_ranges)?;
        writer.write_list(&self.row_by_package.iter().map(|id| id.0).collect::<Vec<_>>())
    }

    pub fn read_from(reader: &mut BinaryReader<'_>) -> Option<Self> {
        Some(Self {
            sorted_packages: reader.read_list()?.into_iter().map(PackageId).collect(),
            row_ranges: reader.read_list()?,
            row_by_package: reader.read_list()?.into_iter().map(RowId).collect(),
        })
    }
}

impl Catalog {
    /// Returns true if `a` comes before `b` in their row. The criteria, in order, are: installed
    /// first, system before home, the target's architecture first, the earlier source (if the
    /// first source wins), the lower priority number, and the newer version.
    fn ranks_before(&self, a: PackageId, b: PackageId) -> bool {
        let rank = |id| {
            let package = self.package(id);
            let shadowing = if self.rules.first_source_wins { package.listing_index } else { 0 };
            (
                !package.is_installed(),
                package.install_location(),
                package.is_foreign_architecture(),
                shadowing,
                package.priority(),
            )
        };
        let version_order =
            || (self.rules.compare_versions)(self.package(a).version, self.package(b).version);
        rank(a)
            .cmp(&rank(b))
            .then_with(|| version_order().unwrap_or(Ordering::Equal).reverse())
            .is_lt()
    }
}

/// Returns a key that sorts like `name`. The integer holds its first eight bytes, which decide
/// most comparisons without reading the string.
fn sort_key(name: &str) -> (u64, &str) {
    let mut prefix = [0; 8];
    prefix.iter_mut().zip(name.bytes()).for_each(|(slot, byte)| *slot = byte);
    (u64::from_be_bytes(prefix), name)
}
