//! A step as people, scripts and the history see it.

use crate::catalog::Place;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Install,
    Upgrade,
    Downgrade,
    Reinstall,
    Remove,
}

impl Action {
    pub const ALL: [Self; 5] =
        [Self::Install, Self::Upgrade, Self::Downgrade, Self::Reinstall, Self::Remove];

    pub fn word(self) -> &'static str {
        ["install", "upgrade", "downgrade", "reinstall", "remove"][self as usize]
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StepSummary {
    pub action: Action,
    pub name: String,
    pub version: String,
    pub reason: String,
    /// The version that it replaces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub build: bool,
    #[serde(default, skip_serializing_if = "Place::is_system")]
    pub location: Place,
}

impl StepSummary {
    /// The step that takes this one back.
    pub fn reversed(&self, reason: &str) -> Self {
        let action = match self.action {
            Action::Install => Action::Remove,
            Action::Remove => Action::Install,
            Action::Upgrade => Action::Downgrade,
            Action::Downgrade => Action::Upgrade,
            Action::Reinstall => Action::Reinstall,
        };
        let (version, from) = match &self.from {
            Some(from) => (from.clone(), Some(self.version.clone())),
            None => (self.version.clone(), None),
        };
        Self {
            action,
            name: self.name.clone(),
            version,
            reason: reason.into(),
            from,
            build: false,
            location: self.location,
        }
    }

    /// Its reason, with what else there is to know.
    pub fn remarks(&self) -> String {
        let built = if self.build { "to be built; " } else { "" };
        let place = if self.location.is_system() { "" } else { "in home; " };
        format!("{built}{place}{}", self.reason)
    }

    pub fn versions(&self) -> String {
        match &self.from {
            Some(from) if *from != self.version => format!("{from} > {}", self.version),
            _ => self.version.clone(),
        }
    }
}
