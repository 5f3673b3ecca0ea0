//! The interactive front end: a full-screen package browser.
//!
//! All state is in one struct, [`App`] (`state`). The `update` module changes it in response to a
//! key, a click or a finished job, and the `view` module draws it without changing it. Anything
//! that can block runs as a job on the worker, so that a key is always answered within a frame.
//!
//! [`run`] is the main loop. It draws a frame, waits for a [`Message`], handles that and any others
//! that are already waiting, and draws again.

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

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::mpsc::channel;

use crate::base::platform::JobControl;
use crate::base::{Error, ErrorKind, Result, platform};
use crate::config::Config;
use crate::config::search_folders::SearchFolders;
use crate::operations::open::TargetSpec;
use crate::worker::WorkerEvent;
pub use browser::{Browser, Message};
pub use state::{App, InitialView};
use terminal::Screen;

/// Waiting messages are handled together and drawn once. This limit keeps a flood of build output
/// from delaying the next frame for ever.
const MAX_MESSAGES_PER_FRAME: usize = 512;

pub fn require_terminal() -> Result<()> {
    if io::stdout().is_terminal() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Io, "the browser needs a terminal")
        .hint("in a script, use a command such as `pawl search`; `pawl --help` lists them"))
}

/// Runs the browser, with one tab for each target, until the user quits.
///
/// Targets that the user adds are saved in `config_path`, or in the default config if that is
/// `None`.
pub fn run(
    config: &Config,
    targets: Vec<TargetSpec>,
    initial_view: InitialView,
    config_path: Option<PathBuf>,
) -> Result<()> {
    let (sender, messages) = channel();
    let from_worker = sender.clone();
    let from_signal = sender.clone();
    let mut app = App::new(config, targets, initial_view, config_path, move |event| {
        _ = from_worker.send(Message::Worker(event))
    })?;
    app.search_folders = SearchFolders::for_current_user();
    let mut browser = Browser::from(app);
    platform::on_termination(move || _ = from_signal.send(Message::Terminate))?;
    let from_shell = sender.clone();
    platform::on_job_control(move |request| _ = from_shell.send(Message::JobControl(request)))?;
    let mut screen = Screen::open(config.mouse, sender)?;
    let mut failure = None;
    while !browser.app.should_exit() {
        // If the terminal has failed, stop drawing, but still wait for a running commit to end.
        if failure.is_none()
            && let Err(error) = screen.draw(&mut browser)
        {
            failure = Some(Error::from(error).context("cannot draw on the terminal"));
            browser.handle(Message::Terminate);
            continue;
        }
        let Ok(first) = messages.recv() else { break };
        for message in [first].into_iter().chain(messages.try_iter().take(MAX_MESSAGES_PER_FRAME)) {
            if let Err(error) = handle_message(message, &mut browser, &mut screen) {
                failure = Some(Error::from(error).context("cannot take the terminal back"));
                browser.handle(Message::Terminate);
            }
        }
    }
    drop(screen);
    failure.or(browser.app.unreported_error()).map_or(Ok(()), Err)
}

/// Handles the messages that concern the terminal itself, and passes the others to the browser.
fn handle_message(message: Message, browser: &mut Browser, screen: &mut Screen) -> io::Result<()> {
    match message {
        Message::Worker(WorkerEvent::SuspendTerminal(reason, guard_sender)) => {
            screen.hand_over(&reason, &guard_sender)
        }
        Message::JobControl(JobControl::Suspend) => screen.suspend(),
        Message::JobControl(JobControl::Continue) => screen.resume(),
        message => {
            browser.handle(message);
            if std::mem::take(&mut browser.app.suspend_requested) {
                screen.suspend()
            } else {
                Ok(())
            }
        }
    }
}
