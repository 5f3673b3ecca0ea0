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

fn names<'c>(
    packages: impl IntoIterator<Item = &'c Package<'c>>,
    test: impl Fn(&Package<'_>) -> bool,
) -> Vec<&'c str> {
    packages.into_iter().filter(|package| test(package)).map(|package| package.name).collect()
}

pub fn reboot_warning(names: &[&str]) -> Option<Warning> {
    let message = format!(
        "this changes {}, so nothing of it takes effect before a reboot",
        text::list(names)
    );
    (!names.is_empty()).then(|| Warning::new(WarningKind::NextBoot, message))
}

pub fn foresee(
    is_running: bool,
    catalog: &Catalog,
    going: &[Package<'_>],
    coming: &[Package<'_>],
) -> Vec<Warning> {
    if is_running {
        return reboot_warning(&names(going, |old| is_base_system(old.name))).into_iter().collect();
    }
    let mut warnings = Vec::new();
    let skipped = names(going, |old| old.details().set_up.has_pre_uninstall);
    if !skipped.is_empty() {
        let message = format!(
            "the pre-uninstall scripts of {} are skipped, since Haiku is not running",
            text::list(&skipped)
        );
        warnings.push(Warning::new(WarningKind::Script, message));
    }
    let to_set_up = names(coming, |new| new.details().set_up.is_needed);
    if !to_set_up.is_empty() {
        let mut message =
            format!("Haiku finishes setting up {} at its next boot", text::list(&to_set_up));
        let staying: Vec<_> = catalog
            .installed()
            .filter(|installed| going.iter().all(|old| old.id != installed.id))
            .collect();
        let again = names(&staying, |installed| installed.details().set_up.has_post_install);
        if !again.is_empty() {
            message += &format!(
                ", and then runs every post-install script again: those of {}",
                text::list(&again)
            );
        }
        warnings.push(Warning::new(WarningKind::NextBoot, message));
    }
    warnings
}
