//! What Haiku will and will not do about a change, which its files alone do not show.

use super::metadata::ARCHITECTURES;
use crate::base::{Warning, WarningKind, text};
use crate::catalog::{Catalog, Package};

/// The daemon swaps these only at a boot.
pub fn is_base_system(name: &str) -> bool {
    name == "haiku"
        || name
            .strip_prefix("haiku_")
            .is_some_and(|rest| ARCHITECTURES.contains(&rest) || rest == "loader")
}

fn names_matching<'c>(
    packages: impl IntoIterator<Item = &'c Package<'c>>,
    test: impl Fn(&Package<'_>) -> bool,
) -> Vec<&'c str> {
    packages.into_iter().filter(|package| test(package)).map(|package| package.name).collect()
}

pub fn reboot_warning(names: &[&str]) -> Option<Warning> {
    let message = format!(
        "this changes {}, so nothing of it takes effect before a reboot",
        text::format_list(names)
    );
    (!names.is_empty()).then(|| Warning::new(WarningKind::NextBoot, message))
}

pub fn predict_effects(
    is_running: bool,
    catalog: &Catalog,
    going: &[Package<'_>],
    coming: &[Package<'_>],
) -> Vec<Warning> {
    if is_running {
        return reboot_warning(&names_matching(going, |old| is_base_system(old.name)))
            .into_iter()
            .collect();
    }
    let mut warnings = Vec::new();
    let skipped = names_matching(going, |old| old.details().activation.has_pre_uninstall);
    if !skipped.is_empty() {
        let message = format!(
            "the pre-uninstall scripts of {} are skipped, since Haiku is not running",
            text::format_list(&skipped)
        );
        warnings.push(Warning::new(WarningKind::Script, message));
    }
    let to_set_up = names_matching(coming, |new| new.details().activation.needs_setup);
    if !to_set_up.is_empty() {
        let mut message =
            format!("Haiku finishes setting up {} at its next boot", text::format_list(&to_set_up));
        let staying: Vec<_> = catalog
            .installed()
            .filter(|installed| going.iter().all(|old| old.id != installed.id))
            .collect();
        let again =
            names_matching(&staying, |installed| installed.details().activation.has_post_install);
        if !again.is_empty() {
            message += &format!(
                ", and then runs every post-install script again: those of {}",
                text::format_list(&again)
            );
        }
        warnings.push(Warning::new(WarningKind::NextBoot, message));
    }
    warnings
}
