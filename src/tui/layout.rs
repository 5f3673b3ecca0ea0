//! Where things are on the screen. The view measures it, and keys and clicks go by it.

use std::ops::Range;

use ratatui::layout::{Margin, Rect};

use super::state::{Link, Scroll};

/// What is not shown has an empty area.
#[derive(Default)]
pub struct ScreenAreas {
    pub header: Rect,
    pub list: Rect,
    pub panel: Rect,
    pub page: Rect,
    /// A running job's output, or a finished job's result.
    pub output_pane: Rect,
    pub status: Rect,
    pub footer: Rect,
}

/// Within a frame and its padding.
pub fn content_area(area: Rect) -> Rect {
    area.inner(Margin::new(2, 1))
}

/// The viewer has no frame at its sides, so that a text of 80 columns fits a screen of 80.
pub fn area_below_title(area: Rect) -> Rect {
    Rect { y: area.y + area.height.min(1), height: area.height.saturating_sub(1), ..area }
}

/// A page of lines that has the focus.
pub struct FocusedPage {
    pub area: Rect,
    /// How many lines it has in all.
    pub line_count: usize,
    /// With their line numbers: those in view, and those a line beyond it.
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

/// The columns of each label in a row of tabs, with that tab's number.
pub type TabLabels = Vec<(Range<u16>, usize)>;

#[derive(Default)]
pub struct ScreenLayout {
    pub areas: ScreenAreas,
    /// `None` while the list has the focus.
    pub focused_page: Option<FocusedPage>,
    pub target_labels: TabLabels,
    pub panel_tab_labels: TabLabels,
}

impl ScreenLayout {
    pub fn selected_link(&self, scroll: Scroll) -> Option<&Link> {
        self.focused_page.as_ref()?.selected_link(scroll).map(|(_, link)| link)
    }
}
