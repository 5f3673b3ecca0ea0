//! Opening a file in the viewer, and the viewer's keys.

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
    if let Loadable::Ready(reading) = &mut viewer.file_view { Some(reading) } else { None }
}

fn open_viewer(
    app: &mut App,
    package: String,
    read: impl FnOnce(&Monitor) -> Result<FileView> + Send + 'static,
) {
    let reading = Loadable::Loading(app.worker.start(Lane::Viewer, read));
    app.push_page(Page::Viewer(Box::new(ViewerPage { package_name: package, file_view: reading })));
}

/// One of the Files tab.
pub fn open_file(app: &mut App, member: usize) {
    let Some(tree) = app.current_tab().panel.files.ready() else { return };
    match tree.contents.resolve_file(member) {
        Ok(file) => open_viewer(app, tree.contents.package_name.clone(), |monitor| {
            FileView::open(file, monitor)
        }),
        Err(error) => app.flash_message = Some(error.message),
    }
}

/// The key asks for the package, so it is downloaded if need be.
pub fn open_manual(app: &mut App) {
    let tab = app.current_tab();
    let Some((snapshot, (_, id))) = tab.snapshot().cloned().zip(tab.panel.current_package) else {
        return;
    };
    open_viewer(app, snapshot.catalog.package(id).name.into(), move |monitor| {
        let package = snapshot.catalog.package(id);
        monitor.start_phase(format!("Fetching {}", package.name), 0);
        let at_hand =
            PackageContents::load(&snapshot, package, &snapshot.target.offline_fetcher(monitor));
        let contents = match at_hand {
            Err(error) if error.kind == ErrorKind::Unreachable => {
                PackageContents::load(&snapshot, package, &snapshot.target.fetcher(monitor))?
            }
            other => other?,
        };
        let none = || {
            Error::new(ErrorKind::NotFound, format!("{} has no README or manual", package.name))
                .hint("its Files tab has all that it holds")
        };
        FileView::open(contents.resolve_file(find_manual(&contents).ok_or_else(none)?)?, monitor)
    });
}

pub fn prepare_frame(app: &mut App, areas: &ScreenAreas) {
    if let Some(reading) = file_view_mut(&mut app.page) {
        reading.prepare_frame(area_below_title(areas.page).as_size(), &mut app.worker);
    }
}

pub fn poll_jobs(app: &mut App) {
    let Page::Viewer(viewer) = &mut app.page else { return };
    let tab = &mut app.tabs[app.current_tab_id];
    // The package may have been downloaded for it.
    if viewer.file_view.poll() && tab.panel.files.ready().is_none() {
        tab.panel.files = Loadable::NotStarted;
        tab.search.invalidate_file_lists();
    }
    if let Some(Err(error)) =
        file_view_mut(&mut app.page).map(|reading| reading.poll_jobs(&mut app.worker))
    {
        app.flash_message = Some(text::to_sentence(&error.message));
    }
}

pub fn scroll_by(app: &mut App, lines: isize) {
    file_view_mut(&mut app.page).into_iter().for_each(|reading| reading.scroll_by(lines));
}

fn find_next_match(app: &mut App, direction: SearchDirection) {
    let Some(reading) = file_view_mut(&mut app.page) else { return };
    if reading.search_text.is_empty() {
        reading.search_input = Some(Input::default());
    } else if !reading.start_search(direction, &mut app.worker) {
        app.flash_message = Some(text::to_sentence(&reading.not_found_error().message));
    }
}

pub fn on_search_input(app: &mut App, event: &Event) {
    let Some(reading) = file_view_mut(&mut app.page) else { return };
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) => reading.search_input = None,
        Some(KeyCode::Enter) => {
            let typed = reading.search_input.take().unwrap_or_default();
            // With nothing typed, the last search goes on.
            if !typed.value().is_empty() {
                (reading.search_text, reading.current_match) = (typed.into(), None);
            }
            if !reading.search_text.is_empty() {
                find_next_match(app, SearchDirection::Forward);
            }
        }
        _ => edit_field(reading.search_input.get_or_insert_default(), event),
    }
}

/// Returns whether the action was the viewer's.
pub fn handle_action(app: &mut App, action: KeyAction) -> bool {
    let Some(reading) = file_view_mut(&mut app.page) else { return false };
    let page = (reading.viewport_size.height as isize - 1).max(1);
    match action {
        KeyAction::Up => reading.scroll_by(-1),
        KeyAction::Down | KeyAction::Open => reading.scroll_by(1),
        KeyAction::PageUp => reading.scroll_by(-page),
        KeyAction::PageDown | KeyAction::ViewerPageDown => reading.scroll_by(page),
        KeyAction::Top => reading.start_jump(JumpTarget::Start, &mut app.worker),
        KeyAction::Bottom => reading.start_jump(JumpTarget::End, &mut app.worker),
        KeyAction::Fold => {
            reading.first_column = reading.first_column.saturating_sub(HORIZONTAL_SCROLL_COLUMNS)
        }
        KeyAction::Unfold if reading.wrap_lines || reading.is_hex => {}
        KeyAction::Unfold => reading.first_column += HORIZONTAL_SCROLL_COLUMNS,
        KeyAction::Search => reading.search_input = Some(Input::default()),
        KeyAction::NextMatch => find_next_match(app, SearchDirection::Forward),
        KeyAction::PreviousMatch => find_next_match(app, SearchDirection::Backward),
        KeyAction::ToggleWrap | KeyAction::ToggleHex | KeyAction::NextEncoding => {
            match action {
                KeyAction::ToggleWrap => reading.wrap_lines = !reading.wrap_lines,
                KeyAction::ToggleHex => reading.is_hex = !reading.is_hex,
                _ => reading.encoding = reading.encoding.next(),
            }
            reading.first_column = 0;
            reading.align_top_to_row();
        }
        KeyAction::Back | KeyAction::CancelJob => return reading.cancel_jobs(),
        _ => return false,
    }
    true
}
