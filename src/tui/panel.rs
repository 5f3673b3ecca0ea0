//! The state of the package panel.

use std::collections::HashSet;
use std::sync::Arc;

use super::app::Load;
use super::doc::Scroll;
use crate::catalog::{PackageId, Row, RowId};
use crate::operations::Snapshot;
use crate::operations::compare::Comparison;
use crate::operations::inspect::{FileLine, Inspection};
use crate::plan::why::Why;
use crate::worker::{Request, Worker};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum PanelTab {
    #[default]
    Info,
    Needs,
    NeededBy,
    Files,
    Changes,
}

impl PanelTab {
    pub fn title(self) -> &'static str {
        ["Info", "Needs", "Needed by", "Files", "Changes"][self as usize]
    }

    /// There are changes to show only between an installed version and another.
    pub fn all_for(row: Row<'_>) -> &'static [Self] {
        let all = &[Self::Info, Self::Needs, Self::NeededBy, Self::Files, Self::Changes];
        let differs = row
            .installed()
            .is_some_and(|installed| row.offers().any(|offer| offer.version != installed.version));
        if differs { all } else { &all[..4] }
    }
}

pub struct Related {
    pub dependents: Vec<RowId>,
    pub why: Option<Why>,
}

#[derive(Default)]
pub struct Panel {
    /// The packages that were followed to get here. The last one is shown.
    pub trail: Vec<RowId>,
    /// The name, and which of its versions.
    pub showing: Option<(RowId, PackageId)>,
    pub tab: PanelTab,
    pub scroll: Scroll,
    pub unfolded: HashSet<Vec<usize>>,
    pub inspection: Load<Box<Inspection>>,
    pub related: Load<Related>,
    pub files: Load<Vec<FileLine>>,
    pub comparison: Load<Comparison>,
    /// The user has asked for this package to be downloaded, to see inside it.
    pub may_download: bool,
}

impl Panel {
    pub fn show(&mut self, row: Option<Row<'_>>) {
        if self.showing.map(|(shown, _)| shown) == row.map(|row| row.id) {
            return;
        }
        let tab = row.map_or(self.tab, |row| {
            if PanelTab::all_for(row).contains(&self.tab) { self.tab } else { PanelTab::Info }
        });
        let showing = row.map(|row| (row.id, row.described().id));
        *self = Self { trail: std::mem::take(&mut self.trail), showing, tab, ..Self::default() };
    }

    pub fn show_version(&mut self, package: PackageId) {
        self.showing = self.showing.map(|(row, _)| (row, package));
        (self.inspection, self.files, self.comparison, self.unfolded, self.may_download) =
            Default::default();
    }

    pub fn switch(&mut self, tab: PanelTab) {
        (self.tab, self.scroll) = (tab, Scroll::default());
        self.forget_requests();
    }

    /// Lanes are shared, so what is still awaited may be cancelled by the next request.
    pub fn forget_requests(&mut self) {
        fn forget<T>(load: &mut Load<T>) {
            if matches!(load, Load::Waiting(_)) {
                *load = Load::Unasked;
            }
        }
        forget(&mut self.inspection);
        forget(&mut self.related);
        forget(&mut self.files);
        forget(&mut self.comparison);
    }

    pub fn download(&mut self) {
        (self.inspection, self.files, self.comparison, self.may_download) =
            (Load::Unasked, Load::Unasked, Load::Unasked, true);
    }

    pub fn ask(&mut self, worker: &mut Worker, snapshot: &Arc<Snapshot>) {
        fn once<T>(load: &mut Load<T>, worker: &mut Worker, request: Request) {
            if matches!(load, Load::Unasked) {
                *load = Load::Waiting(worker.submit(request));
            }
        }
        let (Some((row, package)), download) = (self.showing, self.may_download) else { return };
        let shared = || snapshot.clone();
        match self.tab {
            PanelTab::Info => {
                once(&mut self.inspection, worker, Request::Inspect { snapshot: shared(), package })
            }
            PanelTab::Files => once(
                &mut self.files,
                worker,
                Request::Files { snapshot: shared(), package, download },
            ),
            PanelTab::Changes => {
                let chosen = snapshot.catalog.package(package);
                let other = chosen
                    .row()
                    .offers()
                    .find(|offer| chosen.is_installed() && offer.version != chosen.version);
                once(
                    &mut self.comparison,
                    worker,
                    Request::Compare {
                        snapshot: shared(),
                        package: other.unwrap_or(chosen).id,
                        download,
                    },
                );
            }
            PanelTab::Needs | PanelTab::NeededBy => {}
        }
        once(&mut self.related, worker, Request::Relate { snapshot: shared(), row });
    }
}
