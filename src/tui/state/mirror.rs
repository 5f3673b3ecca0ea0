//! Asking where the queue's packages are to be mirrored.

use tui_input::Input;

use super::load::finish;
use super::setup::common_start;
use crate::worker::Job;

#[derive(Default)]
pub struct MirrorPrompt {
    /// As `pawl mirror` takes them.
    pub names: Vec<String>,
    pub input: Input,
    pub completions: Vec<String>,
    pub listing: Option<Job<Vec<String>>>,
    /// Tab was pressed, so the completions that are awaited go into the field.
    pub completing: bool,
}

impl MirrorPrompt {
    pub fn collect(&mut self) {
        let Some(Ok(places)) = finish(&mut self.listing) else { return };
        if std::mem::take(&mut self.completing) && !places.is_empty() {
            self.input = Input::new(common_start(&places));
        }
        self.completions = places;
    }
}
