//! The state of the form that adds a target: its folder, its system, and its sources.

use std::path::{Path, PathBuf};

use tui_input::Input;

use super::loadable::take_job_result;
use crate::base::{Error, Location, Result};
use crate::config::setup::{DetectedTarget, NewTarget};
use crate::disk::image_path;
use crate::systems::Source;
use crate::worker::Job;

/// The steps of the form, in order.
#[derive(Default)]
pub enum SetupStage {
    #[default]
    EnterFolder,
    /// The folder holds several disks, or could be for several systems. Otherwise this is skipped.
    PickCandidate(Vec<DetectedTarget>),
    /// The suggested sources, each with whether it is ticked. Below them are a field for another
    /// source, a field for the name, and the Save button.
    ChooseSources(DetectedTarget, Vec<(Source, bool)>),
}

/// A line of the form that the cursor can be on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetupControl {
    /// The field for a folder or a source.
    PathField,
    /// An entry of the current stage's list, by index.
    Choice(usize),
    NameField,
    SaveButton,
}

/// The form that adds a target.
#[derive(Default)]
pub struct SetupPage {
    pub stage: SetupStage,
    pub path_input: Input,
    pub name_input: Input,
    pub completions: Vec<String>,
    /// An index into [`Self::controls`].
    pub cursor: usize,
    pub error: Option<Error>,
    /// Disks found in the folders of known emulators and games, offered below the folder field.
    pub discovered_disks: Vec<PathBuf>,
    pub discovery_job: Option<Job<Vec<PathBuf>>>,
    pub completion_job: Option<Job<Vec<String>>>,
    /// The job that detects what the chosen folder holds.
    pub probe_job: Option<Job<Vec<DetectedTarget>>>,
    /// Tab was pressed, so the common prefix of the next completions goes into the field.
    pub insert_completion: bool,
}

pub(super) fn common_prefix(texts: &[String]) -> String {
    let common = |a: String, b: &String| {
        a.chars().zip(b.chars()).take_while(|(a, b)| a == b).map(|(same, _)| same).collect()
    };
    texts.iter().fold(texts.first().cloned().unwrap_or_default(), common)
}

impl SetupPage {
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
            Some(Ok(mut found)) if found.len() == 1 => {
                self.enter_stage(sources_stage_for(found.remove(0)))
            }
            Some(Ok(found)) => self.enter_stage(SetupStage::PickCandidate(found)),
            Some(Err(error)) => self.error = Some(error),
            None => {}
        }
    }

    /// Moves to another stage with empty fields. The discovered disks are kept.
    pub fn enter_stage(&mut self, stage: SetupStage) {
        let found = std::mem::take(&mut self.discovered_disks);
        let discovery_job = self.discovery_job.take();
        *self = Self { stage, discovered_disks: found, discovery_job, ..Self::default() };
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
            SetupStage::ChooseSources(_, sources) => choices(sources.len())
                .chain([SetupControl::PathField, SetupControl::NameField, SetupControl::SaveButton])
                .collect(),
        }
    }

    pub fn focused_control(&self) -> SetupControl {
        self.controls().get(self.cursor).copied().unwrap_or(SetupControl::PathField)
    }

    pub fn is_on_text_field(&self) -> bool {
        matches!(self.focused_control(), SetupControl::PathField | SetupControl::NameField)
    }

    /// Handles Enter or Space on the focused control. Returns the target if that was the Save
    /// button.
    pub fn activate_control(&mut self) -> Option<NewTarget> {
        match (self.focused_control(), &mut self.stage) {
            (SetupControl::Choice(index), SetupStage::PickCandidate(candidates)) => {
                let picked = candidates[index].clone();
                self.enter_stage(sources_stage_for(picked));
                return None;
            }
            (SetupControl::SaveButton, SetupStage::ChooseSources(candidate, sources)) => {
                return Some(new_target(self.name_input.value(), candidate, sources));
            }
            (SetupControl::Choice(index), SetupStage::ChooseSources(_, sources)) => {
                sources[index].1 = !sources[index].1
            }
            (SetupControl::PathField, SetupStage::ChooseSources(_, sources))
                if !self.path_input.value().trim().is_empty() =>
            {
                match parse_existing_location(self.path_input.value().trim()) {
                    Ok(location) => sources.push((location.into(), true)),
                    Err(error) => {
                        self.error = Some(error);
                        return None;
                    }
                }
                self.path_input = Input::default();
                self.completions.clear();
            }
            _ => {}
        }
        self.cursor += 1;
        None
    }
}

fn parse_existing_location(text: &str) -> Result<Location> {
    let location = Location::parse(text, Path::new("."))?;
    if let Some(path) = location.as_path() {
        image_path::check_exists(path)?;
    }
    Ok(location)
}

fn new_target(name: &str, candidate: &DetectedTarget, sources: &[(Source, bool)]) -> NewTarget {
    let chosen: Vec<_> =
        sources.iter().filter(|(_, chosen)| *chosen).map(|(source, _)| source.clone()).collect();
    let uses_declared_sources = chosen == candidate.declared_sources;
    NewTarget {
        name: Some(name.trim().to_owned()).filter(|name| !name.is_empty()),
        root: candidate.root.clone(),
        system: candidate.system,
        sources: (!uses_declared_sources)
            .then(|| chosen.into_iter().map(|source| source.location).collect()),
    }
}

/// Builds the sources stage. Only the sources that the disk itself declares are ticked, so that
/// pawl never contacts a server that the user did not choose.
fn sources_stage_for(candidate: DetectedTarget) -> SetupStage {
    let declared = candidate.declared_sources.iter().map(|source| (source.clone(), true));
    let sources = declared
        .chain(candidate.default_sources.iter().map(|source| (source.clone(), false)))
        .collect();
    SetupStage::ChooseSources(candidate, sources)
}
