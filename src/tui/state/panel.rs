//! The state of the package panel.

use std::collections::HashSet;
use std::sync::Arc;

use super::link::Scroll;
use super::load::Load;
use crate::base::Monitor;
use crate::catalog::{PackageId, Row, RowId};
use crate::operations::open::Snapshot;
use crate::operations::query::compare::{self, Comparison};
use crate::operations::query::inspect::{self, Inspection};
use crate::operations::query::reading::{Contents, FileTree};
use crate::plan::why::Why;
use crate::worker::{Lane, TabId, Worker};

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
    pub fn all_for(row: Row<'_>) -> Vec<Self> {
        let differs = row
            .installed()
            .is_some_and(|installed| row.offers().any(|offer| offer.version != installed.version));
        let has_content = |tab: &Self| match tab {
            Self::Needs | Self::NeededBy => row.rules().has_dependencies,
            Self::Changes => differs,
            Self::Info | Self::Files => true,
        };
        [Self::Info, Self::Needs, Self::NeededBy, Self::Files, Self::Changes]
            .into_iter()
            .filter(has_content)
            .collect()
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
    pub inspection: Load<Inspection>,
    pub related: Load<Related>,
    pub files: Load<FileTree>,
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
    }

    pub fn download(&mut self) {
        (self.inspection, self.files, self.comparison, self.may_download) =
            (Load::Unasked, Load::Unasked, Load::Unasked, true);
    }

    pub fn download_monitor(&self) -> Option<&Monitor> {
        self.files.monitor().or(self.comparison.monitor()).filter(|_| self.may_download)
    }

    pub fn ask(&mut self, worker: &mut Worker, tab: TabId, snapshot: &Arc<Snapshot>) {
        let Some((row, id)) = self.showing else { return };
        let shared = snapshot.clone();
        let may_download = self.may_download;
        match self.tab {
            PanelTab::Info => self.inspection.ask(worker, Lane::Inspect(tab), move |monitor| {
                Ok(inspect::inspect(&shared, id, monitor))
            }),
            PanelTab::Files => self.files.ask(worker, Lane::Contents(tab), move |monitor| {
                let fetcher = shared.target.fetcher_if(may_download, monitor);
                Contents::of(&shared, shared.catalog.package(id), &fetcher).map(FileTree::from)
            }),
            PanelTab::Changes => self.comparison.ask(worker, Lane::Contents(tab), move |monitor| {
                let chosen = shared.catalog.package(id);
                let mut offers = chosen.row().offers();
                let other =
                    offers.find(|offer| chosen.is_installed() && offer.version != chosen.version);
                let fetcher = shared.target.fetcher_if(may_download, monitor);
                compare::compare(&shared, other.unwrap_or(chosen), &fetcher)
            }),
            PanelTab::Needs | PanelTab::NeededBy => {}
        }
        let shared = snapshot.clone();
        self.related.ask(worker, Lane::Relate(tab), move |_| {
            let installed = shared.catalog.row(row).installed();
            let why = installed.map(|installed| shared.planner().why(installed.id));
            Ok(Related { dependents: inspect::dependents(&shared, row), why })
        });
    }

    /// Returns whether a package has been downloaded.
    pub fn collect(&mut self) -> bool {
        self.inspection.collect();
        self.related.collect();
        let came = [self.files.collect(), self.comparison.collect()];
        self.may_download && came.contains(&true)
    }
}
