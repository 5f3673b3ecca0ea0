//! Where things are on the screen. `view` measures the layout, and `update` uses it to interpret
//! clicks and movement keys. It is plain data, so neither module has to import the other.

use std::ops::Range;

use crossterm::event::KeyEvent;
use ratatui::layout::{Margin, Position, Rect};

use super::state::{Link, Scroll};

/// The rectangle of each part of the screen. A part that is not shown has an empty one.
#[derive(Default)]
pub struct ScreenAreas {
    pub header: Rect,
    pub list: Rect,
    pub panel: Rect,
    /// Any page other than the list and the panel, such as Confirm or Help.
    pub page: Rect,
    /// A running job's output, or a finished job's result.
    pub output_pane: Rect,
    pub status: Rect,
    pub footer: Rect,
}

/// Returns the part of a bordered box that is inside its border and padding.
pub fn content_area(area: Rect) -> Rect {
    area.inner(Margin::new(2, 1))
}

/// If `pointer` is on the scroll bar beside `content`, returns the first line to show of
/// `line_count`.
pub fn scrollbar_position(content: Rect, line_count: usize, pointer: Position) -> Option<usize> {
    let height = usize::from(content.height);
    let is_on_bar =
        pointer.x == content.right() + 1 && (content.top()..content.bottom()).contains(&pointer.y);
    if !is_on_bar || line_count <= height {
        return None;
    }
    Some(usize::from(pointer.y - content.y) * (line_count - height) / (height - 1).max(1))
}

/// Returns the viewer's text area. It has no side borders, so that 80 columns of text fit on an
/// 80-column screen.
pub fn area_below_title(area: Rect) -> Rect {
    Rect { y: area.y + area.height.min(1), height: area.height.saturating_sub(1), ..area }
}

/// The measurements of the scrollable page or panel that has the focus.
pub struct FocusedPage {
    pub area: Rect,
    /// The length of the whole page, not only of its visible part.
    pub line_count: usize,
    /// The selectable lines with their line numbers: those in view, and one line beyond each edge.
    pub links: Vec<(usize, Link)>,
}

impl FocusedPage {
    pub fn height(&self) -> usize {
        self.area.height.into()
    }

    pub fn max_scroll(&self) -> usize {
        self.line_count.saturating_sub(self.height())
    }

    pub fn selected_link(&self, scroll: Scroll) -> Option<&(usize, Link)> {
        scroll.selected_link(&self.links, self.height())
    }
}

/// The screen columns of each label in a row of tabs, with the index of that tab.
pub type TabLabels = Vec<(Range<u16>, usize)>;

/// Everything that `update` needs to know about the screen.
#[derive(Default)]
pub struct ScreenLayout {
    pub areas: ScreenAreas,
    /// `None` while the list has the focus.
    pub focused_page: Option<FocusedPage>,
    pub target_labels: TabLabels,
    pub panel_tab_labels: TabLabels,
    /// The screen columns of each hint in the footer, with the key that a click on it presses.
    pub footer_keys: Vec<(Range<u16>, KeyEvent)>,
}

impl ScreenLayout {
    pub fn selected_link(&self, scroll: Scroll) -> Option<&Link> {
        self.focused_page.as_ref()?.selected_link(scroll).map(|(_, link)| link)
    }
}
