//! The per-row data of the package list, computed once for a catalog and then cached.

use std::io;

use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::catalog::search::SearchIndex;
use crate::catalog::{Catalog, RowStatus};
use crate::operations::open::result_cache::{Cacheable, MIN_PACKAGES_TO_CACHE_LIST};

/// The data needed to search, filter and sort every row. The vectors are indexed by row id.
pub struct ListColumns {
    pub(super) index: SearchIndex,
    pub statuses: Vec<RowStatus>,
    /// Package sizes in bytes, or 0 where unknown.
    pub sizes: Vec<u64>,
    /// True for rows that are hidden by default: source code packages and those for other
    /// architectures, unless they are installed.
    pub(super) hidden: Vec<bool>,
}

impl ListColumns {
    pub(super) fn new(catalog: &Catalog) -> Self {
        let other_columns = || {
            let columns = catalog.rows().map(|row| {
                let package = row.display_package();
                let status = row.status();
                let hidden = status == RowStatus::Available && package.is_hidden_by_default();
                (status, package.size.or_else(|| row.installed()?.size).unwrap_or(0), hidden)
            });
            columns.collect::<(Vec<_>, Vec<_>, Vec<_>)>()
        };
        let (index, (statuses, sizes, hidden)) =
            rayon::join(|| SearchIndex::new(catalog), other_columns);
        Self { index, statuses, sizes, hidden }
    }
}

impl Cacheable for ListColumns {
    const FILE_EXTENSION: &str = "columns";
    const MIN_PACKAGES: usize = MIN_PACKAGES_TO_CACHE_LIST;

    fn write_to_cache(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.index.write_to(writer)?;
        writer.write_list(&self.statuses.iter().map(|&status| status as u8).collect::<Vec<_>>())?;
        writer.write_list(&self.sizes)?;
        writer.write_bools(&self.hidden)
    }

    fn read_from_cache(reader: &mut BinaryReader<'_>) -> Option<Self> {
        let decode_status = |number: u8| RowStatus::ALL.get(usize::from(number)).copied();
        Some(Self {
            index: SearchIndex::read_from(reader)?,
            statuses: reader.read_list()?.into_iter().map(decode_status).collect::<Option<_>>()?,
            sizes: reader.read_list()?,
            hidden: reader.read_bools()?,
        })
    }
}
