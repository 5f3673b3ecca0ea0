//! The commands for package authors: `lint`, `pack`, `index` and `checksum`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::{Cli, Succeeded, path_from_argument};
use crate::base::{Error, IoContext, Result, platform, text};
use crate::operations::open::{Target, TargetSpec};
use crate::operations::publish::authoring::{self, ExpectedInput, PackOutcome};
use crate::systems::publishing::{LintFinding, LintFindings, PackOptions};
use crate::systems::{self, ChangeReport, System};

const SOURCE_DATE_EPOCH: &str = "SOURCE_DATE_EPOCH";

/// Reads the timestamp that reproducible builds use in place of the current time.
pub(super) fn source_date_epoch() -> Result<Option<u64>> {
    let Some(value) = std::env::var_os(SOURCE_DATE_EPOCH).filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    let seconds = value.to_str().and_then(|digits| digits.parse().ok());
    let invalid = || {
        Error::invalid(format!("{SOURCE_DATE_EPOCH} is not a valid timestamp: {}", value.display()))
            .hint("set it to the number of seconds since 1970-01-01 UTC")
    };
    seconds.map(Some).ok_or_else(invalid)
}

/// Parses `--output`. A path that ends in a slash means a folder, which is created if necessary.
fn prepare_output_path(argument: &str) -> Result<PathBuf> {
    let path = path_from_argument(argument);
    if argument.ends_with(std::path::is_separator) {
        std::fs::create_dir_all(&path).cannot("create", &path)?;
    }
    Ok(path)
}

fn findings_json(findings: &LintFindings) -> Value {
    let problems: Vec<_> = findings.errors().map(LintFinding::to_error).collect();
    json!({ "findings": findings.0, "problems": problems })
}

impl Cli {
    fn resolve_path_and_system(
        &self,
        argument: &str,
        expected: ExpectedInput,
    ) -> Result<(PathBuf, &'static dyn System)> {
        let mut path = path_from_argument(argument);
        // Recipes and repositories take their name from their folder, so resolve `.` and `..`.
        if path.file_name().is_none() {
            path = platform::real_path(&path).cannot("read", &path)?;
        }
        let named_system = self.options.system.as_deref().map(systems::by_id).transpose()?;
        authoring::detect_system_of_path(&path, expected, named_system).map(|system| (path, system))
    }

    /// Opens a target for `pack` or `checksum`. Only systems that build from source need a real
    /// one, to see which packages are installed; the others get an empty target.
    fn open_build_target(&mut self, system: &'static dyn System) -> Result<Target> {
        let config = self.load_config(false)?;
        self.options.system = Some(system.profile().id.into());
        let spec = if system.capabilities().source_builds.is_some() {
            self.select_target(&config, Vec::new())?
        } else {
            TargetSpec::default()
        };
        let spec = TargetSpec { system: Some(system), sources: Some(Vec::new()), ..spec };
        let target = Target::open(&spec, &config.environment, &self.console.monitor)?;
        self.console.warn_all(target.notices.iter().map(|notice| &notice.message));
        self.cancel_on_signal();
        Ok(target)
    }

    pub(super) fn show_report(&mut self, report: &ChangeReport) {
        self.console.warn_all(report.warnings.iter().map(|warning| &warning.message));
        report.output.iter().for_each(|line| self.console.print_diagnostic("note", line));
    }

    pub(super) fn lint(&mut self, argument: &str) -> Result<Succeeded> {
        let (path, system) = self.resolve_path_and_system(argument, ExpectedInput::Any)?;
        let findings = authoring::lint(system, &path, &self.console.monitor)?;
        self.console.print_json(&findings_json(&findings));
        for finding in &findings.0 {
            self.console.print_line(finding);
            self.console.print_line(format_args!("  {}", finding.fix));
        }
        let errors = findings.errors().count();
        let error_count = text::pluralise(errors, "error");
        let warning_count = text::pluralise(findings.0.len() - errors, "warning");
        self.console.print_line(format_args!(
            "{}: {error_count} and {warning_count}.",
            system.profile().title
        ));
        Ok(errors == 0)
    }

    pub(super) fn pack(
        &mut self,
        argument: &str,
        output: Option<&str>,
        compression: Option<String>,
        description_file: Option<&str>,
    ) -> Result<Succeeded> {
        let expected = if description_file.is_some() {
            ExpectedInput::PackageFiles
        } else {
            ExpectedInput::Draft
        };
        let (folder, system) = self.resolve_path_and_system(argument, expected)?;
        let max_timestamp = source_date_epoch()?;
        let output = output.map(prepare_output_path).transpose()?;
        let options = PackOptions {
            output,
            default_folder: path_from_argument("."),
            max_timestamp,
            compression,
            description_file: description_file.map(path_from_argument),
            ..PackOptions::default()
        };
        let target = self.open_build_target(system)?;
        let PackOutcome { findings, files, report, log } =
            authoring::pack(&target, &folder, options, &self.console.monitor)?;
        let mut value = findings_json(&findings);
        value["files"] = json!(files);
        value["saved"] = json!(log.saved_files);
        self.console.print_json(&value);
        for finding in &findings.0 {
            let problem = finding.to_error();
            self.console.print_diagnostic(
                if finding.is_error() { "error" } else { "warning" },
                &format!("{problem} [{}]", finding.rule),
            );
            self.console.print_diagnostic("hint", &finding.fix);
        }
        self.show_log_warnings(&log);
        self.show_report(&report);
        files
            .iter()
            .for_each(|file| self.console.print_line(format_args!("Wrote {}", file.display())));
        Ok(!files.is_empty())
    }

    pub(super) fn index(&mut self, argument: &str) -> Result<Succeeded> {
        let (folder, system) = self.resolve_path_and_system(argument, ExpectedInput::Repository)?;
        let environment = self.load_config(false)?.environment;
        self.cancel_on_signal();
        let (indexed, log) =
            authoring::write_index(&environment, system, &folder, &self.console.monitor)?;
        let files = &indexed.output.reported_files;
        self.console.print_json(&json!({
            "packages": indexed.package_count,
            "files": files,
            "left_out": indexed.skipped_packages,
            "saved": log.saved_files,
            "warnings": indexed.warnings,
        }));
        self.show_log_warnings(&log);
        indexed.skipped_packages.iter().for_each(|error| {
            self.console.print_diagnostic("warning", &format!("skipped: {error}"))
        });
        let packages = text::pluralise(indexed.package_count, "package");
        self.console.print_line(match files.is_empty() {
            true => format!(
                "{} has {packages}, and {} needs no index.",
                folder.display(),
                system.profile().title
            ),
            false => format!("Indexed {packages} in {}.", folder.display()),
        });
        Ok(true)
    }

    pub(super) fn checksum(&mut self, argument: &str) -> Result<Succeeded> {
        let (folder, system) = self.resolve_path_and_system(argument, ExpectedInput::Draft)?;
        let target = self.open_build_target(system)?;
        let mut report = ChangeReport::default();
        let (file, log) =
            authoring::write_checksums(&target, &folder, &mut report, &self.console.monitor)?;
        self.console.print_json(&json!({ "file": file, "saved": log.saved_files }));
        self.show_log_warnings(&log);
        self.show_report(&report);
        self.console.print_line(file.map_or("No source needs a checksum.".into(), |file| {
            format!("Wrote {}", file.display())
        }));
        Ok(true)
    }
}
