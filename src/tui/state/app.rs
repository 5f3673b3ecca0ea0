//! The whole of the browser's state.

use std::collections::{HashSet, VecDeque};
use std::path::PathBuf;

use ratatui::layout::Rect;

use super::confirm::Confirm;
use super::link::Scroll;
use super::load::Load;
use super::mirror::MirrorPrompt;
use super::setup::Setup;
use super::tab::{Start, Tab};
use super::viewer::{Reading, Viewer};
use crate::base::{Error, Monitor, Result};
use crate::config::Config;
use crate::config::usual_places::UsualPlaces;
use crate::fetch::Freshness;
use crate::ledger::Transaction;
use crate::operations::change::apply::Outcome;
use crate::operations::open::{Environment, TargetSpec};
use crate::operations::query::audit::Blockage;
use crate::operations::query::search::Section;
use crate::plan::audit::Finding;
use crate::systems::Alternative;
use crate::tui::keys::Keymap;
use crate::tui::theme::Theme;
use crate::worker::{self, Job, Lane, TabId, Worker};

pub struct Problems {
    pub of_target: Load<Vec<Finding>>,
    pub of_sources: Load<Vec<Blockage>>,
    /// The causes whose packages are all shown, by their positions.
    pub unfolded: HashSet<usize>,
}

/// What fills the body of the window.
pub enum Page {
    Browse,
    Confirm(Box<Confirm>),
    Help,
    Groups(Load<Vec<Section>>),
    Problems(Box<Problems>),
    History(Load<Vec<Transaction>>),
    Alternatives(Load<Vec<Alternative>>),
    Sources,
    /// It shows its end, until the user scrolls away from there.
    Output {
        follows: bool,
    },
    Setup(Box<Setup>),
    Mirror(Box<MirrorPrompt>),
    Viewer(Box<Viewer>),
}

/// A confirmed change, from its start until its result is shown.
pub struct Applying {
    pub job: Job<Outcome>,
    pub tab: TabId,
    pub confirm: Box<Confirm>,
    /// The job is over, and its target is being read again before the result is shown.
    pub outcome: Option<Outcome>,
}

pub struct App {
    pub worker: Worker,
    pub tabs: Vec<Tab>,
    pub current: TabId,
    pub page: Page,
    /// Of the page. Each tab has its own for its list and its panel.
    pub scroll: Scroll,
    /// The page from which this one, or the panel, was reached, and to which it goes back.
    pub came_from: Option<(Page, Scroll)>,
    pub applying: Option<Applying>,
    /// A disk that is being saved in the config.
    pub adding: Option<Job<(TargetSpec, Environment)>>,
    /// The queue is being copied to a mirror.
    pub mirroring: Option<Job<Outcome>>,
    /// What was last typed for its folder.
    pub last_mirror: String,
    /// The last job's, until it is dismissed.
    pub result: Option<Outcome>,
    pub output: VecDeque<String>,
    /// A short message that lasts until the next key.
    pub flash: Option<String>,
    pub quitting: bool,
    pub keys: Keymap,
    pub theme: Theme,
    pub area: Rect,
    pub saves_to: Option<PathBuf>,
    /// Where to look for disks to suggest.
    pub usual_places: UsualPlaces,
}

impl App {
    pub fn new(
        config: &Config,
        targets: Vec<TargetSpec>,
        start: Start,
        saves_to: Option<PathBuf>,
        emit: impl Fn(worker::Event) + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut tabs: Vec<_> = targets
            .into_iter()
            .enumerate()
            .map(|(id, spec)| Tab::new(id, spec, config.environment.clone()))
            .collect();
        tabs.first_mut().ok_or_else(crate::operations::open::no_target)?.start = Some(start);
        let mut app = Self {
            worker: Worker::new(emit),
            tabs,
            current: 0,
            page: Page::Browse,
            scroll: Scroll::default(),
            came_from: None,
            applying: None,
            adding: None,
            mirroring: None,
            last_mirror: String::new(),
            result: None,
            output: VecDeque::new(),
            flash: None,
            quitting: false,
            keys: Keymap::new(&config.keys)?,
            theme: Theme::new(config)?,
            area: Rect::default(),
            saves_to,
            usual_places: UsualPlaces::default(),
        };
        app.switch_to(0);
        app.tabs.iter_mut().skip(1).for_each(|tab| tab.detect(&mut app.worker));
        Ok(app)
    }

    pub fn tab(&self) -> &Tab {
        &self.tabs[self.current]
    }

    pub fn tab_mut(&mut self) -> &mut Tab {
        &mut self.tabs[self.current]
    }

    /// A target is read when it is first shown: from the cache at once, then from its sources.
    pub fn switch_to(&mut self, id: TabId) {
        let Some(tab) = self.tabs.get_mut(id) else { return };
        if tab.data.is_none() && tab.opening.is_none() {
            tab.open(&mut self.worker, Freshness::Cached);
            tab.check_next = true;
        }

        self.current = id;
        self.show(Page::Browse);
    }

    /// Going back then leads to the page that is shown now, as it is.
    pub fn show_over(&mut self, page: Page) {
        let under = (std::mem::replace(&mut self.page, page), std::mem::take(&mut self.scroll));
        if matches!(under.0, Page::Problems(_) | Page::Viewer(_)) {
            self.came_from = Some(under);
        }
    }

    pub fn show(&mut self, page: Page) {
        (self.page, self.scroll, self.came_from) = (page, Scroll::default(), None);
    }

    /// Of the page, or else of the panel.
    pub fn scroll(&self) -> Scroll {
        if matches!(self.page, Page::Browse) { self.tab().panel.scroll } else { self.scroll }
    }

    pub fn scroll_mut(&mut self) -> &mut Scroll {
        if matches!(self.page, Page::Browse) {
            &mut self.tabs[self.current].panel.scroll
        } else {
            &mut self.scroll
        }
    }

    pub fn reading(&self) -> Option<&Reading> {
        if let Page::Viewer(viewer) = &self.page { viewer.reading.ready() } else { None }
    }

    /// Of the job that the status line shows, and that the user can cancel.
    pub fn job_monitor(&self) -> Option<&Monitor> {
        let tab = self.tab();
        let of_page = match &self.page {
            Page::Confirm(confirm) => {
                confirm.proposal.monitor().or(confirm.downloading.as_ref().map(Job::monitor))
            }
            Page::Browse => tab.panel.download_monitor(),
            Page::Viewer(viewer) => {
                viewer.reading.monitor().or(self.reading().and_then(Reading::monitor))
            }
            _ => None,
        };
        let asking = tab.opening.as_ref().filter(|_| tab.freshness != Freshness::Cached);
        let applying = self.applying.as_ref().map(|applying| applying.job.monitor());
        let writing = applying.or(self.mirroring.as_ref().map(Job::monitor));
        writing.or(of_page).or(tab.search.file_lists.monitor()).or(asking.map(Job::monitor))
    }

    pub fn cancel_job(&self) {
        let opening = self.tab().opening.as_ref().map(Job::monitor);
        self.job_monitor().or(opening).into_iter().for_each(Monitor::cancel);
    }

    pub fn has_quit(&self) -> bool {
        self.quitting && !self.worker.busy_lanes().contains(&Lane::Write)
    }

    /// Why the job failed that quitting waited for.
    pub fn unseen_failure(&self) -> Option<Error> {
        self.applying
            .as_ref()?
            .outcome
            .as_ref()?
            .problems
            .iter()
            .find(|problem| !problem.is_cancelled())
            .cloned()
    }
}
