//! The debug log, which `PAWL_LOG=FILE` enables so that users can attach it to a bug report.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use log::{LevelFilter, Log, Metadata, Record};

use super::{IoContext, Result, text};

pub const ENV_VAR: &str = "PAWL_LOG";

struct FileLog(File);

/// Starts logging to `path`, including panics. The file is opened for appending, so several runs
/// can share it, even at the same time.
pub fn init(path: &Path) -> Result<()> {
    let file =
        File::options().create(true).append(true).open(path).cannot("write the log", path)?;
    // A program that uses pawl as a library may have set a logger already, which stays in use.
    if log::set_boxed_logger(Box::new(FileLog(file))).is_ok() {
        log::set_max_level(LevelFilter::Debug);
    }
    let previous_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        log::error!("{panic}");
        previous_hook(panic);
    }));
    Ok(())
}

impl Log for FileLog {
    /// Accepts only pawl's own records. Those of libraries may contain a proxy password or request
    /// headers.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("pawl")
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let time = jiff::Timestamp::now();
        let pid = std::process::id();
        let module = record.target().split("::").nth(1).unwrap_or_default();
        let message = text::redact_credentials(record.args().to_string());
        let line = format!(
            "{time:.3} {pid} {:5} {module}: {}\n",
            record.level(),
            text::escape_controls(&message)
        );
        // A single write keeps concurrent lines from interleaving. Logging errors are ignored.
        _ = (&self.0).write_all(line.as_bytes());
    }

    fn flush(&self) {}
}
