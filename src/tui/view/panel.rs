//! One package's panel.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::doc::{Doc, fit, plain, span};
use super::files;
use super::list::symbol;
use super::parts::{blank, draw_doc, error, frame_of, loaded};
use crate::base::{ErrorKind, text};
use crate::catalog::{Graph, Package, RelationKind, RowId};
use crate::operations::open::Snapshot;
use crate::operations::query::compare::{Difference, FileChange};
use crate::tui::keys::Action;
use crate::tui::layout::inside;
use crate::tui::state::{App, Focus, Link, Load, PanelTab};

const LABEL_WIDTH: usize = 15;

fn title(app: &App, area: Rect) -> Vec<Span<'static>> {
    let (Some(row), theme) = (app.tab().subject(), &app.theme) else { return Vec::new() };
    let style = |tab| {
        if tab == app.tab().panel.tab { theme.accent.patch(theme.selected) } else { theme.dim }
    };
    let tabs: Vec<_> = PanelTab::all_for(row)
        .iter()
        .map(|&tab| span(format!(" {} ", tab.title()), style(tab)))
        .collect();
    let room = usize::from(area.width)
        .saturating_sub(tabs.iter().map(Span::width).sum::<usize>() + 5)
        .max(8);
    [span(format!(" {} ", fit(row.name(), room).trim_end()), theme.bold), span("─", theme.dim)]
        .into_iter()
        .chain(tabs)
        .collect()
}

/// The columns of each tab's label.
pub fn tab_spots(app: &App, area: Rect) -> Vec<(Range<u16>, usize)> {
    let columns = title(app, area).into_iter().scan(area.x + 1, |at, span| {
        Some(
            *at..{
                *at += span.width() as u16;
                *at
            },
        )
    });
    columns.skip(2).zip(0..).collect()
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let focused = app.tab().focus == Focus::Panel;
    let scroll = app.tab().panel.scroll;
    frame.render_widget(frame_of(&app.theme, focused).title(Line::from(title(app, area))), area);
    let mut doc = blank(inside(area), scroll.top);
    fill(app, &mut doc);
    draw_doc(frame, app, area, doc, scroll, focused);
}

pub fn fill(app: &App, doc: &mut Doc) {
    let Some((snapshot, (_, id))) = app.tab().snapshot().zip(app.tab().panel.showing) else {
        return;
    };
    let view = PanelView { app, snapshot, package: snapshot.catalog.package(id) };
    match app.tab().panel.tab {
        PanelTab::Info => view.info(doc),
        PanelTab::Needs => view.needs(doc),
        PanelTab::NeededBy => view.needed_by(doc),
        PanelTab::Files => view.files(doc),
        PanelTab::Changes => view.changes(doc),
    }
}

struct PanelView<'a> {
    app: &'a App,
    snapshot: &'a Snapshot,
    package: Package<'a>,
}

impl PanelView<'_> {
    fn info(&self, doc: &mut Doc) {
        let tab = self.app.tab();
        let theme = &self.app.theme;
        let row = self.package.row();
        doc.text(self.package.summary, theme.bold);
        if let Some(problem) = tab.broken.get(&row.id) {
            doc.hanging(symbol(self.app, row), &problem.message, theme.danger, None);
        }
        doc.gap();
        self.versions(doc);
        if let Some(why) = tab.panel.related.ready().and_then(|related| related.why.as_ref()) {
            doc.text(&why.sentence(self.package.name), theme.dim);
        }
        doc.gap();
        let Some(found) = loaded(theme, doc, &tab.panel.inspection) else { return };
        found.fault.iter().for_each(|fault| error(theme, doc, fault));
        if !found.details.description.is_empty()
            && found.details.description != self.package.summary
        {
            doc.text(&found.details.description, Style::new());
            doc.gap();
        }
        let table = |doc: &mut Doc, fields: Vec<(String, String)>, style| {
            for (label, value) in fields {
                doc.hanging(
                    span(fit(&label, LABEL_WIDTH - 1) + " ", theme.dim),
                    &value,
                    style,
                    None,
                );
            }
        };
        table(doc, found.fields(), Style::new());
        for (title, text) in &found.details.texts {
            doc.gap();
            doc.text(title, theme.bold);
            doc.hanging(plain("  "), text, Style::new(), None);
        }
        let checksums = found.checksums();
        if !checksums.is_empty() {
            doc.gap();
            table(doc, checksums, theme.dim);
        }
    }

    /// A row for each source and version, with what can be done there.
    fn versions(&self, doc: &mut Doc) {
        let theme = &self.app.theme;
        let row = self.package.row();
        let installed = row.installed();
        let mut line =
            |source: &str, version: String, shown: bool, actions: Vec<(Action, &str)>, link| {
                let actions = actions.into_iter().flat_map(|(action, word)| {
                    [
                        span(format!("  {}", self.app.keys.name(action)), theme.accent),
                        plain(format!(" {word}")),
                    ]
                });
                let actions: Vec<_> = actions.filter(|_| self.snapshot.target.has_root()).collect();
                let room = doc
                    .width
                    .saturating_sub(LABEL_WIDTH + actions.iter().map(Span::width).sum::<usize>());
                let start = [
                    span(if shown { "› " } else { "  " }, theme.accent),
                    plain(fit(source, LABEL_WIDTH - 3) + " "),
                    span(fit(&version, room), theme.dim),
                ];
                doc.link(start.into_iter().chain(actions).collect(), Some(link));
            };
        for package in row.members().iter().map(|&id| self.snapshot.catalog.package(id)) {
            let on_disk =
                package.source().is_some_and(|source| self.snapshot.sources[source].is_disk);
            let mut actions = match installed {
                _ if package.is_installed() => vec![(Action::Remove, "Remove")],
                _ if package.is_foreign() => vec![],
                Some(installed) if installed.version == package.version => {
                    vec![(Action::Install, "Get again")]
                }
                _ => vec![(Action::Install, "Get")],
            };
            actions.extend(on_disk.then_some((Action::Remove, "Del")));
            let foreign = package
                .architecture
                .filter(|_| package.is_foreign())
                .map(|architecture| format!(" for {architecture}"));
            let size = package.size.map(|size| format!("  {}", text::size(size)));
            let version = format!(
                "{}{}{}",
                package.version,
                foreign.unwrap_or_default(),
                size.unwrap_or_default()
            );
            line(
                package.source_name(),
                version,
                package.id == self.package.id,
                actions,
                Link::Version(package.id),
            );
        }
        for (position, source) in self.snapshot.sources.iter().enumerate() {
            if source.is_disk
                && installed.is_some()
                && row.offers().all(|offer| offer.source() != Some(position))
            {
                line(
                    &source.name,
                    "not there".into(),
                    false,
                    vec![(Action::CopyAll, "All"), (Action::Put, "Put")],
                    Link::Disk(position),
                );
            }
        }
    }

    fn needs(&self, doc: &mut Doc) {
        let Some(graph) = self.snapshot.catalog.ready_graph() else {
            return doc.text("Working…", self.app.theme.dim);
        };
        self.branches(doc, graph, self.package, &mut Vec::new(), &mut vec![self.package.row().id]);
        if doc.length == 0 {
            doc.text("It needs no other package.", self.app.theme.dim);
        }
    }

    /// `above` holds the packages from the root down to this one, to tell a cycle by.
    fn branches(
        &self,
        doc: &mut Doc,
        graph: &Graph,
        package: Package<'_>,
        path: &mut Vec<usize>,
        above: &mut Vec<RowId>,
    ) {
        let theme = &self.app.theme;
        let catalog = &self.snapshot.catalog;
        for (position, edge) in graph.needs(package.id).enumerate() {
            path.push(position);
            let providers = graph
                .providers(edge)
                .map(|id| catalog.package(id))
                .filter(|provider| !provider.is_foreign());
            let provider = providers.min_by_key(|provider| {
                (!provider.is_installed(), provider.id != provider.row().shown().id)
            });
            let row = provider.map(|provider| provider.row());
            let cycle = row.is_some_and(|row| above.contains(&row.id));
            let inner =
                provider.filter(|provider| !cycle && graph.needs(provider.id).next().is_some());
            let unfolded = inner.filter(|_| self.app.tab().panel.unfolded.contains(path));
            let marker = if cycle {
                "↻ "
            } else if unfolded.is_some() {
                "▾ "
            } else if inner.is_some() {
                "▸ "
            } else {
                "  "
            };
            let mut spans = vec![span("  ".repeat(path.len() - 1) + marker, theme.accent)];
            let wanted = graph.relation(edge).to_string();
            match row {
                Some(row) => {
                    spans.extend([symbol(self.app, row), plain(row.name())]);
                    let rest = wanted
                        .strip_prefix(row.name())
                        .filter(|rest| rest.is_empty() || rest.starts_with(' '));
                    spans.push(span(
                        rest.map_or(format!("  for {wanted}"), str::to_owned),
                        theme.dim,
                    ));
                }
                None => spans.push(span(format!("✗ {wanted}: nothing provides it"), theme.danger)),
            }
            spans.extend(
                (edge.kind == RelationKind::BuildRequires).then(|| span("  to build", theme.dim)),
            );
            spans.extend(cycle.then(|| span("  a cycle", theme.warning)));
            doc.link(spans, Some(Link::Branch(path.clone(), row.map(|row| row.id))));
            if let Some(provider) = unfolded {
                above.push(provider.row().id);
                self.branches(doc, graph, provider, path, above);
                above.pop();
            }
            path.pop();
        }
    }

    fn needed_by(&self, doc: &mut Doc) {
        let theme = &self.app.theme;
        let Some(related) = loaded(theme, doc, &self.app.tab().panel.related) else { return };
        if related.dependents.is_empty() {
            doc.text("No package needs it.", theme.dim);
        }
        let names = (doc.width * 2 / 5).min(30);
        doc.many(related.dependents.len(), |at| {
            let row = self.snapshot.catalog.row(related.dependents[at]);
            (
                vec![
                    symbol(self.app, row),
                    plain(fit(row.name(), names) + " "),
                    span(row.shown().summary, theme.dim),
                ],
                Some(Link::Row(row.id)),
            )
        });
    }

    /// Like `loaded`, for what takes the package's own file, which may not be here yet.
    fn contents<'a, T>(&self, doc: &mut Doc, load: &'a Load<T>) -> Option<&'a T> {
        let theme = &self.app.theme;
        match load {
            Load::Failed(cause)
                if cause.kind == ErrorKind::Unreachable && !self.app.tab().panel.may_download =>
            {
                doc.text("The package is not on this machine yet.", theme.dim);
                doc.link(
                    vec![
                        span(self.app.keys.name(Action::Open), theme.accent),
                        plain(" downloads it, to look inside"),
                    ],
                    Some(Link::Download),
                );
            }
            Load::Failed(cause) if cause.kind == ErrorKind::Build => {
                doc.text("Its files are known only once it is built.", theme.dim)
            }
            _ => return loaded(theme, doc, load),
        }
        None
    }

    fn files(&self, doc: &mut Doc) {
        if let Some(tree) = self.contents(doc, &self.app.tab().panel.files) {
            files::fill(&self.app.theme, self.package.version, tree, doc);
        }
    }

    fn changes(&self, doc: &mut Doc) {
        let theme = &self.app.theme;
        let Some(comparison) = self.contents(doc, &self.app.tab().panel.comparison) else { return };
        doc.text(&format!("From {} to {}", comparison.from, comparison.to), theme.bold);
        match &comparison.files {
            None => doc.text("Its files are known only once it is built.", theme.dim),
            Some(files) if files.is_empty() => doc.text("No file changes.", theme.dim),
            Some(files) => self.file_changes(doc, files),
        }
        if !comparison.recipe.is_empty() {
            doc.gap();
            doc.text("The recipe", theme.bold);
            self.file_changes(doc, &comparison.recipe);
        }
    }

    fn file_changes(&self, doc: &mut Doc, changes: &[FileChange]) {
        let theme = &self.app.theme;
        for FileChange { path, change, diff } in changes {
            let style = match change {
                Difference::Added => theme.good,
                Difference::Removed => theme.danger,
                Difference::Changed => theme.warning,
            };
            doc.many(1, |_| (vec![span(fit(change.word(), 8), style), plain(path)], None));
            doc.verbatim(diff.as_deref().unwrap_or_default(), |line| match line.bytes().next() {
                Some(b'+') => theme.good,
                Some(b'-') => theme.danger,
                _ => theme.dim,
            });
        }
    }
}
