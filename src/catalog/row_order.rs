//! Which packages make up each row, and in which order.

use std::cmp::Ordering;
use std::io;

use rayon::prelude::*;

use super::{Catalog, PackageId, RowId};
use crate::base::binary::{BinaryReader, BinaryWriter};

#[derive(Default)]
pub struct RowOrder {
    /// All packages by name; within a name the installed ones, then the best offer, lead.
    sorted_packages: Vec<PackageId>,
    /// Where each starts and ends in that order.
    pub(super) row_ranges: Vec<[u32; 2]>,
    pub(super) row_by_package: Vec<RowId>,
}

impl RowOrder {
    pub fn compute(catalog: &Catalog) -> Self {
        let mut named = Vec::with_capacity(catalog.package_count());
        for (listing, &start) in catalog.listings.iter().zip(&catalog.listing_starts) {
            named.extend(
                listing
                    .headers()
                    .zip(start..)
                    .map(|(header, id)| (sort_key(header.name), PackageId(id))),
            );
        }
        // An index is mostly in order already, which only the stable sort profits from.
        named.par_sort();

        let mut order = Vec::with_capacity(named.len());
        let mut rows = Vec::with_capacity(named.len());
        let mut row_of = vec![RowId(0); named.len()];
        for group in named.chunk_by(|a, b| a.0 == b.0) {
            let start = order.len();
            // An insertion sort, because some versions have no order and `sort` needs a total one.
            for &(_, id) in group {
                row_of[id.0 as usize] = RowId(rows.len() as u32);
                let place =
                    order[start..].partition_point(|&other| !catalog.ranks_before(id, other));
                order.insert(start + place, id);
            }
            rows.push([start as u32, order.len() as u32]);
        }
        Self { sorted_packages: order, row_ranges: rows, row_by_package: row_of }
    }

    pub(super) fn packages_in(&self, &[start, end]: &[u32; 2]) -> &[PackageId] {
        &self.sorted_packages[start as usize..end as usize]
    }

    pub fn write_to(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        packer.write_list(&self.sorted_packages.iter().map(|id| id.0).collect::<Vec<_>>())?;
        packer.write_list(&self.row_ranges)?;
        packer.write_list(&self.row_by_package.iter().map(|id| id.0).collect::<Vec<_>>())
    }

    pub fn read_from(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        Some(Self {
            sorted_packages: unpacker.read_list()?.into_iter().map(PackageId).collect(),
            row_ranges: unpacker.read_list()?,
            row_by_package: unpacker.read_list()?.into_iter().map(RowId).collect(),
        })
    }
}

impl Catalog {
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
        let newer =
            || (self.rules.compare_versions)(self.package(a).version, self.package(b).version);
        rank(a).cmp(&rank(b)).then_with(|| newer().unwrap_or(Ordering::Equal).reverse()).is_lt()
    }
}

/// Sorts as the name does. The number settles most comparisons without a look at the text.
fn sort_key(name: &str) -> (u64, &str) {
    let mut head = [0; 8];
    head.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte);
    (u64::from_be_bytes(head), name)
}
