//! The relations of all packages in a catalog, indexed by package and by the name they refer to.

use string_interner::symbol::SymbolU32;
use string_interner::{DefaultStringInterner, Symbol};

use super::{Catalog, Operator, PackageId, Relation, RelationKind, RelationRules};
use crate::base::limits;

/// One relation of one package, with its strings interned. [`RelationGraph::relation`] expands it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Edge {
    pub package: PackageId,
    pub kind: RelationKind,
    operator: Operator,
    name: SymbolU32,
    version: Option<SymbolU32>,
    compatible_version: Option<SymbolU32>,
}

/// Answers dependency questions in both directions: which packages satisfy a requirement, and
/// which relations a package satisfies. [`Catalog::graph`] builds it on first use.
pub struct RelationGraph {
    rules: &'static RelationRules,
    strings: DefaultStringInterner,
    /// Every edge, in package order.
    edges: Vec<Edge>,
    /// The start of each package's edges in `edges`, followed by the end of the last package's.
    package_starts: Vec<u32>,
    /// Positions in `edges`, sorted by `group_index`.
    edges_by_name: Vec<u32>,
    /// The start of each group in `edges_by_name`. A group ends where the next one starts.
    group_starts: Vec<u32>,
}

/// Returns the group for a name and kind. Each name has three groups, so that finding the provides
/// of a base package does not scan the thousands of requirements on it.
fn group_index(name: SymbolU32, kind: RelationKind) -> usize {
    let slot = match kind {
        RelationKind::Provides => 0,
        RelationKind::Requires | RelationKind::BuildRequires => 1,
        _ => 2,
    };
    name.to_usize() * 3 + slot
}

impl RelationGraph {
    pub(super) fn new(catalog: &Catalog) -> Self {
        let mut strings = DefaultStringInterner::new();
        let mut edges = Vec::new();
        let mut package_starts = vec![0];
        for package in catalog.packages() {
            let mut add = |relation: &Relation<'_>| {
                let mut intern = |text: &str| {
                    strings.get_or_intern(crate::base::text::truncate_to_bytes(
                        text,
                        limits::MAX_PATH_BYTES,
                    ))
                };
                edges.push(Edge {
                    package: package.id,
                    kind: relation.kind,
                    operator: relation.version.as_ref().map_or(Operator::Equal, |bound| bound.0),
                    name: intern(&relation.name),
                    version: relation.version.as_ref().map(|bound| intern(&bound.1)),
                    compatible_version: relation.compatible_version.as_deref().map(&mut intern),
                });
            };
            if catalog.rules.provides_own_name {
                add(&Relation::unversioned(RelationKind::Provides, package.name));
            }
            package.for_each_relation(&mut add);
            package_starts.push(edges.len() as u32);
        }
        // A counting sort by group. Each count is stored two places on, so after summing, entry
        // `group + 1` is the group's start. Filling advances it to the start of the next group.
        let mut group_starts = vec![0u32; strings.len() * 3 + 2];
        for edge in &edges {
            group_starts[group_index(edge.name, edge.kind) + 2] += 1;
        }
        for index in 1..group_starts.len() {
            group_starts[index] += group_starts[index - 1];
        }
        let mut edges_by_name = vec![0; edges.len()];
        for (position, edge) in edges.iter().enumerate() {
            let next = &mut group_starts[group_index(edge.name, edge.kind) + 1];
            edges_by_name[*next as usize] = position as u32;
            *next += 1;
        }
        Self { rules: catalog.rules, strings, edges, package_starts, edges_by_name, group_starts }
    }

    pub fn edges(&self, package: PackageId) -> &[Edge] {
        let index = package.0 as usize;
        &self.edges[self.package_starts[index] as usize..self.package_starts[index + 1] as usize]
    }

    pub fn edges_of_kind(
        &self,
        package: PackageId,
        kind: RelationKind,
    ) -> impl Iterator<Item = &Edge> {
        self.edges(package).iter().filter(move |edge| edge.kind == kind)
    }

    /// Returns a package's run-time and build-time requirements, in the order that it lists them.
    pub fn requirements(&self, package: PackageId) -> impl Iterator<Item = &Edge> {
        use RelationKind::{BuildRequires, Requires};
        self.edges(package).iter().filter(|edge| matches!(edge.kind, Requires | BuildRequires))
    }

    fn resolve_symbol(&self, symbol: SymbolU32) -> &str {
        self.strings.resolve(symbol).unwrap_or_default()
    }

    pub fn name(&self, edge: &Edge) -> &str {
        self.resolve_symbol(edge.name)
    }

    /// True if `requirement` names the package `base` or a companion such as `BASE_devel`, and no
    /// version of that is in the catalog.
    pub fn is_missing_part_of(&self, base: &str, requirement: &Edge) -> bool {
        let suffix = self.name(requirement).strip_prefix(base);
        suffix.is_some_and(|suffix| suffix.is_empty() || suffix.starts_with('_'))
            && self.edges_naming(requirement.name, RelationKind::Provides).next().is_none()
    }

    pub fn relation(&self, edge: &Edge) -> Relation<'_> {
        Relation {
            kind: edge.kind,
            name: self.name(edge).into(),
            version: edge
                .version
                .map(|version| (edge.operator, self.resolve_symbol(version).into())),
            compatible_version: edge
                .compatible_version
                .map(|oldest| self.resolve_symbol(oldest).into()),
        }
    }

    fn edges_naming(&self, name: SymbolU32, kind: RelationKind) -> impl Iterator<Item = &Edge> {
        let group = group_index(name, kind);
        self.edges_by_name[self.group_starts[group] as usize..self.group_starts[group + 1] as usize]
            .iter()
            .map(|&position| &self.edges[position as usize])
            .filter(move |edge| edge.kind == kind)
    }

    /// Returns every provide of `name`, whatever its version.
    pub fn provides_named(&self, name: &str) -> impl Iterator<Item = &Edge> {
        let symbol = self.strings.get(name);
        symbol.into_iter().flat_map(|name| self.edges_naming(name, RelationKind::Provides))
    }

    /// Returns every run-time or build-time requirement on `name`, whatever its version constraint.
    pub fn requirements_named(&self, name: &str) -> impl Iterator<Item = &Edge> {
        let kinds = [RelationKind::Requires, RelationKind::BuildRequires];
        let symbol = self.strings.get(name);
        symbol
            .into_iter()
            .flat_map(move |name| kinds.map(|kind| self.edges_naming(name, kind)))
            .flatten()
    }

    /// Returns the names that start with `prefix` and are provided or required, as `kind` selects.
    pub fn names_with_prefix(
        &self,
        prefix: &str,
        kind: RelationKind,
    ) -> impl Iterator<Item = &str> {
        let is_used = move |name| {
            let group = group_index(name, kind);
            self.group_starts[group] < self.group_starts[group + 1]
        };
        let names = self
            .strings
            .iter()
            .filter(move |&(name, text)| text.starts_with(prefix) && is_used(name));
        names.map(|(_, text)| text)
    }

    /// Checks the versions of two edges with the same name. A missing version always matches.
    fn satisfies(&self, provide: &Edge, requirement: &Edge) -> bool {
        let (Some(version), Some(bound)) = (provide.version, requirement.version) else {
            return true;
        };
        let oldest = provide.compatible_version.map(|oldest| self.resolve_symbol(oldest));
        (self.rules.provide_satisfies)(
            self.resolve_symbol(version),
            oldest,
            requirement.operator,
            self.resolve_symbol(bound),
        )
    }

    /// Returns the packages that satisfy a relation. A package may appear more than once.
    pub fn providers<'g>(&'g self, requirement: &'g Edge) -> impl Iterator<Item = PackageId> + 'g {
        self.edges_naming(requirement.name, RelationKind::Provides)
            .filter(|provide| self.satisfies(provide, requirement))
            .map(|provide| provide.package)
    }

    /// Returns other packages' relations of one kind that `package` satisfies.
    pub fn incoming_edges(
        &self,
        package: PackageId,
        kind: RelationKind,
    ) -> impl Iterator<Item = &Edge> {
        self.edges_of_kind(package, RelationKind::Provides).flat_map(move |provide| {
            self.edges_naming(provide.name, kind)
                .filter(move |edge| edge.package != package && self.satisfies(provide, edge))
        })
    }
}
