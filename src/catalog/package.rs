//! One version of a name, installed or in a source.

use std::cmp::Ordering;

use super::{
    Catalog, InstallLocation, ListingIndex, Origin, PackageDetails, PackageFlags, PackageHeader,
    PackageId, Relation, Row, SearchField,
};

#[derive(Clone, Copy)]
pub struct Package<'c> {
    pub(super) catalog: &'c Catalog,
    pub id: PackageId,
    pub(super) listing_index: usize,
    pub(super) position: usize,
    pub(super) header: PackageHeader<'c>,
}

impl<'c> std::ops::Deref for Package<'c> {
    type Target = PackageHeader<'c>;

    fn deref(&self) -> &PackageHeader<'c> {
        &self.header
    }
}

impl<'c> Package<'c> {
    pub fn is_installed(&self) -> bool {
        self.listing_index == 0
    }

    /// Its place among the catalog's sources, unless it is the installed one.
    pub fn source_index(&self) -> Option<usize> {
        self.listing_index.checked_sub(1)
    }

    pub fn source_name(&self) -> &'c str {
        match self.install_location() {
            InstallLocation::Home => "in home",

            InstallLocation::System => &self.catalog.listings[self.listing_index].name,
        }
    }

    /// Built for another architecture than the target's.
    pub fn is_foreign_architecture(&self) -> bool {
        let both = self.architecture.zip(self.catalog.architecture);
        !self.is_installed() && both.is_some_and(|(ours, target)| ours != target)
    }

    /// The browser lists it only when it is asked for.
    pub fn is_hidden_by_default(&self) -> bool {
        self.flags.contains(PackageFlags::ON_REQUEST) || self.is_foreign_architecture()
    }

    pub fn row(&self) -> Row<'c> {
        self.catalog.row(self.catalog.row_of(self.id))
    }

    fn index(&self) -> &'c dyn ListingIndex {
        self.catalog.listings[self.listing_index].index()
    }

    pub fn for_each_relation(&self, visit: &mut dyn FnMut(&Relation<'_>)) {
        self.index().for_each_relation(self.position, visit);
    }

    pub fn relations(&self) -> Vec<Relation<'static>> {
        let mut all = Vec::new();
        self.for_each_relation(&mut |relation| all.push(relation.to_static()));
        all
    }

    pub fn for_each_searchable_text(&self, visit: &mut dyn FnMut(SearchField, &str)) {
        self.index().for_each_searchable_text(self.position, visit);
        for name in self.tags.split(' ').filter_map(|tag| tag.strip_prefix("cat:")) {
            if self.catalog.rules.categories.iter().any(|(known, _)| *known == name) {
                visit(SearchField::Category, name);
            }
        }
    }

    pub fn details(&self) -> PackageDetails {
        self.index().details(self.position)
    }

    pub fn origin(&self) -> Origin {
        self.index().origin(self.position)
    }

    /// Of its source. Lower wins.
    pub fn priority(&self) -> u8 {
        self.catalog.listings[self.listing_index].priority.unwrap_or_default()
    }

    pub fn vendor(&self) -> Option<String> {
        self.index().vendor(self.position)
    }

    /// The offers that an upgrade of this installed package may go by, best first: those of its
    /// vendor that are not older.
    pub fn upgrade_candidates(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let installed = *self;
        self.row().offers().filter(move |offer| {
            let order =
                (installed.catalog.rules.compare_versions)(offer.version, installed.version);
            !offer.is_foreign_architecture()
                && order != Some(Ordering::Less)
                && offer.vendor() == installed.vendor()
        })
    }

    /// This installed package as a source has it.
    pub fn same_version_in_source(&self) -> Option<Package<'c>> {
        self.upgrade_candidates().find(|offer| offer.version == self.version)
    }

    /// Of this installed package. A better source that has this very version hides a newer one.
    pub fn available_upgrade(&self) -> Option<Package<'c>> {
        // Most have no newer version at all, which spares a look at the vendors.
        self.row().offers().find(|offer| offer.is_upgrade_of(self))?;
        self.upgrade_candidates().next().filter(|offer| offer.is_upgrade_of(self))
    }

    /// Whether going from `installed` to this package is an upgrade.
    pub fn is_upgrade_of(&self, installed: &Package<'_>) -> bool {
        let rules = self.catalog.rules;
        match (rules.compare_versions)(self.version, installed.version) {
            Some(order) => order.is_gt(),
            None => rules.first_source_wins,
        }
    }
}
