//! The state of the package panel.

use std::collections::HashSet;
use std::sync::Arc;

use super::link::Scroll;
use super::loadable::Loadable;
use crate::base::Monitor;
use crate::catalog::{PackageId, Row, RowId};
use crate::operations::open::Snapshot;
use crate::operations::query::compare::{self, Comparison};
use crate::operations::query::inspect::{self, Inspection};
use crate::operations::query::reading::{FileTree, PackageContents};
use crate::plan::install_reasons::InstallExplanation;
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
    pub fn available_for(row: Row<'_>) -> Vec<Self> {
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

pub struct ReverseDependencies {
    pub dependents: Vec<RowId>,
    pub install_explanation: Option<InstallExplanation>,
}

#[derive(Default)]
pub struct Panel {
    /// The packages that were followed to get here. The last one is shown.
    pub back_stack: Vec<RowId>,
    /// The name, and which of its versions.
    pub current_package: Option<(RowId, PackageId)>,
    pub tab: PanelTab,
    pub scroll: Scroll,
    pub unfolded_branches: HashSet<Vec<usize>>,
    pub inspection: Loadable<Inspection>,
    pub reverse_dependencies: Loadable<ReverseDependencies>,
    pub files: Loadable<FileTree>,
    pub comparison: Loadable<Comparison>,
    /// The user has asked for this package to be downloaded, to see inside it.
    pub may_download: bool,
}

impl Panel {
    pub fn show_row(&mut self, row: Option<Row<'_>>) {
        if self.current_package.map(|(shown, _)| shown) == row.map(|row| row.id) {
            return;
        }
        let tab = row.map_or(self.tab, |row| {
            if PanelTab::available_for(row).contains(&self.tab) { self.tab } else { PanelTab::Info }
        });
        let showing = row.map(|row| (row.id, row.detail_package().id));
        *self = Self {
            back_stack: std::mem::take(&mut self.back_stack),
            current_package: showing,
            tab,
            ..Self::default()
        };
    }

    pub fn show_version(&mut self, package: PackageId) {
        self.current_package = self.current_package.map(|(row, _)| (row, package));
        (self.inspection, self.files, self.comparison, self.unfolded_branches, self.may_download) =
            Default::default();
    }

    pub fn switch_tab(&mut self, tab: PanelTab) {
        (self.tab, self.scroll) = (tab, Scroll::default());
    }

    pub fn allow_download(&mut self) {
        (self.inspection, self.files, self.comparison, self.may_download) =
            (Loadable::NotStarted, Loadable::NotStarted, Loadable::NotStarted, true);
    }

    pub fn download_monitor(&self) -> Option<&Monitor> {
        self.files.monitor().or(self.comparison.monitor()).filter(|_| self.may_download)
    }

    pub fn start_jobs(&mut self, worker: &mut Worker, tab: TabId, snapshot: &Arc<Snapshot>) {
        let Some((row, id)) = self.current_package else { return };
        let shared = snapshot.clone();
        let may_download = self.may_download;
        match self.tab {
            PanelTab::Info => {
                self.inspection.ensure_started(worker, Lane::Inspect(tab), move |monitor| {
                    Ok(inspect::inspect(&shared, id, monitor))
                })
            }
            PanelTab::Files => {
                self.files.ensure_started(worker, Lane::Contents(tab), move |monitor| {
                    let fetcher = shared.target.online_or_offline_fetcher(may_download, monitor);
                    PackageContents::load(&shared, shared.catalog.package(id), &fetcher)
                        .map(FileTree::from)
                })
            }
            PanelTab::Changes => {
                self.comparison.ensure_started(worker, Lane::Contents(tab), move |monitor| {
                    let chosen = shared.catalog.package(id);
                    let mut offers = chosen.row().offers();
                    let other = offers
                        .find(|offer| chosen.is_installed() && offer.version != chosen.version);
                    let fetcher = shared.target.online_or_offline_fetcher(may_download, monitor);
                    compare::compare_with_installed(&shared, other.unwrap_or(chosen), &fetcher)
                })
            }
            PanelTab::Needs | PanelTab::NeededBy => {}
        }
        let shared = snapshot.clone();
        self.reverse_dependencies.ensure_started(worker, Lane::Dependents(tab), move |_| {
            let installed = shared.catalog.row(row).installed();
            let why =
                installed.map(|installed| shared.planner().explain_why_installed(installed.id));
            Ok(ReverseDependencies {
                dependents: inspect::dependents(&shared, row),
                install_explanation: why,
            })
        });
    }

    /// Returns whether a package has been downloaded.
    pub fn poll_jobs(&mut self) -> bool {
        self.inspection.poll();
        self.reverse_dependencies.poll();
        let came = [self.files.poll(), self.comparison.poll()];
        self.may_download && came.contains(&true)
    }
}
