//! The command line's output. Results go to standard output. Progress, warnings, errors and
//! questions go to standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::{Arc, Mutex, PoisonError};

use crossterm::style::Stylize;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::base::monitor::{Progress, ProgressObserver, TerminalGuard};
use crate::base::text::{self, escape_controls};
use crate::base::{Error, Monitor, platform};

/// Shows a job's progress as a bar. indicatif draws nothing unless standard error is a terminal.
#[derive(Default)]
struct ConsoleProgress(Mutex<Option<ProgressBar>>);

impl ConsoleProgress {
    fn clear(&self) {
        if let Some(bar) = self.0.lock().unwrap_or_else(PoisonError::into_inner).take() {
            bar.finish_and_clear();
        }
    }
}

impl ProgressObserver for ConsoleProgress {
    fn on_progress(&self, progress: &Progress) {
        let mut bar = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let bar = bar.get_or_insert_with(|| ProgressBar::new(0));
        let template = if progress.total == 0 { "{msg}" } else { "{bar:24.cyan/dim} {wide_msg}" };
        bar.set_style(
            ProgressStyle::with_template(template)
                .unwrap_or(ProgressStyle::default_bar())
                .progress_chars("=> "),
        );
        bar.set_length(progress.total);
        bar.set_position(progress.done);
        let rate = progress.bytes_per_second.map(|rate| format!("  {}/s", text::format_size(rate)));
        bar.set_message(format!(
            "{}{}",
            escape_controls(&progress.label),
            rate.unwrap_or_default()
        ));
    }

    fn on_output_line(&self, line: &str) {
        let print = || _ = writeln!(io::stderr(), "{}", escape_controls(line));
        match &*self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    fn suspend_terminal(&self, _reason: &str) -> io::Result<TerminalGuard> {
        self.clear();
        Ok(Box::new(()))
    }
}

/// Prints results and diagnostics, with control characters escaped.
///
/// Commands print both their text and their JSON, and the console keeps the one that the user asked
/// for. A write error does not stop the command; [`Console::finish`] returns it.
pub struct Console {
    stdout: BufWriter<Stdout>,
    progress: Arc<ConsoleProgress>,
    pub monitor: Monitor,
    pub json: bool,
    has_printed_json: bool,
    /// The first error from standard output. Nothing more is written there after it.
    write_error: Option<io::Error>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        let bar = Arc::new(ConsoleProgress::default());
        Self {
            stdout: BufWriter::new(io::stdout()),
            monitor: Monitor::new(bar.clone()),
            progress: bar,
            json,
            has_printed_json: false,
            write_error: None,
        }
    }

    /// Clears the progress bar and lets `write` use standard output.
    pub fn write(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
        self.progress.clear();
        if self.write_error.is_none() {
            self.write_error = write(&mut self.stdout).err();
        }
    }

    pub fn has_write_failed(&self) -> bool {
        self.write_error.is_some()
    }

    /// Prints one line of a text result. Does nothing with `--json`.
    pub fn print_line(&mut self, line: impl Display) {
        if !self.json {
            self.write(|out| writeln!(out, "{}", escape_controls(line.to_string().trim_end())));
        }
    }

    pub fn print_indented(&mut self, indent: &str, text: &str) {
        text.lines().for_each(|line| self.print_line(format_args!("{indent}{line}")));
    }

    /// Prints the JSON result. Does nothing without `--json`, or if a value was already printed,
    /// since a command prints exactly one.
    pub fn print_json(&mut self, value: &impl Serialize) {
        if !self.json || std::mem::replace(&mut self.has_printed_json, true) {
            return;
        }
        // serde_json does not escape DEL or the C1 controls, which a terminal would interpret.
        let json = match serde_json::to_string(value) {
            Ok(json) => json,
            Err(error) => return self.write(|_| Err(error.into())),
        };
        let escape = |c: char| {
            if text::is_control_or_bidi(c) {
                format!("\\u{:04x}", u32::from(c))
            } else {
                c.to_string()
            }
        };
        let json = if json.contains(text::is_control_or_bidi) {
            json.chars().map(escape).collect()
        } else {
            json
        };
        self.write(|out| writeln!(out, "{json}"));
    }

    /// Prints `label: message` to standard error. The label is a word such as `error` or `note`.
    pub fn print_diagnostic(&mut self, label: &str, message: &str) {
        log::info!("{label}: {message}");
        self.write(|out| out.flush());
        let coloured = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let label = match label {
            "error" if coloured => label.red().bold().to_string(),
            "warning" if coloured => label.dark_yellow().bold().to_string(),
            _ if coloured => label.bold().to_string(),
            _ => label.to_owned(),
        };
        let lines: Vec<_> = message.lines().map(escape_controls).collect();
        _ = writeln!(io::stderr(), "{label}: {}", lines.join("\n"));
    }

    pub fn warn_all<'a>(&mut self, warnings: impl IntoIterator<Item = &'a String>) {
        warnings.into_iter().for_each(|warning| self.print_diagnostic("warning", warning));
    }

    pub fn print_error(&mut self, error: &Error) {
        self.print_diagnostic("error", &error.message);
        error.hint.iter().for_each(|hint| self.print_diagnostic("hint", hint));
    }

    pub fn is_interactive(&self) -> bool {
        io::stdin().is_terminal() && io::stderr().is_terminal()
    }

    pub fn ask_yes_no(&mut self, question: &str) -> bool {
        self.write(|out| out.flush());
        _ = write!(io::stderr(), "{} [y/N] ", escape_controls(question));
        let mut answer = String::new();
        io::stdin().read_line(&mut answer).is_ok()
            && matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")
    }

    /// Flushes the output and returns any write error. A closed pipe, as after `| head`, is not
    /// one.
    pub fn finish(mut self) -> Option<Error> {
        self.write(|out| out.flush());
        self.write_error
            .filter(|error| !platform::is_closed_pipe(error))
            .map(|error| Error::from(error).context("cannot write the output"))
    }
}

/// Lets a command such as `cat` copy raw bytes to standard output.
impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Console::write(self, |out| out.write_all(bytes));
        self.write_error.as_ref().map_or(Ok(bytes.len()), |failure| Err(failure.kind().into()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Pads `text` to `width` terminal columns. `format!` would count characters instead.
pub fn pad_to_width(text: &str, width: usize) -> String {
    format!(
        "{text}{}",
        " ".repeat(width.saturating_sub(unicode_width::UnicodeWidthStr::width(text)))
    )
}
