//! The state of the file viewer: the position in the file, the display mode and the search.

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

/// The viewer page, whose file may still be loading.
pub struct ViewerPage {
    pub package_name: String,
    pub file_view: Loadable<FileView>,
}

/// A position to move to once the bytes around it have been loaded.
#[derive(Debug, Clone, Copy)]
pub enum JumpTarget {
    Start,
    End,
    /// A search match, by its offset.
    Match(u64),
}

/// An open file in the viewer.
///
/// Only `window`, the bytes around the visible rows, is in memory. The worker loads a new window
/// when the user scrolls near its edge or jumps elsewhere, so a file of any size can be viewed.
pub struct FileView {
    pub path: String,
    file: Arc<PagedFile>,
    window: FileWindow,
    /// The job that loads the next window. Without a jump target it is only reading ahead.
    window_job: Option<(Job<FileWindow>, Option<JumpTarget>)>,
    pub viewport_size: Size,
    /// The file offset of the first visible row.
    pub top_offset: u64,
    /// The first visible column, while lines are not wrapped.
    pub first_column: usize,
    pub encoding: Encoding,
    pub is_hex: bool,
    pub wrap_lines: bool,
    /// The search field, while it has the focus.
    pub search_input: Option<Input>,
    pub search_text: String,
    search_job: Option<Job<Option<u64>>>,
    /// The offset of the match that the viewer last jumped to.
    pub current_match: Option<u64>,
    /// A read has failed, so reading ahead is off until the user jumps somewhere.
    has_read_failed: bool,
}

impl FileView {
    /// Reads the start of the file and detects its encoding. This blocks, so it runs on the worker.
    pub fn open(file: ReadableFile, monitor: &Monitor) -> Result<Self> {
        let paged_file = Arc::new(PagedFile::from(file.content));
        let window =
            paged_file.window_around(0, monitor).map_err(|error| error.context(&file.path))?;
        let encoding =
            Encoding::detect(window.get(0..ENCODING_SAMPLE_BYTES), file.default_encoding);
        Ok(Self {
            path: file.path,
            file: paged_file,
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
        let mode = match (self.is_hex, self.wrap_lines) {
            (true, _) => DisplayMode::Hex,
            (false, true) => DisplayMode::Wrapped,
            (false, false) => DisplayMode::Unwrapped,
        };
        let size = self.file.size();
        let width = usize::from(self.viewport_size.width).max(1);
        RowLayout { window: &self.window, file_size: size, encoding: self.encoding, mode, width }
    }

    fn height(&self) -> usize {
        usize::from(self.viewport_size.height).max(1)
    }

    /// Returns the bytes to search for. In hex mode, text such as `cd 21` is taken as bytes.
    pub fn search_needle(&self) -> Option<Needle> {
        let bytes = if self.is_hex { Needle::from_hex(&self.search_text) } else { None };
        bytes.or_else(|| Needle::from_text(&self.search_text, self.encoding))
    }

    /// Returns the monitor of a running search or jump. Reading ahead does not count.
    pub fn job_monitor(&self) -> Option<&Monitor> {
        let jumping = self.window_job.as_ref().filter(|(_, jump)| jump.is_some());
        self.search_job.as_ref().map(Job::monitor).or(jumping.map(|(job, _)| job.monitor()))
    }

    /// Moves the top of the view to the start of a row, after the width or the mode has changed.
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
        // Do not scroll past the point where the last row is at the bottom of the screen.
        if rows.row_starts_from(top).take(height).count() < height {
            top = top.min(rows.row_start_above(self.window.end(), height));
        }
        self.top_offset = top;
    }

    /// Jumps at once if the window covers the destination, and otherwise after loading it.
    pub fn start_jump(&mut self, jump: JumpTarget, worker: &mut Worker) {
        let offset = match jump {
            JumpTarget::Start => 0,
            JumpTarget::End => self.file.size(),
            JumpTarget::Match(offset) => offset,
        };
        self.window_job = None;
        self.has_read_failed = false;
        if self.window.has_margin_around(offset, self.file.size()) {
            return self.finish_jump(jump);
        }
        self.load_window_around(offset, Some(jump), worker);
    }

    fn load_window_around(&mut self, offset: u64, jump: Option<JumpTarget>, worker: &mut Worker) {
        let file = self.file.clone();
        let job = worker.start(Lane::Viewer, move |monitor| file.window_around(offset, monitor));
        self.window_job = Some((job, jump));
    }

    fn finish_jump(&mut self, jump: JumpTarget) {
        let rows = self.row_layout();
        self.top_offset = match jump {
            JumpTarget::Start => 0,
            JumpTarget::End => rows.row_start_above(self.window.end(), self.height()),
            JumpTarget::Match(offset) => {
                let row = rows.row_start_containing(offset);
                let mut cells = Vec::new();
                let is_in_view = rows
                    .row_starts_from(self.top_offset)
                    .take(self.height())
                    .any(|visible| visible == row);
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

    /// Starts searching for the next match. Returns false if the text cannot occur in this
    /// encoding.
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
        let file = self.file.clone();
        self.search_job = Some(
            worker.start(Lane::Viewer, move |monitor| needle.find(&file, from, direction, monitor)),
        );
        true
    }

    /// Cancels a running search or jump. Returns true if there was one.
    pub fn cancel_jobs(&mut self) -> bool {
        let was_busy = self.job_monitor().is_some();
        self.search_job = None;
        self.window_job.take_if(|(_, jump)| jump.is_some());
        was_busy
    }

    /// Adapts to the viewport's size, and reads ahead if the view is near the edge of the window.
    pub fn prepare_frame(&mut self, viewport_size: Size, worker: &mut Worker) {
        if std::mem::replace(&mut self.viewport_size, viewport_size) != viewport_size {
            self.align_top_to_row();
        }
        if self.window_job.is_none()
            && !self.has_read_failed
            && !self.window.has_margin_around(self.top_offset, self.file.size())
        {
            self.load_window_around(self.top_offset, None, worker);
        }
    }

    /// Applies the results of finished jobs. An error is a message for the status line.
    pub fn poll_jobs(&mut self, worker: &mut Worker) -> Result<()> {
        if let Some((result, jump)) =
            self.window_job.as_ref().and_then(|(job, jump)| Some((job.take_result()?, *jump)))
        {
            self.window_job = None;
            self.has_read_failed = result.as_ref().is_err_and(|error| !error.is_cancelled());
            let window = result.map_err(|error| error.context(&self.path))?;
            // Discard a window that was read ahead if the user has since scrolled out of it.
            if jump.is_some() || (window.start..window.end()).contains(&self.top_offset) {
                self.window = window;
            }
            if let Some(jump) = jump {
                self.finish_jump(jump);
            }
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
        Error::invalid(format!("\"{}\" was not found", self.search_text))
    }
}
