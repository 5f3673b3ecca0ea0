//! Where things are on the screen. The view measures it, and keys and clicks go by it.

use std::ops::Range;

use ratatui::layout::{Margin, Rect};

use super::state::{Link, Scroll};

/// What is not shown has an empty area.
#[derive(Default)]
pub struct Areas {
    pub header: Rect,
    pub list: Rect,
    pub panel: Rect,
    pub page: Rect,
    /// A running job's output, or a finished job's result.
    pub pane: Rect,
    pub status: Rect,
    pub footer: Rect,
}

/// Within a frame and its padding.
pub fn inside(area: Rect) -> Rect {
    area.inner(Margin::new(2, 1))
}

/// The viewer has no frame at its sides, so that a text of 80 columns fits a screen of 80.
pub fn below_title(area: Rect) -> Rect {
    Rect { y: area.y + area.height.min(1), height: area.height.saturating_sub(1), ..area }
}

/// A page of lines that has the focus.
pub struct Focused {
    pub area: Rect,
    /// How many lines it has in all.
    pub length: usize,
    /// With their line numbers: those in view, and those a line beyond it.
    pub links: Vec<(usize, Link)>,
}

impl Focused {
    pub fn height(&self) -> usize {
        self.area.height.into()
    }

    pub fn lowest_top(&self) -> usize {
        self.length.saturating_sub(self.height())
    }

    pub fn chosen(&self, scroll: Scroll) -> Option<&(usize, Link)> {
        scroll.chosen_among(&self.links, self.height())
    }
}

/// The columns of each label in a row of tabs, with that tab's number.
pub type Spots = Vec<(Range<u16>, usize)>;

#[derive(Default)]
pub struct Layout {
    pub areas: Areas,
    /// `None` while the list has the focus.
    pub focused: Option<Focused>,
    pub targets: Spots,
    pub panel_tabs: Spots,
}

impl Layout {
    pub fn chosen_link(&self, scroll: Scroll) -> Option<&Link> {
        self.focused.as_ref()?.chosen(scroll).map(|(_, link)| link)
    }
}
