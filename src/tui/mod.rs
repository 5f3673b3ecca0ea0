//! The browser. State is one struct, `App`; events change it, and views only read it.

mod actions;
mod answers;
pub mod app;
mod doc;
mod input;
mod keys;
mod load;
mod panel;
mod setup;
mod tab;
mod terminal;
mod theme;
pub mod view;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::mpsc::channel;

use crate::base::{Error, ErrorKind, Result, platform};
use crate::config::Config;
use crate::operations::TargetSpec;
use crate::worker;
use app::App;
use terminal::Screen;

pub enum Start {
    List,
    /// On the package of the file that was named, if it holds only one.
    File,
    Package(String),
}

pub enum Message {
    Input(crossterm::event::Event),
    Worker(worker::Event),
    /// A signal, or the terminal has gone.
    Terminate,
}

/// A burst of output or of keys is drawn once, but not later than after this many of them.
const MESSAGES_PER_FRAME: usize = 512;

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
    start: Start,
    saves_to: Option<PathBuf>,
) -> Result<()> {
    let (sender, messages) = channel();
    let (to_us, on_signal) = (sender.clone(), sender.clone());
    let mut app = App::new(config, targets, start, saves_to, move |event| {
        _ = to_us.send(Message::Worker(event))
    })?;
    platform::on_termination(move || _ = on_signal.send(Message::Terminate))?;
    let mut screen = Screen::open(config.mouse, sender)?;
    let mut failure = None;
    while !app.has_quit() {
        // With no terminal left to draw on, a commit under way is still waited for.
        if failure.is_none()
            && let Err(error) = screen.draw(&mut app)
        {
            failure = Some(Error::from(error).within("cannot draw on the terminal"));
            app.handle(Message::Terminate);
            continue;
        }
        let Ok(first) = messages.recv() else { break };
        for message in [first].into_iter().chain(messages.try_iter().take(MESSAGES_PER_FRAME)) {
            match message {
                Message::Worker(worker::Event::Terminal(why, borrower)) => {
                    if let Err(error) = screen.lend(&why, &borrower) {
                        failure = Some(Error::from(error).within("cannot take the terminal back"));
                        app.handle(Message::Terminate);
                    }
                }
                message => app.handle(message),
            }
        }
    }
    drop(screen);
    failure.or(app.unseen_failure()).map_or(Ok(()), Err)
}
