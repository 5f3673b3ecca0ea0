//! Draws the panel that shows one package, with its Info, Needs, Needed by, Files and Changes tabs.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::document::{Document, fit_to_width, plain_span, styled_span};
use super::files;
use super::list::status_symbol;
use super::widgets::{bordered_block, draw_doc, empty_doc, push_error, ready_or_placeholder};
use crate::base::{ErrorKind, text};
use crate::catalog::{Package, RelationGraph, RelationKind, RowId};
use crate::operations::open::Snapshot;
use crate::operations::query::compare::{FileChange, FileChangeKind};
use crate::tui::keys::KeyAction;
use crate::tui::layout::content_area;
use crate::tui::state::{App, Focus, Link, Loadable, PanelTab};

const LABEL_WIDTH: usize = 15;

/// Returns the panel's title: the package's name, a separator, and a label for each tab.
fn title_spans(app: &App, area: Rect) -> Vec<Span<'static>> {
    let Some(row) = app.current_tab().active_row() else { return Vec::new() };
    let theme = &app.theme;
    let style = |tab| {
        if tab == app.current_tab().panel.tab {
            theme.accent.patch(theme.selected)
        } else {
            theme.dim
        }
    };
    let tabs: Vec<_> = PanelTab::available_for(row)
        .iter()
        .map(|&tab| styled_span(format!(" {} ", tab.title()), style(tab)))
        .collect();
    let room = usize::from(area.width)
        .saturating_sub(tabs.iter().map(Span::width).sum::<usize>() + 5)
        .max(8);
    [
        styled_span(format!(" {} ", fit_to_width(row.name(), room).trim_end()), theme.bold),
        styled_span("─", theme.dim),
    ]
    .into_iter()
    .chain(tabs)
    .collect()
}

/// Returns the screen columns of each tab's label.
pub fn tab_label_columns(app: &App, area: Rect) -> Vec<(Range<u16>, usize)> {
    let mut end = area.x + 1;
    let columns = title_spans(app, area).into_iter().map(|span| {
        let start = end;
        end += span.width() as u16;
        start..end
    });
    // The first two spans are the name and the separator.
    columns.skip(2).zip(0..).collect()
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let focused = app.current_tab().focus == Focus::Panel;
    let scroll = app.current_tab().panel.scroll;
    frame.render_widget(
        bordered_block(&app.theme, focused).title(Line::from(title_spans(app, area))),
        area,
    );
    let mut doc = empty_doc(content_area(area), scroll.first_visible);
    fill(app, &mut doc);
    draw_doc(frame, app, area, doc, scroll, focused);
}

pub fn fill(app: &App, doc: &mut Document) {
    let Some((snapshot, (_, id))) =
        app.current_tab().snapshot().zip(app.current_tab().panel.current_package)
    else {
        return;
    };
    let view = PanelView { app, snapshot, package: snapshot.catalog.package(id) };
    match app.current_tab().panel.tab {
        PanelTab::Info => view.fill_info(doc),
        PanelTab::Needs => view.fill_needs(doc),
        PanelTab::NeededBy => view.fill_needed_by(doc),
        PanelTab::Files => view.fill_files(doc),
        PanelTab::Changes => view.fill_changes(doc),
    }
}

struct PanelView<'a> {
    app: &'a App,
    snapshot: &'a Snapshot,
    package: Package<'a>,
}

impl PanelView<'_> {
    fn fill_info(&self, doc: &mut Document) {
        let tab = self.app.current_tab();
        let theme = &self.app.theme;
        let row = self.package.row();
        doc.push_text(self.package.summary, theme.bold);
        if let Some(problem) = tab.broken_rows.get(&row.id) {
            doc.push_hanging(status_symbol(self.app, row), &problem.message, theme.danger, None);
        }
        doc.push_blank_line();
        self.fill_versions(doc);
        if let Some(explanation) = tab
            .panel
            .reverse_dependencies
            .ready()
            .and_then(|reverse_dependencies| reverse_dependencies.install_explanation.as_ref())
        {
            doc.push_text(&explanation.describe(self.package.name), theme.dim);
        }
        doc.push_blank_line();
        let Some(inspection) = ready_or_placeholder(self.app, doc, &tab.panel.inspection) else {
            return;
        };
        inspection.error.iter().for_each(|error| push_error(self.app, doc, error));
        if !inspection.details.description.is_empty()
            && inspection.details.description != self.package.summary
        {
            doc.push_text(&inspection.details.description, Style::new());
            doc.push_blank_line();
        }
        let table = |doc: &mut Document, fields: Vec<(String, String)>, style| {
            for (label, value) in fields {
                doc.push_hanging(
                    styled_span(fit_to_width(&label, LABEL_WIDTH - 1) + " ", theme.dim),
                    &value,
                    style,
                    None,
                );
            }
        };
        table(doc, inspection.display_fields(), Style::new());
        for (title, text) in &inspection.details.documents {
            doc.push_blank_line();
            doc.push_text(title, theme.bold);
            doc.push_hanging(plain_span("  "), text, Style::new(), None);
        }
        let checksums = inspection.checksum_fields();
        if !checksums.is_empty() {
            doc.push_blank_line();
            table(doc, checksums, theme.dim);
        }
    }

    /// Adds a line for each version and source, and for each writable disk that lacks the package,
    /// with the keys that act on it.
    fn fill_versions(&self, doc: &mut Document) {
        let theme = &self.app.theme;
        let row = self.package.row();
        let installed = row.installed();
        let mut line = |source: &str,
                        version: String,
                        shown: bool,
                        actions: Vec<(KeyAction, &str)>,
                        link| {
            let actions = actions.into_iter().flat_map(|(action, word)| {
                [
                    styled_span(format!("  {}", self.app.keymap.key_name(action)), theme.accent),
                    plain_span(format!(" {word}")),
                ]
            });
            let actions: Vec<_> =
                if self.snapshot.target.has_root() { actions.collect() } else { Vec::new() };
            let room = doc
                .width
                .saturating_sub(LABEL_WIDTH + actions.iter().map(Span::width).sum::<usize>());
            let start = [
                styled_span(if shown { "› " } else { "  " }, theme.accent),
                plain_span(fit_to_width(source, LABEL_WIDTH - 3) + " "),
                styled_span(fit_to_width(&version, room), theme.dim),
            ];
            doc.push_link(start.into_iter().chain(actions).collect(), Some(link));
        };
        for package in row.package_ids().iter().map(|&id| self.snapshot.catalog.package(id)) {
            let on_disk = package
                .source_index()
                .is_some_and(|source| self.snapshot.sources[source].is_writable_disk);
            let mut actions = match installed {
                _ if package.is_installed() => vec![(KeyAction::Remove, "Remove")],
                _ if package.is_foreign_architecture() => vec![],
                Some(installed) if installed.version == package.version => {
                    vec![(KeyAction::Install, "Reinstall")]
                }
                _ => vec![(KeyAction::Install, "Install")],
            };
            actions.extend(on_disk.then_some((KeyAction::Remove, "Delete")));
            let foreign = match package.architecture {
                Some(architecture) if package.is_foreign_architecture() => {
                    Some(format!(" for {architecture}"))
                }
                _ => None,
            };
            let size = package.size.map(|size| format!("  {}", text::format_size(size)));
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
            if source.is_writable_disk
                && installed.is_some()
                && row.offers().all(|offer| offer.source_index() != Some(position))
            {
                line(
                    &source.name,
                    "not on this disk".into(),
                    false,
                    vec![
                        (KeyAction::CopyToDiskWithDeps, "Copy"),
                        (KeyAction::CopyToDiskNoDeps, "Copy alone"),
                    ],
                    Link::Disk(position),
                );
            }
        }
    }

    fn fill_needs(&self, doc: &mut Document) {
        let Some(graph) = self.snapshot.catalog.graph_if_built() else {
            return doc.push_text("Working…", self.app.theme.dim);
        };
        self.fill_dependency_tree(
            doc,
            graph,
            self.package,
            &mut Vec::new(),
            &mut vec![self.package.row().id],
        );
        if doc.line_count == 0 {
            doc.push_text("This package has no dependencies.", self.app.theme.dim);
        }
    }

    /// Adds a line for each requirement of `package`, and recurses into those that are unfolded.
    /// `path` is the position in the tree. `ancestors` holds the packages on the way here, to
    /// detect cycles.
    fn fill_dependency_tree(
        &self,
        doc: &mut Document,
        graph: &RelationGraph,
        package: Package<'_>,
        path: &mut Vec<usize>,
        ancestors: &mut Vec<RowId>,
    ) {
        let theme = &self.app.theme;
        let catalog = &self.snapshot.catalog;
        for (position, edge) in graph.requirements(package.id).enumerate() {
            path.push(position);
            let providers = graph
                .providers(edge)
                .map(|id| catalog.package(id))
                .filter(|provider| !provider.is_foreign_architecture());
            let provider = providers.min_by_key(|provider| {
                (!provider.is_installed(), provider.id != provider.row().display_package().id)
            });
            let row = provider.map(|provider| provider.row());
            let is_cycle = row.is_some_and(|row| ancestors.contains(&row.id));
            let can_unfold = !is_cycle
                && provider
                    .is_some_and(|provider| graph.requirements(provider.id).next().is_some());
            let is_unfolded =
                can_unfold && self.app.current_tab().panel.unfolded_branches.contains(path);
            let marker = if is_cycle {
                "↻ "
            } else if is_unfolded {
                "▾ "
            } else if can_unfold {
                "▸ "
            } else {
                "  "
            };
            let mut spans = vec![styled_span("  ".repeat(path.len() - 1) + marker, theme.accent)];
            let requirement = graph.relation(edge).to_string();
            match row {
                Some(row) => {
                    spans.extend([status_symbol(self.app, row), plain_span(row.name())]);
                    let rest = requirement
                        .strip_prefix(row.name())
                        .filter(|rest| rest.is_empty() || rest.starts_with(' '));
                    spans.push(styled_span(
                        rest.map_or(format!("  for {requirement}"), str::to_owned),
                        theme.dim,
                    ));
                }
                None if self
                    .snapshot
                    .assumed_base()
                    .is_some_and(|base| graph.is_missing_part_of(base, edge)) =>
                {
                    spans.push(styled_span(
                        format!("  {requirement}: part of the base system"),
                        theme.dim,
                    ))
                }
                None => spans.push(styled_span(
                    format!("✗ {requirement}: nothing provides it"),
                    theme.danger,
                )),
            }
            if edge.kind == RelationKind::BuildRequires {
                spans.push(styled_span("  build dependency", theme.dim));
            }
            if is_cycle {
                spans.push(styled_span("  circular dependency", theme.warning));
            }
            doc.push_link(spans, Some(Link::Dependency(path.clone(), row.map(|row| row.id))));
            if is_unfolded && let Some(provider) = provider {
                ancestors.push(provider.row().id);
                self.fill_dependency_tree(doc, graph, provider, path, ancestors);
                ancestors.pop();
            }
            path.pop();
        }
    }

    fn fill_needed_by(&self, doc: &mut Document) {
        let theme = &self.app.theme;
        let Some(reverse_dependencies) =
            ready_or_placeholder(self.app, doc, &self.app.current_tab().panel.reverse_dependencies)
        else {
            return;
        };
        if reverse_dependencies.dependents.is_empty() {
            doc.push_text("No package depends on this one.", theme.dim);
        }
        let name_width = (doc.width * 2 / 5).min(30);
        doc.push_lines(reverse_dependencies.dependents.len(), |index| {
            let row = self.snapshot.catalog.row(reverse_dependencies.dependents[index]);
            (
                vec![
                    status_symbol(self.app, row),
                    plain_span(fit_to_width(row.name(), name_width) + " "),
                    styled_span(row.summary(), theme.dim),
                ],
                Some(Link::Row(row.id)),
            )
        });
    }

    /// Like `ready_or_placeholder`, for data that needs the package's file. If that has not been
    /// downloaded, adds a link that downloads it.
    fn ready_or_download_prompt<'a, T>(
        &self,
        doc: &mut Document,
        load: &'a Loadable<T>,
    ) -> Option<&'a T> {
        let theme = &self.app.theme;
        match load {
            Loadable::Failed(error)
                if error.kind == ErrorKind::Unreachable
                    && !self.app.current_tab().panel.may_download =>
            {
                doc.push_text("This package has not been downloaded yet.", theme.dim);
                doc.push_link(
                    vec![
                        styled_span(self.app.keymap.key_name(KeyAction::Open), theme.accent),
                        plain_span(" downloads it, without installing"),
                    ],
                    Some(Link::Download),
                );
            }
            Loadable::Failed(error) if error.kind == ErrorKind::Build => {
                doc.push_text("Its files are not known until it is built.", theme.dim)
            }
            _ => return ready_or_placeholder(self.app, doc, load),
        }
        None
    }

    fn fill_files(&self, doc: &mut Document) {
        if let Some(tree) = self.ready_or_download_prompt(doc, &self.app.current_tab().panel.files)
        {
            files::fill_file_tree(&self.app.theme, self.package.version, tree, doc);
        }
    }

    fn fill_changes(&self, doc: &mut Document) {
        let theme = &self.app.theme;
        let Some(comparison) =
            self.ready_or_download_prompt(doc, &self.app.current_tab().panel.comparison)
        else {
            return;
        };
        doc.push_text(&format!("From {} to {}", comparison.from, comparison.to), theme.bold);
        match &comparison.files {
            None => doc.push_text("Its files are not known until it is built.", theme.dim),
            Some(files) if files.is_empty() => doc.push_text("No file changes.", theme.dim),
            Some(files) => self.fill_file_changes(doc, files),
        }
        if !comparison.recipe.is_empty() {
            doc.push_blank_line();
            doc.push_text("The recipe", theme.bold);
            self.fill_file_changes(doc, &comparison.recipe);
        }
    }

    fn fill_file_changes(&self, doc: &mut Document, changes: &[FileChange]) {
        let theme = &self.app.theme;
        for FileChange { path, change, diff } in changes {
            let style = match change {
                FileChangeKind::Added => theme.good,
                FileChangeKind::Removed => theme.danger,
                FileChangeKind::Changed => theme.warning,
            };
            doc.push_lines(1, |_| {
                (vec![styled_span(fit_to_width(change.label(), 8), style), plain_span(path)], None)
            });
            doc.push_verbatim(diff.as_deref().unwrap_or_default(), |line| {
                match line.bytes().next() {
                    Some(b'+') => theme.good,
                    Some(b'-') => theme.danger,
                    _ => theme.dim,
                }
            });
        }
    }
}
