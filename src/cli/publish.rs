//! Commands that make packages and indexes, and check them.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::{Cli, Fine, typed_path};
use crate::base::{Error, IoContext, Result, platform, text};
use crate::operations::open::{Target, TargetSpec};
use crate::operations::publish::author::{self, Packed, Wanted};
use crate::systems::publishing::{Finding, Findings, Packing};
use crate::systems::{self, Report, System};

const EPOCH: &str = "SOURCE_DATE_EPOCH";

fn stated_time() -> Result<Option<u64>> {
    let Some(value) = std::env::var_os(EPOCH).filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    let seconds = value.to_str().and_then(|digits| digits.parse().ok());
    let wrong = || {
        Error::invalid(format!("{EPOCH} is {}", value.display()))
            .hint("give the seconds since 1970")
    };
    seconds.map(Some).ok_or_else(wrong)
}

/// A name that ends in a slash is a folder's, whether or not that is there yet.
fn output_path(typed: &str) -> Result<PathBuf> {
    let path = typed_path(typed);
    if typed.ends_with(std::path::is_separator) {
        std::fs::create_dir_all(&path).cannot("create", &path)?;
    }
    Ok(path)
}

fn as_json(findings: &Findings) -> Value {
    let problems: Vec<_> = findings.errors().map(Finding::as_problem).collect();
    json!({ "findings": findings.0, "problems": problems })
}

impl Cli {
    fn subject(&self, typed: &str, wanted: Wanted) -> Result<(PathBuf, &'static dyn System)> {
        let mut path = typed_path(typed);
        // A recipe and a repository are named after their folder.
        if path.file_name().is_none() {
            path = platform::real_path(&path).cannot("read", &path)?;
        }
        let stated = self.options.system.as_deref().map(systems::by_id).transpose()?;
        author::system_of(&path, wanted, stated).map(|system| (path, system))
    }

    /// Only a build has any use for a target: what is installed there.
    fn workshop(&mut self, system: &'static dyn System) -> Result<Target> {
        let config = self.config(false)?;
        self.options.system = Some(system.profile().id.into());
        let spec = if system.extras().building.is_some() {
            self.spec(&config, Vec::new())?
        } else {
            TargetSpec::default()
        };
        let spec = TargetSpec { system: Some(system), sources: Some(Vec::new()), ..spec };
        let target = Target::open(&spec, &config.environment, &self.console.monitor)?;
        self.console.warn_all(target.notices.iter().map(|notice| &notice.message));
        self.cancel_on_signal();
        Ok(target)
    }

    pub(super) fn tell(&mut self, report: &Report) {
        self.console.warn_all(report.warnings.iter().map(|warning| &warning.message));
        report.output.iter().for_each(|line| self.console.remark("note", line));
    }

    pub(super) fn lint(&mut self, typed: &str) -> Result<Fine> {
        let (path, system) = self.subject(typed, Wanted::Anything)?;
        let findings = author::lint(system, &path, &self.console.monitor)?;
        self.console.value(&as_json(&findings));
        for finding in &findings.0 {
            self.console.say(finding);
            self.console.say(format_args!("  {}", finding.mend));
        }
        let errors = findings.errors().count();
        let of_errors = text::counted(errors, "error");
        let of_warnings = text::counted(findings.0.len() - errors, "warning");
        self.console
            .say(format_args!("{}: {of_errors} and {of_warnings}.", system.profile().title));
        Ok(errors == 0)
    }

    pub(super) fn pack(
        &mut self,
        typed: &str,
        output: Option<&str>,
        compression: Option<String>,
    ) -> Result<Fine> {
        let (folder, system) = self.subject(typed, Wanted::Draft)?;
        let latest = stated_time()?;
        let output = output.map(output_path).transpose()?;
        let packing = Packing {
            output,
            usual_folder: typed_path("."),
            latest,
            compression,
            ..Packing::default()
        };
        let target = self.workshop(system)?;
        let Packed { findings, files, report, log } =
            author::pack(&target, &folder, packing, &self.console.monitor)?;
        let mut value = as_json(&findings);
        value["files"] = json!(files);
        value["saved"] = json!(log.saved);
        self.console.value(&value);
        for finding in &findings.0 {
            let problem = finding.as_problem();
            self.console.remark(
                if finding.is_error() { "error" } else { "warning" },
                &format!("{problem} [{}]", finding.rule),
            );
            self.console.remark("hint", &finding.mend);
        }
        self.show_log(&log);
        self.tell(&report);
        files.iter().for_each(|file| self.console.say(format_args!("Wrote {}", file.display())));
        Ok(!files.is_empty())
    }

    pub(super) fn index(&mut self, typed: &str) -> Result<Fine> {
        let (folder, system) = self.subject(typed, Wanted::Repository)?;
        let environment = self.config(false)?.environment;
        self.cancel_on_signal();
        let (indexed, log) = author::index(&environment, system, &folder, &self.console.monitor)?;
        let files = &indexed.output.results;
        self.console.value(&json!({
            "packages": indexed.packages,
            "files": files,
            "left_out": indexed.left_out,
            "saved": log.saved,
        }));
        self.show_log(&log);
        indexed
            .left_out
            .iter()
            .for_each(|error| self.console.remark("warning", &format!("left out: {error}")));
        let packages = text::counted(indexed.packages, "package");
        self.console.say(match files.is_empty() {
            true => format!(
                "{} has {packages}, and {} needs no index.",
                folder.display(),
                system.profile().title
            ),
            false => format!("Indexed {packages} in {}.", folder.display()),
        });
        Ok(true)
    }

    pub(super) fn checksum(&mut self, typed: &str) -> Result<Fine> {
        let (folder, system) = self.subject(typed, Wanted::Draft)?;
        let target = self.workshop(system)?;
        let mut report = Report::default();
        let (file, log) = author::checksum(&target, &folder, &mut report, &self.console.monitor)?;
        self.console.value(&json!({ "file": file, "saved": log.saved }));
        self.show_log(&log);
        self.tell(&report);
        self.console.say(file.map_or("No source needs a checksum.".into(), |file| {
            format!("Wrote {}", file.display())
        }));
        Ok(true)
    }
}
