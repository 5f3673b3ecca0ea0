//! A view of one package in a catalog.

use std::cmp::Ordering;

use super::{
    Catalog, InstallLocation, ListingIndex, Origin, PackageDetails, PackageFlags, PackageHeader,
    PackageId, Relation, Row, SearchField,
};

/// One version of a package, either installed or offered by a source.
///
/// This is a cheap view into a [`Catalog`]. It derefs to its [`PackageHeader`] for the name,
/// version and summary, and its methods fetch everything else from the listing's index.
#[derive(Clone, Copy)]
pub struct Package<'c> {
    pub(super) catalog: &'c Catalog,
    pub id: PackageId,
    pub(super) listing_index: usize,
    /// The package's position within its listing.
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

    /// Returns the index of this package's source, or `None` if it is an installed package.
    pub fn source_index(&self) -> Option<usize> {
        self.listing_index.checked_sub(1)
    }

    pub fn source_name(&self) -> &'c str {
        match self.install_location() {
            InstallLocation::Home => "in home",
            InstallLocation::System => &self.catalog.listings[self.listing_index].name,
        }
    }

    /// Returns true if this is an offer built for an architecture other than the target's.
    pub fn is_foreign_architecture(&self) -> bool {
        match (self.architecture, self.catalog.architecture) {
            (Some(built_for), Some(target)) => !self.is_installed() && built_for != target,
            _ => false,
        }
    }

    /// Returns true if the browser lists this package only when the user asks for it.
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
        let mut relations = Vec::new();
        self.for_each_relation(&mut |relation| relations.push(relation.to_static()));
        relations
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

    /// Returns the priority of this package's source. A lower number wins.
    pub fn priority(&self) -> u8 {
        self.catalog.listings[self.listing_index].priority.unwrap_or_default()
    }

    pub fn vendor(&self) -> Option<String> {
        self.index().vendor(self.position)
    }

    /// Returns the offers that could replace this installed package, best first. They have the same
    /// vendor, suit the target's architecture and are not older.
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

    /// Finds the offer with the same version and vendor as this installed package.
    pub fn same_version_in_source(&self) -> Option<Package<'c>> {
        self.upgrade_candidates().find(|offer| offer.version == self.version)
    }

    /// Returns the upgrade for this installed package, if any. Only the best candidate counts, so a
    /// preferred source that has the installed version hides a newer one elsewhere.
    pub fn available_upgrade(&self) -> Option<Package<'c>> {
        // Most packages have no newer offer at all, so check that before decoding vendors.
        self.row().offers().find(|offer| offer.is_upgrade_of(self))?;
        self.upgrade_candidates().next().filter(|offer| offer.is_upgrade_of(self))
    }

    /// Returns true if replacing `installed` with this package is an upgrade.
    pub fn is_upgrade_of(&self, installed: &Package<'_>) -> bool {
        let rules = self.catalog.rules;
        match (rules.compare_versions)(self.version, installed.version) {
            Some(order) => order.is_gt(),
            None => rules.first_source_wins,
        }
    }
}
