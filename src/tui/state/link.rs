//! The lines of a page that can be chosen, and the place that the user has reached among them.

use crate::catalog::{InstallLocation, PackageId, RowId};
use crate::plan::RequestItem;

/// What choosing a line means.
#[derive(Debug, Clone, PartialEq)]
pub enum Link {
    Version(PackageId),
    /// A source that is a disk, and lacks the package.
    Disk(usize),
    Row(RowId),
    /// A dependency, by the positions that lead to it in the tree.
    Dependency(Vec<usize>, Option<RowId>),
    Download,
    /// One of the package's members.
    File(usize),
    /// A part of a page that folds, by its position there.
    Foldable(usize),
    /// To be typed into the search.
    Filter(String),
    Fix(RequestItem, InstallLocation),
    SwapAlternative {
        package: String,
        path: String,
    },
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Scroll {
    pub first_visible: usize,
    /// The line of the chosen link.
    pub selected_line: usize,
}

impl Scroll {
    /// The link that is chosen, or else the nearest in a window of this height.
    pub fn selected_link<'l>(
        &self,
        links: &'l [(usize, Link)],
        height: usize,
    ) -> Option<&'l (usize, Link)> {
        let in_view = links
            .iter()
            .filter(|(line, _)| (self.first_visible..self.first_visible + height).contains(line));
        in_view.min_by_key(|(line, _)| line.abs_diff(self.selected_line))
    }
}
