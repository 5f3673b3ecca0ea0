//! `unpack` and `mirror`, which copy packages into a folder of the user's choice.
//!
//! Scripts have always run them without `--yes`, so they ask only on a terminal, and only before a
//! run that is large or replaces something.

use std::path::Path;

use serde_json::{Value, json};

use super::arguments::Confirmation;
use super::{Cli, Fine, Need};
use crate::base::{Error, ErrorKind, Result, text};
use crate::fetch::Freshness;
use crate::operations::change::destination::WriteLog;
use crate::operations::publish::mirror::{MirrorPreview, Mirroring};
use crate::operations::publish::unpack::Unpacking;
use crate::systems::{PackageRef, Report};

/// A run is large if it reaches any of these.
const MANY_FILES: usize = 1000;
const MANY_PACKAGES: usize = 100;
const MANY_BYTES: u64 = 100 << 20;

fn as_json<'p>(packages: impl IntoIterator<Item = &'p PackageRef>) -> Value {
    packages
        .into_iter()
        .map(|package| json!({ "name": package.name, "version": package.version }))
        .collect()
}

fn warnings_of(report: &Report) -> Vec<String> {
    report.warnings.iter().map(ToString::to_string).collect()
}

impl Cli {
    fn may_ask(&self, confirmation: Confirmation) -> bool {
        !confirmation.yes && !confirmation.dry_run && !self.options.json && self.console.can_ask()
    }

    fn confirm(&mut self, question: &str) -> Result<()> {
        if self.console.ask(question) {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Cancelled, "nothing was changed"))
        }
    }

    fn warn_of_displaced(&mut self, files: &[String], verb: &str) {
        for file in files {
            let message =
                format!("{file} may be your own work, and {verb} be replaced; pawl keeps a copy");
            self.console.remark("warning", &message);
        }
    }

    /// The saved files are left out, because they were named as they were copied.
    pub(super) fn show_log(&mut self, log: &WriteLog) {
        self.console.warn_all(log.warnings.iter().map(|warning| &warning.message));
    }

    pub(super) fn unpack(
        &mut self,
        subject: &str,
        into: &Path,
        dependencies: bool,
        confirmation: Confirmation,
    ) -> Result<Fine> {
        let (snapshot, id) = self.open_on(subject, false)?;
        let monitor = self.console.monitor.clone();
        let unpacking =
            Unpacking::fetch(&snapshot, snapshot.catalog.package(id), dependencies, &monitor)?;
        let folder = into.display();
        if confirmation.dry_run || self.may_ask(confirmation) {
            let (effects, log) = unpacking.preview(into, &monitor)?;
            self.show_log(&log);
            let names: Vec<_> = unpacking.packages().map(|package| &package.name).collect();
            self.console.say(format_args!(
                "{} {} ({}) from {} into {folder}.",
                if confirmation.dry_run { "Would write" } else { "Writing" },
                text::counted(effects.files_written, "file"),
                text::size(effects.bytes_written),
                text::list(&names),
            ));
            self.warn_of_displaced(
                &effects.displaced,
                if confirmation.dry_run { "would" } else { "will" },
            );
            if confirmation.dry_run {
                self.console.value(&as_json(unpacking.packages()));
                return Ok(true);
            }
            let is_large =
                effects.files_written >= MANY_FILES || effects.bytes_written >= MANY_BYTES;
            if is_large || !effects.displaced.is_empty() {
                self.confirm(&format!("Unpack into {folder}?"))?;
            }
        }
        self.cancel_on_signal();
        let log = unpacking.write(into, &monitor)?;
        self.show_log(&log);
        self.console.value(&as_json(unpacking.packages()));
        for PackageRef { name, version, .. } in unpacking.packages() {
            self.console.say(format_args!("Unpacked {name} {version} into {folder}"));
        }
        Ok(true)
    }

    fn show_mirror_preview(&mut self, preview: &MirrorPreview, folder: &Path) {
        self.show_log(&preview.log);
        for (verb, packages) in [("add", &preview.added), ("update", &preview.updated)] {
            for PackageRef { name, version, .. } in packages {
                self.console.say(format_args!("  {verb:<6}  {name} {version}"));
            }
        }
        let count = text::counted(preview.added.len() + preview.updated.len(), "package");
        let size = if preview.bytes > 0 {
            format!(" ({})", text::size(preview.bytes))
        } else {
            String::new()
        };
        let present = text::count(preview.unchanged.len());
        self.console.say(format_args!(
            "{count}{size} to copy to {}; {present} already there.",
            folder.display()
        ));
        self.warn_of_displaced(&preview.at_risk, "may");
    }

    pub(super) fn mirror(
        &mut self,
        folder: &Path,
        names: &[String],
        confirmation: Confirmation,
    ) -> Result<Fine> {
        let snapshot = self.open(Need { sources: Some(Freshness::Current), ..Need::SOURCES })?;
        let mirroring = Mirroring::choose(&snapshot, folder, names)?;
        if confirmation.dry_run || self.may_ask(confirmation) {
            let preview = mirroring.preview(&self.console.monitor)?;
            self.show_mirror_preview(&preview, folder);
            if confirmation.dry_run {
                self.console.value(&json!({
                    "applied": false,
                    "copied": as_json(preview.added.iter().chain(&preview.updated)),
                    "unchanged": as_json(&preview.unchanged),
                    "problems": [],
                    "warnings": warnings_of(&preview.report),
                    "at_risk": preview.at_risk,
                }));
                self.tell(&preview.report);
                return Ok(true);
            }
            let is_large = preview.added.len() >= MANY_PACKAGES || preview.bytes >= MANY_BYTES;
            if is_large || !preview.updated.is_empty() || !preview.at_risk.is_empty() {
                self.confirm(&format!("Copy to {}?", folder.display()))?;
            }
        }
        self.cancel_on_signal();
        let mirrored = mirroring.run(&self.console.monitor)?;
        self.console.value(&json!({
            "applied": true,
            "copied": as_json(&mirrored.copied),
            "unchanged": as_json(&mirrored.unchanged),
            "problems": mirrored.problems,
            "warnings": warnings_of(&mirrored.report),
            "saved": mirrored.log.saved,
        }));
        self.show_log(&mirrored.log);
        self.tell(&mirrored.report);
        mirrored.problems.iter().for_each(|problem| self.console.error(problem));
        self.console.say(mirrored.summary(folder));
        Ok(mirrored.problems.is_empty())
    }
}
