//! Warns about the effects of a change that its files do not show: a reboot that is needed, and
//! scripts that Haiku will skip or run later.

use super::metadata::ARCHITECTURES;
use crate::base::{Warning, WarningKind, text};
use crate::catalog::{Catalog, Package};

/// Returns whether a package is part of the base system, which the package daemon replaces only at
/// the next boot.
pub fn is_base_system(name: &str) -> bool {
    name == "haiku"
        || name
            .strip_prefix("haiku_")
            .is_some_and(|rest| ARCHITECTURES.contains(&rest) || rest == "loader")
}

fn names_matching<'c>(
    packages: impl IntoIterator<Item = &'c Package<'c>>,
    predicate: impl Fn(&Package<'_>) -> bool,
) -> Vec<&'c str> {
    packages.into_iter().filter(|package| predicate(package)).map(|package| package.name).collect()
}

/// Returns the warning that changing these packages needs a reboot, or `None` if there are none.
pub fn reboot_warning(names: &[&str]) -> Option<Warning> {
    let message = format!(
        "this changes {}, so it only takes effect after a reboot",
        text::format_list(names)
    );
    (!names.is_empty()).then(|| Warning::new(WarningKind::NextBoot, message))
}

/// Returns the warnings for a change that removes `outgoing` and installs `incoming`. A running
/// Haiku handles scripts itself, so the only possible warning there is about a reboot.
pub fn predict_effects(
    is_running: bool,
    catalog: &Catalog,
    outgoing: &[Package<'_>],
    incoming: &[Package<'_>],
) -> Vec<Warning> {
    if is_running {
        return reboot_warning(&names_matching(outgoing, |old| is_base_system(old.name)))
            .into_iter()
            .collect();
    }
    let mut warnings = Vec::new();
    let skipped = names_matching(outgoing, |old| old.details().activation.has_pre_uninstall);
    if !skipped.is_empty() {
        let message = format!(
            "the pre-uninstall scripts of {} are skipped, since Haiku is not running",
            text::format_list(&skipped)
        );
        warnings.push(Warning::new(WarningKind::Script, message));
    }
    let needing_setup = names_matching(incoming, |new| new.details().activation.needs_setup);
    if !needing_setup.is_empty() {
        let mut message = format!(
            "Haiku finishes setting up {} at its next boot",
            text::format_list(&needing_setup)
        );
        // The first-boot marker makes Haiku rerun the scripts of all active packages.
        let staying: Vec<_> = catalog
            .installed()
            .filter(|installed| outgoing.iter().all(|old| old.id != installed.id))
            .collect();
        let rerun =
            names_matching(&staying, |installed| installed.details().activation.has_post_install);
        if !rerun.is_empty() {
            message += &format!(
                ", and then runs every post-install script again: those of {}",
                text::format_list(&rerun)
            );
        }
        warnings.push(Warning::new(WarningKind::NextBoot, message));
    }
    warnings
}
