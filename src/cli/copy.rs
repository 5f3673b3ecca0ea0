//! `unpack` and `mirror`, which copy packages into a folder of the user's choice.
//!
//! Scripts may run these without `--yes`, so they ask only on a terminal, and only before a run
//! that is large, replaces something or looks like a mistake.

use std::path::Path;

use serde_json::{Value, json};

use super::apply::shell_quote;
use super::arguments::CopyFlags;
use super::load::LoadOptions;
use super::{Cli, Succeeded, path_from_argument};
use crate::base::{Error, ErrorKind, Result, text};
use crate::fetch::Freshness;
use crate::operations::change::destination::WriteLog;
use crate::operations::open::Snapshot;
use crate::operations::publish::mirror::{MirrorJob, MirrorPreview};
use crate::operations::publish::unpack::{UnpackJob, UnpackOptions};
use crate::plan::VersionConstraint;
use crate::systems::{ChangeReport, PackageRef};

// A run that reaches any of these sizes needs confirmation.
const LARGE_RUN_FILES: usize = 1000;
const LARGE_RUN_PACKAGES: usize = 100;
const LARGE_RUN_BYTES: u64 = 100 << 20;

pub(super) fn packages_json<'p>(packages: impl IntoIterator<Item = &'p PackageRef>) -> Value {
    packages
        .into_iter()
        .map(|package| json!({ "name": package.name, "version": package.version }))
        .collect()
}

pub(super) fn warning_messages(report: &ChangeReport) -> Vec<String> {
    report.warnings.iter().map(ToString::to_string).collect()
}

impl Cli {
    fn may_prompt(&self, copy_flags: CopyFlags) -> bool {
        !copy_flags.yes
            && !copy_flags.dry_run
            && !self.options.json
            && self.console.is_interactive()
    }

    fn confirm_or_cancel(&mut self, question: &str) -> Result<()> {
        if self.console.ask_yes_no(question) {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Cancelled, "nothing was changed"))
        }
    }

    fn warn_about_replaced_files(&mut self, files: &[String], verb: &str) {
        for file in files {
            let message = format!(
                "{file} may contain your changes and {verb} be replaced; pawl will keep a backup"
            );
            self.console.print_diagnostic("warning", &message);
        }
    }

    /// Prints the log's warnings. Its saved files were already reported when they were copied.
    pub(super) fn show_log_warnings(&mut self, log: &WriteLog) {
        self.console.warn_all(log.warnings.iter().map(|warning| &warning.message));
    }

    pub(super) fn unpack(
        &mut self,
        subjects: &[String],
        into: &Path,
        options: UnpackOptions,
        copy_flags: CopyFlags,
    ) -> Result<Succeeded> {
        let (snapshot, ids) = self.load_and_find_packages(subjects, false)?;
        let monitor = self.console.monitor.clone();
        let job = UnpackJob::fetch(&snapshot, ids, options, &monitor)?;
        self.console.warn_all(&job.warnings);
        let folder = into.display();
        if copy_flags.dry_run || self.may_prompt(copy_flags) {
            let (effects, log) = job.preview(into, &monitor)?;
            self.show_log_warnings(&log);
            let names: Vec<_> = job.packages().map(|package| &package.name).collect();
            self.console.print_line(format_args!(
                "{} {} ({}) from {} into {folder}.",
                if copy_flags.dry_run { "Would write" } else { "Writing" },
                text::pluralise(effects.files_written, "file"),
                text::format_size(effects.bytes_written),
                text::format_list(&names),
            ));
            self.warn_about_replaced_files(
                &effects.user_files_at_risk,
                if copy_flags.dry_run { "would" } else { "will" },
            );
            if copy_flags.dry_run {
                self.console.print_json(&packages_json(job.packages()));
                return Ok(true);
            }
            let is_large = effects.files_written >= LARGE_RUN_FILES
                || effects.bytes_written >= LARGE_RUN_BYTES;
            if is_large || !effects.user_files_at_risk.is_empty() {
                self.confirm_or_cancel(&format!("Unpack into {folder}?"))?;
            }
        }
        self.cancel_on_signal();
        let log = job.write(into, &monitor)?;
        self.show_log_warnings(&log);
        self.console.print_json(&packages_json(job.packages()));
        for PackageRef { name, version, .. } in job.packages() {
            self.console.print_line(format_args!("Unpacked {name} {version} into {folder}"));
        }
        Ok(true)
    }

    fn show_mirror_preview(&mut self, preview: &MirrorPreview, folder: &Path) {
        self.show_log_warnings(&preview.log);
        for (verb, packages) in [("add", &preview.added), ("update", &preview.updated)] {
            for PackageRef { name, version, .. } in packages {
                self.console.print_line(format_args!("  {verb:<6}  {name} {version}"));
            }
        }
        let count = text::pluralise(preview.added.len() + preview.updated.len(), "package");
        let size = if preview.download_bytes > 0 {
            format!(" ({})", text::format_size(preview.download_bytes))
        } else {
            String::new()
        };
        let unchanged_count = text::format_count(preview.unchanged.len());
        self.console.print_line(format_args!(
            "{count}{size} to copy to {}; {unchanged_count} already there.",
            folder.display()
        ));
        self.warn_about_replaced_files(&preview.user_files_at_risk, "may");
    }

    /// Asks before `pawl mirror NAME` copies every package into a new folder, if NAME is a package.
    /// The user probably meant to mirror that package, and forgot the folder.
    fn confirm_if_folder_is_a_package(
        &mut self,
        snapshot: &Snapshot,
        argument: &str,
    ) -> Result<()> {
        let (name, _) = VersionConstraint::split_from_name(argument);
        if path_from_argument(argument).is_dir() || snapshot.catalog.find_row(name).is_none() {
            return Ok(());
        }
        let warning =
            format!("{name} is a package, but the first argument is the folder to copy into");
        self.console.print_diagnostic("warning", &warning);
        let hint =
            format!("to mirror only {name}, run `pawl mirror DIR {}`", shell_quote(argument));
        self.console.print_diagnostic("hint", &hint);
        self.confirm_or_cancel(&format!("Copy every package into a new folder named {argument}?"))
    }

    pub(super) fn mirror(
        &mut self,
        folder_argument: &str,
        names: &[String],
        copy_flags: CopyFlags,
    ) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions {
            source_freshness: Some(Freshness::RequireCurrent),
            ..LoadOptions::SOURCES
        })?;
        if names.is_empty()
            && !copy_flags.yes
            && !copy_flags.dry_run
            && self.console.is_interactive()
        {
            self.confirm_if_folder_is_a_package(&snapshot, folder_argument)?;
        }
        let folder = &path_from_argument(folder_argument);
        let job = MirrorJob::select_packages(&snapshot, folder, names)?;
        if copy_flags.dry_run || self.may_prompt(copy_flags) {
            let preview = job.preview(&self.console.monitor)?;
            self.show_mirror_preview(&preview, folder);
            if copy_flags.dry_run {
                self.console.print_json(&json!({
                    "applied": false,
                    "copied": packages_json(preview.added.iter().chain(&preview.updated)),
                    "unchanged": packages_json(&preview.unchanged),
                    "problems": [],
                    "warnings": warning_messages(&preview.report),
                    "at_risk": preview.user_files_at_risk,
                }));
                self.show_report(&preview.report);
                return Ok(true);
            }
            let is_large = preview.added.len() >= LARGE_RUN_PACKAGES
                || preview.download_bytes >= LARGE_RUN_BYTES;
            if is_large || !preview.updated.is_empty() || !preview.user_files_at_risk.is_empty() {
                self.confirm_or_cancel(&format!("Copy to {}?", folder.display()))?;
            }
        }
        self.cancel_on_signal();
        let outcome = job.run(&self.console.monitor)?;
        self.console.print_json(&json!({
            "applied": true,
            "copied": packages_json(&outcome.copied),
            "unchanged": packages_json(&outcome.unchanged),
            "problems": outcome.problems,
            "warnings": warning_messages(&outcome.report),
            "saved": outcome.log.saved_files,
        }));
        self.show_log_warnings(&outcome.log);
        self.show_report(&outcome.report);
        outcome.problems.iter().for_each(|problem| self.console.print_error(problem));
        self.console.print_line(outcome.summary(folder));
        Ok(outcome.problems.is_empty())
    }
}
