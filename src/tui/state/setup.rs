//! Adding the user's own disk: its folder, which system or disk it is, and its sources.

use std::path::Path;

use tui_input::Input;

use super::load::finish;
use crate::base::{Error, IoContext, Location};
use crate::config::setup::{Candidate, NewTarget};
use crate::systems::Source;
use crate::worker::Job;

#[derive(Default)]
pub enum Stage {
    #[default]
    Folder,
    Pick(Vec<Candidate>),
    /// Each source, and whether it is chosen. Below them come a field for another, and Save.
    Sources(Candidate, Vec<(Source, bool)>),
}

#[derive(Default)]
pub struct Setup {
    pub stage: Stage,
    pub input: Input,
    pub completions: Vec<String>,
    pub cursor: usize,
    pub error: Option<Error>,
    pub listing: Option<Job<Vec<String>>>,
    pub probing: Option<Job<Vec<Candidate>>>,
    /// Tab was pressed, so the completions that are awaited go into the field.
    pub completing: bool,
}

fn common_start(texts: &[String]) -> String {
    let common = |a: String, b: &String| {
        a.chars().zip(b.chars()).take_while(|(a, b)| a == b).map(|(same, _)| same).collect()
    };
    texts.iter().fold(texts.first().cloned().unwrap_or_default(), common)
}

impl Setup {
    pub fn collect(&mut self) {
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
        *self = Self { stage, ..Self::default() };
    }

    pub fn is_typing(&self) -> bool {
        match &self.stage {
            Stage::Folder => true,
            Stage::Pick(_) => false,
            Stage::Sources(_, sources) => self.cursor == sources.len(),
        }
    }

    /// Enter or Space on the current row. Returns the target once it is to be saved.
    pub fn choose(&mut self) -> Option<NewTarget> {
        match &mut self.stage {
            Stage::Folder => {}
            Stage::Pick(candidates) => {
                let picked = candidates.get(self.cursor)?.clone();
                self.enter(sources_of(picked));
            }
            Stage::Sources(candidate, sources) if self.cursor > sources.len() => {
                let chosen: Vec<_> = sources
                    .iter()
                    .filter(|(_, chosen)| *chosen)
                    .map(|(source, _)| source.clone())
                    .collect();
                let listed = (chosen != candidate.own_sources)
                    .then(|| chosen.into_iter().map(|source| source.location).collect());
                return Some(NewTarget {
                    name: None,
                    root: candidate.root.clone(),
                    system: candidate.system,
                    sources: listed,
                });
            }
            Stage::Sources(_, sources) => {
                if let Some((_, chosen)) = sources.get_mut(self.cursor) {
                    *chosen = !*chosen;
                } else if !self.input.value().trim().is_empty() {
                    let typed = Location::parse(self.input.value().trim(), Path::new("."));
                    match typed.and_then(|typed| {
                        typed
                            .path()
                            .map_or(Ok(()), |path| path.metadata().map(drop).cannot("read", path))
                            .map(|()| typed)
                    }) {
                        Ok(location) => sources.push((location.into(), true)),
                        Err(error) => return (self.error = Some(error), None).1,
                    }
                    (self.input, self.completions) = Default::default();
                }
                self.cursor += 1;
            }
        }
        None
    }
}

/// An address is never chosen for the user, unless their own disk names it.
fn sources_of(candidate: Candidate) -> Stage {
    let own = candidate.own_sources.iter().map(|source| (source.clone(), true));
    let sources =
        own.chain(candidate.usual_sources.iter().map(|source| (source.clone(), false))).collect();
    Stage::Sources(candidate, sources)
}
