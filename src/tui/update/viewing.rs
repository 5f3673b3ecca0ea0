//! Opening a file in the viewer, and the viewer's keys.

use crossterm::event::{Event, KeyCode};
use tui_input::Input;

use super::field::edit;
use crate::base::{Error, ErrorKind, Monitor, Result, text};
use crate::operations::query::reading::{Contents, Direction, manual_of};
use crate::tui::keys::Action;
use crate::tui::layout::{Areas, below_title};
use crate::tui::state::{App, Goal, Load, Page, Reading, Viewer};
use crate::worker::Lane;

const COLUMNS_A_STEP: usize = 8;

fn reading_of(page: &mut Page) -> Option<&mut Reading> {
    let Page::Viewer(viewer) = page else { return None };
    if let Load::Ready(reading) = &mut viewer.reading { Some(reading) } else { None }
}

fn open(
    app: &mut App,
    package: String,
    read: impl FnOnce(&Monitor) -> Result<Reading> + Send + 'static,
) {
    let reading = Load::Waiting(app.worker.start(Lane::Viewer, read));
    app.show_over(Page::Viewer(Box::new(Viewer { package, reading })));
}

/// One of the Files tab.
pub fn open_file(app: &mut App, member: usize) {
    let Some(tree) = app.tab().panel.files.ready() else { return };
    match tree.contents.readable(member) {
        Ok(file) => {
            open(app, tree.contents.package.clone(), |monitor| Reading::open(file, monitor))
        }
        Err(error) => app.flash = Some(error.message),
    }
}

/// The key asks for the package, so it is downloaded if need be.
pub fn open_manual(app: &mut App) {
    let tab = app.tab();
    let Some((snapshot, (_, id))) = tab.snapshot().cloned().zip(tab.panel.showing) else { return };
    open(app, snapshot.catalog.package(id).name.into(), move |monitor| {
        let package = snapshot.catalog.package(id);
        monitor.phase(format!("Fetching {}", package.name), 0);
        let at_hand = Contents::of(&snapshot, package, &snapshot.target.glance(monitor));
        let contents = match at_hand {
            Err(error) if error.kind == ErrorKind::Unreachable => {
                Contents::of(&snapshot, package, &snapshot.target.fetcher(monitor))?
            }
            other => other?,
        };
        let none = || {
            Error::new(ErrorKind::NotFound, format!("{} has no README or manual", package.name))
                .hint("its Files tab has all that it holds")
        };
        Reading::open(contents.readable(manual_of(&contents).ok_or_else(none)?)?, monitor)
    });
}

pub fn catch_up(app: &mut App, areas: &Areas) {
    if let Some(reading) = reading_of(&mut app.page) {
        reading.catch_up(below_title(areas.page).as_size(), &mut app.worker);
    }
}

pub fn collect(app: &mut App) {
    let Page::Viewer(viewer) = &mut app.page else { return };
    let tab = &mut app.tabs[app.current];
    // The package may have been downloaded for it.
    if viewer.reading.collect() && tab.panel.files.ready().is_none() {
        tab.panel.files = Load::Unasked;
        tab.search.forget_files();
    }
    if let Some(Err(error)) =
        reading_of(&mut app.page).map(|reading| reading.collect(&mut app.worker))
    {
        app.flash = Some(text::sentence(&error.message));
    }
}

pub fn scroll(app: &mut App, lines: isize) {
    reading_of(&mut app.page).into_iter().for_each(|reading| reading.scroll(lines));
}

fn seek(app: &mut App, direction: Direction) {
    let Some(reading) = reading_of(&mut app.page) else { return };
    if reading.sought.is_empty() {
        reading.typing = Some(Input::default());
    } else if !reading.seek(direction, &mut app.worker) {
        app.flash = Some(text::sentence(&reading.not_found().message));
    }
}

pub fn on_typing(app: &mut App, event: &Event) {
    let Some(reading) = reading_of(&mut app.page) else { return };
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) => reading.typing = None,
        Some(KeyCode::Enter) => {
            let typed = reading.typing.take().unwrap_or_default();
            // With nothing typed, the last search goes on.
            if !typed.value().is_empty() {
                (reading.sought, reading.found) = (typed.into(), None);
            }
            if !reading.sought.is_empty() {
                seek(app, Direction::Forward);
            }
        }
        _ => edit(reading.typing.get_or_insert_default(), event),
    }
}

/// Returns whether the action was the viewer's.
pub fn act(app: &mut App, action: Action) -> bool {
    let Some(reading) = reading_of(&mut app.page) else { return false };
    let page = (reading.screen.height as isize - 1).max(1);
    match action {
        Action::Up => reading.scroll(-1),
        Action::Down | Action::Open => reading.scroll(1),
        Action::PageUp => reading.scroll(-page),
        Action::PageDown | Action::More => reading.scroll(page),
        Action::Top => reading.go(Goal::Start, &mut app.worker),
        Action::Bottom => reading.go(Goal::End, &mut app.worker),
        Action::Fold => reading.column = reading.column.saturating_sub(COLUMNS_A_STEP),
        Action::Unfold if reading.wraps || reading.is_hex => {}
        Action::Unfold => reading.column += COLUMNS_A_STEP,
        Action::Search => reading.typing = Some(Input::default()),
        Action::NextMatch => seek(app, Direction::Forward),
        Action::PreviousMatch => seek(app, Direction::Backward),
        Action::Wrap | Action::Hex | Action::Encoding => {
            match action {
                Action::Wrap => reading.wraps = !reading.wraps,
                Action::Hex => reading.is_hex = !reading.is_hex,
                _ => reading.encoding = reading.encoding.next(),
            }
            reading.column = 0;
            reading.realign();
        }
        Action::Back | Action::Cancel => return reading.stop(),
        _ => return false,
    }
    true
}
