//! The whole of the browser's state.

use std::collections::{HashSet, VecDeque};
use std::path::PathBuf;

use ratatui::layout::Rect;

use super::confirm::ConfirmPage;
use super::link::Scroll;
use super::loadable::Loadable;
use super::mirror::MirrorPrompt;
use super::setup::SetupPage;
use super::tab::{InitialView, Tab};
use super::viewer::{FileView, ViewerPage};
use crate::base::{Error, Monitor, Result};
use crate::config::Config;
use crate::config::search_folders::SearchFolders;
use crate::fetch::Freshness;
use crate::ledger::Transaction;
use crate::operations::change::apply::ChangeOutcome;
use crate::operations::open::{Environment, TargetSpec};
use crate::operations::query::audit::BlockedPackages;
use crate::operations::query::search::FilterGroupSection;
use crate::plan::audit::TargetProblem;
use crate::systems::Alternative;
use crate::tui::keys::Keymap;
use crate::tui::theme::Theme;
use crate::worker::{self, Job, Lane, TabId, Worker};

pub struct ProblemsPage {
    pub target_problems: Loadable<Vec<TargetProblem>>,
    pub source_problems: Loadable<Vec<BlockedPackages>>,
    /// The causes whose packages are all shown, by their positions.
    pub unfolded_causes: HashSet<usize>,
}

/// What fills the body of the window.
pub enum Page {
    Browse,
    Confirm(Box<ConfirmPage>),
    Help,
    Groups(Loadable<Vec<FilterGroupSection>>),
    Problems(Box<ProblemsPage>),
    History(Loadable<Vec<Transaction>>),
    Alternatives(Loadable<Vec<Alternative>>),
    Sources,
    /// It shows its end, until the user scrolls away from there.
    Output {
        follow_tail: bool,
    },
    Setup(Box<SetupPage>),
    Mirror(Box<MirrorPrompt>),
    Viewer(Box<ViewerPage>),
}

/// A confirmed change, from its start until its result is shown.
pub struct RunningChange {
    pub job: Job<ChangeOutcome>,
    pub tab_id: TabId,
    pub confirm_page: Box<ConfirmPage>,
    /// The job is over, and its target is being read again before the result is shown.
    pub outcome: Option<ChangeOutcome>,
}

pub struct App {
    pub worker: Worker,
    pub tabs: Vec<Tab>,
    pub current_tab_id: TabId,
    pub page: Page,
    /// Of the page. Each tab has its own for its list and its panel.
    pub scroll: Scroll,
    /// The page from which this one, or the panel, was reached, and to which it goes back.
    pub previous_page: Option<(Page, Scroll)>,
    pub running_change: Option<RunningChange>,
    /// A disk that is being saved in the config.
    pub add_target_job: Option<Job<(TargetSpec, Environment)>>,
    /// The queue is being copied to a mirror.
    pub mirror_job: Option<Job<ChangeOutcome>>,
    /// What was last typed for its folder.
    pub last_mirror_path: String,
    /// The last job's, until it is dismissed.
    pub last_outcome: Option<ChangeOutcome>,
    pub output: VecDeque<String>,
    /// A short message that lasts until the next key.
    pub flash_message: Option<String>,
    pub quitting: bool,
    pub keymap: Keymap,
    pub theme: Theme,
    pub area: Rect,
    pub config_path: Option<PathBuf>,
    /// Where to look for disks to suggest.
    pub search_folders: SearchFolders,
}

impl App {
    pub fn new(
        config: &Config,
        targets: Vec<TargetSpec>,
        start: InitialView,
        saves_to: Option<PathBuf>,
        emit: impl Fn(worker::WorkerEvent) + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut tabs: Vec<_> = targets
            .into_iter()
            .enumerate()
            .map(|(id, spec)| Tab::new(id, spec, config.environment.clone()))
            .collect();
        tabs.first_mut().ok_or_else(crate::operations::open::no_target_error)?.initial_view =
            Some(start);
        let mut app = Self {
            worker: Worker::new(emit),
            tabs,
            current_tab_id: 0,
            page: Page::Browse,
            scroll: Scroll::default(),
            previous_page: None,
            running_change: None,
            add_target_job: None,
            mirror_job: None,
            last_mirror_path: String::new(),
            last_outcome: None,
            output: VecDeque::new(),
            flash_message: None,
            quitting: false,
            keymap: Keymap::new(&config.keys)?,
            theme: Theme::new(config)?,
            area: Rect::default(),
            config_path: saves_to,
            search_folders: SearchFolders::default(),
        };
        app.switch_to_tab(0);
        app.tabs.iter_mut().skip(1).for_each(|tab| tab.start_system_detection(&mut app.worker));
        Ok(app)
    }

    pub fn current_tab(&self) -> &Tab {
        &self.tabs[self.current_tab_id]
    }

    pub fn current_tab_mut(&mut self) -> &mut Tab {
        &mut self.tabs[self.current_tab_id]
    }

    /// A target is read when it is first shown: from the cache at once, then from its sources.
    pub fn switch_to_tab(&mut self, id: TabId) {
        let Some(tab) = self.tabs.get_mut(id) else { return };
        if tab.searchable.is_none() && tab.open_job.is_none() {
            tab.start_open_job(&mut self.worker, Freshness::UseCached);
            tab.check_sources_next = true;
        }

        self.current_tab_id = id;
        self.show_page(Page::Browse);
    }

    /// Going back then leads to the page that is shown now, as it is.
    pub fn push_page(&mut self, page: Page) {
        let under = (std::mem::replace(&mut self.page, page), std::mem::take(&mut self.scroll));
        if matches!(under.0, Page::Problems(_) | Page::Viewer(_)) {
            self.previous_page = Some(under);
        }
    }

    pub fn show_page(&mut self, page: Page) {
        (self.page, self.scroll, self.previous_page) = (page, Scroll::default(), None);
    }

    /// Of the page, or else of the panel.
    pub fn active_scroll(&self) -> Scroll {
        if matches!(self.page, Page::Browse) {
            self.current_tab().panel.scroll
        } else {
            self.scroll
        }
    }

    pub fn active_scroll_mut(&mut self) -> &mut Scroll {
        if matches!(self.page, Page::Browse) {
            &mut self.tabs[self.current_tab_id].panel.scroll
        } else {
            &mut self.scroll
        }
    }

    pub fn file_view(&self) -> Option<&FileView> {
        if let Page::Viewer(viewer) = &self.page { viewer.file_view.ready() } else { None }
    }

    /// Of the job that the status line shows, and that the user can cancel.
    pub fn job_monitor(&self) -> Option<&Monitor> {
        let tab = self.current_tab();
        let of_page = match &self.page {
            Page::Confirm(confirm) => {
                confirm.proposal.monitor().or(confirm.download_job.as_ref().map(Job::monitor))
            }
            Page::Browse => tab.panel.download_monitor(),
            Page::Viewer(viewer) => {
                viewer.file_view.monitor().or(self.file_view().and_then(FileView::job_monitor))
            }
            _ => None,
        };
        let asking = tab.open_job.as_ref().filter(|_| tab.freshness != Freshness::UseCached);
        let applying = self.running_change.as_ref().map(|applying| applying.job.monitor());
        let writing = applying.or(self.mirror_job.as_ref().map(Job::monitor));
        writing.or(of_page).or(tab.search.file_lists.monitor()).or(asking.map(Job::monitor))
    }

    pub fn cancel_job(&self) {
        let opening = self.current_tab().open_job.as_ref().map(Job::monitor);
        self.job_monitor().or(opening).into_iter().for_each(Monitor::cancel);
    }

    pub fn should_exit(&self) -> bool {
        self.quitting && !self.worker.busy_lanes().contains(&Lane::Write)
    }

    /// Why the job failed that quitting waited for.
    pub fn unreported_error(&self) -> Option<Error> {
        self.running_change
            .as_ref()?
            .outcome
            .as_ref()?
            .problems
            .iter()
            .find(|problem| !problem.is_cancelled())
            .cloned()
    }
}
