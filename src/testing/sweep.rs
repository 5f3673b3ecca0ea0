//! A failure, a death and a power cut at every call in turn. The next run must find the old state
//! or the new one, and a history that says which.

use std::io::ErrorKind::{Other, PermissionDenied, StorageFull};

use test_support::{Coverage, Files, differences};

use super::machine::{Call, Disks, Fault, Machine};
use super::world::World;
use crate::base::WarningKind;
use crate::operations::change::apply::Outcome;

/// Besides all, none, and each write alone or alone left out.
const RANDOM_CUTS: u64 = 4;
/// A sample tries one in this many of a command's calls.
const CALL_STRIDE: usize = 25;
/// At each of those, it tries one in this many of the power cuts and of the recovery's calls.
const INNER_STRIDE: usize = 5;

#[derive(Debug, Default)]
pub struct Tally {
    points: usize,
    points_in_recovery: usize,
    power_cuts: usize,
}

struct Trial<'w> {
    world: &'w World,
    machine: &'w Machine,
    old: Files,
    new: Files,
    /// How many transactions the history has in the old state.
    transactions: usize,
    coverage: Coverage,
    tally: &'w mut Tally,
}

/// Which of `count` unflushed writes survive, in each cut that is tried.
fn cuts(count: usize, thorough: bool, seed: usize) -> Vec<Vec<bool>> {
    let mut cuts = vec![vec![false; count]];
    if thorough {
        for odd in 0..count {
            cuts.push((0..count).map(|write| write == odd).collect());
            cuts.push((0..count).map(|write| write != odd).collect());
        }
    }
    for round in 0..if thorough { RANDOM_CUTS } else { 1 } {
        let mut random = blake3::Hasher::new();
        let mut bytes = vec![0; count];
        random.update(format!("{seed} {round}").as_bytes()).finalize_xof().fill(&mut bytes);
        cuts.push(bytes.iter().map(|byte| byte & 1 == 1).collect());
    }
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

impl Trial<'_> {
    /// Starts pawl again, and returns whether it finds the new state.
    fn next_run(&self, context: &str, history_is_exact: bool) -> bool {
        let snapshot = self.world.survey().unwrap_or_else(|error| panic!("{context}: {error}"));
        let now = self.world.files();
        assert!(
            now == self.old || now == self.new,
            "{context}: {:?} from the old, {:?} from the new",
            differences(&now, &self.old),
            differences(&now, &self.new)
        );
        // An error in the history's own files may cost an entry, and never invents one.
        let found = snapshot.ledger.transactions().unwrap().len();
        let expected = self.transactions + usize::from(now == self.new);
        assert!(
            found == expected || !history_is_exact && found == self.transactions,
            "{context}: the history has {found}, not {expected}"
        );
        now == self.new
    }

    /// Most is unflushed just before a flush, so that is where every single write is tried.
    fn cut_power(&mut self, crashed: &Disks, call: &Call, at: usize, context: &str) -> Vec<bool> {
        self.machine.restore(crashed);
        let mut found_new = Vec::new();
        let cuts = cuts(self.machine.unflushed(), call.verb.starts_with("flush"), at);
        for cut in self.coverage.select(cuts, INNER_STRIDE, at) {
            self.machine.restore(crashed);
            self.machine.cut_power(|write| cut[write]);
            self.tally.power_cuts += 1;
            found_new
                .push(self.next_run(&format!("{context}, with the power cut to {cut:?}"), true));
        }
        found_new
    }

    fn interrupt_recovery(&mut self, crashed: &Disks, error: Fault, context: &str) {
        self.machine.restore(crashed);
        let (_, calls) = self.machine.inject(None, || self.world.survey().map(drop).unwrap());
        let writes = calls.iter().enumerate().filter(|(_, call)| call.writes());
        for (at, call) in self.coverage.select(writes, INNER_STRIDE, calls.len()) {
            self.tally.points_in_recovery += 1;
            for fault in [error, Fault::Death] {
                let context = format!("{context}, then {fault:?} at {call:?} of its recovery");
                self.machine.restore(crashed);
                _ = self.machine.inject(Some((at, fault)), || self.world.survey().map(drop));
                let (dies, again) = (matches!(fault, Fault::Death), self.machine.save());
                self.next_run(&context, dies);
                if dies && call.verb.starts_with("flush") {
                    self.cut_power(&again, &Call { verb: "", ..call.clone() }, at, &context);
                }
            }
        }
    }
}

/// Leaves the world as `command` does.
pub fn sweep(world: &World, command: &str, coverage: Coverage, tally: &mut Tally) {
    let machine = world.machine();
    let transactions = world.survey().unwrap().ledger.transactions().unwrap().len();
    machine.flush();
    let (saved, old) = (machine.save(), world.files());
    // A first run leaves KISS's tarballs built, so that what follows is one commit.
    world.run(command);
    machine.restore(&saved);
    let (_, calls) = machine.inject(None, || world.run(command));
    let (done, new) = (machine.save(), world.files());
    assert_ne!(old, new);
    tally.points += calls.len();
    let mut trial = Trial { world, machine, old, new, transactions, coverage, tally };

    let end = Call { disk: String::new(), verb: "flush", path: String::new() };
    let after_success = trial.cut_power(&done, &end, 0, &format!("after {command}"));
    assert!(!after_success.contains(&false), "{command} was reported done, and did not last");

    // Reads outnumber writes, so each kind is sampled on its own.
    let (writes, reads): (Vec<_>, Vec<_>) =
        calls.iter().enumerate().partition(|(_, call)| call.writes());
    let chosen = [writes, reads].map(|calls| coverage.select(calls, CALL_STRIDE, command));
    for (at, call) in chosen.concat() {
        let error = Fault::Error([StorageFull, PermissionDenied, Other][at % 3]);
        let context = format!("{command}, {error:?} at {at} ({call:?})");
        machine.restore(&saved);
        let (result, _) = machine.inject(Some((at, error)), || world.attempt(command));
        if result.is_err() {
            let left = differences(&world.files(), &trial.old);
            assert_eq!(left, [""; 0], "{context}: a failure rolls back by itself");
        }
        let is_short = |outcome: &Outcome| {
            outcome.report.warnings.iter().any(|warning| warning.kind == WarningKind::Space)
        };
        let lacking = differences(&world.files(), &trial.new);
        if result.as_ref().is_ok_and(is_short) && !lacking.is_empty() {
            // A Haiku removal on a full disk makes no old state.
            assert!(lacking.iter().all(|path| path.contains("/state_")), "{context}: {lacking:?}");
        } else {
            assert_eq!(trial.next_run(&context, false), result.is_ok(), "{context}: {result:?}");
        }

        // A death before a read leaves what a death before the next write does.
        if !call.writes() {
            continue;
        }
        let context = format!("{command}, death at {at} ({call:?})");
        machine.restore(&saved);
        _ = machine.inject(Some((at, Fault::Death)), || world.attempt(command));
        let crashed = machine.save();
        trial.next_run(&context, true);
        trial.cut_power(&crashed, call, at, &context);
        if call.verb == "rename" || call.verb.starts_with("flush") {
            trial.interrupt_recovery(&crashed, error, &context);
        }
    }
    machine.restore(&done);
}
