//! The commands that show information about packages, and `refresh`.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;

use super::apply::shell_quote;
use super::console::pad_to_width;
use super::load::LoadOptions;
use super::{Cli, Succeeded};
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::search::Excerpt;
use crate::catalog::{InstallLocation, Package, PackageFlags, RelationKind, Row, RowStatus};
use crate::operations::change::package_lists;
use crate::operations::open::Snapshot;
use crate::operations::query::compare::{self, FileChange, FileChangeKind};
use crate::operations::query::inspect;
use crate::operations::query::search::{
    self, BrokenRows, FileLists, FileMatches, FilterInputs, Query, SearchableSnapshot, StateFilter,
};
use crate::plan::Request;

/// One row of the output of `search` and `list`, as text or as JSON.
#[derive(Serialize)]
struct PackageLine<'a> {
    name: &'a str,
    version: &'a str,
    summary: &'a str,
    installed: Option<&'a str>,
    upgradable: bool,
    held: bool,
    /// The installed copies, on a system that has more than one install location.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    locations: Vec<InstalledCopy<'a>>,
    /// The text that the search matched, if that is not in the name or the summary.
    #[serde(skip_serializing_if = "Option::is_none")]
    matched: Option<Excerpt>,
}

#[derive(Serialize)]
struct InstalledCopy<'a> {
    location: InstallLocation,
    version: &'a str,
}

/// One row of the output of `owner`.
#[derive(Serialize)]
struct OwnerLine<'a> {
    name: &'a str,
    version: &'a str,
    /// The file that matched, if the user gave only a file name.
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<String>,
}

fn installed_copies<'a>(snapshot: &Snapshot, row: Row<'a>) -> Vec<InstalledCopy<'a>> {
    if !snapshot.catalog.rules.has_home_location {
        return Vec::new();
    }
    row.installed_copies()
        .map(|copy| InstalledCopy { location: copy.install_location(), version: copy.version })
        .collect()
}

impl<'a> PackageLine<'a> {
    fn new(snapshot: &Snapshot, row: Row<'a>, package: Package<'a>) -> Self {
        let installed = row.installed().map(|installed| installed.version);
        let held = installed.is_some() && snapshot.marks.held.contains(package.name);
        Self {
            name: package.name,
            version: package.version,
            summary: package.summary,
            installed,
            upgradable: row.available_upgrade().is_some(),
            held,
            locations: installed_copies(snapshot, row),
            matched: None,
        }
    }
}

impl Cli {
    fn show_package_table(&mut self, lines: &[PackageLine<'_>], mark_installed: bool) {
        self.console.print_json(&lines);
        if self.options.json {
            return;
        }
        let version = |line: &PackageLine<'_>| match line.installed {
            Some(installed) if installed != line.version && line.upgradable => {
                format!("{installed} > {}", line.version)
            }
            _ => line.version.to_owned(),
        };
        let width = |measure: &dyn Fn(&PackageLine<'_>) -> usize, max_width| {
            lines.iter().map(measure).max().unwrap_or(0).min(max_width)
        };
        let name_width = width(&|line| line.name.len(), 30);
        let version_width = width(&|line| version(line).len(), 24);
        for line in lines {
            let state = match line.installed {
                _ if line.held => "[held] ".to_owned(),
                Some(installed)
                    if mark_installed && installed != line.version && !line.upgradable =>
                {
                    format!("[installed: {installed}] ")
                }
                Some(_) if mark_installed => "[installed] ".to_owned(),
                _ => String::new(),
            };
            let home = match &line.locations[..] {
                [_, second] => format!("[also in home: {}] ", second.version),
                [only] if only.location == InstallLocation::Home => "[home] ".to_owned(),
                _ => String::new(),
            };
            let matched =
                line.matched.as_ref().map(|found| format!("  [{}: {}]", found.field, found.text));
            self.console.print_line(format_args!(
                "{}  {}  {state}{home}{}{}",
                pad_to_width(line.name, name_width),
                pad_to_width(&version(line), version_width),
                line.summary,
                matched.unwrap_or_default()
            ));
        }
    }

    pub(super) fn search(&mut self, text: &str) -> Result<Succeeded> {
        let query = Query::parse(text)?;
        let snapshot = self.load_snapshot(LoadOptions::SOURCES)?;
        let monitor = self.console.monitor.clone();
        let searchable = SearchableSnapshot::for_query(&snapshot, &query, &monitor)?;
        let mut broken = BrokenRows::new();
        if query.has_state_filter(StateFilter::Broken) {
            broken = search::find_broken_rows(&snapshot, &Request::default(), &monitor)?;
        }
        let patterns = query.file_patterns();
        let mut files = None;
        if !patterns.is_empty() {
            let lists = FileLists::read(&snapshot, &monitor)?;
            files = Some(FileMatches::find(&snapshot, &lists, &patterns, &monitor)?);
        }
        let filter_inputs =
            FilterInputs { broken_rows: &broken, file_matches: files.as_ref(), queued_rows: &[] };
        let ranked = searchable.search(&query, filter_inputs, true);
        let to_line = |(&id, matched)| {
            let row = snapshot.catalog.row(id);
            let line = PackageLine::new(&snapshot, row, row.display_package());
            PackageLine { matched, summary: row.summary(), ..line }
        };
        let lines: Vec<_> = ranked
            .rows
            .iter()
            .zip(searchable.hidden_match_excerpts(&ranked, filter_inputs))
            .map(to_line)
            .collect();
        if let Some(notice) = ranked.correction_notice() {
            self.console.print_diagnostic("note", &notice);
        }
        self.show_package_table(&lines, true);
        if let Some(note) = files.and_then(|files| files.unread_packages_note()) {
            self.console.print_diagnostic("note", &note);
        }
        if lines.is_empty() && !self.options.json {
            self.console.print_diagnostic(
                "note",
                if snapshot.sources.is_empty() {
                    "this target has no sources; add one with `pawl source add`"
                } else {
                    "no packages match the search"
                },
            );
        }
        Ok(true)
    }

    pub(super) fn list(&mut self, upgradable: bool) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(if upgradable {
            LoadOptions { requires_root: true, ..LoadOptions::SOURCES }
        } else {
            LoadOptions::TARGET_AND_CACHED_SOURCES
        })?;
        let mut rows: Vec<_> = snapshot.catalog.installed().map(|package| package.row()).collect();
        rows.sort_by_key(|row| row.id);
        rows.dedup_by_key(|row| row.id);
        let lines: Vec<_> = rows
            .into_iter()
            .filter_map(|row| {
                let package = if upgradable { row.available_upgrade() } else { row.installed() };
                Some(PackageLine::new(&snapshot, row, package?))
            })
            .collect();
        self.show_package_table(&lines, false);
        let differs = |package: &Package<'_>| {
            upgradable && package.row().status() == RowStatus::VersionDiffers
        };
        for package in snapshot.catalog.installed().filter(differs) {
            let name = package.name;
            let installed_version = package.version;
            let source_version = package.row().display_package().version;
            self.console.print_diagnostic(
                "note",
                &format!("{name} {installed_version} differs from the source's {source_version}"),
            );
        }
        self.console.warn_all(snapshot.damage.iter().map(|damage| &damage.message));
        Ok(true)
    }

    pub(super) fn show(&mut self, subject: &str) -> Result<Succeeded> {
        let (snapshot, mut id) = self.load_and_find_package(subject, false)?;
        if let Some(row) = snapshot.catalog.find_row(subject) {
            id = row.detail_package().id;
        }
        let package = snapshot.catalog.package(id);
        let inspection = inspect::inspect(&snapshot, id, &self.console.monitor);
        self.console.warn_all(inspection.error.iter().map(|error| &error.message));
        let details = &inspection.details;
        let row = package.row();
        let relations_of = |kind| {
            inspection
                .relations
                .iter()
                .filter(|relation| relation.kind == kind)
                .map(ToString::to_string)
                .collect::<Vec<_>>()
        };
        let offers: Vec<_> = row
            .offers()
            .map(|offer| json!({ "version": offer.version, "source": offer.source_name() }))
            .collect();
        self.console.print_json(&json!({
            "name": package.name,
            "version": package.version,
            "summary": package.summary,
            "description": details.description,
            "installed": row.installed().map(|installed| installed.version),
            "requires": relations_of(RelationKind::Requires),
            "build_requires": relations_of(RelationKind::BuildRequires),
            "provides": relations_of(RelationKind::Provides),
            "conflicts": relations_of(RelationKind::Conflicts),
            "replaces": relations_of(RelationKind::Replaces),
            "supplements": relations_of(RelationKind::Supplements),
            "freshens": relations_of(RelationKind::Freshens),
            "sources": details.build_sources.iter().map(|(source, _)| source).collect::<Vec<_>>(),
            "attributes": details.attributes.iter().cloned().collect::<BTreeMap<_, _>>(),
            "texts": details.documents.iter().cloned().collect::<BTreeMap<_, _>>(),
            "versions": offers,
            "locations": installed_copies(&snapshot, row),
            "build": package.flags.contains(PackageFlags::NEEDS_BUILD),
        }));

        self.console.print_line(format_args!("{} {}", package.name, package.version));
        if !details.description.contains(package.summary) {
            self.console.print_line(package.summary);
        }
        self.console
            .print_indented("", &format!("\n{}\n\n", details.description).replace("\n\n\n", "\n"));
        let versions = row
            .package_ids()
            .iter()
            .map(|&id| snapshot.catalog.package(id))
            .map(|package| format!("{} ({})", package.version, package.source_name()));
        let fields = [("Versions".to_owned(), versions.collect::<Vec<_>>().join("\n"))]
            .into_iter()
            .chain(inspection.display_fields());
        self.show_fields(fields);
        for (title, text) in &details.documents {
            self.console.print_indented("", &format!("\n{title}:"));
            self.console.print_indented("  ", text);
        }
        self.show_fields(inspection.checksum_fields());
        Ok(true)
    }

    fn show_fields(&mut self, fields: impl IntoIterator<Item = (String, String)>) {
        for (label, value) in fields {
            for (position, line) in value.lines().enumerate() {
                let label = pad_to_width(if position == 0 { &label } else { "" }, 15);
                self.console.print_line(format_args!("{label} {line}"));
            }
        }
    }

    pub(super) fn files(&mut self, subject: &str, with_attributes: bool) -> Result<Succeeded> {
        let (snapshot, id) = self.load_and_find_package(subject, true)?;
        let files = inspect::list_files(
            &snapshot,
            snapshot.catalog.package(id),
            with_attributes,
            &snapshot.target.fetcher(&self.console.monitor),
        )?;
        self.console.print_json(&files);
        for file in &files {
            self.console.print_line(&file.path);
            for attribute in file.attributes.iter().filter(|_| with_attributes) {
                let inspect::FileAttributeInfo { name, type_name, size, text } = attribute;
                let value = text.clone().unwrap_or_else(|| crate::base::text::format_size(*size));
                self.console.print_line(format_args!("    {name:<18} {type_name}  {value}"));
            }
        }
        Ok(true)
    }

    pub(super) fn owner(&mut self, path: &str) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        let monitor = &self.console.monitor;
        let owner_line = |id, path| {
            let package = snapshot.catalog.package(id);
            OwnerLine { name: package.name, version: package.version, path }
        };
        let owners: Vec<_> = if inspect::is_bare_file_name(&snapshot, path) {
            let files = inspect::find_files_named(&snapshot, path, monitor);
            files.into_iter().map(|file| owner_line(file.package, Some(file.path))).collect()
        } else {
            let packages = inspect::find_owners(&snapshot, path, monitor)?;
            packages.into_iter().map(|id| owner_line(id, None)).collect()
        };
        if owners.is_empty() {
            let query = shell_quote(&format!("file:{path}"));
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("no installed package owns {path}"),
            )
            .hint(format!("run `pawl search {query}` to look in the sources too")));
        }
        self.console.print_json(&owners);
        for OwnerLine { name, version, path } in &owners {
            let path = path.as_deref().unwrap_or_default();
            self.console.print_line(format_args!("{name} {version}  {path}"));
        }
        Ok(true)
    }

    pub(super) fn why(&mut self, name: &str) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        let package = snapshot.catalog.require_installed(name)?;
        let why = snapshot.planner().explain_why_installed(package.id);
        self.console.print_json(&json!({
            "name": package.name,
            "asked_for": why.is_explicit,
            "chain": why.dependency_chain,
            "needed_by": why.needed_by,
        }));
        self.console.print_line(why.describe(package.name));
        if !why.needed_by.is_empty() {
            self.console.print_line(format_args!("Required by: {}", why.needed_by.join(", ")));
        }
        Ok(true)
    }

    pub(super) fn diff(&mut self, subject: &str) -> Result<Succeeded> {
        let (snapshot, id) = self.load_and_find_package(subject, false)?;
        let comparison = compare::compare_with_installed(
            &snapshot,
            snapshot.catalog.package(id),
            &snapshot.target.fetcher(&self.console.monitor),
        )?;
        self.console.print_json(&comparison);
        self.console.print_line(format_args!(
            "{} {} > {}",
            comparison.name, comparison.from, comparison.to
        ));
        match &comparison.files {
            Some(files) if files.is_empty() => self.console.print_line("No file changes."),
            Some(files) => self.show_file_changes(files),
            None => {
                self.console.print_line("The files cannot be compared until the package is built.")
            }
        }
        if !comparison.recipe.is_empty() {
            self.console.print_indented("", "\nRecipe changes:");
            self.show_file_changes(&comparison.recipe);
        }
        Ok(true)
    }

    fn show_file_changes(&mut self, changes: &[FileChange]) {
        for FileChange { path, change, diff } in changes {
            self.console.print_line(format_args!("{:8} {path}", FileChangeKind::label(*change)));
            self.console.print_indented("    ", diff.as_deref().unwrap_or_default());
        }
    }

    pub(super) fn export(&mut self) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_ONLY)?;
        let names = package_lists::explicitly_installed_names(&snapshot);
        self.console.print_json(&names);
        [package_lists::PACKAGE_LIST_HEADER]
            .iter()
            .chain(&names)
            .for_each(|line| self.console.print_line(line));
        Ok(true)
    }

    pub(super) fn refresh(&mut self) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions {
            requires_root: false,
            source_freshness: Some(crate::fetch::Freshness::Refresh),
            requires_working_source: false,
        })?;
        let problems: Vec<_> =
            snapshot.sources.iter().filter_map(|source| source.failure.as_ref()).collect();
        let sources = snapshot.sources.iter().map(|source| {
            json!({
                "name": source.name,
                "location": source.location.to_string(),
                "packages": source.package_count,
                "motd": source.motd,
            })
        });
        self.console
            .print_json(&json!({ "sources": sources.collect::<Vec<_>>(), "problems": problems }));
        for source in &snapshot.sources {
            let age =
                source.fetched_at.map(|time| format!(", index {} old", text::format_age(time)));
            self.console.print_line(format_args!(
                "{}: {}{}",
                source.name,
                text::pluralise(source.package_count, "package"),
                age.unwrap_or_default()
            ));
        }
        for (source, motd) in snapshot.unique_motds() {
            self.console.print_indented("", &format!("\nFrom {source}:"));
            self.console.print_indented("  ", motd);
        }
        Ok(problems.is_empty())
    }
}
