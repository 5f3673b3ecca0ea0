//! Opens a file in the viewer, and handles the viewer's keys.

use crossterm::event::{Event, KeyCode};
use tui_input::Input;

use super::text_field::edit_field;
use crate::base::{Error, ErrorKind, Monitor, Result, text};
use crate::operations::query::reading::{PackageContents, SearchDirection, find_manual};
use crate::tui::keys::KeyAction;
use crate::tui::layout::{ScreenAreas, area_below_title};
use crate::tui::state::{App, FileView, JumpTarget, Loadable, Page, ViewerPage};
use crate::worker::Lane;

const HORIZONTAL_SCROLL_COLUMNS: usize = 8;

fn file_view_mut(page: &mut Page) -> Option<&mut FileView> {
    let Page::Viewer(viewer) = page else { return None };
    if let Loadable::Ready(view) = &mut viewer.file_view { Some(view) } else { None }
}

fn open_viewer(
    app: &mut App,
    package: String,
    load: impl FnOnce(&Monitor) -> Result<FileView> + Send + 'static,
) {
    let view = Loadable::Loading(app.worker.start(Lane::Viewer, load));
    app.push_page(Page::Viewer(Box::new(ViewerPage { package_name: package, file_view: view })));
}

/// Opens a file from the panel's Files tab, by its index among the package's entries.
pub fn open_file(app: &mut App, entry: usize) {
    let Some(tree) = app.current_tab().panel.files.ready() else { return };
    match tree.contents.resolve_file(entry) {
        Ok(file) => open_viewer(app, tree.contents.package_name.clone(), |monitor| {
            FileView::open(file, monitor)
        }),
        Err(error) => app.flash_message = Some(error.message),
    }
}

/// Opens the README or manual of the package in the panel, downloading the package if necessary.
pub fn open_manual(app: &mut App) {
    let tab = app.current_tab();
    let Some((snapshot, (_, id))) = tab.snapshot().cloned().zip(tab.panel.current_package) else {
        return;
    };
    open_viewer(app, snapshot.catalog.package(id).name.into(), move |monitor| {
        let package = snapshot.catalog.package(id);
        monitor.start_phase(format!("Fetching {}", package.name), 0);
        let cached =
            PackageContents::load(&snapshot, package, &snapshot.target.offline_fetcher(monitor));
        let contents = match cached {
            Err(error) if error.kind == ErrorKind::Unreachable => {
                PackageContents::load(&snapshot, package, &snapshot.target.fetcher(monitor))?
            }
            other => other?,
        };
        let no_manual = || {
            Error::new(ErrorKind::NotFound, format!("{} has no README or manual", package.name))
                .hint("see the Files tab for its contents")
        };
        FileView::open(
            contents.resolve_file(find_manual(&contents).ok_or_else(no_manual)?)?,
            monitor,
        )
    });
}

pub fn prepare_frame(app: &mut App, areas: &ScreenAreas) {
    if let Some(view) = file_view_mut(&mut app.page) {
        view.prepare_frame(area_below_title(areas.page).as_size(), &mut app.worker);
    }
}

pub fn poll_jobs(app: &mut App) {
    let Page::Viewer(viewer) = &mut app.page else { return };
    let tab = &mut app.tabs[app.current_tab_id];
    // Opening the file may have downloaded the package, so its file list can now be loaded.
    if viewer.file_view.poll() && tab.panel.files.ready().is_none() {
        tab.panel.files = Loadable::NotStarted;
        tab.search.invalidate_file_lists();
    }
    if let Some(Err(error)) =
        file_view_mut(&mut app.page).map(|view| view.poll_jobs(&mut app.worker))
    {
        app.flash_message = Some(text::to_sentence(&error.message));
    }
}

pub fn scroll_by(app: &mut App, lines: isize) {
    if let Some(view) = file_view_mut(&mut app.page) {
        view.scroll_by(lines);
    }
}

fn find_next_match(app: &mut App, direction: SearchDirection) {
    let Some(view) = file_view_mut(&mut app.page) else { return };
    if view.search_text.is_empty() {
        view.search_input = Some(Input::default());
    } else if !view.start_search(direction, &mut app.worker) {
        app.flash_message = Some(text::to_sentence(&view.not_found_error().message));
    }
}

pub fn on_search_input(app: &mut App, event: &Event) {
    let Some(view) = file_view_mut(&mut app.page) else { return };
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) => view.search_input = None,
        Some(KeyCode::Enter) => {
            let typed = view.search_input.take().unwrap_or_default();
            // An empty field repeats the last search, as in less.
            if !typed.value().is_empty() {
                view.search_text = typed.into();
                view.current_match = None;
            }
            if !view.search_text.is_empty() {
                find_next_match(app, SearchDirection::Forward);
            }
        }
        _ => edit_field(view.search_input.get_or_insert_default(), event),
    }
}

/// Carries out an action in the viewer. Returns false if it is left to the general handler.
pub fn handle_action(app: &mut App, action: KeyAction) -> bool {
    let Some(view) = file_view_mut(&mut app.page) else { return false };
    let page = (view.viewport_size.height as isize - 1).max(1);
    match action {
        KeyAction::Up => view.scroll_by(-1),
        KeyAction::Down | KeyAction::Open => view.scroll_by(1),
        KeyAction::PageUp => view.scroll_by(-page),
        KeyAction::PageDown | KeyAction::ViewerPageDown => view.scroll_by(page),
        KeyAction::HalfPageUp => view.scroll_by(-(page + 1) / 2),
        KeyAction::HalfPageDown => view.scroll_by((page + 1) / 2),
        KeyAction::Top => view.start_jump(JumpTarget::Start, &mut app.worker),
        KeyAction::Bottom => view.start_jump(JumpTarget::End, &mut app.worker),
        KeyAction::Fold => {
            view.first_column = view.first_column.saturating_sub(HORIZONTAL_SCROLL_COLUMNS)
        }
        KeyAction::Unfold if view.wrap_lines || view.is_hex => {}
        KeyAction::Unfold => view.first_column += HORIZONTAL_SCROLL_COLUMNS,
        KeyAction::Search => view.search_input = Some(Input::default()),
        KeyAction::NextMatch => find_next_match(app, SearchDirection::Forward),
        KeyAction::PreviousMatch => find_next_match(app, SearchDirection::Backward),
        KeyAction::ToggleWrap | KeyAction::ToggleHex | KeyAction::NextEncoding => {
            match action {
                KeyAction::ToggleWrap => view.wrap_lines = !view.wrap_lines,
                KeyAction::ToggleHex => view.is_hex = !view.is_hex,
                _ => view.encoding = view.encoding.next(),
            }
            view.first_column = 0;
            view.align_top_to_row();
        }
        KeyAction::Back | KeyAction::CancelJob => return view.cancel_jobs(),
        _ => return false,
    }
    true
}
