//! What each action does to the state.

use std::sync::Arc;

use super::app::{App, Applying, Confirm, Page, Subject};
use super::doc::Link;
use super::keys::Action;
use super::load::Load;
use super::panel::PanelTab;

use super::tab::{Focus, Sort};
use super::view;
use crate::base::text;
use crate::catalog::{Place, Standing};
use crate::fetch::Freshness;
use crate::operations::proposal::{Ask, Intent, Proposal};
use crate::operations::propose::propose;
use crate::operations::{Snapshot, apply, audit, inspect, lists};
use crate::plan::{self, Removal, Wish};
use crate::worker::Lane;

impl App {
    pub(super) fn act(&mut self, action: Action) {
        // Typing and this key may have come in one burst.
        self.settle(self.area.as_size());
        let height = view::scrolled(self)
            .map_or(view::inside(view::Areas::of(self).list), |(area, _)| area)
            .height
            .max(2) as isize;
        let (browsing, confirming) =
            (matches!(self.page, Page::Browse), matches!(self.page, Page::Confirm(_)));
        match action {
            Action::Up | Action::Down => self.step(action == Action::Down),
            Action::PageUp => self.jump(1 - height),
            Action::PageDown => self.jump(height - 1),
            Action::Top => self.jump(isize::MIN),
            Action::Bottom => self.jump(isize::MAX),
            Action::Open | Action::Back if browsing && self.result.is_some() => self.result = None,
            Action::Open | Action::Back if browsing && self.tab().has_news => {
                self.tab_mut().has_news = false
            }
            Action::Back => self.go_back(),
            // The first time the job is waited for; the second time it is cancelled.
            Action::Quit if !self.quitting => self.quitting = true,
            Action::Quit | Action::Cancel => match &self.applying {
                Some(applying) => applying.job.cancel(),
                None => self.tab().opening.iter().for_each(|job| job.cancel()),
            },
            Action::Apply if confirming => self.apply(),
            Action::Decline if confirming => self.go_back(),
            Action::Help if matches!(self.page, Page::Help) => self.go_back(),
            Action::Help => self.show(Page::Help),
            _ if confirming => {}
            Action::Open if browsing && self.tab().focus != Focus::Panel => self.open_panel(),
            Action::Open => self.follow(),
            Action::Queue if !browsing => self.queue_fix(),
            Action::Confirm if self.tab().queue.is_empty() => {
                self.flash = Some(format!(
                    "Nothing is queued. {} queues the selected package.",
                    self.keys.name(Action::Queue)
                ));
            }
            Action::Confirm => self.confirm_queue(self.tab().queue.clone()),
            Action::UpgradeAll => self.queue_upgrades(),
            Action::Autoremove => self.confirm_queue(self.tab().queue_with(Wish::Autoremove)),
            Action::Undo => self.confirm_here(Intent::Undo(Vec::new()), None),
            Action::Problems | Action::History | Action::Alternatives => self.ask_for_page(action),
            Action::Sources => self.show(Page::Sources),
            Action::Output => self.show(Page::Output { follows: true }),
            Action::AddDisk => self.show(Page::Setup(Box::default())),
            Action::NextTarget => self.switch_to((self.current + 1) % self.tabs.len()),
            Action::PreviousTarget => {
                self.switch_to((self.current + self.tabs.len() - 1) % self.tabs.len())
            }
            Action::Refresh => self.tabs[self.current].open(&mut self.worker, Freshness::Refreshed),
            _ if browsing => self.act_on_list(action),
            _ => {}
        }
    }

    fn act_on_list(&mut self, action: Action) {
        let tab = self.tab_mut();
        match action {
            Action::Search => tab.focus = Focus::Search,
            Action::Sort => {
                tab.sort = [Sort::State, Sort::Size, Sort::Name][tab.sort as usize];
                (tab.query, tab.selected) = (None, 0);
            }
            Action::NextTab => self.switch_panel_tab(|now, count| (now + 1) % count),
            Action::PreviousTab => self.switch_panel_tab(|now, count| (now + count - 1) % count),
            Action::Fold | Action::Unfold => match (self.chosen_link(), action) {
                (Some(Link::Branch(path, _)), Action::Unfold) => {
                    _ = self.tab_mut().panel.unfolded.insert(path)
                }
                (Some(Link::Branch(path, _)), _) => {
                    self.tab_mut().panel.unfolded.retain(|other| !other.starts_with(&path))
                }
                (_, Action::Unfold) if self.tab().focus == Focus::List => self.open_panel(),
                (_, Action::Fold) if self.tab().focus == Focus::Panel => self.go_back(),
                _ => {}
            },
            Action::Hold => self.toggle_hold(),
            Action::Queue => self.toggle_queued(),
            Action::Install
            | Action::InstallAlone
            | Action::Remove
            | Action::ForceRemove
            | Action::Upgrade
            | Action::CopyAll
            | Action::Put => {
                self.flash = self.change(action).err();
            }
            _ => {}
        }
    }

    fn step(&mut self, down: bool) {
        let Some((area, mut scroll)) = view::scrolled(self) else {
            return self.jump(if down { 1 } else { -1 });
        };
        scroll.step(down, area.height.into(), |top| view::focused_doc(self, top));
        *self.scroll_mut() = scroll;
        self.jump(0);
    }

    pub(super) fn jump(&mut self, lines: isize) {
        let Some((area, scroll)) = view::scrolled(self) else {
            return self.tab_mut().move_by(lines);
        };
        let (length, height) =
            (view::focused_doc(self, scroll.top).length, usize::from(area.height));
        self.scroll_mut().jump(lines, height, length);
        if let Page::Output { follows } = &mut self.page {
            *follows = self.scroll.top + height >= length;
        }
    }

    fn go_back(&mut self) {
        let (browsing, was_quitting) =
            (matches!(self.page, Page::Browse), std::mem::take(&mut self.quitting));
        let tab = &mut self.tabs[self.current];
        match tab.focus {
            _ if was_quitting => {}
            _ if !browsing => self.show(Page::Browse),
            Focus::Panel if tab.panel.trail.len() > 1 => _ = tab.panel.trail.pop(),
            Focus::Panel | Focus::Search => tab.focus = Focus::List,
            Focus::List => tab.clear_search(),
        }
    }

    pub(super) fn open_panel(&mut self) {
        let tab = self.tab_mut();
        if let Some(&row) = tab.rows.get(tab.selected) {
            (tab.focus, tab.panel.trail) = (Focus::Panel, vec![row]);
        }
    }

    pub(super) fn switch_panel_tab(&mut self, pick: impl Fn(usize, usize) -> usize) {
        if view::Areas::of(self).panel.is_empty() {
            self.open_panel();
        }
        let tab = self.tab_mut();
        let Some(all) = tab.subject().map(PanelTab::all_for) else { return };
        let now = all.iter().position(|&one| one == tab.panel.tab).unwrap_or(0);
        tab.panel.switch(all[pick(now, all.len())]);
    }

    fn chosen_link(&self) -> Option<Link> {
        let (_, scroll) = view::scrolled(self)?;
        Some(view::focused_doc(self, scroll.top).chosen(scroll)?.1.clone())
    }

    pub(super) fn follow(&mut self) {
        match self.chosen_link() {
            Some(Link::Version(package)) => self.tab_mut().panel.show_version(package),
            Some(Link::Row(row) | Link::Branch(_, Some(row))) => {
                self.tab_mut().panel.trail.push(row)
            }
            Some(Link::Download) => self.tab_mut().panel.download(),
            Some(Link::Fix(wish, place)) => {
                let mut wishes = self.tab().queue_with(wish);
                wishes.extend((place == Place::Home).then_some(Wish::InHome));
                self.confirm_queue(wishes);
            }
            Some(Link::Swap { package, path }) => {
                self.confirm_here(Intent::Swap { package, path }, None)
            }
            Some(Link::Disk(_) | Link::Branch(_, None)) => {}
            None if matches!(self.page, Page::Browse) => {}
            None => self.go_back(),
        }
    }

    pub(super) fn ask_for_page(&mut self, action: Action) {
        let Some(snapshot) = self.tab().snapshot().cloned() else { return };
        let worker = &mut self.worker;
        let page = match action {
            Action::Problems => Page::Problems(Load::Waiting(
                worker.start(Lane::Page, move |monitor| audit::target(&snapshot, monitor)),
            )),
            Action::History => {
                Page::History(Load::Waiting(worker.start(Lane::Page, move |monitor| {
                    snapshot.current_ledger(monitor)?.transactions()
                })))
            }
            _ => Page::Alternatives(Load::Waiting(
                worker.start(Lane::Page, move |_| inspect::alternatives(&snapshot)),
            )),
        };
        self.show(page);
    }

    fn toggle(&mut self, wish: Wish) {
        let tab = self.tab_mut();
        let mut queue = tab.queue_with(wish.clone());
        if wish.name().and_then(|name| tab.queued(name)).is_some() {
            queue.pop();
        }
        tab.set_queue(queue);
    }

    fn queue_fix(&mut self) {
        match self.chosen_link() {
            Some(Link::Fix(wish, Place::System)) => self.toggle(wish),
            // The queue is for one place.
            Some(Link::Fix(..)) => self.follow(),
            _ => {}
        }
    }

    /// Queues the change that a package most likely needs.
    fn toggle_queued(&mut self) {
        let Some(row) = self.tab().subject() else { return };
        let wish = match row.standing() {
            Standing::Available | Standing::Damaged => Wish::install(row.name()),
            Standing::Upgradable => Wish::Upgrade { name: row.name().into() },
            _ => Wish::remove(row.name()),
        };
        self.toggle(wish);
    }

    fn queue_upgrades(&mut self) {
        let installed =
            self.tab().snapshot().into_iter().flat_map(|snapshot| snapshot.catalog.installed());
        let (in_system, in_home): (Vec<_>, Vec<_>) = installed
            .filter(|old| old.upgrade().is_some())
            .map(|old| old.place())
            .partition(Place::is_system);
        let mut words = format!(
            "{} queued. {} confirms.",
            text::counted(in_system.len(), "upgrade"),
            self.keys.name(Action::Confirm)
        );
        if !in_home.is_empty() {
            words += &format!(" In home, {} upgrades a package.", self.keys.name(Action::Upgrade));
        }
        let queue = self.tab().queue_with(Wish::UpgradeAll);
        self.tab_mut().set_queue(queue);
        self.flash = Some(words);
    }

    fn toggle_hold(&mut self) {
        let Some((row, snapshot)) = self.tab().subject().zip(self.tab().snapshot().cloned()) else {
            return;
        };
        let (name, held) = (row.name().to_owned(), !snapshot.marks.held.contains(row.name()));
        let job = self
            .worker
            .start(Lane::Write, move |monitor| lists::set_held(&snapshot, &[name], held, monitor));
        self.tab_mut().holding.push(job);
    }

    /// Fails with what to tell the user.
    fn change(&mut self, action: Action) -> Result<(), String> {
        let (tab, link) = (self.tab(), self.chosen_link());
        let (row, snapshot) = tab.subject().zip(tab.snapshot()).ok_or("No package is selected.")?;
        let (name, installed) = (row.name(), row.installed());
        let offer = match link {
            Some(Link::Version(id)) => {
                Some(snapshot.catalog.package(id)).filter(|package| !package.is_installed())
            }
            _ => None,
        };
        let is_home_copy = action != Action::Install
            && action != Action::InstallAlone
            && matches!(link, Some(Link::Version(id)) if snapshot.catalog.package(id).place() == Place::Home);
        let source = if let Some(Link::Disk(source)) = link {
            Some(source)
        } else {
            offer.and_then(|offer| offer.source())
        };
        let disk = source.and_then(|source| snapshot.target.disk_at(source));
        let forced = || Wish::Remove { name: name.into(), how: Removal::Force };
        let (wish, on_disk) = match action {
            // As in app-claw, what goes from another disk goes unchecked.
            Action::Remove | Action::ForceRemove if disk.is_some() && offer.is_some() => {
                (forced(), disk)
            }
            Action::Install | Action::InstallAlone => {
                let chosen = offer.filter(|offer| offer.id != row.shown().id);
                let wish = chosen.map_or(Wish::install(name), |offer| {
                    Wish::install(&format!("{name}={}", offer.version)).only_from(offer.source())
                });
                let again = installed.is_some_and(|installed| {
                    chosen
                        .map_or(row.upgrade().is_none(), |offer| offer.version == installed.version)
                });
                (wish.alone(action == Action::InstallAlone).again(again), None)
            }
            _ if installed.is_none() => return Err(format!("{name} is not installed.")),
            Action::CopyAll | Action::Put => {
                let disk = disk.ok_or("Choose a disk's row in the package's panel first.")?;
                (Wish::install(name).alone(action == Action::Put), Some(disk))
            }
            Action::Upgrade => (Wish::Upgrade { name: name.into() }, None),
            Action::ForceRemove => (forced(), None),
            _ => (Wish::remove(name), None),
        };
        match on_disk {
            Some(disk) => {
                let subject = Subject::Unread(Box::new(disk), tab.environment.clone());
                self.confirm(
                    subject,
                    Intent::Change(plan::Request { wishes: vec![wish] }).into(),
                    None,
                    None,
                );
            }
            None => {
                let mut wishes = tab.queue_with(wish);
                wishes.extend(is_home_copy.then_some(Wish::InHome));
                self.confirm_queue(wishes);
            }
        }
        Ok(())
    }

    fn confirm_queue(&mut self, wishes: Vec<Wish>) {
        self.confirm_here(Intent::Change(plan::Request { wishes }), Some(self.tab().queue.clone()));
    }

    fn confirm_here(&mut self, intent: Intent, queue: Option<Vec<Wish>>) {
        if let Some(snapshot) = self.tab().snapshot() {
            self.confirm(Subject::Loaded(snapshot.clone()), intent.into(), queue, None);
        }
    }

    pub(super) fn confirm(
        &mut self,
        subject: Subject,
        ask: Ask,
        queue: Option<Vec<Wish>>,
        note: Option<String>,
    ) {
        let (about, asked) = (subject.clone(), ask.clone());
        let proposal = Load::Waiting(self.worker.start(Lane::Page, move |monitor| {
            let snapshot = match about {
                Subject::Loaded(snapshot) => {
                    snapshot.require_current(monitor).map(|()| snapshot)?
                }
                Subject::Unread(spec, environment) => {
                    Snapshot::open(&spec, &environment, Freshness::Cached, monitor)?
                }
            };
            propose(&snapshot, &asked, monitor).map(Arc::new)
        }));
        self.show(Page::Confirm(Box::new(Confirm { subject, ask, proposal, queue, note })));
    }

    pub(super) fn take_way_out(&mut self, number: usize) {
        let Page::Confirm(confirm) = &self.page else { return };
        if let Some(way) =
            confirm.proposal.ready().and_then(|proposal| proposal.detours().get(number))
        {
            self.confirm(
                confirm.subject.clone(),
                way.ask.clone(),
                confirm.queue.clone(),
                Some(way.title.clone()),
            );
        }
    }

    fn apply(&mut self) {
        let Page::Confirm(confirm) = &self.page else { return };
        let Some(proposal) = confirm
            .proposal
            .ready()
            .filter(|proposal| !matches!(***proposal, Proposal::Refused { .. }))
            .cloned()
        else {
            return;
        };
        if matches!(&*proposal, Proposal::Nothing { promoted, .. } if promoted.is_empty()) {
            return self.go_back();
        }
        if self.applying.is_some() {
            return self.flash =
                Some("Another job is running. This one can be applied when it ends.".into());
        }
        let Page::Confirm(confirm) = std::mem::replace(&mut self.page, Page::Browse) else {
            return;
        };
        if confirm.queue.is_some() {
            self.tab_mut().set_queue(Vec::new());
        }
        self.output.clear();
        self.result = None;
        let job =
            self.worker.start(Lane::Write, move |monitor| Ok(apply::apply(&proposal, monitor)));
        self.applying = Some(Applying { job, tab: self.current, confirm, outcome: None });
    }
}
