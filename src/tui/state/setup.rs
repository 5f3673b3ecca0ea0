//! Adding the user's own disk: its folder, which system or disk it is, and its sources.

use std::path::{Path, PathBuf};

use tui_input::Input;

use super::load::finish;
use crate::base::{Error, Location, Result};
use crate::config::setup::{Candidate, NewTarget};
use crate::disk::beyond;
use crate::systems::Source;
use crate::worker::Job;

#[derive(Default)]
pub enum Stage {
    #[default]
    Folder,
    Pick(Vec<Candidate>),
    /// Each source, and whether it is chosen. Below them come a field for another, one for the
    /// name, and Save.
    Sources(Candidate, Vec<(Source, bool)>),
}

/// What the cursor is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spot {
    /// The field for a folder or a source.
    Path,
    Choice(usize),
    Name,
    Save,
}

#[derive(Default)]
pub struct Setup {
    pub stage: Stage,
    pub input: Input,
    pub name: Input,
    pub completions: Vec<String>,
    pub cursor: usize,
    pub error: Option<Error>,
    /// The disks in the usual places, which are offered below the field for a folder.
    pub found: Vec<PathBuf>,
    pub finding: Option<Job<Vec<PathBuf>>>,
    pub listing: Option<Job<Vec<String>>>,
    pub probing: Option<Job<Vec<Candidate>>>,
    /// Tab was pressed, so the completions that are awaited go into the field.
    pub completing: bool,
}

pub(super) fn common_start(texts: &[String]) -> String {
    let common = |a: String, b: &String| {
        a.chars().zip(b.chars()).take_while(|(a, b)| a == b).map(|(same, _)| same).collect()
    };
    texts.iter().fold(texts.first().cloned().unwrap_or_default(), common)
}

impl Setup {
    pub fn collect(&mut self) {
        if let Some(Ok(found)) = finish(&mut self.finding) {
            self.found = found;
        }
        if let Some(Ok(folders)) = finish(&mut self.listing) {
            if std::mem::take(&mut self.completing) && !folders.is_empty() {
                self.input = Input::new(common_start(&folders));
            }
            self.completions = folders;
        }
        match finish(&mut self.probing) {
            Some(Ok(mut found)) if found.len() == 1 => self.enter(sources_of(found.remove(0))),
            Some(Ok(found)) => self.enter(Stage::Pick(found)),
            Some(Err(error)) => self.error = Some(error),
            None => {}
        }
    }

    pub fn enter(&mut self, stage: Stage) {
        let found = std::mem::take(&mut self.found);
        let finding = self.finding.take();
        *self = Self { stage, found, finding, ..Self::default() };
    }

    /// They give way to completions once something is typed.
    pub fn suggestions(&self) -> &[PathBuf] {
        if self.input.value().is_empty() { &self.found } else { &[] }
    }

    /// From the top down.
    pub fn spots(&self) -> Vec<Spot> {
        let choices = |count| (0..count).map(Spot::Choice);
        match &self.stage {
            Stage::Folder => {
                [Spot::Path].into_iter().chain(choices(self.suggestions().len())).collect()
            }
            Stage::Pick(candidates) => choices(candidates.len()).collect(),
            Stage::Sources(_, sources) => {
                choices(sources.len()).chain([Spot::Path, Spot::Name, Spot::Save]).collect()
            }
        }
    }

    pub fn spot(&self) -> Spot {
        self.spots().get(self.cursor).copied().unwrap_or(Spot::Path)
    }

    pub fn is_typing(&self) -> bool {
        matches!(self.spot(), Spot::Path | Spot::Name)
    }

    /// Enter or Space on the current row. Returns the target once it is to be saved.
    pub fn choose(&mut self) -> Option<NewTarget> {
        match (self.spot(), &mut self.stage) {
            (Spot::Choice(at), Stage::Pick(candidates)) => {
                let picked = candidates[at].clone();
                self.enter(sources_of(picked));
                return None;
            }
            (Spot::Save, Stage::Sources(candidate, sources)) => {
                return Some(new_target(self.name.value(), candidate, sources));
            }
            (Spot::Choice(at), Stage::Sources(_, sources)) => sources[at].1 = !sources[at].1,
            (Spot::Path, Stage::Sources(_, sources)) if !self.input.value().trim().is_empty() => {
                match existing(self.input.value().trim()) {
                    Ok(location) => sources.push((location.into(), true)),
                    Err(error) => {
                        self.error = Some(error);
                        return None;
                    }
                }
                (self.input, self.completions) = Default::default();
            }
            _ => {}
        }
        self.cursor += 1;
        None
    }
}

fn existing(typed: &str) -> Result<Location> {
    let location = Location::parse(typed, Path::new("."))?;
    if let Some(path) = location.path() {
        beyond::check_exists(path)?;
    }
    Ok(location)
}

fn new_target(name: &str, candidate: &Candidate, sources: &[(Source, bool)]) -> NewTarget {
    let chosen: Vec<_> =
        sources.iter().filter(|(_, chosen)| *chosen).map(|(source, _)| source.clone()).collect();
    let is_own = chosen == candidate.own_sources;
    NewTarget {
        name: Some(name.trim().to_owned()).filter(|name| !name.is_empty()),
        root: candidate.root.clone(),
        system: candidate.system,
        sources: (!is_own).then(|| chosen.into_iter().map(|source| source.location).collect()),
    }
}

/// An address is never chosen for the user, unless their own disk names it.
fn sources_of(candidate: Candidate) -> Stage {
    let own = candidate.own_sources.iter().map(|source| (source.clone(), true));
    let sources =
        own.chain(candidate.usual_sources.iter().map(|source| (source.clone(), false))).collect();
    Stage::Sources(candidate, sources)
}
