//! A file that is being read: where in it, how it is shown, and what is looked for.

use std::sync::Arc;

use ratatui::layout::Size;
use tui_input::Input;

use super::load::{Load, finish};
use super::rows::{Rows, Shape};
use crate::base::encoding::Encoding;
use crate::base::{Error, Monitor, Result};
use crate::operations::query::reading::{Direction, HEAD_BYTES, Needle, Pages, Readable, Window};
use crate::worker::{Job, Lane, Worker};

pub struct Viewer {
    pub package: String,
    pub reading: Load<Reading>,
}

/// Where the viewer is to be, once the bytes there have come.
#[derive(Debug, Clone, Copy)]
pub enum Goal {
    Start,
    End,
    Match(u64),
}

pub struct Reading {
    pub path: String,
    pages: Arc<Pages>,
    window: Window,
    /// With no goal, it only keeps the window ahead of the reader.
    loading: Option<(Job<Window>, Option<Goal>)>,
    pub screen: Size,
    /// The offset of the first row.
    pub top: u64,
    /// The first column, while lines are not wrapped.
    pub column: usize,
    pub encoding: Encoding,
    pub is_hex: bool,
    pub wraps: bool,
    /// The search field, while it has the focus.
    pub typing: Option<Input>,
    pub sought: String,
    seeking: Option<Job<Option<u64>>>,
    /// The offset of the match that was last gone to.
    pub found: Option<u64>,
    /// After it, nothing more is read unless the user asks.
    has_failed: bool,
}

impl Reading {
    /// Blocks, until the file's start is read.
    pub fn open(file: Readable, monitor: &Monitor) -> Result<Self> {
        let pages = Arc::new(Pages::from(file.content));
        let window = pages.window_around(0, monitor).map_err(|error| error.within(&file.path))?;
        let encoding = Encoding::of(window.get(0..HEAD_BYTES), file.usual_encoding);
        Ok(Self {
            path: file.path,
            pages,
            window,
            loading: None,
            screen: Size::default(),
            top: 0,
            column: 0,
            encoding: encoding.unwrap_or(file.usual_encoding),
            is_hex: encoding.is_none(),
            wraps: true,
            typing: None,
            sought: String::new(),
            seeking: None,
            found: None,
            has_failed: false,
        })
    }

    pub fn rows(&self) -> Rows<'_> {
        let shape = match (self.is_hex, self.wraps) {
            (true, _) => Shape::Hex,
            (false, true) => Shape::Wrapped,
            (false, false) => Shape::Unwrapped,
        };
        let size = self.pages.size();
        let width = usize::from(self.screen.width).max(1);
        Rows { window: &self.window, size, encoding: self.encoding, shape, width }
    }

    fn height(&self) -> usize {
        usize::from(self.screen.height).max(1)
    }

    pub fn needle(&self) -> Option<Needle> {
        let bytes = Needle::hex(&self.sought).filter(|_| self.is_hex);
        bytes.or_else(|| Needle::text(&self.sought, self.encoding))
    }

    /// Of a job that the user waits for.
    pub fn monitor(&self) -> Option<&Monitor> {
        let going = self.loading.as_ref().filter(|(_, goal)| goal.is_some());
        self.seeking.as_ref().map(Job::monitor).or(going.map(|(job, _)| job.monitor()))
    }

    /// After a change of how it is shown, the first row must start where a row now does.
    pub fn realign(&mut self) {
        self.top = self.rows().holding(self.top);
        self.scroll(0);
    }

    pub fn scroll(&mut self, lines: isize) {
        let rows = self.rows();
        let height = self.height();
        let mut top = match usize::try_from(lines) {
            Ok(down) => rows.from(self.top).take(down + 1).last().unwrap_or(self.top),
            Err(_) => rows.before(self.top, lines.unsigned_abs()),
        };
        if rows.from(top).take(height).count() < height {
            top = top.min(rows.before(self.window.end(), height));
        }
        self.top = top;
    }

    pub fn go(&mut self, goal: Goal, worker: &mut Worker) {
        let offset = match goal {
            Goal::Start => 0,
            Goal::End => self.pages.size(),
            Goal::Match(offset) => offset,
        };
        (self.loading, self.has_failed) = (None, false);
        if self.window.is_around(offset, self.pages.size()) {
            return self.arrive(goal);
        }
        self.load_around(offset, Some(goal), worker);
    }

    fn load_around(&mut self, offset: u64, goal: Option<Goal>, worker: &mut Worker) {
        let pages = self.pages.clone();
        let job = worker.start(Lane::Viewer, move |monitor| pages.window_around(offset, monitor));
        self.loading = Some((job, goal));
    }

    fn arrive(&mut self, goal: Goal) {
        let rows = self.rows();
        self.top = match goal {
            Goal::Start => 0,
            Goal::End => rows.before(self.window.end(), self.height()),
            Goal::Match(offset) => {
                let row = rows.holding(offset);
                let mut cells = Vec::new();
                let is_in_view = rows.from(self.top).take(self.height()).any(|shown| shown == row);
                let top = if is_in_view { self.top } else { rows.before(row, self.height() / 4) };
                if rows.shape == Shape::Unwrapped {
                    rows.lay_out(row, &mut cells);
                    let column = cells
                        .iter()
                        .find(|cell| cell.offset >= offset)
                        .map_or(0, |cell| cell.column);
                    self.column =
                        if column < rows.width * 3 / 4 { 0 } else { column - rows.width / 3 };
                }
                self.found = Some(offset);
                top
            }
        };
        self.scroll(0);
    }

    /// Returns whether the file could hold what is sought.
    pub fn seek(&mut self, direction: Direction, worker: &mut Worker) -> bool {
        let Some(needle) = self.needle() else { return false };
        let end = self.rows().from(self.top).nth(self.height()).unwrap_or(self.window.end());
        let from = match (self.found.filter(|found| (self.top..end).contains(found)), direction) {
            (Some(found), Direction::Forward) => found + 1,
            (Some(found), Direction::Backward) => found,
            (None, _) => self.top,
        };
        let pages = self.pages.clone();
        self.seeking = Some(
            worker
                .start(Lane::Viewer, move |monitor| needle.find(&pages, from, direction, monitor)),
        );
        true
    }

    /// Returns whether anything was under way.
    pub fn stop(&mut self) -> bool {
        let was_busy = self.monitor().is_some();
        self.seeking = None;
        self.loading.take_if(|(_, goal)| goal.is_some());
        was_busy
    }

    pub fn catch_up(&mut self, screen: Size, worker: &mut Worker) {
        if std::mem::replace(&mut self.screen, screen) != screen {
            self.realign();
        }
        if self.loading.is_none()
            && !self.has_failed
            && !self.window.is_around(self.top, self.pages.size())
        {
            self.load_around(self.top, None, worker);
        }
    }

    /// Fails with what to tell the user.
    pub fn collect(&mut self, worker: &mut Worker) -> Result<()> {
        if let Some((result, goal)) =
            self.loading.as_ref().and_then(|(job, goal)| Some((job.take_result()?, *goal)))
        {
            self.loading = None;
            self.has_failed = result.as_ref().is_err_and(|error| !error.is_cancelled());
            let window = result.map_err(|error| error.within(&self.path))?;
            // The reader may have turned back meanwhile.
            if goal.is_some() || (window.start..window.end()).contains(&self.top) {
                self.window = window;
            }
            goal.into_iter().for_each(|goal| self.arrive(goal));
        }
        match finish(&mut self.seeking).transpose().map_err(|error| error.within(&self.path))? {
            Some(Some(offset)) => self.go(Goal::Match(offset), worker),
            Some(None) => return Err(self.not_found()),
            None => {}
        }
        Ok(())
    }

    pub fn not_found(&self) -> Error {
        Error::invalid(format!("\"{}\" is not in the file", self.sought))
    }
}
