//! The browser: key -> `update` -> job -> result -> `update` -> `state` -> `view`.

mod browser;
mod keys;
mod layout;
mod state;
mod terminal;
mod theme;
mod update;
mod view;

#[cfg(test)]
#[cfg(unix)]
mod tests;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::mpsc::channel;

use crate::base::{Error, ErrorKind, Result, platform};
use crate::config::Config;
use crate::config::search_folders::SearchFolders;
use crate::operations::open::TargetSpec;
use crate::worker;
pub use browser::{Browser, Message};
pub use state::{App, InitialView};
use terminal::Screen;

/// A burst of output or of keys is drawn once, but not later than after this many of them.
const MAX_MESSAGES_PER_FRAME: usize = 512;

pub fn require_terminal() -> Result<()> {
    if std::io::stdout().is_terminal() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Io, "the browser needs a terminal")
        .hint("in a script, use a command such as `pawl search`; `pawl --help` lists them"))
}

/// `saves_to` is the config file for targets that get added, unless it is the usual one.
pub fn run(
    config: &Config,
    targets: Vec<TargetSpec>,
    start: InitialView,
    saves_to: Option<PathBuf>,
) -> Result<()> {
    let (sender, messages) = channel();
    let to_us = sender.clone();
    let on_signal = sender.clone();
    let mut app = App::new(config, targets, start, saves_to, move |event| {
        _ = to_us.send(Message::Worker(event))
    })?;
    app.search_folders = SearchFolders::for_current_user();
    let mut browser = Browser::from(app);
    platform::on_termination(move || _ = on_signal.send(Message::Terminate))?;
    let mut screen = Screen::open(config.mouse, sender)?;
    let mut failure = None;
    while !browser.app.should_exit() {
        // With no terminal left to draw on, a commit under way is still waited for.
        if failure.is_none()
            && let Err(error) = screen.draw(&mut browser)
        {
            failure = Some(Error::from(error).context("cannot draw on the terminal"));
            browser.handle(Message::Terminate);
            continue;
        }
        let Ok(first) = messages.recv() else { break };
        for message in [first].into_iter().chain(messages.try_iter().take(MAX_MESSAGES_PER_FRAME)) {
            match message {
                Message::Worker(worker::WorkerEvent::SuspendTerminal(why, borrower)) => {
                    if let Err(error) = screen.suspend(&why, &borrower) {
                        failure = Some(Error::from(error).context("cannot take the terminal back"));
                        browser.handle(Message::Terminate);
                    }
                }
                message => browser.handle(message),
            }
        }
    }
    drop(screen);
    failure.or(browser.app.unreported_error()).map_or(Ok(()), Err)
}
