//! What a list needs of every row, worked out once.

use std::io;

use crate::base::packed::{Packer, Unpacker};
use crate::catalog::search::SearchIndex;
use crate::catalog::{Catalog, Standing};
use crate::operations::open::kept::{Kept, WORTH_KEEPING_FOR_THE_LIST};

pub struct Columns {
    pub(super) index: SearchIndex,
    pub standings: Vec<Standing>,
    pub sizes: Vec<u64>,
    /// Packages of source code, and those for other architectures.
    pub(super) hidden: Vec<bool>,
}

impl Columns {
    pub(super) fn new(catalog: &Catalog) -> Self {
        let plain = || {
            let columns = catalog.rows().map(|row| {
                let shown = row.shown();
                let standing = row.standing();
                let hidden = standing == Standing::Available && shown.is_out_of_the_way();
                (standing, shown.size.or_else(|| row.installed()?.size).unwrap_or(0), hidden)
            });
            columns.collect::<(Vec<_>, Vec<_>, Vec<_>)>()
        };
        let (index, (standings, sizes, hidden)) = rayon::join(|| SearchIndex::new(catalog), plain);
        Self { index, standings, sizes, hidden }
    }
}

impl Kept for Columns {
    const KIND: &str = "columns";
    const WORTH_KEEPING: usize = WORTH_KEEPING_FOR_THE_LIST;

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        self.index.pack(packer)?;
        packer.list(&self.standings.iter().map(|&standing| standing as u8).collect::<Vec<_>>())?;
        packer.list(&self.sizes).and_then(|()| packer.flags(&self.hidden))
    }

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        let standing = |number: u8| Standing::ALL.get(usize::from(number)).copied();
        Some(Self {
            index: SearchIndex::unpack(unpacker)?,
            standings: unpacker.list()?.into_iter().map(standing).collect::<Option<_>>()?,
            sizes: unpacker.list()?,
            hidden: unpacker.flags()?,
        })
    }
}
