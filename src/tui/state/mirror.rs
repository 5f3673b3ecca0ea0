//! The state of the prompt that asks which folder to mirror the queued packages to.

use tui_input::Input;

use super::loadable::take_job_result;
use super::setup::common_prefix;
use crate::worker::Job;

/// A path field with completion, and the packages to copy there.
#[derive(Default)]
pub struct MirrorPrompt {
    /// The packages, written as `pawl mirror` takes them.
    pub package_names: Vec<String>,
    pub input: Input,
    pub completions: Vec<String>,
    pub completion_job: Option<Job<Vec<String>>>,
    /// Tab was pressed, so the common prefix of the next completions goes into the field.
    pub insert_completion: bool,
}

impl MirrorPrompt {
    pub fn poll_jobs(&mut self) {
        let Some(Ok(paths)) = take_job_result(&mut self.completion_job) else { return };
        if std::mem::take(&mut self.insert_completion) && !paths.is_empty() {
            self.input = Input::new(common_prefix(&paths));
        }
        self.completions = paths;
    }
}
