//! The licences, categories and hardware that a catalog's packages name.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;

use super::query::licence_slug;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Monitor, Result, text};
use crate::catalog::{Catalog, RowId, SearchField};
use crate::operations::open::result_cache::Cacheable;

/// What is longer is a licence's text, and no name.
const MAX_LICENCE_NAME_BYTES: usize = 80;

#[derive(Default)]
pub struct LicenceFacet {
    /// As the first package that has it writes it.
    pub name: String,
    pub rows: Vec<RowId>,
}

pub struct Facets {
    /// By their slugs.
    pub licences: BTreeMap<String, LicenceFacet>,
    /// Such as `cat:games` and `hw:286`.
    pub tags: BTreeSet<String>,
}

impl Cacheable for Facets {
    const FILE_EXTENSION: &str = "facets";

    fn write_to_cache(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        let names: Vec<_> =
            self.licences.iter().map(|(slug, licence)| (slug, &licence.name)).collect();
        packer.write_json(&(&self.tags, names))?;
        self.licences.values().try_for_each(|licence| {
            packer.write_list(&licence.rows.iter().map(|row| row.0).collect::<Vec<_>>())
        })
    }

    fn read_from_cache(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        let (tags, names): (_, Vec<_>) = unpacker.read_json()?;
        let licence = |(slug, name)| {
            Some((
                slug,
                LicenceFacet { name, rows: unpacker.read_list()?.into_iter().map(RowId).collect() },
            ))
        };
        Some(Self { tags, licences: names.into_iter().map(licence).collect::<Option<_>>()? })
    }
}

impl Facets {
    pub fn new(catalog: &Catalog, monitor: &Monitor) -> Result<Self> {
        let mut written = HashMap::<String, Vec<RowId>>::new();
        let mut tags = BTreeSet::new();
        for row in catalog.rows() {
            monitor.check_cancelled()?;
            for package in row.packages() {
                tags.extend(package.tags.split_whitespace());
                package.for_each_searchable_text(&mut |said, name| {
                    let name = text::truncate_to_bytes(name, MAX_LICENCE_NAME_BYTES);
                    match written.get_mut(name).filter(|_| said == SearchField::Licence) {
                        Some(rows) if rows.last() != Some(&row.id) => rows.push(row.id),
                        None if said == SearchField::Licence => {
                            _ = written.insert(name.into(), vec![row.id])
                        }
                        _ => {}
                    }
                });
            }
        }
        let mut written: Vec<_> = written.into_iter().collect();
        written.sort_unstable_by(|a, b| (a.1[0], &a.0).cmp(&(b.1[0], &b.0)));
        let mut licences = BTreeMap::<String, LicenceFacet>::new();
        for (name, rows) in written {
            let slug = licence_slug(&name);
            licences
                .entry(slug)
                .or_insert(LicenceFacet { name, rows: Vec::new() })
                .rows
                .extend(rows);
        }
        licences.remove("");
        Ok(Self { licences, tags: tags.into_iter().map(str::to_owned).collect() })
    }

    /// Those in which the slug starts a word: `gpl` finds every GPL, and no LGPL.
    pub fn licences_matching<'f>(
        &'f self,
        slug: &'f str,
    ) -> impl Iterator<Item = (&'f String, &'f LicenceFacet)> {
        self.licences.iter().filter(move |(known, _)| {
            known.match_indices(slug).any(|(at, _)| at == 0 || known[..at].ends_with('-'))
        })
    }
}
