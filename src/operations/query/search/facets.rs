//! The licences, categories and hardware that a catalog's packages name.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;

use super::query::licence_slug;
use crate::base::packed::{Packer, Unpacker};
use crate::base::{Monitor, Result, text};
use crate::catalog::{Catalog, RowId, Said};
use crate::operations::open::kept::Kept;

/// What is longer is a licence's text, and no name.
const LICENCE_BYTES: usize = 80;

#[derive(Default)]
pub struct Licence {
    /// As the first package that has it writes it.
    pub name: String,
    pub rows: Vec<RowId>,
}

pub struct Facets {
    /// By their slugs.
    pub licences: BTreeMap<String, Licence>,
    /// Such as `cat:games` and `hw:286`.
    pub tags: BTreeSet<String>,
}

impl Kept for Facets {
    const KIND: &str = "facets";

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        let names: Vec<_> =
            self.licences.iter().map(|(slug, licence)| (slug, &licence.name)).collect();
        packer.value(&(&self.tags, names))?;
        self.licences.values().try_for_each(|licence| {
            packer.list(&licence.rows.iter().map(|row| row.0).collect::<Vec<_>>())
        })
    }

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        let (tags, names): (_, Vec<_>) = unpacker.value()?;
        let licence = |(slug, name)| {
            Some((slug, Licence { name, rows: unpacker.list()?.into_iter().map(RowId).collect() }))
        };
        Some(Self { tags, licences: names.into_iter().map(licence).collect::<Option<_>>()? })
    }
}

impl Facets {
    pub fn new(catalog: &Catalog, monitor: &Monitor) -> Result<Self> {
        let mut written = HashMap::<String, Vec<RowId>>::new();
        let mut tags = BTreeSet::new();
        for row in catalog.rows() {
            monitor.check()?;
            for package in row.packages() {
                tags.extend(package.tags.split_whitespace());
                package.each_said(&mut |said, name| {
                    let name = text::clip(name, LICENCE_BYTES);
                    match written.get_mut(name).filter(|_| said == Said::Licence) {
                        Some(rows) if rows.last() != Some(&row.id) => rows.push(row.id),
                        None if said == Said::Licence => {
                            _ = written.insert(name.into(), vec![row.id])
                        }
                        _ => {}
                    }
                });
            }
        }
        let mut written: Vec<_> = written.into_iter().collect();
        written.sort_unstable_by(|a, b| (a.1[0], &a.0).cmp(&(b.1[0], &b.0)));
        let mut licences = BTreeMap::<String, Licence>::new();
        for (name, rows) in written {
            let slug = licence_slug(&name);
            licences.entry(slug).or_insert(Licence { name, rows: Vec::new() }).rows.extend(rows);
        }
        licences.remove("");
        Ok(Self { licences, tags: tags.into_iter().map(str::to_owned).collect() })
    }

    /// Those in which the slug starts a word: `gpl` finds every GPL, and no LGPL.
    pub fn licences_like<'f>(
        &'f self,
        slug: &'f str,
    ) -> impl Iterator<Item = (&'f String, &'f Licence)> {
        self.licences.iter().filter(move |(known, _)| {
            known.match_indices(slug).any(|(at, _)| at == 0 || known[..at].ends_with('-'))
        })
    }
}
