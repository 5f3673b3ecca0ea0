//! The state of the form that adds a target, or changes the sources of one.

use std::path::PathBuf;

use crossterm::event::Event;
use tui_input::Input;

use super::loadable::take_job_result;
use crate::base::{Error, Location};
use crate::config::new_disk::NewDisk;
use crate::config::setup::{DetectedTarget, NewTarget, SavedTargets};
use crate::systems::Source;
use crate::worker::Job;

/// A target that the form has detected in the chosen folder.
#[derive(Clone)]
pub struct Candidate {
    pub detected: DetectedTarget,
    /// Its name, if it is already in the config. Saving then updates its sources.
    pub saved_name: Option<String>,
    /// The sources that it has now.
    pub current_sources: Vec<Source>,
    /// Set if its folder or image does not exist yet. Saving then creates it.
    pub new_disk: Option<NewDisk>,
}

/// The result of looking into the chosen folder.
pub struct Probe {
    pub candidates: Vec<Candidate>,
    pub saved_targets: SavedTargets,
}

/// A line with a checkbox in the list of sources.
pub struct SourceChoice {
    pub source: Source,
    pub is_ticked: bool,
}

/// The steps of the form, in order.
#[derive(Default)]
pub enum SetupStage {
    #[default]
    EnterFolder,
    /// The folder holds several targets, could be for several systems, or is an image that
    /// does not exist yet and could have several sizes. Otherwise this is
    /// skipped.
    PickCandidate(Vec<Candidate>),
    /// Below the sources are a field for another one, a field for the name, and the Save button.
    ChooseSources(Box<Candidate>, Vec<SourceChoice>),
}

/// A line of the form that the cursor can be on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetupControl {
    /// The field for a folder or a source.
    PathField,
    /// An entry of the current stage's list, by index.
    Choice(usize),
    BootableCheckbox,
    NameField,
    SaveButton,
}

/// What the Save button writes to the config.
pub enum SaveRequest {
    Add(NewTarget, Option<NewDisk>),
    UpdateSources { name: String, current: Vec<Location>, wanted: Vec<Location> },
}

/// The form that adds a target.
#[derive(Default)]
pub struct SetupPage {
    pub stage: SetupStage,
    /// The form was opened from the Sources page, for the current target, so it asks for no folder.
    pub is_for_current_target: bool,
    pub path_input: Input,
    pub name_input: Input,
    pub completions: Vec<String>,
    /// An index into [`Self::controls`].
    pub cursor: usize,
    pub error: Option<Error>,
    /// Disks found in the folders of known emulators and games, offered below the folder field.
    pub discovered_disks: Vec<PathBuf>,
    pub saved_targets: SavedTargets,
    pub discovery_job: Option<Job<Vec<PathBuf>>>,
    pub completion_job: Option<Job<Vec<String>>>,
    /// The job that detects what the chosen folder holds.
    pub probe_job: Option<Job<Probe>>,
    /// The job that checks that a typed source exists.
    pub source_job: Option<Job<Location>>,
    /// Tab was pressed, so the common prefix of the next completions goes into the field.
    pub insert_completion: bool,
    /// The keys that were typed while a path was being checked. They are meant for what follows.
    pub typed_ahead: Vec<Event>,
}

pub(super) fn common_prefix(texts: &[String]) -> String {
    let common = |a: String, b: &String| {
        a.chars().zip(b.chars()).take_while(|(a, b)| a == b).map(|(same, _)| same).collect()
    };
    texts.iter().fold(texts.first().cloned().unwrap_or_default(), common)
}

impl SetupPage {
    /// True while a job checks the folder or the source that was just entered.
    pub fn is_checking_path(&self) -> bool {
        self.probe_job.is_some() || self.source_job.is_some()
    }

    pub fn poll_jobs(&mut self) {
        if let Some(Ok(found)) = take_job_result(&mut self.discovery_job) {
            self.discovered_disks = found;
        }
        if let Some(Ok(folders)) = take_job_result(&mut self.completion_job) {
            if std::mem::take(&mut self.insert_completion) && !folders.is_empty() {
                self.path_input = Input::new(common_prefix(&folders));
            }
            self.completions = folders;
        }
        match take_job_result(&mut self.probe_job) {
            Some(Ok(Probe { mut candidates, saved_targets })) => {
                self.saved_targets = saved_targets;
                if candidates.len() == 1 {
                    self.enter_stage(sources_stage_for(candidates.remove(0)));
                } else {
                    self.enter_stage(SetupStage::PickCandidate(candidates));
                }
            }
            Some(Err(error)) => self.error = Some(error),
            None => {}
        }
        match take_job_result(&mut self.source_job) {
            Some(Ok(location)) => self.add_source(location),
            Some(Err(error)) => {
                self.focus(SetupControl::PathField);
                self.error = Some(error);
            }
            None => {}
        }
    }

    /// Moves to another stage, with empty fields.
    pub fn enter_stage(&mut self, stage: SetupStage) {
        self.stage = stage;
        self.path_input.reset();
        self.name_input.reset();
        self.completions.clear();
        self.cursor = 0;
        self.error = None;
        self.completion_job = None;
        self.probe_job = None;
        self.source_job = None;
    }

    /// Returns the disks to offer. Once something is typed, path completions are shown instead.
    pub fn suggestions(&self) -> &[PathBuf] {
        if self.path_input.value().is_empty() { &self.discovered_disks } else { &[] }
    }

    /// Returns the controls of the current stage, from top to bottom.
    pub fn controls(&self) -> Vec<SetupControl> {
        let choices = |count| (0..count).map(SetupControl::Choice);
        match &self.stage {
            SetupStage::EnterFolder => [SetupControl::PathField]
                .into_iter()
                .chain(choices(self.suggestions().len()))
                .collect(),
            SetupStage::PickCandidate(candidates) => choices(candidates.len()).collect(),
            SetupStage::ChooseSources(candidate, sources) => {
                let mut controls: Vec<_> = choices(sources.len()).collect();
                controls.push(SetupControl::PathField);
                if matches!(candidate.new_disk, Some(NewDisk::Image { .. })) {
                    controls.push(SetupControl::BootableCheckbox);
                }
                if candidate.saved_name.is_none() {
                    controls.push(SetupControl::NameField);
                }
                controls.push(SetupControl::SaveButton);
                controls
            }
        }
    }

    pub fn focused_control(&self) -> SetupControl {
        self.controls().get(self.cursor).copied().unwrap_or(SetupControl::PathField)
    }

    pub fn focus(&mut self, control: SetupControl) {
        self.cursor = self.controls().iter().position(|&other| other == control).unwrap_or(0);
    }

    /// Moves the cursor by a number of lines, and stops at either end.
    pub fn move_cursor(&mut self, lines: isize) {
        let last = self.controls().len().saturating_sub(1);
        self.cursor = self.cursor.saturating_add_signed(lines).min(last);
    }

    pub fn is_on_text_field(&self) -> bool {
        matches!(self.focused_control(), SetupControl::PathField | SetupControl::NameField)
    }

    /// Returns the folder or source in the path field, without the quotes that a paste may add.
    pub fn typed_path(&self) -> &str {
        self.path_input.value().trim().trim_matches('"')
    }

    /// Picks a candidate, or toggles a source's checkbox.
    pub fn activate_choice(&mut self, index: usize) {
        match &mut self.stage {
            SetupStage::EnterFolder => {}
            SetupStage::PickCandidate(candidates) => {
                let picked = candidates[index].clone();
                self.enter_stage(sources_stage_for(picked));
            }
            SetupStage::ChooseSources(_, sources) => {
                sources[index].is_ticked = !sources[index].is_ticked
            }
        }
    }

    pub fn toggle_bootable(&mut self) {
        if let SetupStage::ChooseSources(candidate, _) = &mut self.stage
            && let Some(NewDisk::Image { is_bootable, .. }) = &mut candidate.new_disk
        {
            *is_bootable = !*is_bootable;
        }
    }

    /// Ticks a source that the user typed, and keeps the cursor on the control that it is on.
    fn add_source(&mut self, location: Location) {
        let focused = self.focused_control();
        let SetupStage::ChooseSources(_, sources) = &mut self.stage else { return };
        match sources.iter_mut().find(|choice| choice.source.location == location) {
            Some(listed) => listed.is_ticked = true,
            None => sources.push(SourceChoice { source: location.into(), is_ticked: true }),
        }
        self.path_input.reset();
        self.completions.clear();
        self.focus(focused);
    }

    /// Returns whether the name can be used. If not, shows why and moves to the name field.
    pub fn check_name(&mut self) -> bool {
        self.error = self.saved_targets.check_new_name(self.name_input.value().trim()).err();
        if self.error.is_some() {
            self.focus(SetupControl::NameField);
        }
        self.error.is_none()
    }

    /// Returns what the Save button should write, at the last stage.
    pub fn save_request(&self) -> Option<SaveRequest> {
        let SetupStage::ChooseSources(candidate, choices) = &self.stage else { return None };
        let locations = |sources: &[Source]| {
            sources.iter().map(|source| source.location.clone()).collect::<Vec<_>>()
        };
        let ticked = choices.iter().filter(|choice| choice.is_ticked);
        let wanted: Vec<_> = ticked.map(|choice| choice.source.location.clone()).collect();
        if let Some(name) = candidate.saved_name.clone() {
            return Some(SaveRequest::UpdateSources {
                name,
                current: locations(&candidate.current_sources),
                wanted,
            });
        }
        let name = self.name_input.value().trim();
        let uses_declared_sources = wanted == locations(&candidate.detected.declared_sources);
        Some(SaveRequest::Add(
            NewTarget {
                name: (!name.is_empty()).then(|| name.to_owned()),
                root: candidate.detected.root.clone(),
                system: candidate.detected.system,
                sources: (!uses_declared_sources).then_some(wanted),
            },
            candidate.new_disk,
        ))
    }
}

/// Builds the sources stage. Only the sources that the target already has are ticked, so that pawl
/// never contacts a server that the user did not choose.
fn sources_stage_for(candidate: Candidate) -> SetupStage {
    let detected = &candidate.detected;
    let mut choices = Vec::<SourceChoice>::new();
    for source in candidate
        .current_sources
        .iter()
        .chain(&detected.declared_sources)
        .chain(&detected.default_sources)
    {
        if choices.iter().all(|choice| choice.source.location != source.location) {
            let is_ticked = candidate.current_sources.contains(source);
            choices.push(SourceChoice { source: source.clone(), is_ticked });
        }
    }
    SetupStage::ChooseSources(Box::new(candidate), choices)
}
