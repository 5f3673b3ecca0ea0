//! The findings of `pawl lint`. Each names a file, the rule that it breaks, and how to fix it.

use std::fmt;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;

use super::draft::{Draft, SymlinkPolicy};
use crate::base::{Error, Result};

pub const REINDEX_HINT: &str = "run `pawl index` on the folder";
pub const REPACK_HINT: &str = "pack it again";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The native tools reject or mishandle the file, or the specification forbids it.
    Error,
    Warning,
}

/// One problem that `pawl lint` found.
#[derive(Debug, Clone, Serialize)]
pub struct LintFinding {
    pub severity: Severity,
    pub file: String,
    pub line: Option<usize>,
    /// The rule's name. Scripts match on it, so it must not change between releases.
    pub rule: &'static str,
    pub message: String,
    /// Advice on how to fix the problem.
    #[serde(rename = "mend")]
    pub fix: String,
}

impl LintFinding {
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    fn display_location(&self) -> String {
        self.line.map_or(self.file.clone(), |line| format!("{}:{line}", self.file))
    }

    pub fn to_error(&self) -> Error {
        Error::invalid(&self.message).context(self.display_location()).hint(&self.fix)
    }
}

impl fmt::Display for LintFinding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.is_error() { "error" } else { "warning" };
        write!(f, "{}: {severity}: {} [{}]", self.display_location(), self.message, self.rule)
    }
}

/// Collects the findings of one lint run. Add to it through [`Self::for_file`].
#[derive(Debug, Default)]
pub struct LintFindings(pub Vec<LintFinding>);

impl LintFindings {
    /// Returns a handle that adds findings about `file`.
    pub fn for_file(&mut self, file: impl fmt::Display) -> LintLocation<'_> {
        LintLocation { findings: self, file: file.to_string(), line: None }
    }

    pub fn errors(&self) -> impl Iterator<Item = &LintFinding> {
        self.0.iter().filter(|finding| finding.is_error())
    }

    /// Reads a folder as a draft. If that fails, adds a finding and returns `None`.
    pub fn read_draft(&mut self, folder: &Path, links: SymlinkPolicy) -> Result<Option<Draft>> {
        self.for_file(folder.display()).ok_or_report(
            "unreadable",
            "rename or remove it",
            Draft::read(folder, links),
        )
    }

    /// Runs `check` on each item in parallel. Findings and results keep the order of `items`.
    pub fn check_in_parallel<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        check: impl Fn(&I, &mut Self) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let check_item = |item| {
            let mut findings = Self::default();
            check(item, &mut findings).map(|result| (findings.0, result))
        };
        let (findings, results): (Vec<_>, _) =
            items.par_iter().map(check_item).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        self.0.extend(findings.into_iter().flatten());
        Ok(results)
    }
}

/// A handle that adds findings about one file, or one line of it.
pub struct LintLocation<'f> {
    findings: &'f mut LintFindings,
    file: String,
    line: Option<usize>,
}

impl LintLocation<'_> {
    pub fn at_line(&mut self, line: usize) -> LintLocation<'_> {
        LintLocation { findings: self.findings, file: self.file.clone(), line: Some(line) }
    }

    pub fn add(
        &mut self,
        severity: Severity,
        rule: &'static str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        let file = self.file.clone();
        let line = self.line;
        self.findings.0.push(LintFinding {
            severity,
            file,
            line,
            rule,
            message: message.into(),
            fix: fix.into(),
        });
    }

    pub fn error(
        &mut self,
        rule: &'static str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.add(Severity::Error, rule, message, fix);
    }

    pub fn warning(
        &mut self,
        rule: &'static str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.add(Severity::Warning, rule, message, fix);
    }

    /// Returns the value of `result`, or adds its error as a finding and returns `None`. Only
    /// cancellation is passed on as an error.
    pub fn ok_or_report<T>(
        &mut self,
        rule: &'static str,
        fix: &str,
        result: Result<T>,
    ) -> Result<Option<T>> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.is_cancelled() => Err(error),
            Err(error) => {
                let cause = error
                    .message
                    .strip_prefix(&format!("{}: ", self.file))
                    .unwrap_or(&error.message);
                self.error(rule, cause, fix);
                Ok(None)
            }
        }
    }
}
