//! Commands that tell about packages.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;

use super::console::padded;
use super::{Cli, Fine, Need};
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::search::Excerpt;
use crate::catalog::{Flags, Package, Place, RelationKind, Row, Standing};
use crate::operations::change::lists;
use crate::operations::open::Snapshot;
use crate::operations::query::compare::{self, Difference, FileChange};
use crate::operations::query::inspect;
use crate::operations::query::search::{
    self, Broken, FileLists, FileMatches, Findings, Query, Searchable, State,
};
use crate::plan::Request;

#[derive(Serialize)]
struct Line<'a> {
    name: &'a str,
    version: &'a str,
    summary: &'a str,
    installed: Option<&'a str>,
    upgradable: bool,
    held: bool,
    /// On a system that has two.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    locations: Vec<InstalledCopy<'a>>,
    /// What a search found, where that is neither in the name nor in the summary.
    #[serde(skip_serializing_if = "Option::is_none")]
    matched: Option<Excerpt>,
}

#[derive(Serialize)]
struct InstalledCopy<'a> {
    location: Place,
    version: &'a str,
}

fn copies<'a>(snapshot: &Snapshot, row: Row<'a>) -> Vec<InstalledCopy<'a>> {
    let copies = row.copies().filter(|_| snapshot.catalog.rules.has_home);
    copies.map(|copy| InstalledCopy { location: copy.place(), version: copy.version }).collect()
}

impl<'a> Line<'a> {
    fn new(snapshot: &Snapshot, row: Row<'a>, shown: Package<'a>) -> Self {
        let installed = row.installed().map(|installed| installed.version);
        let held = installed.is_some() && snapshot.marks.held.contains(shown.name);
        Self {
            name: shown.name,
            version: shown.version,
            summary: shown.summary,
            installed,
            upgradable: row.upgrade().is_some(),
            held,
            locations: copies(snapshot, row),
            matched: None,
        }
    }
}

impl Cli {
    fn table(&mut self, lines: &[Line<'_>], mark_installed: bool) {
        self.console.value(&lines);
        let version = |line: &Line<'_>| match line.installed {
            Some(installed) if installed != line.version && line.upgradable => {
                format!("{installed} > {}", line.version)
            }
            _ => line.version.to_owned(),
        };
        let width = |of: &dyn Fn(&Line<'_>) -> usize, most| {
            lines.iter().map(of).max().unwrap_or(0).min(most)
        };
        let names = width(&|line| line.name.len(), 30);
        let versions = width(&|line| version(line).len(), 24);
        for line in lines.iter().filter(|_| !self.options.json) {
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
                [only] if only.location == Place::Home => "[home] ".to_owned(),
                _ => String::new(),
            };
            let matched =
                line.matched.as_ref().map(|found| format!("  [{}: {}]", found.part, found.text));
            self.console.say(format_args!(
                "{}  {}  {state}{home}{}{}",
                padded(line.name, names),
                padded(&version(line), versions),
                line.summary,
                matched.unwrap_or_default()
            ));
        }
    }

    pub(super) fn search(&mut self, text: &str) -> Result<Fine> {
        let query = Query::parse(text)?;
        let snapshot = self.open(Need::SOURCES)?;
        let monitor = self.console.monitor.clone();
        let data = Searchable::for_query(&snapshot, &query, &monitor)?;
        let mut broken = Broken::new();
        if query.asks_for(State::Broken) {
            broken = search::broken(&snapshot, &Request::default(), &monitor)?;
        }
        let patterns = query.file_patterns();
        let mut files = None;
        if !patterns.is_empty() {
            let lists = FileLists::read(&snapshot, &monitor)?;
            files = Some(FileMatches::find(&snapshot, &lists, &patterns, &monitor)?);
        }
        let findings = Findings { broken: &broken, files: files.as_ref() };
        let ranked = data.search(&query, findings, true);
        let line = |(&id, matched)| {
            let row = snapshot.catalog.row(id);
            Line { matched, ..Line::new(&snapshot, row, row.shown()) }
        };
        let lines: Vec<_> =
            ranked.rows.iter().zip(data.hidden_matches(&ranked, findings)).map(line).collect();
        ranked.guess().iter().for_each(|guess| self.console.remark("note", guess));
        self.table(&lines, true);
        files
            .and_then(|files| files.caveat())
            .iter()
            .for_each(|caveat| self.console.remark("note", caveat));
        if lines.is_empty() && !self.options.json {
            self.console.remark(
                "note",
                if snapshot.sources.is_empty() {
                    "this target has no sources; add one with `pawl source add`"
                } else {
                    "nothing matches"
                },
            );
        }
        Ok(true)
    }

    pub(super) fn list(&mut self, upgradable: bool) -> Result<Fine> {
        let snapshot = self.open(if upgradable {
            Need { root: true, ..Need::SOURCES }
        } else {
            Need::MOSTLY_TARGET
        })?;
        let shown = |row: Row<'_>| {
            if upgradable {
                row.upgrade().map(|found| found.id)
            } else {
                row.installed().map(|found| found.id)
            }
        };
        let mut rows: Vec<_> = snapshot.catalog.installed().map(|package| package.row()).collect();
        rows.sort_by_key(|row| row.id);
        rows.dedup_by_key(|row| row.id);
        let lines: Vec<_> = rows
            .into_iter()
            .filter_map(|row| {
                Some(Line::new(&snapshot, row, snapshot.catalog.package(shown(row)?)))
            })
            .collect();
        self.table(&lines, false);
        let differs =
            |package: &Package<'_>| upgradable && package.row().standing() == Standing::Differs;
        for package in snapshot.catalog.installed().filter(differs) {
            let name = package.name;
            let ours = package.version;
            let theirs = package.row().shown().version;
            self.console
                .remark("note", &format!("{name} {ours} differs from the source's {theirs}"));
        }
        self.console.warn_all(snapshot.damage.iter().map(|damage| &damage.message));
        Ok(true)
    }

    pub(super) fn show(&mut self, subject: &str) -> Result<Fine> {
        let (snapshot, mut id) = self.open_on(subject, false)?;
        if let Some(row) = snapshot.catalog.find(subject) {
            id = row.described().id;
        }
        let package = snapshot.catalog.package(id);
        let found = inspect::inspect(&snapshot, id, &self.console.monitor);
        self.console.warn_all(found.fault.iter().map(|fault| &fault.message));
        let details = &found.details;
        let row = package.row();
        let of = |kind| {
            found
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
        self.console.value(&json!({
            "name": package.name,
            "version": package.version,
            "summary": package.summary,
            "description": details.description,
            "installed": row.installed().map(|installed| installed.version),
            "requires": of(RelationKind::Requires),
            "build_requires": of(RelationKind::BuildRequires),
            "provides": of(RelationKind::Provides),
            "conflicts": of(RelationKind::Conflicts),
            "replaces": of(RelationKind::Replaces),
            "supplements": of(RelationKind::Supplements),
            "freshens": of(RelationKind::Freshens),
            "sources": details.sources.iter().map(|(source, _)| source).collect::<Vec<_>>(),
            "attributes": details.attributes.iter().cloned().collect::<BTreeMap<_, _>>(),
            "texts": details.texts.iter().cloned().collect::<BTreeMap<_, _>>(),
            "versions": offers, "locations": copies(&snapshot, row),
            "build": package.flags.has(Flags::NEEDS_BUILD),
        }));

        self.console.say(format_args!("{} {}", package.name, package.version));
        if !details.description.contains(package.summary) {
            self.console.say(package.summary);
        }
        self.console
            .say_lines("", &format!("\n{}\n\n", details.description).replace("\n\n\n", "\n"));
        let versions = row
            .members()
            .iter()
            .map(|&id| snapshot.catalog.package(id))
            .map(|one| format!("{} ({})", one.version, one.source_name()));
        let fields = [("Versions".to_owned(), versions.collect::<Vec<_>>().join("\n"))]
            .into_iter()
            .chain(found.fields());
        self.fields(fields);
        for (title, text) in &details.texts {
            self.console.say_lines("", &format!("\n{title}:"));
            self.console.say_lines("  ", text);
        }
        self.fields(found.checksums());
        Ok(true)
    }

    fn fields(&mut self, fields: impl IntoIterator<Item = (String, String)>) {
        for (label, value) in fields {
            for (position, line) in value.lines().enumerate() {
                let label = padded(if position == 0 { &label } else { "" }, 15);
                self.console.say(format_args!("{label} {line}"));
            }
        }
    }

    pub(super) fn files(&mut self, subject: &str) -> Result<Fine> {
        let (snapshot, id) = self.open_on(subject, true)?;
        let files = inspect::files(
            &snapshot,
            snapshot.catalog.package(id),
            &snapshot.target.fetcher(&self.console.monitor),
        )?;
        self.console.value(&files);
        files.iter().for_each(|file| self.console.say(&file.path));
        Ok(true)
    }

    pub(super) fn owner(&mut self, path: &str) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        let owners: Vec<_> = inspect::owners(&snapshot, path, &self.console.monitor)?
            .into_iter()
            .map(|id| snapshot.catalog.package(id))
            .collect();
        if owners.is_empty() {
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("no installed package owns {path}"),
            ));
        }
        self.console.value(
            &owners
                .iter()
                .map(|owner| json!({ "name": owner.name, "version": owner.version }))
                .collect::<Vec<_>>(),
        );
        owners
            .iter()
            .for_each(|owner| self.console.say(format_args!("{} {}", owner.name, owner.version)));
        Ok(true)
    }

    pub(super) fn why(&mut self, name: &str) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        let package = snapshot.catalog.require_installed(name)?;
        let why = snapshot.planner().why(package.id);
        self.console.value(&json!({
            "name": package.name,
            "asked_for": why.asked_for,
            "chain": why.chain,
            "needed_by": why.needed_by,
        }));
        self.console.say(why.sentence(package.name));
        if !why.needed_by.is_empty() {
            self.console.say(format_args!("Needed by: {}", why.needed_by.join(", ")));
        }
        Ok(true)
    }

    pub(super) fn diff(&mut self, subject: &str) -> Result<Fine> {
        let (snapshot, id) = self.open_on(subject, false)?;
        let comparison = compare::compare(
            &snapshot,
            snapshot.catalog.package(id),
            &snapshot.target.fetcher(&self.console.monitor),
        )?;
        self.console.value(&comparison);
        self.console
            .say(format_args!("{} {} > {}", comparison.name, comparison.from, comparison.to));
        match &comparison.files {
            Some(files) if files.is_empty() => self.console.say("No file changes."),
            Some(files) => self.changes(files),
            None => self.console.say("Its files are known only once it is built."),
        }
        if !comparison.recipe.is_empty() {
            self.console.say_lines("", "\nThe recipe:");
            self.changes(&comparison.recipe);
        }
        Ok(true)
    }

    fn changes(&mut self, changes: &[FileChange]) {
        for FileChange { path, change, diff } in changes {
            self.console.say(format_args!("{:8} {path}", Difference::word(*change)));
            self.console.say_lines("    ", diff.as_deref().unwrap_or_default());
        }
    }

    pub(super) fn export(&mut self) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        let names = lists::asked_for(&snapshot);
        self.console.value(&names);
        [lists::HEADING].iter().chain(&names).for_each(|line| self.console.say(line));
        Ok(true)
    }

    pub(super) fn refresh(&mut self) -> Result<Fine> {
        let snapshot = self.open(Need {
            root: false,
            sources: Some(crate::fetch::Freshness::Refreshed),
            a_source: false,
        })?;
        let problems: Vec<_> =
            snapshot.sources.iter().filter_map(|source| source.failure.as_ref()).collect();
        let sources = snapshot.sources.iter().map(|source| {
            json!({
                "name": source.name,
                "location": source.location.to_string(),
                "packages": source.packages, "motd": source.motd,
            })
        });
        self.console
            .value(&json!({ "sources": sources.collect::<Vec<_>>(), "problems": problems }));
        for source in &snapshot.sources {
            let age = source.fetched.map(|time| format!(", index {} old", text::age(time)));
            self.console.say(format_args!(
                "{}: {}{}",
                source.name,
                text::counted(source.packages, "package"),
                age.unwrap_or_default()
            ));
        }
        for (source, motd) in snapshot.motds() {
            self.console.say_lines("", &format!("\nFrom {source}:"));
            self.console.say_lines("  ", motd);
        }
        Ok(problems.is_empty())
    }
}
