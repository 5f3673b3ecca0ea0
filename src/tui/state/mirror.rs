//! Asking where the queue's packages are to be mirrored.

use tui_input::Input;

use super::loadable::take_job_result;
use super::setup::common_prefix;
use crate::worker::Job;

#[derive(Default)]
pub struct MirrorPrompt {
    /// As `pawl mirror` takes them.
    pub package_names: Vec<String>,
    pub input: Input,
    pub completions: Vec<String>,
    pub completion_job: Option<Job<Vec<String>>>,
    /// Tab was pressed, so the completions that are awaited go into the field.
    pub insert_completion: bool,
}

impl MirrorPrompt {
    pub fn poll_jobs(&mut self) {
        let Some(Ok(places)) = take_job_result(&mut self.completion_job) else { return };
        if std::mem::take(&mut self.insert_completion) && !places.is_empty() {
            self.input = Input::new(common_prefix(&places));
        }
        self.completions = places;
    }
}
