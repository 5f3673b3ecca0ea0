//! What a list needs of every row, worked out once.

use std::io;

use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::catalog::search::SearchIndex;
use crate::catalog::{Catalog, RowStatus};
use crate::operations::open::result_cache::{Cacheable, MIN_PACKAGES_TO_CACHE_LIST};

pub struct ListColumns {
    pub(super) index: SearchIndex,
    pub statuses: Vec<RowStatus>,
    pub sizes: Vec<u64>,
    /// Packages of source code, and those for other architectures.
    pub(super) hidden: Vec<bool>,
}

impl ListColumns {
    pub(super) fn new(catalog: &Catalog) -> Self {
        let plain = || {
            let columns = catalog.rows().map(|row| {
                let shown = row.display_package();
                let standing = row.status();
                let hidden = standing == RowStatus::Available && shown.is_hidden_by_default();
                (standing, shown.size.or_else(|| row.installed()?.size).unwrap_or(0), hidden)
            });
            columns.collect::<(Vec<_>, Vec<_>, Vec<_>)>()
        };
        let (index, (standings, sizes, hidden)) = rayon::join(|| SearchIndex::new(catalog), plain);
        Self { index, statuses: standings, sizes, hidden }
    }
}

impl Cacheable for ListColumns {
    const FILE_EXTENSION: &str = "columns";
    const MIN_PACKAGES: usize = MIN_PACKAGES_TO_CACHE_LIST;

    fn write_to_cache(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.index.write_to(packer)?;
        packer.write_list(
            &self.statuses.iter().map(|&standing| standing as u8).collect::<Vec<_>>(),
        )?;
        packer.write_list(&self.sizes).and_then(|()| packer.write_bools(&self.hidden))
    }

    fn read_from_cache(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        let standing = |number: u8| RowStatus::ALL.get(usize::from(number)).copied();
        Some(Self {
            index: SearchIndex::read_from(unpacker)?,
            statuses: unpacker.read_list()?.into_iter().map(standing).collect::<Option<_>>()?,
            sizes: unpacker.read_list()?,
            hidden: unpacker.read_bools()?,
        })
    }
}
