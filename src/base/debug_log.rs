//! The log that `PAWL_LOG=FILE` asks for, to go with a report of a fault.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use log::{LevelFilter, Log, Metadata, Record};

use super::{IoContext, Result, text};

pub const ENV_VAR: &str = "PAWL_LOG";

struct FileLog(File);

/// Adds to the file, so that several runs, and several pawls at once, can share one.
pub fn init(path: &Path) -> Result<()> {
    let file =
        File::options().create(true).append(true).open(path).cannot("write the log", path)?;
    // A program that runs pawl as a library may have a logger of its own, which then serves.
    if log::set_boxed_logger(Box::new(FileLog(file))).is_ok() {
        log::set_max_level(LevelFilter::Debug);
    }
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        log::error!("{panic}");
        usual(panic);
    }));
    Ok(())
}

impl Log for FileLog {
    /// The libraries' own lines may hold a proxy's password or a request's headers.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("pawl")
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let time = jiff::Timestamp::now();
        let process = std::process::id();
        let part = record.target().split("::").nth(1).unwrap_or_default();
        let message = text::redact_credentials(record.args().to_string());
        let line = format!(
            "{time:.3} {process} {:5} {part}: {}\n",
            record.level(),
            text::escape_controls(&message)
        );
        // One write, so that lines do not mix. A log that cannot be written stops nothing.
        _ = (&self.0).write_all(line.as_bytes());
    }

    fn flush(&self) {}
}
