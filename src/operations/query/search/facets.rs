//! Collects the licences, categories and hardware tags that occur in a catalog.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;

use super::query::licence_slug;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Monitor, Result, text};
use crate::catalog::{Catalog, RowId, SearchField};
use crate::operations::open::result_cache::Cacheable;

/// Licence names are truncated to this length. A longer value is a licence's text, not its name.
const MAX_LICENCE_NAME_BYTES: usize = 80;

/// One licence, and the rows that use it under any spelling.
#[derive(Default)]
pub struct LicenceFacet {
    /// The name as it is spelled by the first package that uses the licence.
    pub name: String,
    pub rows: Vec<RowId>,
}

/// The values that the `licence:`, `cat:` and `hw:` filters can take in a catalog.
pub struct Facets {
    /// Keyed by `licence_slug`.
    pub licences: BTreeMap<String, LicenceFacet>,
    /// The tags with their prefixes, such as `cat:games` and `hw:286`.
    pub tags: BTreeSet<String>,
}

impl Cacheable for Facets {
    const FILE_EXTENSION: &str = "facets";

    fn write_to_cache(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        let names: Vec<_> =
            self.licences.iter().map(|(slug, licence)| (slug, &licence.name)).collect();
        writer.write_json(&(&self.tags, names))?;
        self.licences.values().try_for_each(|licence| {
            writer.write_list(&licence.rows.iter().map(|row| row.0).collect::<Vec<_>>())
        })
    }

    fn read_from_cache(reader: &mut BinaryReader<'_>) -> Option<Self> {
        let (tags, names): (_, Vec<_>) = reader.read_json()?;
        let licence = |(slug, name)| {
            Some((
                slug,
                LicenceFacet { name, rows: reader.read_list()?.into_iter().map(RowId).collect() },
            ))
        };
        Some(Self { tags, licences: names.into_iter().map(licence).collect::<Option<_>>()? })
    }
}

impl Facets {
    pub fn new(catalog: &Catalog, monitor: &Monitor) -> Result<Self> {
        let mut rows_by_name = HashMap::<String, Vec<RowId>>::new();
        let mut tags = BTreeSet::new();
        for row in catalog.rows() {
            monitor.check_cancelled()?;
            for package in row.packages() {
                tags.extend(package.tags.split_whitespace());
                package.for_each_searchable_text(&mut |field, name| {
                    if field != SearchField::Licence {
                        return;
                    }
                    let name = text::truncate_to_bytes(name, MAX_LICENCE_NAME_BYTES);
                    match rows_by_name.get_mut(name) {
                        Some(rows) if rows.last() == Some(&row.id) => {}
                        Some(rows) => rows.push(row.id),
                        None => _ = rows_by_name.insert(name.into(), vec![row.id]),
                    }
                });
            }
        }
        // Sort by first row, so that the spelling chosen for each slug is deterministic.
        let mut rows_by_name: Vec<_> = rows_by_name.into_iter().collect();
        rows_by_name.sort_unstable_by(|a, b| (a.1[0], &a.0).cmp(&(b.1[0], &b.0)));
        let mut licences = BTreeMap::<String, LicenceFacet>::new();
        for (name, rows) in rows_by_name {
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

    /// Returns the licences in whose slug `slug` occurs at the start of a word. For example, `gpl`
    /// finds every GPL but no LGPL.
    pub fn licences_matching<'f>(
        &'f self,
        slug: &'f str,
    ) -> impl Iterator<Item = (&'f String, &'f LicenceFacet)> {
        self.licences.iter().filter(move |(known, _)| {
            known
                .match_indices(slug)
                .any(|(offset, _)| offset == 0 || known[..offset].ends_with('-'))
        })
    }
}
