//! Adding the user's own disk: its folder, which system or disk it is, and its sources.

use std::path::{Path, PathBuf};

use tui_input::Input;

use super::loadable::take_job_result;
use crate::base::{Error, Location, Result};
use crate::config::setup::{DetectedTarget, NewTarget};
use crate::disk::image_path;
use crate::systems::Source;
use crate::worker::Job;

#[derive(Default)]
pub enum SetupStage {
    #[default]
    EnterFolder,
    PickCandidate(Vec<DetectedTarget>),
    /// Each source, and whether it is chosen. Below them come a field for another, one for the
    /// name, and Save.
    ChooseSources(DetectedTarget, Vec<(Source, bool)>),
}

/// What the cursor is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetupControl {
    /// The field for a folder or a source.
    PathField,
    Choice(usize),
    NameField,
    SaveButton,
}

#[derive(Default)]
pub struct SetupPage {
    pub stage: SetupStage,
    pub path_input: Input,
    pub name_input: Input,
    pub completions: Vec<String>,
    pub cursor: usize,
    pub error: Option<Error>,
    /// The disks in the usual places, which are offered below the field for a folder.
    pub discovered_disks: Vec<PathBuf>,
    pub discovery_job: Option<Job<Vec<PathBuf>>>,
    pub completion_job: Option<Job<Vec<String>>>,
    pub probe_job: Option<Job<Vec<DetectedTarget>>>,
    /// Tab was pressed, so the completions that are awaited go into the field.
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

    pub fn enter_stage(&mut self, stage: SetupStage) {
        let found = std::mem::take(&mut self.discovered_disks);
        let finding = self.discovery_job.take();
        *self = Self { stage, discovered_disks: found, discovery_job: finding, ..Self::default() };
    }

    /// They give way to completions once something is typed.
    pub fn suggestions(&self) -> &[PathBuf] {
        if self.path_input.value().is_empty() { &self.discovered_disks } else { &[] }
    }

    /// From the top down.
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

    /// Enter or Space on the current row. Returns the target once it is to be saved.
    pub fn activate_control(&mut self) -> Option<NewTarget> {
        match (self.focused_control(), &mut self.stage) {
            (SetupControl::Choice(at), SetupStage::PickCandidate(candidates)) => {
                let picked = candidates[at].clone();
                self.enter_stage(sources_stage_for(picked));
                return None;
            }
            (SetupControl::SaveButton, SetupStage::ChooseSources(candidate, sources)) => {
                return Some(new_target(self.name_input.value(), candidate, sources));
            }
            (SetupControl::Choice(at), SetupStage::ChooseSources(_, sources)) => {
                sources[at].1 = !sources[at].1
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
                (self.path_input, self.completions) = Default::default();
            }
            _ => {}
        }
        self.cursor += 1;
        None
    }
}

fn parse_existing_location(typed: &str) -> Result<Location> {
    let location = Location::parse(typed, Path::new("."))?;
    if let Some(path) = location.as_path() {
        image_path::check_exists(path)?;
    }
    Ok(location)
}

fn new_target(name: &str, candidate: &DetectedTarget, sources: &[(Source, bool)]) -> NewTarget {
    let chosen: Vec<_> =
        sources.iter().filter(|(_, chosen)| *chosen).map(|(source, _)| source.clone()).collect();
    let is_own = chosen == candidate.declared_sources;
    NewTarget {
        name: Some(name.trim().to_owned()).filter(|name| !name.is_empty()),
        root: candidate.root.clone(),
        system: candidate.system,
        sources: (!is_own).then(|| chosen.into_iter().map(|source| source.location).collect()),
    }
}

/// An address is never chosen for the user, unless their own disk names it.
fn sources_stage_for(candidate: DetectedTarget) -> SetupStage {
    let own = candidate.declared_sources.iter().map(|source| (source.clone(), true));
    let sources =
        own.chain(candidate.default_sources.iter().map(|source| (source.clone(), false))).collect();
    SetupStage::ChooseSources(candidate, sources)
}
