//! What `lint` has to say: the file, the rule and the mend.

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
    /// The native tools refuse it or get it wrong, or the specification forbids it.
    Error,
    Warning,
}

#[derive(Debug, Clone, Serialize)]
pub struct LintFinding {
    pub severity: Severity,
    pub file: String,
    pub line: Option<usize>,
    /// Scripts go by it, so the names are a promise.
    pub rule: &'static str,
    pub message: String,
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

#[derive(Debug, Default)]
pub struct LintFindings(pub Vec<LintFinding>);

impl LintFindings {
    pub fn for_file(&mut self, file: impl fmt::Display) -> LintLocation<'_> {
        LintLocation { findings: self, file: file.to_string(), line: None }
    }

    pub fn errors(&self) -> impl Iterator<Item = &LintFinding> {
        self.0.iter().filter(|finding| finding.is_error())
    }

    /// A folder's files, unless one of them cannot be read, which is then a finding.
    pub fn read_draft(&mut self, folder: &Path, links: SymlinkPolicy) -> Result<Option<Draft>> {
        self.for_file(folder.display()).ok_or_report(
            "unreadable",
            "rename or remove it",
            Draft::read(folder, links),
        )
    }

    /// Checks each of `items` on every core, and keeps their order.
    pub fn check_in_parallel<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        check: impl Fn(&I, &mut Self) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let of_one = |item| {
            let mut own = Self::default();
            check(item, &mut own).map(|learned| (own.0, learned))
        };
        let (found, learned): (Vec<_>, _) =
            items.par_iter().map(of_one).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        self.0.extend(found.into_iter().flatten());
        Ok(learned)
    }
}

/// A file, or a line of one, that findings are about.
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
        mend: impl Into<String>,
    ) {
        let file = self.file.clone();
        let line = self.line;
        self.findings.0.push(LintFinding {
            severity,
            file,
            line,
            rule,
            message: message.into(),
            fix: mend.into(),
        });
    }

    pub fn error(
        &mut self,
        rule: &'static str,
        message: impl Into<String>,
        mend: impl Into<String>,
    ) {
        self.add(Severity::Error, rule, message, mend);
    }

    pub fn warning(
        &mut self,
        rule: &'static str,
        message: impl Into<String>,
        mend: impl Into<String>,
    ) {
        self.add(Severity::Warning, rule, message, mend);
    }

    /// Turns a failure to read the file into an error about it, unless the job is cancelled.
    pub fn ok_or_report<T>(
        &mut self,
        rule: &'static str,
        mend: &str,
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
                self.error(rule, cause, mend);
                Ok(None)
            }
        }
    }
}
