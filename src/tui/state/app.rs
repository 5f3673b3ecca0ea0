//! The top-level state of the browser: its tabs, the current page and the running jobs.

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
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::open::{Environment, TargetSpec};
use crate::operations::query::audit::BlockedPackages;
use crate::operations::query::search::FilterGroupSection;
use crate::plan::audit::TargetProblem;
use crate::systems::Alternative;
use crate::tui::keys::Keymap;
use crate::tui::theme::Theme;
use crate::worker::{self, Job, Lane, TabId, Worker};

/// The state of the Problems page.
pub struct ProblemsPage {
    pub target_problems: Loadable<Vec<TargetProblem>>,
    pub source_problems: Loadable<Vec<BlockedPackages>>,
    /// The positions in `source_problems` whose full list of packages is shown.
    pub unfolded_causes: HashSet<usize>,
}

/// The page that fills the body of the window, with any state that only it needs.
pub enum Page {
    /// The package list and the panel. Their state is in the current [`Tab`].
    Browse,
    Confirm(Box<ConfirmPage>),
    Help,
    Groups(Loadable<Vec<FilterGroupSection>>),
    Problems(Box<ProblemsPage>),
    History(Loadable<Vec<Transaction>>),
    Alternatives(Loadable<Vec<Alternative>>),
    Sources,
    /// The output of the last job. It follows new lines until the user scrolls up.
    Output {
        follow_tail: bool,
    },
    Setup(Box<SetupPage>),
    Mirror(Box<MirrorPrompt>),
    Viewer(Box<ViewerPage>),
}

/// A confirmed change, from the start of its job until its result is shown.
pub struct RunningChange {
    pub job: Job<ChangeOutcome>,
    pub tab_id: TabId,
    /// The page that the user confirmed. It is shown again if the plan has to be confirmed anew.
    pub confirm_page: Box<ConfirmPage>,
    /// Set once the job has ended. The result is shown only after the target has been reloaded.
    pub outcome: Option<ChangeOutcome>,
}

/// The result of a change or a mirror run, which is shown until the user dismisses it.
pub struct FinishedChange {
    pub outcome: ChangeOutcome,
    /// What was asked for, and on which tab. `None` for a mirror run, which changes no target.
    pub origin: Option<(ChangeCommand, TabId)>,
}

impl FinishedChange {
    pub fn was_made_on(&self, tab: TabId) -> bool {
        self.origin.as_ref().is_some_and(|(_, origin)| *origin == tab)
    }
}

/// All the state of the browser.
///
/// It has one [`Tab`] for each target, and is never without a tab. A job's handle is kept in the
/// tab or page that needs its result, so leaving a page cancels the page's jobs.
pub struct App {
    pub worker: Worker,
    pub tabs: Vec<Tab>,
    pub current_tab_id: TabId,
    pub page: Page,
    /// The scroll position of `page`. Each tab has its own for its list and its panel.
    pub scroll: Scroll,
    /// The page to return to when the user leaves the current page or panel.
    pub previous_page: Option<(Page, Scroll)>,
    pub running_change: Option<RunningChange>,
    /// The job that saves a new or updated target in the config.
    pub add_target_job: Option<Job<(TargetSpec, Environment)>>,
    /// The job that copies the queued packages to a mirror.
    pub mirror_job: Option<Job<ChangeOutcome>>,
    /// The result of a mirror run that ended while pawl was waiting to quit.
    pub unseen_mirror_outcome: Option<ChangeOutcome>,
    /// The folder that was last typed into the mirror prompt, which offers it again.
    pub last_mirror_path: String,
    pub last_change: Option<FinishedChange>,
    /// The lines that the last change printed, such as a build log.
    pub output: VecDeque<String>,
    /// A message for the status line, which lasts until the next key.
    pub flash_message: Option<String>,
    /// The user has asked to quit. pawl exits once no job is writing.
    pub quitting: bool,
    /// The status line is asking whether to quit and lose the queued changes.
    pub asking_to_quit: bool,
    /// The user pressed Ctrl-Z, and the main loop has yet to suspend the process.
    pub suspend_requested: bool,
    pub keymap: Keymap,
    pub theme: Theme,
    pub area: Rect,
    /// The config file in which new targets are saved. `None` means the default one.
    pub config_path: Option<PathBuf>,
    /// Where to look for disks to suggest when the user adds a target.
    pub search_folders: SearchFolders,
}

impl App {
    pub fn new(
        config: &Config,
        targets: Vec<TargetSpec>,
        initial_view: InitialView,
        config_path: Option<PathBuf>,
        emit: impl Fn(worker::WorkerEvent) + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut tabs: Vec<_> = targets
            .into_iter()
            .enumerate()
            .map(|(id, spec)| Tab::new(id, spec, config.environment.clone()))
            .collect();
        tabs.first_mut().ok_or_else(crate::operations::open::no_target_error)?.initial_view =
            Some(initial_view);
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
            unseen_mirror_outcome: None,
            last_mirror_path: String::new(),
            last_change: None,
            output: VecDeque::new(),
            flash_message: None,
            quitting: false,
            asking_to_quit: false,
            suspend_requested: false,
            keymap: Keymap::new(&config.keys)?,
            theme: Theme::new(config)?,
            area: Rect::default(),
            config_path,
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

    /// Shows a tab. Its target is loaded the first time: from the cache first, so that the list
    /// appears at once, and then from the sources.
    pub fn switch_to_tab(&mut self, id: TabId) {
        let Some(tab) = self.tabs.get_mut(id) else { return };
        if tab.searchable.is_none() && tab.open_job.is_none() {
            tab.start_open_job(&mut self.worker, Freshness::UseCached);
            tab.check_sources_next = true;
        }

        self.current_tab_id = id;
        self.show_page(Page::Browse);
    }

    /// Shows `page`. If the current page is Problems or the viewer, going back returns to it.
    pub fn push_page(&mut self, page: Page) {
        let covered = std::mem::replace(&mut self.page, page);
        let scroll = std::mem::take(&mut self.scroll);
        if matches!(covered, Page::Problems(_) | Page::Viewer(_)) {
            self.previous_page = Some((covered, scroll));
        }
    }

    /// Shows `page`. Going back from it returns to the list or the panel.
    pub fn show_page(&mut self, page: Page) {
        self.page = page;
        self.scroll = Scroll::default();
        self.previous_page = None;
    }

    /// Returns the scroll position of the current page, which on `Page::Browse` is the panel's.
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

    /// Returns the monitor of the job whose progress the status line shows, and which the user can
    /// cancel. A job that writes comes first, then the page's own job, then background loading.
    pub fn job_monitor(&self) -> Option<&Monitor> {
        let tab = self.current_tab();
        let page_job = match &self.page {
            Page::Confirm(confirm) => {
                confirm.proposal.monitor().or(confirm.download_job.as_ref().map(Job::monitor))
            }
            Page::Browse => tab.panel.download_monitor(),
            Page::Viewer(viewer) => {
                viewer.file_view.monitor().or(self.file_view().and_then(FileView::job_monitor))
            }
            _ => None,
        };
        let source_check = match &tab.open_job {
            Some(job) if tab.freshness != Freshness::UseCached => Some(job.monitor()),
            _ => None,
        };
        let change_job = self.running_change.as_ref().map(|change| change.job.monitor());
        let write_job = change_job.or(self.mirror_job.as_ref().map(Job::monitor));
        write_job.or(page_job).or(tab.search.file_lists.monitor()).or(source_check)
    }

    pub fn cancel_job(&self) {
        let opening = self.current_tab().open_job.as_ref().map(Job::monitor);
        if let Some(monitor) = self.job_monitor().or(opening) {
            monitor.cancel();
        }
    }

    pub fn should_exit(&self) -> bool {
        self.quitting && !self.worker.busy_lanes().contains(&Lane::Write)
    }

    /// Returns the number of queued changes over all tabs.
    pub fn queued_count(&self) -> usize {
        self.tabs.iter().map(|tab| tab.queue.change_count()).sum()
    }

    /// True if the undo key would revert the change whose result is on the screen.
    pub fn can_undo_last_outcome(&self) -> bool {
        self.last_change.as_ref().is_some_and(|change| {
            change.was_made_on(self.current_tab_id) && change.outcome.can_be_undone
        })
    }

    /// Returns the error of a job that failed while pawl was waiting to quit, and so was never
    /// shown.
    pub fn unreported_error(&self) -> Option<Error> {
        let change = self.running_change.as_ref().and_then(|change| change.outcome.as_ref());
        let mut problems = change
            .into_iter()
            .chain(&self.unseen_mirror_outcome)
            .flat_map(|outcome| &outcome.problems);
        problems.find(|problem| !problem.is_cancelled()).cloned()
    }
}
