//! A step as people, scripts and the history see it.

use crate::catalog::InstallLocation;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StepAction {
    Install,
    Upgrade,
    Downgrade,
    Reinstall,
    Remove,
}

impl StepAction {
    pub const ALL: [Self; 5] =
        [Self::Install, Self::Upgrade, Self::Downgrade, Self::Reinstall, Self::Remove];

    pub fn verb(self) -> &'static str {
        ["install", "upgrade", "downgrade", "reinstall", "remove"][self as usize]
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StepSummary {
    pub action: StepAction,
    pub name: String,
    pub version: String,
    pub reason: String,
    /// The version that it replaces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "from")]
    pub old_version: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[serde(rename = "build")]
    pub needs_build: bool,
    #[serde(default, skip_serializing_if = "InstallLocation::is_system")]
    pub location: InstallLocation,
}

impl StepSummary {
    /// The step that takes this one back.
    pub fn reversed(&self, reason: &str) -> Self {
        let action = match self.action {
            StepAction::Install => StepAction::Remove,
            StepAction::Remove => StepAction::Install,
            StepAction::Upgrade => StepAction::Downgrade,
            StepAction::Downgrade => StepAction::Upgrade,
            StepAction::Reinstall => StepAction::Reinstall,
        };
        let (version, from) = match &self.old_version {
            Some(from) => (from.clone(), Some(self.version.clone())),
            None => (self.version.clone(), None),
        };
        Self {
            action,
            name: self.name.clone(),
            version,
            reason: reason.into(),
            old_version: from,
            needs_build: false,
            location: self.location,
        }
    }

    /// Its reason, with what else there is to know.
    pub fn display_reason(&self) -> String {
        let built = if self.needs_build { "to be built; " } else { "" };
        let place = if self.location.is_system() { "" } else { "in home; " };
        format!("{built}{place}{}", self.reason)
    }

    pub fn display_versions(&self) -> String {
        match &self.old_version {
            Some(from) if *from != self.version => format!("{from} > {}", self.version),
            _ => self.version.clone(),
        }
    }
}
