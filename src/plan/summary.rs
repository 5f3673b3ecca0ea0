//! The form of a step that is shown to users, printed as JSON and stored in the history.

use serde::{Deserialize, Serialize};

use crate::base::text;
use crate::catalog::InstallLocation;

/// What a step does to its package.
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
        match self {
            Self::Install => "install",
            Self::Upgrade => "upgrade",
            Self::Downgrade => "downgrade",
            Self::Reinstall => "reinstall",
            Self::Remove => "remove",
        }
    }

    fn past_tense(self) -> &'static str {
        match self {
            Self::Install => "installed",
            Self::Upgrade => "upgraded",
            Self::Downgrade => "downgraded",
            Self::Reinstall => "reinstalled",
            Self::Remove => "removed",
        }
    }
}

/// A step in plain names and text, which stays meaningful without the catalog.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StepSummary {
    pub action: StepAction,
    pub name: String,
    /// The version that the step installs or removes.
    pub version: String,
    pub reason: String,
    /// The installed version that the step replaces. `None` for a new install or a removal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "from")]
    pub old_version: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[serde(rename = "build")]
    pub needs_build: bool,
    #[serde(default, skip_serializing_if = "InstallLocation::is_system")]
    pub location: InstallLocation,
    /// The name of the source that the package comes from. Set only if the target has several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
}

impl StepSummary {
    /// Describes finished steps in the past tense, as in `installed a and b; removed c`.
    pub fn describe_finished(steps: &[Self]) -> String {
        let describe = |action: StepAction| {
            // Dependencies come first in a plan, and the list may be shortened, so reverse it.
            let steps = steps.iter().rev().filter(|step| step.action == action);
            let names: Vec<_> = steps.map(|step| &step.name).collect();
            (!names.is_empty())
                .then(|| format!("{} {}", action.past_tense(), text::format_list(&names)))
        };
        let parts: Vec<_> = StepAction::ALL.into_iter().filter_map(describe).collect();
        parts.join("; ")
    }

    /// Returns the step that undoes this one.
    pub fn reversed(&self, reason: &str) -> Self {
        let action = match self.action {
            StepAction::Install => StepAction::Remove,
            StepAction::Remove => StepAction::Install,
            StepAction::Upgrade => StepAction::Downgrade,
            StepAction::Downgrade => StepAction::Upgrade,
            StepAction::Reinstall => StepAction::Reinstall,
        };
        let (version, old_version) = match &self.old_version {
            Some(old_version) => (old_version.clone(), Some(self.version.clone())),
            None => (self.version.clone(), None),
        };
        Self {
            action,
            name: self.name.clone(),
            version,
            reason: reason.into(),
            old_version,
            needs_build: false,
            location: self.location,
            source: None,
        }
    }

    /// Returns the reason, prefixed with the source, `to be built` and `in home` where they apply.
    pub fn display_reason(&self) -> String {
        let built = if self.needs_build { "to be built; " } else { "" };
        let location = if self.location.is_system() { "" } else { "in home; " };
        let source = self.source.as_ref().map(|name| format!("from {name}; ")).unwrap_or_default();
        format!("{source}{built}{location}{}", self.reason)
    }

    /// Returns `OLD > NEW` if the version changes, and otherwise the version alone.
    pub fn display_versions(&self) -> String {
        match &self.old_version {
            Some(old_version) if *old_version != self.version => {
                format!("{old_version} > {}", self.version)
            }
            _ => self.version.clone(),
        }
    }
}
