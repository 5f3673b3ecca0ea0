//! Runs through the files that DOS reads at its start, to see what DOSDIR is set to.

use std::collections::HashMap;

use super::paths::{is_absolute, normalise_separators};
use crate::base::decode::{CodePage, DecodedText, decode};
use crate::base::warning::remove_duplicates;
use crate::base::{Result, limits, text};

/// EDR-DOS, which SvarDOS has today, and the FreeDOS kernel each prefer a file of their own.
const CONFIG_FILES: [&str; 3] = ["DCONFIG.SYS", "FDCONFIG.SYS", "CONFIG.SYS"];
const DEFAULT_BATCH: &str = "AUTOEXEC.BAT";
pub const FREEDOS_BATCH: &str = "FDAUTO.BAT";
/// Batch files may call each other in a circle.
const MAX_BATCH_FILES: usize = 16;
const MAX_BATCH_LINES: usize = 1000;
/// Stands for the entry of the boot menu that the user will choose.
const MENU_CHOICE: &str = "%CONFIG%";
const MAX_CANDIDATES: usize = 16;

/// Gives a file's bytes by its DOS path.
pub type ReadFile<'a> = dyn Fn(&str) -> Result<Option<Vec<u8>>> + 'a;

/// What a run through the start-up files comes to. Menus and jumps are not decided.
#[derive(Default)]
pub struct StartupInterpreter {
    variables: HashMap<String, String>,
    /// What DOSDIR may be in the end, the last setting last.
    pub dosdir_candidates: Vec<String>,
    pub warnings: Vec<String>,
    /// A jump or a menu may pass over whatever follows.
    has_branched: bool,
    batch_files_read: usize,
}

/// A line's command in upper case, and the rest.
fn split_command(line: &str) -> (String, &str) {
    let line = line.trim_start_matches(['@', ' ', '\t']);
    let (command, rest) = line.split_once([' ', '\t', '=']).unwrap_or((line, ""));
    (command.to_ascii_uppercase(), rest.trim_start_matches([' ', '\t', '=']))
}

/// DOS stops reading at a Ctrl-Z.
fn decode_until_ctrl_z(bytes: &[u8]) -> DecodedText {
    let end = memchr::memchr(0x1a, bytes).filter(|_| !bytes.contains(&0));
    decode(&bytes[..end.unwrap_or(bytes.len())], CodePage::Dos437)
}

fn split_first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once([' ', '\t']).unwrap_or((text, ""))
}

/// The file that the shell's `/P=FILE` runs in place of AUTOEXEC.BAT.
fn shell_startup_batch(shell: &str) -> Option<String> {
    let shell = shell.to_ascii_uppercase();
    let (_, rest) = shell.split_once("/P=").or_else(|| shell.split_once("/P:"))?;
    rest.split_whitespace().next().map(str::to_owned)
}

impl StartupInterpreter {
    /// Which kernel boots is not known, so each config file gives candidates.
    pub fn run(read: &ReadFile<'_>) -> Result<Self> {
        let mut configs = Vec::new();
        for file in CONFIG_FILES {
            configs.extend(read(file)?.map(|bytes| (file, bytes)));
        }
        if configs.is_empty() {
            configs.push((CONFIG_FILES[2], Vec::new()));
        }
        let mut all = Self::default();
        for (file, bytes) in configs.iter().rev() {
            let mut one = Self::default();
            let batches = one.run_config(file, bytes);
            for batch in batches.iter().rev() {
                one.has_branched = batches.len() > 1;
                if !one.run_batch(batch, read)? && batch == DEFAULT_BATCH {
                    one.run_batch(FREEDOS_BATCH, read)?;
                }
            }
            all.dosdir_candidates.append(&mut one.dosdir_candidates);
            all.warnings.append(&mut one.warnings);
        }
        remove_duplicates(&mut all.warnings);
        Ok(all)
    }

    /// Returns the batch files that its shell may start with.
    fn run_config(&mut self, file: &str, bytes: &[u8]) -> Vec<String> {
        let mut batches = vec![DEFAULT_BATCH.to_owned()];
        for line in decode_until_ctrl_z(bytes).non_empty_lines() {
            // `12?` ties a line to entries of the menu, `?` asks, and `!` never does.
            let plain = line.trim_start_matches(|c: char| c.is_ascii_digit() || "?! ".contains(c));
            let is_optional = line[..line.len() - plain.len()].contains('?');
            let (command, rest) = split_command(plain);
            match command.as_str() {
                "SET" => self.set_variable(file, rest, is_optional),
                "SHELL" | "SHELLHIGH" if batches.len() < MAX_BATCH_FILES => {
                    if !is_optional && !self.has_branched {
                        batches.clear();
                    }
                    batches.push(shell_startup_batch(rest).unwrap_or(DEFAULT_BATCH.into()));
                }
                "GOTO" | "SWITCH" | "[MENU]" => self.has_branched = true,
                _ => {}
            }
        }
        remove_duplicates(&mut batches);
        batches
    }

    /// Returns whether the file is there.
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
                (line, is_optional) = (command.to_owned(), holds.is_none());
            }
            let (command, rest) = split_command(&line);
            match command.as_str() {
                "SET" => self.set_variable(file, rest, is_optional),
                "GOTO" => self.has_branched = true,
                "CALL" => _ = self.call_batch(split_first_word(rest).0, is_optional, read)?,
                "REM" | "ECHO" => {}
                "PATH" => _ = self.variables.insert(command, rest.to_owned()),
                // Without CALL, a batch file does not come back.
                _ if self.call_batch(&command, is_optional, read)?
                    && !is_optional
                    && !self.has_branched =>
                {
                    break;
                }
                _ => {}
            }
        }
        Ok(true)
    }

    /// Whether the condition of an `IF` holds, where that can be told, and its command.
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
                // A folder or a pattern may be there though no such file is.
                ("EXIST", _) => {
                    (read(split_first_word(rest).0)?.map(|_| true), split_first_word(rest).1)
                }
                ("ERRORLEVEL", _) | (_, None) => (None, split_first_word(rest).1),
                (_, Some((left, right))) => {
                    let (right, command) = split_first_word(right);
                    let is_open = self.has_branched
                        || [left, right].iter().any(|side| side.contains(MENU_CHOICE));
                    ((!is_open).then_some(left.trim() == right), command)
                }
            };
        Ok((holds.map(|holds| holds != is_negated), command))
    }

    /// Returns whether the name is that of a batch file, at the top or on the PATH.
    fn call_batch(&mut self, name: &str, is_optional: bool, read: &ReadFile<'_>) -> Result<bool> {
        let name = name.to_ascii_uppercase();
        let file = if name.contains('.') { name } else { name + ".BAT" };
        if !file.ends_with(".BAT") {
            return Ok(false);
        }
        let path = self
            .variables
            .get("PATH")
            .filter(|_| !file.contains(['\\', ':']))
            .cloned()
            .unwrap_or_default();
        let on_path = path
            .split(';')
            .filter(|folder| !folder.is_empty())
            .map(|folder| normalise_separators(&format!("{folder}\\{file}")));
        let had_branched = self.has_branched;
        self.has_branched |= is_optional;
        for place in [file.clone()].into_iter().chain(on_path) {
            if self.run_batch(&place, read)? {
                return Ok(true);
            }
        }
        self.has_branched = had_branched;
        Ok(false)
    }

    fn expand_variables(&self, words: &str) -> String {
        let mut expanded = String::new();
        for (position, part) in words.split('%').take(64).enumerate() {
            let is_variable = position % 2 == 1;
            let value = self.variables.get(&part.to_uppercase()).map(String::as_str);
            let unset = if part.eq_ignore_ascii_case("CONFIG") { MENU_CHOICE } else { "" };
            expanded += if is_variable { value.unwrap_or(unset) } else { part };
        }
        expanded
    }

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
        let folder = if value.starts_with('\\') { format!("C:{value}") } else { value.to_owned() };
        if name != "DOSDIR" {
            return self.warn_of_ignored_set(
                file,
                assignment,
                "DOS takes the space for part of the name",
            );
        }
        if !folder.is_empty() && !is_absolute(&folder) {
            return self.warn_of_ignored_set(
                file,
                assignment,
                "it does not start with a drive, as in C:\\",
            );
        }
        if !is_optional && !self.has_branched {
            self.dosdir_candidates.clear();
        }
        if !folder.is_empty() && self.dosdir_candidates.len() < MAX_CANDIDATES {
            self.dosdir_candidates.push(normalise_separators(&folder));
        }
    }

    fn warn_of_ignored_set(&mut self, file: &str, assignment: &str, why: &str) {
        if self.warnings.len() < MAX_CANDIDATES {
            let assignment = text::truncate_to_bytes(assignment, limits::MAX_NAME_BYTES);
            self.warnings.push(format!("{file}: \"SET {assignment}\" is ignored, since {why}"));
        }
    }
}
