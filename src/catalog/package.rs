//! One version of a name, installed or in a source.

use std::cmp::Ordering;

use super::{
    Catalog, Details, Flags, Header, Index, Origin, PackageId, Place, Relation, Row, Said,
};

#[derive(Clone, Copy)]
pub struct Package<'c> {
    pub(super) catalog: &'c Catalog,
    pub id: PackageId,
    pub(super) listing: usize,
    pub(super) position: usize,
    pub(super) header: Header<'c>,
}

impl<'c> std::ops::Deref for Package<'c> {
    type Target = Header<'c>;

    fn deref(&self) -> &Header<'c> {
        &self.header
    }
}

impl<'c> Package<'c> {
    pub fn is_installed(&self) -> bool {
        self.listing == 0
    }

    /// Its place among the catalog's sources, unless it is the installed one.
    pub fn source(&self) -> Option<usize> {
        self.listing.checked_sub(1)
    }

    pub fn source_name(&self) -> &'c str {
        match self.place() {
            Place::Home => "in home",

            Place::System => &self.catalog.listings[self.listing].name,
        }
    }

    /// Built for another architecture than the target's.
    pub fn is_foreign(&self) -> bool {
        let both = self.architecture.zip(self.catalog.architecture);
        !self.is_installed() && both.is_some_and(|(ours, target)| ours != target)
    }

    /// The browser lists it only when it is asked for.
    pub fn is_out_of_the_way(&self) -> bool {
        self.flags.has(Flags::ON_REQUEST) || self.is_foreign()
    }

    pub fn row(&self) -> Row<'c> {
        self.catalog.row(self.catalog.row_of(self.id))
    }

    fn index(&self) -> &'c dyn Index {
        self.catalog.listings[self.listing].index()
    }

    pub fn each_relation(&self, visit: &mut dyn FnMut(&Relation<'_>)) {
        self.index().relations(self.position, visit);
    }

    pub fn relations(&self) -> Vec<Relation<'static>> {
        let mut all = Vec::new();
        self.each_relation(&mut |relation| all.push(relation.owned()));
        all
    }

    pub fn each_said(&self, visit: &mut dyn FnMut(Said, &str)) {
        self.index().each_said(self.position, visit);
        for name in self.tags.split(' ').filter_map(|tag| tag.strip_prefix("cat:")) {
            if self.catalog.rules.categories.iter().any(|(known, _)| *known == name) {
                visit(Said::Category, name);
            }
        }
    }

    pub fn details(&self) -> Details {
        self.index().details(self.position)
    }

    pub fn origin(&self) -> Origin {
        self.index().origin(self.position)
    }

    /// Of its source. Lower wins.
    pub fn priority(&self) -> u8 {
        self.catalog.listings[self.listing].priority.unwrap_or_default()
    }

    pub fn vendor(&self) -> Option<String> {
        self.index().vendor(self.position)
    }

    /// The offers that an upgrade of this installed package may go by, best first: those of its
    /// vendor that are not older.
    pub fn followers(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let installed = *self;
        self.row().offers().filter(move |offer| {
            let order = (installed.catalog.rules.compare)(offer.version, installed.version);
            !offer.is_foreign()
                && order != Some(Ordering::Less)
                && offer.vendor() == installed.vendor()
        })
    }

    /// This installed package as a source has it.
    pub fn published(&self) -> Option<Package<'c>> {
        self.followers().find(|offer| offer.version == self.version)
    }

    /// Of this installed package. A better source that has this very version hides a newer one.
    pub fn upgrade(&self) -> Option<Package<'c>> {
        // Most have no newer version at all, which spares a look at the vendors.
        self.row().offers().find(|offer| offer.upgrades(self))?;
        self.followers().next().filter(|offer| offer.upgrades(self))
    }

    /// Whether going from `installed` to this package is an upgrade.
    pub fn upgrades(&self, installed: &Package<'_>) -> bool {
        let rules = self.catalog.rules;
        match (rules.compare)(self.version, installed.version) {
            Some(order) => order.is_gt(),
            None => rules.first_source_wins,
        }
    }
}
