//! A file that is being read: where in it, how it is shown, and what is looked for.

use std::sync::Arc;

use ratatui::layout::Size;
use tui_input::Input;

use super::loadable::{Loadable, take_job_result};
use super::row_layout::{DisplayMode, RowLayout};
use crate::base::encoding::Encoding;
use crate::base::{Error, Monitor, Result};
use crate::operations::query::reading::{
    ENCODING_SAMPLE_BYTES, FileWindow, Needle, PagedFile, ReadableFile, SearchDirection,
};
use crate::worker::{Job, Lane, Worker};

pub struct ViewerPage {
    pub package_name: String,
    pub file_view: Loadable<FileView>,
}

/// Where the viewer is to be, once the bytes there have come.
#[derive(Debug, Clone, Copy)]
pub enum JumpTarget {
    Start,
    End,
    Match(u64),
}

pub struct FileView {
    pub path: String,
    file: Arc<PagedFile>,
    window: FileWindow,
    /// With no goal, it only keeps the window ahead of the reader.
    window_job: Option<(Job<FileWindow>, Option<JumpTarget>)>,
    pub viewport_size: Size,
    /// The offset of the first row.
    pub top_offset: u64,
    /// The first column, while lines are not wrapped.
    pub first_column: usize,
    pub encoding: Encoding,
    pub is_hex: bool,
    pub wrap_lines: bool,
    /// The search field, while it has the focus.
    pub search_input: Option<Input>,
    pub search_text: String,
    search_job: Option<Job<Option<u64>>>,
    /// The offset of the match that was last gone to.
    pub current_match: Option<u64>,
    /// After it, nothing more is read unless the user asks.
    has_read_failed: bool,
}

impl FileView {
    /// Blocks, until the file's start is read.
    pub fn open(file: ReadableFile, monitor: &Monitor) -> Result<Self> {
        let pages = Arc::new(PagedFile::from(file.content));
        let window = pages.window_around(0, monitor).map_err(|error| error.context(&file.path))?;
        let encoding =
            Encoding::detect(window.get(0..ENCODING_SAMPLE_BYTES), file.default_encoding);
        Ok(Self {
            path: file.path,
            file: pages,
            window,
            window_job: None,
            viewport_size: Size::default(),
            top_offset: 0,
            first_column: 0,
            encoding: encoding.unwrap_or(file.default_encoding),
            is_hex: encoding.is_none(),
            wrap_lines: true,
            search_input: None,
            search_text: String::new(),
            search_job: None,
            current_match: None,
            has_read_failed: false,
        })
    }

    pub fn row_layout(&self) -> RowLayout<'_> {
        let shape = match (self.is_hex, self.wrap_lines) {
            (true, _) => DisplayMode::Hex,
            (false, true) => DisplayMode::Wrapped,
            (false, false) => DisplayMode::Unwrapped,
        };
        let size = self.file.size();
        let width = usize::from(self.viewport_size.width).max(1);
        RowLayout {
            window: &self.window,
            file_size: size,
            encoding: self.encoding,
            mode: shape,
            width,
        }
    }

    fn height(&self) -> usize {
        usize::from(self.viewport_size.height).max(1)
    }

    pub fn search_needle(&self) -> Option<Needle> {
        let bytes = Needle::from_hex(&self.search_text).filter(|_| self.is_hex);
        bytes.or_else(|| Needle::from_text(&self.search_text, self.encoding))
    }

    /// Of a job that the user waits for.
    pub fn job_monitor(&self) -> Option<&Monitor> {
        let going = self.window_job.as_ref().filter(|(_, goal)| goal.is_some());
        self.search_job.as_ref().map(Job::monitor).or(going.map(|(job, _)| job.monitor()))
    }

    /// After a change of how it is shown, the first row must start where a row now does.
    pub fn align_top_to_row(&mut self) {
        self.top_offset = self.row_layout().row_start_containing(self.top_offset);
        self.scroll_by(0);
    }

    pub fn scroll_by(&mut self, lines: isize) {
        let rows = self.row_layout();
        let height = self.height();
        let mut top = match usize::try_from(lines) {
            Ok(down) => rows
                .row_starts_from(self.top_offset)
                .take(down + 1)
                .last()
                .unwrap_or(self.top_offset),
            Err(_) => rows.row_start_above(self.top_offset, lines.unsigned_abs()),
        };
        if rows.row_starts_from(top).take(height).count() < height {
            top = top.min(rows.row_start_above(self.window.end(), height));
        }
        self.top_offset = top;
    }

    pub fn start_jump(&mut self, goal: JumpTarget, worker: &mut Worker) {
        let offset = match goal {
            JumpTarget::Start => 0,
            JumpTarget::End => self.file.size(),
            JumpTarget::Match(offset) => offset,
        };
        (self.window_job, self.has_read_failed) = (None, false);
        if self.window.has_margin_around(offset, self.file.size()) {
            return self.finish_jump(goal);
        }
        self.load_window_around(offset, Some(goal), worker);
    }

    fn load_window_around(&mut self, offset: u64, goal: Option<JumpTarget>, worker: &mut Worker) {
        let pages = self.file.clone();
        let job = worker.start(Lane::Viewer, move |monitor| pages.window_around(offset, monitor));
        self.window_job = Some((job, goal));
    }

    fn finish_jump(&mut self, goal: JumpTarget) {
        let rows = self.row_layout();
        self.top_offset = match goal {
            JumpTarget::Start => 0,
            JumpTarget::End => rows.row_start_above(self.window.end(), self.height()),
            JumpTarget::Match(offset) => {
                let row = rows.row_start_containing(offset);
                let mut cells = Vec::new();
                let is_in_view = rows
                    .row_starts_from(self.top_offset)
                    .take(self.height())
                    .any(|shown| shown == row);
                let top = if is_in_view {
                    self.top_offset
                } else {
                    rows.row_start_above(row, self.height() / 4)
                };
                if rows.mode == DisplayMode::Unwrapped {
                    rows.lay_out_row(row, &mut cells);
                    let column = cells
                        .iter()
                        .find(|cell| cell.offset >= offset)
                        .map_or(0, |cell| cell.column);
                    self.first_column =
                        if column < rows.width * 3 / 4 { 0 } else { column - rows.width / 3 };
                }
                self.current_match = Some(offset);
                top
            }
        };
        self.scroll_by(0);
    }

    /// Returns whether the file could hold what is sought.
    pub fn start_search(&mut self, direction: SearchDirection, worker: &mut Worker) -> bool {
        let Some(needle) = self.search_needle() else { return false };
        let end = self
            .row_layout()
            .row_starts_from(self.top_offset)
            .nth(self.height())
            .unwrap_or(self.window.end());
        let from = match (
            self.current_match.filter(|found| (self.top_offset..end).contains(found)),
            direction,
        ) {
            (Some(found), SearchDirection::Forward) => found + 1,
            (Some(found), SearchDirection::Backward) => found,
            (None, _) => self.top_offset,
        };
        let pages = self.file.clone();
        self.search_job = Some(
            worker
                .start(Lane::Viewer, move |monitor| needle.find(&pages, from, direction, monitor)),
        );
        true
    }

    /// Returns whether anything was under way.
    pub fn cancel_jobs(&mut self) -> bool {
        let was_busy = self.job_monitor().is_some();
        self.search_job = None;
        self.window_job.take_if(|(_, goal)| goal.is_some());
        was_busy
    }

    pub fn prepare_frame(&mut self, screen: Size, worker: &mut Worker) {
        if std::mem::replace(&mut self.viewport_size, screen) != screen {
            self.align_top_to_row();
        }
        if self.window_job.is_none()
            && !self.has_read_failed
            && !self.window.has_margin_around(self.top_offset, self.file.size())
        {
            self.load_window_around(self.top_offset, None, worker);
        }
    }

    /// Fails with what to tell the user.
    pub fn poll_jobs(&mut self, worker: &mut Worker) -> Result<()> {
        if let Some((result, goal)) =
            self.window_job.as_ref().and_then(|(job, goal)| Some((job.take_result()?, *goal)))
        {
            self.window_job = None;
            self.has_read_failed = result.as_ref().is_err_and(|error| !error.is_cancelled());
            let window = result.map_err(|error| error.context(&self.path))?;
            // The reader may have turned back meanwhile.
            if goal.is_some() || (window.start..window.end()).contains(&self.top_offset) {
                self.window = window;
            }
            goal.into_iter().for_each(|goal| self.finish_jump(goal));
        }
        match take_job_result(&mut self.search_job)
            .transpose()
            .map_err(|error| error.context(&self.path))?
        {
            Some(Some(offset)) => self.start_jump(JumpTarget::Match(offset), worker),
            Some(None) => return Err(self.not_found_error()),
            None => {}
        }
        Ok(())
    }

    pub fn not_found_error(&self) -> Error {
        Error::invalid(format!("\"{}\" is not in the file", self.search_text))
    }
}
