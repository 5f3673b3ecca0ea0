//! The state of the panel that shows one package's details.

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

/// The tabs along the top of the panel.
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
        match self {
            Self::Info => "Info",
            Self::Needs => "Needs",
            Self::NeededBy => "Needed by",
            Self::Files => "Files",
            Self::Changes => "Changes",
        }
    }

    /// Returns the tabs that apply to a package. Changes needs an installed version and a different
    /// one in a source.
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

/// Which packages need this one, and why it is installed, if it is.
pub struct ReverseDependencies {
    pub dependents: Vec<RowId>,
    pub install_explanation: Option<InstallExplanation>,
}

/// The package that the panel shows, and what has been loaded about it. Most data is loaded only
/// when its tab is shown.
#[derive(Default)]
pub struct Panel {
    /// The packages that the user followed links through to get here. The last one is shown.
    pub back_stack: Vec<RowId>,
    /// The row that is shown, and which of its versions.
    pub current_package: Option<(RowId, PackageId)>,
    pub tab: PanelTab,
    pub scroll: Scroll,
    /// The expanded lines of the dependency tree, as in `Link::Dependency`.
    pub unfolded_branches: HashSet<Vec<usize>>,
    pub inspection: Loadable<Inspection>,
    pub reverse_dependencies: Loadable<ReverseDependencies>,
    pub files: Loadable<FileTree>,
    pub comparison: Loadable<Comparison>,
    /// The user has asked to download this package in order to see its files.
    pub may_download: bool,
}

impl Panel {
    /// Switches to another package, and stays on the same tab if that package has it.
    pub fn show_row(&mut self, row: Option<Row<'_>>) {
        if self.current_package.map(|(current, _)| current) == row.map(|row| row.id) {
            return;
        }
        let tab = row.map_or(self.tab, |row| {
            if PanelTab::available_for(row).contains(&self.tab) { self.tab } else { PanelTab::Info }
        });
        let current_package = row.map(|row| (row.id, row.detail_package().id));
        *self = Self {
            back_stack: std::mem::take(&mut self.back_stack),
            current_package,
            tab,
            ..Self::default()
        };
    }

    /// Switches to another version of the same package.
    pub fn show_version(&mut self, package: PackageId) {
        self.current_package = self.current_package.map(|(row, _)| (row, package));
        self.inspection = Loadable::NotStarted;
        self.files = Loadable::NotStarted;
        self.comparison = Loadable::NotStarted;
        self.unfolded_branches.clear();
        self.may_download = false;
    }

    pub fn switch_tab(&mut self, tab: PanelTab) {
        self.tab = tab;
        self.scroll = Scroll::default();
    }

    /// Loads the package's data again, this time with permission to download it.
    pub fn allow_download(&mut self) {
        self.inspection = Loadable::NotStarted;
        self.files = Loadable::NotStarted;
        self.comparison = Loadable::NotStarted;
        self.may_download = true;
    }

    pub fn download_monitor(&self) -> Option<&Monitor> {
        if self.may_download { self.files.monitor().or(self.comparison.monitor()) } else { None }
    }

    /// Starts loading whatever the current tab shows and does not have yet.
    pub fn start_jobs(&mut self, worker: &mut Worker, tab_id: TabId, snapshot: &Arc<Snapshot>) {
        let Some((row, id)) = self.current_package else { return };
        let snapshot_for_job = snapshot.clone();
        let may_download = self.may_download;
        match self.tab {
            PanelTab::Info => {
                self.inspection.ensure_started(worker, Lane::Inspect(tab_id), move |monitor| {
                    Ok(inspect::inspect(&snapshot_for_job, id, monitor))
                })
            }
            PanelTab::Files => {
                self.files.ensure_started(worker, Lane::Contents(tab_id), move |monitor| {
                    let fetcher =
                        snapshot_for_job.target.online_or_offline_fetcher(may_download, monitor);
                    PackageContents::load(
                        &snapshot_for_job,
                        snapshot_for_job.catalog.package(id),
                        &fetcher,
                    )
                    .map(FileTree::from)
                })
            }
            PanelTab::Changes => {
                self.comparison.ensure_started(worker, Lane::Contents(tab_id), move |monitor| {
                    let chosen = snapshot_for_job.catalog.package(id);
                    let mut offers = chosen.row().offers();
                    let other = offers
                        .find(|offer| chosen.is_installed() && offer.version != chosen.version);
                    let fetcher =
                        snapshot_for_job.target.online_or_offline_fetcher(may_download, monitor);
                    compare::compare_with_installed(
                        &snapshot_for_job,
                        other.unwrap_or(chosen),
                        &fetcher,
                    )
                })
            }
            PanelTab::Needs | PanelTab::NeededBy => {}
        }
        let snapshot_for_job = snapshot.clone();
        self.reverse_dependencies.ensure_started(worker, Lane::Dependents(tab_id), move |_| {
            let installed = snapshot_for_job.catalog.row(row).installed();
            let install_explanation = installed
                .map(|installed| snapshot_for_job.planner().explain_why_installed(installed.id));
            Ok(ReverseDependencies {
                dependents: inspect::dependents(&snapshot_for_job, row),
                install_explanation,
            })
        });
    }

    /// Stores the results of finished jobs. Returns true if one of them downloaded the package.
    pub fn poll_jobs(&mut self) -> bool {
        self.inspection.poll();
        self.reverse_dependencies.poll();
        let arrived = [self.files.poll(), self.comparison.poll()];
        self.may_download && arrived.contains(&true)
    }
}
