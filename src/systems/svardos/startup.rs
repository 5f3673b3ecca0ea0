//! Interprets the files that DOS runs at boot (CONFIG.SYS, AUTOEXEC.BAT and the batch files that
//! they call) just far enough to find the value of DOSDIR. Nothing is executed.

use std::collections::HashMap;

use super::paths::{is_absolute, normalise_separators};
use crate::base::decode::{CodePage, DecodedText, decode};
use crate::base::warning::remove_duplicates;
use crate::base::{Result, limits, text};

/// The kernel's config files. EDR-DOS, which SvarDOS uses today, prefers the first to CONFIG.SYS,
/// and the FreeDOS kernel prefers the second.
const CONFIG_FILES: [&str; 3] = ["DCONFIG.SYS", "FDCONFIG.SYS", "CONFIG.SYS"];
const DEFAULT_BATCH: &str = "AUTOEXEC.BAT";
pub const FREEDOS_BATCH: &str = "FDAUTO.BAT";
/// A limit on the batch files that are read, because they may call each other in a cycle.
const MAX_BATCH_FILES: usize = 16;
const MAX_BATCH_LINES: usize = 1000;
/// A placeholder for the user's choice in the boot menu, which cannot be known in advance.
const MENU_CHOICE: &str = "%CONFIG%";
const MAX_CANDIDATES: usize = 16;

/// Reads a file by its DOS path. Returns `None` if the file does not exist.
pub type ReadFile<'a> = dyn Fn(&str) -> Result<Option<Vec<u8>>> + 'a;

/// The state, and then the result, of interpreting a drive's startup files.
///
/// The interpreter reads each file from top to bottom and does not follow menus or jumps. A `SET`
/// that is certain to run replaces the earlier candidates for DOSDIR, and one that may be skipped
/// adds to them. In the methods, `is_optional` marks a line that may be skipped.
#[derive(Default)]
pub struct StartupInterpreter {
    variables: HashMap<String, String>,
    /// The values that DOSDIR may have after boot, in the order in which they are set. One that
    /// was set without a drive letter has none here.
    pub dosdir_candidates: Vec<String>,
    pub warnings: Vec<String>,
    /// For each config file, the programs that its `SHELL` lines name.
    pub shells: Vec<Vec<String>>,
    /// True after a jump or a menu, which may skip any later line.
    has_branched: bool,
    batch_files_read: usize,
}

/// Splits a line into its command, in upper case, and its arguments.
fn split_command(line: &str) -> (String, &str) {
    let line = line.trim_start_matches(['@', ' ', '\t']);
    let (command, rest) = line.split_once([' ', '\t', '=']).unwrap_or((line, ""));
    (command.to_ascii_uppercase(), rest.trim_start_matches([' ', '\t', '=']))
}

/// Decodes a file up to its first Ctrl-Z, where DOS stops reading. A file with zero bytes may be
/// UTF-16, in which the same byte can be part of a character, so it is decoded in full.
fn decode_until_ctrl_z(bytes: &[u8]) -> DecodedText {
    let end = if bytes.contains(&0) { None } else { memchr::memchr(0x1a, bytes) };
    decode(&bytes[..end.unwrap_or(bytes.len())], CodePage::Dos437)
}

fn split_first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once([' ', '\t']).unwrap_or((text, ""))
}

/// Returns the file that a `SHELL` line's `/P=FILE` option runs in place of AUTOEXEC.BAT.
fn shell_startup_batch(shell: &str) -> Option<String> {
    let shell = shell.to_ascii_uppercase();
    let (_, rest) = shell.split_once("/P=").or_else(|| shell.split_once("/P:"))?;
    rest.split_whitespace().next().map(str::to_owned)
}

impl StartupInterpreter {
    /// Interprets the startup files. It is not known which kernel boots, so every config file that
    /// exists contributes candidates.
    pub fn run(read: &ReadFile<'_>) -> Result<Self> {
        let mut configs = Vec::new();
        for file in CONFIG_FILES {
            configs.extend(read(file)?.map(|bytes| (file, bytes)));
        }
        if configs.is_empty() {
            configs.push((CONFIG_FILES[2], Vec::new()));
        }
        let mut combined = Self::default();
        for (file, bytes) in configs.iter().rev() {
            let mut interpreter = Self::default();
            let batches = interpreter.run_config(file, bytes);
            for batch in batches.iter().rev() {
                interpreter.has_branched = batches.len() > 1;
                if !interpreter.run_batch(batch, read)? && batch == DEFAULT_BATCH {
                    interpreter.run_batch(FREEDOS_BATCH, read)?;
                }
            }
            combined.dosdir_candidates.append(&mut interpreter.dosdir_candidates);
            combined.shells.append(&mut interpreter.shells);
            combined.warnings.append(&mut interpreter.warnings);
        }
        remove_duplicates(&mut combined.warnings);
        Ok(combined)
    }

    /// Interprets a config file. Returns the batch files that the shell may run at startup.
    fn run_config(&mut self, file: &str, bytes: &[u8]) -> Vec<String> {
        let mut shells = Vec::new();
        let mut batches = vec![DEFAULT_BATCH.to_owned()];
        for line in decode_until_ctrl_z(bytes).non_empty_lines() {
            // A prefix such as `12?` limits a line to menu entries, `?` asks the user, and
            // `!` never asks.
            let statement =
                line.trim_start_matches(|c: char| c.is_ascii_digit() || "?! ".contains(c));
            let is_optional = line[..line.len() - statement.len()].contains('?');
            let (command, rest) = split_command(statement);
            match command.as_str() {
                "SET" => self.set_variable(file, rest, is_optional),
                "SHELL" | "SHELLHIGH" if batches.len() < MAX_BATCH_FILES => {
                    if !is_optional && !self.has_branched {
                        batches.clear();
                    }
                    shells.push(split_first_word(rest).0.to_owned());
                    batches.push(shell_startup_batch(rest).unwrap_or(DEFAULT_BATCH.into()));
                }
                "GOTO" | "SWITCH" | "[MENU]" => self.has_branched = true,
                _ => {}
            }
        }
        self.shells.push(shells);
        remove_duplicates(&mut batches);
        batches
    }

    /// Interprets a batch file. Returns false if it does not exist, or if too many have been read.
    fn run_batch(&mut self, file: &str, read: &ReadFile<'_>) -> Result<bool> {
        if self.batch_files_read >= MAX_BATCH_FILES {
            return Ok(false);
        }
        let Some(bytes) = read(file)? else { return Ok(false) };
        self.batch_files_read += 1;
        for line in decode_until_ctrl_z(&bytes).non_empty_lines().take(MAX_BATCH_LINES) {
            let mut line = self.expand_variables(line);
            let mut is_optional = false;
            let (first, condition) = split_command(&line);
            if first == "IF" {
                let (holds, command) = self.evaluate_condition(condition, read)?;
                if holds == Some(false) {
                    continue;
                }
                line = command.to_owned();
                is_optional = holds.is_none();
            }
            let (command, rest) = split_command(&line);
            match command.as_str() {
                "SET" => self.set_variable(file, rest, is_optional),
                "GOTO" => self.has_branched = true,
                "CALL" => _ = self.call_batch(split_first_word(rest).0, is_optional, read)?,
                "REM" | "ECHO" => {}
                "PATH" => _ = self.variables.insert(command, rest.to_owned()),
                _ => {
                    // A batch file that is started without CALL does not return to this one.
                    let is_batch = self.call_batch(&command, is_optional, read)?;
                    if is_batch && !is_optional && !self.has_branched {
                        break;
                    }
                }
            }
        }
        Ok(true)
    }

    /// Evaluates the text after `IF`. Returns whether the condition holds (`None` if that cannot be
    /// known), and the command that it guards.
    fn evaluate_condition<'l>(
        &self,
        condition: &'l str,
        read: &ReadFile<'_>,
    ) -> Result<(Option<bool>, &'l str)> {
        let is_negated = split_first_word(condition).0.eq_ignore_ascii_case("NOT");
        let condition = if is_negated { split_first_word(condition).1 } else { condition };
        let (word, rest) = split_first_word(condition);
        let (holds, command) =
            match (word.to_ascii_uppercase().as_str(), condition.split_once("==")) {
                // If no such file exists the result is unknown, as the name may be a
                // folder or a pattern.
                ("EXIST", _) => {
                    (read(split_first_word(rest).0)?.map(|_| true), split_first_word(rest).1)
                }
                ("ERRORLEVEL", _) | (_, None) => (None, split_first_word(rest).1),
                (_, Some((left, right))) => {
                    let (right, command) = split_first_word(right);
                    let is_undecidable = self.has_branched
                        || [left, right].iter().any(|side| side.contains(MENU_CHOICE));
                    ((!is_undecidable).then_some(left.trim() == right), command)
                }
            };
        Ok((holds.map(|holds| holds != is_negated), command))
    }

    /// Interprets the batch file `name`, looking in the root and then on the PATH. Returns false if
    /// there is no such batch file.
    fn call_batch(&mut self, name: &str, is_optional: bool, read: &ReadFile<'_>) -> Result<bool> {
        let name = name.to_ascii_uppercase();
        let file = if name.contains('.') { name } else { name + ".BAT" };
        if !file.ends_with(".BAT") {
            return Ok(false);
        }
        let path = if file.contains(['\\', ':']) {
            String::new()
        } else {
            self.variables.get("PATH").cloned().unwrap_or_default()
        };
        let on_path = path
            .split(';')
            .filter(|folder| !folder.is_empty())
            .map(|folder| normalise_separators(&format!("{folder}\\{file}")));
        let had_branched = self.has_branched;
        self.has_branched |= is_optional;
        for candidate in [file.clone()].into_iter().chain(on_path) {
            if self.run_batch(&candidate, read)? {
                return Ok(true);
            }
        }
        self.has_branched = had_branched;
        Ok(false)
    }

    /// Replaces each `%NAME%` with its value. An unset `%CONFIG%` stays as [`MENU_CHOICE`].
    fn expand_variables(&self, line: &str) -> String {
        let mut expanded = String::new();
        for (position, part) in line.split('%').take(64).enumerate() {
            let is_variable = position % 2 == 1;
            let value = self.variables.get(&part.to_uppercase()).map(String::as_str);
            let fallback = if part.eq_ignore_ascii_case("CONFIG") { MENU_CHOICE } else { "" };
            expanded += if is_variable { value.unwrap_or(fallback) } else { part };
        }
        expanded
    }

    /// Applies `SET NAME=VALUE`, and updates the candidates if the name is DOSDIR.
    fn set_variable(&mut self, file: &str, assignment: &str, is_optional: bool) {
        let Some((name, value)) = assignment.split_once('=') else { return };
        let name = name.to_uppercase();
        let value = text::truncate_to_bytes(value.trim(), limits::MAX_NAME_BYTES);
        if !is_optional || !self.variables.contains_key(&name) {
            self.variables.insert(name.clone(), value.to_owned());
        }
        if name.trim_end() != "DOSDIR" {
            return;
        }
        if name != "DOSDIR" {
            return self.warn_of_ignored_set(
                file,
                assignment,
                "DOS treats the space as part of the name",
            );
        }
        if !value.is_empty() && !is_absolute(value) && !value.starts_with('\\') {
            return self.warn_of_ignored_set(
                file,
                assignment,
                "it does not start with a drive, as in C:\\",
            );
        }
        if !is_optional && !self.has_branched {
            self.dosdir_candidates.clear();
        }
        if !value.is_empty() && self.dosdir_candidates.len() < MAX_CANDIDATES {
            self.dosdir_candidates.push(normalise_separators(value));
        }
    }

    fn warn_of_ignored_set(&mut self, file: &str, assignment: &str, reason: &str) {
        if self.warnings.len() < MAX_CANDIDATES {
            let assignment = text::truncate_to_bytes(assignment, limits::MAX_NAME_BYTES);
            self.warnings
                .push(format!("{file}: \"SET {assignment}\" is ignored, because {reason}"));
        }
    }
}
